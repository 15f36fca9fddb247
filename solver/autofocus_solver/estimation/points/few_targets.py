"""Placing a scene of so few targets that the rows' errors can absorb any change of its shape.

Only the prior on the errors then holds the shape. Ambiguous rows pick the mode nearest to wherever the scene is, so
a fit to the picked modes stays where it began. Here the prior is weighed over all modes instead.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.hypotheses import prior_equations
from autofocus_solver.estimation.points.lattice import make_lattice
from autofocus_solver.estimation.points.modes import select_modes
from autofocus_solver.estimation.points.posterior import marginalise
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.problem import Targets

_STRONG = 0.55  # of the strongest target: fainter ones are not to be trusted while the rows are ambiguous
_STEPS, _AVERAGED = 10, 6  # the last steps differ by the lattice's coarseness alone


def reshaped(fit: Fit) -> Fit:
    """The strong targets where the prior wants them, and the rows fitted to that; or `fit`, if they are enough."""
    sizes = np.abs(fit.targets.amplitudes)
    strong = np.flatnonzero(sizes > _STRONG * sizes.max())
    if not 2 <= len(strong) <= fit.axes or fit.parameters.links_rows:
        return fit
    few = fit.keeping(strong)
    centres, covariances = few.parameters.errors(0 * few.local, few.shared), few.parameters.local_covariances()
    precisions, axes = few.tolerant_precisions(30.0), few.axes
    visited = [few.targets.positions_m]
    for _ in range(_STEPS):
        places = visited[-1].copy()
        lattice = make_lattice(few.profiles, centres, covariances, places, THRESHOLDS.mode_radius)
        if np.median(lattice.spacing[:, few.count - 1]) > 1:
            return fit  # seen from so far that the echoes themselves fix the shape
        posterior = marginalise(few.profiles, lattice, places, few.mean_strengths, precisions)
        toward = few.profiles.trace(centres, places).by_point[:, None, :, :axes]
        motions = -(lattice.sensing[..., None] * toward).reshape(*lattice.spacing.shape, -1)
        motions *= (lattice.spacing < lattice.radius)[:, :, None]
        move = np.linalg.lstsq(*prior_equations(posterior, motions, trust=0.8), 1e-5)[0]
        places[:, :axes] -= move.reshape(few.count, axes)
        visited.append(places)
    targets = Targets(np.mean(visited[-_AVERAGED:], 0), few.targets.amplitudes)
    return select_modes(
        replace(few, targets=targets, fading=0 * few.fading, phase_noise=0 * few.phase_noise), afresh=True
    ).fit
