"""The likelihood of a geometry, for ground that is Gaussian speckle whose power varies from place to place.

If speckle is independent from look to look, and the power is left free, minus the log likelihood is

    cost = sum over looks and resolution cells of  log(power + floor)

where `power` is the multi-look image over its mean (Fienup and Miller, 2003, discuss such sharpness metrics). A row's
*error* here is a change of its state with one more part at the end, a phase.
"""

from functools import reduce

import numpy as np

from autofocus_solver.estimation.speckle.glints import weaken_glints
from autofocus_solver.estimation.speckle.ground import NYQUIST, Ground
from autofocus_solver.estimation.speckle.kernel import Rows, Tiles, multilook
from autofocus_solver.estimation.speckle.looks import Aperture, Looks
from autofocus_solver.estimation.unknowns import path_reach_m
from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.operators.projection import Sampling, illuminate
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.legs import require_finite, trace
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_batches
from autofocus_solver.runtime.vectors import CELL

FLOOR = 0.3  # of the mean power: what blur and noise leave in dark places while the geometry is still rough
_RANGE_TREND, _BEAM_TREND = 0.25, 0.125  # of the range and of a beam: slower changes of power are not contrast
_BATCHES = 8


class Echoes:
    """A job's live rows as range profiles over the ground, from around the positions of `start`."""

    def __init__(self, problem: Problem, start: Acquisition) -> None:
        self.live = np.flatnonzero(problem.measurements.any(1))
        self.stated = problem.stated.rows(self.live)
        self.start, self.model = start.rows(self.live), problem.errors.rows(self.live)
        phases = np.exp(-1j * np.angle(self.start.row_gains)).reshape(len(self.live), -1)
        spectra = np.multiply(problem.measurements[self.live], phases, dtype=np.complex64, casting="same_kind")
        spectra *= problem.stated.pulse.conj()
        self.aperture = Aperture(self.stated)
        power, wavenumbers = np.mean(np.abs(spectra) ** 2, 0, dtype=float) + 1e-300, start.wavenumbers
        spectra /= np.sqrt(power.sum())
        self.carrier = float(np.average(wavenumbers, weights=power))
        self.bandwidth = float(np.average((wavenumbers - self.carrier) ** 2, weights=power) ** 0.5)
        self.ground = Ground(self.start, spectra, problem.grid, self.aperture, self.carrier, self.bandwidth)

        self.states, self.beams = self.start.states, self.start.beams_or_zeros
        ticks = np.meshgrid(*[np.linspace(0, 1, 5)] * problem.grid.dimensions)
        paths = trace(self.states, self.beams, self.ground.points(np.stack(ticks, -1).reshape(-1, len(ticks)))).lengths
        margin = path_reach_m(self.model, start, problem.grid) + 0.1 * np.ptp(paths, axis=1).max()
        starts = paths.min(1) - margin
        compression = RangeCompression.over(wavenumbers, float(np.ptp(paths, axis=1).max() + 2 * margin))
        self.profiles = np.empty((len(spectra), compression.cells, CELL), np.float32)
        in_batches(lambda rows: compression.compress(spectra[rows], starts[rows], self.profiles[rows]), len(starts), 64)
        weaken_glints(self.profiles, self.aperture, NYQUIST / (self.bandwidth * compression.step_m + 1e-30))
        self.states[:, DELAY] -= starts
        self.sampling = Sampling(1 / compression.step_m, compression.carrier / (2 * np.pi), compression.cells)
        middle = trace(self.states, self.beams, problem.grid.centre_m[None])
        self.by_state, self.by_point = middle.by_state[:, 0], middle.by_point[:, 0]  # of the path over the centre


