"""A job's `image`."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from autofocus_solver.errors import dimensions, refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.result import Verdict
from autofocus_solver.schema.section import Section

WindowName = Literal["none", "hamming", "hann", "taylor", "blackman", "kaiser", "tukey", "cosine"]


def _heights(value: Any) -> Array:
    array = values._reals(value, (2,), "[ny][nx]")
    if min(array.shape) < 2:
        raise refusal("", f"must have at least two heights each way, not {dimensions(array.shape)}")
    return array


_TABLE = WithJsonSchema(values._list_of(values._list_of(values._NUMBER, 2), 2))
Heights = Annotated[Array, values._read_by(_heights), _TABLE]


def _pitch(value: Any) -> float | tuple[float, ...]:
    array = values._reals(value, (0, 1), "a number, or one for each axis")
    values.require(array >= values.SMALLEST, "must be greater than 0")
    return tuple(array.tolist()) if array.ndim else float(array)


_PITCH = {"type": "number", "exclusiveMinimum": 0}
_PITCHES = WithJsonSchema(values._either(_PITCH, values._list_of(_PITCH, 2, 3)))
Pitch = Annotated[float | tuple[float, ...], values._read_by(_pitch), _PITCHES]

_TABLES = values._either(_TABLE.json_schema or {}, values._list_of(_TABLE.json_schema or {}))
Picture = Annotated[
    Array,
    values._read_by(lambda value: values.samples(value, (2, 3), "[ny][nx] or [nz][ny][nx]")),
    values._complex(_TABLES),
]


class ImageRegion(Section):
    """The region to image."""

    x_m: values.Span = Field(description="[min, max].")
    y_m: values.Span = Field(description="[min, max].")
    z_m: values.Height = Field(default=0.0, description="The image plane's height, or [min, max] for a volume.")
    pixel_m: Pitch | None = Field(
        default=None, description="Pixel pitch: a number, or one for each axis. Default: from the band and aperture."
    )
    max_error_db: Annotated[values.Real, Field(le=-20)] | None = Field(
        default=None, description="How far under its RMS a large image's error stays. Default: -45."
    )
    window: Annotated[WindowName, BeforeValidator(values.plain)] | None = Field(
        default=None, description="A taper over band and aperture for the backprojections. A point keeps its height."
    )
    terrain_m: Heights | None = Field(
        default=None, description="[ny][nx] heights, y and x ascending, that the image follows. z_m adds to them."
    )
    terrain_x_m: values.Span | None = Field(default=None, description="The x of the terrain's first and last column.")
    terrain_y_m: values.Span | None = Field(default=None, description="The y of its first and last line.")
    reference_image: Picture | None = Field(
        default=None, description="For a repeat pass: the earlier pass's complex backprojection on this grid."
    )
    reference_verdict: Annotated[Verdict, BeforeValidator(values.plain)] = Field(
        default="unproven", description="The verdict on that image."
    )

    @model_validator(mode="after")
    def _has_a_pitch_for_each_axis(self) -> Self:
        if isinstance(self.pixel_m, tuple) and len(self.pixel_m) != 2 + self.is_volume:
            axes = "[x, y, z] for a volume" if self.is_volume else "[x, y] for a plane"
            raise refusal("pixel_m", f"must be one number, or {axes}, not a list of {len(self.pixel_m)}")
        return self

    @property
    def is_volume(self) -> bool:
        return isinstance(self.z_m, tuple)

    def corners(self) -> tuple[Array, Array]:
        """The lowest and the highest (x, y, z)."""
        low, high = np.column_stack([self.x_m, self.y_m, np.broadcast_to(self.z_m, 2)])
        return low, high
