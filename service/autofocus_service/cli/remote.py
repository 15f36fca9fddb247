"""Commands that talk to a running service. The key, where one is needed, is `AUTOFOCUS_API_KEY`."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from autofocus_service.cli import options
from autofocus_service.cli.outcomes import Batch, Exit, Report
from autofocus_service.cli.outputs import JOB_ENDINGS, RESULT_ENDINGS, deliver, make_room, plan_outputs
from autofocus_service.cli.states import list_row, state_report
from autofocus_service.cli.terminal import note, progress_bar, say_list

if TYPE_CHECKING:
    from autofocus_service.client import Client, JobState

JobIds = Annotated[list[str], typer.Argument(metavar="ID", help="Job ids, as `submit` and `jobs` print them.")]
Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="[default: AUTOFOCUS_URL, or http://127.0.0.1:8000]")
]
CallbackUrl = Annotated[str | None, typer.Option(metavar="URL", help="Gets each final state as a webhook.")]
Priority = Annotated[
    int, typer.Option(metavar="N", min=-100, max=100, help="Of your waiting jobs, the highest starts first.")
]
Calibration = Annotated[str | None, typer.Option(metavar="ID", help="Start from what this job or station has learnt.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait for each job to end.")]


def submit(
    files: options.JobFiles,
    output: options.ResultOutputs = None,
    wait: Annotated[bool, typer.Option(help="With --no-wait, print the ids and leave.")] = True,
    name: options.Name = None,
    labels: options.Labels = None,
    method: options.Method = None,
    max_error: options.MaxError = None,
    settings: options.Settings = None,
    variables: options.Variables = None,
    idempotency_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="The same key and file find the job of an earlier run.")
    ] = None,
    priority: Priority = 0,
    callback_url: CallbackUrl = None,
    calibration: Calibration = None,
    reference: Annotated[
        str | None, typer.Option(metavar="ID", help="Focus each job as a repeat pass, against this finished job.")
    ] = None,
    url: Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Send jobs to a service, and wait for their verdicts.

    A job with no name takes its file's. With -o the results are fetched too.
    """
    if output and not wait:
        raise typer.BadParameter("-o needs the result, so it cannot go with --no-wait")
    plan = plan_outputs(output or [], files, "{name}.result.npz", RESULT_ENDINGS)
    # The limits are the service's to set.
    edits = options.JobEdits.parse(
        settings, variables, labels, no_limits=True, name=name, method=method, max_position_error_m=max_error
    )
    batch = Batch(as_json)
    with connect(url) as client:
        queued = []
        for file, paths in zip(files, plan, strict=True):
            with batch.item(file=str(file)):
                job = edits.load(file)
                if job.name is None:
                    job = job.replace(limits=None, name=_name_from(file))
                make_room(paths)
                key = idempotency_key and _key_for(idempotency_key, file)
                state = client.submit(
                    job,
                    idempotency_key=key,
                    priority=priority,
                    callback_url=callback_url,
                    calibration=calibration,
                    reference=reference,
                )
                if wait:
                    note(f"{file}: sent as {state.id}")
                    queued.append((file, paths, state.id))
                else:
                    batch.report(Report(Exit.OK, state.model_dump(mode="json"), [state.id]), file=str(file))
        for file, paths, job_id in queued:
            with batch.item(file=str(file), id=job_id):
                batch.report(_collect(client, _await(client, job_id, file.name), paths, str(file)), file=str(file))
    raise batch.exit()


def status(ids: JobIds, wait: Wait = False, url: Url = None, as_json: options.AsJson = False) -> None:
    """Show how jobs stand."""
    raise _for_each_id(ids, url, as_json, lambda client, job_id: state_report(_state(client, job_id, wait)))


def fetch(
    ids: JobIds,
    output: options.ResultOutputs = None,
    wait: Wait = False,
    as_sent: Annotated[bool, typer.Option("--input", help="Fetch the job as it was sent, not its result.")] = False,
    url: Url = None,
    as_json: options.AsJson = False,
) -> None:
    """Download results.

    Without -o, each goes to ID.result.npz in the current folder.
    """
    default_name, endings = ("{name}.job.npz", JOB_ENDINGS) if as_sent else ("{name}.result.npz", RESULT_ENDINGS)
    plan = dict(zip(ids, plan_outputs(output or ["./"], ids, default_name, endings), strict=True))

    def fetch_one(client: Client, job_id: str) -> Report:
        if as_sent:
            return _collect_input(client, job_id, plan[job_id])
        return _collect(client, _state(client, job_id, wait), plan[job_id], job_id)

    raise _for_each_id(ids, url, as_json, fetch_one)


