"""`auto` on dense ground: the speckle estimator's answer, where it can be believed."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.placing import following_platforms, least_moved, sight_deviations
from autofocus_solver.estimation.speckle import halves
from autofocus_solver.estimation.speckle.descent import Descent
from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.problem import CrossCheck, Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress

_ALREADY_FOCUSED = 0.97  # share of the fit's peak that the stated positions keep
_FEWEST_BRIGHT_CELLS = 30  # a flat reflector can be bent into fewer
_SURE_AGREEMENT = 0.95
_SURE_CONTRAST = 0.15  # nats a sample: three times what noise gives
_TYPICAL_TICKS = 150


def by_speckle(problem: Problem, progress: Progress) -> tuple[Solution | None, bool]:
    """None where the ground does not fix a geometry. Also whether no search for points could do better."""
    if not halves.may_hold_speckle(problem) or not halves.is_sampled_finely(echoes := Echoes(problem, problem.stated)):
        return None, False
    ticks = iter(range(10**9))

    def tick() -> bool:
        progress(1 - 0.5 ** (next(ticks) / _TYPICAL_TICKS), "sharpening the ground")
        return not problem.is_late

    fit = Descent(echoes, tick).run()
    if halves.sensitivity(fit) < CrossCheck.LEAST_SENSITIVITY:
        return None, False
    if halves.coherence(echoes, problem.grid, fit.errors) > _ALREADY_FOCUSED:
        check = halves.cross_check(echoes, problem.grid, False, tick) if halves.can_be_halved(echoes) else None
        is_telling = check is not None and check.is_telling
        kept = Solution(problem.stated, None, route="kept", is_dense=True, cross_check=check)
        return kept if is_telling else None, _is_sure(fit, check)
    errors = np.zeros((len(problem.measurements), problem.stated.state_size))
    errors[:, INDEX:], errors[echoes.live] = fit.errors[0, INDEX:-1], fit.errors[:, :-1]
    corrected = following_platforms(problem.stated, problem.errors, errors, echoes.live)
    corrected = least_moved(problem, corrected, np.zeros((0, 3)), np.abs(problem.measurements).max(1) > 0)[0]
    solution = Solution(corrected, None, route="speckle", is_dense=True)
    cells, check = _bright_cells(fit), None
    if halves.can_be_halved(echoes):
        check = halves.cross_check(Echoes(problem, corrected), problem.grid, True, tick)
        # Bending the track can gather a layer into a few points, but not into more points than there are rows.
        if not check.is_telling and cells < len(echoes.live):
            return None, False
    elif cells < _FEWEST_BRIGHT_CELLS:
        return None, False
    return replace(solution, cross_check=check, uncertainty_m=_deviations(problem, fit, check)), _is_sure(fit, check)


def _is_sure(fit: Descent, check: CrossCheck | None) -> bool:
    """Noise alone fills many cells too, so they count only where the image has contrast."""
    if check is not None and check.agreement >= _SURE_AGREEMENT:
        return True
    contrast = fit.likelihood.contrast_at(fit.errors) / fit.likelihood.samples
    return contrast >= _SURE_CONTRAST and _bright_cells(fit) >= len(fit.echoes.live)


def _bright_cells(fit: Descent) -> float:
    """How many of a look's resolution cells share the echoes' power."""
    likelihood = fit.likelihood
    likelihood.contrast_at(fit.errors)
    powers = likelihood.powers.astype(float)
    return float(powers.sum() ** 2 / np.sum(powers**2) * likelihood.pixels.cells_per_pixel)


def _deviations(problem: Problem, fit: Descent, check: CrossCheck | None) -> Array:
    """The posterior's, and where the halves differ by more than that, theirs."""
    echoes, model = fit.echoes, problem.errors
    covariances = np.sum([block.row_covariances() for block in fit.blocks], 0)[:, :-1, :-1]
    spreads = np.repeat(model.bounds_m[model.ends].max(1, keepdims=True) / 2, 2, axis=1)
    found = sight_deviations(covariances, echoes.states, problem.grid.centre_m, model.axes)
    if check is not None:
        ranges, shifts = np.sum(check.scatter[:, :-1] * echoes.by_state, 1) / 2, echoes.by_point
        found[:, 0] = np.maximum(found[:, 0], np.std(ranges - shifts @ np.linalg.lstsq(shifts, ranges)[0]))
    spreads[echoes.live] = found * (spreads[echoes.live] > 0)
    return spreads
