"""How far a geometry's antennas and targets may be off, with the modes that the data sees only weakly.

A fit's own covariance takes its model for exact and its learned prior for sure. But a scan can be stretched, bent or
delayed at little cost if its scene follows, so those modes are held mostly by how large the other errors turned out.
Here the scene is a few bright places, each free to move and to turn its phase.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from autofocus_solver.estimation.placing import free_axes, sight_deviations
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.spectrum import Modes
from autofocus_solver.estimation.unknowns import antenna_places, track_coordinates
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.motions import rigid_motions
from autofocus_solver.physics.row_state import DELAY, ENDS, indices, position
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import is_lights
from autofocus_solver.verdict.survey import Survey

_MODES, _PLACES, _ROWS = 16, 12, 256
_UNSEEN_DELAY, _UNSEEN_SPEED = 0.1, 0.005  # wavelengths of path, and a share: less than these pass unnoticed
_WIDENING = 3.0  # on the variances of the smooth corrections, of which a fit finds only a part


def with_deviations(
    problem: Problem, stated: Stage, survey: Survey, fitted: Acquisition, solution: Solution, lost_focus: float
) -> Solution:
    """`fitted` is the live rows' likeliest geometry other than the stated one, whose corrections show how large and
    how smooth the errors are. `lost_focus` is what the solution is expected to lose, beyond its own deviations."""
    stage, model, gates = survey.stage, problem.errors, survey.stage.gates
    effects, rough_m = _smooth_errors(problem, stated, fitted)
    places, shares = survey.scene.bright_places(_PLACES), np.ones(_PLACES)
    is_listed = solution.target_figures is not None and solution.targets is not None and not solution.is_dense
    if is_listed and solution.targets is not None and len(solution.targets.amplitudes):
        places, shares = solution.targets.positions_m[:_PLACES], np.abs(solution.targets.amplitudes[:_PLACES]) ** 2
    phase_variance, nats = -2 * np.log(1 - lost_focus), max(survey.near.nats_per_row, 0.3)
    certainty = 1 / (1 / (2 * nats * len(stage.rows)) + phase_variance / _MODES * 2)
    root = _posterior_root(stage, effects, places, shares / (shares.sum() + 1e-300) * certainty)

    dimensions, moves = len(stage.canvas.axes), root[effects.shape[2] :].reshape(len(places), -1, len(root))
    errors = effects @ root[: effects.shape[2]]
    if len((axes := free_axes(problem))[0]):  # what moves the whole scene as one is no error of its own
        rigid = rigid_motions(places - places.mean(0), *axes)[:, :dimensions]
        weights = shares[:, None, None] ** 0.25
        whole = np.linalg.lstsq(
            (weights * rigid).reshape(-1, rigid.shape[2]), (weights * moves).reshape(-1, len(root)), 1e-6
        )[0]
        moves = moves - rigid @ whole
        for end in map(position, ENDS):
            errors[:, end] -= rigid_motions(stage.states[:, end] - places.mean(0), *axes) @ whole
    for platforms, end in zip(model.ends[stage.live].T, map(position, ENDS), strict=True):
        errors[model.bounds_m[platforms] == 0, end] = 0
    found = sight_deviations(errors @ errors.mT, stage.states, places.mean(0), model.axes) ** 2

    if solution.uncertainty_m is None or lost_focus:
        own = 2 * nats * np.median(model.uses) / (1 + 2 * nats * np.median(model.uses) * phase_variance / 2)
        sights = trace(
            stage.states[:: 1 + len(stage.rows) // 16], stage.canvas.beams[:: 1 + len(stage.rows) // 16], places
        ).by_state[..., :3]
        angle = np.sqrt(
            np.median([np.linalg.eigvalsh(np.cov(each[:, : model.axes].T, bias=True))[1] for each in sights]).clip(0)
        )
        cycles = (
            own * (2 * gates.bandwidth) ** 2
            < (4 * gates.carrier / np.pi) ** 2
            < (8 * rough_m * gates.carrier**2 / np.pi) ** 2
        )
        rates = 2 * np.array([gates.bandwidth if cycles else gates.carrier, gates.carrier * angle])
        found += 1 / (own * rates**2 + 1 / (rough_m**2 + 1e-30)) + [phase_variance / (2 * gates.carrier) ** 2, 0]
    spreads = np.repeat(model.bounds_m[model.ends].max(1, keepdims=True) / 2, 2, axis=1)
    formal = 0 * spreads if solution.uncertainty_m is None else solution.uncertainty_m
    spreads[stage.live] = np.sqrt(np.maximum(found, formal[stage.live] ** 2)) * (spreads[stage.live] > 0)
    if (figures := solution.target_figures) is not None and len(figures.deviations_m):
        of_places = np.pad(np.linalg.norm(moves, axis=2), ((0, 0), (0, 3 - dimensions)))
        least = np.tile(np.sqrt(np.mean(of_places**2, 0)), (len(figures.deviations_m), 1))
        if is_listed:
            least[: len(places)] = of_places
        figures = replace(figures, deviations_m=np.maximum(figures.deviations_m, least))
    return replace(solution, uncertainty_m=spreads, target_figures=figures)


def _smooth_errors(problem: Problem, stated: Stage, fitted: Acquisition) -> tuple[Array, float]:
    """The rows' errors `[M, E, n]` for unknowns of unit variance, and the RMS size of those that are rougher."""
    unknowns, geometry, model = stated.unknowns, stated.geometry, problem.errors.rows(stated.live)
    values, bases, rough_m = unknowns.split(unknowns.values_of(fitted.states - geometry.states)), [], 0.0
    for family, own, modes in zip(unknowns.families, values, unknowns.modes, strict=True):
        if len(own) < _MODES // 2:
            bases.append(np.eye(own.size))
            continue
        modes = modes or Modes(track_coordinates(family, model, geometry))
        variances = (
            np.add.reduceat(modes.coefficients(own) ** 2, [band.start for band in modes.bands]).T / modes.sizes
        ).max(0)
        envelope, count = np.maximum.accumulate(variances[::-1])[::-1], min(_MODES, modes.members)
        # One mode alone may be large, as a wrong speed makes it, and a mode that no row sees has not moved at all.
        spreads = np.sqrt(
            np.minimum(
                envelope[modes.band_of[:count]] * np.maximum(1, _WIDENING * 3 / np.arange(1, count + 1)), len(own)
            )
        )
        bases.append(np.kron(modes.values(np.eye(modes.count, count)) * spreads, np.eye(own.shape[1])))
        if family.is_along_track:
            rough_m = max(
                rough_m, np.sqrt(variances[modes.band_of[count:]].sum() / modes.members) * family.spreads.max()
            )
    effects = unknowns.directions.mT @ block_diag(*bases)[unknowns.columns]
    unseen = np.zeros((geometry.state_size, 2))
    unseen[DELAY, 0] = _UNSEEN_DELAY * geometry.wavelength_m
    unseen[indices(geometry.state_size), 1] = _UNSEEN_SPEED * geometry.indices * ~is_lights(geometry.speeds)
    stretch, arms = np.zeros((*effects.shape[:2], 1)), antenna_places(geometry) - geometry.phase_centres.mean(0)
    scale = min(_UNSEEN_SPEED, np.median(model.bounds_m) / (2 * np.linalg.norm(arms, axis=2).max() + 1e-30))
    stretch[:, :DELAY, 0] = scale * arms.reshape(len(arms), -1)  # as a platform's wrong speed gives
    return np.concatenate([effects, stretch, np.broadcast_to(unseen, (len(effects), *unseen.shape))], 2), float(rough_m)


