"""What one result knows of an installation, in the form in which later jobs carry it."""

import json
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, WithJsonSchema, model_validator

from autofocus_solver.errors import dimensions, refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.result import ResultFields
from autofocus_solver.schema.section import Section
from autofocus_solver.schema.static_scene import StaticSceneFields

CALIBRATION_FORMAT = 1
UNKNOWNS_OF_A_NODE = {2: 5, 3: 8}  # by the number of axes: its move, its turn, its clock and its phase
MEDIUM = ("wave_speed", "layer_speeds", "interfaces_m")

Matrix = Annotated[
    Array,
    values._read_by(lambda value: values._reals(value, (2,), "a square matrix")),
    WithJsonSchema({"type": "array", "items": {"type": "array", "items": {"type": "number"}}}),
]


class CalibrationFields(Section):
    """Each antenna's place, each row's delay and gain, the pulse, and how well they are known."""

    format_version: Annotated[Literal[1], values.known_version(CALIBRATION_FORMAT)] = Field(
        description="The calibration format."
    )
    is_proven: values.Flag = Field(description="Whether its result was focused. If not, jobs start from their survey.")
    idle_frames: Annotated[int, Field(strict=True, ge=0, le=2**31)] = Field(
        default=0, description="Frames that have passed it on unchanged. Each adds a frame's drift."
    )
    stated_transmitters: values.Positions = Field(description="The survey that it corrects, [M][D].")
    stated_receivers: values.Positions
    transmitters: values.Positions = Field(description="The corrected positions, [M][D].")
    receivers: values.Positions
    path_offsets_m: values.Vector = Field(description="[M], clocks included.")
    row_gains: values.Spectrum = Field(description="[M], the nodes' phases included.")
    frequencies_hz: values.Frequencies
    pulse: values.Spectrum
    uncertainty_m: values.Vector | None = Field(default=None, description="[M]: each row's standard deviation.")
    wave_speed: values.Positive | None = None
    layer_speeds: values.Vector | None = None
    interfaces_m: values.Vector | None = None
    node_ids: values.Ids | None = None
    node_phases_rad: values.Vector | None = None
    node_coherences: values.Vector | None = None
    node_covariance: Matrix | None = Field(
        default=None, description="Node by node: the move in metres, the turn, the clock as path, and the phase."
    )
    static_scene: StaticSceneFields | None = Field(default=None, description="A station's, even if it is not proven.")

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        (rows, axes), nodes = self.transmitters.shape, 0 if self.node_ids is None else len(self.node_ids)
        shapes: dict[str, tuple[int, ...]] = {"pulse": self.frequencies_hz.shape, "node_phases_rad": (nodes,)}
        shapes |= dict.fromkeys(("stated_transmitters", "stated_receivers", "receivers"), (rows, axes))
        shapes |= dict.fromkeys(("path_offsets_m", "row_gains", "uncertainty_m"), (rows,))
        shapes["node_coherences"] = (nodes,)
        shapes["node_covariance"] = (nodes * UNKNOWNS_OF_A_NODE[axes],) * 2
        for name, shape in shapes.items():
            if (array := getattr(self, name)) is not None and array.shape != shape:
                raise refusal(name, f"is {dimensions(array.shape)}, which does not fit the rest of the calibration")
        values.require(np.abs(self.row_gains) >= values.SMALLEST, "must not be zero", "row_gains")
        if np.shape(self.layer_speeds) != np.shape(self.interfaces_m):  # type: ignore[arg-type]
            raise refusal("layer_speeds", "must have one speed for each of interfaces_m")
        if self.layer_speeds is not None:
            values.require(self.layer_speeds >= values.SMALLEST, "must be greater than 0", "layer_speeds")
        if np.abs(self.pulse).max() < values.SMALLEST:
            raise refusal("pulse", "is all zero")
        if self.node_covariance is not None:
            _require_covariance("node_covariance", self.node_covariance)
        if (scene := self.static_scene) is not None:
            size = shapes["node_covariance"][0]
            if (scene.rows, len(scene.node_phases_rad), len(scene.node_covariance)) != (rows, nodes, size**2):
                raise refusal("static_scene", "does not fit the rest of the calibration")
            _require_covariance("static_scene.node_covariance", scene.node_covariance.reshape(size, size))
        return self

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


def _require_covariance(name: str, matrix: Array) -> None:
    rounding = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise refusal(name, "is not a covariance: it must be symmetric and positive semidefinite")


def as_fields(given: Any) -> Any:
    """A calibration's JSON text, which is how arrays' files hold it, or a calibration of any class, as a mapping."""
    if isinstance(given, CalibrationFields):
        return dict(given)
    if not isinstance(text := values.plain(given), str):
        return given
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise refusal("", "is not a calibration's JSON text; load a file with load_calibration") from None


def fields_from(result: ResultFields) -> dict[str, Any]:
    """What `result` hands on: what it found, or, where it proved nothing, what its job had carried."""
    scene = {"static_scene": result.static_scene and as_fields(result.static_scene)}
    if result.kept_calibration is not None:
        return dict(as_fields(result.kept_calibration)) | scene
    if result.row_gains.ndim != 1:
        cause = f"cannot come from method {result.method}, whose gains differ from frequency to frequency"
        raise refusal("calibration", cause)
    spreads = result.quality.uncertainty_along_m, result.quality.uncertainty_across_m
    shared = ("stated_transmitters", "stated_receivers", "transmitters", "receivers", "path_offsets_m")
    return {
        **{name: getattr(result, name) for name in (*shared, "frequencies_hz", "pulse", *MEDIUM)},
        **scene,
        "format_version": CALIBRATION_FORMAT,
        "is_proven": result.focused,
        "row_gains": np.where(np.abs(result.row_gains) >= values.SMALLEST, result.row_gains, 1),
        "uncertainty_m": None if None in spreads else np.hypot(*np.array(spreads)),
        "node_ids": result.node_id,
        "node_phases_rad": result.node_phase_rad,
        "node_coherences": result.node_coherence,
        "node_covariance": result.node_covariance,
    }
