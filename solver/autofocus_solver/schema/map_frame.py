"""Where on the Earth a job's frame lies."""

from pydantic import Field, field_validator

from autofocus_solver.errors import refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section


class MapFrame(Section):
    origin_wgs84: values.Vector | None = Field(
        default=None,
        description="Latitude and longitude in degrees and ellipsoidal height in metres of the origin. "
        "x, y and z are then east, north and up.",
    )

    @field_validator("origin_wgs84")
    @classmethod
    def _is_on_the_earth(cls, origin: Array | None) -> Array | None:
        if origin is not None and (len(origin) != 3 or abs(origin[0]) > 90 or abs(origin[1]) > 360):
            raise refusal("", "must be [latitude, longitude, height], with the latitude from -90 to 90 degrees")
        return origin
