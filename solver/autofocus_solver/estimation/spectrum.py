"""How large and how smooth a family's errors are: a prior variance for each band of modes, learned from the data.

The modes are orthonormal and ordered from smooth to rough. Along a track they are cosines, and around a ring they are
harmonics, which leave no seam. Over a surface or a cloud they are products of cosines, made orthonormal, and all that
the smoothest few hundred leave is one last band. In every case memory grows only as the number of rows. The variances
are those of highest marginal likelihood (MacKay, 1992).
"""

from itertools import pairwise

import numpy as np
from scipy.fft import dct, fft, idct
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree

from autofocus_solver.runtime.arrays import Array

_MOST_MODES = 400
_BAND_RATIO = 1.5
_WIDEST_SEAM = 3.0  # steps between a ring's ends
_VARIANCES = np.geomspace(1e-9, 1e5, 65)  # of a mode, in squared prior spreads
_OPTIMISM = 0.3  # nats for each e-fold of variance: a band of which the data says nothing yet must stay free


class Modes:
    """Of members at `places` `[N, n]`. Coefficients are `[K, D]`, and `bands` are slices of them."""

    def __init__(self, places: Array) -> None:
        self.members, order = len(places), _along_a_track(places)
        self.order = np.arange(len(places)) if order is None else order
        self._basis = _smooth_basis(places) if order is None else None
        self._harmonics = _harmonics(self.members) if order is not None and _is_closed(places[order]) else None
        count = self.members if self._basis is None else self._basis.shape[1]
        edges = np.unique(np.rint(np.geomspace(1, count, int(np.log(count) / np.log(_BAND_RATIO)) + 2)).astype(int))
        self.bands = [slice(*pair) for pair in pairwise([0, *edges.tolist()])]
        self.sizes = np.diff([0, *edges])
        self._has_rest = count < self.members
        if self._has_rest:  # held as values, since it has no basis of its own
            self.bands, self.sizes = (
                [*self.bands, slice(count, count + self.members)],
                np.append(self.sizes, self.members - count),
            )
        self.most_coarse = 24 if self._basis is None else 80  # modes whose couplings are worth a dense matrix
        self.count = self.bands[-1].stop
        self.band_of = np.repeat(np.arange(len(self.bands)), [band.stop - band.start for band in self.bands])

    def values(self, coefficients: Array) -> Array:
        if self._harmonics is not None:
            return _hartley(coefficients[np.argsort(self._harmonics)])[np.argsort(self.order)]
        if self._basis is None:
            return idct(coefficients, norm="ortho", axis=0)[np.argsort(self.order)]
        smooth, rest = np.split(coefficients, [self._basis.shape[1]])
        if not self._has_rest:
            return self._basis @ smooth
        return self._basis @ (smooth - self._basis.T @ rest) + rest

    def coefficients(self, values: Array) -> Array:
        """The adjoint of `values`, and its inverse."""
        if self._harmonics is not None:
            return _hartley(values[self.order])[self._harmonics]
        if self._basis is None:
            return dct(values[self.order], norm="ortho", axis=0)
        smooth = self._basis.T @ values
        return np.vstack([smooth, values - self._basis @ smooth]) if self._has_rest else smooth

    def probes(self) -> Array:
        """Values `[N, bands]` of unit norm, each a random mix of one band's modes."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.count, 1))
        values = self.values(signs * (self.band_of[:, None] == np.arange(len(self.bands))))
        return values / np.linalg.norm(values, axis=0)

    def widest(self) -> Array:
        """The variances at which any one band alone would fill the stated bounds."""
        return self.members / self.sizes

    def learned(self, curvatures: Array, pulls: Array) -> Array:
        """Variances that never rise with roughness, for a likelihood `pulls @ c - c @ curvatures[band] @ c / 2`."""
        strengths, directions = np.linalg.eigh(curvatures)
        squares = np.einsum("kd,kde->ke", pulls, directions[self.band_of]) ** 2
        squares = np.add.reduceat(squares, [band.start for band in self.bands])[:, :, None]
        known = 1 + np.maximum(strengths, 0)[:, :, None] * _VARIANCES
        scores = 0.5 * np.sum(squares * _VARIANCES / known - self.sizes[:, None, None] * np.log(known), 1)
        scores += _OPTIMISM * np.log(_VARIANCES) - 1e30 * (self.widest()[:, None] < _VARIANCES)
        for band in range(len(scores) - 2, -1, -1):  # dynamic programming, from rough to smooth
            scores[band] += np.maximum.accumulate(scores[band + 1])
        chosen = [len(_VARIANCES)]
        for score in scores:
            chosen.append(score[: chosen[-1] + 1].argmax())
        return _VARIANCES[chosen[1:]]


def principal_coordinates(points: Array) -> Array:
    """About their mean, the widest axis first."""
    points = points - points.mean(0)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]


def _along_a_track(places: Array) -> Array | None:
    """The members in order, if they lie along one line or curve."""
    count = len(places)
    if places.shape[1] == 1 or count < 8:
        return np.argsort(principal_coordinates(places)[:, 0], kind="stable")
    distances, neighbours = KDTree(places).query(places, min(count, 17))
    if np.median(distances[:, -1] / (distances[:, (distances.shape[1] - 1) // 4] + 1e-300)) < 3:
        return None  # four times the neighbours reach only twice as far on a surface
    starts = np.repeat(np.arange(count), neighbours.shape[1])
    graph = csr_array((distances.ravel() + 1e-12, (starts, neighbours.ravel())), shape=(count, count))
    tree = minimum_spanning_tree(graph)
    order = depth_first_order(tree, depth_first_order(tree, 0, False)[0][-1], False)[0]
    return order if len(order) == count else None


def _is_closed(track: Array) -> bool:
    """Whether its ends are as near each other as neighbours are."""
    if len(track) < 8:
        return False
    steps = np.linalg.norm(np.diff(track, axis=0, append=track[:1]), axis=1)
    return bool(steps[-1] < _WIDEST_SEAM * np.median(steps))


def _harmonics(count: int) -> Array:
    """Bins from smooth to rough: 0, 1, -1, 2, -2 and so on."""
    return np.argsort(np.abs(np.fft.fftfreq(count)), kind="stable")


def _hartley(values: Array) -> Array:
    """A real Fourier transform, which is its own inverse."""
    spectrum = fft(values, norm="ortho", axis=0)
    return spectrum.real - spectrum.imag


def _smooth_basis(places: Array) -> Array:
    places = principal_coordinates(places)
    spans = np.ptp(places, axis=0) + 1e-300
    most = min(_MOST_MODES, len(places))
    orders = (
        np.indices(np.where(spans > 0.02 * spans[0], [most, 40, 12][: len(spans)], 1).tolist())
        .reshape(len(spans), -1)
        .T
    )
    orders = orders[np.argsort(np.sum((orders * np.minimum(spans[0] / spans, 1e3)) ** 2, 1), kind="stable")[:most]]
    cosines = np.ones((len(places), len(orders)))
    for shares, order in zip(((places - places.min(0)) / spans).T, orders.T, strict=True):
        cosines *= np.cos(np.pi * np.outer(shares, np.arange(order.max() + 1)))[:, order]
    sizes = np.abs(np.diag(np.linalg.qr(cosines, "r")))
    return np.linalg.qr(cosines[:, sizes > 1e-4 * sizes.max()])[0]
