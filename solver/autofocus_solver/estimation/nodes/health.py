"""Whether each node agrees with a coherent fit, and the rows' noise and gains that the fit shows."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.nodes.fit import NodeFit
from autofocus_solver.estimation.points.levels import shrunk
from autofocus_solver.estimation.points.thresholds import THRESHOLDS as POINTS
from autofocus_solver.runtime.arrays import Array

_FADED = 0.6  # of its expected size: a fainter echo is partly missing


def coherences(fit: NodeFit, precisions: Array) -> tuple[Array, Array]:
    """`[N]`: the share of the targets' peaks that each node's pairs keep, with what noise takes away put back; and
    the standard deviations of those shares.

    `precisions` stand in for the fit's, so that a node which it leaves out is judged too.
    """
    nodes = fit.unknowns.takes_part
    if not fit.count:
        return np.zeros(len(nodes)), np.zeros(len(nodes))
    pairs = replace(fit, precisions=precisions, is_coherent=False)
    energies = pairs.by_group(np.abs(fit.factors) ** 2).real + 1e-30
    expected = fit.amplitudes * np.sqrt(energies)  # over the noise, as is what each pair measures
    measured = expected + pairs.by_group(fit.factors.conj() * fit.terms.residuals(fit.strengths)[0]) / np.sqrt(energies)
    sizes = np.maximum(np.sqrt(np.maximum(np.abs(measured) ** 2 - 0.5, 0)), _FADED * np.abs(expected))
    in_use = fit.precisions > 0  # a node that is left out spoils no other's figure
    counts = nodes & (in_use | ~(nodes @ in_use)[:, None])
    in_pair = counts[:, np.unique(fit.unknowns.pairs, return_index=True)[1]]
    kept, possible = (in_pair @ each.sum(1) for each in ((expected.conj() * measured).real, np.abs(expected) * sizes))
    deviations = np.sqrt(fit.count * in_pair.sum(1) / 8) / (in_pair @ np.sum(np.abs(expected) ** 2, 1) + 1e-30)
    return np.clip(kept / (possible + 1e-30), 0, 1), deviations


def held_out_gain(fit: NodeFit) -> float:
    """The nats that each pair gains from targets of the amplitudes that the other pairs give them."""
    pairs = fit.regrouped(is_coherent=False)
    grams, matches = pairs.gram, pairs.matches[:, :, None]
    others = np.linalg.solve(grams.sum(0) - grams + 1e-6 * np.eye(fit.count), matches.sum(0) - matches)
    return float(np.vdot(others, 2 * matches - grams @ others).real)


def surprises(fit: NodeFit, covariance: Array) -> Array:
    """`[N]`: the nats by which each node's correction is unlikely under this covariance."""
    values = fit.values.copy()
    phases = fit.unknowns.of_nodes[:, -1]
    values[phases] = np.angle(np.exp(1j * values[phases]))
    return np.array(
        [
            values[own] @ np.linalg.pinv(covariance[np.ix_(own, own)], 1e-12, True) @ values[own] / 2
            for own in fit.unknowns.of_nodes
        ]
    )


def slips(fit: NodeFit) -> Array:
    """`[N]`: the nats by which the envelopes put each node over half a cycle away, as after a move by whole cycles."""
    unknowns = fit.unknowns
    if not fit.count:
        return np.zeros(len(unknowns.of_nodes))
    free = replace(fit, is_coherent=False, prior_root=np.diag(unknowns.surveyed), deviations=0 * fit.values)
    vars(free).update({name: getattr(fit, name) for name in ("values", "errors", "paths", "terms")})
    (hessian, gradient, _), size = free.equations, len(fit.values)
    hessian = hessian - np.diag(np.arange(len(hessian)) < size)  # the data's share, in the survey's deviations
    prior, units = fit.prior_root @ fit.prior_root.T, np.where(unknowns.surveyed > 0, unknowns.surveyed, np.inf)

    def step(forgotten: list[int]) -> Array:
        covariance = np.eye(len(hessian)) * np.sum((fit.region.high_m - fit.region.low_m) ** 2)
        covariance[:size, :size] = unknowns.forgetting(prior, forgotten) / np.outer(units, units)
        return covariance @ np.linalg.solve(np.eye(len(hessian)) + hessian @ covariance, gradient)

    further = np.array([step([node]) for node in range(len(unknowns.of_nodes))]) - step([])
    is_far = np.abs(free.lag_slopes[:, :, :size] @ further[:, :size].T).max(axis=(0, 1)) > fit.profiles.wavelength / 2
    return is_far * (further @ gradient) / 2


def with_measured_noise(fit: NodeFit) -> NodeFit:
    if not fit.count:
        return fit
    left = fit.leftover()
    cells = max(left.tables.shape[1] * left.step / left.cell, 2)
    power = np.mean(np.abs(left.tables[:, ::3]) ** 2, 1) + POINTS.model_floor * np.max(np.abs(fit.strengths) ** 2, 1)
    noise = np.exp(shrunk(np.log(power + 1e-12), 1.3 / cells) + 0.5 / cells)
    return replace(fit, precisions=(fit.precisions > 0) / noise)


def is_clean(fit: NodeFit) -> bool:
    """Whether the targets leave no more in the profiles than their quiet parts hold."""
    precisions = fit.precisions[fit.precisions > 0]
    floors = 1 + 2 * POINTS.model_floor * np.max(np.abs(fit.strengths[fit.precisions > 0]) ** 2, 1)
    return bool(np.median(precisions * floors) * POINTS.clean_residual > 1)


def with_measured_gains(fit: NodeFit) -> NodeFit:
    """The gains of the rows in use change as far as noise does not explain what they measure."""
    in_use, strengths = fit.precisions > 0, fit.strengths
    energies = np.sum(np.abs(strengths) ** 2, 1)[in_use] + 1e-30
    ratios = 1 + np.sum(strengths.conj() * fit.terms.residuals(strengths)[0], 1).real[in_use] / energies
    gains = fit.gains.copy()
    gains[in_use] *= np.maximum(shrunk(ratios, 1 / (2 * energies * fit.precisions[in_use])), 0.1)
    return replace(fit, gains=gains)
