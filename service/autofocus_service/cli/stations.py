"""`autofocus station ...`: a service's ground stations."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import autofocus_solver
from autofocus_service.cli import options
from autofocus_service.cli.outcomes import BadInput
from autofocus_service.cli.remote import Calibration, CallbackUrl, Priority, Url, connect
from autofocus_service.cli.states import state_report
from autofocus_service.cli.terminal import note, say, say_json, say_list, say_table

if TYPE_CHECKING:
    from autofocus_service.client import Client, FrameState, JobState, StationState
    from autofocus_service.documents import NodeState
    from autofocus_solver import Job

app = typer.Typer(
    help="Run a ground station, whose nodes send their own rows.", no_args_is_help=True, rich_markup_mode=None
)

StationId = Annotated[str, typer.Argument(metavar="STATION", help="Its id, as `create` and `list` print it.")]
Number = Annotated[int, typer.Argument(metavar="FRAME", min=0, help="The frame's number.")]


@app.command()
def create(
    file: Annotated[
        Path, typer.Argument(metavar="JOB", help="A job with nodes. An .npz or .json needs no measurements.")
    ],
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="For a job that has no name.")] = None,
    deadline: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How long a frame waits for nodes.  [default: 5]")
    ] = None,
    keep: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How long a frame's job is kept.  [default: 3600]")
    ] = None,
    keep_images: Annotated[
        int | None, typer.Option(metavar="N", help="How many of the newest frames keep their images.  [default: 60]")
    ] = None,
    max_waiting: Annotated[
        int | None,
        typer.Option(metavar="N", help="Skip the oldest frame when more wait; 0 solves all, in order.  [default: 100]"),
    ] = None,
    samples: Annotated[int | None, typer.Option(metavar="N", help="In a row, where rows are samples in time.")] = None,
    priority: Priority = 0,
    callback_url: CallbackUrl = None,
    calibration: Calibration = None,
    url: Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Make a station, and print its id."""
    with connect(url) as client:
        station = client.create_station(
            _read_station(file),
            name=name,
            deadline_s=deadline,
            keep_s=keep,
            keep_images=keep_images,
            max_waiting=max_waiting,
            samples=samples,
            priority=priority,
            callback_url=callback_url,
            calibration=calibration,
        )
    if as_json:
        return say_json(station.model_dump(mode="json"))
    say(station.id)
    for line in (_terms(station), *station.warnings):
        note(line)


@app.command("list")
def list_stations(url: Url = None, as_json: options.AsJson = False) -> None:
    """List stations, newest first."""
    with connect(url) as client:
        say_list("stations", client.stations(), as_json, ("ID", "NODES", "LATEST", "WAITING", "NAME"), _list_row)


@app.command()
def show(station_id: StationId, url: Url = None, as_json: options.AsJson = False) -> None:
    """Show what a station keeps, how its nodes have been sending, and when each last moved."""
    with connect(url) as client:
        station = client.station(station_id)
    if as_json:
        return say_json(station.model_dump(mode="json"))
    latest = f"frame {station.latest.frame} is job {station.latest.job_id}" if station.latest else "no frame is solved"
    say(f"{station.name or station.id}: {latest}; {station.waiting_frames} waiting")
    say(_terms(station))
    headings = ("NODE", "ROWS", "LAST FRAME", "MISSED", "STATE", "LAST HEARD", "LAST MOVED")
    say_table([headings, *(_node_row(node, station) for node in station.nodes)])


