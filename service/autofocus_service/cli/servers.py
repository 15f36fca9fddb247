"""Commands that run the service. An option left out takes its `AUTOFOCUS_*` variable."""

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from autofocus_service.cli.outcomes import BadInput

if TYPE_CHECKING:
    from autofocus_store.backups import Copied

Host = Annotated[str | None, typer.Option(metavar="H", help="Address to listen on.  [default: 127.0.0.1]")]
Port = Annotated[int | None, typer.Option(metavar="P", min=0, max=65535, help="0 takes a free one.  [default: 8000]")]
DataDir = Annotated[
    Path | None, typer.Option(metavar="D", help="Where jobs are kept.  [default: ~/.local/share/radar-autofocus]")
]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Jobs solved at once.  [default: one a core]")]
AllowUnauthenticated = Annotated[
    bool | None, typer.Option("--allow-unauthenticated", help="Listen beyond loopback although no API keys are set.")
]


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    allow_unauthenticated: AllowUnauthenticated = None,
) -> None:
    """Run the whole service: API, page, workers and broker."""
    from autofocus_service import launch, supervisor

    access = {"host": host, "port": port, "allow_unauthenticated": allow_unauthenticated}
    launch.run(supervisor.supervise, data_dir=data_dir, workers=workers, **access)


def api(
    host: Host = None, port: Port = None, data_dir: DataDir = None, allow_unauthenticated: AllowUnauthenticated = None
) -> None:
    """Run the API and the page alone."""
    from autofocus_service import launch

    launch.run(launch.api, data_dir=data_dir, host=host, port=port, allow_unauthenticated=allow_unauthenticated)


def worker(
    data_dir: DataDir = None,
    workers: Workers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Start nothing; exit 0 if a warm worker runs on this host.")
    ] = False,
) -> None:
    """Run workers alone."""
    from autofocus_service import launch

    launch.run(launch.worker_health if check else launch.worker, data_dir=data_dir, workers=workers)


def backup(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")], data_dir: DataDir = None
) -> None:
    """Copy the service's jobs and results into a folder.

    The service may keep running.
    """
    from autofocus_service import launch
    from autofocus_store.backups import back_up

    with launch.settings_to("back up", data_dir=data_dir) as settings:
        _tell(f"Backed up to {folder}", back_up(settings, folder))


def restore(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What `autofocus backup` wrote.")],
    data_dir: DataDir = None,
    replace: Annotated[bool, typer.Option("--replace", help="Remove the jobs that are there now.")] = False,
) -> None:
    """Put a backup's jobs and results back.

    Stop the service first.
    """
    from autofocus_service import launch
    from autofocus_store import backups

    with launch.settings_to("restore", data_dir=data_dir) as settings:
        _tell(f"Restored from {folder}", backups.restore(settings, folder, replace))


def _tell(done: str, copied: "Copied") -> None:
    for fault in (fault for faults in copied.lost.values() for fault in faults):
        print(f"Left out: {fault}", file=sys.stderr)
    lacking = f"; {len(copied.lost):,} of the jobs lack files" if copied.lost else ""
    print(f"{done}: {copied.jobs:,} jobs, {copied.size / 1e6:,.1f} MB{lacking}.")
    raise typer.Exit(1 if copied.lost else 0)


def rekey(data_dir: DataDir = None) -> None:
    """Give one API key's jobs and stations to another.

    It asks for both keys, or reads them from standard input, one a line.
    """
    from autofocus_service import launch
    from autofocus_service.api.http.access import NO_OWNER, owner_of
    from autofocus_store.jobs.owners import change_owner
    from autofocus_store.settings import SHORTEST_KEY
    from autofocus_store.store import Store

    old, new = (
        typer.prompt(which, default="", show_default=False, hide_input=sys.stdin.isatty()).strip()
        for which in ("Old key (empty for jobs that were sent without one)", "New key")
    )
    if len(new) < SHORTEST_KEY or "," in new:
        raise BadInput(f"the new key must have at least {SHORTEST_KEY} characters, and no comma")
    # The variable may still hold the old key.
    with (
        launch.settings_to("change the key", api_keys=new, data_dir=data_dir) as settings,
        closing(Store(settings)) as store,
    ):
        jobs, stations = change_owner(store.database, owner_of(old) if old else NO_OWNER, owner_of(new))
    print(f"The new key now owns {jobs:,} jobs and {stations:,} stations of the old one.")
