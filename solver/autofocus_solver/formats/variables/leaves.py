"""A job's leaves from the variables of a MATLAB, HDF5 or .npz file, under the job's names or the user's own."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, dimensions, listed, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.variables.expressions import Expression
from autofocus_solver.formats.variables.quantities import Arithmetic, Quantity, quantity_of
from autofocus_solver.formats.variables.tree import (
    Tree,
    children,
    holds_numbers,
    is_group,
    listing,
    walk,
    whole,
    with_shape,
)
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.pairs import joined_pairs
from autofocus_solver.schema.sections import LEAVES, POSITIONS, SECTIONS, dotted

# A workspace may well hold a `sigma` or a `count` that means something else.
_COMMON_WORDS = frozenset(
    {"gamma", "mu", "sigma", "count", "name", "method", "errors", "labels", "pulse", "background", "conjugate"}
    | {"window", "normal", "calibration"}
)
# These keep their meaning when another leaf is worked out from them, as in receivers=transmitters.
_BUILT_UPON = ("transmitters", "receivers", "measurements", "start_hz", "stop_hz", "sample_rate_hz", "wave_speed")
_FLAGS = ("subtract_mean", "conjugate", "widen_band", "remove_flat_echoes", "unknown_node_phases")
_TABLES = (*POSITIONS, "measurements")
_LISTS = (
    *("missing_rows", "rigid_arrays", "receiver_rigid_arrays", "transmitter_ids", "receiver_ids"),
    *("transmitter_nodes", "receiver_nodes", "times_s", "interfaces_m", "layer_speeds", "layer_permittivities"),
)


def leaves_of(tree: Tree, variables: Mapping[str, str], reading: Reading) -> dict[str, Any]:
    """With no `variables` the file is a job, and all that it holds counts. With some, the others are told of."""
    own = _own_leaves(tree)
    if not variables and not own.keys() & {"measurements", *POSITIONS}:
        advice = "name them as in --var measurements=NAME"
        raise refusal("", f"no variable is called measurements or transmitters: {advice}. {listing(tree)}")
    leaves, used = {}, set[str]()
    for leaf, text in variables.items():
        expression = Expression(tree, leaf, text, reading)
        leaves[leaf] = _as_leaf(leaf, expression.value)
        used |= expression.paths
    for leaf, quantity in own.items():
        is_spent = quantity.name in used and leaf not in _BUILT_UPON
        is_spent &= not (leaf in ("x_m", "y_m") and quantity.name in (variables.get("x_m"), variables.get("y_m")))
        if not variables or (leaf in LEAVES and not is_spent and leaf not in {*variables, *_COMMON_WORDS}):
            leaves[leaf] = _as_leaf(leaf, partial(Arithmetic(leaf, reading).in_si, quantity))
            used.add(quantity.name)
        elif leaf in _COMMON_WORDS and leaf in LEAVES and not is_spent and leaf not in variables:
            reading.doubt(f"The file's {leaf} was not used; to use it, name it: --var {leaf}={quantity.name}")
            used.add(quantity.name)
    _flatten_cubes(leaves, variables.get("measurements", "measurements"), reading)
    if variables:
        _account(tree, leaves, {leaf: each.name for leaf, each in own.items()} | dict(variables), used, reading)
    return leaves


def _own_leaves(tree: Tree) -> dict[str, Quantity]:
    """The variables, out of a single struct that holds them all, and out of structs named for the job's sections."""
    prefix = ""
    if len(tree) == 1 and is_group(only := next(iter(tree.values()))):
        prefix, tree = f"{next(iter(tree))}.", children(only)
    leaves: dict[str, Quantity] = {}
    for name, node in tree.items():
        is_section = name in SECTIONS and is_group(node)
        group, path = (children(node), f"{prefix}{name}.") if is_section else (tree, prefix)
        for leaf in group if is_section else [name]:
            if leaf in leaves and leaf in LEAVES:
                raise refusal(shown(leaf), "is given twice")
            leaves[leaf] = quantity_of(group, leaf, path + leaf) if leaf in LEAVES else Quantity(None, path + leaf)
    return leaves


def _account(tree: Tree, leaves: dict[str, Any], sources: dict[str, str], used: set[str], reading: Reading) -> None:
    for leaf, value in leaves.items():
        fate = ", but is replaced by the value that was set" * (leaf in reading.leaves)
        shape = f", {dimensions(value.shape)}" if getattr(value, "ndim", 0) else ""
        reading.note(f"{shown(sources[leaf], 120)} gives {dotted(shown(leaf))}{shape}{fate}")

    def is_entered(path: str) -> bool:
        return any(each.startswith(f"{path}.") for each in used)

    left = [with_shape(path, node) for path, node in walk(tree, is_entered) if path not in used and holds_numbers(node)]
    if left:
        reading.leave(f"These variables are not used: {listed(left, 20)}.")


