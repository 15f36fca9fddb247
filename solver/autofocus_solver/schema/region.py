"""A job's `image`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section

WindowName = Literal["none", "hamming", "hann", "taylor", "blackman", "kaiser", "tukey", "cosine"]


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

    @property
    def is_volume(self) -> bool:
        return isinstance(self.z_m, tuple)

    def corners(self) -> tuple[Array, Array]:
        """The lowest and the highest (x, y, z)."""
        low, high = np.column_stack([self.x_m, self.y_m, np.broadcast_to(self.z_m, 2)])
        return low, high
