"""Commands that solve, draw, measure and image again with no server."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import autofocus_solver
from autofocus_service.cli import options
from autofocus_service.cli.outcomes import BadInput, Exit, Report, for_each_file
from autofocus_service.cli.outputs import RESULT_ENDINGS, Look, deliver, make_room, plan_outputs, require_origin
from autofocus_service.cli.terminal import progress_bar
from autofocus_solver.formats.catalogue import OF_A_REPEAT_PASS

ResultFiles = Annotated[list[Path], typer.Argument(metavar="RESULT", help="Result files: .npz or .mat.")]


def solve(
    files: options.JobFiles,
    output: options.ResultOutputs = None,
    method: options.Method = None,
    max_error: options.MaxError = None,
    settings: options.Settings = None,
    variables: options.Variables = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this calibration, or from this result's.")
    ] = None,
    save_calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Hand each job's calibration to the next, and keep the latest here."),
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="RESULT", help="Focus each job as a repeat pass, against this result.")
    ] = None,
    panel: options.Panel = "overview",
    range_db: options.RangeDb = None,
    colormap: options.Colormap = None,
    threads: options.Threads = None,
    no_limits: options.NoLimits = False,
    as_json: options.AsJson = False,
) -> None:
    """Solve jobs here, with no server.

    Without -o, JOB.npz gives JOB.result.npz in the current folder.
    """
    plan = plan_outputs(
        output or ["./"], files, "{name}.result.npz", RESULT_ENDINGS, [*filter(None, (calibration, reference))]
    )
    if save_calibration:
        plan_outputs(
            [str(save_calibration)], [""], "", [".json"], [*files, *(path for paths in plan for path in paths)]
        )
        if save_calibration.is_dir():
            raise BadInput(f"{save_calibration}: is a folder; name a file")
        make_room([save_calibration])
    latest = [autofocus_solver.load_calibration(calibration)] if calibration else []
    earlier = autofocus_solver.load_result(reference) if reference else None
    look = Look(panel, range_db, colormap)
    edits = options.JobEdits.parse(
        settings, variables, no_limits=no_limits, method=method, max_position_error_m=max_error
    )

    def solve_one(file: Path, paths: list[Path]) -> Report:
        job = edits.load(file)
        job = job.calibrated(latest[0], limits=edits.limits) if latest else job
        job = job.against(earlier, limits=edits.limits) if earlier else job
        if panel in OF_A_REPEAT_PASS and job.image.reference_image is None:
            raise BadInput(f"--panel {panel} needs a repeat pass: give --reference")
        require_origin(job, paths)
        make_room(paths)
        with progress_bar(file.name) as progress:
            result = autofocus_solver.solve(job, progress=progress, threads=threads)
        report = deliver(str(file), result, paths, look)
        if save_calibration:
            latest[:] = [result.calibration]
            latest[0].save(save_calibration)
        return report

    raise for_each_file(files, plan, as_json, solve_one)


def plot(
    files: ResultFiles,
    output: options.ResultOutputs = None,
    panel: options.Panel = "overview",
    range_db: options.RangeDb = None,
    colormap: options.Colormap = None,
    as_json: options.AsJson = False,
) -> None:
    """Draw results, or export them.

    Without -o, RESULT.npz gives RESULT.png in the current folder.
    """
    plan = plan_outputs(output or ["./"], files, "{name}.png", RESULT_ENDINGS)
    look = Look(panel, range_db, colormap)

    def plot_one(file: Path, paths: list[Path]) -> Report:
        result = autofocus_solver.load_result(file)
        return replace(deliver(str(file), result, paths, look), exit_code=Exit.OK)  # drawing gives no verdict

    raise for_each_file(files, plan, as_json, plot_one)


def reimage(
    job_file: Annotated[Path, typer.Argument(metavar="JOB", help="The job that was solved.")],
    result_file: Annotated[Path, typer.Argument(metavar="RESULT", help="Its result: .npz or .mat.")],
    output: options.ResultOutputs = None,
    x: options.X = None,
    y: options.Y = None,
    z: options.Z = None,
    z_range: options.ZRange = None,
    pixel: options.Pixel = None,
    window: options.Window = None,
    settings: options.Settings = None,
    variables: options.Variables = None,
    panel: options.Panel = "overview",
    range_db: options.RangeDb = None,
    colormap: options.Colormap = None,
    threads: options.Threads = None,
    no_limits: options.NoLimits = False,
    as_json: options.AsJson = False,
) -> None:
    """Image a result again on another region, pitch or taper, without solving.

    Give --set and --var as they were given to solve. Without -o, RESULT.npz gives RESULT.reimaged.npz.
    """
    plan = plan_outputs(output or ["./"], [result_file], "{name}.reimaged.npz", RESULT_ENDINGS, [job_file])
    look, region = Look(panel, range_db, colormap), options.region_leaves(x, y, z, z_range, pixel, window)
    edits = options.JobEdits.parse(settings, variables, no_limits=no_limits)

    def reimage_one(file: Path, paths: list[Path]) -> Report:
        job, solved = edits.load(job_file), autofocus_solver.load_result(file)
        make_room(paths)
        result = solved.reimage(job, threads=threads, limits=edits.limits, **region)
        return replace(deliver(str(file), result, paths, look), exit_code=Exit.OK)

    raise for_each_file([result_file], plan, as_json, reimage_one)


def measure(
    files: ResultFiles,
    kind: Annotated[str, typer.Option(metavar="NAME", help="backprojection, before or image.")] = "backprojection",
    at: Annotated[
        str | None, typer.Option(metavar="X,Y[,Z]", help="Measure the peak near this place. [default: the highest]")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure resolution, sidelobes, entropy and contrast."""
    try:
        place = None if at is None else [float(part) for part in at.split(",")]
    except ValueError:
        raise BadInput("--at must be numbers parted by commas, as in --at=-0.1,0.25") from None

    def measure_one(file: Path, _: list[Path]) -> Report:
        which: Any = kind
        found = autofocus_solver.load_result(file).measure(which, at_m=place)
        return Report(
            Exit.OK, found.model_dump(mode="json"), [str(file), *(f"  {line}" for line in str(found).split("\n"))]
        )

    raise for_each_file(files, [[] for _ in files], as_json, measure_one)
