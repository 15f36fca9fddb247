"""The expressions of `--var`: MATLAB's and NumPy's commonest forms, parsed by `ast` and never executed."""

import ast
import re
from collections.abc import Mapping, Sequence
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
_TOKEN = re.compile(r"\.?(?:\w+|['*/])|[-+,:()\[\]{}]")
_CONSTANTS = {"j": 1j, "i": 1j, "pi": np.pi}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_BRACKETS = {"(": "round", "{": "curly", "[": "square"}
_SPELLINGS = {".*": "*", "./": "/", ".'": ".transposed", "'": ".adjoint"}
_MOST_TOKENS = 120  # each may run over all the data


class Expression:
    def __init__(self, tree: Tree, leaf: str, text: str, reading: Reading) -> None:
        self._tree, self._text, self._reading, self._arithmetic = tree, text, reading, Arithmetic(leaf, reading)
        self._atoms: list[Quantity] = []  # its numbers and variables
        self._ends: list[int] = []  # what `end` stands for, in each index that is open
        self._held_bytes = 0  # of the terms that wait for others
        self.paths: set[str] = set()  # of the variables that it uses

    def value(self) -> Any:
        if not self._text.strip():
            raise refusal("", f"needs a variable's name. {listing(self._tree)}")
        try:
            quantity = self._evaluate(ast.parse(self._in_python(), mode="eval").body)
        except SyntaxError:
            raise self._fault() from None
        self._arithmetic.doubt_if_in("dB", quantity)
        return self._arithmetic.in_si(quantity)

    def _fault(self, rest: str = "") -> JobError:
        place = f' at "{shown(rest, 20)}"' * bool(rest)
        return refusal("", f'"{shown(self._text)}" is not understood{place}. {FORMS}')

    def _unknown(self, name: str, is_called: bool = False) -> JobError:
        return refusal("", f'the file has no variable "{shown(name)}".{f" {FORMS}." * is_called} {listing(self._tree)}')

    def _in_python(self) -> str:
        """All brackets become square ones, in which Python allows ranges: `a(:,[1 3])` is `_0.round[:,_[_1,_2]]`."""
        code, rest, openers, steps = " ", self._text.strip(), "", 0
        while rest:
            is_apart, rest = rest[0].isspace(), rest.lstrip()
            follows = code[-1] not in " +-*/,:["  # an operand
            if follows and is_apart and openers.endswith("[") and re.match(r"[\w(\[]|\.\d", rest):
                code, follows = f"{code},", False
            if not follows and (atom := self._atom(rest.removeprefix("/"))):
                self._atoms.append(atom[0])
                code, rest, steps = f"{code}_{len(self._atoms) - 1}", atom[1], steps + 1
            elif found := _TOKEN.match(rest):
                token = found[0]
                if token in _BRACKETS:
                    spelled, openers = f".{_BRACKETS[token]}[" if follows else "_[", openers + token
                elif openers[-1:] + token in ("()", "[]", "{}"):
                    spelled, openers = "]", openers[:-1]
                else:  # a prefix keeps a word apart from Python's own
                    spelled = _SPELLINGS.get(token) or re.sub(r"\w+", r" w\g<0>", token)
                code, rest, steps = code + spelled, rest[len(token) :], steps + 1
            else:
                raise self._fault(rest)
            if steps > _MOST_TOKENS:
                raise refusal("", f"has more than {_MOST_TOKENS} names, numbers and signs")
        return code.strip()

    def _atom(self, text: str) -> tuple[Quantity, str] | None:
        """A number or a variable's path, and the rest. Names are matched against the file's, so may hold anything."""
        name, number = _name_in(self._tree, text), _NUMBER.match(text)
        if number and not (name and (len(name) > len(number[0]) or name == self._text.strip())):
            literal = complex(0, float(number[0][:-1])) if number[0][-1] in "ij" else float(number[0])
            return Quantity(literal, is_literal=True), text[number.end() :]
        quantity, group, prefix = None, self._tree, ""
        while name:
            quantity, text = self._member(group, name, prefix), text[len(name) :]
            group, prefix = children(quantity.node) if text.startswith((".", "/")) else {}, f"{quantity.name}."
            if name := _name_in(group, text[1:]):
                text = text[1:]
            elif text.startswith((".", "/")) and is_group(quantity.node):
                raise self._unknown(quantity.name + re.split(r"[^\w./]", text)[0].removesuffix(".T"))
        return (quantity, text) if quantity else None

    def _member(self, group: Tree, name: str, prefix: str) -> Quantity:
        self.paths.add(prefix + name)
        return quantity_of(group, name, prefix + name)

    def _evaluate(self, node: ast.expr) -> Quantity:
        match node:
            case ast.Name(name) if name[1:].isdecimal() and name[0] == "_":
                return self._atoms[int(name[1:])]
            case ast.Name(name) if name[1:] in _CONSTANTS or (name == "wend" and self._ends):
                return Quantity(_CONSTANTS.get(name[1:]) or float(self._ends[-1]), is_literal=True)
            case ast.Name(name):
                raise self._unknown(name[1:], f"{name[1:]}(" in self._text)
            case ast.UnaryOp(sign, operand):
                quantity = self._evaluate(operand)
                return quantity.holding(-1.0 * quantity.array) if isinstance(sign, ast.USub) else quantity
            case ast.BinOp(left, operation, right) if type(operation) in _SYMBOLS:
                return self._arithmetic.combined(_SYMBOLS[type(operation)], *self._each([left, right]))
            case ast.Tuple(parts) if len(parts) > 1:
                return self._arithmetic.columns(self._each(parts))
            case ast.Subscript(ast.Name("_"), inner):
                return self._evaluate(inner)
            case ast.Subscript(ast.Attribute(ast.Name(name), "round"), inner) if name[1:] in FUNCTIONS:
                return self._call(name[1:], self._each(_parts(inner)))
            case ast.Subscript(ast.Attribute(owner, bracket), inner):
                quantity = self._evaluate(owner)
                return quantity.holding(self._indexed(quantity, bracket, _parts(inner)))
            case ast.Attribute(owner, name):
                return self._attribute(self._evaluate(owner), name)
        raise self._fault()

    def _each(self, nodes: Sequence[ast.expr]) -> list[Quantity]:
        """What was worked out, and waits for the next, counts against the limit: terms may be nested deeply."""
        before, quantities = self._held_bytes, list[Quantity]()
        for node in nodes:
            self._reading.admit("the expression", self._held_bytes)
            quantities.append(self._evaluate(node))
            self._held_bytes += 0 if isinstance(node, ast.Name) else getattr(quantities[-1].node, "nbytes", 0)
        self._held_bytes = before
        return quantities

    def _call(self, name: str, arguments: list[Quantity]) -> Quantity:
        if name == "exp":
            self._arithmetic.doubt_if_in("degrees", arguments[0])
        try:
            with np.errstate(all="ignore"):
                return Quantity(FUNCTIONS[name](*map(self._arithmetic.numbers, arguments)))
        except TypeError:
            raise refusal("", f"{name} does not take these {len(arguments)} arguments") from None

    def _attribute(self, quantity: Quantity, name: str) -> Quantity:
        if name[0] == "w" and name[1:] in (members := children(quantity.node)):  # first: a field may be called T
            return self._member(members, name[1:], f"{quantity.name}.")
        if name not in ("wT", "transposed", "adjoint") or is_group(quantity.node):
            opened(quantity.node)  # for its refusal, if it cannot be read
            raise self._unknown(f"{quantity.name}.{name[1:]}") if name[0] == "w" else self._fault()
        if name == "adjoint" and np.iscomplexobj(quantity.array):
            cause = "in MATLAB, ' conjugates as well as transposes: write S.' or S.T to transpose alone"
            raise refusal("", f"{cause}, or conj(S.') for both. {FORMS}")
        return quantity.holding(quantity.array.T)

    def _indexed(self, quantity: Quantity, bracket: str, indices: list[ast.expr]) -> Any:
        """Round and curly brackets count from 1 and include their end, as in MATLAB. Square ones are Python's."""
        value, is_python = opened(quantity.node), bracket == "square"
        if isinstance(value, Records) or (isinstance(value, list) and bracket == "curly"):
            fields = value if isinstance(value, Records) else {"": value}
            order = self._cut(np.arange(len(next(iter(fields.values()), []))), indices, is_python)
            picked = {
                name: [items[at] for at in order] if order.ndim else items[order] for name, items in fields.items()
            }
            return picked[""] if isinstance(value, list) else Records(picked) if order.ndim else picked
        if isinstance(value, Mapping):
            self._cut(np.zeros(1), indices, is_python)
            return value
        return self._cut(quantity.array, indices, is_python)

    def _cut(self, array: Array, indices: list[ast.expr], is_python: bool) -> Array:
        array, texts = np.atleast_1d(array), [self._as_written(index) for index in indices]
        if not is_python and texts[-1] == ":" and len(texts) <= 2:  # MATLAB joins the last axes
            shape = (-1,) if len(texts) == 1 else (len(array), -1) if array.ndim > 2 else array.shape
            array = array.reshape(shape, order="F")
        spare = len(texts) - array.ndim  # axes of length 1, which were dropped
        drops = sorted(range(len(texts)), key=lambda at: (texts[at] != float(not is_python), -at))[: max(spare, 0)]
        axis = 0
        for at, node in enumerate(indices):
            array = np.expand_dims(array, axis) if at in drops else array
            index = self._index(node, array.shape[axis], is_python, array.shape)
            self._reading.admit("the selection", array.nbytes / max(array.shape[axis], 1) * index.size)
            array, axis = np.take(array, index, axis), axis + index.ndim
        return np.asarray(array)

    def _as_written(self, index: ast.expr) -> float | str | None:
        """A plain number, or a colon."""
        text = ast.unparse(index)
        atom = self._atoms[int(text[1:])] if re.fullmatch(r"_\d+", text) else None
        return atom.node if atom and atom.is_literal else text

    def _index(self, node: ast.expr, length: int, is_python: bool, shape: tuple[int, ...]) -> Array:
        nodes = [node.lower, node.upper, node.step][: 3 if node.step else 2] if isinstance(node, ast.Slice) else [node]
        self._ends.append(length)
        bounds = [self._evaluate(each).array if each else None for each in nodes]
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


def _name_in(group: Tree, text: str) -> str | None:
    fits = (name for name in group if name and text.startswith(name) and not re.match(r"\w", text[len(name) :]))
    return max(fits, key=len, default=None)


def _parts(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple) else [node]


def _python_index(bounds: list[Any], length: int) -> Array | None:
    if len(bounds) == 1:
        return np.where(bounds[0] < 0, bounds[0] + length, bounds[0])
    return None if bounds[2:] == [0] else np.arange(length)[slice(*bounds)]


def _matlab_index(bounds: list[Any], length: int) -> Array | None:
    if any(bound is None for bound in bounds):
        return np.arange(length) if len(bounds) == 2 and bounds[0] is bounds[1] else None
    if len(bounds) == 1:
        return np.asarray(bounds[0] - 1)
    first, step, last = bounds if len(bounds) == 3 else (bounds[0], 1, bounds[1])
    return np.arange(first, last + np.sign(step), step) - 1 if step and max(abs(first), abs(last)) <= length else None
