"""A station's job without measurements: checking it, checking a node's rows against it, and filling it with them."""

import io
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from autofocus_solver import Job, JobError, Limits
from autofocus_solver.errors import dimensions, refusal
from autofocus_solver.formats.json_text import read_json
from autofocus_solver.formats.npz import read_npz, write_npz
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.leaves import overridden
from autofocus_solver.schema.sections import SECTION_OF, SECTIONS

LONGEST_NAME = 200
_FALLBACK_SIZE = 2  # where a size cannot be told. Validation then names the field that is at fault


def trial_job(file: IO[bytes], is_json: bool, samples: int | None, limits: Limits) -> Job:
    """The station's job with noise for measurements, so that it meets every check that its frames will."""
    body = file.read()
    document = (
        read_json(body, limits) if is_json else overridden({name: {} for name in SECTIONS}, read_npz(body, limits))
    )
    if not isinstance(document, Mapping):
        return Job.from_json(body, limits=limits)  # for its refusal

    def leaf(name: str) -> Any:
        section = document.get(SECTION_OF[name])
        return section.get(name) if isinstance(section, Mapping) else None

    if "measurements" in document:
        raise refusal("measurements", "must be left out of a station: its nodes send them, frame by frame")
    if (nodes := leaf("transmitter_nodes") if leaf("receiver_nodes") is None else leaf("receiver_nodes")) is None:
        raise refusal("geometry.receiver_nodes", "is required in a station: it says which node sends each row")
    in_time = leaf("sample_rate_hz") is not None
    if in_time and samples is None:
        raise refusal("samples", "is required where rows are samples in time: say how many a row has")
    rows, columns = _size(nodes), samples or _size(leaf("frequencies_hz"), leaf("count"))
    limits.enforce("unpacked_bytes", 8 * rows * columns, "", f"a frame has {rows:,} x {columns:,} numbers")
    noise = np.random.default_rng(0).standard_normal((rows, columns, 2), np.float32).view(np.complex64)[..., 0]
    background = leaf("background")
    has_phase = "imag" in background if isinstance(background, Mapping) else np.iscomplexobj(background)
    is_complex = not in_time or has_phase or leaf("carrier_hz") is not None or leaf("conjugate") is not None
    try:
        return Job.from_json({**document, "measurements": noise if is_complex else noise.real}, limits=limits)
    except JobError as error:
        raise JobError([fault for fault in error.faults if fault.field != "measurements"] or error.faults) from None


def _size(items: Any, count: Any = None) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        return max(1, min(int(count), 2**31) if items is None else len(items))
    return _FALLBACK_SIZE


@dataclass(frozen=True)
class Template:
    leaves: dict[str, Array]
    samples: int

    @classmethod
    def of(cls, job: Job) -> "Template":
        return cls(
            {name: leaf for name, leaf in job.to_arrays().items() if name != "measurements"}, job.measurements.shape[1]
        )

    def to_npz(self) -> bytes:
        return write_npz(self.leaves)

    @classmethod
    def from_npz(cls, npz: bytes, samples: int) -> "Template":
        return cls(read_npz(npz, None), samples)

    @property
    def receiving_nodes(self) -> Array:
        """Row by row. A monostatic job may name only its transmitters' nodes."""
        return self.leaves["receiver_nodes" if "receiver_nodes" in self.leaves else "transmitter_nodes"]

    def rows_of(self, node: str) -> Array:
        return np.flatnonzero(self.receiving_nodes == node)

    @property
    def _never_measured(self) -> Array:
        return self.leaves.get("missing_rows", np.zeros(0, int))

    def read_part(self, node: str, content: bytes) -> Array:
        """A node's rows, or a `JobError` that says what is wrong with them."""
        rows, field = self.rows_of(node), "measurements"
        array = _read_npy(content, field)
        if array.shape != (wanted := (len(rows), self.samples)):
            advice = ": it looks transposed" if array.shape == wanted[::-1] else ""
            raise refusal(field, f"is {dimensions(array.shape)}, but this node's are {dimensions(wanted)}{advice}")
        if array.dtype.kind != "c" and "sample_rate_hz" not in self.leaves:
            raise refusal(field, "has no imaginary part, and focusing needs phase")
        checked = np.where(np.isin(rows, self._never_measured)[:, None], 0, array)
        for component in (checked.real, checked.imag):
            values.require_finite(component, field, "; send zeros for a row that was not measured")
        return checked

    def frame(self, number: int, contents: Mapping[str, bytes]) -> tuple[str, bytes]:
        """Its job's name and .npz. It is validated by the worker, so a frame that is unfit fails and is kept."""
        arrays = {node: self.read_part(node, content) for node, content in contents.items()}
        kind = np.result_type(np.float32, *arrays.values())
        if np.finfo(kind).bits > 64:  # more than the solver uses, and than the frame has room for
            kind = np.dtype(complex if kind.kind == "c" else float)
        measurements = np.zeros((len(self.receiving_nodes), self.samples), kind)
        is_missing = np.ones(len(measurements), bool)
        for node, array in arrays.items():
            measurements[self.rows_of(node)], is_missing[self.rows_of(node)] = array, False
        is_missing[self._never_measured] = True
        ending = f", frame {number}"
        name = str(self.leaves.get("name", "Station"))[: LONGEST_NAME - len(ending)] + ending
        missing = {"missing_rows": np.flatnonzero(is_missing)} if is_missing.any() else {}
        return name, write_npz(self.leaves | missing | {"name": name, "measurements": measurements})


def _read_npy(content: bytes, field: str) -> Array:
    """Its header is believed only as far as its size agrees, and nothing is unpickled."""
    file = io.BytesIO(content)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        if dtype.kind in "iufc" and min(shape, default=0) >= 0:
            return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape, order="F" if is_fortran else "C")
    except Exception:  # NumPy's header parser has no one error type
        raise refusal(field, "is not a NumPy .npy file, or is one that was cut short") from None
    raise refusal(field, f"must hold numbers, not data of type {dtype.name}")
