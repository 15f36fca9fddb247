"""A result as JSON: everything but the images and kernels."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, Field, create_model

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import COMPLEX, FORMS, RESULT_FORMAT, Quality, ResultFields, Stored, stored_fields

_TARGET = "target_"  # a field of this prefix has a value for each target, and stands with that target


class GridDocument(BaseModel):
    """The first and last pixel centre along each axis."""

    x_m: tuple[float, float]
    y_m: tuple[float, float]
    z_m: tuple[float, float] | None = Field(None, description="For a volume.", exclude_if=lambda span: span is None)
    pixel_m: float


class ComplexDocument(BaseModel):
    real: list[float] | list[list[float]]
    imag: list[float] | list[list[float]]


def _declared(field: Stored, depth: int) -> tuple[Any, Any]:
    """The JSON type of one of the result's own fields, and its description. Older results lack optional ones."""
    kind, form = field.type, field.form
    if kind in (Array, Array | None):
        kind = ComplexDocument if form.kinds == COMPLEX else (float, list[float], list[list[float]])[depth]
    about = form.about or None
    return (kind | None, Field(None, description=about)) if field.is_optional else (kind, Field(description=about))


_DESCRIBED = [each for each in stored_fields(ResultFields) if each.form.about is not None]
_OWN = {each.name: _declared(each, len(each.form.shape)) for each in _DESCRIBED if not each.name.startswith(_TARGET)}
_OF_A_TARGET = {
    each.name.removeprefix(_TARGET): _declared(each, len(each.form.shape) - 1)
    for each in _DESCRIBED
    if each.name.startswith(_TARGET)
}
if TYPE_CHECKING:
    _OwnFields = Any
    _TargetFields = Any
else:
    _OwnFields = create_model("_OwnFields", format_version=(int, ...), **_OWN)
    _TargetFields = create_model("_TargetFields", position_m=(list[float], ...), **_OF_A_TARGET)


class TargetDocument(_TargetFields):
    amplitude: float = Field(description="In the measurements' unit.")
    phase_rad: float


class ResultDocument(_OwnFields):
    """Corrected positions, targets and the verdict."""

    grid: GridDocument
    targets: list[TargetDocument] = Field(description="Strongest first.")
    quality: Quality


def document_of(result: ResultFields) -> ResultDocument:
    z_m = result.z_m.tolist() if result.z_m.ndim else None
    return ResultDocument(
        format_version=RESULT_FORMAT,
        grid=GridDocument(x_m=result.x_m.tolist(), y_m=result.y_m.tolist(), z_m=z_m, pixel_m=result.pixel_m),
        targets=[_target(result, index) for index in range(len(result.target_amplitudes))],
        quality=result.quality,
        **{name: _as_json(name, getattr(result, name)) for name in _OWN},
    )


def _target(result: ResultFields, index: int) -> TargetDocument:
    strength, figures = (
        result.target_amplitudes[index],
        {name: getattr(result, _TARGET + name) for name in _OF_A_TARGET},
    )
    return TargetDocument(
        position_m=result.target_positions_m[index].tolist(),
        amplitude=abs(strength),
        phase_rad=np.angle(strength),
        **{name: values[index].tolist() for name, values in figures.items() if values is not None},
    )


def _as_json(name: str, value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    is_complex = FORMS[name].kinds == COMPLEX
    return ComplexDocument(real=value.real.tolist(), imag=value.imag.tolist()) if is_complex else value.tolist()
