"""From arrays to a result in one call, with every leaf of a job as a keyword that an editor can offer."""

import textwrap
from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.pipeline.calibration import Calibration
from autofocus_solver.pipeline.job import Job
from autofocus_solver.pipeline.result import Result
from autofocus_solver.pipeline.solving import solve
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.schema.region import WindowName
from autofocus_solver.schema.result import Verdict
from autofocus_solver.schema.sections import LEAVES, SECTION_OF, SECTIONS


def autofocus(
    *,
    measurements: ArrayLike | None = None,
    transmitters: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    frequencies_hz: ArrayLike | None = None,
    x_m: ArrayLike | None = None,
    y_m: ArrayLike | None = None,
    z_m: ArrayLike | None = None,
    pixel_m: ArrayLike | None = None,
    max_error_db: float | None = None,
    window: WindowName | None = None,
    max_position_error_m: ArrayLike | None = None,
    method: str | None = None,
    errors: Literal["per_measurement", "per_antenna"] | None = None,
    reference_path_m: ArrayLike | None = None,
    wave_speed: float | None = None,
    boresight: ArrayLike | None = None,
    receiver_boresight: ArrayLike | None = None,
    beamwidth_deg: float | None = None,
    times_s: ArrayLike | None = None,
    permittivity: float | None = None,
    normal: ArrayLike | None = None,
    interfaces_m: ArrayLike | None = None,
    layer_speeds: ArrayLike | None = None,
    layer_permittivities: ArrayLike | None = None,
    max_speed_error: ArrayLike | None = None,
    max_interface_error_m: ArrayLike | None = None,
    terrain_m: ArrayLike | None = None,
    terrain_x_m: ArrayLike | None = None,
    terrain_y_m: ArrayLike | None = None,
    reference_image: ArrayLike | None = None,
    reference_verdict: Verdict | None = None,
    remove_flat_echoes: bool | None = None,
    transmitter_ids: ArrayLike | None = None,
    receiver_ids: ArrayLike | None = None,
    transmitter_nodes: ArrayLike | None = None,
    receiver_nodes: ArrayLike | None = None,
    origin_wgs84: ArrayLike | None = None,
    transmitters_wgs84: ArrayLike | None = None,
    receivers_wgs84: ArrayLike | None = None,
    heading_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    start_hz: float | None = None,
    stop_hz: float | None = None,
    count: int | None = None,
    pulse: ArrayLike | None = None,
    max_receiver_error_m: ArrayLike | None = None,
    rigid_arrays: ArrayLike | None = None,
    receiver_rigid_arrays: ArrayLike | None = None,
    track_correlation_m: float | None = None,
    max_path_offset_m: float | None = None,
    max_common_offset_m: float | None = None,
    max_clock_error_s: float | None = None,
    max_velocity_error_m_s: float | None = None,
    max_turn_error_deg: float | None = None,
    unknown_node_phases: bool | None = None,
    calibration: Calibration | None = None,
    position_drift_m: float | None = None,
    clock_drift_s: float | None = None,
    phase_drift_rad: float | None = None,
    gamma: float | None = None,
    mu: float | None = None,
    sigma: float | None = None,
    kernel_size: int | None = None,
    widen_band: bool | None = None,
    time_budget_s: float | None = None,
    missing_rows: ArrayLike | None = None,
    background: ArrayLike | None = None,
    subtract_mean: bool | None = None,
    keep_outliers: bool | None = None,
    conjugate: bool | None = None,
    cable_delay_s: ArrayLike | None = None,
    min_range_m: float | None = None,
    max_range_m: float | None = None,
    sample_rate_hz: float | None = None,
    start_time_s: float | None = None,
    carrier_hz: float | None = None,
    sweep_slope_hz_per_s: float | None = None,
    name: str | None = None,
    labels: Mapping[str, str] | None = None,
    conversion_warnings: str | None = None,
    format_version: int | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
    limits: Limits | None = DEFAULT_LIMITS,
    **others: Any,
) -> Result:
    """From arrays to a result in one call. Units are SI, and None leaves a field at its default.

    Args:
        measurements: `[M][F]` complex, a row for each position, in any unit. Required.
        transmitters: Stated positions, `[M][2]` or `[M][3]`. Required, unless `transmitters_wgs84` is given.
        receivers: The same shape. Default: the transmitters.
        frequencies_hz: `[F]`. Required, unless `start_hz`, `stop_hz` and `count` are given.
        x_m: The region to image, `[min, max]`. Required.
        y_m: The same along y. Required.
        z_m: The image plane's height, or `[min, max]` for a volume. Default: 0.
        pixel_m: Pixel pitch, or one for each axis. Default: from the band and aperture.
        max_position_error_m: How far an antenna may be from its stated place. Default: four wavelengths.
        method: auto, or a baseline such as backprojection or bcd.
        progress: Called with a fraction and a stage as the solve goes on. It cancels by raising.
        threads: Default: one for each core.
        limits: Ceilings on the job's size, or None for none.
    """
    leaves = {leaf: value for leaf, value in locals().items() if leaf in LEAVES}
    return solve(Job.from_arrays(limits=limits, **leaves, **others), progress=progress, threads=threads)


def _with_every_leaf(help_text: str) -> str:
    """`help()` and a notebook also get the other leaves, in the words of the job's own schema."""
    lines = [help_text.rstrip()]
    indent = help_text[help_text.rindex("\n", 0, help_text.index("threads:")) + 1 : help_text.index("threads:")]
    for leaf in LEAVES:
        about = SECTIONS.get(SECTION_OF.get(leaf, ""), Job).model_fields[leaf].description
        if f" {leaf}:" not in help_text:
            lines += textwrap.wrap(f"{leaf}: {about}", 116, initial_indent=indent, subsequent_indent=indent + "    ")
    return "\n".join(lines)


autofocus.__doc__ = autofocus.__doc__ and _with_every_leaf(autofocus.__doc__)