def _posterior_root(stage: Stage, effects: Array, places: Array, certainties: Array) -> Array:
    """A root of the covariance of the unknowns and then the places, whose phases all rows fix to `certainties`."""
    rows, gates, dimensions = sample_rows(len(effects), _ROWS), stage.gates, len(stage.canvas.axes)
    paths, count = trace(stage.states[rows], stage.canvas.beams[rows], places), effects.shape[2]
    precision = np.diag(np.append(np.ones(count), np.full(dimensions * len(places), stage.size_m**-2)))
    for number, certainty in enumerate(certainties):
        seen = paths.beam_gains[:, [number]] ** 2 + 1e-300
        seen = seen / seen.sum()
        lags = np.column_stack(
            [(paths.by_state[:, [number]] @ effects[rows])[:, 0], paths.by_point[:, number, :dimensions]]
        )
        turning, own = (
            lags - seen.T @ lags,
            np.append(np.arange(count), count + dimensions * number + np.arange(dimensions)),
        )
        precision[np.ix_(own, own)] += certainty * (
            gates.carrier**2 * turning.T @ (seen * turning) + gates.bandwidth**2 * lags.T @ (seen * lags)
        )
    scales = np.diag(precision) ** -0.5
    sizes, axes = np.linalg.eigh(precision * np.outer(scales, scales))
    return scales[:, None] * axes / np.sqrt(np.maximum(sizes, 1e-14))
