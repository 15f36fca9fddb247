"""What a solve returns, and its stored forms."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from autofocus_solver.formats.arrays import save_arrays
from autofocus_solver.formats.matlab import write_mat
from autofocus_solver.formats.npz import Source, read_npz, write_npz
from autofocus_solver.schema.document import ResultDocument, document_of
from autofocus_solver.schema.result import ResultFields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOSTLY_ZERO = ("kernels",)


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultFields):
    """Images, corrected positions and the verdict. M rows, F frequencies, K targets, D = 2 or 3 axes."""

    def document(self) -> ResultDocument:
        """All but the images and kernels, as the service answers it."""
        return document_of(self)

    def plot(self, path: str | Path | None = None) -> Figure:
        """Before and after, the corrections and the verdict in one figure, written to `path` if one is given."""
        from autofocus_solver.plots import result_figure, save_figure

        figure = result_figure(self)
        if path is not None:
            save_figure(figure, path)
        return figure

    def to_npz(self) -> bytes:
        return write_npz(self._arrays(), _MOSTLY_ZERO)

    def to_mat(self) -> bytes:
        return write_mat(self._arrays())

    def save(self, path: str | Path) -> None:
        """Write it all as .npz or .mat, all but images and kernels as .json, or the corrected positions as .csv."""
        texts = {".json": lambda: self.document().model_dump_json(), ".csv": self.positions_csv}
        save_arrays(Path(path), self._arrays(), texts, _MOSTLY_ZERO)

    def positions_csv(self) -> str:
        """A line for each row: corrected and stated positions, path offset, and whether the row locked."""
        sending, hearing = (self.transmitters, self.stated_transmitters), (self.receivers, self.stated_receivers)
        ends = {"": sending} if np.array_equal(sending, hearing) else {"": sending, "rx_": hearing}
        rows = np.arange(len(self.transmitters))
        columns = {"row": rows}
        for end, (corrected, stated) in ends.items():
            for prefix, positions in ((end, corrected), (f"stated_{end}", stated)):
                columns |= {f"{prefix}{axis}_m": column for axis, column in zip("xyz", positions.T, strict=False)}
        columns["path_offset_m"] = self.path_offsets_m
        for name in ("uncertainty_along_m", "uncertainty_across_m"):
            if (figures := getattr(self.quality, name)) is not None:
                columns[name] = np.array(figures)
        columns["locked"] = np.isin(rows, self.quality.unlocked_rows, invert=True).astype(int)
        lines = [columns, *zip(*(column.tolist() for column in columns.values()), strict=True)]
        return "".join(",".join(map(str, line)) + "\n" for line in lines)

    @classmethod
    def from_npz(cls, source: Source) -> Self:
        return cls._from_arrays(read_npz(source, None))

    def __repr__(self) -> str:
        verdict = "focused" if self.focused else "not focused"
        counts = f"{len(self.target_amplitudes)} targets, {len(self.warnings)} warnings"
        return f"<Result of {self.method}: {verdict}, {' x '.join(map(str, self.image.shape[::-1]))} pixels, {counts}>"
