"""A station's static scene as its calibration holds it. Its arrays are packed, since each frame hands them on."""

import base64
import binascii
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, GetPydanticSchema, WithJsonSchema, model_validator
from pydantic_core import core_schema

from autofocus_solver.errors import refusal
from autofocus_solver.physics.static_scene import Background, StaticScene
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section

_MOST_POINTS = 100
_LARGEST = 1e12  # so that no square of it overflows float32


def _packed(dtype: str) -> Any:
    def read(value: Any) -> Array:
        try:
            array = value if isinstance(value, np.ndarray) else np.frombuffer(base64.b64decode(value), dtype)
        except (binascii.Error, TypeError, ValueError):
            raise refusal("", "is not the base64 text that a calibration holds here") from None
        array = np.asarray(array, dtype).ravel()
        values.require(np.abs(array.astype(np.float32)) < _LARGEST, f"must be finite, and under {_LARGEST:g}")
        return array

    write = core_schema.plain_serializer_function_ser_schema(lambda a: base64.b64encode(a).decode(), when_used="json")
    schema = GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(read, serialization=write))
    return schema, WithJsonSchema({"type": "string", "contentEncoding": "base64"})


Bytes = Annotated[Array, *_packed("u1")]
Singles = Annotated[Array, *_packed("<f4")]
Doubles = Annotated[Array, *_packed("<f8")]


class StaticSceneFields(Section):
    """What a station has learned of all that stands still. Only the solver reads it. Arrays are flat."""

    kind: Literal["reflectors", "clutter", "unknown"] = Field(description="What holds the nodes in place.")
    frames: values.Count = Field(description="How many it has been learned from.")
    unit: Annotated[float, Field(strict=True, gt=1e-100, lt=1e100)]
    held_out_miss_m: values.NotNegative
    gates: Doubles
    pulse: Doubles
    errors: Doubles
    node_covariance: Doubles
    node_phases_rad: Doubles
    direct_lags_m: Doubles
    points: Doubles
    settled: Singles
    rival: Singles
    ages: Bytes
    runs: Bytes
    doubts: Singles
    unrest: Singles

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        pairs, size = len(self.direct_lags_m), round(len(self.node_covariance) ** 0.5)
        if len(self.gates) != 4 + pairs or min(pairs, self.gates[2], self.gates[3]) < 1:
            raise refusal("gates", "does not fit the rest of the static scene")
        gates = int(self.gates[3])
        rows = max(len(self.settled) // (2 * gates), 1)
        sizes = dict.fromkeys(("ages", "runs", "doubts", "unrest"), pairs * gates) | {"node_covariance": size**2}
        sizes |= dict.fromkeys(("settled", "rival"), 2 * rows * gates) | {"pulse": 2 * int(self.gates[2])}
        for name, wanted in (sizes | {"errors": max(len(self.errors) // rows, 1) * rows}).items():
            if len(getattr(self, name)) != wanted or not wanted:
                raise refusal(name, "does not fit the rest of the static scene")
        if len(self.points) % 4 or len(self.points) > 4 * _MOST_POINTS:
            raise refusal("points", f"must be four numbers for each of at most {_MOST_POINTS} targets")
        for name in ("doubts", "unrest"):
            values.require(getattr(self, name) >= 0, "must not be negative", name)
        if np.abs(self.pulse).max() < 1e-3:
            raise refusal("pulse", "must have an RMS of 1")
        return self

    @classmethod
    def of(cls, scene: StaticScene) -> Self:
        given = {
            name: value for name, value in (vars(scene) | vars(scene.background)).items() if name in cls.model_fields
        }
        for name, dtype in ("settled", np.complex64), ("rival", np.complex64), ("pulse", complex):
            given[name] = (whole := np.ascontiguousarray(given[name], dtype)).view(whole.real.dtype)
        return cls(**given)

    @property
    def rows(self) -> int:
        return len(self.settled) // (2 * int(self.gates[3]))

    def unpacked(self, clock_drift_m: float) -> StaticScene:
        arrays = [self.settled.view(np.complex64), self.rival.view(np.complex64)]
        arrays += [getattr(self, each.name).astype(np.float32) for each in fields(Background)[2:]]
        return StaticScene(
            Background(*(each.reshape(-1, int(self.gates[3])) for each in arrays)),
            self.unit,
            self.gates,
            self.pulse.view(complex),
            self.errors.reshape(self.rows, -1),
            self.node_covariance.reshape(round(len(self.node_covariance) ** 0.5), -1),
            self.node_phases_rad,
            self.direct_lags_m,
            self.held_out_miss_m,
            self.kind,
            self.frames,
            self.points.reshape(-1, 4),
            clock_drift_m,
        )
