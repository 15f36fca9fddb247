"""A row that was not measured often has no position either: an absent pulse, a marker that the tracker lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError
from autofocus_solver.schema import values
from autofocus_solver.schema.sections import POSITIONS, SECTION_OF

_INTERPOLATED = (
    *POSITIONS,
    *("reference_path_m", "times_s", "heading_deg", "elevation_deg"),
    *("cable_delay_s", "max_position_error_m", "max_receiver_error_m"),
)


def with_gaps_filled(job: Mapping[str, Any]) -> Mapping[str, Any]:
    """The nested job, with NaN in its missing rows replaced from their neighbours. Nothing is imaged from them."""
    steps = job.get("preprocess")
    missing = steps.get("missing_rows") if isinstance(steps, Mapping) else None
    if missing is None:
        return job
    filled = dict(job)
    for leaf in _INTERPOLATED:
        if isinstance(section := filled.get(SECTION_OF[leaf]), Mapping) and leaf in section:
            filled[SECTION_OF[leaf]] = {**section, leaf: _filled(section[leaf], missing)}
    return filled


def _filled(value: Any, missing_rows: Any) -> Any:
    """Whatever else is wrong with `value` is left for validation to name."""
    try:
        array, missing = values.numbers(value), values.numbers(missing_rows)
    except JobError:
        return value
    if array.dtype.kind != "f" or array.ndim not in (1, 2) or array.size > 3 * len(array) or not np.isnan(array).any():
        return value
    table, rows = array.reshape(len(array), -1).astype(float), np.arange(len(array))
    is_known = np.isfinite(table).all(axis=1)
    gaps = ~is_known & np.isin(rows, missing)
    for column in table.T if is_known.any() else ():
        column[gaps] = np.interp(rows[gaps], rows[is_known], column[is_known])
    return table.reshape(array.shape)
