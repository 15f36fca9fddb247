"""The types of a job's fields: numbers and NumPy arrays that pydantic validates and JSON Schema describes.

An array is checked as a whole and stops at its first fault, so that a megabyte of bad items costs no more than one.
"""

from collections.abc import Callable
from numbers import Number
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, GetPydanticSchema, WithJsonSchema
from pydantic_core import core_schema

from autofocus_solver.errors import JobError, dimensions, listed, refusal, shown
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.pairs import joined_pairs

# Far beyond any physical value, and near enough to 1 that no product of a few of them overflows.
LARGEST, SMALLEST = 1e30, 1e-30
LONGEST_ID, MOST_IDS = 64, 10**6

_ROWS = (list, tuple, np.ndarray)
_JSON_NAMES = {str: "text", bool: "true or false", dict: "an object", list: "a list"}


def _is_row(value: Any) -> bool:
    return isinstance(value, _ROWS) and getattr(value, "ndim", 1) > 0


def _check_nesting(value: Any, shape: tuple[int, ...], index: tuple[int, ...] = ()) -> None:
    """Refuse nested lists that are not numbers (or nulls) in the given shape."""
    if not _is_row(value):
        raise refusal("", f"must be a list of {shape[0]} numbers, like the first row", index)
    if len(value) != shape[0]:
        raise refusal("", f"has {len(value)} items where the first row has {shape[0]}: the array is ragged", index)
    if len(shape) > 1:
        for position, row in enumerate(value):
            _check_nesting(row, shape[1:], (*index, position))
        return
    wrong = {kind for kind in set(map(type, value)) if kind is bool or not issubclass(kind, Number | None)}
    if wrong:
        position, kind = next((i, type(item)) for i, item in enumerate(value) if type(item) in wrong)
        raise refusal("", f"must be a number, not {_JSON_NAMES.get(kind, kind.__name__)}", (*index, position))


