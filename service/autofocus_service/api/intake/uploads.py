"""A radar's own file as a body: the parameters that say how to read it, and its reading in a helper process."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import IO, Annotated

from fastapi import Depends, Query

from autofocus_service.api.intake.advice import worded_for_an_upload
from autofocus_service.api.intake.bodies import JSON, NPZ, Body, require_within_limit
from autofocus_service.api.intake.regions import Region
from autofocus_solver import Job, Limits
from autofocus_solver.formats.catalogue import FORMATS
from autofocus_solver.pipeline.uploads import job_from_upload
from autofocus_store.errors import disk_errors
from autofocus_store.settings import Settings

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
class Conversion:
    """How a body that is not a job as it stands becomes one."""

    media_type: str
    options: Options
    file_name: str
    folder: str | None = None

    @classmethod
    def needed(cls, media_type: str, options: Options, name: str | None) -> "Conversion | None":
        return cls(media_type, options, name or "") if options or media_type not in (JSON, NPZ) else None

    def key(self) -> str:
        """The same file on another region is another job."""
        return json.dumps([self.media_type, sorted(self.options)])

    def read(self, content: IO[bytes], limits: Limits) -> Job:
        """Only in a helper process, since a damaged file can crash or hang the libraries that read it."""
        with disk_errors():
            read = partial(
                job_from_upload,
                content,
                self.options,
                filename=self.file_name,
                media_type=self.media_type,
                limits=limits,
                scratch=self.folder,
            )
            return worded_for_an_upload(read, self.file_name)


@contextmanager
def prepared(conversion: Conversion | None, body: Body, settings: Settings) -> Iterator[Conversion | None]:
    """With a folder to work in, which is removed here because the helper may die."""
    if conversion is None:
        yield None
        return
    if FORMATS["json"].begins(body.start()):  # whatever its type says, it would be parsed as JSON
        require_within_limit(settings, JSON, body.size)
    with disk_errors():
        folder = TemporaryDirectory(prefix="autofocus-upload-")
    with folder:
        yield replace(conversion, folder=folder.name)
