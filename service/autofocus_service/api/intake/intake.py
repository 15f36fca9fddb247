"""From a body to a stored input. A large body's turn here is spent in a helper process."""

import io
import zipfile
from dataclasses import dataclass, fields

from autofocus_service.api.delivery.exports import read_result
from autofocus_service.api.http.problems import Problem
from autofocus_service.api.intake.bodies import JSON, NPZ, Body, Content, opened
from autofocus_service.api.intake.calibrations import Source
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.intake.uploads import Conversion
from autofocus_service.documents import ProblemFault
from autofocus_solver import Job, JobError, Limits
from autofocus_solver.errors import Fault
from autofocus_solver.formats.npz import write_npz_to
from autofocus_solver.imaging.drawn_kernels import MOST_STORED_BYTES
from autofocus_solver.pipeline import cost
from autofocus_store.database.schema import Checksums
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import INPUT, StoredFile, put_files
from autofocus_store.jobs.records import require_room
from autofocus_store.settings import MIB, PREFIX, Settings
from autofocus_store.spool import spooled
from autofocus_store.stations.calibrations import calibrated

NUMBER_BYTES = 8 + 25  # in the .npz, and as text
MOST_TARGETS = 200
LIGHT_BYTES, LIGHT_ARRAYS = 2 * MIB, 200


@dataclass(frozen=True)
class Stored:
    name: str | None
    labels: dict[str, str]
    method: str
    checksums: Checksums
    work_s: float
    result_bytes: int


def is_large_npz(content: bytes) -> bool:
    """Once unpacked. It takes no time worth a thread, since a long directory is not parsed."""
    if content.count(b"PK\x01\x02") > LIGHT_ARRAYS:
        return True
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return sum(member.file_size for member in archive.infolist()) > LIGHT_BYTES
    except Exception:  # the reader proper will say what is wrong with it
        return False


def is_heavy(body: Body) -> bool:
    return body.file is not None or (body.media_type == NPZ and is_large_npz(body.head))


def limits_of(settings: Settings) -> Limits:
    return Limits(**{limit.name: getattr(settings, f"max_{limit.name}") for limit in fields(Limits)})


def job_in(content: Content, media_type: str, conversion: Conversion | None, settings: Settings, caps: Caps) -> Job:
    limits, file = limits_of(settings), opened(content)
    try:
        with caps.enforced():
            if conversion:
                return conversion.read(file, limits)
            return (
                Job.from_json(file.read(), limits=limits) if media_type == JSON else Job.from_npz(file, limits=limits)
            )
    except JobError as error:
        raise refusal_of(error) from None


def validate_and_store(
    arrays: Arrays,
    settings: Settings,
    job_id: str,
    media_type: str,
    content: Content,
    caps: Caps,
    promised_bytes: int,
    conversion: Conversion | None = None,
    calibration: Source | None = None,
    reference: Source | None = None,
) -> Stored:
    """`promised_bytes` of the storage are kept for other jobs' results."""
    job = job_in(content, media_type, conversion, settings, caps)
    try:
        if calibration:
            job = calibrated(job, calibration.read(arrays), limits_of(settings))
        if reference and isinstance(reference.content, StoredFile):
            job = job.against(read_result(reference.content, arrays), limits=limits_of(settings))
    except JobError as error:
        raise refusal_of(error) from None
    npz = spooled(lambda file: write_npz_to(file, job.to_arrays()), settings.data_dir)
    work_s, result_bytes = estimate(job)
    require_room(arrays, settings, promised_bytes + len(npz) + result_bytes)
    checksums = put_files(arrays, job_id, {INPUT: npz})
    return Stored(job.name, dict(job.labels), job.solver.method, checksums, work_s, result_bytes)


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


def refusal_of(error: JobError, code: str = "invalid_job") -> Problem:
    def with_setting(text: str, fault: Fault) -> str:
        return f"{text} ({PREFIX}MAX_{fault.limit.upper()})" if fault.limit else text

    faults = [
        ProblemFault(field=fault.field, index=list(fault.index) or None, cause=with_setting(fault.cause, fault))
        for fault in error.faults
    ]
    detail = "\n".join(with_setting(str(fault), fault) for fault in error.faults)
    return Problem(422, "over_limit" if any(fault.limit for fault in error.faults) else code, detail, faults)
