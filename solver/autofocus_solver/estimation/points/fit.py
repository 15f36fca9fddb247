"""A continuous model of scene and geometry. Target k's echo in row m has the strength

    gains[m] * beam_gains[m, k] * amplitudes[k] * (1 + fading[m, k]) * exp(1j * phase_noise[m, k])

Fading and phase noise take up what the viewing angle does to an echo. How far they, the gains and the errors stray is
learned from the data (MacKay, Bayesian Interpolation, 1992), so ideal points pay nothing for the freedom.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.echoes import EchoTerms, echo_terms
from autofocus_solver.estimation.points.parameters import Parameters
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.physics.propagation import Paths
from autofocus_solver.physics.terrain import Terrain, draped
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array


class Spreads(NamedTuple):
    """The priors' learned standard deviations."""

    widths: Array  # a factor for each kind of unknown
    gain: float = 0.15
    fading: float = 0.2
    phase_noise: float = 0.1


@dataclass(frozen=True)
class Fit:
    profiles: Profiles
    parameters: Parameters
    axes: int  # along which targets may move
    precisions: Array  # [M] of the noise and clutter around the echoes
    spreads: Spreads
    targets: Targets
    expected_gains: Array  # [M], from each row's energy
    gains: Array  # [M]
    fading: Array  # [M, K]
    phase_noise: Array  # [M, K]
    local: Array  # [M, d]
    shared: Array  # [P]
    terrain: Terrain | None = field(default=None, kw_only=True)  # on which the targets stay as they move

    def __post_init__(self) -> None:
        if self.terrain:
            on_the_ground = Targets(draped(self.targets.positions_m, self.terrain), self.targets.amplitudes)
            object.__setattr__(self, "targets", on_the_ground)

    @property
    def count(self) -> int:
        return len(self.targets.amplitudes)

    @property
    def fades_deeply(self) -> bool:
        """Whether targets come and go from row to row, rather than only flicker."""
        return self.spreads.fading > THRESHOLDS.deep_fading

    @cached_property
    def is_lit(self) -> Array:
        """Whether each row has a target well inside its beam."""
        return np.asarray(self.paths.beam_gains.max(1) > 0.5)

    @cached_property
    def image_powers(self) -> Array:
        """Of the fitted scene's image at each target. Two close targets may have large amplitudes that cancel."""
        return np.abs(self.terms.overlaps[0].mean(0) @ self.targets.amplitudes) ** 2

    @property
    def strong_count(self) -> float:
        """The effective number of targets: their power's participation ratio."""
        return float(self.image_powers.sum() ** 2 / (self.image_powers @ self.image_powers + 1e-300))

    @property
    def has_loose_phases(self) -> bool:
        """Whether several targets each take so much phase of their own that a wrong geometry could suit them."""
        return self.spreads.phase_noise > THRESHOLDS.loose_phase and self.strong_count > THRESHOLDS.pattern

    @cached_property
    def errors(self) -> Array:
        return self.parameters.errors(self.local, self.shared)

    @cached_property
    def paths(self) -> Paths:
        paths = self.profiles.trace(self.errors, self.targets.positions_m)
        if self.terrain:
            paths.by_point[..., :2] += paths.by_point[..., 2:] * self.terrain.slopes_at(self.targets.positions_m)
        return paths

    @cached_property
    def terms(self) -> EchoTerms:
        return echo_terms(self.profiles, self.paths.lengths)

    @cached_property
    def strengths(self) -> Array:
        return (
            self.gains[:, None]
            * self.paths.beam_gains
            * self.targets.amplitudes
            * (1 + self.fading)
            * np.exp(1j * self.phase_noise)
        )

    @property
    def mean_strengths(self) -> Array:
        """Echo strengths `[M, K]` without what a row's present mode has taught."""
        return (
            np.maximum(self.gains, 0.6 * self.expected_gains)[:, None] * self.paths.beam_gains * self.targets.amplitudes
        )

    @property
    def measured_strengths(self) -> Array:
        """Echo strengths `[M, K]` as each row alone gives them, at the fit's lags."""
        return np.linalg.solve(self.terms.overlaps[0] + 0.05 * np.eye(self.count), self.terms.matches[0][:, :, None])[
            :, :, 0
        ]

    def tolerant_precisions(self, most_energy: float = np.inf) -> Array:
        """For `mean_strengths`: fading and phase noise count as noise, and no row has over `most_energy` nats."""
        power = np.abs(self.mean_strengths) ** 2
        energy = power.sum(1) + 1e-300
        scatter = (self.spreads.fading**2 + self.spreads.phase_noise**2) * (power**2).sum(1) / energy
        return 1 / np.maximum(1 / self.precisions + scatter, energy / most_energy)

    def expected_echoes(self, most_energy: float) -> tuple[Array, Array]:
        """Strengths `[M, K]` and precisions `[M]`. Where echoes come and go, each has its measured size."""
        if not self.fades_deeply:
            return self.mean_strengths, self.tolerant_precisions(most_energy)
        sizes = np.abs(self.measured_strengths)
        precisions = np.minimum(self.precisions, most_energy / (sizes**2).sum(1))
        return sizes * np.exp(1j * np.angle(self.targets.amplitudes)), precisions

    @cached_property
    def explained(self) -> Array:
        return self.terms.explained(self.strengths)

    @cached_property
    def priors(self) -> tuple[Array, Array]:
        """Standard deviations of the local `[M, d]` and the shared `[P]` unknowns."""
        scaled = self.parameters.scaled(self.spreads.widths)
        squares = ((self.local / scaled.local_spread) ** 2).sum(1, keepdims=True)
        widening = np.clip(np.sqrt(squares / THRESHOLDS.outlier_square), 1, max(1, 1 / self.spreads.widths[:2].min()))
        return scaled.local_spread * widening, scaled.shared_spread

    @cached_property
    def row_values(self) -> Array:
        """All that is a row's own, as deviations from the prior's mean: fading, phase_noise, gain, local unknowns."""
        return np.column_stack([self.fading, self.phase_noise, self.gains / self.expected_gains - 1, self.local])

    @cached_property
    def row_priors(self) -> Array:
        echoes = np.repeat(
            [self.spreads.fading, self.spreads.phase_noise, self.spreads.gain], [self.count, self.count, 1]
        )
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
        kept = ("errors", "paths", "terms", "strengths", "explained", "row_values")
        vars(fit).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return fit

    def with_targets(self, targets: Targets, old: Array) -> "Fit":
        """With these targets, the first of which are the present ones at indices `old`."""
        fresh = np.zeros((len(self.gains), len(targets.amplitudes) - len(old)))
        fading, phase_noise = (np.column_stack([values[:, old], fresh]) for values in (self.fading, self.phase_noise))
        return replace(self, targets=targets, fading=fading, phase_noise=phase_noise)

    def keeping(self, index: Array) -> "Fit":
        """With only these of its targets."""
        return self.with_targets(self.targets[index], index)
