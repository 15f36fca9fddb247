"""A job's `image`."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema

from autofocus_solver.errors import dimensions, refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section

WindowName = Literal["none", "hamming", "hann", "taylor", "blackman", "kaiser", "tukey", "cosine"]


def _heights(value: Any) -> Array:
    array = values._reals(value, (2,), "[ny][nx]")
    if min(array.shape) < 2:
        raise refusal("", f"must have at least two heights each way, not {dimensions(array.shape)}")
    return array


_TABLE = WithJsonSchema(values._list_of(values._list_of(values._NUMBER, 2), 2))
Heights = Annotated[Array, values._read_by(_heights), _TABLE]


class ImageRegion(Section):
    """The region to image."""

    x_m: values.Span = Field(description="[min, max].")
    y_m: values.Span = Field(description="[min, max].")
    z_m: values.Height = Field(default=0.0, description="The image plane's height, or [min, max] for a volume.")
    pixel_m: values.Positive | None = Field(
        default=None, description="Pixel pitch. Default: from the band and aperture."
    )
    window: Annotated[WindowName, BeforeValidator(values.plain)] | None = Field(
        default=None, description="A taper over band and aperture for the backprojections. A point keeps its height."
    )
    terrain_m: Heights | None = Field(
        default=None, description="[ny][nx] heights, y and x ascending, that the image follows. z_m adds to them."
    )
    terrain_x_m: values.Span | None = Field(default=None, description="The x of the terrain's first and last column.")
    terrain_y_m: values.Span | None = Field(default=None, description="The y of its first and last line.")

    @property
    def is_volume(self) -> bool:
        return isinstance(self.z_m, tuple)

    def corners(self) -> tuple[Array, Array]:
        """The lowest and the highest (x, y, z)."""
        low, high = np.column_stack([self.x_m, self.y_m, np.broadcast_to(self.z_m, 2)])
        return low, high
