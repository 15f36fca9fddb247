"""A job's `geometry`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, WithJsonSchema

from autofocus_solver.errors import refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.map_frame import MapFrame

LIGHT_SPEED = 299_792_458.0
SLOWEST_RADIO_WAVE = 1e7  # metres a second; sound is far slower


def is_lights(speeds: Any) -> Any:
    """Whether speeds are light's, in a vacuum or in air, or rounded to 3e8."""
    return np.abs(speeds / LIGHT_SPEED - 1) < 1e-3


def _directions(value: Any) -> Array:
    array = values._reals(value, (1, 2), "a vector, or one for each row")
    if array.shape[-1] not in (2, 3):
        raise refusal("", f"must have 2 or 3 coordinates, not {array.shape[-1]}")
    values.require(np.abs(array).max(-1) >= values.SMALLEST, "must not be zero: it is a direction")
    return array


_VECTOR = values._list_of(values._NUMBER, 2, 3)
Directions = Annotated[
    Array, values._read_by(_directions), WithJsonSchema({"anyOf": [_VECTOR, {"type": "array", "items": _VECTOR}]})
]


class Geometry(MapFrame):
    """Where the antennas are said to be. Row m of the measurements belongs to row m here."""

    transmitters: values.Positions = Field(description="Stated positions, [M][2] or [M][3], in metres.")
    receivers: values.Positions | None = Field(default=None, description="The same shape. Default: the transmitters.")
    reference_path_m: values.PerRow = Field(
        default=0.0, description="The path at which an echo has zero phase. A cable of round-trip length L is -L."
    )
    wave_speed: values.Positive = Field(default=LIGHT_SPEED, description="In metres a second, where the antennas are.")
    permittivity: Annotated[values.Real, Field(ge=1)] | None = Field(
        default=None, description="The relative permittivity where the antennas are, in place of wave_speed."
    )
    boresight: Directions | None = Field(
        default=None, description="Where the antennas look: a vector, or one for each row. Default: no beam."
    )
    receiver_boresight: Directions | None = Field(
        default=None, description="Where each row's receiver looks, if not where its transmitter does."
    )
    beamwidth_deg: Annotated[values.Positive, Field(ge=1e-3, le=360)] | None = Field(
        default=None, description="The full angle within which the round trip's amplitude is over half."
    )
    times_s: values.Vector | None = Field(
        default=None, description="[M]: when each row was measured. Errors are then smooth in time, not in place."
    )
    transmitter_ids: values.Ids | None = Field(
        default=None, description="With per_antenna errors: each row's transmitter. Default: matched by position."
    )
    receiver_ids: values.Ids | None = Field(default=None, description="Each row's receiver, in the same name space.")
    transmitter_nodes: values.Ids | None = Field(
        default=None, description="[M]: the node of each row's transmitter. A node is a rigid body with one clock."
    )
    receiver_nodes: values.Ids | None = Field(default=None, description="[M]: the node of each row's receiver.")

    @property
    def speed(self) -> float:
        """Where the antennas are, however it was given."""
        return self.wave_speed if self.permittivity is None else LIGHT_SPEED / self.permittivity**0.5
