"""A result as JSON: everything but the images and kernels."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, Field, create_model

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import SLOWEST_RADIO_WAVE, is_lights
from autofocus_solver.schema.map_frame import to_wgs84
from autofocus_solver.schema.result import (
    COMPLEX,
    FLAG,
    FORMS,
    RESULT_FORMAT,
    TEXT,
    Quality,
    ResultFields,
    Stored,
    stored_fields,
)

_TARGET = "target_"  # a field of this prefix has a value for each target, and stands with that target
_NODE = "node_"  # likewise
_ON_THE_MAP = "Latitude, longitude and ellipsoidal height, where the job has a map origin."


def _left_out_if_none(description: str) -> Any:
    return Field(None, description=description, exclude_if=lambda value: value is None)


class GridDocument(BaseModel):
    """The first and last pixel centre along each axis."""

    x_m: tuple[float, float]
    y_m: tuple[float, float]
    z_m: tuple[float, float] | None = _left_out_if_none("For a volume.")
    height_m: float | None = _left_out_if_none("For a plane: its z.")
    pixel_m: float = Field(description="The pitch, or the finest where it differs by axis.")
    pitch_m: list[float] | None = _left_out_if_none("Along each axis, where they differ.")


class ComplexDocument(BaseModel):
    real: list[float] | list[list[float]]
    imag: list[float] | list[list[float]]


def _declared(field: Stored, depth: int) -> tuple[Any, Any]:
    """The JSON type of one of the result's own fields, and its description. Older results lack optional ones."""
    kind, form = field.type, field.form
    if kind in (Array, Array | None):
        kind = ComplexDocument if form.kinds == COMPLEX else (float, list[float], list[list[float]])[depth]
        kind = {TEXT: str, FLAG: bool}.get(form.kinds, kind)
    about = form.about or None
    return (kind | None, Field(None, description=about)) if field.is_optional else (kind, Field(description=about))


_DESCRIBED = [each for each in stored_fields(ResultFields) if each.form.about is not None]
_OWN = {e.name: _declared(e, len(e.form.shape)) for e in _DESCRIBED if not e.name.startswith((_TARGET, _NODE))}
_OF_A_TARGET, _OF_A_NODE = (
    {
        each.name.removeprefix(prefix): _declared(each, len(each.form.shape) - 1)
        for each in _DESCRIBED
        if each.name.startswith(prefix)
    }
    for prefix in (_TARGET, _NODE)
)
if TYPE_CHECKING:
    _OwnFields = Any
    _TargetFields = Any
    _NodeFields = Any
else:
    _OwnFields = create_model("_OwnFields", format_version=(int, ...), **_OWN)
    _TargetFields = create_model("_TargetFields", position_m=(list[float], ...), **_OF_A_TARGET)
    _NodeFields = create_model("_NodeFields", **_OF_A_NODE)


class NodeDocument(_NodeFields):
    """A node's place, clock and health."""


class TargetDocument(_TargetFields):
    amplitude: float = Field(description="In the measurements' unit.")
    phase_rad: float
    position_wgs84: list[float] | None = _left_out_if_none(_ON_THE_MAP)


class ResultDocument(_OwnFields):
    """Corrected positions, targets and the verdict."""

    grid: GridDocument
    targets: list[TargetDocument] = Field(description="Strongest first.")
    nodes: list[NodeDocument] = Field([], description="Where the job has nodes.", exclude_if=lambda nodes: not nodes)
    quality: Quality
    coherence: float | None = _left_out_if_none("For a repeat pass: the mean of its coherence image.")
    transmitters_wgs84: list[list[float]] | None = _left_out_if_none(_ON_THE_MAP)
    receivers_wgs84: list[list[float]] | None = _left_out_if_none(_ON_THE_MAP)


def is_vertical_slice(result: ResultFields) -> bool:
    """Whether y leads into the ground, as under a ground-penetrating line, and so is not north."""
    speed = result.wave_speed if result.layer_speeds is None else result.layer_speeds[-1]
    antennas = result.stated_transmitters
    is_in_ground = speed and speed >= SLOWEST_RADIO_WAVE and not is_lights(speed)  # a sonar looks sideways
    if result.image.ndim == 3 or antennas.shape[1] == 3 or not is_in_ground:
        return False
    if result.normal is not None and result.normal.any():
        return bool(abs(result.normal[1]) > abs(result.normal[0]))
    return bool(np.ptp(antennas[:, 1]) < np.ptp(antennas[:, 0]))


def on_the_map(result: ResultFields) -> dict[str, Array]:
    """The corrected antennas and the targets as latitude, longitude and height, where the result lies on the map."""
    if result.origin_wgs84 is None or is_vertical_slice(result):
        return {}
    places = {"transmitters": result.transmitters, "receivers": result.receivers}
    places["target_positions"] = result.target_positions_m
    return {f"{name}_wgs84": to_wgs84(local, result.origin_wgs84) for name, local in places.items()}


def grid_of(result: ResultFields) -> GridDocument:
    z_m = {"z_m" if result.z_m.ndim else "height_m": result.z_m.tolist()}
    pitch = result.pitch_m.tolist() if np.ptp(result.pitch_m) else None
    return GridDocument(pitch_m=pitch, x_m=result.x_m.tolist(), y_m=result.y_m.tolist(), pixel_m=result.pixel_m, **z_m)


def document_of(result: ResultFields) -> ResultDocument:
    mapped = {name: places.tolist() for name, places in on_the_map(result).items()}
    targets = mapped.pop("target_positions_wgs84", [None] * len(result.target_amplitudes))
    return ResultDocument(
        format_version=RESULT_FORMAT,
        grid=grid_of(result),
        targets=[_target(result, index, place) for index, place in enumerate(targets)],
        nodes=nodes_of(result),
        quality=result.quality,
        coherence=None if result.coherence is None else float(result.coherence.mean()),
        **{name: _as_json(name, getattr(result, name)) for name in _OWN},
        **mapped,
    )


def nodes_of(result: ResultFields) -> list[NodeDocument]:
    figures = {name: values.tolist() for name in _OF_A_NODE if (values := getattr(result, _NODE + name)) is not None}
    return [NodeDocument(**dict(zip(figures, node, strict=True))) for node in zip(*figures.values(), strict=True)]


def _target(result: ResultFields, index: int, place_wgs84: list[float] | None) -> TargetDocument:
    strength = result.target_amplitudes[index]
    figures = {name: getattr(result, _TARGET + name) for name in _OF_A_TARGET}
    return TargetDocument(
        position_m=result.target_positions_m[index].tolist(),
        amplitude=abs(strength),
        phase_rad=np.angle(strength),
        position_wgs84=place_wgs84,
        **{name: values[index].tolist() for name, values in figures.items() if values is not None},
    )


def _as_json(name: str, value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    is_complex = FORMS[name].kinds == COMPLEX
    return ComplexDocument(real=value.real.tolist(), imag=value.imag.tolist()) if is_complex else value.tolist()
