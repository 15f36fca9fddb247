"""A job or a radar's own file as a body: the parameters that say how to read it, and where and how it is read."""

import json
import zipfile
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryDirectory
from typing import IO, Annotated, Any

from fastapi import Depends, Query

from autofocus_service.api.intake.advice import worded_for_an_upload
from autofocus_service.api.intake.bodies import JSON, NPZ, Body, require_within_limit
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.intake.intake import Use, limits_of, with_job
from autofocus_service.api.intake.regions import Region
from autofocus_service.api.subprocesses import Answer, Run
from autofocus_solver import Job, Limits
from autofocus_solver.formats.catalogue import FORMATS, HEAD_BYTES
from autofocus_solver.pipeline.uploads import job_from_upload
from autofocus_store.errors import disk_errors
from autofocus_store.settings import Settings

LIGHT_ARRAYS = 200

Options = tuple[tuple[str, str], ...]
Assignment = Annotated[str, Query(pattern=r"^[^=]+=")]


async def _options(
    region: Region,
    leaves: Annotated[
        list[Assignment] | None, Query(alias="set", description="`LEAF=VALUE`: any other field of the job. Repeatable.")
    ] = None,
    variables: Annotated[
        list[Assignment] | None,
        Query(alias="var", description="`LEAF=EXPRESSION`: where a .mat, HDF5 or .npz file keeps a field. Repeatable."),
    ] = None,
    channel: Annotated[str | None, Query(description="Which channel of a CPHD or DZT file.")] = None,
    rows: Annotated[str | None, Query(description="`START:STOP[:STEP]`: which pulses or traces, from 0.")] = None,
    raster: Annotated[str | None, Query(description="`NX,NY,DX,DY`: a scan's stops, and its steps in metres.")] = None,
    back_and_forth: Annotated[bool, Query(description="Every second line of the raster runs back.")] = False,
) -> Options:
    named = {"channel": channel, "rows": rows, "raster": raster, "back_and_forth": "true" if back_and_forth else None}
    assigned = (text.partition("=")[::2] for text in [*(leaves or ()), *(f"var.{each}" for each in variables or ())])
    return (*region.items(), *assigned, *((name, text) for name, text in named.items() if text is not None))


ReadingOptions = Annotated[Options, Depends(_options)]


@dataclass(frozen=True)
class Upload:
    body: Body
    options: Options
    file_name: str

    @property
    def is_converted(self) -> bool:
        """Unless it is a job as it stands."""
        return bool(self.options) or self.body.media_type not in (JSON, NPZ)

    @property
    def is_heavy(self) -> bool:
        """Then it is read in a helper process, under caps. A damaged file can crash or hang other formats' readers."""
        return self.is_converted or not self.body.is_in_memory or (self.body.media_type == NPZ and _swells(self.body))

    def conversion(self) -> str | None:
        """The same file on another region is another job."""
        return json.dumps([self.body.media_type, sorted(self.options)]) if self.is_converted else None

    def with_job(self, run: Run, settings: Settings, use: Use[Answer]) -> Answer:
        body, caps, limits = self.body, Caps.of(settings, self.body.size), limits_of(settings)
        if not self.is_converted:
            return with_job(run, body, caps, partial(_as_it_stands, body.media_type, limits), use)
        if FORMATS["json"].begins(body.read(HEAD_BYTES)):  # whatever its type says, it would be parsed as JSON
            require_within_limit(settings, JSON, body.size)
        with disk_errors():
            folder = TemporaryDirectory(prefix="autofocus-upload-")
        with folder as scratch:  # removed here, because the helper may die
            how: dict[str, Any] = {"media_type": body.media_type, "limits": limits, "scratch": scratch}
            return with_job(run, body, caps, partial(_converted, self.options, self.file_name, **how), use)


def _swells(npz: Body) -> bool:
    """Whether it unpacks to more than was sent. That takes no time worth a thread: a long directory is not parsed."""
    if npz.read().count(b"PK\x01\x02") > LIGHT_ARRAYS:
        return True
    try:
        with zipfile.ZipFile(npz.file) as archive:
            return sum(member.file_size for member in archive.infolist()) > npz.size
    except Exception:  # the reader proper will say what is wrong with it
        return False


def _as_it_stands(media_type: str, limits: Limits, file: IO[bytes]) -> Job:
    return Job.from_json(file.read(), limits=limits) if media_type == JSON else Job.from_npz(file, limits=limits)


def _converted(options: Options, file_name: str, file: IO[bytes], **how: Any) -> Job:
    with disk_errors():
        return worded_for_an_upload(partial(job_from_upload, file, options, filename=file_name, **how), file_name)
