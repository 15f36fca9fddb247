"""The `autofocus` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated

import typer

from autofocus_service.cli import demo, local, making, remote, servers, stations
from autofocus_service.cli.outcomes import explain
from autofocus_service.cli.terminal import note

_app = typer.Typer(
    help="Focused radar images from antennas whose positions are only roughly known. Start with: autofocus demo",
    epilog="Exit codes: 0 focused or done, 1 failed, 2 bad input, 3 solved but not focused, 4 not finished yet.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help loads faster, and usage errors quote what the user typed as it is
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for _command in (
    demo.demo,
    *(making.convert, making.simulate, making.check),
    *(local.solve, local.plot, local.reimage, local.measure),
    *(servers.serve, servers.api, servers.worker, servers.backup, servers.restore, servers.rekey),
    *(remote.submit, remote.status, remote.fetch, remote.cancel, remote.delete, remote.jobs),
):
    _app.command()(_command)
_app.add_typer(stations.app, name="station")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"radar-autofocus {version('radar-autofocus')}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    atexit.register(gc.freeze)  # else Python sweeps all of numba's objects on its way out: a third of a short solve
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold what the terminal's encoding lacks
    try:
        with warnings.catch_warnings(action="always", category=UserWarning):  # how readers tell of files left out
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            _app(prog_name="autofocus")
    except Exception as error:
        if (failure := explain(error)) is None:
            raise
        failure.show()
        sys.exit(failure.exit_code)
