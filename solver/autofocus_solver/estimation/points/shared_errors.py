"""Finding the shared unknowns, by expectation propagation between the rows that they link (Minka, 2001).

Each row's likelihood has many modes. It is summarised by a Gaussian *site*, worked out under what all other rows
already say of its error. The first sweeps match the moments of the whole posterior, so that a doubtful row says
little; the last take the best mode, one batch of rows after another, so that neighbours agree on a cycle.
"""

import numpy as np

from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.lattice import AXES, Lattice, make_lattice
from autofocus_solver.estimation.points.normal_equations import summed_products
from autofocus_solver.estimation.points.posterior import Posterior, marginalise
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_SWEEPS = ((False, 4), (False, 4), (False, 4), (True, 32), (True, 8))  # whether to commit to a mode; batches
_BATCH_S, _ROW_S = 5e-4, 1e-4  # what a batch costs: at least, and for each row
_SLACK = 0.02  # wavelengths of error that a row may keep to itself, since the scene is not exact yet


def find_shared_errors(fit: Fit, budget: Budget) -> Array:
    """The shared unknowns `[P]` that suit the scene of `fit`, searched afresh."""
    parameters, (rows, size) = fit.parameters, fit.errors.shape
    strengths, precisions = fit.expected_echoes(THRESHOLDS.linked_row_energy)
    maps = parameters.shared * parameters.shared_spread
    slack = (_SLACK * fit.profiles.wavelength) ** 2 * np.diag(np.r_[np.ones(DELAY), 2, np.zeros(size - DELAY - 1)])
    own = parameters.local_covariances() + slack
    sites, shifts = np.zeros((rows, size, size)), np.zeros((rows, size, 1))
    precision, shift = np.eye(maps.shape[2]), np.zeros((maps.shape[2], 1))
    order = np.argsort(-precisions * (np.abs(strengths) ** 2).sum(1), kind="stable")
    for commit, batches in _SWEEPS:
        if commit:
            order = np.argsort(-np.trace(sites, axis1=1, axis2=2), kind="stable")
        bend = parameters.errors(0 * fit.local, np.linalg.solve(precision, shift)[:, 0] * parameters.shared_spread)
        bend -= maps @ np.linalg.solve(precision, shift)[:, 0]
        for batch in np.array_split(order, min(batches, rows)):
            budget.spend(_BATCH_S + _ROW_S * len(batch), "refining")
            covariance, part = np.linalg.inv(precision), maps[batch]
            spread = (part.reshape(-1, len(shift)) @ covariance).reshape(part.shape) @ part.mT
            without = np.linalg.inv(np.eye(size) - spread @ sites[batch])
            centres = without @ (part @ (covariance @ shift) - spread @ shifts[batch])
            spread = without @ spread
            profiles = fit.profiles.rows(batch)
            points = fit.targets.positions_m
            lattice = make_lattice(
                profiles,
                centres[:, :, 0] + bend[batch],
                (spread + spread.mT) / 2 + own[batch],
                points,
                THRESHOLDS.mode_radius,
            )
            posterior = marginalise(profiles, lattice, points, strengths[batch], precisions[batch])
            site, site_shift = _site(lattice, posterior, centres, own[batch], commit)
            precision += summed_products(part, (site - sites[batch]) @ part)
            shift += summed_products(part, site_shift - shifts[batch])
            sites[batch], shifts[batch] = site, site_shift
    return np.linalg.solve(precision, shift)[:, 0] * parameters.shared_spread


def _site(lattice: Lattice, posterior: Posterior, centres: Array, own: Array, commit: bool) -> tuple[Array, Array]:
    """The Gaussian, in the shared part of each row's error, that turns the lattice's prior into its posterior."""
    heard = posterior.heard
    if commit:
        best = posterior.coordinates[np.arange(len(heard)), posterior.weights.argmax(1)]
        weights = posterior.weights * (
            np.abs(posterior.coordinates - best[:, None])[:, :, 0] < 2.5 * lattice.spacing[:, :1]
        )
        posterior = posterior._replace(weights=weights / weights.sum(1, keepdims=True))
    mean, covariance = posterior.moments()
    unsampled = lattice.spacing > lattice.radius
    covariance += np.where(unsampled, 1, lattice.spacing**2 / 12)[:, None] * np.eye(AXES)
    # A row that may not have seen the scene keeps that share of its prior.
    share = heard[:, None, None]
    covariance = share * covariance + (1 - share) * (np.eye(AXES) + share * mean[:, :, None] * mean[:, None])
    variances, directions = np.linalg.eigh(covariance)
    variances = np.minimum(variances, 0.95)
    observe = directions.mT @ lattice.whitening
    values = (directions.mT @ (share * mean[:, :, None])) / (1 - variances)[:, :, None] + observe @ centres
    is_informative = (variances < 0.95)[:, :, None]
    observe, values = observe * is_informative, values * is_informative
    noise = (variances / (1 - variances))[:, None] * np.eye(AXES) + observe @ own @ observe.mT
    weighted = observe.mT @ np.linalg.inv(noise)
    return weighted @ observe, weighted @ values
