"""A scene's marginal likelihood, and each row's posterior over its lattice of errors.

For a row's data y, noise precision w, and the scene's echoes s(e) at an error e, the likelihood against noise alone is

    ratio = mean over the prior of e of  exp(w * (2 Re <s(e), y> - |s(e)|^2))

as in the maximum-likelihood alignment of cryo-EM (Sigworth, 1998).
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.echoes import carrier_at, linear
from autofocus_solver.estimation.points.lattice import AXES, SAMPLES_PER_WAVELENGTH, Lattice
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.physics.legs import paths_of_states, require_finite
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, decay, inlined, phasor
from autofocus_solver.runtime.threads import in_slices

DRAWS = 48
_RUN = 16  # lattice points along the line of sight over which paths are taken as linear
_STRIP_STEPS = 4 * SAMPLES_PER_WAVELENGTH
_UNSEEN = 0.01  # nats of an echo that is left out of its row


class Posterior(NamedTuple):
    log_ratios: Array  # [M] log likelihood of the row under the scene, averaged over errors, against noise alone
    coordinates: Array  # [M, DRAWS, AXES] distinct draws on the lattice
    weights: Array  # [M, DRAWS], summing to 1, zeros last
    lines: Array  # [M, DRAWS]; neighbouring draws with one number differ only along the line of sight

    @property
    def score(self) -> float:
        return float(self.row_scores.sum())

    @property
    def row_scores(self) -> Array:
        return np.logaddexp(self.log_ratios + np.log1p(-THRESHOLDS.silent_share), np.log(THRESHOLDS.silent_share))

    @property
    def heard(self) -> Array:
        """The chance that each row saw this scene."""
        return -np.expm1(np.log(THRESHOLDS.silent_share) - self.row_scores)

    def rows(self, index: slice) -> "Posterior":
        return Posterior(*(array[index] for array in self))

    def drawn_errors(self, lattice: Lattice) -> tuple[Array, Array, Array]:
        """Each draw's row, its error, and its weight times the chance that the row saw the scene."""
        rows, draws = np.nonzero(self.weights)
        errors = (lattice.centres[:, None] + self.coordinates @ lattice.axes)[rows, draws]
        return np.ascontiguousarray(rows), errors, self.weights[rows, draws] * self.heard[rows]

    def moments(self) -> tuple[Array, Array]:
        """Mean `[M, AXES]` and covariance `[M, AXES, AXES]` of the coordinates."""
        mean = (self.weights[:, None] @ self.coordinates)[:, 0]
        apart = self.coordinates - mean[:, None]
        return mean, (apart * self.weights[:, :, None]).mT @ apart


def marginalise(profiles: Profiles, lattice: Lattice, points: Array, strengths: Array, precisions: Array) -> Posterior:
    """The posterior for echoes of `strengths` `[M, K]` from `points`, in noise of these precisions `[M]`."""
    require_finite(points, lattice.centres, lattice.axes)
    count = len(precisions)
    posterior = Posterior(
        np.empty(count), np.zeros((count, DRAWS, AXES)), np.zeros((count, DRAWS)), np.zeros((count, DRAWS), np.int64)
    )

    def marginalise_rows(start: int, stop: int) -> None:
        _marginalise(profiles, lattice, points, strengths, precisions, posterior, start, stop)

    in_slices(marginalise_rows, count, least=16)
    return posterior


@compiled
def _marginalise(
    profiles: Profiles,
    lattice: Lattice,
    points: Array,
    strengths: Array,
    precisions: Array,
    out: Posterior,
    start: int,
    stop: int,
) -> None:
    for m in range(start, stop):
        starts, lines, priors = _runs(lattice.spacing[m], lattice.radius)
        stride = lattice.spacing[m, 0]
        seen = np.flatnonzero(np.abs(strengths[m]) ** 2 * precisions[m] > _UNSEEN)
        lags, slopes = _run_lags(profiles.states[m] + lattice.centres[m], lattice.axes[m], starts, stride, points[seen])
        scores = _matches(profiles, m, lags, slopes, strengths[m][seen] * precisions[m])
        _finish_scores(profiles, lags, strengths[m][seen], precisions[m], priors, scores)
        best = scores.max()
        masses = _exponentiate(scores, best)
        out.log_ratios[m] = best + np.log(masses.sum() / _exponentiate(priors, 0.0).sum())
        _draw(scores, masses, starts, stride, lines, out.coordinates[m], out.weights[m], out.lines[m])


