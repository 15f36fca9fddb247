"""Choosing jobs for a list."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from autofocus_store.database.schema import IS_KEPT, IS_NOT_FOCUSED, RECORDS, jobs, labels


@dataclass(frozen=True)
class Selection:
    """A job must meet all of it."""

    columns: Mapping[str, object] = field(default_factory=dict)  # any of `jobs`, and the value that it must have
    labels: Sequence[tuple[str, str]] = ()
    search: str = ""  # each of its words is part of the id, the name or a label, in either case
    focused: bool | None = None
    before_serial: int | None = None


def _folded(text: str) -> str:
    """Here and not in SQL, where only some databases and locales know the cases of letters beyond ASCII."""
    return unicodedata.normalize("NFKC", text).casefold()


def search_text(job_id: str, name: str | None, job_labels: Mapping[str, str]) -> str:
    return _folded(" ".join([job_id, name or "", *(f"{key}={value}" for key, value in job_labels.items())]))


def newest_first(owner: str, selection: Selection) -> Any:
    statement = RECORDS.where(jobs.c.owner == owner, IS_KEPT)
    order = jobs.c.serial
    for key, value in selection.labels:
        label = labels.alias()
        statement = statement.join(label, label.c.serial == jobs.c.serial)
        statement = statement.where(label.c.owner == owner, label.c.key == key, label.c.value == value)
        order = label.c.serial  # the same order, but one that the labels' index can give
    if selection.focused is not None:
        statement = statement.where(jobs.c.verdict == "focused" if selection.focused else IS_NOT_FOCUSED)
    if selection.before_serial is not None:
        statement = statement.where(order < selection.before_serial)
    return statement.where(
        *(jobs.c[name] == wanted for name, wanted in selection.columns.items()),
        *(jobs.c.search_text.contains(word, autoescape=True) for word in _folded(selection.search).split()),
    ).order_by(order.desc())
