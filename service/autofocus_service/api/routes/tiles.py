"""A part of an image at a screen's resolution. Only that part is read from the storage, a block at a time."""

import io
from collections.abc import Iterator, Sequence
from itertools import product
from typing import IO, Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query, Response
from numpy.lib import format as npy

from autofocus_service.api.caller import JobId, TheCaller
from autofocus_service.api.delivery.downloads import array_in, download
from autofocus_service.api.delivery.exports import (
    KindOfAny,
    answers_with,
    in_memory,
    no_reference,
    stored_result,
    succeeded,
    unless_known,
)
from autofocus_service.api.http.problems import documented, naming
from autofocus_solver.formats.catalogue import FORMATS, OF_A_REPEAT_PASS
from autofocus_solver.runtime.arrays import Array

router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["results"], responses=documented(401, 403, 404, 409, 410, 422, 429, 503)
)

AXES = "zyx"
BLOCK_PIXELS = 2**18

Pixels = Annotated[
    str | None,
    Query(
        pattern=r"^[0-9]{1,10},[0-9]{1,10}$",
        description="`START,STOP`: the pixels along this axis, from 0 and without `STOP`. Default: all.",
    ),
]


@router.get(
    "/tile",
    summary="The magnitudes of a part of an image, at a lower resolution",
    response_class=Response,
    responses=answers_with("npy"),
)
async def get_tile(
    caller: TheCaller,
    job_id: JobId,
    kind: KindOfAny = "image",
    x: Pixels = None,
    y: Pixels = None,
    z: Pixels = None,
    along: Annotated[Literal["x", "y", "z"], Query(description="The axis that a volume is seen along.")] = "z",
    size: Annotated[int, Query(ge=1, le=1024, description="The most samples along each of the other two.")] = 512,
) -> Response:
    """A real array with two axes, in the image's order. Each sample is the largest of the pixels that it covers.

    Of a coherence it is their mean, and of an interferogram the phase of their sum.
    """

    def answer() -> Response:
        content = array_in(caller.store.arrays, stored_result(record), kind)
        if content is None:
            raise no_reference()
        with content.file as file:
            file.seek(content.offset)
            tile = read_tile(file, (z, y, x), [1 if axis == along else size for axis in AXES], kind)
        np.save(saved := io.BytesIO(), tile.squeeze(AXES.index(along)))
        name = f"{job_id[:8]}-{kind}-tile.npy"
        return download(caller, in_memory(saved.getvalue()), FORMATS["npy"].media_type, name)

    record = await caller.quickly(succeeded, caller, job_id)
    return await unless_known(caller, record, lambda: caller.slowly(answer))


def read_tile(file: IO[bytes], asked: Sequence[str | None], most: Sequence[int], kind: str = "image") -> Array:
    """From the .npy at the file's position, `[z][y][x]`, with at `most` so many samples along each axis."""
    npy.read_magic(file)
    shape, is_fortran, dtype = npy.read_array_header_1_0(file)
    shape = (1, *shape)[-3:]
    spans = [_span(*each) for each in zip(AXES, asked, shape, strict=True)]
    is_summed = kind in OF_A_REPEAT_PASS
    sides = [min(len(span), count) for span, count in zip(spans, most, strict=True)]
    tile, counts = np.zeros(sides, complex if is_summed else np.float32), np.zeros(sides)
    stored = slice(None, None, -1 if is_fortran else 1)
    for pixels, block in _blocks(file, dtype, shape[stored], spans[stored]):
        values, places, sizes = block.T if is_fortran else block, [], []
        values = values if is_summed else np.abs(values)
        for axis, (span, part) in enumerate(zip(spans, pixels[stored], strict=True)):
            samples = (2 * (np.arange(part.start, part.stop) - span.start) + 1) * tile.shape[axis] // (2 * len(span))
            starts = np.flatnonzero(np.diff(samples, prepend=-1))
            values = np.add.reduceat(values, starts, axis) if is_summed else _largest_of_runs(values, starts, axis)
            sizes.append(np.diff(starts, append=len(samples)))
            places.append(slice(samples[0], samples[-1] + 1))
        (np.add if is_summed else np.maximum)(tile[tuple(places)], values, out=tile[tuple(places)])
        if is_summed:
            counts[tuple(places)] += np.einsum("z,y,x->zyx", *sizes)
    if is_summed:
        return (tile.real / counts if kind == "coherence" else np.angle(tile)).astype(np.float32)
    return tile


def _span(axis: str, asked: str | None, pixels: int) -> range:
    span = range(*map(int, asked.split(","))) if asked else range(pixels)
    if not span or span.stop > pixels:
        raise naming([(axis, f"must be START,STOP with START < STOP <= {pixels}")])
    return span


def _blocks(
    file: IO[bytes], dtype: np.dtype, shape: Sequence[int], spans: Sequence[range]
) -> Iterator[tuple[Sequence[range], Array]]:
    """Boxes of a C-ordered array that each lie within one short read, in the file's order."""
    origin, steps = file.tell(), np.array([shape[1] * shape[2], shape[2], 1])
    lengths = np.maximum(1, BLOCK_PIXELS // steps)
    cuts = ([span[at : at + n] for at in range(0, len(span), n)] for span, n in zip(spans, lengths, strict=True))
    for box in product(*cuts):
        first, last = (int(steps @ [part[end] for part in box]) for end in (0, -1))
        file.seek(origin + first * dtype.itemsize)
        content = file.read((last - first + 1) * dtype.itemsize)
        yield box, np.ndarray([len(part) for part in box], dtype, content, strides=steps * dtype.itemsize)


def _largest_of_runs(values: Array, starts: Array, axis: int) -> Array:
    """`np.maximum.reduceat` is several times slower for short runs."""
    lasts = np.append(starts[1:], values.shape[axis]) - 1
    if (longest := int(np.max(lasts - starts)) + 1) > len(starts):
        return np.maximum.reduceat(values, starts, axis)
    largest = values.take(starts, axis)
    for offset in range(1, longest):
        np.maximum(largest, values.take(np.minimum(starts + offset, lasts), axis), out=largest)
    return largest
