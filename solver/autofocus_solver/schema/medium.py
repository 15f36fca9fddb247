"""A job's `medium`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, WithJsonSchema

from autofocus_solver.errors import refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.geometry import LIGHT_SPEED
from autofocus_solver.schema.section import Section

MOST_BOUNDARIES = 16
_ROUNDING = 0.01  # of a unit vector's length


def _normal(value: Any) -> Array:
    array = values._reals(value, (1,), "a vector")
    if len(array) not in (2, 3):
        raise refusal("", f"must have 2 or 3 coordinates, not {len(array)}")
    if abs((length := np.linalg.norm(array)) - 1) > _ROUNDING:
        raise refusal("", f"must be a unit vector, since interfaces_m are measured along it; its length is {length:g}")
    return array


def _per_boundary(value: Any) -> Array:
    array = np.atleast_1d(values._reals(value, (0, 1), "a list with a number for each boundary"))
    if len(array) > MOST_BOUNDARIES:
        raise refusal("", f"has {len(array)} items, but a medium may have at most {MOST_BOUNDARIES} boundaries")
    return array


def _interfaces(value: Any) -> Array:
    array = _per_boundary(value)
    cause = "must be greater than the one before: these are the boundaries' coordinates, not the layers' thicknesses"
    values.require(np.diff(array, prepend=-np.inf) > 0, cause)
    return array


def _speeds(value: Any) -> Array:
    array = _per_boundary(value)
    values.require(array >= values.SMALLEST, "must be greater than 0")
    return array


def _permittivities(value: Any) -> Array:
    array = _per_boundary(value)
    values.require(array >= 1, "must be at least 1: it is relative to that of a vacuum")
    return array


_LIST = WithJsonSchema(values._either(values._list_of(values._NUMBER, 1, MOST_BOUNDARIES), values._NUMBER))
Normal = Annotated[Array, values._read_by(_normal), WithJsonSchema(values._list_of(values._NUMBER, 2, 3))]


class Medium(Section):
    """Flat layers beyond the antennas' own medium."""

    normal: Normal | None = Field(default=None, description="A unit vector across the layers, away from the antennas.")
    interfaces_m: Annotated[Array, values._read_by(_interfaces), _LIST] | None = Field(
        default=None, description="Each boundary's coordinate along the normal, ascending. Default: one medium."
    )
    layer_speeds: Annotated[Array, values._read_by(_speeds), _LIST] | None = Field(
        default=None, description="The speed beyond each boundary, in metres a second."
    )
    layer_permittivities: Annotated[Array, values._read_by(_permittivities), _LIST] | None = Field(
        default=None, description="The relative permittivity beyond each boundary, in place of layer_speeds."
    )

    @property
    def speeds(self) -> Array:
        """Beyond each boundary, however they were given."""
        if self.layer_permittivities is not None:
            return LIGHT_SPEED / np.sqrt(self.layer_permittivities)
        return np.zeros(0) if self.layer_speeds is None else self.layer_speeds
