"""A job's `band` and `preprocess`."""

from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section


class Band(Section):
    """The frequencies: start_hz, stop_hz and count, or frequencies_hz."""

    start_hz: values.Positive | None = Field(default=None, description="The first frequency.")
    stop_hz: values.Positive | None = Field(default=None, description="The last frequency.")
    count: values.Count | None = Field(default=None, description="How many, evenly spaced, ends included.")
    frequencies_hz: values.Frequencies | None = Field(default=None, description="[F], in any order and spacing.")
    pulse: values.Spectrum | None = Field(default=None, description="The pulse's spectrum, [F]. Default: unknown.")


class Preprocess(Section):
    """What turns raw data into the model's measurements."""

    missing_rows: values.RowNumbers | None = Field(default=None, description="Rows to ignore, counted from 0.")
    background: values.RowsOrOne | None = Field(
        default=None, description="An empty-scene measurement to subtract: one row, or one for each."
    )
    subtract_mean: values.Flag = Field(default=False, description="Subtract the mean over rows.")
    keep_outliers: values.Flag = Field(
        default=False, description="Do not look for spikes, interference and loud rows, or leave any out."
    )
    remove_flat_echoes: values.Flag | None = Field(
        default=None,
        description="Remove the echoes of flat boundaries, wherever each row has them. Default: where the medium has "
        "a boundary, and its echo is found.",
    )
    conjugate: values.Flag = Field(
        default=False, description="The data has the opposite phase sign, exp(+j 2 pi f delay)."
    )
    cable_delay_s: values.PerRow = Field(default=0.0, description="Known round-trip delay in cables: a number or [M].")
    min_range_m: values.Positive | None = Field(
        default=None, description="Remove echoes from nearer, such as coupling."
    )
    max_range_m: values.Positive | None = Field(default=None, description="Remove echoes from farther.")
    sample_rate_hz: values.Positive | None = Field(
        default=None, description="The rows are samples in time, at this rate."
    )
    start_time_s: values.Real = Field(
        default=0.0, description="The first sample's time, from the pulse or the sweep's start."
    )
    carrier_hz: values.Positive | None = Field(default=None, description="What complex traces were mixed down from.")
    sweep_slope_hz_per_s: values.Real | None = Field(default=None, description="The rows are deramped FMCW sweeps.")

    @field_validator("background", mode="before")
    @classmethod
    def _read_background(cls, value: Any, info: ValidationInfo) -> Array | None:
        if value is None:
            return None
        return values.samples(value, (1, 2), "[F] or [M][F]", info.data.get("missing_rows"))

    @property
    def is_sweeps(self) -> bool:
        return self.sweep_slope_hz_per_s is not None

    @property
    def is_traces(self) -> bool:
        return self.sample_rate_hz is not None and not self.is_sweeps
