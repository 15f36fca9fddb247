"""The whole product in one command."""

import signal
from importlib import import_module
from threading import Thread
from typing import Annotated

import typer

import autofocus_solver
from autofocus_service.cli.outcomes import BadInput, Batch
from autofocus_service.cli.outputs import PICTURE_ENDINGS, deliver, make_room, plan_output
from autofocus_service.cli.terminal import progress_bar, say


def demo(
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="PICTURE", help="Before and after.")
    ] = "out/demo.png",
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Another seed gives another scene.")] = 0,
    layout: Annotated[str, typer.Option(metavar="NAME", help="As for simulate: try stripmap or handheld.")] = "points",
) -> None:
    """Start a service, focus a simulated scene, and draw it."""
    path = plan_output(output, "demo", "{name}.png", PICTURE_ENDINGS)
    make_room([path])

    from autofocus_service.client import Client
    from autofocus_service.temporary import temporary_service

    for ending in (signal.SIGTERM, signal.SIGHUP):  # unwind as for Ctrl-C, so that the service goes too
        signal.signal(ending, signal.default_int_handler)

    try:
        job = autofocus_solver.simulate(seed=seed, layout=layout).job
    except ValueError as fault:
        raise BadInput(str(fault)) from None
    error = float(job.to_arrays()["max_position_error_m"]) / autofocus_solver.check(job).wavelength_m
    say(
        f"Simulated the scene `{layout}` from {len(job.measurements)} antenna positions, "
        f"each up to {error:.2g} wavelengths from its stated place."
    )
    say("Starting a service. Its first job compiles the solver, which can take a minute.")
    with temporary_service() as url, Client(url) as client:
        say(f"Posting the job to {url}/v1/jobs")
        # Matplotlib's first import lists the machine's fonts, which can be done while the job runs.
        Thread(target=import_module, args=("autofocus_solver.plots",)).start()
        with progress_bar("demo") as progress:
            result = client.solve(job, progress=progress or _StageLines())

    batch = Batch(as_json=False)
    batch.report(deliver("Result", result, [path]))
    say("Next: `autofocus serve` and its page, or `autofocus convert --help` for your own files.")
    raise batch.exit()


class _StageLines:
    """Progress for a log: a line for each new stage."""

    def __init__(self) -> None:
        self._stage = ""

    def __call__(self, fraction: float, stage: str) -> None:
        if stage != self._stage:
            say(f"  {fraction:4.0%} {stage}")
        self._stage = stage
