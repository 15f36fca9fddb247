"""A job's `geometry`."""

from pydantic import Field

from autofocus_solver.schema import values
from autofocus_solver.schema.map_frame import MapFrame

LIGHT_SPEED = 299_792_458.0


class Geometry(MapFrame):
    """Where the antennas are said to be. Row m of the measurements belongs to row m here."""

    transmitters: values.Positions = Field(description="Stated positions, [M][2] or [M][3], in metres.")
    receivers: values.Positions | None = Field(default=None, description="The same shape. Default: the transmitters.")
    reference_path_m: values.PerRow = Field(
        default=0.0, description="The path at which an echo has zero phase. A cable of round-trip length L is -L."
    )
    wave_speed: values.Positive = Field(default=LIGHT_SPEED, description="In metres a second.")
    transmitter_ids: values.Ids | None = Field(
        default=None, description="With per_antenna errors: each row's transmitter. Default: matched by position."
    )
    receiver_ids: values.Ids | None = Field(default=None, description="Each row's receiver, in the same name space.")
