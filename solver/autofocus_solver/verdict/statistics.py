"""The named statistics of a geometry, from which the judge weighs it."""

import numpy as np

from autofocus_solver.estimation.scene.gates import row_means
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.survey import Survey

_PRECISION = 0.3  # radians to which a correction must be stated
_PHASES_IN_A_FILTER = 4  # the freedom of a gain for each frequency, over that of one phase


def statistics(survey: Survey, stated: Stage, is_plain: bool) -> dict[str, float]:
    gates, near, scene = survey.stage.gates, survey.near, survey.scene
    powers = np.abs(gates.samples) ** 2
    by_row = row_means(powers, gates.is_used) + 0.01
    by_gate = (np.sum(powers / by_row, 0) / np.maximum(gates.is_used.sum(0), 1))[gates.is_used.mean(0) > 0.5] + 1e-9
    corrections = _of_corrections(survey.stage, stated)
    gain = max(near.nats_per_row, survey.points_gain) + survey.far.nats_per_row
    return {
        "promise": max(gain - 2 * corrections["price"], 0),
        "plain": float(is_plain),
        "near": near.nats_per_row,
        "far": survey.far.nats_per_row,
        "points": survey.points_gain,
        "near_coherence": near.coherence,
        "near_steadiness": near.steadiness,
        "far_steadiness": survey.far.steadiness,
        "residual": float(np.sum(np.abs(scene.misses) ** 2) / (np.sum(np.abs(scene.samples) ** 2) + 1e-30)),
        "depth": float(by_gate.sum() ** 2 / (by_gate @ by_gate) * gates.independent),  # range cells that echo
        "glints": float(np.std(np.log(by_row + 0.1))),
        "islands": float(survey.splits.has_islands),
        **_of_looks(survey, by_row),
        **corrections,
    }


def _of_looks(survey: Survey, by_row: Array) -> dict[str, float]:
    """Of the images from a few parts of the aperture: how `alike` their powers are, and, where they are bright, how
    evenly that is `shared` among those that the beams let see it, what share of them those are (`lit`), and how well
    they add `in_phase`. `shared_widely` gives dark places more say."""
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
        "shared_widely": float(np.sum(np.sqrt(powers).sum(0) ** 2) / np.sum(total) / seeing),
    }


def _of_corrections(stage: Stage, stated: Stage) -> dict[str, float]:
    """Their `price` is the nats a row that it takes to state them, which is what a fit can gain from noise alone.
    Their `use` of the bounds is their RMS over the prior's spread, in all and along the lines of sight."""
    if stage is stated:
        return dict.fromkeys(("price", "use", "use_along", "bend"), 0.0)
    centre, unknowns, rows = stage.region.centre_m[None], stated.unknowns, len(stage.rows)
    paths, gains = stated.geometry.trace(centre), stage.geometry.row_gains.reshape(rows, -1)
    phases = stage.gates.carrier * (stage.geometry.paths(centre) - paths.lengths)[:, 0]
    turns = np.angle(gains[:, gains.shape[1] // 2] * stated.geometry.row_gains.conj())
    range_rad = stage.gates.carrier * float(np.mean(paths.lengths[:, 0] + stated.geometry.reference_path_m))
    bend = _bend(phases - turns, paths.by_point[:, 0, : stage.region.dimensions], range_rad)
    placing = np.column_stack([np.ones(rows), paths.by_point[:, 0]])
    phases = phases - placing @ np.linalg.lstsq(placing, phases, 1e-6)[0] - turns
    if (modes := unknowns.track_modes) is not None:
        of_members = unknowns.families[0].means(np.repeat(phases, 2).reshape(-1, 2, 1))
        variances = np.bincount(modes.band_of, modes.coefficients(of_members)[:, 0] ** 2) / modes.sizes
        nats = modes.sizes @ np.log1p(variances * rows / modes.members / _PRECISION**2) / 2
    else:
        nats = (rows if turns.any() else unknowns.count) * np.log1p(np.std(phases) / _PRECISION)
    values = unknowns.values_of(stage.geometry.states - stated.geometry.states) if unknowns.count else np.zeros(1)
    allowed = np.sqrt(np.mean(np.sum((unknowns.directions @ paths.by_state[:, 0, :, None]) ** 2, 1)))
    return {
        "price": float(nats / rows * min(gains.shape[1], _PHASES_IN_A_FILTER)),
        "bend": bend,
        "use": float(np.sqrt(np.mean(values**2))),
        "use_along": float(np.std(phases) / (stage.gates.carrier * allowed + 0.1)),
    }


def _bend(phases: Array, shifts: Array, range_rad: float) -> float:
    """The phases' correlation with a lens, which curves every wavefront alike. No shift of the scene counts."""
    both = np.column_stack([np.full(len(phases), range_rad), phases])
    lens, rest = (both - shifts @ np.linalg.lstsq(shifts, both, 1e-6)[0]).T
    return float(rest @ lens / np.sqrt((lens @ lens + len(lens)) * (rest @ rest + len(rest))))
