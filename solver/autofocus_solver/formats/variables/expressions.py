"""The expressions of `--var`: MATLAB's and NumPy's commonest forms, parsed here and never executed."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, dimensions, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.variables.quantities import FUNCTIONS, Arithmetic, Quantity, quantity_of
from autofocus_solver.formats.variables.tree import Records, Tree, children, is_group, listing, opened
from autofocus_solver.runtime.arrays import Array

FORMS = (
    "The forms are a.b, a.T, a(:,1:2), a[:,:2], s(1).f, a*1e9, 1/dt, I+j*Q, x,y,0.4 and "
    f"the functions {', '.join(FUNCTIONS)}"
)
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?[ij]?(?!\w)", re.ASCII)
_CONSTANTS = {"j": 1j, "i": 1j, "pi": np.pi}
_MOST_STEPS = 40  # each may run over all the data


class Expression:
    """A parser that evaluates as it goes. Names are matched against the file's, so they may hold any character."""

    def __init__(self, tree: Tree, leaf: str, text: str, reading: Reading) -> None:
        self._tree, self._text, self._at, self._steps = tree, text, 0, 0
        self._reading, self._arithmetic = reading, Arithmetic(leaf, reading)
        self._ends: list[int] = []  # what `end` stands for, in each index that is open
        self.paths: set[str] = set()  # of the variables that it uses

    def value(self) -> Any:
        if not self._text.strip():
            raise refusal("", f"needs a variable's name. {listing(self._tree)}")
        quantity = self._list()
        if self._rest():
            raise self._fault()
        self._arithmetic.doubt_if_in("dB", quantity)
        return self._arithmetic.in_si(quantity)

    def _rest(self) -> str:
        self._at = len(self._text) - len(self._text[self._at :].lstrip())
        return self._text[self._at :]

    def _take(self, pattern: str) -> str:
        found = re.match(pattern, self._rest())
        self._at += len(found[0]) if found else 0
        return found[0] if found else ""

    def _require(self, closer: str) -> None:
        if not self._take(re.escape(closer)):
            raise self._fault()

    def _fault(self) -> JobError:
        place = f'at "{shown(self._rest(), 20)}"' if self._rest() else "at its end"
        return refusal("", f'"{shown(self._text)}" is not understood {place}. {FORMS}')

    def _step(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise refusal("", f"has more than {_MOST_STEPS} terms")

    def _list(self, blanks_part: bool = False) -> Quantity:
        parts = [self._sum()]
        while self._take(",") or (blanks_part and self._rest()[:1] not in "]"):
            parts.append(self._sum())
        return parts[0] if len(parts) == 1 else self._arithmetic.columns(parts)

    def _sum(self) -> Quantity:
        left = self._product()
        while symbol := self._take(r"[+-]"):
            left = self._arithmetic.combined(symbol, left, self._product())
        return left

    def _product(self) -> Quantity:
        left = self._signed()
        while symbol := self._take(r"\.?[*/]"):
            left = self._arithmetic.combined(symbol[-1], left, self._signed())
        return left

    def _signed(self) -> Quantity:
        self._step()
        sign = self._take(r"[+-]")
        quantity = self._suffixed(self._atom())
        return quantity.holding(-1.0 * quantity.array) if sign == "-" else quantity

    def _name_in(self, group: Tree, skip: int = 0) -> str | None:
        rest = self._rest()[skip:]
        fits = (name for name in group if name and rest.startswith(name) and not re.match(r"\w", rest[len(name) :]))
        return max(fits, key=len, default=None)

    def _member(self, group: Tree, name: str, prefix: str, skip: int) -> Quantity:
        self._at += skip + len(name)
        self.paths.add(prefix + name)
        return quantity_of(group, name, prefix + name)

    def _atom(self) -> Quantity:
        self._take("/")
        name, number = self._name_in(self._tree), _NUMBER.match(self._rest())
        if name and (not number or len(name) > len(number[0]) or name == self._text.strip()):
            return self._member(self._tree, name, "", 0)
        if number:
            self._at += len(number[0])
            return Quantity(
                complex(0, float(number[0][:-1])) if number[0][-1] in "ij" else float(number[0]), is_literal=True
            )
        if opener := self._take(r"[(\[]"):
            inner = self._list(blanks_part=opener == "[")
            self._require(")" if opener == "(" else "]")
            return inner
        word = self._take(r"\w+")
        if word in FUNCTIONS and self._take(r"\("):
            return self._call(word)
        if word in _CONSTANTS or (word == "end" and self._ends):
            return Quantity(_CONSTANTS.get(word) or float(self._ends[-1]), is_literal=True)
        if not word:
            raise self._fault()
        raise self._unknown(word)

    def _unknown(self, start: str) -> JobError:
        name = start + self._take(r"(?:[./]\w+)*").removesuffix(".T")
        forms = f" {FORMS}." * self._rest().startswith("(")
        return refusal("", f'the file has no variable "{shown(name)}".{forms} {listing(self._tree)}')

    def _call(self, name: str) -> Quantity:
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._require(")")
        if name == "exp":
            self._arithmetic.doubt_if_in("degrees", arguments[0])
        try:
            with np.errstate(all="ignore"):
                return Quantity(FUNCTIONS[name](*map(self._arithmetic.numbers, arguments)))
        except TypeError:
            raise refusal("", f"{name} does not take these {len(arguments)} arguments") from None

    def _suffixed(self, quantity: Quantity) -> Quantity:
        while True:
            mark = self._rest()[:1]
            if mark in (".", "/") and (name := self._name_in(members := children(quantity.node), skip=1)):
                quantity = self._member(members, name, f"{quantity.name}.", 1)  # first, since a field may be called T
            elif mark in (".", "/") and is_group(quantity.node):
                raise self._unknown(quantity.name)
            elif self._take(r"\.(?:T\b|')"):
                quantity = quantity.holding(quantity.array.T)
            elif self._take("'"):
                if np.iscomplexobj(quantity.array):
                    cause = "in MATLAB, ' conjugates as well as transposes: write S.' or S.T to transpose alone"
                    raise refusal("", f"{cause}, or conj(S.') for both. {FORMS}")
                quantity = quantity.holding(quantity.array.T)
            elif mark in ("(", "{", "[") and not self._text[self._at - 1].isspace():
                self._step()
                quantity = quantity.holding(self._indexed(quantity, self._take(".")))
            elif re.match(r"\.[^\W\d]", self._rest()):
                opened(quantity.node)  # for its refusal, if it cannot be read
                raise self._unknown(quantity.name)
            else:
                return quantity

    def _indexed(self, quantity: Quantity, opener: str) -> Any:
        """Round and curly brackets count from 1 and include their end, as in MATLAB. Square ones are Python's."""
        value, closer = opened(quantity.node), {"(": ")", "{": "}", "[": "]"}[opener]
        if isinstance(value, Records | list):
            fields = value if isinstance(value, Records) else {"": value}
            if isinstance(value, list) and opener != "{":  # a list of arrays of one shape is a table
                return self._cut(quantity.array, opener, closer)
            order = self._cut(np.arange(len(next(iter(fields.values()), []))), opener, closer)
            picked = {
                name: [items[at] for at in order] if order.ndim else items[order] for name, items in fields.items()
            }
            return picked[""] if isinstance(value, list) else Records(picked) if order.ndim else picked
        if isinstance(value, Mapping):
            self._cut(np.zeros(1), opener, closer)
            return value
        return self._cut(quantity.array, opener, closer)

    def _cut(self, array: Array, opener: str, closer: str) -> Array:
        array, pieces = np.atleast_1d(array), self._pieces(closer)
        if opener != "[" and pieces == [":"]:
            self._take(rf":\s*\{closer}")
            return array.ravel("F")
        if opener != "[" and len(pieces) == 2 < array.ndim and pieces[1] == ":":  # MATLAB joins the last axes
            array = array.reshape(len(array), -1, order="F")
        spare = len(pieces) - array.ndim  # axes of length 1, which were dropped
        drops = sorted(range(len(pieces)), key=lambda at: (pieces[at] != "01"[opener != "["], -at))[: max(spare, 0)]
        axis = 0
        for at in range(len(pieces)):
            array = np.expand_dims(array, axis) if at in drops else array
            index = self._index(array.shape[axis], opener == "[", array.shape)
            self._reading.admit("the selection", array.nbytes / max(array.shape[axis], 1) * index.size)
            array, axis = np.take(array, index, axis), axis + index.ndim
            self._require("," if at + 1 < len(pieces) else closer)
        return np.asarray(array)

    def _pieces(self, closer: str) -> list[str]:
        """The text of each index, without reading on."""
        pieces, depth = [""], 0
        for letter in self._rest():
            if not depth and letter == closer:
                break
            depth += (letter in "([{") - (letter in ")]}")
            pieces += [""] if letter == "," and not depth else []
            pieces[-1] += letter.strip() * (letter != "," or depth > 0)
        if len(pieces) > 8:
            raise refusal("", "has more than 8 indices")
        return pieces

    def _index(self, length: int, is_python: bool, shape: tuple[int, ...]) -> Array:
        self._ends.append(length)
        bounds: list[Array | None] = []
        while not bounds or (len(bounds) < 3 and self._take(":")):
            bounds.append(None if self._rest()[:1] in ":,)]}" else self._sum().array)
        self._ends.pop()
        given = [bound for bound in bounds if bound is not None]
        is_whole = all(bound.ndim <= (len(bounds) == 1) and (bound == np.round(bound.real)).all() for bound in given)
        index = None
        if is_whole and all(np.abs(bound).max(initial=0) < 2**40 for bound in given):
            whole = [None if bound is None else bound.real.astype(int) for bound in bounds]
            index = _python_index(whole, length) if is_python else _matlab_index(whole, length)
        if index is None or not index.size or index.min() < 0 or index.max() >= length:
            allowed = f"Python indices, from 0 to {length - 1}" if is_python else f"MATLAB indices, from 1 to {length}"
            raise refusal("", f"an index of {dimensions(shape)} must hold {allowed}")
        return index


def _python_index(bounds: list[Any], length: int) -> Array | None:
    if len(bounds) == 1:
        return None if bounds[0] is None else np.where(bounds[0] < 0, bounds[0] + length, bounds[0])
    return None if bounds[2:] == [0] else np.arange(length)[slice(*bounds)]


def _matlab_index(bounds: list[Any], length: int) -> Array | None:
    if any(bound is None for bound in bounds):
        return np.arange(length) if len(bounds) == 2 and bounds[0] is bounds[1] else None
    if len(bounds) == 1:
        return np.asarray(bounds[0] - 1)
    first, step, last = bounds if len(bounds) == 3 else (bounds[0], 1, bounds[1])
    return np.arange(first, last + np.sign(step), step) - 1 if step and max(abs(first), abs(last)) <= length else None
