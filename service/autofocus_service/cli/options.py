"""Options that several commands share, and the job that they make of a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import autofocus_solver
from autofocus_service.cli.outcomes import BadInput

if TYPE_CHECKING:
    from autofocus_solver import Job, Limits

JobFiles = Annotated[list[Path], typer.Argument(metavar="JOB", help="Job files: .npz, .json, .mat or HDF5.")]
ResultOutputs = Annotated[
    list[str] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="What to write, by its ending: .npz or .mat (everything), .json (all but images and kernels), .csv "
        "(corrected positions), .png, .pdf or .svg (a picture). Repeatable. For many jobs give a folder, or put "
        "{name} in the path.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Method = Annotated[str | None, typer.Option("--method", metavar="NAME", help="auto, bcd, backprojection, ...")]
MaxError = Annotated[
    float | None, typer.Option("--max-error", metavar="METRES", help="How far an antenna may be from its stated place.")
]
Name = Annotated[str | None, typer.Option("--name", metavar="TEXT", help="The job's name.")]
Labels = Annotated[list[str] | None, typer.Option("--label", metavar="KEY=VALUE", help="A label. Repeatable.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="FIELD=VALUE", help="Set any job field by its leaf name, in JSON. Repeatable."),
]
Variables = Annotated[
    list[str] | None,
    typer.Option("--var", metavar="FIELD=VARIABLE", help="Where a .mat, HDF5 or .npz file keeps a field. Repeatable."),
]
NoLimits = Annotated[bool, typer.Option("--no-limits", help="Lift the limits on a job's size, memory and work.")]


def parse_pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not key or not equals:
            raise BadInput(f"{option} {text}: must look like KEY=VALUE")
        if key in pairs:
            raise BadInput(f"{option}: {key} is given twice")
        pairs[key] = value
    return pairs


@dataclass(frozen=True)
class JobEdits:
    """What the command line adds to the job in a file."""

    leaves: dict[str, Any]
    variables: dict[str, str]
    limits: Limits | None
    labels: dict[str, str] = field(default_factory=dict)

    @classmethod
    def parse(
        cls, settings: Settings, variables: Variables, labels: Labels = None, *, no_limits: bool, **flags: Any
    ) -> JobEdits:
        """`flags` are leaves that have an option of their own, None where it was left out."""
        from autofocus_solver.schema.leaves import parse_leaf

        leaves = {leaf: value for leaf, value in flags.items() if value is not None}
        for leaf, value in map(parse_leaf, settings or ()):
            if leaf in leaves:
                raise BadInput(f"--set: {leaf} is given twice")
            leaves[leaf] = value
        limits = None if no_limits else autofocus_solver.Limits()
        return cls(leaves, parse_pairs("--var", variables), limits, parse_pairs("--label", labels))

    def load(self, path: Path) -> Job:
        if path.is_dir():
            raise BadInput(f"{path}: is a folder; make a job of a scan with `autofocus convert`")
        job = autofocus_solver.load_job(path, variables=self.variables or None, limits=self.limits, **self.leaves)
        return self.labelled(job)

    def labelled(self, job: Job) -> Job:
        return job.replace(limits=self.limits, labels=job.labels | self.labels) if self.labels else job
