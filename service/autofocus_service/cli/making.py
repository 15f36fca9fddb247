"""Commands that make and check job files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import autofocus_solver
from autofocus_service.cli import options
from autofocus_service.cli.outcomes import BadInput, Batch, Exit, Report, for_each_file
from autofocus_service.cli.outputs import JOB_ENDINGS, PICTURE_ENDINGS, make_room, plan_output, plan_outputs

if TYPE_CHECKING:
    from autofocus_solver import Job
    from autofocus_solver.pipeline.report import JobReport

_TOLD_ON_SAVING = ("Read", "Rows", "Antennas", "Map origin", "Band", "Region", "Grid")

JobOutput = Annotated[
    str, typer.Option("--output", "-o", metavar="JOB", help=f"The job file: {', '.join(JOB_ENDINGS)}.")
]


def _text(metavar: str, about: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=about)


def convert(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE",
            help=f"A file: {options.titles('data')}. Several Gotcha files or captures are joined. Or a folder with "
            f"a file for each position: {options.titles('sweep')}.",
        ),
    ],
    output: JobOutput,
    x: options.X = None,
    y: options.Y = None,
    z: options.Z = None,
    z_range: options.ZRange = None,
    pixel: options.Pixel = None,
    window: options.Window = None,
    positions: Annotated[Path | None, _text("FILE", f"Where the antennas were: {options.titles('positions')}.")] = None,
    position_unit: Annotated[str | None, _text("UNIT", "m, cm or mm, where the table's header names none.")] = None,
    columns: Annotated[
        list[str] | None,
        _text("ROLE=COLUMN", "What a column holds, by heading or number: x=Easting, real=2. Repeatable.", "--column"),
    ] = None,
    decimal: Annotated[str | None, _text("MARK", "point or comma, where the numbers leave it open.")] = None,
    track: Annotated[str | None, _text("NAME", "Which rigid body, GPX track, PX4 topic or sheet.")] = None,
    up: Annotated[str | None, _text("AXIS", "y if the positions have Y up, which is then turned to z.")] = None,
    lever_arm: Annotated[
        tuple[float, float, float] | None, _text("X Y Z", "From the tracked point to the antenna, in metres.")
    ] = None,
    row_interval: Annotated[float | None, _text("SECONDS", "The time between rows, to interpolate a track.")] = None,
    time_offset: Annotated[float | None, _text("SECONDS", "Added to the rows' times.")] = None,
    raster: Annotated[
        tuple[int, int, float, float] | None, _text("NX NY DX DY", "A planar scan's stops, and its steps in metres.")
    ] = None,
    back_and_forth: Annotated[bool, typer.Option("--back-and-forth", help="Every second line runs back.")] = False,
    antennas: Annotated[Path | None, _text("FILE", "A MIMO array's offsets: a table of name, x, y and z.")] = None,
    parameter: Annotated[str | None, _text("Sij", "Which S-parameter or trace holds the echoes.")] = None,
    notation: Annotated[str | None, _text("NAME", "ri, ma, db, ma-rad or db-rad, where the files' is wrong.")] = None,
    sweep: Annotated[str | None, _text("N", "Which of repeated sweeps or loops, from 1; or mean, or all.")] = None,
    channel: Annotated[str | None, _text("NAME", "Which channel of a CPHD or DZT file.")] = None,
    rows: Annotated[str | None, _text("START:STOP[:STEP]", "Which pulses, traces or frames, from 0.")] = None,
    profile: Annotated[Path | None, _text("FILE", "A capture's .cfg, or mmWave Studio's JSON or XML.")] = None,
    distance: Annotated[str | None, _text("SOURCE", "traces, header or track: which gives a line's distances.")] = None,
    background: Annotated[Path | None, _text("PATH", "The empty scene, to subtract: a like file or folder.")] = None,
    max_error: options.MaxError = None,
    name: options.Name = None,
    labels: options.Labels = None,
    settings: options.Settings = None,
    variables: options.Variables = None,
    no_limits: options.NoLimits = False,
    as_json: options.AsJson = False,
) -> None:
    """Make a job from an instrument's files, and say what became of them."""
    from autofocus_solver.formats.options import ReadOptions

    how = {option: value for option, value in locals().items() if option in ReadOptions.model_fields}
    how |= {"lever_arm_m": lever_arm, "row_interval_s": row_interval, "time_offset_s": time_offset}
    how |= {"columns": options.parse_pairs("--column", columns), "variables": options.parse_pairs("--var", variables)}
    inputs = [*sources, *filter(None, (positions, antennas, profile, background))]
    [[path]] = plan_outputs([output], sources[:1], "{name}.job.npz", JOB_ENDINGS, inputs)
    region = options.region_leaves(x, y, z, z_range, pixel, window)
    edits = options.JobEdits.parse(
        settings, variables, labels, no_limits=no_limits, name=name, max_position_error_m=max_error, **region
    )
    batch = Batch(as_json, names_the_item=False)  # a fault names its own file, which may be the table or a sweep
    with batch.item(file=str(sources[0])):
        if sources[0].is_dir():
            if not (positions or raster) or not {"x_m", "y_m"} <= edits.leaves.keys():
                raise BadInput("a folder of sweeps needs --positions FILE, --x MIN MAX and --y MIN MAX")
            if edits.variables:
                raise BadInput("--var is for a .mat, HDF5 or .npz file, not for a folder")
            if "background" in edits.leaves:
                raise BadInput("for a folder, name the empty scene with --background")
        batch.report(_save_job(edits.read(sources, how), path))
    raise batch.exit()


