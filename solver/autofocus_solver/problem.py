"""What every method is given and what it hands back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.static_scene import StaticScene
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress


@dataclass(frozen=True)
class Nodes:
    """The job's rigid arrays are nodes, in this order, each with one clock."""

    ids: Array  # [N] words
    max_clock_error_m: float  # as path
    max_turn_rad: float
    have_phases: bool  # each has a carrier phase that its clock does not explain


@dataclass(frozen=True)
class ErrorModel:
    """What the user knows of the errors. A platform has one position error: it is a row's pair, or an antenna."""

    transmitter_platforms: Array  # [M] index of the platform that carries each row's transmitter, 0 to A - 1
    receiver_platforms: Array  # [M]; both are arange(M) unless `per_antenna`
    bounds_m: Array  # [A] largest error of each platform; 0 pins it
    rigid_arrays: Array  # [A] index of the rigid array that a platform belongs to, or -1
    axes: int = 2  # errors lie along x and y, or x, y and z (antennas stated in 3-D, or a volume)
    per_antenna: bool = False
    track_correlation_m: float = 0.0  # platforms stated this close have much the same error; 0 for independent errors
    max_path_offset_m: float = 0.0  # each row's own delay; with `per_antenna`, the sum of its two antennas' delays
    max_common_offset_m: float = 0.0  # a delay that all rows share
    times_s: Array | None = None  # [M]; errors are smooth in these, if they are given, and otherwise in place
    max_velocity_error_m_s: float = 0.0  # the same throughout the scan, on top of `bounds_m`
    max_turn_rad: float | None = None  # of a rigid array that is no node
    nodes: Nodes | None = None
    max_speed_errors: Array | float = 0.0  # as a share, for each medium
    max_interface_errors_m: Array | float = 0.0  # for each boundary

    @property
    def has_unknown_medium(self) -> bool:
        return bool(np.any(self.max_speed_errors) or np.any(self.max_interface_errors_m))

    def rows(self, index: Array) -> "ErrorModel":
        names = ("transmitter_platforms", "receiver_platforms", "times_s")
        return replace(self, **{name: values[index] for name in names if (values := getattr(self, name)) is not None})

    @property
    def ends(self) -> Array:
        """The platforms `[M, 2]` of each row's transmitter and receiver."""
        return np.column_stack([self.transmitter_platforms, self.receiver_platforms])

    @property
    def uses(self) -> Array:
        """How many rows `[A]` each platform takes part in."""
        others = self.receiver_platforms[self.receiver_platforms != self.transmitter_platforms]
        return np.bincount(np.append(self.transmitter_platforms, others), minlength=len(self.bounds_m))


@dataclass(frozen=True)
class Tuning:
    """The paper's parameters. None leaves the choice to the method."""

    gamma: float | None = None
    mu: float | None = None
    sigma: float | None = None
    kernel_size: int | None = None
    widen_band: bool | None = None  # `bcd` also descends from the lowest frequencies


@dataclass(frozen=True)
class Prior:
    """What a calibration knows. Drifts are the standard deviations of the changes since it was made."""

    errors: Array  # [M, E] of the stated states
    row_gains: Array  # [M] complex, of RMS 1
    pulse: Array | None  # of RMS 1; None where the job gives one, or has another band
    deviations_m: Array  # [M]
    node_phases_rad: Array | None  # [N]; they are part of `row_gains`
    node_coherences: Array | None  # [N]
    node_covariance: Array | None  # as `NodeEstimates.covariance`
    position_drift_m: float
    clock_drift_m: float
    phase_drift_rad: float

    def applied_to(self, stated: Acquisition) -> Acquisition:
        pulse = stated.pulse if self.pulse is None else self.pulse
        return replace(stated.with_errors(self.errors), row_gains=stated.row_gains * self.row_gains, pulse=pulse)


@dataclass(frozen=True)
class Reference:
    """An earlier pass's backprojection, on the job's grid."""

    image: Array  # complex, `grid.shape`, in any unit
    verdict: str
    window: str | None  # the taper of both passes' images


