"""Rows whose errors differ from their neighbours' by random parts of a wavelength, or by over half of one.

Phase then fixes a path only up to whole cycles. As in GNSS, there is first a *float* solution: each member of the main
family has a free phase, and its position moves only its envelope and its view across the scene. The cycles are
*fixed* last, to those nearest the envelopes.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.speckle.blocks import Block
from autofocus_solver.estimation.speckle.likelihood import Echoes, Likelihood
from autofocus_solver.runtime.arrays import Array

_FREE = 100.0  # radians of prior spread
_MOST_SLIDES = 24  # to each side
_IN_STEP = 2.0  # rough errors that are really there leave longer looks several times less to gain
_ROUGH, _STEEP = 0.6, 2.3  # radians: RMS in the rougher two thirds of the modes, and from any row to its neighbour


def may_slip(echoes: Echoes, main: Block) -> bool:
    """Whether the errors change so quickly that neighbours' cycles cannot be counted."""
    is_rough = np.arange(main.modes.count) >= min(main.modes.members // 3, main.modes.bands[-1].start)
    whole, rough = (
        echoes.carrier * np.sum(main.errors(each)[:, :-1] * echoes.by_state, 1)
        for each in (main.coefficients, main.coefficients * is_rough[:, None])
    )
    is_steep = echoes.ground.has_range and _steepest(echoes, whole) > _STEEP  # without range, envelopes count no better
    return bool(is_steep or np.mean(rough**2) > _ROUGH**2)


def only_blurs(likelihood: Likelihood, errors: Array) -> bool:
    """Whether quickly changing `errors` fail to bring the rows into step, by which longer looks would gain.

    Under a beam, contrast is taken against a local mean, which short looks can raise by smearing a bright field.
    """
    echoes = likelihood.echoes
    if not echoes.beams.any():
        return False
    longer = Likelihood(echoes, echoes.aperture.looks(2 * likelihood.looks.radius_m), errors)
    before, after = (
        longer.contrast_at(each) / longer.samples - likelihood.contrast_at(each) / likelihood.samples
        for each in (0 * errors, errors)
    )
    return after < _IN_STEP * before


def _steepest(echoes: Echoes, phases: Array) -> float:
    return float(np.abs(phases[echoes.aperture.distinct] - phases[echoes.aperture.neighbours[:, 0]]).max())


class FloatingPhases:
    """The block of free phases, and the moves between it and the `main` block, whose positions it frees."""

    def __init__(self, echoes: Echoes, main: Block) -> None:
        family, self._echoes, self._main = main.family, echoes, main
        effects = np.zeros((*family.effects.shape[:3], 1))
        effects[:, :, -1] = 0.5
        self.block = Block(replace(family, effects=effects, spreads=_FREE * (family.spreads > 0)), main.modes, False)
        self.block.variances = main.modes.widest()
        self._slopes = 2 * family.means(np.einsum("me,mned->mnd", echoes.by_state, family.effects[:, :, :-1]))
        self._shifts = family.means(np.stack([echoes.by_point] * 2, 1)) @ echoes.ground.axes.T

    def take_phases_of(self, other: Block) -> None:
        self.block.set_values(self._echoes.carrier * self._paths(other)[:, None])

    def slide_into_place(self, likelihood: Likelihood) -> None:
        """A ramp of phase slides the scene sideways, where its echoes walk through range. Find where they do not."""
        echoes, ground = self._echoes, self._echoes.ground
        self._main.coefficients *= 0
        for axis in range(ground.has_range, len(ground.axes)):
            reach = (ground.high - ground.low)[axis] * ground.beam_share / 2
            ramp = (self._shifts[:, axis] - self._shifts[:, axis].mean()) * reach
            count = int(np.clip(np.std(ramp) * echoes.bandwidth * 2, 2, _MOST_SLIDES))
            slides = np.linspace(-1, 1, 2 * count + 1)[:, None, None] * echoes.carrier * ramp[:, None]
            trials = self.block.values + slides
            self.block.set_values(max(trials, key=lambda each: likelihood.contrast_at(self.block.family.errors(each))))

    def recentre(self) -> None:
        """Move scene and antennas together, so that the envelopes have no ramp."""
        slide = self._shifts @ np.linalg.lstsq(self._shifts, self._paths(self._main))[0]
        self._main.set_values(self._main.values - self._along_sight(slide))
        self.block.set_values(self.block.values - self._echoes.carrier * slide[:, None])

    def fixed_values(self) -> Array:
        """The positions nearest the envelopes that have the floating phases."""
        carrier = self._echoes.carrier
        rest = np.angle(np.exp(1j * (self.block.values[:, 0] - carrier * self._paths(self._main)))) / carrier
        return self._main.values + self._along_sight(rest)

    def _paths(self, block: Block) -> Array:
        return np.sum(self._slopes * block.values, 1)

    def _along_sight(self, paths: Array) -> Array:
        return self._slopes * (paths / (np.sum(self._slopes**2, 1) + 1e-300))[:, None]
