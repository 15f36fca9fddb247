"""A job's fields under their leaf names, as .npz files, keywords and `--set` give them."""

import json
from collections.abc import Mapping
from typing import Any

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.schema.faults import unknown_field
from autofocus_solver.schema.map_frame import LOCAL_FIELD
from autofocus_solver.schema.sections import LEAVES, SECTION_OF, dotted

_TWO_WAYS = LOCAL_FIELD | {"permittivity": "wave_speed", "layer_permittivities": "layer_speeds"}


def displaced_by(leaves: Mapping[str, Any]) -> set[str]:
    """The leaves that say in one way what these say in another."""
    pairs = [*_TWO_WAYS.items(), *((other, leaf) for leaf, other in _TWO_WAYS.items())]
    return {other for leaf, other in pairs if leaves.get(leaf) is not None}


def changed(leaves: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    displaced = displaced_by(changes)
    return {leaf: value for leaf, value in leaves.items() if leaf not in displaced} | dict(changes)


def overridden(document: Any, leaves: Mapping[str, Any]) -> Any:
    """A copy of a nested job with each leaf put in its section, or taken out if it is None."""
    if unknown := [unknown_field("", leaf, flat=True) for leaf in leaves if leaf not in LEAVES]:
        raise JobError(unknown)
    if not isinstance(document, Mapping):
        return document  # validation says what is wrong with it
    copy = {name: dict(value) if isinstance(value, Mapping) else value for name, value in document.items()}
    for leaf in displaced_by(leaves):
        if isinstance(section := copy.get(SECTION_OF[leaf]), dict):
            section.pop(leaf, None)
    for leaf, value in leaves.items():
        section = copy.setdefault(SECTION_OF[leaf], {}) if leaf in SECTION_OF else copy
        if isinstance(section, dict):
            section[leaf] = value
            if value is None:
                del section[leaf]
    return copy


def parse_leaf(assignment: str) -> tuple[str, Any]:
    """`max_position_error_m=0.1`, `x_m=-1,1` or `solver.method=bcd`, as a leaf and its value: JSON, or bare."""
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise refusal(shown(assignment), "must have the form name=value")
    leaf = name.rpartition(".")[2].replace("-", "_")
    if leaf not in LEAVES or ("." in name and name != dotted(leaf)):
        raise JobError([unknown_field("", name, flat=True)])
    if leaf == "name":
        return leaf, text
    try:
        return leaf, json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except (ValueError, RecursionError):
        try:
            return leaf, [float(part) for part in text.strip("[]()").split(",")] if "," in text else float(text)
        except ValueError:
            return leaf, text
