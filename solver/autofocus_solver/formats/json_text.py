"""JSON, measured before it is parsed, so that a small body cannot become a huge or deep object."""

import json
from typing import Any

import numpy as np
import pydantic_core

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.limits import Limits

MOST_KEYS = 1000
_LISTS_PER_ROW = 6  # two positions, and two parts each of the measurement and its background
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}":'))


def read_json(body: bytes | bytearray | memoryview | str, limits: Limits | None) -> Any:
    data = body.encode(errors="replace") if isinstance(body, str) else bytes(body)
    if data.startswith(b"PK\x03\x04"):
        raise refusal("", "this is an .npz file, not JSON (over HTTP, send Content-Type: application/x-npz)")
    try:
        if not data.isascii() or b"\0" in data[:2]:
            data = data.decode(json.detect_encoding(data)).encode()
    except UnicodeDecodeError as error:
        cause = f"byte {error.start + 1:,} is not {error.encoding.upper()}: save or send it as UTF-8"
        raise refusal("", f"not valid JSON: {cause}") from None
    keys = _measure(data, limits)
    try:
        document = pydantic_core.from_json(data, cache_strings=False)
        if keys != _count_keys(document):  # the fast parser keeps the last of a repeated key, and says nothing
            json.loads(data, object_pairs_hook=_refuse_repeats)
    except JobError:
        raise
    except ValueError as error:
        raise refusal("", f"not valid JSON: {shown(error, 120)}") from None
    return document


def _measure(data: bytes, limits: Limits | None) -> int:
    """Hold the text's structure against the limits, and count its keys."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE), np.uint8)
    marks = marks[~np.logical_xor.accumulate(marks == ord('"'))]
    opens = (marks == ord("[")) | (marks == ord("{"))
    closes = (marks == ord("]")) | (marks == ord("}"))
    keys = int(np.count_nonzero(marks == ord(":")))
    if limits:
        steps = (opens.view(np.int8) - closes.view(np.int8))[opens | closes]
        most = 2 * (_LISTS_PER_ROW * limits.rows + MOST_KEYS)
        depth = int(steps[:most].cumsum(dtype=np.int32).max(initial=0))
        limits.enforce("json_depth", depth, "", "the JSON is nested too deeply")
        if len(steps) > most:
            limits.enforce("rows", np.inf, "", f"the JSON holds {np.count_nonzero(opens):,} lists")
    if keys > MOST_KEYS:
        raise refusal("", f"the JSON holds {keys:,} keys; a complex array is one object of two lists, real and imag")
    return keys


def _count_keys(value: Any) -> int:
    return len(value) + sum(map(_count_keys, value.values())) if isinstance(value, dict) else 0


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    seen = set()
    for key, _ in pairs:
        if key in seen:
            raise refusal(shown(key), "is given twice")
        seen.add(key)
