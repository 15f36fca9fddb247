"""The job: defined and validated once, for HTTP, files and the library."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from autofocus_solver.errors import JobError, refusal
from autofocus_solver.formats.catalogue import to_write
from autofocus_solver.formats.files import write_file
from autofocus_solver.formats.json_text import read_json
from autofocus_solver.formats.npz import Source, read_npz, write_npz
from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.methods.table import METHODS, unhonoured_options
from autofocus_solver.pipeline.cost import require_affordable
from autofocus_solver.prepare.consistency import require_consistent
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.reference import leaves_against
from autofocus_solver.prepare.slips import sampling_slips
from autofocus_solver.schema import options, values
from autofocus_solver.schema.calibration import CalibrationFields, fields_from
from autofocus_solver.schema.faults import explain, unknown_field
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.leaves import changed, overridden
from autofocus_solver.schema.result import ResultFields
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

    # The account of the files that it was read from. It is no part of the job, and is neither compared nor saved.
    _notes: tuple[str, ...] = PrivateAttr(())
    _warnings: tuple[str, ...] = PrivateAttr(())
    _source: tuple[str, str | None] | None = PrivateAttr(None)  # the file's SHA-256, and a service's id for the job
    _layout: Layout = PrivateAttr()  # as it was validated. A `model_copy` may have another

    @model_validator(mode="after")
    def _is_consistent(self, info: ValidationInfo) -> Self:
        limits = (info.context or {}).get("limits", DEFAULT_LIMITS)
        if slips := list(sampling_slips(self)):  # first, since each would otherwise be refused for a side effect
            raise JobError(slips)
        self._layout = layout = require_consistent(self, limits, unhonoured_options(self))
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

    def replace(self, *, limits: Limits | None = DEFAULT_LIMITS, **leaves: Any) -> Self:
        """A validated copy with some leaves changed. None puts one back to its default."""
        return self._from_leaves(changed(self.to_arrays(), leaves), limits)

    def calibrated(self, source: ResultFields | CalibrationFields, *, limits: Limits | None = DEFAULT_LIMITS) -> Self:
        """A copy that carries, and starts from, all that an earlier result or a calibration knows of its antennas."""
        return self.replace(
            calibration=fields_from(source) if isinstance(source, ResultFields) else source, limits=limits
        )

    def against(self, reference: ResultFields, *, limits: Limits | None = DEFAULT_LIMITS) -> Self:
        """A repeat pass: a copy that carries an earlier result's image, to be focused on its grid and in its phase."""
        if not isinstance(reference, ResultFields):
            raise refusal(
                "reference", f"must be a result, not {type(reference).__name__}; load a file with load_result"
            )
        return self.replace(**leaves_against(self, reference), limits=limits)

    def to_npz(self) -> bytes:
        return write_npz(self.to_arrays())

    def save(self, path: str | Path) -> None:
        """Write the job as .npz, .mat or .json, by the name's ending."""
        write_file(Path(path), to_write(Path(path), "job").handler("job")(self))

    def __repr__(self) -> str:
        rows, columns = self.measurements.shape
        return f"<Job {self.name or ''!r}: {rows} rows x {columns}, method {self.solver.method}>"

    __str__ = __repr__
