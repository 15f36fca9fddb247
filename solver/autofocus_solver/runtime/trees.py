"""Trees of arrays, scalars, sequences and the solver's own dataclasses and named tuples, as an .npz.

Each distinct array is stored once, beside a JSON outline of the trees. Nothing is pickled, and reading builds no class
from outside the solver.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import IO, Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]


def name_of(definition: Any) -> str:
    return f"{definition.__module__}:{definition.__qualname__}"


def found_by(name: str) -> Any:
    """The solver's module-level class or function of that name."""
    module, _, attribute = name.partition(":")
    found = getattr(import_module(module), attribute, None) if module.startswith(f"{_PACKAGE}.") else None
    if not hasattr(found, "__qualname__") or name_of(found) != name:
        raise ValueError(f"{name} is not defined at the top of a module of the solver")
    return found


def write_trees(trees: Sequence[Any], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {}
    outlines = json.dumps([_outline(tree, arrays) for tree in trees])
    np.savez(file, outlines=outlines, **arrays)


def read_tree(file: IO[bytes], number: int = 0) -> Any:
    """Only that tree's arrays are read, each against its CRC."""
    with np.load(file) as arrays:
        return _grown(json.loads(arrays["outlines"].item())[number], arrays)


def _is_record(kind: Any) -> bool:
    return is_dataclass(kind) or hasattr(kind, "_fields")


def _outline(value: Any, arrays: dict[str, Any]) -> Any:
    """A plain scalar stands for itself, and all else for a pair of its kind and its content."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays[name := str(id(value))] = value
        return ["array" if isinstance(value, np.ndarray) else "scalar", name]
    if kind in (list, tuple):
        return [kind.__name__, [_outline(each, arrays) for each in value]]
    if _is_record(kind):
        names = [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else kind._fields
        return [name_of(kind), {name: _outline(getattr(value, name), arrays) for name in names}]
    raise TypeError(f"this {kind.__name__} cannot be sent to another process")


def _grown(outline: Any, arrays: Mapping[str, Any]) -> Any:
    match outline:
        case ["array", name]:
            return arrays[name]
        case ["scalar", name]:
            return arrays[name][()]
        case ["list" | "tuple" as kind, items]:
            return (list if kind == "list" else tuple)(_grown(each, arrays) for each in items)
        case [kind, content]:
            if not _is_record(record := found_by(kind)):
                raise ValueError(f"{kind} is neither a dataclass nor a named tuple")
            return record(**{name: _grown(each, arrays) for name, each in content.items()})
    return outline