def cancel(ids: JobIds, url: Url = None, as_json: options.AsJson = False) -> None:
    """Stop jobs that are queued or running."""

    def cancel_one(client: Client, job_id: str) -> Report:
        return replace(state_report(client.cancel(job_id)), exit_code=Exit.OK)

    raise _for_each_id(ids, url, as_json, cancel_one)


def delete(ids: JobIds, url: Url = None, as_json: options.AsJson = False) -> None:
    """Remove jobs and their data from the service."""

    def delete_one(client: Client, job_id: str) -> Report:
        client.delete(job_id)
        return Report(Exit.OK, {"status": "deleted"}, [f"{job_id}: deleted"])

    raise _for_each_id(ids, url, as_json, delete_one)


def jobs(
    status: Annotated[Literal["queued", "running", "succeeded", "failed", "canceled"] | None, typer.Option()] = None,
    name: options.Name = None,
    labels: options.Labels = None,
    search: Annotated[
        str | None, typer.Option(metavar="WORDS", help="Each is part of the id, the name or a label, in either case.")
    ] = None,
    focused: Annotated[bool | None, typer.Option("--focused/--not-focused", help="By their verdict.")] = None,
    verdict: Annotated[
        Literal["focused", "unfocused", "unproven"] | None, typer.Option(help="Only those with this verdict.")
    ] = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="Only this station's frames.")] = None,
    limit: Annotated[int, typer.Option(metavar="N", min=0, max=10**9, help="0 lists them all.")] = 50,
    url: Url = None,
    as_json: options.AsJson = False,
) -> None:
    """List the jobs that match every filter, newest first."""
    with connect(url) as client:
        pairs = options.parse_pairs("--label", labels)
        matches = client.jobs(
            status=status, name=name, labels=pairs, search=search, focused=focused, verdict=verdict, station=station
        )
        states = list(islice(matches, limit or None))
        has_more = next(matches, None) is not None
    say_list("jobs", states, as_json, ("ID", "STATE", "SENT", "METHOD", "NAME", "LABELS"), list_row)
    if has_more:
        note("there are older jobs; --limit 0 lists them all")


def connect(url: str | None) -> Client:
    from autofocus_service.client import Client

    return Client(url)


def _for_each_id(
    ids: Sequence[str], url: str | None, as_json: bool, handle: Callable[[Client, str], Report]
) -> typer.Exit:
    batch = Batch(as_json)
    with connect(url) as client:
        for job_id in ids:
            with batch.item(id=job_id):
                batch.report(handle(client, job_id), id=job_id)
    return batch.exit()


def _name_from(file: Path) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in file.name)[:200]


def _key_for(key: str, file: Path) -> str:
    """One key serves a whole command, so each file gets its own from it."""
    return hashlib.sha256(os.fsencode(f"{key}\0{file}")).hexdigest()


def _state(client: Client, job_id: str, wait: bool) -> JobState:
    return _await(client, job_id, job_id) if wait else client.status(job_id)


def _await(client: Client, job_id: str, title: str) -> JobState:
    try:
        with progress_bar(title) as progress:
            return client.wait(job_id, progress=progress)
    except KeyboardInterrupt:
        note(f"the service goes on; `autofocus fetch --wait {job_id}` collects the job, `autofocus cancel` stops it")
        raise


def _collect(client: Client, state: JobState, paths: Sequence[Path], subject: str) -> Report:
    """Write the job's result, if it has one."""
    if state.status != "succeeded":
        return state_report(state, subject)
    summary = deliver(subject, client.result(state.id), paths)
    return replace(summary, record={**state.model_dump(mode="json"), **summary.record})


def _collect_input(client: Client, job_id: str, paths: Sequence[Path]) -> Report:
    job = client.input(job_id)
    make_room(paths)
    for path in paths:
        job.save(path)
    return Report(Exit.OK, {"outputs": [str(path) for path in paths]}, [f"wrote {path}" for path in paths])
