"""The errors that a row might have, as a lattice along the few directions that change its echoes.

With the prior's covariance F F' and the paths' slopes S, those directions are the leading eigenvectors of (S F)' S F.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled

AXES = 4  # the line of sight first; a path is nearly affine in a target's three coordinates
SAMPLES_PER_WAVELENGTH = 6
_ACROSS_STEP = 0.2  # wavelengths of path, for a typical point of the region
_MOST_LINES = 160


class Lattice(NamedTuple):
    """Row m's error is `centres[m] + x @ axes[m]`, where `x` is standard normal, cut off at `radius`."""

    centres: Array  # [M, E]
    axes: Array  # [M, AXES, E]
    spacing: Array  # [M, AXES] between the values of x that are tried
    whitening: Array  # [M, AXES, E]: x = whitening @ (error - centre)
    sensing: Array  # [M, AXES, N]: the x that best mimics any small change of the paths over the lattice's N points
    radius: float

    def rows(self, index: Array | slice) -> "Lattice":
        arrays = (self.centres, self.axes, self.spacing, self.whitening, self.sensing)
        centres, axes, spacing, whitening, sensing = (array[index] for array in arrays)
        return Lattice(centres, axes, spacing, whitening, sensing, self.radius)


def make_lattice(profiles: Profiles, centres: Array, covariances: Array, points: Array, radius: float) -> Lattice:
    """A lattice for Gaussian errors with covariances `[M, E, E]`, fine enough for targets near `points`."""
    factors, inverses = _square_roots(np.array(covariances, order="C"))
    paths = profiles.trace(centres, points)
    effects, seen = paths.by_state @ factors, paths.beam_gains + 1e-300
    weighted = effects.mT * (seen / seen.sum(1, keepdims=True))[:, None]
    strengths, directions = np.linalg.eigh(weighted @ effects)
    directions = directions[:, :, ::-1][:, :, :AXES]
    strengths = np.maximum(strengths[:, ::-1][:, :AXES], 1e-12 * strengths[:, -1:] + 1e-300)
    path_spread = np.sqrt(strengths) / profiles.wavelength

    spacing = np.minimum(_ACROSS_STEP / path_spread, 1.3)
    spacing[path_spread < _ACROSS_STEP / 4] = 2 * radius
    spacing[:, 0] = np.minimum(1 / (SAMPLES_PER_WAVELENGTH * path_spread[:, 0]), 0.7)
    for _ in range(2):  # coarser lines where there would be too many
        per_axis = np.maximum(1.6 * radius / spacing[:, 1:], 1)
        excess = np.maximum(per_axis.prod(1) / _MOST_LINES, 1)
        spacing[:, 1:] *= (excess ** (1 / np.maximum((per_axis > 1).sum(1), 1)))[:, None]
    axes, whitening = (np.ascontiguousarray((matrix @ directions).mT) for matrix in (factors, inverses))
    sensing = directions.mT @ weighted / strengths[:, :, None]
    return Lattice(np.ascontiguousarray(centres), axes, spacing, whitening, sensing, float(radius))


@compiled
def _square_roots(covariances: Array) -> tuple[Array, Array]:
    """Pivoted Cholesky, in place: `F` `[M, E, n]` with `F F' = C`, and the transpose of a left inverse of `F`."""
    factors, inverses = np.zeros(covariances.shape), np.zeros(covariances.shape)
    used = AXES
    for m, left in enumerate(covariances):
        remainders, negligible = np.eye(len(left)), 1e-10 * np.diag(left).max() + 1e-300
        for column in range(len(left)):
            pivot = np.diag(left).argmax()
            if left[pivot, pivot] < negligible:
                break
            used, scale = max(used, column + 1), left[pivot, pivot] ** -0.5
            for a in range(len(left)):
                factors[m, a, column], inverses[m, a, column] = scale * left[a, pivot], scale * remainders[pivot, a]
            for a in range(len(left)):
                for b in range(len(left)):
                    left[a, b] -= factors[m, a, column] * factors[m, b, column]
                    remainders[a, b] -= factors[m, a, column] * inverses[m, b, column]
    return factors[:, :, :used], inverses[:, :, :used]
