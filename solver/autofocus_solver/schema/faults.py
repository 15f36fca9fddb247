"""pydantic's errors as faults: a field, an index and a plain cause, and never the input itself."""

from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches

from pydantic import ValidationError

from autofocus_solver.errors import MOST_FAULTS, Fault, JobError, shown
from autofocus_solver.schema.sections import LEAVES, SECTIONS, dotted

_CAUSES = {
    "missing": "is required",
    "model_type": "must be an object",
    "dict_type": "must be an object of keys and text values",
    "float_type": "must be a single number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text",
    "finite_number": "must be a finite number, not NaN or infinity",
    "string_pattern_mismatch": "a key is 1 to 63 letters, digits and _ . / -, and starts with a letter, digit or _",
}


def unknown_field(section: str, name: object, flat: bool = False) -> Fault:
    word = shown(name)
    near = get_close_matches(word.lower(), LEAVES if flat else [*LEAVES, *SECTIONS], n=1, cutoff=0.7)
    advice = f"; did you mean {near[0] if flat else dotted(near[0])}?" if near else ""
    return Fault(_joined(section, word), f"unknown field{advice}")


def explain(error: ValidationError) -> Iterator[Fault]:
    for entry in error.errors(include_url=False, include_input=False)[:MOST_FAULTS]:
        path = [shown(step) for step in entry["loc"] if step != "[key]"]
        field, context = _joined(*path), entry.get("ctx", {})
        if isinstance(ours := context.get("error"), JobError):
            yield from (replace(fault, field=_joined(field, fault.field)) for fault in ours.faults)
        elif entry["type"] == "extra_forbidden":
            yield unknown_field(_joined(*path[:-1]), path[-1])
        elif entry["type"] == "greater_than_equal":
            least = context["ge"]
            yield Fault(field, "must be greater than 0" if 0 < least < 1 else f"must be at least {least:g}")
        elif entry["type"] == "less_than_equal":
            yield Fault(field, f"must be at most {context['le']:g}")
        else:
            cause = _CAUSES.get(entry["type"]) or entry["msg"].replace("Input should", "must")
            yield Fault(field, cause if field else f"a job {cause}")


def _joined(*names: str) -> str:
    return ".".join(filter(None, names))
