"""What every method is given and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress


@dataclass(frozen=True)
class ErrorModel:
    """What the user knows of the errors. A mover is whatever has one position error: a row's pair, or an antenna."""

    transmitter_movers: Array  # [M] index of the mover that carries each row's transmitter, 0 to A - 1
    receiver_movers: Array  # [M]; both are arange(M) unless `per_antenna`
    bounds_m: Array  # [A] largest error of each mover; 0 pins it
    rigid_arrays: Array  # [A] index of the rigid array that a mover belongs to, or -1
    axes: int = 2  # errors lie along x and y, or x, y and z (antennas stated in 3-D, or a volume)
    per_antenna: bool = False
    track_correlation_m: float = 0.0  # movers stated this close have much the same error; 0 for independent errors
    max_path_offset_m: float = 0.0  # each row's own delay; with `per_antenna`, the sum of its two antennas' delays
    max_common_offset_m: float = 0.0  # a delay that all rows share

    @property
    def ends(self) -> Array:
        """The movers `[M, 2]` of each row's transmitter and receiver."""
        return np.column_stack([self.transmitter_movers, self.receiver_movers])

    @property
    def uses(self) -> Array:
        """How many rows `[A]` each mover takes part in."""
        others = self.receiver_movers[self.receiver_movers != self.transmitter_movers]
        return np.bincount(np.append(self.transmitter_movers, others), minlength=len(self.bounds_m))


@dataclass(frozen=True)
class Tuning:
    """The paper's parameters. None leaves the choice to the method."""

    gamma: float | None = None
    mu: float | None = None
    sigma: float | None = None
    kernel_size: int | None = None
    widen_band: bool = False  # `bcd` starts from the lowest frequencies


@dataclass(frozen=True)
class Problem:
    """A validated and preprocessed job."""

    measurements: Array  # [M, F] complex128; a missing row is all zero
    stated: Acquisition  # gains are 1, or 0 for a missing row; an unknown pulse is all ones
    pulse_known: bool
    grid: Grid
    errors: ErrorModel
    tuning: Tuning = Tuning()


@dataclass(frozen=True)
class Targets:
    """Point scatterers, strongest first."""

    positions_m: Array  # [K, 3]
    amplitudes: Array  # [K] complex


NO_TARGETS = Targets(np.zeros((0, 3)), np.zeros(0, complex))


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

    def with_warning(self, warning: str) -> "Solution":
        return replace(self, warnings=[*self.warnings, warning])


Method = Callable[[Problem, Progress], Solution]
