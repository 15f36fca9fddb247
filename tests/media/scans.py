import numpy as np


def misses_m(scene, result):
    """From each true target to the nearest listed one."""
    found = result.target_positions_m
    return np.linalg.norm(scene.targets.positions_m[:, None, : found.shape[1]] - found, axis=2).min(1)