def _as_leaf(leaf: str, evaluate: Callable[[], Any]) -> Any:
    try:
        return _restored(leaf, whole(evaluate()))
    except JobError as error:
        fault = error.faults[0]
        if fault.field:  # the file's own fault, or a limit
            raise
        raise refusal(dotted(shown(leaf)), fault.cause, fault.index, fault.limit) from None


def _restored(leaf: str, value: Any) -> Any:
    """Undo what these formats do to a value: vectors gain or lose axes, flags become numbers, nothing becomes []."""
    if isinstance(value, Mapping):
        return {key: item if leaf == "labels" else _restored(leaf, item) for key, item in value.items()}
    if isinstance(value, str | bytes) or value is None:
        return [value] if value and leaf in _LISTS else value
    if leaf == "labels":
        return _word_pairs(value)
    if isinstance(value, list):  # a cell array, or a field of an array of structs
        if not value or not holds_numbers(value) or leaf.endswith(("_ids", "_nodes")):
            return value or None
        value = values.numbers(value)
    array = joined_pairs(np.asarray(value))
    if not array.size:
        return None
    if array.dtype.kind == "O":
        return array.tolist()
    array = Quantity(array).array if array.dtype.kind in "mM" else array.squeeze()
    if leaf in _FLAGS and array.ndim == 0 and array.item() in (0, 1):
        return bool(array)
    if leaf == "frequencies_hz" and array.ndim == 2:  # the same sweep, kept once for each position
        return next((each[0] for each in (array, array.T) if (each == each[0]).all()), array)
    return np.atleast_2d(array) if leaf in _TABLES else np.atleast_1d(array) if leaf in _LISTS else array


def _word_pairs(value: Any) -> Any:
    """Labels from a cell array, in which a single pair has lost an axis and an empty word has become []."""
    try:
        cells = value.tolist() if isinstance(value, np.ndarray) else list(value)
        pairs = [cells] if cells and isinstance(cells[0], str | bytes) else cells
        return {values.plain(key): word if np.size(word) else "" for key, word in pairs}
    except (TypeError, ValueError):
        return value  # validation says what is wrong with it


def _flatten_cubes(leaves: dict[str, Any], name: str, reading: Reading) -> None:
    """Only where the positions leave no doubt of the order: MATLAB's and NumPy's are each other's reverse."""
    cube = leaves.get("measurements")
    if not isinstance(cube, np.ndarray) or cube.ndim < 3 or "measurements" in reading.leaves:
        return
    places, raster = leaves.get("transmitters"), reading.options.raster
    if isinstance(places, np.ndarray) and places.ndim == cube.ndim and places.shape[:-1] == cube.shape[:-1]:
        for leaf in ("measurements", "background", *POSITIONS):
            if getattr(leaves.get(leaf), "shape", ())[:-1] == cube.shape[:-1]:
                leaves[leaf] = leaves[leaf].reshape(-1, leaves[leaf].shape[-1])
    elif raster and cube.ndim == len(set(cube.shape)) == 3 and raster[0] != raster[1] and {*raster[:2]} < {*cube.shape}:
        x, y = (cube.shape.index(count) for count in raster[:2])
        leaves["measurements"] = cube.transpose(y, x, 3 - x - y).reshape(raster[0] * raster[1], -1)
        reading.note(f"Of the cube's axes, number {x + 1} runs along x and number {y + 1} along y")
    else:
        raise refusal(
            "measurements",
            _advice_for(cube, shown(name), np.size((leaves | dict(reading.leaves)).get("frequencies_hz", ()))),
        )


def _advice_for(cube: Array, name: str, frequencies: int) -> str:
    if not np.iscomplexobj(cube) and 2 in (cube.shape[0], cube.shape[-1]):
        colons = ",".join(":" * (cube.ndim - 1))
        real, imag = (f"{name}({colons},{at})" if cube.shape[-1] == 2 else f"{name}({at},{colons})" for at in (1, 2))
        pairs = f". If the axis of 2 holds real and imaginary parts, write {real}+j*{imag}"
    else:
        pairs = ""
    sweep = cube.shape.index(frequencies) if frequencies in cube.shape else int(np.argmax(cube.shape))
    axes = [str(axis + 1) for axis in range(cube.ndim) if axis != sweep]
    first, last = (f"flatten({name},{','.join(order)})" for order in (axes, axes[::-1]))
    return (
        f"is a cube, {dimensions(cube.shape)}, and must be [M][F]. List the axes that run over positions, the fastest "
        f"first (for a raster, that is x): --var 'measurements={first}' is MATLAB's order, and {last} is NumPy's{pairs}"
    )
