"""How alike two geometries are."""

import numpy as np

from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_PLACING_STEPS = 7


def coherence(echoes: Echoes, places: Array, errors: Array) -> float:
    """The mean share of their peaks that points at `places` keep under errors `[M, E + 1]`, wherever those put them."""
    true, axes = trace(echoes.states, echoes.beams, places), echoes.ground.axes
    weights = (true.beam_gains + 1e-300) / (true.beam_gains + 1e-300).sum(0)
    kept = np.zeros(len(places))
    for step in range(_PLACING_STEPS):
        paths = trace(echoes.states + errors[:, :-1], echoes.beams, places)
        lags, slopes = paths.lengths - true.lengths, paths.by_point @ axes.T
        phases = echoes.carrier * lags + errors[:, -1:]
        peaks = np.sum(weights * np.exp(1j * phases - 0.5 * (echoes.bandwidth * lags) ** 2), 0)
        kept = np.maximum(kept, np.abs(peaks))
        trust = weights**4  # a beam's edges would mislead the first steps
        if step >= _PLACING_STEPS // 2:  # and whole cycles, which cost a peak nothing, the last ones
            trust, phases = weights, np.sin(phases - np.angle(peaks))
        trust = trust / trust.sum(0)
        by_phase = echoes.carrier * (slopes - np.einsum("mk,mkd->kd", trust, slopes))
        roots = np.sqrt(np.tile(trust, (2, 1)))
        terms = np.concatenate([by_phase, echoes.bandwidth * slopes]) * roots[..., None]
        misses = np.concatenate([phases, echoes.bandwidth * lags]) * roots
        places = places - (np.linalg.pinv(terms.transpose(1, 0, 2)) @ misses.T[..., None])[..., 0] @ axes
    return float(np.mean(kept))
