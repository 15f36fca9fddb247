"""A beam that the job does not state. Without it, a scene of pixels predicts echoes in rows that look elsewhere.

It is taken to point straight out from the aperture. Its width is the one at which rows best predict each other.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.survey import Survey

_WIDTHS_DEG = (70, 42, 25, 15, 9, 5)
_WORTHY_RISE, _LEAST_RISE = 1.12, 1.0  # of the held-out gain, as a factor and in nats a row
_PAST_THE_BEST = 0.85
_HEAD_ON = 0.5  # of the mean slant, over that if all rows heard alike
_STRETCHES, _FLAT = 8, 0.2  # of the aperture, that each count as straight; and the variance across one, over that along


def likeliest_beams(problem: Problem, unlit: Survey) -> tuple[Array | None, Survey]:
    """And the survey of the stated geometry under them."""
    stated, region, best = problem.stated, unlit.stage.region, (problem.stated.beams, unlit)
    if stated.beams is not None or len(unlit.stage.live) < 2 * _STRETCHES:
        return best
    normals = _normals(stated.phase_centres, region.centre_m)
    sights = region.samples(2) - stated.phase_centres[:, None]
    cosines = np.vecdot(sights, normals[:, None]) / (np.linalg.norm(sights, axis=2) + 1e-300)
    widest = 3 * np.degrees(np.arccos(np.clip(np.median(cosines.min(1)), -1, 1)))  # a wider beam lights all alike
    near, is_narrowed = unlit.near.nats_per_row, _is_heard_head_on(unlit, normals[unlit.stage.live])
    least = most = max(_WORTHY_RISE * near, near + _LEAST_RISE)
    for width in (each for each in _WIDTHS_DEG if each < widest and (is_narrowed or near > _LEAST_RISE)):
        beams = beam_vectors(normals, width)
        survey = Survey(Stage(problem, replace(stated, beams=beams), region), unlit.splits)
        if (gain := survey.near.nats_per_row) > most:
            best, most = (beams, survey), gain
        # Far too wide a beam predicts no better than none, so a poor start need not be the end.
        if gain < _PAST_THE_BEST * most if most > least else not is_narrowed and gain < (least + near) / 2:
            break
    return best


def _is_heard_head_on(survey: Survey, normals: Array) -> bool:
    """Whether the bright places are heard mostly by the rows that face them."""
    places, weights = survey.probes
    sights = places - survey.stage.geometry.phase_centres[:, None]
    slants = 1 - np.vecdot(sights, normals[:, None]) / (np.linalg.norm(sights, axis=2) + 1e-300)
    return bool(
        np.median(np.average(slants, 0, (weights / weights.max(0)) ** 4)) < _HEAD_ON * np.median(slants.mean(0))
    )


def _normals(centres: Array, towards: Array) -> Array:
    """`[M, 3]`: the way to a point, less its part along the aperture there."""
    some = centres[sample_rows(len(centres), 256)]
    near = some[KDTree(some).query(centres, max(6, len(some) // _STRETCHES))[1]]
    near = near - near.mean(1, keepdims=True)
    variances, axes = np.linalg.eigh(near.mT @ near)
    along = axes * (variances > _FLAT * variances[:, -1:])[:, None]
    sights = towards - centres
    normals = sights - np.matvec(along, np.vecmat(sights, along)) + 1e-6 * sights + 1e-100
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
