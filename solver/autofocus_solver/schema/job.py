"""A job's fields. The public `Job` adds the checks between them, and files."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NoReturn

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from autofocus_solver.errors import refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.calibration import CalibrationFields, as_fields
from autofocus_solver.schema.geometry import Geometry
from autofocus_solver.schema.medium import Medium
from autofocus_solver.schema.missing import with_gaps_filled
from autofocus_solver.schema.options import SolverOptions
from autofocus_solver.schema.region import ImageRegion
from autofocus_solver.schema.section import Section
from autofocus_solver.schema.sections import SECTIONS
from autofocus_solver.schema.signal import Band, Preprocess

FORMAT_VERSION = 1
MOST_LABELS = 32
LONGEST_WARNINGS = 20_000  # letters


def _one_line(text: str) -> str:
    if any(letter < " " or "\x7f" <= letter <= "\x9f" for letter in text):
        raise refusal("", "must not hold line breaks or other control characters")
    return text


def _plain_lines(text: str) -> str:
    if not all(line.isprintable() for line in text.split("\n")):
        raise refusal("", "must not hold control characters other than line feeds")
    return text


def _pairs(labels: Any) -> Any:
    """Labels as an .npz holds them, `[N][2]` words, as a mapping."""
    if isinstance(labels, np.ndarray) and labels.ndim == 2 and labels.shape[1] == 2:
        return {values.plain(key): value for key, value in labels[: MOST_LABELS + 1].tolist()}
    return labels


class FrozenLabels(dict[str, str]):
    """A dict that cannot be changed, since a job is valid only as it was validated. Its copies are plain dicts."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a job's labels cannot be changed: use job.replace(labels=job.labels | {...})")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, str]]]:
        return FrozenLabels, (dict(self),)


Text = Annotated[str, Field(strict=True, max_length=200), BeforeValidator(values.plain), AfterValidator(_one_line)]
Lines = Annotated[
    str, Field(strict=True, max_length=LONGEST_WARNINGS), BeforeValidator(values.plain), AfterValidator(_plain_lines)
]
LabelKey = Annotated[str, Field(strict=True, pattern=r"^[A-Za-z0-9_][A-Za-z0-9_./-]{0,62}$")]
Labels = Annotated[
    dict[LabelKey, Text], Field(max_length=MOST_LABELS), BeforeValidator(_pairs), AfterValidator(FrozenLabels)
]


class JobFields(Section):
    format_version: Annotated[Literal[1], values.known_version(FORMAT_VERSION)] = Field(
        1, description="The job format."
    )
    name: Text | None = Field(None, description="Any text that helps to find the job again.")
    labels: Labels = Field({}, validate_default=True, description="Keys and values to filter lists by.")
    conversion_warnings: Lines | None = Field(
        None, description="What was assumed in reading an uploaded file, a line for each. The result repeats them."
    )
    geometry: Geometry
    medium: Medium = Field(default_factory=Medium)
    band: Band
    preprocess: Preprocess = Field(default_factory=Preprocess)
    measurements: values.Rows = Field(description="[M][F], in any unit. Only samples in time may leave imag out.")
    image: ImageRegion
    solver: SolverOptions = Field(default_factory=SolverOptions)
    calibration: Annotated[CalibrationFields | None, BeforeValidator(as_fields)] = Field(
        None, description="What an earlier result knew of the same antennas, to start from."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_missing_rows(cls, given: Any) -> Any:
        return with_gaps_filled(given) if isinstance(given, Mapping) else given

    @field_validator("measurements", mode="before")
    @classmethod
    def _read_measurements(cls, value: Any, info: ValidationInfo) -> Array:
        preprocess = info.data.get("preprocess")
        return values.samples(value, (2,), "[M][F]", preprocess and preprocess.missing_rows)

    def to_arrays(self) -> dict[str, Any]:
        """The leaves that differ from their defaults, as `from_arrays` takes them."""
        leaves: dict[str, Any] = {"format_version": self.format_version, "measurements": self.measurements}
        for name in SECTIONS:
            leaves |= getattr(self, name).given()
        if self.calibration is not None:
            leaves["calibration"] = self.calibration.to_json().encode()
        if self.name is not None:
            leaves["name"] = self.name
        if self.conversion_warnings:
            leaves["conversion_warnings"] = self.conversion_warnings
        if self.labels:
            leaves["labels"] = np.array(sorted(self.labels.items()))
        return leaves
