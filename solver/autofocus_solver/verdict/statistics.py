"""The named statistics of a geometry, from which the judge weighs it."""

import numpy as np

from autofocus_solver.estimation.scene.gates import row_means
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.survey import Survey

_PRECISION = 0.3  # radians to which a correction must be stated
_PHASES_IN_A_FILTER = 4  # the freedom of a gain for each frequency, over that of one phase


def statistics(survey: Survey, stated: Stage) -> dict[str, float]:
    gates, near, scene = survey.stage.gates, survey.near, survey.scene
    powers = np.abs(gates.samples) ** 2
    by_row = row_means(powers, gates.is_used) + 0.01
    by_gate = (np.sum(powers / by_row, 0) / np.maximum(gates.is_used.sum(0), 1))[gates.is_used.mean(0) > 0.5] + 1e-9
    return {
        "near": near.nats_per_row,
        "far": survey.far.nats_per_row,
        "points": survey.points_gain,
        "near_coherence": near.coherence,
        "near_steadiness": near.steadiness,
        "residual": float(np.sum(np.abs(scene.misses) ** 2) / (np.sum(np.abs(scene.samples) ** 2) + 1e-30)),
        "depth": float(by_gate.sum() ** 2 / (by_gate @ by_gate) * gates.independent),  # range cells that echo
        "islands": float(survey.splits.has_islands),
        **_of_looks(survey, by_row),
        **_of_corrections(survey.stage, stated),
    }


def _of_looks(survey: Survey, by_row: Array) -> dict[str, float]:
    """Of the images from a few parts of the aperture: how `alike` their powers are, and, where they are bright, how
    evenly that is `shared` among them and how well they add `in_phase`."""
    stage, canvas, parts = survey.stage, survey.scene.canvas, survey.splits.looks
    samples = stage.gates.samples / np.sqrt(np.maximum(by_row, 1))
    groups = [stage.rows[parts == part] for part in np.unique(parts)]
    looks = np.array([canvas.backprojection(samples[rows], rows, stage.states[rows]) for rows in groups])
    lit = canvas.coverage(np.ones(len(samples)), stage.rows, stage.states)[:, 0].astype(float)
    lit = lit / lit.max() + 0.05
    powers, whole = np.sum(looks**2, 2, dtype=float) / lit, np.sum(looks.sum(0) ** 2, 1, dtype=float) / lit
    logs = np.log(powers / (powers.mean((1, 2), keepdims=True) + 1e-30) + 1).reshape(len(looks), -1)
    logs -= logs.mean(1, keepdims=True)
    products, total = logs @ logs.T, powers.sum(0) + 1e-30
    most = np.sum(total**2 * np.sqrt(powers).sum(0) ** 2) + 1e-100
    return {
        "alike": float((products.sum() - products.trace()) / (products.trace() * max(len(looks) - 1, 1) + 1e-30)),
        "shared": float(most / np.sum(total**3) / len(looks)),
        "in_phase": float(np.sum(total**2 * whole) / most),
    }


def _of_corrections(stage: Stage, stated: Stage) -> dict[str, float]:
    """Their `price` is the nats a row that it takes to state them, which is what a fit can gain from noise alone.
    Their `use` of the bounds is their RMS over the prior's spread, in all and along the lines of sight."""
    if stage is stated:
        return {"price": 0.0, "use": 0.0, "use_along": 0.0}
    centre, unknowns, rows = stage.region.centre_m[None], stated.unknowns, len(stage.rows)
    paths, gains = stated.geometry.trace(centre), stage.geometry.row_gains.reshape(rows, -1)
    phases = stage.gates.carrier * (stage.geometry.paths(centre) - paths.lengths)[:, 0]
    turns = np.angle(gains[:, gains.shape[1] // 2] * stated.geometry.row_gains.conj())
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
        "use": float(np.sqrt(np.mean(values**2))),
        "use_along": float(np.std(phases) / (stage.gates.carrier * allowed + 0.1)),
    }
