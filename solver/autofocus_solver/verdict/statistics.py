"""The named statistics of a geometry, from which the judge weighs it."""

import numpy as np

from autofocus_solver.estimation.scene.gates import row_means
from autofocus_solver.estimation.scene.prior import Unknowns
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.survey import Survey

_PRECISION = 0.3  # radians to which a correction must be stated
_STEP_NATS = 8.0  # to state a jump of the track
_PHASES_IN_A_FILTER = 4  # the freedom of a gain for each frequency, over that of one phase


def statistics(survey: Survey, stated: Stage, solution: Solution) -> dict[str, float]:
    gates, near, scene, heard = survey.stage.gates, survey.near, survey.scene, survey.probes.weights
    powers = np.abs(gates.samples) ** 2
    by_row = row_means(powers, gates.is_used) + 0.01
    by_gate = (np.sum(powers / by_row, 0) / np.maximum(gates.is_used.sum(0), 1))[gates.is_used.mean(0) > 0.5] + 1e-9
    corrections = _of_corrections(survey.stage, stated)
    return {
        "promise": _less_the_price(survey, corrections),
        "plain": float(solution.is_plain),
        "proof": solution.proof_per_row,
        "near": near.nats_per_row,
        "far": survey.far.nats_per_row,
        "points": survey.points_gain,
        "best_gain": survey.best_gain,
        "near_coherence": near.coherence,
        "near_steadiness": near.steadiness,
        "far_steadiness": survey.far.steadiness,
        "residual": float(np.sum(np.abs(scene.misses) ** 2) / (np.sum(np.abs(scene.samples) ** 2) + 1e-30)),
        "depth": float(by_gate.sum() ** 2 / (by_gate @ by_gate) * gates.independent),  # range cells that echo
        "glints": float(np.std(np.log(by_row + 0.1))),
        "breadth": float(np.mean(heard.mean(0) ** 2 / np.mean(heard**2, 0))),  # share of the rows that hear a place
        "islands": float(survey.splits.has_islands),
        **_of_looks(survey, by_row),
        **corrections,
    }


def promise(survey: Survey, stated: Stage) -> float:
    """The nats a row that held-out rows gain, less the price of the corrections."""
    return _less_the_price(survey, _of_corrections(survey.stage, stated))


def _less_the_price(survey: Survey, corrections: dict[str, float]) -> float:
    return max(survey.foresight - 2 * corrections["price"], 0)


def of_the_scan(problem: Problem, stated: Stage) -> dict[str, float]:
    """Those that all of its geometries share."""
    return {
        "surprise": stated.seams.surprise,
        "beam_learned": float(stated.geometry.beams is not None and problem.stated.beams is None),
        "bound": float(np.median(problem.errors.bounds_m) / problem.stated.wavelength_m),
    }


def _of_looks(survey: Survey, by_row: Array) -> dict[str, float]:
    """Of the images from a few parts of the aperture: how `alike` their powers are, and, where they are bright, how
    evenly that is `shared` among those that the beams let see it, what share of them those are (`lit`), and how well
    they add `in_phase`."""
    stage, canvas, parts = survey.stage, survey.scene.canvas, survey.splits.looks
    samples = stage.gates.samples / np.sqrt(np.maximum(by_row, 1))
    groups = [stage.rows[parts == part] for part in np.unique(parts)]
    looks = np.array([canvas.backprojection(samples[rows], rows, stage.states[rows]) for rows in groups])
    lights = np.array([canvas.coverage(np.ones(len(rows)), rows, stage.states[rows])[:, 0] for rows in groups], float)
    lit = lights.sum(0) / lights.sum(0).max() + 0.05
    powers, whole = np.sum(looks**2, 2, dtype=float) / lit, np.sum(looks.sum(0) ** 2, 1, dtype=float) / lit
    logs = np.log(powers / (powers.mean((1, 2), keepdims=True) + 1e-30) + 1).reshape(len(looks), -1)
    logs -= logs.mean(1, keepdims=True)
    products, total = logs @ logs.T, powers.sum(0) + 1e-30
    most = np.sum(total**2 * np.sqrt(powers).sum(0) ** 2) + 1e-100
    seeing = np.average(lights.sum(0) ** 2 / np.sum(lights**2, 0), weights=total**3)
    return {
        "alike": float((products.sum() - products.trace()) / (products.trace() * max(len(looks) - 1, 1) + 1e-30)),
        "shared": float(min(most / np.sum(total**3) / seeing, 1)),
        "lit": float(seeing / len(looks)),
        "in_phase": float(np.sum(total**2 * whole) / most),
        "kurtosis": float(np.log(np.mean(whole**2) / (whole.mean() + 1e-30) ** 2 + 1e-30)),
    }


