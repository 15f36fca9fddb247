"""Where a fit of the platform starts: the velocity of the sharpest image, with and without phases for the channels."""

from collections.abc import Callable
from itertools import product

import numpy as np

from autofocus_solver.estimation.platform.spots import View
from autofocus_solver.estimation.unknowns import BOUND_IN_SIGMAS
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_STEP_RAD, _MOST_STEPS, _MOST_ZOOMS = 0.8, 6, 4  # a step's RMS change of a spot's phases; the steps either side
_BRIGHTEST = 200  # pixels, from which the channels' phases are taken
_WORTHY = 1.2  # the gain in sharpness for which those are tried


def sensitivity(view: View) -> Array:
    """The mean squared phase `[D, D]` that the velocity, in its prior spreads, costs a spot that is free to follow."""
    paths, axes = trace(view.stated.states, view.stated.beams_or_zeros, view.grid.samples(3)), view.body.velocity
    roots = np.tile(paths.beam_gains.T, 2)[:, :, None] / (np.linalg.norm(paths.beam_gains) + 1e-300)
    by_body, by_own = view.slopes(paths)
    by_velocity, by_own = roots * by_body[:, :, axes], roots * by_own
    left = by_velocity - by_own @ (np.linalg.pinv(by_own, 1e-9) @ by_velocity)
    return np.sum(left.mT @ left, 0)


def starts(view: View, wander: Array, most_lookups: float, tick: Callable[[], bool]) -> list[Array]:
    """Values of the body's unknowns, with this `wander`. Each axis of the velocity is scanned in turn, the one that
    blurs most first, and the scan is narrowed around its best until it is fine enough."""
    squares, directions = np.linalg.eigh(sensitivity(view))
    finest, limit = _STEP_RAD / np.sqrt(squares.clip(1e-12)), BOUND_IN_SIGMAS[len(squares)]
    most = most_lookups / (len(view.rows) * view.grid.size)
    tried = {(0.0,) * len(squares): _scored(view, wander)}
    for kind in range(1 + (view.body.channel_count > 1)):
        best, reaches = np.zeros(len(squares)), np.full(len(squares), limit)
        for _, axis in product(range(_MOST_ZOOMS), reversed(range(len(squares)))):
            if not (count := min(round(reaches[axis] / finest[axis]), _MOST_STEPS)):
                continue
            step = reaches[axis] / count
            for at in best + np.outer(np.arange(-count, count + 1) * step, np.eye(len(best))[axis]):
                if np.linalg.norm(at) <= 1.001 * limit and tuple(at) not in tried and len(tried) < most and tick():
                    tried[tuple(at)] = _scored(view, np.append(directions @ at, wander[len(at) :]))
            best, reaches[axis] = (
                np.array(max(tried, key=lambda at: tried[at][kind][0])),
                step * (step > 1.5 * finest[axis]),
            )
    plain, *phased = (max(each, key=lambda scored: scored[0]) for each in zip(*tried.values(), strict=True))
    return [plain[1], *(values for score, values in phased if score > _WORTHY * plain[0])]


def _scored(view: View, values: Array) -> list[tuple[float, Array]]:
    body = view.body
    geometry, numbers = view.geometry(values), body.channels[view.rows]
    images = np.zeros((body.channel_count, view.grid.size), np.complex64)
    for number in np.unique(numbers):
        rows = np.flatnonzero(numbers == number)
        images[number] = ImagingOperator(geometry.rows(rows), view.grid).adjoint(view.measurements[rows]).ravel()
    found = [(sharpness(np.abs(images.sum(0)) ** 2), values)]
    if body.channel_count > 1:
        bright = images[:, np.argsort(-np.sum(np.abs(images) ** 2, 0))[:_BRIGHTEST]].astype(complex)
        turns = np.linalg.eigh(bright @ bright.conj().T)[1][:, -1]
        phases = np.angle(turns * turns.sum().conj())
        image = np.exp(-1j * phases).astype(np.complex64) @ images
        found.append((sharpness(np.abs(image) ** 2), body.with_phases(values, phases)))
    return found


def sharpness(powers: Array) -> float:
    """The mean power, weighted by itself. Stretching an image does not change it."""
    return float(np.sum(powers.astype(float) ** 2) / (powers.sum() + 1e-300))