@app.command()
def send(
    station_id: StationId,
    number: Number,
    node: Annotated[str, typer.Argument(metavar="NODE", help="As the job's receiver_nodes names it.")],
    file: Annotated[Path, typer.Argument(metavar="ROWS", help="An .npy of the rows that the node received.")],
    url: Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Send one node's rows of a frame."""
    with connect(url) as client:
        _tell(client.send_part(station_id, number, node, file.read_bytes()), as_json)


@app.command()
def frame(station_id: StationId, number: Number, url: Url = None, as_json: options.AsJson = False) -> None:
    """Show a frame's job, and the nodes that it lacks."""
    with connect(url) as client:
        _tell(client.frame(station_id, number), as_json)


@app.command()
def watch(
    station_id: StationId,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, max=10**18, help="Leave after N frames.")] = None,
    url: Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Print each frame's verdict and targets as it ends."""
    with connect(url) as client:
        states = (event.state for event in client.events())
        note(f"watching {client.station(station_id).name or station_id}")
        for state in islice((state for state in states if state.station == station_id and state.finished_at), count):
            _tell_frame(state, _result_of(client, state), as_json)


@app.command()
def delete(station_id: StationId, url: Url = None) -> None:
    """Remove a station. Its frames are still solved, and kept until they expire."""
    with connect(url) as client:
        client.delete_station(station_id)
    say(f"{station_id}: deleted")


def _read_station(file: Path) -> Job | Mapping[str, Any]:
    from autofocus_solver.formats.json_text import read_json
    from autofocus_solver.formats.npz import read_npz

    if file.suffix.lower() == ".npz":
        return read_npz(file, None)
    if file.suffix.lower() == ".json":
        if not isinstance(document := read_json(file.read_bytes(), None), Mapping):
            raise BadInput(f"{file}: must hold a JSON object")
        if "measurements" not in document:
            return document
    return autofocus_solver.load_job(file, limits=None)


def _terms(station: StationState) -> str:
    return (
        f"a frame waits {station.deadline_s:g} s for its nodes and is kept for {station.keep_s:g} s; "
        f"the newest {station.keep_images} keep their images, of up to {station.result_bytes / 1e6:.1f} MB each"
    )


def _or_dash(number: int | None) -> str:
    return "-" if number is None else str(number)


def _local(time: datetime | None) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S}" if time else "-"


def _node_row(node: NodeState, station: StationState) -> tuple[str, ...]:
    missed = f"{node.missed_frames} of {station.recent_frames}"
    moved = f"{_local(node.last_move.at)}, frame {node.last_move.frame}" if node.last_move else "-"
    return node.node, str(node.rows), _or_dash(node.last_frame), missed, node.state, _local(node.last_heard_at), moved


def _list_row(station: StationState) -> tuple[str, ...]:
    latest = _or_dash(station.latest.frame if station.latest else None)
    return station.id, str(len(station.nodes)), latest, str(station.waiting_frames), station.name or ""


def _tell(frame: FrameState, as_json: bool) -> None:
    if as_json:
        return say_json(frame.model_dump(mode="json"))
    lacking = f"; lacks {', '.join(frame.missing_nodes)}" if frame.missing_nodes else ""
    say(f"frame {frame.frame}: {f'job {frame.job_id}' if frame.job_id else 'no job yet'}{lacking}")


def _result_of(client: Client, state: JobState) -> Mapping[str, Any] | None:
    from autofocus_service.client import Refused

    try:
        return client.result_json(state.id) if state.status == "succeeded" else None
    except Refused as refusal:
        if refusal.problem.status not in (404, 410):
            raise
        note(f"frame {state.frame}: {refusal}")
        return None


def _tell_frame(state: JobState, result: Mapping[str, Any] | None, as_json: bool) -> None:
    targets, warnings = (result["targets"], result["quality"]["warnings"]) if result else (None, [])
    if as_json:
        return say_json(state.model_dump(mode="json") | {"targets": targets, "warnings": warnings})
    [line] = state_report(state, f"frame {state.frame}").lines
    places = " ".join(
        f"({', '.join(f'{metres:.3f}' for metres in each['position_m'])}){' moving' * bool(each.get('moving'))}"
        for each in targets or ()
    )
    say(line if targets is None else f"{line}, {len(targets)} targets {places}".rstrip())
    for warning in warnings:
        note(f"frame {state.frame}: warning: {warning}")
