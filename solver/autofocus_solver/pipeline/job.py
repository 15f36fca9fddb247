"""The job: defined and validated once, for HTTP, files and the library."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from autofocus_solver.errors import JobError
from autofocus_solver.formats.arrays import save_arrays
from autofocus_solver.formats.json_text import read_json
from autofocus_solver.formats.npz import Source, read_npz, write_npz
from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.methods.table import METHODS, unhonoured_options
from autofocus_solver.pipeline.cost import require_affordable
from autofocus_solver.prepare.consistency import require_consistent
from autofocus_solver.schema import options, values
from autofocus_solver.schema.faults import explain, unknown_field
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.leaves import overridden
from autofocus_solver.schema.sections import LEAVES, SECTIONS

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Annotated[Literal[tuple(METHODS)], BeforeValidator(values.plain)]


class SolverOptions(options.SolverOptions):
    """The method, and what is known of the errors."""

    method: MethodName = "auto"


class Job(JobFields):
    """Stated antenna positions, a band, measurements and a region to image."""

    solver: SolverOptions = Field(default_factory=SolverOptions)

    @model_validator(mode="after")
    def _is_consistent(self, info: ValidationInfo) -> Self:
        limits = (info.context or {}).get("limits", DEFAULT_LIMITS)
        layout = require_consistent(self, limits, unhonoured_options(self))
        if limits:
            require_affordable(self, layout, limits)
        return self

    @classmethod
    def from_json(cls, body: bytes | str | Mapping[str, Any], *, limits: Limits | None = DEFAULT_LIMITS) -> Self:
        """From JSON text, or from the nested mapping that it parses to."""
        document = body if isinstance(body, Mapping) else read_json(body, limits)
        try:
            return cls.model_validate(document, context={"limits": limits})
        except ValidationError as error:
            raise JobError(explain(error)) from None

    @classmethod
    def from_npz(cls, source: Source, *, limits: Limits | None = DEFAULT_LIMITS) -> Self:
        """From the bytes, path or open file of an .npz whose keys are the leaf names."""
        return cls._from_leaves(read_npz(source, limits), limits)

    @classmethod
    def from_arrays(cls, *, limits: Limits | None = DEFAULT_LIMITS, **leaves: Any) -> Self:
        """From leaf names: `transmitters=..., frequencies_hz=..., measurements=..., x_m=..., y_m=...`."""
        return cls._from_leaves(leaves, limits)

    @classmethod
    def _from_leaves(cls, leaves: Mapping[str, Any], limits: Limits | None) -> Self:
        faults = [unknown_field("", leaf, flat=True) for leaf in leaves if leaf not in LEAVES]
        document = overridden(
            {name: {} for name in SECTIONS}, {leaf: leaves[leaf] for leaf in LEAVES if leaf in leaves}
        )
        try:
            job = cls.from_json(document, limits=limits)
        except JobError as error:
            raise JobError([*faults, *error.faults]) from None
        if faults:
            raise JobError(faults)
        return job

    def to_arrays(self) -> dict[str, Any]:
        """The leaves that differ from their defaults, as `from_arrays` takes them."""
        leaves: dict[str, Any] = {"format_version": self.format_version, "measurements": self.measurements}
        for name in SECTIONS:
            leaves |= getattr(self, name).given()
        if self.name is not None:
            leaves["name"] = self.name
        if self.labels:
            leaves["labels"] = np.array(sorted(self.labels.items()))
        return leaves

    def replace(self, *, limits: Limits | None = DEFAULT_LIMITS, **leaves: Any) -> Self:
        """A validated copy with some leaves changed. None puts one back to its default."""
        return self._from_leaves(self.to_arrays() | leaves, limits)

    def to_npz(self) -> bytes:
        return write_npz(self.to_arrays())

    def save(self, path: str | Path) -> None:
        """Write the job as .npz, .mat or .json, by the name's ending."""
        save_arrays(Path(path), self.to_arrays(), {".json": lambda: self.model_dump_json(exclude_none=True)})

    def __repr__(self) -> str:
        rows, columns = self.measurements.shape
        return f"<Job {self.name or ''!r}: {rows} rows x {columns}, method {self.solver.method}>"

    __str__ = __repr__
