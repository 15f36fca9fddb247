"""Keeping a job's outliers from its methods and images, and the record of what was left out."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import listed
from autofocus_solver.prepare import outliers
from autofocus_solver.prepare.gaps import fill_gaps
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.problem import Outliers
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields

_MOST_NAMED = 5


class Screen:
    """Each step changes its array in place, unless the job keeps its outliers."""

    def __init__(self, job: JobFields, layout: Layout) -> None:
        self._steps, self._layout = job.preprocess, layout
        self._rows, self._columns, self._samples = np.arange(0), np.arange(0), np.zeros((0, 2), int)

    def samples_in_time(self, rows: Array) -> None:
        """Before the Fourier transform, which would spread a spike over its row."""
        if self._steps.sample_rate_hz and not self._steps.keep_outliers:
            self._samples = (outliers.spikes_in_traces if self._steps.is_traces else outliers.spikes_in_spectra)(rows)
            fill_gaps(rows, _marked(rows, self._samples))

    def spectra(self, spectra: Array, pulse: Array) -> None:
        if self._steps.keep_outliers:
            return
        self._columns = outliers.interfered_columns(spectra, pulse)
        is_live = np.asarray(spectra.any(axis=1))
        spectra[:, self._columns] = 0
        spikes = np.zeros((0, 2), int) if self._steps.sample_rate_hz else outliers.spikes_in_spectra(spectra)
        if len(spikes) or len(self._columns):
            is_missing = _marked(spectra, spikes)
            if len(spikes):
                self._samples = np.argwhere(is_missing[:, self._layout.places])
            is_missing[:, self._columns] = is_live[:, None]
            fill_gaps(spectra, is_missing)

    def rows(self, spectra: Array, live: Array) -> None:
        if not self._steps.keep_outliers:
            loud = outliers.loud_rows(spectra)
            spectra[loud], live[loud], self._rows = 0, False, np.union1d(self._rows, loud)

    @property
    def found(self) -> Outliers:
        samples = self._samples[~np.isin(self._samples[:, 0], self._rows)]
        return Outliers(self._rows, samples, self._layout.stated.frequencies_hz[self._columns])


def _marked(rows: Array, samples: Array) -> Array:
    is_marked = np.zeros(rows.shape, bool)
    is_marked[tuple(samples.T)] = True
    return is_marked


def outlier_warnings(found: Outliers) -> Iterator[str]:
    undo = "If that is wrong, set preprocess.keep_outliers."
    if len(found.samples):
        named = ", ".join(f"measurements[{row}][{column}]" for row, column in found.samples[:_MOST_NAMED])
        more = f" and {len(found.samples) - _MOST_NAMED:,} more" * (len(found.samples) > _MOST_NAMED)
        yield f"Outlier samples, far above their neighbours, were left out: {named}{more}. {undo}"
    if len(found.frequencies_hz):
        named = listed([f"{frequency / 1e6:.7g}" for frequency in found.frequencies_hz])
        yield f"Outlier frequencies, at which interference drowns the echoes, were left out: {named} MHz. {undo}"
    if len(found.rows):
        yield f"Outlier rows, far louder than all others, were left out: {listed(found.rows)}. {undo}"