@dataclass(frozen=True)
class Outliers:
    """What was left out of a job's measurements. Rows and columns are counted as the job gave them."""

    rows: Array
    samples: Array  # [S, 2] row and column
    frequencies_hz: Array


NO_OUTLIERS = Outliers(np.arange(0), np.zeros((0, 2), int), np.zeros(0))


@dataclass(frozen=True)
class Problem:
    """A validated and preprocessed job."""

    measurements: Array  # [M, F] complex128; a missing row is all zero
    stated: Acquisition  # gains are 1, or 0 for a missing row; an unknown pulse is all ones
    pulse_known: bool
    grid: Grid
    errors: ErrorModel
    tuning: Tuning = Tuning()
    prior: Prior | None = None
    reference: Reference | None = None
    warnings: tuple[str, ...] = ()  # of what preprocessing did unasked
    outliers: Outliers = NO_OUTLIERS
    deadline: float | None = None  # on `time.monotonic`'s clock; after it, a method hands back its best so far
    static_scene: StaticScene | None = None  # a station's, which even a calibration that is not proven holds
    unit: float = 1.0  # what 1 in `measurements` is in the job's own unit

    @property
    def is_late(self) -> bool:
        return self.deadline is not None and time.monotonic() > self.deadline


@dataclass(frozen=True)
class Targets:
    """Point scatterers, strongest first."""

    positions_m: Array  # [K, 3]
    amplitudes: Array  # [K] complex

    def __getitem__(self, index: Array | slice) -> "Targets":
        return Targets(self.positions_m[index], self.amplitudes[index])


NO_TARGETS = Targets(np.zeros((0, 3)), np.zeros(0, complex))


@dataclass(frozen=True)
class TargetFigures:
    """How far each of a solution's targets can be trusted."""

    deviations_m: Array  # [K, 3]
    snr_db: Array  # [K] in the corrected image
    is_ambiguous: Array  # [K] whether a neighbouring fringe is nearly as likely
    is_moving: Array | None = None  # [K] whether it differs from a station's static scene


@dataclass(frozen=True)
class NodeEstimates:
    covariance: Array  # node by node: the move along each axis, the turns, the clock as path, and the phase
    phases_rad: Array  # [N]
    coherence: Array  # [N] share of the targets' peaks that the node's rows keep
    is_locked: Array  # [N]
    has_moved: Array  # [N] by more than its calibration and its drift explain


@dataclass(frozen=True)
class Velocity:
    """The true velocity less the stated one."""

    error_m_s: Array  # [3]
    covariance: Array  # [3, 3]


@dataclass(frozen=True)
class Solution:
    """A method's answer. The verdict is not part of it: one test judges every method."""

    corrected: Acquisition  # estimated path offsets are subtracted from its `reference_path_m`
    image: Array | None  # complex, `grid.shape`; None asks for the fused-lasso image at the corrected positions
    history: list[float] = field(default_factory=list)  # |residual| / |measurements| at each iteration
    kernels: Array | None = None  # [M, kz, ky, kx]; None draws them from the corrected positions
    targets: Targets | None = None  # None takes them from the image's peaks
    uncertainty_m: Array | None = None  # [M, 2] standard deviation along and across each row's line of sight
    warnings: list[str] = field(default_factory=list)
    route: str | None = None  # which of a method's ways to a geometry gave this one
    target_figures: TargetFigures | None = None
    nodes: NodeEstimates | None = None
    velocity: Velocity | None = None  # it is part of `corrected` already
    is_dense: bool = False  # no few points explain the scene, so its image is the backprojection
    is_plain: bool = False  # a few points leave nothing but noise, and no row is ambiguous
    proof_per_row: float = 0.0  # nats by which those points beat noise, with each row's error averaged out
    common_covariance: Array | None = None  # [E, E] of the error that all rows share, where the medium was estimated
    static_scene: StaticScene | None = None  # the problem's, with this frame learned

    def with_warning(self, warning: str) -> "Solution":
        return replace(self, warnings=[*self.warnings, warning])


Method = Callable[[Problem, Progress], Solution]
