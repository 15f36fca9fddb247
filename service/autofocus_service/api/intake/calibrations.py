"""`?calibration=ID` and `?reference=ID`. What is needed is copied at once, so the earlier job may then go."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Query

from autofocus_service.api.caller import Caller
from autofocus_service.api.delivery.exports import stored_result, succeeded
from autofocus_service.api.http.problems import Problem
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import StoredFile
from autofocus_store.settings import MIB
from autofocus_store.stations.calibrations import calibration_in

LARGE_BYTES = 16 * MIB

CalibrationId = Annotated[
    str | None,
    Query(
        pattern=r"^[0-9A-Za-z_-]{1,64}$",
        description="Start from all that this finished job knew of the antennas, clocks, gains and pulse; "
        "or from this station's latest calibration.",
    ),
]
ReferenceId = Annotated[
    str | None,
    Query(
        pattern=r"^[0-9A-Za-z_-]{1,64}$",
        description="Focus it as a repeat pass: against this finished job's image, on its grid and in its phase.",
    ),
]


@dataclass(frozen=True)
class Source:
    """A saved calibration, or the result that holds one. Reading a large result is left to a helper process."""

    job_id: str
    content: bytes | StoredFile

    @property
    def is_large(self) -> bool:
        if isinstance(self.content, bytes):
            return len(self.content) > LARGE_BYTES
        return self.content.checksum is None or self.content.checksum["size"] > LARGE_BYTES

    def read(self, arrays: Arrays) -> bytes:
        return self.content if isinstance(self.content, bytes) else calibration_in(self.content.read(arrays))


def find_calibration(caller: Caller, source_id: str) -> Source:
    if not caller.store.stations.find(caller.owner, source_id):
        return Source(source_id, find_result(caller, "calibration", source_id))
    if latest := caller.store.stations.calibration(source_id):
        return Source(latest.job_id, latest.content)
    raise Problem(409, "no_result", "calibration: no frame of that station has given one yet.")


def find_result(caller: Caller, parameter: str, job_id: str) -> StoredFile:
    try:
        return stored_result(succeeded(caller, job_id))
    except Problem as problem:
        found = problem.document
        raise Problem(found.status, found.code, f"{parameter}: {found.detail}", headers=problem.headers) from None
