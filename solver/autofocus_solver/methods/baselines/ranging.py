"""Targets and antenna perturbations from the paths of followed echoes, one target at a time."""

from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver.imaging.peaks import strongest_peaks
from autofocus_solver.methods.baselines.shared import moved
from autofocus_solver.methods.baselines.tracks import Run
from autofocus_solver.physics.grid import Grid
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

PLACES = 2500  # about so many are tried for each new target
ROWS_PER_RUN = 8  # that judge a place; their neighbours would say the same
PATH_ERROR = 0.15  # of a followed echo, in resolution cells
OUTLIER = 3.0  # standard deviations
GAUSS_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Fit:
    """Located targets, and the perturbations that explain their echoes."""

    places_m: Array  # [K, 3]
    tracks: Array  # [K, runs] the track that each target has in each run
    errors_m: Array  # [M, 3]
    covariances: Array  # [M, 3, 3] of the errors


class Ranging:
    """Joins one track from each run into a target, and fits targets and perturbations to all such paths."""

    def __init__(self, problem: Problem, runs: list[Run]) -> None:
        self.stated, self.runs, self.grid = problem.stated, runs, _coarse(problem.grid)
        self.target_axes = np.array([1, 1, problem.grid.is_volume], float)
        deviations = problem.errors.bounds_m[problem.errors.transmitter_platforms] / 2
        self.prior = deviations[:, None, None] ** 2 * np.diag([1, 1, problem.errors.axes == 3])
        self.path_variance = (PATH_ERROR * self.stated.path_resolution_m) ** 2
        self.judges = [_Judges(problem, run, self.grid) for run in runs]

    def start(self) -> Fit:
        """No targets, and the stated positions."""
        return Fit(np.empty((0, 3)), np.empty((0, len(self.runs)), int), np.zeros((len(self.prior), 3)), self.prior)

    def extensions(self, fit: Fit, count: int) -> list[Fit]:
        """`fit` with one more target, in up to `count` different ways, likeliest first."""
        centre = self.grid.centre_m[None]
        # Exact at the centre, and linear in the errors away from it.
        bends = moved(self.stated, fit.errors_m).paths(centre) - self.stated.paths(centre)
        bends += np.einsum("mkd,md->mk", self.stated.trace(centre).by_point, fit.errors_m)
        variance = self.path_variance + self.grid.pixel_m**2 / 3
        strongest = max(run.strengths.max() for run in self.runs)
        scores = np.array([judges.likelihoods(fit, bends, variance) for judges in self.judges])  # [runs, J, N]
        scores += np.array([run.strengths / strongest for run in self.runs])[..., None]
        scores[np.arange(len(self.runs)), fit.tracks] = -np.inf

        choices: dict[tuple[int, ...], Array] = {}
        for pixel in strongest_peaks(scores.max(axis=1).sum(axis=0).reshape(self.grid.shape), 3 * count):
            choices.setdefault(tuple(scores[..., pixel].argmax(axis=1)), self.grid.points(pixel[None]))
        return [
            self._refit(np.vstack([fit.places_m, place]), np.vstack([fit.tracks, tracks]), fit.errors_m)
            for tracks, place in list(choices.items())[:count]
        ]

    def _refit(self, places_m: Array, tracks: Array, errors_m: Array) -> Fit:
        """Gauss-Newton over all targets, with each row's perturbation eliminated and stray paths given less weight."""
        observed, seen = np.zeros((len(self.prior), len(places_m))), np.zeros((len(self.prior), 1), bool)
        for run, chosen in zip(self.runs, tracks.T, strict=True):
            observed[run.rows], seen[run.rows] = run.paths_m[chosen].T, True
        variances = np.full(observed.shape, self.path_variance)
        damping = np.eye(places_m.size) / (10 * self.grid.pixel_m) ** 2
        for _ in range(GAUSS_NEWTON_STEPS):
            corrected = moved(self.stated, errors_m)
            slopes = corrected.trace(places_m).by_point
            misses = seen * (observed - corrected.paths(places_m) - np.einsum("mkd,md->mk", slopes, errors_m))
            cross = slopes @ self.prior
            precision = np.linalg.inv(cross @ slopes.mT + variances[..., None] * np.eye(len(places_m)))
            levers = seen[..., None] * slopes * self.target_axes
            normal = np.einsum("mkd,mkl,mle->kdle", levers, precision, levers).reshape(damping.shape)
            pull = np.einsum("mkd,mkl,ml->kd", levers, precision, misses)
            step = np.linalg.solve(normal + damping, pull.ravel()).reshape(-1, 3)
            weighted = np.einsum("mkl,ml->mk", precision, misses - np.einsum("mkd,kd->mk", levers, step))
            places_m, errors_m = places_m + step, -np.einsum("mkd,mk->md", cross, weighted)
            variances = np.maximum(self.path_variance, (variances * weighted) ** 2)
        return Fit(places_m, tracks, errors_m, self.prior - cross.mT @ precision @ cross)


class _Judges:
    """A few rows of one run, with their stated paths over every place."""

    def __init__(self, problem: Problem, run: Run, grid: Grid) -> None:
        some = np.unique(np.linspace(0, len(run.rows) - 1, ROWS_PER_RUN).round().astype(int))
        self.rows, stated = run.rows[some], problem.stated
        few = stated.rows(self.rows)
        self.misses = (run.paths_m[:, some, None] - few.paths(grid.points())).astype(np.float32)  # [J, R, N]
        self.slopes = np.ascontiguousarray(few.trace(grid.points()).by_point.mT, np.float32)  # [R, 3, N]

    def likelihoods(self, fit: Fit, bends: Array, variance: float) -> Array:
        """The mean log-likelihood `[J, N]` that each track is the echo of each place."""
        errors, covariances = (part[self.rows].astype(np.float32) for part in (fit.errors_m, fit.covariances))
        misses = self.misses + ((errors[:, None] @ self.slopes)[:, 0] - bends[self.rows].astype(np.float32))
        variances = np.sum(self.slopes * (covariances @ self.slopes), axis=1) + np.float32(variance)
        return -0.5 * np.minimum(misses**2 / np.abs(variances), OUTLIER**2).mean(axis=1)


def _coarse(grid: Grid) -> Grid:
    stride = max(1, round((grid.size / PLACES) ** (1 / (grid.dimensions))))
    nz, ny, nx = (-(-side // stride) for side in grid.shape)
    return replace(grid, shape=(nz, ny, nx), pixel_m=grid.pixel_m * stride)
