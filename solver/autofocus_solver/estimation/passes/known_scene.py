"""An earlier image as the scene of a job's live rows."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from autofocus_solver.estimation.conjugate_gradients import fitted_scene
from autofocus_solver.imaging.coherence import cell_pixels, compared, finest_resolution_m, with_pitch
from autofocus_solver.imaging.windows import tapered
from autofocus_solver.operators import ImagingOperator, backproject
from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.propagation import Paths, path_bounds
from autofocus_solver.problem import Problem, Reference
from autofocus_solver.runtime.arrays import Array

_OVERSAMPLING = 1.4  # finer pixels add nothing but work
_ROUNDS, _DECONVOLVING, _DARKEST = 2, 5, 0.05
_TYPICAL = 5.0  # times the median power, added everywhere: ground that fills the image is then left as it is
_PLACES, _MARGIN_GATES = 48, 4
_BLOCK_CELLS, _FEWEST_BLOCKS = 5, 6  # the side of a block that is held out, and the blocks along an axis
_ELSEWHERE = 0.8  # the share of the amplitude that noise and sidelobes may leave in the bright places
_CHANGED_SHARE = 0.3  # of the ground's power
_CHANGED_RAD = 0.35  # ground whose phase is off by this counts for half


class KnownScene:
    """Images lie on `grid`, which has only as many of the job's pixels as the rows resolve."""

    def __init__(self, problem: Problem, reference: Reference) -> None:
        self.live = np.flatnonzero(problem.measurements.any(1))
        self.stated, self.model = problem.stated.rows(self.live), problem.errors.rows(self.live)
        self.measurements, full = problem.measurements[self.live], problem.grid
        strides = finest_resolution_m(self.stated, full) / (_OVERSAMPLING * full.pitch_m)
        strides = np.clip(strides, 1, np.maximum(np.array(full.shape[::-1]) // (2 * _FEWEST_BLOCKS), 1)).astype(int)
        self.grid = with_pitch(full, strides * full.pitch_m)
        image = reference.image[:: strides[2], :: strides[1], :: strides[0]].astype(complex)
        self.image = image / np.abs(image).max(initial=1e-300)
        self._tapered = tapered(self.stated, full.centre_m, self.measurements, reference.window)
        self._cell = cell_pixels(self.stated, self.grid)

        self.reflectivity = self.image
        for _ in range(_ROUNDS):
            self.reflectivity = self._deconvolved(self._local_power(self.reflectivity))
        # Sidelobes are no ground, and differ from pass to pass where the rows are sparse.
        self._shares = np.minimum(self._local_power(self.reflectivity) / (self._local_power(self.image) + 1e-3), 1)

        sides = np.maximum(np.minimum(_BLOCK_CELLS * self._cell, np.array(image.shape) / _FEWEST_BLOCKS), 1)
        z, y, x = np.ix_(
            *[(np.arange(count) // side).astype(int) for count, side in zip(image.shape, sides, strict=True)]
        )
        self._blocks: Array = (z * image.shape[1] + y) * image.shape[2] + x
        self.is_held_out = (x + y + z) % 3 == 1
        sums = np.cumsum(np.abs(self.reflectivity) ** 2)
        self.places = self.grid.points(np.searchsorted(sums, sums[-1] * (np.arange(_PLACES) + 0.5) / _PLACES))

        shortest, longest = path_bounds(self.stated.states, *self.grid.box_m)
        cell_m, wavenumbers = self.stated.path_resolution_m, self.stated.wavenumbers
        count = int(np.max(longest - shortest) / cell_m) + 2 * _MARGIN_GATES
        self._gates = RangeCompression(wavenumbers, wavenumbers.mean(), cell_m, count)
        self._starts_m = shortest - _MARGIN_GATES * cell_m
        self.gate_count = min(count, len(wavenumbers))

    def _local_power(self, image: Array) -> Array:
        """Over its mean."""
        powers = uniform_filter(np.abs(image) ** 2, np.rint(self._cell).astype(int) | 1).clip(0)
        return powers / (powers.mean() + 1e-300)

    def _deconvolved(self, powers: Array) -> Array:
        """The scene whose backprojection the image is. The image itself would echo too strongly in whatever many rows
        see alike. Bright places are preferred, which keeps sidelobes from passing for echoes.

        It is found by least squares, which leaves out what the image holds outside this pass's band and angles.
        """
        operator = ImagingOperator(self.stated, self.grid)
        energies = operator.pixel_energies()
        residual = self.image * np.maximum(energies / np.max(energies), 0.1)
        variances = powers + max(_TYPICAL * np.median(powers), _DARKEST)

        def blurred(scene: Array) -> Array:
            return operator.adjoint(operator.forward(scene))

        scene = fitted_scene(blurred, blurred, residual, lambda _: variances, _DECONVOLVING)[0]
        return scene / np.abs(scene).max(initial=1e-300)

    def echoes(self, geometry: Acquisition, image: Array) -> Array:
        return ImagingOperator(geometry, self.grid).forward(image).astype(np.complex64)

    def noise(self, spectra: Array) -> Array:
        """Each row's power `[M]` for one sample, counting only what lies at the region's ranges."""
        powers = np.mean(np.abs(self._gates.samples(spectra, self._starts_m)) ** 2, 1, dtype=float) / spectra.shape[1]
        return powers + 1e-9 * powers.mean() + 1e-300

    def paths(self, geometry: Acquisition) -> tuple[Paths, Array]:
        """Over `places`, which share the scene's power evenly, and each one's share `[M, K]` in a row's echoes."""
        paths = trace(geometry.states, geometry.beams_or_zeros, self.places)
        seen = paths.beam_gains**2 + 1e-30
        return paths, seen / seen.sum(1, keepdims=True)

    def picture(self, geometry: Acquisition) -> Array:
        return backproject(geometry, self.grid, self._tapered)

    def coherence(self, picture: Array, where: Array | slice = slice(None)) -> float:
        """That which most blocks of ground reach, since some may have changed. Bright ones count for more, and a
        block that is out of phase counts as incoherent."""
        blocks = np.unique(self._blocks[where].ravel(), return_inverse=True)[1]
        ours, theirs = ((each * self._shares)[where].ravel() for each in (picture, self.image))
        if not ours.any() or not theirs.any():
            return 0.0
        matches, *powers = (
            np.bincount(blocks, (a * b.conj()).real) for a, b in ((ours, theirs), (ours, ours), (theirs, theirs))
        )
        coherences = matches / (np.sqrt(powers[0] * powers[1]) + 1e-300)
        weights = np.sqrt(powers[1]) * (powers[1] > _DARKEST * powers[1].mean())
        # A fit can draw faint copies of a few points out of any echoes, but leaves most of the power elsewhere.
        kept, wanted = (np.linalg.norm(each * self._shares) / np.linalg.norm(each) for each in (picture, self.image))
        coherences *= min(kept / (_ELSEWHERE * wanted), 1.0)
        return max(float(np.quantile(coherences, _CHANGED_SHARE, weights=weights, method="inverted_cdf")), 0.0)

    def likeness(self, picture: Array) -> float:
        """To choose among pictures of one pass. The coherence alone would miss rows that add nothing to the picture."""
        return max(np.vdot(self.image * self._shares**2, picture).real, 0.0) * self.coherence(picture)

    def unchanged(self, picture: Array) -> Array:
        """The reflectivity, without the ground that a focused picture shows to have changed or moved."""
        interferogram, coherence = compared(picture, self.image, self._cell)
        return self.reflectivity * coherence**2 / (1 + (np.angle(interferogram) / _CHANGED_RAD) ** 4)

    def geometry(self, errors: Array, phase: float = 0.0) -> Acquisition:
        return replace(self.stated.with_errors(errors), row_gains=self.stated.row_gains * np.exp(1j * phase))
