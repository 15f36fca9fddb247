"""A result in the format that is asked for. Whatever is not stored is made in a helper process."""

import io
import tempfile
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import numpy as np
from fastapi import Depends, Query, Response

from autofocus_service.api.caller import Caller
from autofocus_service.api.delivery.downloads import Content, derived_tag, download, not_modified
from autofocus_service.api.http.problems import Problem, naming, refusing_as, retry_after
from autofocus_service.api.subprocesses import Run
from autofocus_solver import Result
from autofocus_solver.formats.catalogue import FORMATS, OF_A_REPEAT_PASS, PANELS, formats_for
from autofocus_solver.pipeline.result import AnyKind, ImageKind
from autofocus_solver.schema.document import grid_of
from autofocus_store.database.schema import SUCCEEDED, UNFINISHED, Record
from autofocus_store.errors import disk_errors
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import StoredFile, result_name
from autofocus_store.settings import MIB
from autofocus_store.spool import reading

PICTURES = tuple(each.name for each in formats_for("picture"))
EXPORTS = tuple(each.name for each in formats_for("result"))
# An SVG is a document of our origin. Ours hold no script, and this keeps it so whatever a job's name holds.
_SVG_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"

refusing_parameters = partial(refusing_as, "invalid_request", names_settings=False)

Panel = Literal[PANELS]  # type: ignore[valid-type]
Kind = Annotated[
    ImageKind, Query(description="The method's own image, or a plain backprojection with or without the corrections.")
]
KindOfAny = Annotated[
    AnyKind,
    Query(
        description="The method's own image, or a plain backprojection with or without the corrections. A repeat pass "
        "also has its `coherence` with the reference, which is real, and its `interferogram`."
    ),
]


async def _look(
    panel: Annotated[Panel | None, Query(description="For a picture: what to draw.")] = None,
    range_db: Annotated[
        float | None,
        Query(ge=1, le=300, description="For a picture: how far below the peak the colours reach. Default: to suit."),
    ] = None,
    colormap: Annotated[
        str | None, Query(max_length=40, description="For a picture: any of matplotlib's. Default: inferno.")
    ] = None,
) -> dict[str, Any]:
    chosen = {"panel": panel, "range_db": range_db, "colormap": colormap}
    return {name: value for name, value in chosen.items() if value is not None}


Look = Annotated[dict[str, Any], Depends(_look)]


def answers_with(*formats: str) -> dict[int | str, dict[str, Any]]:
    """For a route's description."""
    return {200: {"content": {FORMATS[name].media_type: {} for name in formats}}}


@dataclass(frozen=True)
class Export:
    part: str  # "result", "kernels", or a kind of image
    form: str
    look: dict[str, Any]

    def __post_init__(self) -> None:
        if self.look and self.form not in PICTURES:
            cause = f"has an effect only on a picture: give format={' or '.join(PICTURES)}"
            raise naming((name, cause) for name in self.look)

    def of(self, result: Result) -> bytes:
        if result.coherence is None and {self.part, self.look.get("panel")} & set(OF_A_REPEAT_PASS):
            raise no_reference()
        if FORMATS[self.form].is_map and result.origin_wgs84 is None:
            detail = f"{FORMATS[self.form].title} needs a map origin, and this job had no geometry.origin_wgs84."
            raise Problem(409, "no_map_origin", detail)
        if self.form in PICTURES:
            from autofocus_solver.plots import picture  # only the helper processes load matplotlib

            usual: dict[str, Any] = {"panel": "overview" if self.part == "result" else self.part}
            return picture(result, format=self.form, **usual | self.look)
        if self.form == "npy":
            file = io.BytesIO()
            np.save(file, getattr(result, self.part), allow_pickle=False)
            return file.getvalue()
        kind: Any = "image" if self.part == "result" else self.part
        return result.export(self.form, kind=kind)

    def answer(self, caller: Caller, content: Content, stem: str) -> Response:
        kind = FORMATS[self.form]
        response = download(caller, content, kind.media_type, f"{stem}-{self.part}{kind.endings[0]}")
        if self.form == "svg":
            response.headers["Content-Security-Policy"] = _SVG_POLICY
        return response


def no_reference() -> Problem:
    detail = (
        "Only a job that was sent with a reference has a coherence and an interferogram, and only as it was solved."
    )
    return Problem(409, "no_reference", detail)


def succeeded(caller: Caller, job_id: str) -> Record:
    record = caller.find(job_id)
    if record.status in UNFINISHED:
        raise Problem(409, "job_unfinished", f"This job is still {record.status}.", headers=retry_after(1))
    if record.status != SUCCEEDED:
        reason = f"It failed. {record.error_message}" if record.error_message else "It was canceled."
        raise Problem(409, "no_result", f"This job has no result. {reason}")
    return record


def stored_result(record: Record, ending: Literal["npz", "json"] = "npz") -> StoredFile:
    return StoredFile.of(record, result_name(record.attempt, ending))


def in_memory(content: bytes) -> Content:
    return Content(io.BytesIO(content), len(content))


async def unless_known(caller: Caller, record: Record, make: Callable[[], Awaitable[Response]]) -> Response:
    """What `make` makes of the result, unless the client has it already, or has left before its turn."""
    tag = derived_tag(caller.request, stored_result(record))
    if answer := not_modified(caller.request, tag):
        return answer
    async with caller.while_connected():
        answer = await make()
    answer.headers["ETag"] = tag
    return answer


def exported(run: Run, export: Export, load: Callable[[Arrays], Result]) -> tuple[Content, str]:
    """The export of the result that `load` gives in a helper process, and that result's grid as JSON."""
    with disk_errors():
        spool = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        small, grid = run(_load_and_export, load, export, spool)
    except BaseException:
        spool.close()
        raise
    if small is None:
        return Content(spool, spool.seek(0, io.SEEK_END)), grid
    spool.close()
    return in_memory(small), grid


def _load_and_export(
    arrays: Arrays, load: Callable[[Arrays], Result], export: Export, spool: IO[bytes]
) -> tuple[bytes | None, str]:
    """A large answer goes into the spool, where a slow reader costs no memory. A small one needs no room on a disk."""
    with disk_errors(), spool as file, refusing_parameters():
        content = export.of(result := load(arrays))
        if len(content) > MIB:
            file.write(content)
    return content if len(content) <= MIB else None, grid_of(result).model_dump_json()


def read_result(stored: StoredFile, arrays: Arrays) -> Result:
    with opened(stored, arrays) as file:
        return Result.from_npz(file)


def opened(stored: StoredFile, arrays: Arrays) -> IO[bytes]:
    """Fetched whole first, since the readers would take a fault of the storage for one of the file."""
    return reading(stored.fetch(arrays, Path(tempfile.gettempdir())))
