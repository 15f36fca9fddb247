"""A job's account of itself, for its result."""

import hashlib
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import IO, Any

import numpy as np

from autofocus_solver.errors import dimensions
from autofocus_solver.pipeline.job import Job
from autofocus_solver.prepare.layout import Layout, position_bounds_m
from autofocus_solver.schema.provenance import Provenance

_LONGEST_LISTED = 16  # numbers. Longer arrays are data, which the input's digest vouches for


@cache
def _version() -> str:
    """A copy of the source that was never installed has none."""
    return next((each.version for each in distributions(name="radar-autofocus")), "unknown")


def note_source(job: Job, source: Path | IO[bytes], job_id: str | None = None) -> None:
    """Say which file holds the job, and which id a service gave it. Otherwise its input is its own `to_npz()`."""
    if isinstance(source, Path):
        with source.open("rb") as file:
            return note_source(job, file, job_id)
    source.seek(0)
    job._source = hashlib.file_digest(source, "sha256").hexdigest(), job_id  # type: ignore[call-overload]


def provenance_of(job: Job, layout: Layout) -> Provenance:
    digest, job_id = job._source or (hashlib.sha256(job.to_npz()).hexdigest(), None)
    chosen = {
        "pixel_m": job.image.pixel_m or layout.grid.pixel_m,
        "max_position_error_m": position_bounds_m(job, layout.stated),
    }
    return Provenance(
        software_version=_version(),
        job_id=job_id,
        name=job.name,
        labels=dict(job.labels),
        input_sha256=digest,
        settings=as_settings([*job.solver, *job.image, *job.preprocess, *job.medium, *chosen.items()]),
        created_at=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def as_settings(leaves: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    arrays = {leaf: np.asarray(value) for leaf, value in leaves if value is not None}
    return {
        leaf: array.tolist()
        if array.size <= _LONGEST_LISTED and array.dtype.kind in "biufU"
        else dimensions(array.shape)
        for leaf, array in arrays.items()
    }
