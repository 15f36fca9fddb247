"""Options that several commands share, and the job that they make of a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import autofocus_solver
from autofocus_service.cli.outcomes import BadInput
from autofocus_service.cli.terminal import note
from autofocus_solver.formats.catalogue import PANELS, Role, endings_for, formats_for

if TYPE_CHECKING:
    from autofocus_solver import Job, Limits


def titles(role: Role) -> str:
    return "; ".join(f"{each.title} ({' '.join(each.endings)})".removesuffix(" ()") for each in formats_for(role))


JobFiles = Annotated[
    list[Path], typer.Argument(metavar="JOB", help=f"Job files: {', '.join(endings_for('job'))} or HDF5.")
]
ResultOutputs = Annotated[
    list[str] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help=f"What to write, by its ending: {titles('result')}; or a picture ({' '.join(endings_for('picture'))}). "
        "Only .npz and .mat hold everything, and .csv is the corrected positions. Repeatable. For many jobs give a "
        "folder, or put {name} in the path.",
    ),
]
Span = tuple[float, float] | None
X = Annotated[Span, typer.Option("--x", metavar="MIN MAX", help="The region to image, in metres.")]
Y = Annotated[Span, typer.Option("--y", metavar="MIN MAX")]
Z = Annotated[float | None, typer.Option("--z", metavar="HEIGHT", help="The image plane's height.")]
ZRange = Annotated[Span, typer.Option("--z-range", metavar="MIN MAX", help="Image a volume.")]
Pixel = Annotated[float | None, typer.Option("--pixel", metavar="METRES", help="[default: from band and aperture]")]
Window = Annotated[
    str | None, typer.Option("--window", metavar="NAME", help="Taper the backprojections: hamming, hann, taylor, ...")
]
Panel = Annotated[
    str,
    typer.Option(
        "--panel",
        metavar="NAME",
        help=f"Draw only one of {', '.join(PANELS[1:])}.",
    ),
]
RangeDb = Annotated[float | None, typer.Option("--range-db", metavar="DB", help="[default: to suit the scene]")]
Colormap = Annotated[
    str | None, typer.Option("--colormap", metavar="NAME", help="Any of matplotlib's: gray, viridis, ...")
]
Threads = Annotated[int | None, typer.Option("--threads", metavar="N", min=1, max=1024, help="[default: one a core]")]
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


def region_leaves(
    x: Span, y: Span, z: float | None, z_range: Span, pixel: float | None, window: str | None
) -> dict[str, Any]:
    if z is not None and z_range is not None:
        raise BadInput("give --z for a plane or --z-range for a volume, not both")
    return {"x_m": x, "y_m": y, "z_m": z_range or z, "pixel_m": pixel, "window": window}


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
        return self.read([path])

    def read(self, paths: list[Path], options: Mapping[str, Any] | None = None) -> Job:
        """`options` say how to read. What is in doubt is told at once, since it may explain a refusal."""
        from autofocus_solver.formats.options import ReadOptions
        from autofocus_solver.formats.reading import Reading
        from autofocus_solver.pipeline.converting import read_job

        reading = Reading(ReadOptions.of({"variables": self.variables, **(options or {})}), self.leaves, self.limits)
        try:
            return read_job(paths, reading, self.labels)
        finally:
            for warning in reading.warnings:
                note(f"warning: {warning}")