class Likelihood:
    """For one length of looks, near the `errors` `[M, E + 1]` that it starts from."""

    def __init__(self, echoes: Echoes, looks: Looks, errors: Array) -> None:
        self.echoes, self.looks, self.pixels = echoes, looks, echoes.ground.pixels(looks)
        lit = self._illumination()
        self.averaged = max(1.0, looks.independent * float(np.sum(lit**2) / lit.sum()))
        self.weights = lit * np.float32(self.pixels.cells_per_pixel * looks.independent)
        if echoes.ground.has_range:
            self.weights *= self.pixels.tapered()
        self._scored = np.flatnonzero(self.weights.any(1))
        self.samples = float(self.weights.sum(dtype=float))
        self._powers, self._means, self._pressures = np.zeros_like(lit), np.ones_like(lit), np.zeros_like(lit)
        ground = echoes.ground
        across = ground.beam_share * _BEAM_TREND if echoes.beams.any() else np.inf
        self._trends = [
            np.exp(-0.5 * ((shares[:, None] - shares) / (_RANGE_TREND if axis < ground.has_range else across)) ** 2)
            for axis, shares in enumerate(self.pixels.shares)
        ]
        self._support = self._blurred(self.weights) + np.float32(1e-20)
        self.contrast_at(errors)

    @property
    def powers(self) -> Array:
        """The multi-look image `[T, P]` over its local mean, at the last errors that were tried."""
        return self._powers / self._means

    @property
    def dispersion(self) -> float:
        """The gradient's variance over the cost's curvature, which is 1 for a true likelihood. Under the floor, ground
        adds to the curvature but not to the noise."""
        return float(np.sum(self.weights * self.powers / (self.powers + FLOOR)) / self.samples)

    def bright_places(self, count: int, brightest: float = np.inf) -> Array:
        """Places `[count, 3]` that share the ground's power evenly, once that is capped at `brightest`."""
        sums = np.cumsum(self.weights * np.minimum(self.powers, brightest) + 1e-30, dtype=float)
        return self.pixels.places(np.searchsorted(sums, sums[-1] * (np.arange(count) + 0.5) / count))

    def __call__(self, errors: Array) -> tuple[float, Array]:
        """The cost, in nats over that of even ground, and its gradient `[M, E + 1]`."""
        if self.echoes.beams.any():  # or tilting the looks until their beams pile up would pass for contrast
            self.contrast_at(errors)
        gradient = self._evaluate(errors, True)
        self._follow_means()
        return self.cost(), gradient

    def contrast_at(self, errors: Array) -> float:
        """Minus the cost."""
        self._evaluate(errors, False)
        self._follow_means()
        return -self.cost()

    def cost(self) -> float:
        return float(np.sum(self.weights * self._costs(), dtype=float))

    def _costs(self) -> Array:
        return np.log((self.powers + np.float32(FLOOR)) / np.float32(1 + FLOOR))

    def _follow_means(self) -> None:
        """The *pressure* is the cost's slope through the means, without which energy would be pushed off the ground."""
        self._means = self._blurred(self.weights * self._powers) / self._support + np.float32(1e-20)
        by_means = self.weights * self._powers / (self._powers + FLOOR * self._means) / self._means
        self._pressures = self._blurred(by_means / self._support)

    def _blurred(self, tiles: Array) -> Array:
        image = self.pixels.image(tiles)
        for near in self._trends:
            image = np.tensordot(image, near.astype(np.float32), (0, 1))
        return self.pixels.tiles(image)

    def _evaluate(self, errors: Array, with_gradient: bool) -> Array:
        require_finite(errors)
        echoes, windows, pixels = self.echoes, self.looks.windows, self.pixels
        turns = np.exp(1j * errors[:, -1]).astype(np.complex64).view(np.float32).reshape(-1, 2)
        sparse = windows.indptr.astype(np.int64), windows.indices.astype(np.int64), windows.data.astype(np.float32)
        rows = Rows(echoes.profiles, echoes.states + errors[:, :-1], turns, echoes.beams, *sparse)

        def evaluate(part: slice) -> Array:
            gradient, some = np.zeros((len(errors) * with_gradient, errors.shape[1])), self._scored[part]
            terms = self.weights[some], FLOOR * self._means[some], self._pressures[some]
            powers = np.empty_like(terms[0])
            multilook(rows, echoes.sampling, Tiles(pixels.centres_m[some], pixels.offsets_m, *terms), powers, gradient)
            self._powers[some] = powers
            return gradient

        return reduce(np.add, in_batches(evaluate, len(self._scored), -(-len(self._scored) // _BATCHES)))

    def _illumination(self) -> Array:
        """The rows' mean squared beam gain at each pixel."""
        (centres, offsets, *_), states, beams = self.pixels, self.echoes.states, self.echoes.beams
        if not beams.any():
            return np.ones((len(centres), offsets.shape[1]), np.float32)
        some = np.linspace(0, len(states) - 1, min(len(states), 64 + len(states) // 32)).astype(int)
        tiles = np.zeros((len(centres), 2, offsets.shape[1]), np.float32)
        illuminate(np.full(len(some), 1 / len(some)), states[some], beams[some], centres, offsets, tiles)
        return tiles[:, 0] + np.float32(1e-9)
