"""A job from one file that a stranger sent, with options as text. Nothing in either can name a file of ours."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.catalogue import by_ending, uploadable
from autofocus_solver.formats.options import ReadOptions
from autofocus_solver.formats.reading import Reading
from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.pipeline.converting import read_job
from autofocus_solver.pipeline.job import Job
from autofocus_solver.schema.job import LONGEST_WARNINGS
from autofocus_solver.schema.leaves import parse_leaf
from autofocus_solver.schema.sections import LEAVES

# The options of reading that have a meaning for a single file. `var.LEAF` and every leaf are options too.
UPLOAD_OPTIONS = ("channel", "rows", "raster", "back_and_forth")


def job_from_upload(
    data: bytes | IO[bytes],
    options: Iterable[tuple[str, str]] = (),
    *,
    filename: str = "",
    media_type: str = "",
    limits: Limits | None = DEFAULT_LIMITS,
    scratch: str | None = None,
) -> Job:
    """The format is known by the first bytes; failing that, by `media_type` or by the ending of `filename`.

    `options` are pairs such as a query string gives: `("x_m", "-1,1")`, `("var.measurements", "S.T")`,
    `("rows", "0:100")`. An unknown one is a `JobError`. `check(job)` tells what was read.
    The file is copied to a temporary folder, under `scratch` if that is given.
    """
    chosen: dict[str, Any] = {"variables": {}}
    leaves: dict[str, Any] = {}
    for name, text in options:
        if name.startswith("var."):
            holder, key, value = chosen["variables"], name.removeprefix("var."), text
        elif name in UPLOAD_OPTIONS:
            holder, key, value = chosen, name, text
        elif name in ReadOptions.model_fields and name not in LEAVES:
            raise refusal(name, f"cannot go with an upload, whose options are {listed(UPLOAD_OPTIONS)} and var.LEAF")
        else:
            holder, (key, value) = leaves, parse_leaf(f"{name.replace('=', '?')}={text}")
        if key in holder:
            raise refusal(shown(name), "is given twice")
        holder[key] = value
    reading = Reading(ReadOptions.of(chosen), leaves, limits, is_upload=True)
    with TemporaryDirectory(prefix="autofocus-upload-", dir=scratch) as folder:
        path = Path(folder, _safe_name(filename, media_type))
        with path.open("wb") as file:
            file.write(data) if isinstance(data, bytes | bytearray | memoryview) else shutil.copyfileobj(data, file)
        job = read_job([path], reading)
    return _keeping_its_warnings(job)


def _keeping_its_warnings(job: Job) -> Job:
    """Nobody watches an upload being read, so the job carries the doubts on to its result."""
    lines = [*(job.conversion_warnings or "").split("\n"), *(shown(line, 1000) for line in job._warnings)]
    text = "\n".join(dict.fromkeys(filter(None, lines)))[:LONGEST_WARNINGS]
    kept = job.model_copy(update={"conversion_warnings": text or None})
    kept._warnings = ()
    return kept


def _safe_name(filename: str, media_type: str) -> str:
    name = re.sub(r"[^\w. -]", "_", re.split(r"[/\\]", filename)[-1], flags=re.ASCII)[-100:].lstrip(". ") or "upload"
    stated = next((each for each in uploadable() if each.media_type == media_type), None)
    return name + stated.endings[0] if stated and by_ending(name, "data") is not stated else name