@compiled
def _runs(spacing: Array, radius: float) -> tuple[Array, Array, Array]:
    """The lattice as runs along the line of sight: each run's first coordinates, its line, and log priors."""
    n1, n2, n3 = int(radius / spacing[1]), int(radius / spacing[2]), int(radius / spacing[3])
    most = (2 * n1 + 1) * (2 * n2 + 1) * (2 * n3 + 1) * (int(2 * radius / spacing[0]) // _RUN + 1)
    starts, lines = np.empty((most, AXES)), np.empty(most, np.int64)
    count = line = 0
    for i3 in range(-n3, n3 + 1):
        for i2 in range(-n2, n2 + 1):
            for i1 in range(-n1, n1 + 1):
                x1, x2, x3 = i1 * spacing[1], i2 * spacing[2], i3 * spacing[3]
                room = radius * radius - x1 * x1 - x2 * x2 - x3 * x3
                if room >= 0:
                    line += 1
                    runs = int(2 * np.sqrt(room) / spacing[0]) // _RUN + 1
                    for run in range(runs):
                        starts[count, 0] = (run * _RUN - runs * _RUN // 2) * spacing[0]
                        starts[count, 1], starts[count, 2], starts[count, 3], lines[count] = x1, x2, x3, line
                        count += 1
    priors = np.empty((count, _RUN), np.float32)
    for s in range(count):
        across = np.float32(starts[s, 1] ** 2 + starts[s, 2] ** 2 + starts[s, 3] ** 2)
        first, stride, edge = np.float32(starts[s, 0]), np.float32(spacing[0]), np.float32(radius * radius)
        for i in range(_RUN):
            square = across + (first + np.float32(i) * stride) ** 2
            priors[s, i] = np.float32(-0.5) * square - np.float32(4) * max(square - edge, np.float32(0))
    return starts[:count], lines[:count], priors


@compiled
def _run_lags(state: Array, axes: Array, starts: Array, stride: float, points: Array) -> tuple[Array, Array]:
    """Each target's lag at the middle of each run, and its change from one lattice point to the next: `[K, runs]`."""
    moved, room, step = np.empty((len(state), len(starts))), np.empty((2, len(state))), stride * axes[0]
    for e in range(len(state)):
        for s in range(len(starts)):
            across = starts[s, 1] * axes[1, e] + starts[s, 2] * axes[2, e] + starts[s, 3] * axes[3, e]
            moved[e, s] = state[e] + (starts[s, 0] + stride * (_RUN // 2)) * axes[0, e] + across
    lags, slopes = np.empty((len(points), len(starts))), np.empty((len(points), len(starts)))
    for k in range(len(points)):
        paths_of_states(moved, points[k], step, lags[k], slopes[k], room)
    return lags, slopes


@compiled
def _matches(profiles: Profiles, m: int, lags: Array, slopes: Array, strengths: Array) -> Array:
    """Twice the real inner product of row `m` with the scene's echoes, at every lattice point: `[runs, _RUN]`."""
    scores = np.zeros((lags.shape[1], _RUN), np.float32)
    fine = 2 * np.pi / profiles.carrier / _STRIP_STEPS
    for k in range(len(lags)):
        reach = (_RUN // 2) * np.abs(slopes[k]).max() + 2 * fine
        low = lags[k].min() - reach
        strip = _strip(profiles, m, low, fine, int((lags[k].max() + reach - low) / fine) + 2, strengths[k])
        for s in range(lags.shape[1]):
            # Fixed point, 16 bits after the point: a conversion for each look-up would cost more than the look-up.
            slope = np.int64(slopes[k, s] * (65536 / fine))
            at = np.int64((lags[k, s] - low) * (65536 / fine)) + 32768 - slope * (_RUN // 2)
            for i in range(_RUN):
                scores[s, i] += strip[np.uint64((at + i * slope) >> 16)]
    return scores


@compiled
def _strip(profiles: Profiles, m: int, low: float, fine: float, count: int, strength: complex) -> Array:
    """One echo's match with row `m` at lags `low + fine * i`, carrier included."""
    table, strip = profiles.tables[m], np.zeros(count, np.float32)
    first, stride = low / profiles.step, fine / profiles.step
    start, stop = max(0, int(np.ceil(-first / stride)) + 1), min(count, int((len(table) - 1 - first) / stride) - 1)
    if start >= stop:
        return strip
    scale = 2 * strength.conjugate() * carrier_at(profiles.carrier, low + start * fine)
    cosines, sines, part = np.empty(stop - start, np.float32), np.empty(stop - start, np.float32), strip[start:stop]
    turn, size = np.float32(np.arctan2(scale.imag, scale.real) / (2 * np.pi)), np.float32(abs(scale))
    for i in range(len(part)):
        cosine, sine = phasor(turn + np.float32(i) * np.float32(1 / _STRIP_STEPS))
        cosines[i], sines[i] = size * cosine, size * sine
    origin, pace = np.int64((first + start * stride) * 2**24), np.int64(stride * 2**24)
    for i in range(len(part)):
        at = origin + i * pace
        here, after = table[np.uint64(at >> 24)], table[np.uint64((at >> 24) + 1)]
        t = np.float32(at & (2**24 - 1)) * np.float32(2.0**-24)
        real, imag = here.real + t * (after.real - here.real), here.imag + t * (after.imag - here.imag)
        part[i] = cosines[i] * real - sines[i] * imag
    return strip


@compiled
def _finish_scores(
    profiles: Profiles, lags: Array, strengths: Array, precision: float, priors: Array, scores: Array
) -> None:
    """Turn matches into log posteriors. Taking off the echoes' own energy keeps one echo from counting twice."""
    response, middle = profiles.response[0], profiles.response.shape[1] // 2
    targets, runs = lags.shape
    energies = np.full(runs, precision * (np.abs(strengths) ** 2).sum(), np.float32)
    for k in range(targets):
        for j in range(k):
            pair = 2 * precision * strengths[k].conjugate() * strengths[j]
            nearest = abs(lags[k, runs // 2] - lags[j, runs // 2])
            for s in range(runs):
                nearest = min(nearest, abs(lags[k, s] - lags[j, s]))
            if _is_apart(response, middle + int(nearest / profiles.step)):
                continue
            for s in range(runs):
                apart = lags[k, s] - lags[j, s]
                overlap = linear(response, middle + apart / profiles.step) * carrier_at(profiles.carrier, apart)
                energies[s] += (pair * overlap).real
    for s in range(runs):
        for i in range(_RUN):
            scores[s, i] += priors[s, i] - energies[s]


@inlined
def _is_apart(response: Array, first: int) -> bool:
    """Whether echoes this far apart, or a little further, barely overlap."""
    for i in range(first, min(first + 48, len(response)), 4):
        if response[i].real ** 2 + response[i].imag ** 2 > 0.06**2:
            return False
    return True


@compiled
def _exponentiate(scores: Array, best: float) -> Array:
    """Replace `scores` by `exp(scores - best)`, and give each run's sum."""
    flat, top, masses = scores.reshape(-1), np.float32(best), np.empty(len(scores))
    for i in range(len(flat)):
        flat[i] = decay(top - flat[i])
    for s in range(len(scores)):
        total = np.float32(0)
        for i in range(_RUN):
            total += scores[s, i]
        masses[s] = total
    return masses


@compiled
def _draw(
    chances: Array,
    masses: Array,
    starts: Array,
    stride: float,
    lines: Array,
    coordinates: Array,
    weights: Array,
    drawn_lines: Array,
) -> None:
    """Systematic sampling: no randomness, and a point drawn several times is kept once."""
    quantum = masses.sum() / DRAWS
    ahead, count = quantum / 2, 0
    for s in range(len(masses)):
        if masses[s] < ahead:
            ahead -= masses[s]
            continue
        for i in range(_RUN):
            ahead -= chances[s, i]
            if ahead < 0 and count < DRAWS:
                hits = int(-ahead / quantum) + 1
                ahead += hits * quantum
                for axis in range(AXES):
                    coordinates[count, axis] = starts[s, axis]
                coordinates[count, 0] += i * stride
                weights[count], drawn_lines[count] = hits / DRAWS, lines[s]
                count += 1
