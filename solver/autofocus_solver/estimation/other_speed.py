"""The test of a speed that a job claims to know.

A scan at the wrong speed is exactly a scan of a larger or smaller scene, by a line that is longer or shorter in
proportion. Free antennas can therefore be bent into a sharp picture with every target in the wrong place.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.medium import names
from autofocus_solver.estimation.points.answer import common_covariance
from autofocus_solver.estimation.points.bundle_adjustment import Linearised
from autofocus_solver.estimation.points.model_order import is_clean
from autofocus_solver.estimation.points.neighbours import neighbours
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.routes import Candidate, PointSearch
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.sampling import SEARCH_S
from autofocus_solver.estimation.unknowns import Kind
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import DELAY, indices
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.schema.geometry import is_lights

_REACH = 0.3  # how far off a claimed speed is taken to be, at most
_LEAST_CHANGE, _DEVIATIONS = 0.02, 5.0  # of a speed: as a share, and in its own standard deviations
_FEWER_MOVES = 0.75  # of the antennas' RMS move at the stated speed


def other_speed(problem: Problem, best: Candidate, progress: Progress) -> tuple[float, str] | None:
    """The share by which it differs, and advice, if another speed explains the data as `best` does, or better."""
    stated, model = problem.stated, problem.errors
    reaches = _REACH * ~is_lights(stated.speeds)
    if np.any(model.max_speed_errors) or not reaches.any():
        return None
    doubting = replace(problem, errors=replace(model, max_speed_errors=reaches))
    if best.is_plain and not _is_bent(best) and not _differing(stated, *_first_step(doubting, best)).any():
        return None
    if (rival := _searched(doubting, lambda *_: progress(1.0, "trying other speeds"))) is None:
        return None
    errors = rival.converged.fit.errors[0]
    differs = _differing(stated, errors, common_covariance(rival.converged))
    if best.is_plain:
        is_better = rival.is_plain and _moves_m(rival) < _FEWER_MOVES * _moves_m(best)
    else:
        is_better = rival.is_plain or rival.score > best.score
    if not (differs.any() and is_better):
        return None
    speeds = stated.with_errors(errors[None]).speeds
    return float(np.abs(stated.speeds / speeds - 1)[differs].max()), _advice(problem, speeds, differs)


def _is_bent(best: Candidate) -> bool:
    """Whether neighbours have moved together, and so far that one step from here could not find the way back."""
    data, moves = best.converged.data, best.converged.fit.errors[:, :DELAY]
    rows, nearest, _ = neighbours(data.acquisition.phase_centres)
    is_shared = np.sum(moves[rows] * moves[nearest]) > np.sum(moves[rows] ** 2) / 2
    return bool(is_shared and _moves_m(best) > data.acquisition.wavelength_m / 4)


def _differing(stated: Acquisition, errors: Array, covariance: Array) -> Array:
    """Which media's speeds a common error `[E]` changes by enough to matter, and beyond doubt."""
    parts = indices(stated.state_size)
    return np.abs(errors[parts]) > np.maximum(
        _LEAST_CHANGE * stated.indices, _DEVIATIONS * np.diag(covariance)[parts] ** 0.5
    )


def _first_step(doubting: Problem, best: Candidate) -> tuple[Array, Array]:
    """The common error, and its covariance, after one Newton step from `best` with the speeds set free."""
    fit, parameters = best.converged.fit, observe(doubting, doubting.stated).parameters
    was_common, is_common = (each.shared_kinds == Kind.COMMON for each in (fit.parameters, parameters))
    shared = fit.parameters.shared[0] @ (fit.shared * was_common) @ parameters.shared[0]
    shared[~is_common] = fit.shared[~was_common]
    equations = Linearised(replace(fit, parameters=parameters, shared=shared))
    freed = best.converged._replace(fit=equations.fit, equations=equations)
    return equations.stepped(0.0, 1.0).errors[0], common_covariance(freed)


def _searched(doubting: Problem, progress: Progress) -> Candidate | None:
    """First with the antennas held, since wide bounds let them mimic nearly any speed."""
    model, proven = doubting.errors, []
    for bounds_m in (0 * model.bounds_m, model.bounds_m)[: 1 + int(model.bounds_m.any())]:
        data = observe(replace(doubting, errors=replace(model, bounds_m=bounds_m)), doubting.stated)
        rival, budget = None, Budget(SEARCH_S / 3, progress, doubting.deadline)
        with suppress(FloatingPointError, np.linalg.LinAlgError):  # a search that diverges has found no other speed
            rival = PointSearch(data, not doubting.pulse_known, budget).deep()
        if rival is None:
            continue
        if rival.is_plain:
            return rival
        # At some wrong speed a layer looks like a point, but it leaves far more than noise.
        if is_clean(rival.converged.fit) and rival.proof_per_row > THRESHOLDS.proof_per_row:
            proven.append(rival)
    return max(proven, key=lambda each: each.score, default=None)


def _moves_m(candidate: Candidate) -> float:
    return float(np.sqrt(np.mean(candidate.converged.fit.errors[:, :DELAY] ** 2)))


def _advice(problem: Problem, speeds: Array, differs: Array) -> str:
    stated, size = problem.stated, problem.stated.state_size
    trials = " and ".join(
        f"{names(size)[part]} = {speed:.4g} m/s ({speed / given - 1:+.1%})"
        for part, speed, given, is_other in zip(indices(size), speeds, stated.speeds, differs, strict=True)
        if is_other
    )
    return (
        f"Not focused: the stated speed looks wrong. Try {trials}, which explains the data as well as moving the "
        "antennas would, so nothing was moved. Set solver.max_speed_error to have the speed estimated. If the speed is "
        "certain, the scale of the positions is off instead: a max_speed_error of 0.001 lets the antennas move."
    )