def simulate(
    output: JobOutput,
    error: Annotated[
        float | None, typer.Option(metavar="WAVELENGTHS", help="The largest position error; 3.5 for points.")
    ] = None,
    psnr: Annotated[float, typer.Option(metavar="DB", help="A row's strongest echo over its noise.")] = 20.0,
    layout: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="three_points, points, crowded, bars, shapes, spotlight, stripmap, handheld, "
            "car, first_pass or second_pass.",
        ),
    ] = "points",
    rows: Annotated[int, typer.Option(metavar="M", help="Antenna positions, in four arrays.")] = 32,
    frequencies: Annotated[int, typer.Option(metavar="F", help="Steps from 1.5 to 10.5 GHz.")] = 301,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same job.")] = 0,
    truth: Annotated[
        str | None, typer.Option(metavar="JSON", help="Also write where antennas and targets really are.")
    ] = None,
    name: options.Name = None,
    labels: options.Labels = None,
    as_json: options.AsJson = False,
) -> None:
    """Make a job from a simulated scene with misplaced antennas."""
    path = plan_output(output, "simulated", "{name}.npz", JOB_ENDINGS)
    truth_paths = [plan_output(truth, path, "{name}.truth.json", [".json"])] if truth else []
    try:
        simulation = autofocus_solver.simulate(
            seed=seed, error_wavelengths=error, psnr_db=psnr, layout=layout, rows=rows, frequencies=frequencies
        )
    except ValueError as fault:
        raise BadInput(str(fault)) from None
    job = simulation.job.replace(name=name, labels=options.parse_pairs("--label", labels))
    make_room([path, *truth_paths])
    for truth_path in truth_paths:
        facts = {
            "true_positions_m": simulation.true_positions_m.tolist(),
            "target_positions_m": simulation.target_positions_m.tolist(),
            "target_amplitudes": abs(simulation.target_amplitudes).tolist(),
        }
        if simulation.true_velocity_m_s is not None:
            facts["true_velocity_m_s"] = simulation.true_velocity_m_s.tolist()
        truth_path.write_text(json.dumps(facts))
    Batch(as_json).report(_save_job(job, path))


def _untold(report: "JobReport", job: "Job") -> "JobReport":
    """Without the warnings of the reading, which have gone to standard error."""
    return report.model_copy(update={"warnings": report.warnings[len(job._warnings) :]})


def _save_job(job: "Job", path: Path) -> Report:
    make_room([path])
    job.save(path)
    checked = autofocus_solver.check(job)
    lines = [
        f"wrote {path}",
        *(f"  {heading.lower()}: {text}" for heading, text in checked.lines() if heading in _TOLD_ON_SAVING),
        *(f"  warning: {warning}" for warning in _untold(checked, job).warnings),
    ]
    return Report(Exit.OK, {"outputs": [str(path)], **checked.model_dump(mode="json")}, lines)


def check(
    files: options.JobFiles,
    plot: Annotated[
        str | None,
        typer.Option(metavar="PATH", help=f"Draw the geometry and range profiles: {', '.join(PICTURE_ENDINGS)}."),
    ] = None,
    method: options.Method = None,
    max_error: options.MaxError = None,
    settings: options.Settings = None,
    variables: options.Variables = None,
    no_limits: options.NoLimits = False,
    as_json: options.AsJson = False,
) -> None:
    """Say what was understood of jobs, and what looks wrong."""
    plan = plan_outputs([plot] if plot else [], files, "{name}.check.png", PICTURE_ENDINGS)
    edits = options.JobEdits.parse(
        settings, variables, no_limits=no_limits, method=method, max_position_error_m=max_error
    )

    def check_one(file: Path, paths: list[Path]) -> Report:
        job = edits.load(file)
        checked = autofocus_solver.check(job)
        make_room(paths)
        for path in paths:
            from autofocus_solver.plots import job_figure, save_figure

            save_figure(job_figure(job), path)
        record = {"outputs": [str(path) for path in paths], **checked.model_dump(mode="json")}
        details = [*str(_untold(checked, job)).split("\n"), *(f"wrote {path}" for path in paths)]
        return Report(Exit.OK, record, [str(file), *(f"  {line}" for line in details)])

    raise for_each_file(files, plan, as_json, check_one)
