"""Finding the shared unknowns, by expectation propagation between the rows that they tie together.

Each row's likelihood has many lobes. It is summarised by a Gaussian *site*, worked out under what all other rows
already say of its error. The first sweeps match the moments of the whole posterior, so that a doubtful row says
little; the last take the best lobe, one batch of rows after another, so that neighbours agree on a cycle.
"""

from collections.abc import Callable

import numpy as np

from autofocus_solver.estimation.auto.relock import RADIUS
from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.lags import ERROR_SIZE
from autofocus_solver.estimation.fitting.lattice import MODES, Lattice, make_lattice
from autofocus_solver.estimation.fitting.posterior import Posterior, weigh
from autofocus_solver.estimation.fitting.row_equations import summed_products
from autofocus_solver.runtime.arrays import Array

_SWEEPS = ((False, 4), (False, 4), (False, 4), (True, 32), (True, 8))  # whether to commit to a lobe; batches
_SLACK = 0.02  # wavelengths of error that a row may keep to itself, since the scene is not exact yet
_SHARPEST_ROW = 15.0


def tie_rows(fit: Fit, tick: Callable[[], None]) -> Array:
    """The shared unknowns `[P]` that suit the scene of `fit`, searched afresh."""
    unknowns, rows = fit.unknowns, len(fit.gains)
    strengths, precisions = _expected_echoes(fit)
    maps = unknowns.shared * unknowns.shared_spread
    slack = (_SLACK * fit.profiles.wavelength) ** 2 * np.diag([1.0, 1, 1, 1, 1, 1, 2])
    own = unknowns.local_covariances() + slack
    sites, pulls = np.zeros((rows, ERROR_SIZE, ERROR_SIZE)), np.zeros((rows, ERROR_SIZE, 1))
    curvature, pull = np.eye(maps.shape[2]), np.zeros((maps.shape[2], 1))
    order = np.argsort(-precisions * (np.abs(strengths) ** 2).sum(1), kind="stable")
    for commit, batches in _SWEEPS:
        if commit:
            order = np.argsort(-np.trace(sites, axis1=1, axis2=2), kind="stable")
        bend = unknowns.errors(0 * fit.local, np.linalg.solve(curvature, pull)[:, 0] * unknowns.shared_spread)
        bend -= maps @ np.linalg.solve(curvature, pull)[:, 0]
        for batch in np.array_split(order, min(batches, rows)):
            tick()
            covariance, part = np.linalg.inv(curvature), maps[batch]
            spread = (part.reshape(-1, len(pull)) @ covariance).reshape(part.shape) @ part.mT
            without = np.linalg.inv(np.eye(ERROR_SIZE) - spread @ sites[batch])
            centres = without @ (part @ (covariance @ pull) - spread @ pulls[batch])
            spread = without @ spread
            profiles = fit.profiles.rows(batch)
            points = fit.targets.positions_m
            lattice = make_lattice(
                profiles, centres[:, :, 0] + bend[batch], (spread + spread.mT) / 2 + own[batch], points, RADIUS
            )
            posterior = weigh(profiles, lattice, points, strengths[batch], precisions[batch])
            site, site_pull = _site(lattice, posterior, centres, own[batch], commit)
            curvature += summed_products(part, (site - sites[batch]) @ part)
            pull += summed_products(part, site_pull - pulls[batch])
            sites[batch], pulls[batch] = site, site_pull
    return np.linalg.solve(curvature, pull)[:, 0] * unknowns.shared_spread


def _expected_echoes(fit: Fit) -> tuple[Array, Array]:
    """Strengths `[M, K]` and precisions `[M]`. Where beams make echoes come and go, each has its measured size."""
    if not fit.has_beams:
        return fit.mean_strengths, fit.tolerant_precisions(_SHARPEST_ROW)
    overlaps = fit.terms.overlaps[0]
    power = np.abs(np.linalg.solve(overlaps + 0.05 * np.eye(fit.count), fit.terms.matches[0][:, :, None])) ** 2
    sizes = np.sqrt(power[:, :, 0])
    precisions = np.minimum(fit.precisions, _SHARPEST_ROW / (sizes**2).sum(1))
    return sizes * np.exp(1j * np.angle(fit.targets.amplitudes)), precisions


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
    covariance += np.where(unsampled, 1, lattice.spacing**2 / 12)[:, None] * np.eye(MODES)
    # A row that may not have seen the scene keeps that share of its prior.
    share = heard[:, None, None]
    covariance = share * covariance + (1 - share) * (np.eye(MODES) + share * mean[:, :, None] * mean[:, None])
    variances, directions = np.linalg.eigh(covariance)
    variances = np.minimum(variances, 0.95)
    observe = directions.mT @ lattice.whitening
    values = (directions.mT @ (share * mean[:, :, None])) / (1 - variances)[:, :, None] + observe @ centres
    is_informative = (variances < 0.95)[:, :, None]
    observe, values = observe * is_informative, values * is_informative
    noise = (variances / (1 - variances))[:, None] * np.eye(MODES) + observe @ own @ observe.mT
    weighted = observe.mT @ np.linalg.inv(noise)
    return weighted @ observe, weighted @ values
