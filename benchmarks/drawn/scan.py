"""One drawn scan: the job that its user would send, and the truth behind it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autofocus_solver import Job, Result
from autofocus_solver.estimation.agreement import kept_peaks, misplacement
from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation import acquisition
from autofocus_solver.simulation.antennas import LIGHT_SPEED
from benchmarks.drawn.apertures import APERTURES, ON_REQUEST, Aperture, Rng, enlarged, log_uniform
from benchmarks.drawn.errors import ERRORS
from benchmarks.drawn.scatterers import SCENES, Scatterers, in_the_plane, smooth_field, speckle, spread

SHARP, RUINED = 0.8, 0.5  # shares of a point's peak
TRUE_SHAPE, WARPED = 0.1, 0.25  # RMS misplacement of the probes, over the region's reach
_ERROR_SHARES = (0.17, 0.24, 0.16, 0.12, 0.12, 0.12, 0.07, 0)  # a warp is drawn only on request
_FLAWS = {"clutter": 0.3, "outside": 0.25, "ripple": 0.5, "multipath": 0.15, "coupling": 0.15, "cropped": 0.1}
_ON_REQUEST = {"mirrors", "slab", "tool"}
_BINS_PER_CELL, _PROBES = 24, 8


@dataclass(frozen=True)
class Score:
    focus: float  # the mean share of its peak that a point at each probe keeps
    warp: float

    @property
    def is_sharp(self) -> bool:
        return self.focus >= SHARP and self.warp < TRUE_SHAPE

    @property
    def is_ruined(self) -> bool:
        return self.focus < RUINED or self.warp > WARPED

    def is_worse_than(self, stated: "Score") -> bool:
        return self.focus < stated.focus - 0.1 or (stated.is_sharp and self.warp > TRUE_SHAPE)


@dataclass(frozen=True)
class Scan:
    leaves: dict[str, Any]
    stated: Acquisition
    true: Acquisition
    probes: Array  # [K, 3]
    weights: Array  # [M, K] how strongly each row hears the scene around each probe
    factors: dict[str, str]

    def job(self, **leaves: Any) -> Job:
        return Job.from_arrays(**self.leaves | leaves)

    def geometry_of(self, result: Result) -> Acquisition:
        ends: dict[str, Any] = {name: in_space(getattr(result, name)) for name in ("transmitters", "receivers")}
        return replace(self.stated, **ends, reference_path_m=-result.path_offsets_m, row_gains=result.row_gains)

    def score(self, geometry: Acquisition) -> Score:
        peaks, places = kept_peaks(self.true, geometry, self.probes, self.weights, 2)
        reach = max(self.leaves["x_m"][1], self.leaves["y_m"][1])
        return Score(float(peaks.mean()), misplacement(places, self.probes) / reach)


class _Radar:
    """It hears with spreading loss, its elements' patterns, and physical optics on faces."""

    def __init__(self, rng: Rng, aperture: Aperture, antennas: Array, cycles: Array) -> None:
        self._antennas, self._ends, self._cycles = antennas, aperture.ends, cycles
        facing = -aperture.antennas if aperture.boresights is None else aperture.boresights + 0 * antennas
        self._facing = facing / np.linalg.norm(facing, axis=1, keepdims=True)
        width = np.radians(aperture.beamwidth_deg or 200 - log_uniform(rng, 20, 170))
        self._concentration = np.log(2) / (4 * np.sin(width / 4) ** 2)
        self._strays = np.zeros((len(antennas), 0)), np.zeros((3, 0))

    def through_an_uneven_medium(self, rng: Rng, reach: float) -> None:
        """Real paths stray a little from straight ones, by an amount that depends on both of their ends. So do those
        to a thing that stands above the image's plane. No geometry then suits all of the scene exactly."""
        size, length = log_uniform(rng, 0.01, 0.06), np.ptp(self._antennas, axis=0).max() * log_uniform(rng, 0.1, 0.5)
        self._strays = size * smooth_field(rng, self._antennas, length, 4) / 2**0.5, rng.normal(0, 2 / reach, (3, 4))

    def rays(self, scatterers: Scatterers) -> tuple[Array, Array]:
        """Paths and amplitudes `[M, K]`."""
        places, antennas, normals = scatterers.places, self._antennas, scatterers.normals
        ranges = np.sqrt(np.sum(antennas**2, 1)[:, None] - 2 * antennas @ places.T + np.sum(places**2, 1))
        cosines = (self._facing @ places.T - np.vecdot(self._facing, antennas)[:, None]) / ranges
        gains = np.exp(self._concentration * (cosines - 1)) / ranges
        slants = ((antennas @ normals.T - np.vecdot(places, normals)) / ranges)[self._ends].mean(1)
        powers = np.linalg.norm(normals, axis=1)
        faces = np.maximum(slants / (powers + 1e-30), 0) ** powers
        ranges += self._strays[0] @ np.cos(places @ self._strays[1] + np.arange(self._strays[1].shape[1])).T
        return ranges[self._ends].sum(1), gains[self._ends].prod(1) * faces * scatterers.strengths

    def hears(self, scatterers: Scatterers) -> Array:
        """Echoes are sorted into fine bins of path, which one transform makes into a spectrum."""
        (paths, amplitudes), cycles = self.rays(scatterers), self._cycles
        middle, bins = len(cycles) // 2, 1 << int(np.log2(2 * _BINS_PER_CELL * len(cycles)))
        turns = (2 * np.pi * (paths * cycles[middle] % 1)).astype(np.float32)
        echoes = (amplitudes * (np.cos(turns) - 1j * np.sin(turns))).ravel()
        index = (
            np.rint(paths * (cycles[1] - cycles[0]) * bins).astype(int) % bins + bins * np.arange(len(paths))[:, None]
        )
        real, imag = (np.bincount(index.ravel(), part, len(paths) * bins) for part in (echoes.real, echoes.imag))
        return np.fft.fft((real + 1j * imag).astype(np.complex64).reshape(-1, bins))[:, np.arange(len(cycles)) - middle]

    def hears_itself(self) -> Array:
        apart = np.linalg.norm(np.diff(self._antennas[self._ends], axis=1), axis=2)
        return np.exp(-2j * np.pi * self._cycles * (apart + 0.7)) / (1 + apart)


