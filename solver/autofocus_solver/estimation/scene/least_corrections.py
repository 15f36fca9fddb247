"""The least corrections that focus as well as given ones.

A track can be stretched, or moved across its line of sight, at almost no cost in focus if the scene follows. A fit
wanders along such modes, even far past the bounds, and warps the picture. Here they are handed back to the prior.
"""

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import identity
from scipy.sparse.linalg import splu

from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_WORTH = 0.005  # squared radians of blur that it is worth to take back a move of one prior spread
_STEPS, _SHARE = 3, 0.8  # of Gauss-Newton, and of the region over which points must stay in focus


def least_corrections(stage: Stage, values: Array) -> Array:
    """The unknowns' values, for a stage that is set around the stated geometry."""
    unknowns, region, axes = stage.unknowns, stage.region, stage.region.dimensions
    places = region.centre_m + _SHARE * (region.samples(4 if axes == 2 else 3) - region.centre_m)
    goal = trace(stage.states + unknowns.errors(values), stage.canvas.beams, places)
    seen = goal.beam_gains**2 + 1e-30
    weights = stage.gates.carrier**2 * seen / seen.sum() * unknowns.count / _WORTH
    for _ in range(_STEPS):
        paths = trace(stage.states + unknowns.errors(values), stage.canvas.beams, places)
        misses, by_place = weights * (paths.lengths - goal.lengths), paths.by_point[..., :axes]
        slopes = unknowns.directions @ paths.by_state.mT  # [M, K, places]
        weighted = slopes * weights[:, None]
        solve = splu((unknowns.matrix(weighted @ slopes.mT) + identity(unknowns.count)).tocsc()).solve
        pairs = (weighted[..., None] * by_place[:, None]).reshape(*slopes.shape[:2], -1)
        coupling = np.column_stack([unknowns.gathered(each) for each in pairs.transpose(2, 0, 1)])
        step, taken = solve(unknowns.gathered(slopes @ misses[..., None]) + values), solve(coupling)
        of_places = block_diag(*np.einsum("mk,mkd,mke->kde", weights, by_place, by_place)) - coupling.T @ taken
        pull = np.einsum("mk,mkd->kd", misses, by_place).ravel() - coupling.T @ step
        moves = np.linalg.solve(of_places + np.eye(len(pull)) / stage.size_m**2, pull)
        values = values - step + taken @ moves
        places = places - np.pad(moves.reshape(-1, axes), ((0, 0), (0, 3 - axes)))
    return values
