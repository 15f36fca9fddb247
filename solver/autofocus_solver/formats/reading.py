"""One conversion of files to a job: what was asked for, and the account of what became of everything."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from autofocus_solver.errors import JobError, listed, refusal, shown
from autofocus_solver.formats.options import ReadOptions, flag
from autofocus_solver.limits import DEFAULT_LIMITS, Limits

_NUMBER = r"(?:(?<![^_/\\ ])-)?\d+(?:\.\d+)?"  # in a file's name, where a dash after a letter is no sign


@dataclass
class Reading:
    options: ReadOptions = field(default_factory=ReadOptions)
    leaves: Mapping[str, Any] = field(default_factory=dict)  # the user's, which will replace the file's
    limits: Limits | None = DEFAULT_LIMITS
    is_upload: bool = False  # the file is a stranger's, and may not lead to any other
    notes: list[str] = field(default_factory=list)  # what each column and variable became
    doubts: list[str] = field(default_factory=list)  # what may have been misread
    leftovers: list[str] = field(default_factory=list)  # what the user's own choice left out
    _used: set[str] = field(default_factory=set)

    def option(self, name: str) -> Any:
        """An option's value, for a reader that will act on it."""
        self._used.add(name)
        return getattr(self.options, name)

    def require_options_used(self, subject: str) -> None:
        if idle := [flag(name) for name, value in self.options if value is not None and name not in self._used]:
            raise refusal(shown(subject), f"{' and '.join(idle)} would have no effect on it: leave that out")

    def note(self, sentence: str) -> None:
        _add(self.notes, sentence)

    def doubt(self, sentence: str) -> None:
        _add(self.doubts, sentence)

    def leave(self, sentence: str) -> None:
        _add(self.leftovers, sentence)

    @property
    def warnings(self) -> list[str]:
        return [*self.doubts, *self.leftovers]

    def admit(self, name: str, size_bytes: float) -> None:
        """Before anything is unpacked or allocated."""
        if self.limits:
            self.limits.enforce("unpacked_bytes", size_bytes, shown(name), f"unpacks to {size_bytes:,.0f} bytes")

    def pick_rows(self, name: str, count: int, things: str, rows_each: int = 1, samples: int = 0) -> range:
        """Which of a file's pulses, traces or frames to read."""
        bounds = self.option("rows")
        picked = range(count)[slice(*bounds or (None,))]
        if not picked:
            raise refusal(shown(name), f"holds {count:,} {things}" + ", and --rows picks none of them" * bool(bounds))
        if bounds:
            every = f", one in {picked.step}" * (picked.step > 1)
            self.note(f"{shown(name)}: {things} {picked[0]} to {picked[-1]} of {count:,} are read{every}")
        if self.limits:
            rows, advice = len(picked) * rows_each, ". Read a part with --rows START:STOP"
            self.limits.enforce("rows", rows, shown(name), f"gives {rows:,} rows", advice)
            size = 8 * rows * samples
            self.limits.enforce("unpacked_bytes", size, shown(name), f"unpacks to {size:,} bytes", advice)
        return picked

    def choose(self, name: str, option: str, choices: list[str], things: str) -> int:
        """The index of the one that `option` names, or numbers from 1. With no choice to make it may be left out."""
        wanted, folded = self.option(option), [choice.casefold() for choice in choices]
        if wanted is None and len(choices) == 1:
            return 0
        if wanted is not None and folded.count(wanted.casefold()) == 1:
            return folded.index(wanted.casefold())
        if wanted in [str(number + 1) for number in range(len(choices))]:
            return int(wanted) - 1
        lack = "" if wanted is None else f'has no one "{shown(wanted)}"; it '
        cause = f"{lack}holds the {things} {listed(choices, 16)}: choose one with {flag(option)}, by name or number"
        raise refusal(shown(name), cause)


def _add(sentences: list[str], sentence: str) -> None:
    if sentence not in sentences:
        sentences.append(sentence)


@contextmanager
def translating(path: Path, kind: str) -> Iterator[None]:
    """Around another library's reader. They share no error type."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (JobError, MemoryError):
        raise
    except Exception as error:
        raise refusal(shown(path.name), f"is not {kind} that can be read, or was cut short") from error


def optional_library(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        cause = (
            f"{purpose} needs {package}: pip install {package} (or, in the project's folder: pip install '.[{extra}]')"
        )
        raise refusal("", cause) from None


def companion(path: Path, *endings: str) -> Path | None:
    """The file beside `path` that has its name and one of the endings, in any letter case."""
    names = {f"{path.stem}{ending}".casefold() for ending in endings}
    found = [other for other in sorted(path.parent.iterdir()) if other.name.casefold() in names and other.is_file()]
    return next((other for other in found if other.stem == path.stem), found[0] if found else None)


def in_meant_order(paths: list[Path], reading: Reading) -> list[Path]:
    """Files to join. A shell's wildcard puts 10 before 2, which nobody means. Any other order is the user's own."""
    names = [str(path) for path in paths]
    numbers = [[float(part) for part in re.findall(_NUMBER, name)] for name in names]
    ascending = [path for _, path in sorted(zip(numbers, paths, strict=True))]
    is_series = len({re.sub(_NUMBER, "", name) for name in names}) == 1
    collated = sorted(names, key=lambda name: re.sub(r"[\W_]", "", name))  # most locales skip punctuation
    if is_series and names in (sorted(names), collated):
        paths = ascending
    order = listed((path.name for path in paths), 12)
    if is_series and paths != ascending:
        reading.doubt(f"The files are joined as given, which is not in the order of their numbers: {order}.")
    elif len(paths) > 1:
        reading.note(f"The files are joined in the order {order}")
    return paths


def only_file(paths: list[Path]) -> Path:
    if len(paths) > 1:
        raise refusal(shown(paths[1].name), "cannot be joined to the first: only Gotcha files and DCA1000 captures can")
    return paths[0]
