"""Jobs and results whole, as .npz and .mat, and as JSON."""

from typing import IO, Any

from autofocus_solver.formats.npz import write_npz, write_npz_to
from autofocus_solver.formats.variables.matlab import write_mat
from autofocus_solver.schema.document import document_of, on_the_map
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.result import ResultFields

_MOSTLY_ZERO = ("kernels",)


def job_npz(job: JobFields) -> bytes:
    return write_npz(job.to_arrays())


def job_mat(job: JobFields) -> bytes:
    return write_mat(job.to_arrays())


def job_json(job: JobFields) -> bytes:
    return job.model_dump_json(exclude_none=True).encode()


def _with_derived(result: ResultFields) -> dict[str, Any]:
    """The stored fields, and what a reader would otherwise have to work out from them."""
    axes = {f"{name}_axis_m": centres for name, centres in zip("xyz", result.axes, strict=False)}
    return result._arrays() | axes | on_the_map(result)


def result_npz(result: ResultFields, kind: str = "image") -> bytes:
    return write_npz(_with_derived(result), _MOSTLY_ZERO)


def write_result_npz(result: ResultFields, file: IO[bytes]) -> None:
    write_npz_to(file, _with_derived(result), _MOSTLY_ZERO)


def result_mat(result: ResultFields, kind: str = "image") -> bytes:
    return write_mat(_with_derived(result))


def result_json(result: ResultFields, kind: str = "image") -> bytes:
    return document_of(result).model_dump_json().encode()
