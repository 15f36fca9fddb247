"""A job's leaves from the variables of a MATLAB, HDF5 or .npz file, under the job's names or the user's own.

A variable is named by its path, with dots or slashes, and may be followed by these, in this order:

    scan.x(scan.tx)   the items at MATLAB indices, counted from 1
    scan.S21.T        transposed
    scan.f*1e9        scaled

`a,b` sets vectors side by side as columns, and `a+j*b` joins real and imaginary parts.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, dimensions, listed, refusal, shown
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.sections import LEAVES, SECTIONS, dotted

_TERM = re.compile(r"(?P<name>.+?)(?:\((?P<index>[^()]+)\))?(?P<turned>\.T|\.')?(?:\*(?P<scale>[-+.\deE]+))?")

# A workspace may well hold a `sigma` or a `count` that means something else.
_COMMON_WORDS = frozenset(
    {"gamma", "mu", "sigma", "count", "name", "method", "errors", "labels", "pulse", "background", "conjugate"}
)
_FLAGS = ("subtract_mean", "conjugate", "widen_band")
_TABLES = ("transmitters", "receivers", "measurements")
_LISTS = ("missing_rows", "rigid_arrays", "receiver_rigid_arrays", "transmitter_ids", "receiver_ids")


def leaves_of(tree: Mapping[str, Any], variables: Mapping[str, str]) -> dict[str, Any]:
    """With no `variables` the file is a job, and all that it holds counts. With some, other variables are ignored."""
    own = _own_leaves(tree)
    if not variables:
        if not own.keys() & {"measurements", "transmitters"}:
            advice = "name them as in --var measurements=NAME"
            raise refusal("", f"no variable is called measurements or transmitters: {advice}. {_listing(tree)}")
        return {leaf: _as_leaf(leaf, value) for leaf, value in own.items()}
    leaves = {leaf: value for leaf, value in own.items() if leaf in LEAVES and leaf not in _COMMON_WORDS}
    named = {word for expression in variables.values() for word in re.findall(r"\w+", expression)}
    for word in sorted(own.keys() & _COMMON_WORDS - variables.keys() - named):
        warnings.warn(f"The file's {word} was not used; to use it, name it: --var {word}={word}", stacklevel=3)
    for leaf, expression in variables.items():
        try:
            leaves[leaf] = _evaluate(tree, expression)
        except JobError as error:
            raise refusal(dotted(shown(leaf)), error.faults[0].cause) from None
    return {leaf: _as_leaf(leaf, value) for leaf, value in leaves.items()}


def _own_leaves(tree: Mapping[str, Any]) -> dict[str, Any]:
    """The variables, out of a single struct that holds them all, and out of structs named for the job's sections."""
    if len(tree) == 1 and isinstance(only := next(iter(tree.values())), Mapping):
        tree = only
    leaves: dict[str, Any] = {}
    for name, value in tree.items():
        for leaf, item in value.items() if name in SECTIONS and isinstance(value, Mapping) else [(name, value)]:
            if leaf in leaves:
                raise refusal(shown(leaf), "is given twice")
            leaves[leaf] = item
    return leaves


def _as_leaf(leaf: str, value: Any) -> Any:
    """Undo what these formats do to a value: vectors gain or lose axes, flags become numbers, nothing becomes []."""
    if isinstance(value, Mapping):
        return {key: item if leaf == "labels" else _as_leaf(leaf, item) for key, item in value.items()}
    if isinstance(value, str | bytes) or value is None:
        return value
    if leaf == "labels":
        return _word_pairs(value)
    if isinstance(value, list):  # a cell array
        return value or None
    array = np.asarray(value)
    if not array.size:
        return None
    if array.dtype.kind == "O":
        return array.tolist()
    array = array.squeeze()
    if leaf in _FLAGS and array.ndim == 0 and array.item() in (0, 1):
        return bool(array)
    return np.atleast_2d(array) if leaf in _TABLES else np.atleast_1d(array) if leaf in _LISTS else array


def _word_pairs(value: Any) -> Any:
    """Labels from a cell array, in which a single pair has lost an axis and an empty word has become []."""
    try:
        cells = value.tolist() if isinstance(value, np.ndarray) else list(value)
        pairs = [cells] if cells and isinstance(cells[0], str | bytes) else cells
        return {values.plain(key): word if np.size(word) else "" for key, word in pairs}
    except (TypeError, ValueError):
        return value  # validation says what is wrong with it


def _evaluate(tree: Mapping[str, Any], expression: str) -> Any:
    for path, value in _walk(tree):  # a whole name comes first, since a field may be called T, or S(2,1)
        if path in (expression, _path(expression)):
            return value
    if "," in expression:
        columns = [_numbers(_evaluate(tree, part.strip())) for part in expression.split(",")]
        lengths = {len(column) for column in columns if column.ndim}
        if len(lengths) > 1 or any(column.ndim > 1 for column in columns):
            shapes = ", ".join(dimensions(column.shape) for column in columns)
            raise refusal("", f"only vectors of one length can be columns, not {shapes}")
        return np.column_stack(np.broadcast_arrays(*columns))
    if len(parts := re.split(r"\s*\+\s*1?[ij]\s*\*\s*", expression)) == 2:
        real, imag = (_numbers(_evaluate(tree, part)) for part in parts)
        if real.shape != imag.shape:
            raise refusal("", f"the real part is {dimensions(real.shape)}, the imaginary {dimensions(imag.shape)}")
        return real + 1j * imag
    term = _TERM.fullmatch(expression)
    if not term:
        raise refusal("", f"needs a variable's name. {_listing(tree)}")
    value = _find(tree, term["name"])
    if term["index"]:
        items, index = np.atleast_1d(_numbers(value)), _numbers(_find(tree, term["index"]))
        if not np.isin(index, np.arange(1, len(items) + 1)).all():
            raise refusal("", f"{shown(term['index'])} must hold MATLAB indices, from 1 to {len(items)}")
        value = items[index.real.astype(int) - 1]
    if term["turned"]:
        value = _numbers(value).T
    if term["scale"]:
        try:
            scale = float(term["scale"])
        except ValueError:
            raise refusal("", f'"{shown(term["scale"])}" is not a number') from None
        value = _numbers(value) * scale
    return value


def _numbers(value: Any) -> Array:
    return values.numbers(value).squeeze()


def _path(name: str) -> str:
    return name.strip("/ ").replace("/", ".")


def _find(tree: Mapping[str, Any], name: str) -> Any:
    for path, value in _walk(tree):
        if path == _path(name):
            return value
    raise refusal("", f'the file has no variable "{shown(name)}". {_listing(tree)}')


def _walk(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        yield prefix + name, value
        if isinstance(value, Mapping):
            yield from _walk(value, f"{prefix}{name}.")


def _listing(tree: Mapping[str, Any]) -> str:
    names = (
        path + (dimensions(value.shape) if getattr(value, "ndim", 0) else "")
        for path, value in _walk(tree)
        if not isinstance(value, Mapping)
    )
    return f"It holds: {listed(names, 40) or 'nothing'}"
