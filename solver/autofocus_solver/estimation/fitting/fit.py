"""A continuous model of scene and geometry.

Target k's echo in row m has strength `gains[m] * amplitudes[k] * (1 + swell[m, k]) * exp(1j * twist[m, k])`.
Swell and twist take up what beams and viewing angles do to an echo. How far they, the gains and the errors
stray is learned from the data (MacKay's evidence updates), so ideal points pay nothing for the freedom.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.fitting.echoes import EchoTerms, echo_terms
from autofocus_solver.estimation.fitting.lags import lags_and_slopes
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.estimation.fitting.unknowns import Unknowns
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_OUTLIER_SQUARE = 12.0  # a row further from its stated place than this, in prior variances, gets a wider prior


class Spreads(NamedTuple):
    """The priors' learned standard deviations."""

    widths: Array  # a factor for each kind of unknown
    gain: float = 0.15
    swell: float = 0.2
    twist: float = 0.1


@dataclass(frozen=True)
class Fit:
    profiles: Profiles
    unknowns: Unknowns
    axes: int  # along which targets may move
    precisions: Array  # [M] of the noise and clutter around the echoes
    spreads: Spreads
    targets: Targets
    expected_gains: Array  # [M], from each row's energy
    gains: Array  # [M]
    swell: Array  # [M, K]
    twist: Array  # [M, K]
    local: Array  # [M, d]
    shared: Array  # [P]

    @property
    def count(self) -> int:
        return len(self.targets.amplitudes)

    @property
    def has_beams(self) -> bool:
        """Whether targets come and go from row to row, rather than only flicker."""
        return self.spreads.swell > 0.35

    @cached_property
    def errors(self) -> Array:
        return self.unknowns.errors(self.local, self.shared)

    @cached_property
    def geometry(self) -> tuple[Array, Array]:
        """Lags `[M, K]` and their slopes `[M, K, 7]`."""
        return lags_and_slopes(self.profiles.antennas + self.errors, self.targets.positions_m)

    @cached_property
    def terms(self) -> EchoTerms:
        return echo_terms(self.profiles, self.geometry[0])

    @cached_property
    def strengths(self) -> Array:
        return self.gains[:, None] * self.targets.amplitudes * (1 + self.swell) * np.exp(1j * self.twist)

    @property
    def mean_strengths(self) -> Array:
        """Echo strengths `[M, K]` without what a row's present lobe has taught."""
        return np.maximum(self.gains, 0.6 * self.expected_gains)[:, None] * self.targets.amplitudes

    def tolerant_precisions(self, sharpest: float = np.inf) -> Array:
        """For `mean_strengths`: they count swell and twist as noise, and keep a row's energy under `sharpest` nats."""
        power = np.abs(self.mean_strengths) ** 2
        energy = power.sum(1) + 1e-300
        wobble = (self.spreads.swell**2 + self.spreads.twist**2) * (power**2).sum(1) / energy
        return 1 / np.maximum(1 / self.precisions + wobble, energy / sharpest)

    @cached_property
    def explained(self) -> Array:
        return self.terms.explained(self.strengths)

    @cached_property
    def priors(self) -> tuple[Array, Array]:
        """Standard deviations of the local `[M, d]` and the shared `[P]` unknowns."""
        scaled = self.unknowns.scaled(self.spreads.widths)
        squares = ((self.local / scaled.local_spread) ** 2).sum(1, keepdims=True)
        widening = np.clip(np.sqrt(squares / _OUTLIER_SQUARE), 1, max(1, 1 / self.spreads.widths[:2].min()))
        return scaled.local_spread * widening, scaled.shared_spread

    @cached_property
    def row_values(self) -> Array:
        """All that is a row's own, as deviations from the prior's mean: swell, twist, gain, local unknowns."""
        return np.column_stack([self.swell, self.twist, self.gains / self.expected_gains - 1, self.local])

    @cached_property
    def row_priors(self) -> Array:
        echoes = np.repeat([self.spreads.swell, self.spreads.twist, self.spreads.gain], [self.count, self.count, 1])
        return np.column_stack([np.broadcast_to(echoes, (len(self.gains), len(echoes))), self.priors[0]])

    def cost(self, priors_of: "Fit | None" = None) -> float:
        """Minus the log posterior, up to a constant."""
        other = priors_of or self
        squares = ((self.row_values / other.row_priors) ** 2).sum() + ((self.shared / other.priors[1]) ** 2).sum()
        return float(0.5 * squares - self.precisions @ self.explained)

    def reweighted(self, precisions: Array | None = None, spreads: Spreads | None = None) -> "Fit":
        """The same model under other priors or noise, keeping what was already worked out for it."""
        fit = replace(
            self, precisions=self.precisions if precisions is None else precisions, spreads=spreads or self.spreads
        )
        kept = ("errors", "geometry", "terms", "strengths", "explained", "row_values")
        vars(fit).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return fit

    def with_targets(self, targets: Targets, old: Array) -> "Fit":
        """With these targets, the first of which are the present ones at indices `old`."""
        fresh = np.zeros((len(self.gains), len(targets.amplitudes) - len(old)))
        swell, twist = (np.column_stack([values[:, old], fresh]) for values in (self.swell, self.twist))
        return replace(self, targets=targets, swell=swell, twist=twist)

    def keeping(self, index: Array) -> "Fit":
        """With only these of its targets."""
        return self.with_targets(Targets(self.targets.positions_m[index], self.targets.amplitudes[index]), index)
