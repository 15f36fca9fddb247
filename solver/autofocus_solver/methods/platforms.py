"""`auto` for a platform with times: first what all of its rows share, and then the general estimators for the rest."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.platform.fit import Platform, fit_platform
from autofocus_solver.estimation.platform.stopping import stopped
from autofocus_solver.estimation.unknowns import BOUND_IN_SIGMAS, antenna_places, largest_move_m
from autofocus_solver.methods.passes import against_reference
from autofocus_solver.physics.track import channels, mean_velocity, travels, velocities
from autofocus_solver.problem import Method, Problem, Solution, Velocity
from autofocus_solver.runtime.progress import Progress, ticker, within
from autofocus_solver.schema.geometry import is_lights
from autofocus_solver.verdict.ruling import Judged

_FITTING = 0.15  # of the progress bar
_FEWEST_ROWS = 16
_UNSTATED = 0.1  # of the speed: the error that is looked for where the job gives no bound
_HEADWAY = 0.7  # of the speed along the track
_LIKELY, _SHOWN = 2.0, 5.0  # deviations from the stated velocity or phases that are worth a try, and that are believed
_SHARPER = 1.2


def platform_first(general: Method, problem: Problem, progress: Progress) -> Solution:
    """Nodes stand still, so a job that has them goes straight to the general estimators."""

    def rest(problem: Problem, progress: Progress) -> Solution:
        return against_reference(problem, progress) if problem.reference else general(stopped(problem), progress)

    def restated(platform: Platform, progress: Progress) -> Solution:
        return _with_velocity(problem, _restored(platform, rest(_restated(problem, platform), progress)), platform)

    model, platform = problem.errors, None
    if bound_m_s := _bound_m_s(problem):
        tick = ticker(within(progress, 0, _FITTING), "fitting the velocity", lambda: problem.is_late, 10)
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            platform = fit_platform(problem, bound_m_s, tick)
        progress = within(progress, _FITTING, 1)
    is_told, again = bool(model.max_velocity_error_m_s), within(progress, 1, 1)
    # One antenna's spots on rough ground are chosen by how well they focus, and so prove less than they seem to.
    is_fair = platform and (platform.is_of_points or platform.body.channel_count > 1)
    is_shown = platform and platform.surprise > _SHOWN and (is_fair or platform.sharpening > _SHARPER)
    if platform and is_told:
        if is_shown or platform.is_of_points:
            return restated(platform, progress)
        if platform.surprise > _LIKELY:
            if _is_focused(solution := restated(platform, progress)) or problem.is_late:
                return solution
            progress = again
    if is_told:  # each antenna may now have to make up for the velocity by itself
        widened = model.bounds_m + largest_move_m(model) - model.bounds_m.max()
        solution = rest(replace(problem, errors=replace(model, bounds_m=widened)), progress)
        return _with_velocity(problem, solution, platform if _is_focused(solution) else None)

    def as_stated(progress: Progress) -> Solution:
        return _moving(problem, rest(problem, progress))

    if not (platform and is_shown):
        return as_stated(progress)
    # With no bound to go by, the velocity is corrected only where that ends in focus.
    solution = restated(platform, progress) if is_fair else as_stated(progress)
    if _is_focused(solution):
        return solution
    if is_fair:
        return as_stated(again)
    return other if not problem.is_late and _is_focused(other := restated(platform, again)) else solution


def _bound_m_s(problem: Problem) -> float:
    """Of the velocity's error, or 0 where the job is not one for this estimator."""
    model, stated, times = problem.errors, problem.stated, problem.errors.times_s
    if times is None or not np.ptp(times) or model.nodes or problem.measurements.any(1).sum() < _FEWEST_ROWS:
        return 0.0
    numbers = channels(antenna_places(stated), times, stated.wavelength_m)
    if problem.reference and not numbers.any():  # which fixes the velocity far better, but no channel's phase
        return 0.0
    if model.max_velocity_error_m_s:
        return model.max_velocity_error_m_s
    # A wrong wave speed curves the echoes just as a wrong velocity does, and only light's is beyond doubt.
    if model.has_unknown_medium or not is_lights(stated.speeds).all() or not model.bounds_m.all():
        return 0.0
    antennas, times = antenna_places(stated)[numbers == 0], times[numbers == 0]
    if not travels(antennas, times):
        return 0.0
    # A raster or an orbit has no one velocity to be wrong about. Its drift is left to the general estimators.
    headway = float(np.linalg.norm(mean_velocity(antennas.mean(1), times)))
    speed = np.linalg.norm(velocities(antennas, times, np.zeros(len(times), int)).mean(1), axis=1).mean()
    return _UNSTATED * headway if headway > _HEADWAY * speed else 0.0


def _is_focused(solution: Solution) -> bool:
    return isinstance(solution, Judged) and solution.ruling.verdict == "focused"


def _restated(problem: Problem, platform: Platform) -> Problem:
    """What is left to find. The velocity is then bounded by what the fit knows of the speed."""
    body, values, model, stated = platform.body, platform.spots.values, problem.errors, problem.stated
    assert model.times_s is not None
    taken = values.copy()
    taken[body.wander] *= platform.is_of_points  # a dense scene's is better left to the general estimators
    moved = stated.with_errors(body.errors(taken))
    heading = mean_velocity(moved.phase_centres, model.times_s)
    deviation = np.sqrt(heading @ platform.velocity_covariance @ heading / (heading @ heading or 1.0))
    bound_m_s = BOUND_IN_SIGMAS[model.axes] * (body.spread_m_s if problem.reference else float(deviation))
    return replace(
        problem,
        measurements=problem.measurements * np.exp(-1j * body.row_phases(values))[:, None],
        stated=replace(moved, sweep=stated.sweep and stated.sweep.faster_by(body.velocity_m_s(values))),
        errors=replace(model, max_velocity_error_m_s=bound_m_s),
    )


def _restored(platform: Platform, solution: Solution) -> Solution:
    """With the channels' phases, which were taken out of the measurements."""
    corrected = solution.corrected
    gains = corrected.row_gains * np.exp(1j * platform.body.row_phases(platform.spots.values))
    if solution.route == "kept":  # but not as the job stated them
        solution = replace(
            solution, route="platform", warnings=[each for each in solution.warnings if "kept" not in each]
        )
    return replace(solution, corrected=replace(corrected, row_gains=gains))


def _with_velocity(problem: Problem, solution: Solution, platform: Platform | None) -> Solution:
    """That of the corrections, whatever found them. Without a fit to vouch for it, it is as unsure as its bound."""
    model, live = problem.errors, problem.measurements.any(1)
    assert model.times_s is not None
    error = mean_velocity((solution.corrected.phase_centres - problem.stated.phase_centres)[live], model.times_s[live])
    if solution.velocity is not None:
        covariance = solution.velocity.covariance
    elif platform:
        apart = error - platform.body.velocity_m_s(platform.spots.values)
        covariance = platform.velocity_covariance + np.outer(apart, apart)
    else:
        covariance = (
            np.diag(np.arange(3) < model.axes) * (model.max_velocity_error_m_s / BOUND_IN_SIGMAS[model.axes]) ** 2
        )
    return _moving(problem, replace(solution, velocity=Velocity(error, covariance)))


def _moving(problem: Problem, solution: Solution) -> Solution:
    """With the motion within a sweep, which the general estimators were spared."""
    sweep = problem.stated.sweep and problem.stated.sweep.faster_by(
        None if solution.velocity is None else solution.velocity.error_m_s
    )
    return replace(solution, corrected=replace(solution.corrected, sweep=sweep)) if sweep else solution
