"""Placing a scene of so few targets that the rows' errors can absorb any change of its shape.

Only the prior on the errors then holds the shape. Rows in doubt pick the lobe nearest to wherever the scene is, so
a fit to the picked lobes stays where it began. Here the prior is weighed over all lobes instead.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.auto.relock import RADIUS, relock
from autofocus_solver.estimation.auto.scenes import prior_equations
from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.lags import lags_and_slopes, slopes_by_targets
from autofocus_solver.estimation.fitting.lattice import make_lattice
from autofocus_solver.estimation.fitting.posterior import weigh
from autofocus_solver.problem import Targets

_STRONG = 0.55  # of the strongest target: fainter ones are not to be trusted while the rows are in doubt
_STEPS, _AVERAGED = 10, 6  # the last steps differ by the lattice's coarseness alone


def reshaped(fit: Fit) -> Fit:
    """The strong targets where the prior wants them, and the rows locked to that; or `fit`, if they are enough."""
    sizes = np.abs(fit.targets.amplitudes)
    strong = np.flatnonzero(sizes > _STRONG * sizes.max())
    if not 2 <= len(strong) <= fit.axes or fit.unknowns.ties_rows:
        return fit
    few = fit.keeping(strong)
    centres, covariances = few.unknowns.errors(0 * few.local, few.shared), few.unknowns.local_covariances()
    precisions, axes = few.tolerant_precisions(30.0), few.axes
    visited = [few.targets.positions_m]
    for _ in range(_STEPS):
        places = visited[-1].copy()
        lattice = make_lattice(few.profiles, centres, covariances, places, RADIUS)
        if np.median(lattice.spacing[:, few.count - 1]) > 1:
            return fit  # seen from so far that the echoes themselves fix the shape
        posterior = weigh(few.profiles, lattice, places, few.mean_strengths, precisions)
        slopes = lags_and_slopes(few.profiles.antennas + centres, places)[1]
        motions = np.linalg.pinv(slopes @ lattice.axes.mT, 1e-3) @ -slopes_by_targets(slopes, axes)
        move = np.linalg.lstsq(*prior_equations(posterior, motions, trust=0.8), 1e-5)[0]
        places[:, :axes] -= move.reshape(few.count, axes)
        visited.append(places)
    targets = Targets(np.mean(visited[-_AVERAGED:], 0), few.targets.amplitudes)
    return relock(replace(few, targets=targets, swell=0 * few.swell, twist=0 * few.twist), afresh=True).fit
