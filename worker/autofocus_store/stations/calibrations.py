"""Calibrations as the service keeps them: the solver's own JSON, which has its format's version."""

from autofocus_solver import Calibration, Job, JobError, Limits, Result
from autofocus_solver.formats.npz import Source, read_npz


def calibration_in(result_npz: bytes) -> bytes:
    return Result.from_npz(result_npz).calibration.to_json().encode()


def calibrated(job: Job, calibration: bytes, limits: Limits) -> Job:
    return job.calibrated(Calibration.from_json(calibration.decode()), limits=limits)


def frame_job(npz: Source, calibration: bytes) -> Job:
    """A frame is validated here, where an unfit one becomes a failed job whose rows can still be fetched."""
    latest = {"calibration": calibration.decode()} if calibration else {}
    return Job.from_arrays(limits=None, **read_npz(npz, None) | latest)


def handed_on_by(frame: Result) -> bytes:
    """Empty for a method that gives no calibration."""
    try:
        return frame.calibration.to_json().encode()
    except JobError:
        return b""