def _of_corrections(stage: Stage, stated: Stage) -> dict[str, float]:
    """Their `price` is the nats a row that it takes to state them, which is what a fit can gain from noise alone.
    Their `use` of the bounds is their RMS over the prior's spread."""
    if stage is stated:
        return dict.fromkeys(("price", "use", "bend", "lens", "roughness"), 0.0)
    centre, unknowns, rows = stage.region.centre_m[None], stated.unknowns, len(stage.rows)
    paths, gains = stated.geometry.trace(centre), stage.geometry.row_gains.reshape(rows, -1)
    phases = stage.gates.carrier * (stage.geometry.paths(centre) - paths.lengths)[:, 0]
    turns = np.angle(gains[:, gains.shape[1] // 2] * stated.geometry.row_gains.conj())
    range_rad = stage.gates.carrier * float(np.mean(paths.lengths[:, 0] + stated.geometry.reference_path_m))
    bend, lens = _bend(phases - turns, paths.by_point[:, 0], range_rad)
    placing = np.column_stack([np.ones(rows), paths.by_point[:, 0]])
    phases = phases - placing @ np.linalg.lstsq(placing, phases, 1e-6)[0] - turns
    nats, roughness = (rows if turns.any() else unknowns.count) * np.log1p(np.std(phases) / _PRECISION), 0.0
    if unknowns.track_modes is not None:
        nats, roughness = _along_the_track(unknowns, phases)
    if len(seams := stated.seams.ranks):
        slopes = np.vecdot(unknowns.directions, paths.by_state[:, :1])
        steps = np.hstack([placing, np.vecmat(slopes, unknowns.steps(seams)[unknowns.columns])])
        rest = _along_the_track(unknowns, phases - steps @ np.linalg.lstsq(steps, phases, 1e-6)[0])[0]
        nats = min(nats, rest + _STEP_NATS * len(seams))
    values = unknowns.values_of(stage.geometry.states - stated.geometry.states) if unknowns.count else np.zeros(1)
    return {
        "price": float(nats / rows * min(gains.shape[1], _PHASES_IN_A_FILTER)),
        "bend": bend,
        "lens": lens,
        "roughness": roughness,
        "use": float(np.sqrt(np.mean(values**2))),
    }


def _along_the_track(unknowns: Unknowns, phases: Array) -> tuple[float, float]:
    """The nats that it takes to state the rows' phases, and the share of their power that is white."""
    modes = unknowns.track_modes
    assert modes is not None
    of_members = unknowns.families[0].means(np.repeat(phases, 2).reshape(-1, 2, 1))
    variances = np.bincount(modes.band_of, modes.coefficients(of_members)[:, 0] ** 2) / modes.sizes
    nats = modes.sizes @ np.log1p(variances * len(phases) / modes.members / _PRECISION**2) / 2
    return float(nats), float(min(variances[-1] / (np.average(variances, weights=modes.sizes) + _PRECISION**2), 1))


def _bend(phases: Array, shifts: Array, range_rad: float) -> tuple[float, float]:
    """The phases' correlation with a lens, which curves every wavefront alike, and their share of the lens that would
    draw a mirror to a point. No shift of the scene counts."""
    both = np.column_stack([np.full(len(phases), range_rad), phases])
    lens, rest = (both - shifts @ np.linalg.lstsq(shifts, both, 1e-6)[0]).T
    power = lens @ lens + len(lens)
    return float(rest @ lens / np.sqrt(power * (rest @ rest + len(rest)))), float(rest @ lens / power)
