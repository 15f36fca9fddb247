"""How good each fix is, as a bound on its error."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from autofocus_solver.errors import listed, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Track
from autofocus_solver.runtime.arrays import Array

FIXED, PPP, FLOAT, DIFFERENTIAL, STANDALONE = "RTK fixed", "PPP", "RTK float", "differential", "standalone"
_USUAL_BOUNDS_M = {FIXED: 0.1, PPP: 0.5, FLOAT: 2.0, DIFFERENTIAL: 3.0, STANDALONE: 10.0}
_BOUND_IN_SIGMAS = 3.0
_LEAST_SHARE = 0.1  # of its grade's usual bound: receivers are too sure of a fix whose ambiguities are open


def with_deviations(track: Track, deviations_m: Array) -> Track:
    """From standard deviations `[N, axes]`, which are 0 or NaN where none is stated."""
    bounds = _BOUND_IN_SIGMAS * np.linalg.norm(np.clip(deviations_m, -1e9, 1e9), axis=1)
    usual = np.full(len(bounds), np.nan) if track.bounds_m is None else track.bounds_m
    return replace(track, bounds_m=np.where(bounds > 0, np.fmax(bounds, _LEAST_SHARE * usual), usual))


def with_grades(track: Track, codes: Array, grade_of: Mapping[int, str]) -> Track:
    """A code that has no grade marks what was not measured, such as dead reckoning. That fix is lost."""
    grades = np.array([grade_of.get(code, "") for code in codes.tolist()])
    bounds = np.array([_USUAL_BOUNDS_M.get(grade, np.nan) for grade in grades])
    return replace(track, places=np.where(grades[:, None] != "", track.places, np.nan), grades=grades, bounds_m=bounds)


def row_bounds(track: Track, reading: Reading) -> Array | None:
    """Of a track that has a fix for each row."""
    if track.bounds_m is None or not np.isfinite(track.bounds_m).any():
        return None
    bounds = np.where(np.isfinite(track.bounds_m), track.bounds_m, np.nanmax(track.bounds_m))
    usual = np.quantile(bounds, 0.25, method="lower")
    if len(worse := np.flatnonzero(bounds > 3 * usual)):
        grades = [] if track.grades is None else list(filter(None, dict.fromkeys(track.grades[worse])))
        kinds = f" ({listed(grades)})" * bool(grades)
        reading.doubt(
            f"{shown(track.name)}: rows {listed(worse)} have fixes of worse quality{kinds}. They may be "
            f"{bounds.max():.2g} m off, and the best {bounds.min():.2g} m."
        )
    return bounds