def _power(rows: Array) -> float:
    """Of a typical row, unless most see nothing."""
    powers = np.mean(np.abs(rows) ** 2, 1)
    return float(max(np.median(powers), 1e-6 * powers.mean())) + 1e-300


def _flawed(rng: Rng, radar: _Radar, aperture: Aperture, clean: Array, cycles: Array, flaws: list[str]) -> Array:
    def added(part: Array, low_db: float, high_db: float) -> Array:
        return (
            part
            * np.sqrt(_power(clean) / (np.mean(np.abs(part) ** 2, dtype=float) + 1e-200))
            * 10 ** (rng.uniform(low_db, high_db) / 20)
        )

    rows = clean.astype(complex)
    if "multipath" in flaws:
        longer = np.linspace(0, rng.normal(0, 2), len(rows)) + rng.uniform(1.5, 8) / aperture.band
        rows += added(clean * np.exp(-2j * np.pi * np.outer(longer, cycles)), -20, -8)
    if "clutter" in flaws:
        rows += added(radar.hears(in_the_plane(spread(rng, 1.3 * aperture.reach, 1000), speckle(rng, 1000))), -15, 0)
    if "outside" in flaws:
        places = 1.5 * np.exp(1j * rng.uniform(-0.3, np.pi + 0.3, 3)) * rng.uniform(0.9, 1.4, 3)
        places = places.real * aperture.reach[0] + 1j * places.imag * aperture.reach[1]
        rows += added(radar.hears(in_the_plane(places, speckle(rng, 3))), -6, 4)
    if "coupling" in flaws:
        rows += added(radar.hears_itself(), 0, 20)
    return rows * np.exp(rng.normal(0, rng.uniform(0, 0.1), (len(rows), 1)))


def _ripple(rng: Rng, count: int) -> Array:
    across = np.linspace(-1, 1, count)
    tilt, fall, chirp = rng.normal(0, 0.3), rng.uniform(0, 1.3), rng.normal(0, 0.5)
    return np.exp(tilt * across + (1j * chirp - fall) * across**2 + 0.1 * np.cos(rng.uniform(3, 15) * across))


def _probes(rng: Rng, radar: _Radar, aperture: Aperture, scatterers: Scatterers, cycles: Array) -> tuple[Array, Array]:
    """Scatterers in the region that the rows hear well, and how strongly each row hears what lies around them."""
    inside = np.flatnonzero((np.abs(scatterers.places[:, :2]) <= 0.85 * aperture.reach).all(1))
    probes, weights = scatterers.places[rng.permutation(inside)[: 3 * _PROBES]], []
    for probe in probes:
        near = np.exp(-np.sum((scatterers.places - probe) ** 2, 1) / max(1.5, aperture.reach.min() / 12) ** 2)
        paths, amplitudes = radar.rays(Scatterers(*(each[near > 0.02] for each in scatterers)))
        turns = np.multiply.outer(np.linspace(cycles[0], cycles[-1], 4), paths - paths[:, :1]).astype(np.float32)
        tones = np.cos(2 * np.pi * turns) - 1j * np.sin(2 * np.pi * turns)
        weights.append(np.linalg.norm(np.vecdot((amplitudes * near[near > 0.02]).conj(), tones), axis=0))
    loudness = np.sum(weights, 1)
    chosen = np.flatnonzero(loudness >= loudness.max() / 4)[:_PROBES]
    return probes[chosen], np.transpose(weights)[:, chosen]


