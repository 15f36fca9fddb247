"""A calibration as a thing of its own: taken from a result, saved and loaded."""

from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from autofocus_solver.errors import JobError, refusal
from autofocus_solver.formats.files import write_file
from autofocus_solver.schema.calibration import CalibrationFields, as_fields, fields_from
from autofocus_solver.schema.faults import explain
from autofocus_solver.schema.result import ResultFields


class Calibration(CalibrationFields):
    """What a result knows of the antennas, clocks, gains and pulse. `job.calibrated(calibration)` starts from it."""

    @classmethod
    def of(cls, result: ResultFields) -> Self:
        return cls._from_fields(fields_from(result))

    @classmethod
    def from_json(cls, text: bytes | str) -> Self:
        return cls._from_fields(as_fields(text))

    @classmethod
    def _from_fields(cls, fields: Any) -> Self:
        if not isinstance(fields, dict) or "is_proven" not in fields:
            raise refusal("", "this is not a calibration, which holds is_proven and the corrected positions")
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise JobError(explain(error)) from None

    def save(self, path: str | Path) -> None:
        """Write it as JSON."""
        write_file(Path(path), self.to_json().encode())

    def __repr__(self) -> str:
        nodes = "" if self.node_ids is None else f", {len(self.node_ids)} nodes"
        return f"<Calibration: {len(self.transmitters)} rows{nodes}, {'proven' if self.is_proven else 'not proven'}>"

    __str__ = __repr__
