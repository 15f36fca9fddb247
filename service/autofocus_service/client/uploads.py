"""A radar's own file and the keywords of `load_job`, as the body and the parameters of an upload."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autofocus_service.client.errors import ClientError

_PARAMETERS = ("x_m", "y_m", "z_m", "pixel_m", "window", "channel", "rows", "raster", "back_and_forth")


def upload_body(path: Path) -> tuple[str, bytes]:
    """The media type and the content."""
    from autofocus_solver.formats.catalogue import recognise, uploadable

    try:
        found = recognise(path, "data")
        if found is not None and found in uploadable():
            return found.media_type, path.read_bytes()
    except OSError as error:
        raise ClientError(f"cannot read {path}: {error.strerror}") from None
    raise ClientError(f"{path} does not make a job by itself: read it with load_job, and submit that")


def parameters_of(options: Mapping[str, Any]) -> list[tuple[str, str]]:
    given = {name: value for name, value in options.items() if value is not None}
    variables = [("var", f"{leaf}={expression}") for leaf, expression in given.pop("variables", {}).items()]
    return variables + [
        (name, _as_text(value).strip("[]")) if name in _PARAMETERS else ("set", f"{name}={_as_text(value)}")
        for name, value in given.items()
    ]


def _as_text(value: Any) -> str:
    if isinstance(value, slice | range):
        return ":".join("" if bound is None else str(bound) for bound in (value.start, value.stop, value.step))
    try:
        return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), default=_as_list)
    except (TypeError, ValueError, AttributeError):
        raise ClientError("an option must be text, or real numbers") from None


def _as_list(array: Any) -> Any:
    return array.tolist()
