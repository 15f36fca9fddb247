"""A file's variables as nested mappings. Each is read only when it is asked for, so no other can sink the file."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, dimensions, listed, refusal

Tree = Mapping[str, Any]

_MOST_NODES, _DEEPEST = 2000, 16  # an HDF5 link can lead back to its own parent


@dataclass(eq=False)
class Variable:
    load: Callable[[], Any]
    shape: tuple[int, ...] = ()
    is_group: bool = False
    is_numeric: bool = False
    attributes: Tree = field(default_factory=dict)

    @cached_property
    def value(self) -> Any:
        return self.load()


class Records(dict[str, list[Any]]):
    """An array of structs, as the list of each field's values."""


def unreadable(cause: str) -> Variable:
    def refuse() -> None:
        raise refusal("", cause)

    return Variable(refuse)


def opened(node: Any) -> Any:
    while isinstance(node, Variable):
        node = node.value
    return node


def is_group(node: Any) -> bool:
    return node.is_group if isinstance(node, Variable) else isinstance(node, Mapping)


def children(node: Any) -> Tree:
    """A group's members, or an array's attributes."""
    members = opened(node) if is_group(node) else getattr(node, "attributes", None)
    return members if isinstance(members, Mapping) else {}


def whole(node: Any, depth: int = 0) -> Any:
    """The value with all that it holds read."""
    value = opened(node)
    if isinstance(value, Mapping):
        return {name: whole(item, depth + 1) for name, item in value.items()} if depth < 2 else None
    return [whole(item) for item in value] if isinstance(value, list) else value


def walk(tree: Tree, enters: Callable[[str], bool] = lambda _: True) -> Iterator[tuple[str, Any]]:
    """Each path and its node, but for the groups that `enters` accepts, which give their members instead."""

    def below(members: Tree, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        for name, node in members.items():
            inner: Tree = {}
            with suppress(JobError):
                inner = children(node) if depth < _DEEPEST and enters(prefix + name) else {}
            if not (is_group(node) and inner):
                yield prefix + name, node
            yield from below(inner, f"{prefix}{name}.", depth + 1)

    return islice(below(tree, "", 0), _MOST_NODES)


def holds_numbers(node: Any) -> bool:
    if isinstance(node, Variable):
        return node.is_numeric or node.is_group
    if isinstance(node, list):
        return bool(node) and holds_numbers(node[0])
    return isinstance(node, Mapping) or (np.asarray(node).dtype.kind in "iufc" and bool(np.size(node)))


def with_shape(path: str, node: Any) -> str:
    shape = (
        (len(node), *getattr(node[0], "shape", ())) if isinstance(node, list) and node else getattr(node, "shape", ())
    )
    return path + (dimensions(shape) if shape else "")


def listing(tree: Tree) -> str:
    return f"It holds: {listed((with_shape(*each) for each in walk(tree)), 40) or 'nothing'}"
