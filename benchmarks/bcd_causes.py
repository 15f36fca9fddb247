"""Why Algorithm 1 stalls as written, and what each of our changes is worth. See docs/bcd.md.

Each line is the focus over the paper's simulation: errors to 3.5 wavelengths, 15 dB, five targets unless it says so.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from autofocus_solver import simulation as sim
from autofocus_solver.imaging.descent import tau_step
from autofocus_solver.methods.paper.blind import Descent, Steps
from autofocus_solver.methods.paper.schedule import GROWING, SCHEDULES, Schedule, best_descent, widening_band
from autofocus_solver.problem import Problem, Tuning
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import no_progress
from benchmarks.bcd import DenseOperator, dense_matrices


def papers_tau(rounds: int) -> Schedule:
    """The paper's first rule at every round. Its second rule follows, as it does every schedule."""

    def schedule(descent: Descent) -> Iterator[float]:
        for _ in range(rounds):
            yield tau_step(descent.on_image, descent.penalty, descent.y, descent.sigma)

    return schedule


class SoftDescent(Descent):
    """The image is fitted through the soft kernels, not their projections."""

    def __init__(self, problem: Problem, steps: Steps, tick: Callable[[], None]) -> None:
        self.matrices = dense_matrices(problem)
        super().__init__(problem, steps, tick)

    def image_operator(self) -> DenseOperator:
        return DenseOperator(self.matrices, self.soft_kernels, self.image.shape, self.kernel_shape, on_kernels=False)


@dataclass(frozen=True)
class Trial:
    """A kind of scene and a way to solve it. The defaults are the paper's simulation and our `bcd`."""

    error_wavelengths: float = 3.5
    layout: str = "points"
    lowest_hz: float = 1.5e9
    on_grid: bool = False
    positive: bool = False
    disc_pixels: int = 0  # the radius that each target fills
    tuning: Tuning = field(default_factory=Tuning)
    schedules: tuple[Schedule, ...] = SCHEDULES
    steps: Steps = field(default_factory=Steps)
    start: Callable[..., Descent] = Descent

    def scene(self, seed: int) -> sim.Scene:
        usual = sim.paper_scene(seed, error_wavelengths=self.error_wavelengths, layout=self.layout)
        pixel_m, frequencies = usual.grid.pixel_m, np.linspace(self.lowest_hz, 10.5e9, 301)

        def placed(points: Array) -> Array:
            return np.round(points / pixel_m) * pixel_m if self.on_grid else points

        stated = sim.acquisition(usual.stated.transmitters, frequencies_hz=frequencies)
        true = sim.displaced(stated, placed(usual.true.transmitters - stated.transmitters))
        centres = placed(usual.targets.positions_m)
        strengths = np.abs(usual.targets.amplitudes) if self.positive else usual.targets.amplitudes
        span = range(-self.disc_pixels, self.disc_pixels + 1)
        disc = [pixel_m * np.array([x, y, 0]) for x in span for y in span if np.hypot(x, y) <= self.disc_pixels]
        clean = np.sum([sim.echoes(true, centres + offset, strengths) for offset in disc], axis=0)
        truth = {"grid": usual.grid, "max_error_m": usual.max_error_m, "clean": clean, "psnr_db": 15}
        return sim.observe(np.random.default_rng([seed, 2]), stated, true, sim.targets_at(centres, strengths), **truth)

    def focus(self, seed: int) -> float:
        scene = self.scene(seed)
        problem = replace(scene.problem(), tuning=self.tuning)
        return sim.focus(scene, best_descent(problem, no_progress, self.schedules, self.start, self.steps).corrected)


LITERAL = Trial(tuning=Tuning(gamma=0.5), schedules=(papers_tau(14),), steps=Steps(10, 10, recentre=False))
DISCS = Trial(layout="three_points", lowest_hz=35e6, on_grid=True, positive=True, disc_pixels=3)
TRIALS = {
    "as written": LITERAL,
    "as written, errors to 0.25 wavelengths": replace(LITERAL, error_wavelengths=0.25),
    "as written, errors to 1 wavelength": replace(LITERAL, error_wavelengths=1),
    "as written, no TV term": replace(LITERAL, tuning=Tuning(gamma=0)),
    "as written, band from 35 MHz": replace(LITERAL, lowest_hz=35e6),
    "as written, on the grid": replace(LITERAL, on_grid=True),
    "as written, real positive targets": replace(LITERAL, positive=True),
    "as written, three targets": replace(LITERAL, layout="three_points"),
    "as written, the last four together": replace(
        LITERAL, lowest_hz=35e6, on_grid=True, positive=True, layout="three_points"
    ),
    "as written, six times the iterations": replace(LITERAL, schedules=(papers_tau(28),), steps=Steps(30, 30, False)),
    "as written, soft kernels": replace(LITERAL, start=SoftDescent),
    "ours": Trial(),
    "ours, first start only": Trial(schedules=SCHEDULES[:1]),
    "ours, no re-centring": Trial(steps=Steps(recentre=False)),
    "ours, gamma 0.5": Trial(tuning=Tuning(gamma=0.5)),
    "ours, three targets": Trial(layout="three_points"),
    "ours, on the grid": Trial(on_grid=True),
    "ours, ten targets": Trial(layout="crowded"),
    "ours, positive discs": DISCS,
    "ours, positive discs, no widening": replace(DISCS, schedules=GROWING),
    "widening alone, band from 35 MHz": Trial(lowest_hz=35e6, schedules=(widening_band,)),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=10)
    parser.add_argument("--only", default="", help="run the lines whose name holds this text")
    options = parser.parse_args(arguments)
    for name, trial in TRIALS.items():
        if options.only in name:
            focus = np.array([trial.focus(seed) for seed in range(options.scenes)])
            print(f"{name}: mean {focus.mean():.2f}, {np.sum(focus >= 0.8)} of {len(focus)} reach 0.8", flush=True)


if __name__ == "__main__":
    main()
