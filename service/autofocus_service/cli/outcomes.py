"""Exit codes, and the one place where an error becomes a message."""

import errno
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import typer

from autofocus_service.cli.terminal import note, say, say_json


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_FOCUSED = 3
    UNFINISHED = 4


_WORST_FIRST = (Exit.FAILED, Exit.BAD_INPUT, Exit.UNFINISHED, Exit.NOT_FOCUSED, Exit.OK)
_WRONG_PATH = {errno.ENOENT, errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.EACCES, errno.ENAMETOOLONG, errno.ELOOP}


class BadInput(Exception):
    """The user can mend this; the text says how."""


@dataclass(frozen=True)
class Report:
    """What became of one file or job: a `record` for --json, and otherwise `lines`."""

    exit_code: Exit
    record: Mapping[str, object]
    lines: list[str]


@dataclass(frozen=True)
class Failure:
    exit_code: Exit
    lines: list[str]
    ends_batch: bool = False  # every later item would fail in the same way

    def show(self, subject: str = "") -> None:
        for line in self.lines:
            note(f"error: {line}" if not subject or line.startswith(f"{subject}: ") else f"error: {subject}: {line}")


def explain(error: Exception) -> Failure | None:
    """What to tell the user, or None for a bug of ours, which keeps its traceback."""
    from autofocus_service.client import ClientError, JobFailed, Refused, Unreachable
    from autofocus_solver import JobError
    from autofocus_store.errors import SetupError

    match error:
        case BadInput():
            return Failure(Exit.BAD_INPUT, [str(error)])
        case JobError():
            advice = ["if the job is meant to be this large, give --no-limits"] * any(
                fault.limit for fault in error.faults
            )
            return Failure(Exit.BAD_INPUT, [*map(str, error.faults), *advice])
        case Unreachable():
            advice = ["start a service with `autofocus serve`, or name one with --url or AUTOFOCUS_URL"]
            return Failure(Exit.FAILED, [str(error), *advice], ends_batch=True)
        case Refused() if error.problem.status == 401:
            return Failure(Exit.BAD_INPUT, ["the service needs a valid key in AUTOFOCUS_API_KEY"], ends_batch=True)
        case Refused():
            ours = error.problem.status < 500 and error.problem.status != 429
            return Failure(Exit.BAD_INPUT if ours else Exit.FAILED, str(error).splitlines())
        case JobFailed() | SetupError():
            return Failure(Exit.FAILED, [str(error)])
        case ClientError():
            return Failure(Exit.BAD_INPUT, [str(error)])
        case BrokenPipeError():
            return None  # typer ends quietly when the reader has gone
        case OSError():
            line = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
            return Failure(Exit.BAD_INPUT if error.errno in _WRONG_PATH else Exit.FAILED, [line])
        case MemoryError():
            return Failure(Exit.FAILED, ["out of memory; `autofocus check` shows what a job needs"])
    return None


class Batch:
    """Reports on many files or jobs, one after another. One that fails does not stop the others."""

    def __init__(self, as_json: bool, names_the_item: bool = True) -> None:
        self._as_json = as_json
        self._names_the_item = names_the_item
        self._exit_codes = [Exit.OK]

    @contextmanager
    def item(self, **identity: str) -> Iterator[None]:
        """Report an error in the block as that of the given `file` or `id`, and carry on after it."""
        try:
            yield
        except Exception as error:
            if (failure := explain(error)) is None:
                raise
            failure.show(next(iter(identity.values())) if self._names_the_item and not failure.ends_batch else "")
            fault = {"code": failure.exit_code.name.lower(), "message": "\n".join(failure.lines)}
            self.report(Report(failure.exit_code, {"status": "error", "error": fault}, []), **identity)
            if failure.ends_batch:
                raise self.exit() from None

    def report(self, report: Report, **identity: str) -> None:
        self._exit_codes.append(report.exit_code)
        if self._as_json:
            say_json({**identity, **report.record})
        else:
            for line in report.lines:
                say(line)

    def exit(self) -> typer.Exit:
        return typer.Exit(min(self._exit_codes, key=_WORST_FIRST.index))


def for_each_file(
    files: Sequence[Path], plan: Sequence[list[Path]], as_json: bool, handle: Callable[[Path, list[Path]], Report]
) -> typer.Exit:
    """Report on `handle(file, its outputs)` for each file."""
    batch = Batch(as_json)
    for file, paths in zip(files, plan, strict=True):
        with batch.item(file=str(file)):
            batch.report(handle(file, paths), file=str(file))
    return batch.exit()
