"""From a body to a stored input. A large body's turn here is spent in a helper process."""

from collections.abc import Callable
from dataclasses import fields
from typing import IO, Any

from autofocus_service.api.delivery.exports import read_result
from autofocus_service.api.http.problems import refusing_as
from autofocus_service.api.intake.bodies import Body
from autofocus_service.api.intake.calibrations import Source
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.subprocesses import Answer, Run
from autofocus_solver import Job, Limits
from autofocus_solver.formats.npz import write_npz_to
from autofocus_solver.imaging.drawn_kernels import MOST_STORED_BYTES
from autofocus_solver.pipeline import cost
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import INPUT, StoredFile, put_files
from autofocus_store.jobs.records import require_room
from autofocus_store.settings import Settings
from autofocus_store.spool import spooled
from autofocus_store.stations.calibrations import calibrated

NUMBER_BYTES = 8 + 25  # in the .npz, and as text
MOST_TARGETS = 200

Read = Callable[[IO[bytes]], Job]
Use = Callable[[Arrays, Job], Answer]


def limits_of(settings: Settings) -> Limits:
    return Limits(**{limit.name: getattr(settings, f"max_{limit.name}") for limit in fields(Limits)})


def with_job(run: Run, body: Body, caps: Caps, read: Read, use: Use[Answer]) -> Answer:
    """What `use` makes of the job that is read from the body. Both run where `run` says, so only the answer travels."""
    with caps.explaining_a_death():
        return run(_read_and_use, body.file, caps, read, use)


@refusing_as("invalid_job")
def _read_and_use(arrays: Arrays, file: IO[bytes], caps: Caps, read: Read, use: Use[Answer]) -> Answer:
    file.seek(0)
    with caps.enforced():
        job = read(file)
    return use(arrays, job)


def store_input(
    settings: Settings,
    job_id: str,
    promised_bytes: int,
    calibration: Source | None,
    reference: StoredFile | None,
    arrays: Arrays,
    job: Job,
) -> dict[str, Any]:
    """What its record must keep. `promised_bytes` of the storage are kept for other jobs' results."""
    if calibration:
        job = calibrated(job, calibration.read(arrays), limits_of(settings))
    if reference:
        job = job.against(read_result(reference, arrays), limits=limits_of(settings))
    npz, facts = spooled(lambda file: write_npz_to(file, job.to_arrays()), settings.data_dir), facts_of(job)
    require_room(arrays, settings, promised_bytes + len(npz) + facts["result_bytes"])
    return facts | {"checksums": put_files(arrays, job_id, {INPUT: npz})}


def facts_of(job: Job) -> dict[str, Any]:
    """What the records of a job and of a station both keep."""
    work_s, result_bytes = estimate(job)
    named = {"name": job.name, "labels": dict(job.labels), "method": job.solver.method}
    return named | {"work_s": work_s, "result_bytes": result_bytes}


def estimate(job: Job) -> tuple[float, int]:
    """The solve's usual time on one core, and a bound on the size of its result as an .npz and as JSON together."""
    layout = job._layout
    rows, frequencies = len(job.measurements), len(layout.places)
    images = (24 if job.image.reference_image is None else 36) * layout.grid.size
    # All but a few of a kernel's pixels are zero, and deflate packs those 200 to 1.
    dense = 4 * rows * (2 * layout.kernel_reach + 1) ** layout.grid.dimensions
    kernels = (dense if job.solver.method == "bcd" else min(dense, MOST_STORED_BYTES)) // 100 + 128 * rows
    gains = rows * (frequencies if job.solver.method == "measurement_domain" else 1)
    numbers = 20 * rows + 2 * gains + 3 * frequencies + 10 * MOST_TARGETS
    return cost.estimate(job, layout).usual_s, images + kernels + NUMBER_BYTES * numbers + 2**16
