"""Extended targets, grown again one at a time.

A search often has two objects right and a third wrong, whose echoes' fading and phase noise then hide the misfit. So an
object is left out, and the scene is grown back from what the others leave, with echoes that are held steady.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import adjust
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.modes import select_modes
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.refinement import place_rows, round_s
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.budget import Budget

_LINKED, _APART = 20.0, 2.0  # separations: of neighbours in one object, at most, and of new targets, at least
_STEADY, _STEADY_GAIN, _HIGHEST_SNR = 0.02, 0.05, 15.0
_ROUNDS, _MOST_OBJECTS = 7, 4


def partial_scenes(fit: Fit) -> Iterator[Targets]:
    """All the targets, and then all but each of the largest objects."""
    yield fit.targets
    is_linked = model_order.separations(fit.profiles, fit.targets.positions_m) < _LINKED
    objects = (np.linalg.matrix_power(is_linked.astype(float), fit.count) > 0).argmax(1)
    labels, sizes = np.unique(objects, return_counts=True)
    if len(labels) > 1:
        yield from (fit.targets[objects != label] for label in labels[np.argsort(-sizes)[:_MOST_OBJECTS]])


def regrown(data: Observations, before: Fit, targets: Targets, budget: Budget) -> Fit:
    fit = place_rows(data, targets, before.errors.mean(0), data.tempered_precisions(_HIGHEST_SNR), budget)
    steady = fit.spreads._replace(fading=_STEADY, phase_noise=_STEADY, gain=_STEADY_GAIN)
    fit = replace(fit, fading=0 * fit.fading, phase_noise=0 * fit.phase_noise, spreads=steady)
    for _ in range(_ROUNDS):
        budget.spend(round_s(fit), "refining")
        fit = adjust(fit, 2, learn=False)[0]
        left, room = model_order.leftover(fit), data.most_targets - fit.count
        fit = model_order.without_spare_targets(model_order.with_measured_noise(fit, left), data.pixels)
        fit = model_order.with_new_targets(fit, left, data.pixels, room, _APART)
        fit = select_modes(model_order.with_best_amplitudes(fit)).fit
    return fit
