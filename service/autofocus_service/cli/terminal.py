"""What reaches the terminal. Names, labels and file names come from users, so nothing in them may act."""

import json
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

_ACTING_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}  # controls, lone surrogates, line and paragraph breaks
_DIRECTION_OVERRIDES = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """The text on one line, with each character that a terminal would act on spelled as an escape."""
    return "".join(ascii(character)[1:-1] if _acts(character) else character for character in str(text))


def _acts(character: str) -> bool:
    return (
        unicodedata.category(character) in _ACTING_CATEGORIES
        or unicodedata.bidirectional(character) in _DIRECTION_OVERRIDES
    )


def say(line: str) -> None:
    print(printable(line), flush=True)


def say_json(record: Mapping[str, object]) -> None:
    print(json.dumps(record), flush=True)


def say_table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns, never wrapped or cut, so that `grep` and `awk` work on them."""
    from rich.cells import cell_len, set_cell_size

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(set_cell_size(cell, width) for cell, width in zip(row, widths, strict=True)).rstrip())


def say_list(
    things: str, documents: Sequence[Any], as_json: bool, headings: Sequence[str], row: Callable[[Any], Sequence[str]]
) -> None:
    if as_json:
        for document in documents:
            say_json(document.model_dump(mode="json"))
    elif documents:
        say_table([headings, *map(row, documents)])
    else:
        note(f"no {things}")


def note(line: str) -> None:
    """For the user's eyes, beside whatever a pipeline reads from standard output."""
    print(printable(line), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None] | None]:
    """A callback that draws a bar on standard error, or None where that is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from autofocus_solver.runtime.time_left import TimeLeft

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[stage]}", markup=False, style="dim"),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task, time_left = bar.add_task(printable(title), total=1, stage=""), TimeLeft()

        def show(fraction: float, stage: str) -> None:
            left_s = time_left.estimate_s(time.monotonic(), fraction, stage)
            left = "" if left_s is None else f", about {timedelta(seconds=round(left_s))} left"
            bar.update(task, completed=fraction, stage=printable(stage) + left)

        yield show
