"""Moving platforms: a car's speed, motion within a sweep, and a repeat pass beside the first."""

import time
from functools import partial

import numpy as np

from autofocus_solver import Job, solve
from autofocus_solver.operators import backproject
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import LIGHT_SPEED
from autofocus_solver.simulation.platforms import car, deramped, drone_pass, pass_job
from benchmarks.timing import on_threads, report, side_by_side

SEEDS = range(200, 210)
SWEEPS = {"start_hz": 24e9, "sweep_slope_hz_per_s": 1e12, "sample_rate_hz": 128e3}  # 1 GHz in 1 ms


def cars() -> None:
    errors, deviations = [], []
    for ride in map(car, SEEDS):
        result = solve(ride.job, threads=1)
        errors.append(abs((result.speed_m_s or 0) - np.linalg.norm(ride.velocity_m_s)))
        deviations.append(result.speed_sd_m_s or 0)
    note = f"median m/s; at most {max(errors):.2g}, and {np.max(np.divide(errors, deviations)):.2g} deviations"
    report("a car's speed error", float(np.median(errors)), at_most=0.015, note=note)


def flight(speed_m_s: float) -> tuple[Job, Array]:
    """256 sweeps, 4 mm apart, and where the antenna was at each sample."""
    times = (np.arange(256) - 127.5) * 4e-3 / speed_m_s
    places = (times[:, None] + np.arange(-63.5, 64) / SWEEPS["sample_rate_hz"])[..., None] * [speed_m_s, 0, 0]
    points = Targets(np.random.default_rng(0).uniform((-2.5, 4, 0), (2.5, 8, 0), (6, 3)), np.ones(6))
    rows = deramped(places, places, points, *SWEEPS.values())
    scan = {"transmitters": places.mean(1)[:, :2], "times_s": times, "measurements": rows}
    return Job.from_arrays(limits=None, x_m=(-3, 3), y_m=(3.5, 8.5), **scan, **SWEEPS), places


def image_of(job: Job) -> Array:
    problem = to_problem(job)
    return backproject(problem.stated, problem.grid, problem.measurements)


def sweeps() -> None:
    for speed_m_s in (0.02, 0.3, 3.5):
        job, places = flight(speed_m_s)
        jobs, grid = {"moving": job, "still": job.replace(times_s=None)}, to_problem(job).grid
        pixels = np.argsort(-np.abs(image_of(job)).ravel())[:600:3]
        ranges = np.linalg.norm(places[:, :, None] - grid.points(pixels), axis=3)
        phases = np.exp(4j * np.pi / LIGHT_SPEED * spectra.frequencies(job)[:, None] * ranges)
        direct = np.einsum("mf,mfp->p", spectra.to_spectra(job, job.measurements), phases) / job.measurements.size
        errors = [
            np.linalg.norm(image_of(each).flat[pixels] - direct) / np.linalg.norm(direct) for each in jobs.values()
        ]
        note = "error {:.0f} dB against the direct sum, and {:.0f} dB without times".format(*20 * np.log10(errors))
        seconds = side_by_side({name: partial(image_of, each) for name, each in jobs.items()}, clock=time.process_time)
        most = 1.1 if errors[1] < 10 ** (grid.max_error_db / 20) else None
        report(f"time of an image at {speed_m_s} m/s", seconds["moving"] / seconds["still"], at_most=most, note=note)


def passes() -> None:
    ratios, coherences = [], []
    for seed in SEEDS:
        earlier, later = (pass_job(drone_pass(seed, number)) for number in (0, 1))
        repeat = later.against(solve(earlier, threads=1))
        work = {name: partial(solve, job, threads=1) for name, job in (("first", earlier), ("repeat", repeat))}
        seconds = side_by_side(work, rounds=1, clock=time.process_time)
        ratios.append(seconds["repeat"] / seconds["first"])
        coherences.append(work["repeat"]().document().coherence or 0)
    note = f"median; at most {max(ratios):.2g}. The median coherence is {np.median(coherences):.2f}"
    report("time of a repeat pass over the first's", float(np.median(ratios)), at_most=1, note=note)


def main() -> None:
    with on_threads(1):
        cars()
        sweeps()
        passes()


if __name__ == "__main__":
    main()
