"""What a station and a node send."""

import io
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from autofocus_service.client.errors import ClientError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from autofocus_solver import Job


def station_body(job: "Job | Mapping[str, Any]") -> tuple[str, bytes, int | None]:
    """The media type, the job without its measurements, and how many samples a row of those had."""
    from autofocus_solver.formats.npz import write_npz

    leaves = dict(job) if isinstance(job, Mapping) else job.to_arrays()
    try:
        if "geometry" in leaves:
            return "application/json", json.dumps(leaves, default=lambda array: array.tolist()).encode(), None
        shape = getattr(leaves.pop("measurements", None), "shape", None)
        if isinstance(labels := leaves.get("labels"), Mapping):
            leaves["labels"] = sorted(labels.items()) or None
        npz = write_npz({name: leaf for name, leaf in leaves.items() if leaf is not None})
    except (TypeError, ValueError, AttributeError):
        raise ClientError("a station's fields must be numbers, text, or arrays that are not ragged") from None
    return "application/x-npz", npz, shape[-1] if shape else None


def part_body(rows: "ArrayLike") -> bytes:
    """The same rows give the same bytes, however they lie in memory."""
    import numpy as np

    file = io.BytesIO()
    try:
        np.save(file, np.ascontiguousarray(rows), allow_pickle=False)
    except ValueError:
        raise ClientError("a node's rows must be an array of numbers") from None
    return file.getvalue()
