"""A job's `solver`."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from autofocus_solver.errors import refusal
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section

MOST_SPEED_ERROR = 0.5
ErrorKind = Annotated[Literal["per_measurement", "per_antenna"], BeforeValidator(values.plain)]


class SolverOptions(Section):
    """The method, and what is known of the errors."""

    method: str = "auto"  # `pipeline.job` narrows it to the table of methods
    errors: ErrorKind = Field(
        default="per_measurement",
        description="Whether a row's two antennas move as one, or each antenna has its own error.",
    )
    max_position_error_m: values.Bounds | None = Field(
        default=None, description="A number or [M]; 0 pins an antenna. Default: four centre wavelengths."
    )
    max_receiver_error_m: values.Bounds | None = Field(
        default=None, description="With per_antenna errors: the bound of each row's receiver, where that differs."
    )
    rigid_arrays: values.ArrayNumbers | None = Field(
        default=None, description="[M]: rows with the same number move as one rigid array; -1 is free."
    )
    receiver_rigid_arrays: values.ArrayNumbers | None = Field(
        default=None, description="With per_antenna errors: the array of each row's receiver, where that differs."
    )
    track_correlation_m: values.NotNegative = Field(
        default=0.0, description="Antennas stated this close together have much the same error."
    )
    max_path_offset_m: values.NotNegative = Field(
        default=0.0, description="The largest unknown delay of a row, as path."
    )
    max_common_offset_m: values.NotNegative = Field(
        default=0.0, description="The largest unknown delay shared by all rows."
    )
    max_clock_error_s: values.NotNegative = Field(default=0.0, description="How far a node's clock may be off.")
    max_velocity_error_m_s: values.NotNegative = Field(
        default=0.0, description="How far the platform's velocity may be off, the same throughout. Needs times_s."
    )
    max_turn_error_deg: Annotated[values.Positive, Field(le=30)] | None = Field(
        default=None,
        description="How far a node, a rigid array or a platform may be turned from its stated attitude. "
        "Default: 5 for a node.",
    )
    unknown_node_phases: values.Flag = Field(
        default=False, description="Each node's carrier has an unknown phase, besides that of its clock."
    )
    position_drift_m: values.NotNegative | None = Field(
        default=None, description="With a calibration: how far antennas creep in a frame. Default: 0.02 wavelengths."
    )
    clock_drift_s: values.NotNegative | None = Field(
        default=None, description="The same standard deviation for clocks and delays. Default: 0.02 carrier periods."
    )
    phase_drift_rad: values.NotNegative = Field(default=0.1, description="The same for the nodes' unknown phases.")
    max_speed_error: values.Bounds = Field(
        default=0.0,
        description="The share by which a speed may be off: one number for every medium whose stated speed is not "
        "light's, or one for each medium, the antennas' first.",
    )
    max_interface_error_m: values.Bounds = Field(
        default=0.0, description="How far a boundary may be from its stated place: a number, or one for each."
    )
    gamma: values.NotNegative | None = Field(
        default=None, description="The weight of total variation in the fused lasso."
    )
    mu: values.NotNegative | None = Field(default=None, description="The kernels' sparsity weight.")
    sigma: values.NotNegative | None = Field(default=None, description="The norm of the residual to aim for.")
    kernel_size: values.Count | None = Field(default=None, description="The kernels' width in pixels; odd.")
    widen_band: values.Flag | None = Field(
        default=None, description="Whether bcd also descends from the lowest frequencies. Default: true."
    )
    time_budget_s: values.Positive | None = Field(
        default=None, description="Stop iterating in time to end after about so many seconds, with the best so far."
    )

    @model_validator(mode="before")
    @classmethod
    def _without_an_old_default(cls, given: Any) -> Any:
        """Jobs that were saved as JSON list every default, and the turn's was 5 before there was a velocity."""
        is_old = isinstance(given, dict) and "phase_drift_rad" in given and "max_velocity_error_m_s" not in given
        if is_old and "unknown_node_phases" in given and repr(given.get("max_turn_error_deg")) == "5.0":
            return given | {"max_turn_error_deg": None}
        return given

    @field_validator("max_speed_error")
    @classmethod
    def _is_a_share(cls, shares: float | Array) -> float | Array:
        values.require(np.asarray(shares) <= MOST_SPEED_ERROR, f"must be at most {MOST_SPEED_ERROR}: 20 % is 0.2")
        return shares

    @field_validator("kernel_size")
    @classmethod
    def _has_a_centre(cls, size: int | None) -> int | None:
        if size is not None and size % 2 == 0:
            raise refusal("", "must be odd, so that no shift lies at the centre")
        return size