def _factors(rng: Rng, fixed: dict[str, str]) -> dict[str, str]:
    """Nobody scans layers from the air or from all round, nor ground with a few antennas."""
    aperture = fixed.get("aperture", str(rng.choice(list(APERTURES))))
    barred = {"beds"} - ({"beds"} if aperture in ("rail", "sweep", "narrow sweep", "multistatic") else set())
    barred |= {"ground"} if aperture in ("arrays", "multistatic") else set()
    scenes = ["points", *(name for name in SCENES if name not in barred | _ON_REQUEST)]
    errors = str(rng.choice(list(ERRORS), p=_ERROR_SHARES))
    errors = str(rng.choice(["shake", "rigid"])) if aperture == "arrays" and errors != "none" else errors
    return {"aperture": aperture, "scene": str(rng.choice(scenes)), "errors": errors} | fixed


def draw(seed: int, **fixed: str) -> Scan:
    """Name an `aperture`, a `scene` or `errors` to hold that factor, or give `level="faint"`, `medium="uneven"`,
    `bound="tight"` for large errors that fill it or, for a track, `size="large"`."""
    rng = np.random.default_rng([seed, 2718])
    factors = _factors(rng, fixed)
    is_dense = factors["scene"] in ("ground", "beds")
    aperture = (APERTURES | ON_REQUEST)[factors["aperture"]](rng, log_uniform(rng, 1.1 if is_dense else 0.35, 2.6))
    aperture = enlarged(rng, aperture) if factors.get("size") == "large" else aperture
    axes, band = 3 if aperture.antennas[:, 2].any() else 2, aperture.band
    errors = ERRORS[factors["errors"]](rng, aperture.antennas) * (np.arange(3) < axes)
    errors -= errors.mean(0)
    is_tight, most = "bound" in factors, 2 if factors["errors"] == "shake" and band < 0.3 else 5
    largest = log_uniform(rng, 0.4 * most, 2 * most) if is_tight else log_uniform(rng, 0.3, most)
    largest = min(largest, 0.4 * aperture.reach.min())
    antennas = aperture.antennas + errors * largest / (np.linalg.norm(errors, axis=1).max() or 1)

    standoff, depth = np.median(np.linalg.norm(antennas, axis=1)), 4 * aperture.reach.max() + 3 * largest + 6 / band
    flaws = [name for name, chance in _FLAWS.items() if rng.random() < chance]
    is_far = factors["aperture"] == "airborne"
    flaws = [name for name in flaws if not (is_far and name == "coupling")]
    count = int(np.clip(2 * band * (depth + standoff * (not is_far)) * rng.uniform(0.9, 1.3), 24, 600))
    cycles = 1 + band * np.linspace(-0.5, 0.5, count)
    radar, scatterers = _Radar(rng, aperture, antennas, cycles), SCENES[factors["scene"]](rng, aperture)
    if factors.get("medium") == "uneven":
        radar.through_an_uneven_medium(rng, aperture.reach.max())
    clean = radar.hears(scatterers)
    rows = _flawed(rng, radar, aperture, clean, cycles, flaws)
    snr_db = (
        rng.uniform(-14, -2)
        if not is_dense and rng.random() < (1 if factors.get("level") else 0.15)
        else rng.uniform(-2, 22)
    )
    rows += speckle(rng, *rows.shape) * np.sqrt(_power(clean)) * 10 ** (-snr_db / 20)
    rows *= _ripple(rng, count) if "ripple" in flaws else 1
    if "cropped" in flaws:  # the region holds only a part of what the rows hear
        nearest = np.abs(scatterers.places[:, :2] / aperture.reach).max(1).min()
        aperture.reach = aperture.reach * max(rng.uniform(0.4, 0.7), 1.25 * nearest)
    probes, weights = _probes(rng, radar, aperture, scatterers, cycles)

    wavelength_m = log_uniform(rng, 0.003, 0.3)
    stated, true = (
        acquisition(
            *wavelength_m * each[aperture.ends.T],
            frequencies_hz=cycles * LIGHT_SPEED / wavelength_m,
            pulse=np.ones(count),
        )
        for each in (aperture.antennas, antennas)
    )
    x_m, y_m = wavelength_m * np.outer(aperture.reach, [-1, 1])
    leaves = {
        "transmitters": stated.transmitters[:, :axes],
        "receivers": stated.receivers[:, :axes],
        "x_m": x_m,
        "y_m": y_m,
    }
    leaves |= {"frequencies_hz": stated.frequencies_hz, "measurements": rows / np.sqrt(_power(rows)), **aperture.leaves}
    if rng.random() < (0.6 if errors.any() else 0.3) or (largest > 3 and errors.any()) or is_tight:
        leaves["max_position_error_m"] = largest * wavelength_m * (1 if is_tight else rng.uniform(1, 2))
    if factors["errors"] == "warp":
        leaves.pop("times_s", None)
    if aperture.beamwidth_deg and rng.random() < 0.55:
        leaves |= {"boresight": np.eye(axes)[1], "beamwidth_deg": aperture.beamwidth_deg}
    return Scan(leaves, stated, true, wavelength_m * probes, weights, factors | {"flaws": " ".join(flaws)})
