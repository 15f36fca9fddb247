"""What a station has learned of all that stands still around it."""

from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver.runtime.arrays import Array

# A scene's kind: a few points that the nodes are locked to in phase, too many for that, or too little to tell yet.
REFLECTORS, CLUTTER, UNKNOWN = "reflectors", "clutter", "unknown"


@dataclass(frozen=True)
class Background:
    """Range profiles of L gates without the nodes' clocks and phases, for M rows in G pairs of nodes.

    Each gate of a pair has a settled state and a rival, which takes its place once it has been seen for longer.
    """

    settled: Array  # [M, L] complex
    rival: Array  # [M, L]
    ages: Array  # [G, L] the frames that speak for the settled state; 0 where the pair has not been heard
    runs: Array  # [G, L] and for the rival
    doubts: Array  # [G, L] the settled state's variance
    unrest: Array  # [G, L] the power of what never settles, such as leaves


@dataclass(frozen=True)
class StaticScene:
    """It has a geometry of its own, since it is handed on even where nothing was proven."""

    background: Background
    unit: float  # what 1 in the background is in the job's unit
    gates: Array  # the band and the paths that the background holds; with others it is learned again
    pulse: Array  # [F] complex, that its profiles are matched to
    errors: Array  # [M, E] of the stated states, with the latest frame's clocks
    node_covariance: Array
    node_phases_rad: Array  # [N]
    direct_lags_m: Array  # [G] where each direct wave peaked when it was last ranged; 0 for one that is not heard
    held_out_miss_m: float  # of those ranges, each from what the others predict
    kind: str
    frames: int
    points: Array  # [K, 4] among reflectors: the latest frame's targets, each with 1 if it stands on a sure fringe
    clock_drift_m: float = 0.0  # the job's: the deviation of a clock's step since the frame before

    def fits(self, gates: Array) -> bool:
        return gates.shape == self.gates.shape and np.allclose(gates, self.gates, 1e-9, 1e-6)

    def in_unit(self, unit: float) -> Background:
        known, scale = self.background, np.float32(np.clip(self.unit / unit, 1e-6, 1e6))
        settled, rival = known.settled * scale, known.rival * scale
        return replace(
            known, settled=settled, rival=rival, doubts=known.doubts * scale**2, unrest=known.unrest * scale**2
        )
