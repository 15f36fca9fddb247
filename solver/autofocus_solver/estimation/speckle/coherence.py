"""How alike two geometries are."""

import numpy as np

from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_STEPS = 3
_MOST_SLIDES, _SLID_ROWS = 300, 1024  # resolution cells to each side


def coherence(echoes: Echoes, places: Array, errors: Array) -> float:
    """The mean share of their peaks that points at `places` keep under errors `[M, E + 1]`, wherever those put them."""
    true, axes = trace(echoes.states, echoes.beams, places), echoes.ground.axes
    weights = (true.beam_gains + 1e-300) / (true.beam_gains + 1e-300).sum(0)

    def stepped(places: Array, counts_cycles: bool) -> tuple[Array, Array]:
        """The peaks at `places`, and one Gauss-Newton step towards higher ones."""
        paths = trace(echoes.states + errors[:, :-1], echoes.beams, places)
        lags, slopes = paths.lengths - true.lengths, paths.by_point @ axes.T
        phases = echoes.carrier * lags + errors[:, -1:]
        peaks = np.sum(weights * np.exp(1j * phases - 0.5 * (echoes.bandwidth * lags) ** 2), 0)
        # A beam's edges would mislead the first steps, and whole cycles, which cost a peak nothing, the last ones.
        trust, phases = (weights**4, phases) if counts_cycles else (weights, np.sin(phases - np.angle(peaks)))
        trust = trust / (trust.sum(0) + 1e-300)
        by_phase = echoes.carrier * (slopes - np.einsum("mk,mkd->kd", trust, slopes))
        roots = np.sqrt(np.tile(trust, (2, 1)))
        terms = np.concatenate([by_phase, echoes.bandwidth * slopes]) * roots[..., None]
        misses = np.concatenate([phases, echoes.bandwidth * lags]) * roots
        step = np.linalg.pinv(terms.transpose(1, 0, 2)) @ misses.T[..., None]
        return np.abs(peaks), places - step[..., 0] @ axes

    kept = np.zeros(len(places))
    for found, counting_steps in (places, _STEPS), (places + _slide(echoes, errors), 0):
        for step in range(counting_steps + _STEPS + 1):
            peaks, found = stepped(found, step < counting_steps)
            kept = np.maximum(kept, peaks)
    return float(np.mean(kept))


def _slide(echoes: Echoes, errors: Array) -> Array:
    """Phases that are known only within a cycle may hide a ramp, which moves the image sideways by this vector."""
    rows = np.random.default_rng(0).permutation(len(errors))[:_SLID_ROWS]
    across = np.vstack([echoes.ground.axes[echoes.ground.has_range :], np.zeros(3)])[:2]
    slopes = echoes.carrier * echoes.by_point[rows] @ across.T
    phases = echoes.carrier * np.vecdot(errors[rows, :-1], echoes.by_state[rows]) + errors[rows, -1]
    spreads, reach = slopes.std(0) + 1e-30, np.abs(across) @ np.abs(echoes.ground.axes.T) @ echoes.ground.high
    counts = np.minimum(spreads * reach, _MOST_SLIDES).astype(int)
    ticks = [np.arange(-count, count + 1) / spread for count, spread in zip(counts, spreads, strict=True)]
    first, second = (np.exp(1j * np.outer(each, slope)) for each, slope in zip(ticks, slopes.T, strict=True))
    peaks = np.abs(first * np.exp(1j * phases) @ second.T)
    return [
        each[best] for each, best in zip(ticks, np.unravel_index(peaks.argmax(), peaks.shape), strict=True)
    ] @ across
