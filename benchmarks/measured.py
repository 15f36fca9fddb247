"""Measured scans from ../shared/data, misplaced and scored by ../shared/scorer: `python -m benchmarks.measured`."""

import sys
import time
from importlib import import_module
from typing import NamedTuple

import numpy as np

from autofocus_solver import Job, solve
from benchmarks.dense import SCORER

SEEDS = range(100, 104)  # of the errors


class Trial(NamedTuple):
    scan: str
    wavelengths: float
    is_drift: bool = False


_RECORDED = "uwb_rail gotcha car_park steel_pins immersion_pins notch gpr_beds rebar drone arc breast_phantom"
TRIALS = [
    *(Trial(scan, 0) for scan in _RECORDED.split()),
    Trial("uwb_rail", 2),
    Trial("steel_pins", 2),
    Trial("gotcha", 2),
    Trial("car_park", 6, is_drift=True),
    Trial("notch", 0.5),
    Trial("gpr_beds", 1),
    Trial("breast_phantom", 0.5),
]


def _row(trial: Trial) -> str:
    scorer, data = import_module("measured"), dict(np.load(SCORER.parent / "data" / f"{trial.scan}.npz"))
    reference, rows = scorer.Reference(data), []
    for seed in SEEDS if trial.wavelengths else SEEDS[:1]:
        job = Job.model_validate(scorer.job(data, *scorer.misplace(data, trial.wavelengths, seed, trial.is_drift)))
        start, result = time.process_time(), solve(job, threads=1)
        seconds, axes = time.process_time() - start, data["transmitters"].shape[1]
        scores = reference.compare(result.transmitters[:, :axes], result.receivers[:, :axes], result.path_offsets_m)
        rows.append((scores["peak_db"], scores["likeness"], result.focused, seconds))
    peaks, likeness, said, times = np.transpose(rows)
    return (
        f"| {trial.scan} | {'A drift of ' * trial.is_drift}{trial.wavelengths} | {peaks.mean():+.1f} "
        f"| {likeness.mean():.2f}, worst {likeness.min():.2f} | {said.sum():.0f} of {len(rows)} "
        f"| {np.median(times):.0f} |"
    )


def main() -> None:
    """The names of some scans may be given as arguments."""
    if not SCORER.exists():
        print("skipped, since the measured scans and their scorer are not in ../shared")
        return
    sys.path.append(str(SCORER))
    print(
        "| Scan | Errors, in wavelengths | Peak, dB | Likeness | Called focused | Seconds |\n|---|---|--:|---|---|--:|"
    )
    for trial in TRIALS:
        if trial.scan in sys.argv[1:] or not sys.argv[1:]:
            print(_row(trial), flush=True)


if __name__ == "__main__":
    main()
