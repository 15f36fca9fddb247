"""Commands that run the service. An option left out takes its `AUTOFOCUS_*` variable."""

import sys
from pathlib import Path
from typing import Annotated

import typer

Host = Annotated[str | None, typer.Option(metavar="H", help="Address to listen on.  [default: 127.0.0.1]")]
Port = Annotated[int | None, typer.Option(metavar="P", min=0, max=65535, help="0 takes a free one.  [default: 8000]")]
DataDir = Annotated[
    Path | None, typer.Option(metavar="D", help="Where jobs are kept.  [default: ~/.local/share/radar-autofocus]")
]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Jobs solved at once.  [default: one a core]")]
AllowUnauthenticated = Annotated[
    bool, typer.Option("--allow-unauthenticated", help="Listen beyond loopback although no API keys are set.")
]


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    allow_unauthenticated: AllowUnauthenticated = False,
) -> None:
    """Run the whole service: API, page, workers and broker."""
    from autofocus_service import launch

    access = {"host": host, "port": port, "allow_unauthenticated": allow_unauthenticated or None}
    raise typer.Exit(launch.serve(data_dir=data_dir, workers=workers, **access))


def api(
    host: Host = None, port: Port = None, data_dir: DataDir = None, allow_unauthenticated: AllowUnauthenticated = False
) -> None:
    """Run the API and the page alone."""
    from autofocus_service import launch

    raise typer.Exit(
        launch.api(data_dir=data_dir, host=host, port=port, allow_unauthenticated=allow_unauthenticated or None)
    )


def worker(
    data_dir: DataDir = None,
    workers: Workers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Start nothing; exit 0 if a warm worker runs on this host.")
    ] = False,
) -> None:
    """Run workers alone."""
    from autofocus_service import launch

    run = launch.worker_health if check else launch.worker
    raise typer.Exit(run(data_dir=data_dir, workers=workers))


def backup(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")], data_dir: DataDir = None
) -> None:
    """Copy the service's jobs and results into a folder.

    The service may keep running.
    """
    from autofocus_service import launch

    raise typer.Exit(launch.backup(folder, data_dir=data_dir))


def restore(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What `autofocus backup` wrote.")],
    data_dir: DataDir = None,
    replace: Annotated[bool, typer.Option("--replace", help="Remove the jobs that are there now.")] = False,
) -> None:
    """Put a backup's jobs and results back.

    Stop the service first.
    """
    from autofocus_service import launch

    raise typer.Exit(launch.restore(folder, replace, data_dir=data_dir))


def rekey(data_dir: DataDir = None) -> None:
    """Give one API key's jobs and stations to another.

    It asks for both keys, or reads them from standard input, one a line.
    """
    from autofocus_service import launch

    old, new = (
        typer.prompt(which, default="", show_default=False, hide_input=sys.stdin.isatty()).strip()
        for which in ("Old key (empty for jobs that were sent without one)", "New key")
    )
    raise typer.Exit(launch.rekey(old, new, data_dir=data_dir))
