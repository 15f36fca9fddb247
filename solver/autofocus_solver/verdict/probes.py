"""The bright places at which a geometry's focus is read, and how strongly each row hears them.

A face shines one way, and a beam lights a place from only part of the track. The other rows' errors do not blur it.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.scene.gates import SKIRT
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_LEAST = 0.1  # of an echo's variance by chance: a patch that shows nothing may still hear that much


class Probes(NamedTuple):
    places: Array  # [K, 3]
    weights: Array  # [M, K]


def probes_at(places: Array, stage: Stage, patches: Array) -> Probes:
    """Each patch of neighbouring rows is focused on the places, which parts them from others at the same range."""
    gates, paths = stage.gates, trace(stage.states, stage.canvas.beams, places).lengths
    offsets = np.subtract.outer(paths / gates.spacing_m - SKIRT, np.arange(gates.samples.shape[1]))
    echoes = np.matvec(np.sinc(offsets.astype(np.float32)), gates.samples) * np.exp(1j * gates.carrier * paths)
    members = np.eye(patches.max() + 1)[patches]
    counts = np.maximum(members.sum(0), 1)[:, None]
    powers = np.abs(members.T @ echoes / counts) ** 2
    chance = np.abs(members.T @ np.abs(echoes) ** 2 / counts - powers) / np.maximum(counts - 1, 1)
    return Probes(places, np.sqrt(np.maximum(powers - chance, 0) + _LEAST * chance + 1e-30)[patches])
