"""Arrays with the unit that their file gives them, and the arithmetic that expressions do on them."""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autofocus_solver.errors import dimensions, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.table import words
from autofocus_solver.formats.units import HERTZ_PER, METRES_PER, SECONDS_PER
from autofocus_solver.formats.variables.tree import Tree, children, is_group, opened, whole
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values

_SIZES = METRES_PER | HERTZ_PER | SECONDS_PER
_SCALES = dict.fromkeys(("deg", "degree", "degrees", "°"), "degrees") | dict.fromkeys(("db", "dbm"), "dB")
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass(frozen=True)
class Quantity:
    node: Any
    name: str = ""
    unit: str | None = None  # as an attribute states it
    hint: str | None = None  # a unit that its name, or a neighbour, only suggests
    is_literal: bool = False
    unconverted: tuple[tuple[str, str], ...] = ()  # the variables in it that are still in "degrees" or "dB", by name

    @property
    def array(self) -> Array:
        value = whole(self.node)
        if isinstance(value, np.ndarray) and value.dtype.kind in "mM":
            return (
                (value if value.dtype.kind == "m" else value - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            ).squeeze()
        return values.numbers(value).squeeze()

    def holding(self, data: Any) -> "Quantity":
        return replace(self, node=data)


def quantity_of(group: Tree, name: str, path: str) -> Quantity:
    node = group[name]
    attributes = {} if is_group(node) else {key.lower(): value for key, value in children(node).items()}
    stated = [attributes.get("units"), attributes.get("unit"), group.get(f"{name}_units"), group.get(f"{name}_unit")]
    hints = [*words(name)[1:][-1:], _text(group.get("units")), _text(group.get("unit"))]
    hint = next((word for word in hints if word and word != "in" and _size(word) not in (None, 1.0)), None)
    unit = next(filter(None, map(_text, stated)), None)
    scale = _SCALES.get((words(unit or name) or [""])[-1])
    return Quantity(node, path, unit, hint, unconverted=((path, scale),) if scale else ())


def _text(node: Any) -> str | None:
    value = None if is_group(node) or np.prod(getattr(node, "shape", ())) > 1 else opened(node)
    value = values.plain(value.squeeze() if isinstance(value, np.ndarray) else value)
    return value.strip() if isinstance(value, str) else None


def _size(unit: str) -> float | None:
    """In SI: of `cm`, of `MHz/us`, of `seconds since 2020`."""
    parts = [_SIZES.get("".join(words(part))) for part in re.split(r"/| per ", unit.partition(" since ")[0])]
    return None if None in parts or len(parts) > 2 else parts[0] / (parts[1:] or [1.0])[0]  # type: ignore[operator]


class Arithmetic:
    """For one leaf. Measurements may be in any unit, so theirs is left alone."""

    def __init__(self, leaf: str, reading: Reading) -> None:
        self._reading = reading
        self._is_physical = bool(re.search(r"(_m|_hz|_s|transmitters|receivers|speeds?)$", leaf))

    def in_si(self, quantity: Quantity) -> Any:
        """The quantity's node, or its array scaled."""
        name, unit = shown(quantity.name), quantity.unit
        if not self._is_physical:
            return quantity.node
        if unit is None and quantity.hint:
            factor = f"{name}*{_size(quantity.hint):g}"
            self._reading.doubt(
                f"{name} is taken as it is, but may be in {shown(quantity.hint)}: if so, write {factor}."
            )
        if unit is None or unit == "1" or (size := _size(unit)) == 1:
            return quantity.node
        if size is None:
            self._reading.doubt(f'{name} is in "{shown(unit)}", which is not a known unit, so it is taken as SI.')
            return quantity.node
        self._reading.note(f"{name} is in {shown(unit)}, and is multiplied by {size:g}")
        return quantity.array * np.float64(size)

    def numbers(self, quantity: Quantity) -> Array:
        return Quantity(self.in_si(quantity)).array

    def combined(self, symbol: str, left: Quantity, right: Quantity) -> Quantity:
        if symbol in "*/" and left.is_literal != right.is_literal:
            left, right = self._scaled_by_hand(symbol, left, right)
        first, second = self.numbers(left), self.numbers(right)
        if first.ndim and second.ndim and first.shape[-second.ndim :] != second.shape[-first.ndim :]:
            raise refusal("", f"{dimensions(first.shape)} {symbol} {dimensions(second.shape)}: the shapes do not fit")
        with np.errstate(all="ignore"):  # in double precision: integers overflow, and singles cannot hold a frequency
            result = _OPERATIONS[symbol](first * np.float64(1), second * np.float64(1))
        is_converted = any(each.is_literal and (np.abs(each.array) != 1).any() for each in (left, right))
        unconverted = () if is_converted and symbol in "*/" else left.unconverted + right.unconverted
        return Quantity(np.asarray(result), is_literal=left.is_literal and right.is_literal, unconverted=unconverted)

    def doubt_if_in(self, scale: str, quantity: Quantity) -> None:
        """Where degrees stand for radians, or decibels for a magnitude."""
        for name in (shown(name) for name, own in quantity.unconverted if own == scale):
            wanted, way = ("radians", f"{name}*pi/180") if scale == "degrees" else ("linear", f"db2mag({name})")
            self._reading.doubt(f"{name} is in {scale}, but is used as if {wanted}: write {way}.")

    def _scaled_by_hand(self, symbol: str, left: Quantity, right: Quantity) -> tuple[Quantity, Quantity]:
        """A power of ten is the user's own change of unit, which must not be made a second time."""
        number, scaled = (left, right) if left.is_literal else (right, left)
        factor, size = float(np.abs(number.array).max()), _size(scaled.unit or scaled.hint or "")
        is_reciprocal = symbol == "/" and left.is_literal
        if size is None or not 1e-30 < factor < 1e30 or (is_reciprocal and factor == 1):
            return left, right
        factor = 1 / factor if symbol == "/" else factor
        if not math.isclose(factor, size) and abs(math.log10(factor) - round(math.log10(factor))) > 1e-9:
            return left, right
        if scaled.unit and self._is_physical and not math.isclose(factor, size):
            self._reading.doubt(
                f"{shown(scaled.name)} is said to be in {shown(scaled.unit)}, but is scaled by {factor:g}."
            )
        bare = replace(scaled, unit=None, hint=None)
        return (left, bare) if left.is_literal else (bare, right)

    def columns(self, parts: list[Quantity]) -> Quantity:
        """Vectors, single numbers and tables of positions, side by side."""
        arrays = [self.numbers(part) for part in parts]
        lengths = {len(array) for array in arrays if array.ndim}
        if len(lengths) > 1 or any(array.shape[1:] not in ((), (2,)) for array in arrays):
            shapes = ", ".join(dimensions(array.shape) for array in arrays)
            advice = "; a grid becomes a vector as X(:)" * any(array.ndim > 1 for array in arrays)
            raise refusal("", f"only vectors of one length can be columns, not {shapes}{advice}")
        count = max(lengths, default=1)
        self._reading.admit("the columns", 16 * count * len(arrays))
        return Quantity(np.column_stack([array if array.ndim else np.full(count, array) for array in arrays]))


def _signed(counts: Array, bits: Any = 16) -> Array:
    """Unsigned integers as the signed ones that have the same bits."""
    if np.ndim(bits) or bits not in range(2, 33):
        raise refusal("", "signed takes a number of bits from 2 to 32")
    if np.iscomplexobj(counts):
        return _signed(counts.real, bits) + 1j * _signed(counts.imag, bits)
    half = 2.0 ** (float(bits) - 1)
    return (counts.astype(float) + half) % (2 * half) - half


def _flatten(cube: Array, *axes: Any) -> Array:
    """The listed axes, counted from 1, as one axis of rows in which the first listed runs fastest."""
    order = [int(axis) - 1 for axis in axes[::-1] if not np.ndim(axis) and axis in range(1, cube.ndim + 1)]
    if not len(set(order)) == len(axes) >= cube.ndim - 1:
        cause = f"flatten must list the axes of {dimensions(cube.shape)} that run over positions, from 1, each once"
        raise refusal("", cause)
    rest = [axis for axis in range(cube.ndim) if axis not in order]
    return cube.transpose(order + rest).reshape(-1, *(cube.shape[axis] for axis in rest))


def _linspace(first: Array, last: Array, count: Array) -> Array:
    if first.ndim or last.ndim or count.ndim or not 0 < count.real < 10**6:
        raise refusal("", "linspace takes a first value, a last one, and a count under a million")
    return np.linspace(first, last, int(count))


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "real": lambda array: array.real,
    "imag": lambda array: array.imag,
    "conj": lambda array: array.conj(),
    "abs": lambda array: np.abs(array * 1.0),
    "exp": lambda array: np.exp(array * np.float64(1)),
    "db2mag": lambda array: 10 ** (array / np.float64(20)),
    "signed": _signed,
    "flatten": _flatten,
    "linspace": _linspace,
}
