"""Trees of arrays, scalars, containers and the solver's own dataclasses and named tuples, as a stream of bytes.

A line of JSON gives the shape of the tree, and each distinct array follows as an .npy. Nothing is pickled, and reading
builds no class from outside the solver.
"""

import json
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from autofocus_solver.runtime.arrays import Array

_PACKAGE = __name__.partition(".")[0]
_SEQUENCES = {"list": list, "tuple": tuple}


def name_of(definition: Any) -> str:
    return f"{definition.__module__}:{definition.__qualname__}"


def found_by(name: str) -> Any:
    """The solver's module-level class or function of that name."""
    module, _, attribute = name.partition(":")
    found = getattr(import_module(module), attribute, None) if module.startswith(f"{_PACKAGE}.") else None
    if not hasattr(found, "__qualname__") or name_of(found) != name:
        raise ValueError(f"{name} is not defined at the top of a module of the solver")
    return found


def write_tree(tree: Any, file: IO[bytes]) -> None:
    arrays: dict[int, tuple[int, Array]] = {}
    outline = _outline(tree, arrays)
    file.write(json.dumps([len(arrays), outline]).encode() + b"\n")
    for _, array in arrays.values():
        npy.write_array(file, array, allow_pickle=False)


def read_tree(file: IO[bytes]) -> Any:
    count, outline = json.loads(file.readline())
    return _grown(outline, [npy.read_array(file, allow_pickle=False) for _ in range(count)])


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields")))


def _outline(value: Any, arrays: dict[int, tuple[int, Array]]) -> Any:
    """A plain scalar stands for itself, and all else for a pair of its kind and its content."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value) if isinstance(value, np.generic) else value
        number, _ = arrays.setdefault(id(array), (len(arrays), array))
        return ["array" if array is value else "scalar", number]
    if kind is complex:
        return ["complex", [value.real, value.imag]]
    if kind is slice:
        return ["slice", [_outline(each, arrays) for each in (value.start, value.stop, value.step)]]
    if kind in (list, tuple):
        return [kind.__name__, [_outline(each, arrays) for each in value]]
    if kind is dict:
        return ["dict", [_outline(item, arrays) for item in value.items()]]
    if _is_record(kind) and found_by(name_of(kind)):
        names = [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else kind._fields
        return [name_of(kind), {name: _outline(getattr(value, name), arrays) for name in names}]
    raise TypeError(f"a {kind.__name__} cannot be sent to another process")


def _grown(outline: Any, arrays: list[Array]) -> Any:
    if not isinstance(outline, list):
        return outline
    kind, content = outline
    match kind:
        case "array":
            return arrays[content]
        case "scalar":
            return arrays[content][()]
        case "complex":
            return complex(*content)
        case "slice":
            return slice(*(_grown(each, arrays) for each in content))
        case "list" | "tuple":
            return _SEQUENCES[kind](_grown(each, arrays) for each in content)
        case "dict":
            return dict(_grown(item, arrays) for item in content)
    if not _is_record(record := found_by(kind)):
        raise ValueError(f"{kind} is neither a dataclass nor a named tuple")
    return record(**{name: _grown(each, arrays) for name, each in content.items()})
