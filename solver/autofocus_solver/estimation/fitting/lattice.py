"""The errors that a row might have, as a lattice along the few directions that change its echoes."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.fitting.lags import ERROR_SIZE, lags_and_slopes
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel

MODES = 4  # the line of sight first; a path is nearly affine in a target's three coordinates
SAMPLES_PER_WAVELENGTH = 6
_ACROSS_STEP = 0.2  # wavelengths of path, for a typical point of the region
_MOST_LINES = 160


class Lattice(NamedTuple):
    """Row m's error is `centres[m] + x @ axes[m]`, where `x` is standard normal, cut off at `radius`."""

    centres: Array  # [M, 7]
    axes: Array  # [M, MODES, 7]
    spacing: Array  # [M, MODES] between the values of x that are tried
    whitening: Array  # [M, MODES, 7]: x = whitening @ (error - centre)
    sensing: Array  # [M, MODES, 7]: the x whose echoes are most like those of any small change of the error
    radius: float

    def rows(self, index: Array | slice) -> "Lattice":
        arrays = (self.centres, self.axes, self.spacing, self.whitening, self.sensing)
        centres, axes, spacing, whitening, sensing = (array[index] for array in arrays)
        return Lattice(centres, axes, spacing, whitening, sensing, self.radius)


def make_lattice(profiles: Profiles, centres: Array, covariances: Array, points: Array, radius: float) -> Lattice:
    """A lattice for Gaussian errors with covariances `[M, 7, 7]`, fine enough for targets near `points`."""
    factors, inverses = _square_roots(np.array(covariances, order="C"))
    slopes = lags_and_slopes(profiles.antennas + centres, points)[1]
    effects = slopes @ factors
    strengths, modes = np.linalg.eigh(effects.mT @ effects / len(points))
    modes = modes[:, :, ::-1][:, :, :MODES]
    strengths = np.maximum(strengths[:, ::-1][:, :MODES], 1e-12 * strengths[:, -1:] + 1e-300)
    path_spread = np.sqrt(strengths) / profiles.wavelength
    sensing = (effects @ modes).mT @ slopes / (len(points) * strengths[:, :, None])

    spacing = np.minimum(_ACROSS_STEP / path_spread, 1.3)
    spacing[path_spread < _ACROSS_STEP / 4] = 2 * radius
    spacing[:, 0] = np.minimum(1 / (SAMPLES_PER_WAVELENGTH * path_spread[:, 0]), 0.7)
    for _ in range(2):  # coarser lines where there would be too many
        per_axis = np.maximum(1.6 * radius / spacing[:, 1:], 1)
        excess = np.maximum(per_axis.prod(1) / _MOST_LINES, 1)
        spacing[:, 1:] *= (excess ** (1 / np.maximum((per_axis > 1).sum(1), 1)))[:, None]
    axes, whitening = (np.ascontiguousarray((matrix @ modes).mT) for matrix in (factors, inverses))
    return Lattice(np.ascontiguousarray(centres), axes, spacing, whitening, sensing, float(radius))


@kernel
def _square_roots(covariances: Array) -> tuple[Array, Array]:
    """Pivoted Cholesky, in place: `F` `[M, 7, n]` with `F F' = C`, and the transpose of a left inverse of `F`."""
    factors, inverses = np.zeros(covariances.shape), np.zeros(covariances.shape)
    used = MODES
    for m, left in enumerate(covariances):
        remainders, negligible = np.eye(ERROR_SIZE), 1e-10 * np.diag(left).max() + 1e-300
        for column in range(ERROR_SIZE):
            pivot = np.diag(left).argmax()
            if left[pivot, pivot] < negligible:
                break
            used, scale = max(used, column + 1), left[pivot, pivot] ** -0.5
            for a in range(ERROR_SIZE):
                factors[m, a, column], inverses[m, a, column] = scale * left[a, pivot], scale * remainders[pivot, a]
            for a in range(ERROR_SIZE):
                for b in range(ERROR_SIZE):
                    left[a, b] -= factors[m, a, column] * factors[m, b, column]
                    remainders[a, b] -= factors[m, a, column] * inverses[m, b, column]
    return factors[:, :, :used], inverses[:, :, :used]


def rigid_motions(antennas: Array, pivot: Array, is_volume: bool) -> Array:
    """The errors `[M, 7, n]` made by each unit shift and turn that keeps the image plane, or volume, in place."""
    shifts, turns = (np.eye(3), np.eye(3)) if is_volume else (np.eye(3)[:2], np.eye(3)[2:])
    motions = np.zeros((len(antennas), ERROR_SIZE, len(shifts) + len(turns)))
    for end in (slice(0, 3), slice(3, 6)):
        motions[:, end, : len(shifts)] = shifts.T
        motions[:, end, len(shifts) :] = np.cross(turns, (antennas[:, end] - pivot)[:, None]).mT
    return motions
