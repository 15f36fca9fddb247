"""Looks: overlapping runs or patches of neighbouring rows, each of which forms a coarse image of its own."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from autofocus_solver.estimation.spectrum import principal_coordinates
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array


class Aperture:
    """Where the rows' phase centres lie, along their principal axes."""

    def __init__(self, stated: Acquisition) -> None:
        self.centres_m = stated.phase_centres
        self.places = principal_coordinates(self.centres_m)
        self.length_m = float(np.ptp(self.places[:, 0]))
        distinct = np.unique(np.rint(self.places / (1e-3 * stated.wavelength_m)), axis=0, return_index=True)[1]
        self.distinct = np.sort(distinct)
        self.distances, neighbours = KDTree(self.places[self.distinct]).query(self.places[self.distinct], [2, 3, 4, 5])
        self.neighbours = np.append(self.distinct, 0)[neighbours]  # `[N, 4]` rows, nearest first
        # The mean of the two nearest, which scatter in the stated positions does not shrink.
        self.spacing_m = float(np.median(self.distances[:, :2].mean(1))) if len(distinct) > 2 else self.length_m

    def looks(self, radius_m: float) -> "Looks":
        """Cosine windows that reach `radius_m` from centres about that far apart. Each row's squares sum to 1."""
        spans = np.ptp(self.places, axis=0)
        steps = np.rint(spans / radius_m)
        pitch = np.where(steps > 0, spans, 1) / np.maximum(steps, 1)
        nodes = np.unique(np.rint((self.places - self.places.min(0)) / pitch) * (steps > 0), axis=0)
        centres = np.where(steps > 0, self.places.min(0) + nodes * pitch, 0)
        reach = max(pitch[steps > 0].max(initial=0), radius_m)
        pairs = KDTree(self.places).sparse_distance_matrix(KDTree(centres), 0.97 * reach, output_type="ndarray")
        weights = np.cos(np.pi / 2 * pairs["v"] / reach)
        weights /= np.sqrt(np.bincount(pairs["i"], weights**2))[pairs["i"]]
        return Looks(
            csr_array((weights.astype(np.float32), (pairs["i"], pairs["j"])), shape=(len(self.places), len(centres))),
            radius_m,
        )


class Looks(NamedTuple):
    windows: csr_array  # [M, J]
    radius_m: float

    @property
    def independent(self) -> float:
        """How many disjoint looks would average speckle as well."""
        overlaps = self.windows.T @ self.windows
        return float(overlaps.trace() ** 2 / (overlaps.data**2).sum())

    def laplacian(self, values: Array, gains: Array) -> Array:
        """`sum_n W[m, n] gains[m] gains[n] (values[m] - values[n])` for `[M, ..]`, where W is the looks' overlap."""

        def overlap(each: Array) -> Array:
            return (self.windows @ (self.windows.T @ each.reshape(len(each), -1))).reshape(each.shape)

        degrees = overlap(gains)
        return (
            gains
            * (degrees * values - overlap(gains * values))
            / (np.mean(gains * degrees) / (np.mean(gains**2) + 1e-30) + 1e-30)
        )