def numbers(value: Any) -> Array:
    """Nested lists or anything like an array, as an array of real or complex numbers. A null becomes NaN."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "iufc":
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, list | tuple):
        shape: list[int] = []
        first: Any = value
        while _is_row(first) and len(shape) < 4:
            shape.append(len(first))
            first = first[0] if len(first) else None
        _check_nesting(value, tuple(shape))
        array = np.array(value)
        if array.dtype.kind != "O":
            return array
        try:
            return np.array(value, float)
        except (OverflowError, TypeError):
            raise refusal("", "holds a number that is too large, or of an unknown kind") from None
    array = joined_pairs(np.asarray(value))
    if array.dtype.kind not in "iufc":
        if fields := array.dtype.names:
            raise refusal("", f"must be numbers, not records with the fields {listed(fields)}")
        raise refusal("", f"must be numbers, not {_JSON_NAMES.get(type(value), f'data of type {array.dtype.name}')}")
    return array


def require(holds: Array, cause: str, field: str = "") -> None:
    """Refuse the first item for which `holds` is false."""
    if not holds.all():
        raise refusal(field, cause, np.unravel_index(holds.argmin(), holds.shape))


def require_finite(array: Array, field: str = "", advice: str = "") -> None:
    if array.size and not (array.min() >= -LARGEST and array.max() <= LARGEST):
        require(np.isfinite(array), f"must be a finite number, not NaN, null or infinity{advice}", field)
        require(np.abs(array) <= LARGEST, f"must be at most {LARGEST:g} in size", field)


def _frozen(array: Array, dtype: Any) -> Array:
    """A copy that nobody can change after validation."""
    with np.errstate(all="ignore"):
        copy = np.array(array, dtype, order="C")
    copy.flags.writeable = False
    return copy


def _reals(value: Any, ranks: tuple[int, ...], wanted: str) -> Array:
    array = numbers(value)
    if array.dtype.kind == "c":
        raise refusal("", "must be real, not complex")
    if array.ndim not in ranks or not array.size:
        raise refusal("", f"must be {wanted}, not {dimensions(array.shape)}")
    array = _frozen(array, float)
    require_finite(array)
    return array


def real_field(name: str, value: Any, ranks: tuple[int, ...], wanted: str) -> Array:
    """Finite numbers, for a validator of several fields, which must name the one at fault itself."""
    try:
        return _reals(value, ranks, wanted)
    except JobError as error:
        raise refusal(name, error.faults[0].cause, error.faults[0].index) from None


def _positions(value: Any) -> Array:
    array = _reals(value, (2,), "[M][2] or [M][3]")
    if array.shape[1] not in (2, 3):
        advice = ": it looks transposed" if len(array) in (2, 3) else ""
        raise refusal("", f"must be [M][2] or [M][3], not {dimensions(array.shape)}{advice}")
    return array


def _list(value: Any) -> Array:
    return _reals(value, (1,), "a list of numbers")


def _frequencies(value: Any) -> Array:
    array = _reals(value, (1,), "a list of frequencies")
    require(array >= SMALLEST, "must be greater than 0")
    return array


def _per_row(value: Any) -> float | Array:
    array = _reals(value, (0, 1), "a number, or a list with one for each row")
    return array if array.ndim else float(array)


def _bounds(value: Any) -> float | Array:
    bounds = _per_row(value)
    require(np.asarray(bounds) >= 0, "must not be negative")
    return bounds


def _span(value: Any) -> tuple[float, float]:
    array = _reals(value, (1,), "[min, max]")
    if len(array) != 2:
        raise refusal("", f"must be [min, max], not {len(array)} numbers")
    low, high = array.tolist()
    if low >= high:
        raise refusal("", f"must be [min, max], but [{low:g}, {high:g}] is {'empty' if low == high else 'backwards'}")
    return low, high


def _height(value: Any) -> float | tuple[float, float]:
    array = _reals(value, (0, 1), "a height, or [min, max] for a volume")
    return _span(array) if array.ndim else float(array)


def _whole_numbers(value: Any, least: int) -> Array:
    array = numbers(value)
    array = np.zeros(0) if array.shape == (0,) else _reals(array, (1,), "a list of whole numbers")
    require((array == np.round(array)) & (np.abs(array) <= 2**53), "must be a whole number")
    require(array >= least, f"must be at least {least}")
    return _frozen(array, np.int64)


def _ids(value: Any) -> Array:
    """Whole numbers or words, as words: 7 and "7" are one antenna."""
    if not _is_row(value) or not 0 < len(value) <= MOST_IDS or getattr(value, "ndim", 1) != 1:
        raise refusal("", "must be a list with a whole number or a word for each row")
    words = []
    for position, item in enumerate(map(_whole, value)):
        word = str(item) if type(item) is int and abs(item) <= LARGEST else item
        if not isinstance(word, str) or not 0 < len(word) <= LONGEST_ID or not word.isprintable():
            raise refusal("", f"must be a whole number or a word of at most {LONGEST_ID} characters", [position])
        words.append(word)
    return _frozen(np.array(words), str)


def _parts(value: dict[Any, Any]) -> dict[str, Array]:
    for name in value:
        if name not in ("real", "imag"):
            raise refusal(shown(name), "unknown field: the parts of a complex array are real and imag")
    if "real" not in value:
        raise refusal("real", "is required")
    parts = {}
    for name, part in value.items():
        try:
            parts[name] = numbers(part)
        except JobError as error:
            fault = error.faults[0]
            raise refusal(name, fault.cause, fault.index) from None
        if parts[name].dtype.kind == "c":
            raise refusal(name, "must be real, not complex")
    if "imag" in parts and parts["imag"].shape != parts["real"].shape:
        raise refusal("imag", f"is {dimensions(parts['imag'].shape)} but real is {dimensions(parts['real'].shape)}")
    return parts


def samples(value: Any, ranks: tuple[int, ...], wanted: str, missing_rows: Array | None = None) -> Array:
    """`{real, imag}` or an array, as a float or complex array. Missing rows may hold anything, and become zero."""
    if isinstance(value, dict):
        parts = _parts(value)
        array = parts["real"]
        if "imag" in parts:
            array = np.empty(array.shape, complex)
            array.real, array.imag = parts["real"], parts["imag"]
    else:
        array = numbers(value)
    if array.ndim not in ranks or not array.size:
        advice = ": flatten a cube to one row for each position" * (array.ndim > 2 and 2 in ranks)
        raise refusal("", f"must be {wanted}, not {dimensions(array.shape)}{advice}")
    if 1 in ranks and array.shape[:-1] == (1,):
        array = array[0]
    keeps_type = array.dtype in (np.dtype(np.complex64), np.dtype(np.float32))
    array = _frozen(array, array.dtype if keeps_type else complex if array.dtype.kind == "c" else float)
    if missing_rows is not None and array.ndim == 2:
        array.flags.writeable = True
        array[missing_rows[missing_rows < len(array)]] = 0
        array.flags.writeable = False
    advice = "; list a row that was not measured in preprocess.missing_rows" if array.ndim == 2 else ""
    for name in ("real", "imag") if array.dtype.kind == "c" else ("real",):
        require_finite(getattr(array, name), name if isinstance(value, dict) else "", advice)
    return array


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own, and bytes as text."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _whole(value: Any) -> Any:
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def known_version(current: int) -> BeforeValidator:
    """For a `format_version`."""

    def read(version: Any) -> int:
        if type(plain(version)) not in (int, float) or version != current:
            raise refusal("", f"must be {current}; a later format needs a later release of radar-autofocus")
        return current

    return BeforeValidator(read)


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist() if isinstance(value, np.ndarray) else value


def _read_by(read: Callable[[Any], Any]) -> GetPydanticSchema:
    as_json = core_schema.plain_serializer_function_ser_schema(_as_json, when_used="json")
    return GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(read, serialization=as_json))


def _list_of(items: dict[str, Any], least: int = 1, most: int | None = None) -> dict[str, Any]:
    return {"type": "array", "items": items, "minItems": least} | ({"maxItems": most} if most else {})


def _either(*schemas: dict[str, Any]) -> dict[str, Any]:
    return {"anyOf": list(schemas)}


def _complex(part: dict[str, Any]) -> WithJsonSchema:
    parts = {"properties": {"real": part, "imag": part}, "required": ["real"], "additionalProperties": False}
    return WithJsonSchema(_either({"type": "object", **parts}, part))


_NUMBER = {"type": "number"}
_BOUND = {"type": "number", "minimum": 0}
_PAIR = _list_of(_NUMBER, 2, 2)
_TABLE = _list_of(_list_of({"type": ["number", "null"]}))


def _integers(least: int, shortest: int) -> tuple[GetPydanticSchema, WithJsonSchema]:
    schema = _list_of({"type": "integer", "minimum": least}, shortest)
    return _read_by(lambda value: _whole_numbers(value, least)), WithJsonSchema(schema)


Real = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST), BeforeValidator(plain)]
NotNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST), BeforeValidator(plain)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=SMALLEST, le=LARGEST), BeforeValidator(plain)]
Count = Annotated[int, Field(strict=True, ge=1, le=2**31), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True), BeforeValidator(plain)]

Positions = Annotated[Array, _read_by(_positions), WithJsonSchema(_list_of(_list_of(_NUMBER, 2, 3)))]
Vector = Annotated[Array, _read_by(_list), WithJsonSchema(_list_of(_NUMBER))]
Frequencies = Annotated[Array, _read_by(_frequencies), WithJsonSchema(_list_of(_NUMBER | {"exclusiveMinimum": 0}, 2))]
PerRow = Annotated[float | Array, _read_by(_per_row), WithJsonSchema(_either(_NUMBER, _list_of(_NUMBER)))]
Bounds = Annotated[float | Array, _read_by(_bounds), WithJsonSchema(_either(_BOUND, _list_of(_BOUND)))]
Span = Annotated[tuple[float, float], _read_by(_span), WithJsonSchema(_PAIR)]
Height = Annotated[float | tuple[float, float], _read_by(_height), WithJsonSchema(_either(_NUMBER, _PAIR))]
Ids = Annotated[Array, _read_by(_ids), WithJsonSchema(_list_of({"type": ["integer", "string"]}))]
RowNumbers = Annotated[Array, *_integers(0, 0)]
ArrayNumbers = Annotated[Array, *_integers(-1, 1)]
Spectrum = Annotated[Array, _read_by(lambda value: samples(value, (1,), "[F]")), _complex(_list_of(_NUMBER))]
# The models that hold these two read them with `samples`, because that needs the rows marked missing.
Rows = Annotated[Array, _read_by(lambda array: array), _complex(_TABLE)]
RowsOrOne = Annotated[Array, _read_by(lambda array: array), _complex(_either(_TABLE, _list_of(_NUMBER)))]
