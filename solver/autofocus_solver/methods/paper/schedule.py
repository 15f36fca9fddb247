"""`bcd`: Algorithm 1 under the schedules of `tau` that let it leave the no-shift start.

At the paper's first `tau` the image has room to explain every row where it is stated, so no kernel moves. An image of
a few pixels has not: rows must shift to agree on it, and the other targets appear as `tau` grows.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np

from autofocus_solver.imaging.descent import tau_step
from autofocus_solver.methods.paper.blind import Descent, Steps
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress

Schedule = Callable[[Descent], Iterator[float]]

GROWING_ROUNDS, WIDENING_ROUNDS, SETTLING_ROUNDS = 14, 24, 3


def bcd(problem: Problem, progress: Progress) -> Solution:
    """Blind deconvolution in the image domain, with one whole-pixel shift for each row."""
    return best_descent(problem, progress, GROWING if problem.tuning.widen_band is False else SCHEDULES)


def best_descent(
    problem: Problem,
    progress: Progress,
    schedules: Sequence[Schedule],
    start: Callable[[Problem, Steps, Callable[[], None]], Descent] = Descent,
    steps: Steps = Steps(),  # noqa: B008 (frozen)
) -> Solution:
    """Descend under each schedule, and finish the descent that fits best at one `tau`."""
    descents: list[Descent] = []
    rounds = sum(2 + (WIDENING_ROUNDS if way is widening_band else GROWING_ROUNDS) for way in schedules)
    ticks, expected_ticks = count(), (rounds + SETTLING_ROUNDS) * (steps.image_iterations + steps.kernel_iterations + 3)

    def tick() -> None:
        progress(min(1.0, next(ticks) / expected_ticks), "descending")

    for schedule in schedules:
        descents.append(start(problem, steps, tick))
        descents[-1].run(schedule(descents[-1]))
        if problem.is_late:
            break
    if problem.is_late:
        return min(descents, key=lambda descent: descent.history[-1]).solution()
    common_tau = min(descent.tau for descent in descents)
    for descent in descents:
        descent.update_image(common_tau)
    best = min(descents, key=lambda descent: descent.history[-1])
    best.run(updated_tau(best))
    best.update_image(best.tau)
    return best.solution()


def growing_tau(descent: Descent, first: float) -> Iterator[float]:
    """From `first` bright pixels to the whole scene, geometrically."""
    for share in np.linspace(0, 1, GROWING_ROUNDS):
        pixel, scene = _penalties(descent)
        yield (first * pixel) ** (1 - share) * scene**share


def widening_band(descent: Descent) -> Iterator[float]:
    """From frequencies whose phase the largest error turns by a quarter, or the lowest there are, to the whole band."""
    stated, bound_m = descent.problem.stated, descent.problem.errors.bounds_m.max()
    frequencies = stated.frequencies_hz
    lowest = max(stated.wave_speed / (8 * bound_m) if bound_m else np.inf, frequencies[len(frequencies) // 20])
    for done, share_of_scene in enumerate(np.geomspace(0.3, 1, WIDENING_ROUNDS)):
        share = min(1.0, done / (0.75 * WIDENING_ROUNDS))  # the last quarter settles on the whole band
        edge = min(lowest, frequencies[-1]) ** (1 - share) * frequencies[-1] ** share
        descent.use_frequencies(int(np.searchsorted(frequencies, edge, side="right")) or 1)
        yield share_of_scene * _penalties(descent)[1]


# They fail on different scenes.
GROWING: tuple[Schedule, ...] = partial(growing_tau, first=0.5), partial(growing_tau, first=2.5)
SCHEDULES = (*GROWING, widening_band)


def updated_tau(descent: Descent) -> Iterator[float]:
    """The paper's second rule: one Newton step from the residual, held until the kernels rest."""
    step = tau_step(descent.on_image, descent.penalty, descent.residual(), descent.sigma)
    tau = max(descent.tau + step, descent.tau / 2)
    for _ in range(SETTLING_ROUNDS):
        before = descent.shifts
        yield tau
        if np.array_equal(before, descent.shifts):
            return


def _penalties(descent: Descent) -> tuple[float, float]:
    """`R_x` of one pixel as bright as the backprojection's peak, and of as many as would hold the echoes' energy.

    The second is the paper's first rule, scaled to be exact for equal, separate points at any level of noise.
    """
    polar = descent.penalty.polar(descent.on_image.adjoint(descent.y))
    if not polar:
        return 0.0, 0.0
    pixel = polar / np.sum(np.abs(descent.stated.weights) ** 2)
    scene = (np.linalg.norm(descent.y) ** 2 - descent.sigma**2) / polar
    return descent.penalty.of_one_pixel * pixel, descent.penalty.of_one_pixel * max(pixel, scene)
