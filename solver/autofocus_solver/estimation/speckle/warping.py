"""The part of the cost's gradient that comes from warping the whole multi-look image, and so says nothing of focus.

A sum over pixels falls when a change of geometry shrinks the bright ground, or slides it over an edge. A true
likelihood would not, since its cells shrink and slide along. To first order, an error moves look j's image by the
least-squares fit v_j(p) to its changes of path, and so changes the cost by `-sum_p weight grad f . mean_j v_j`, where
f is the cost of a pixel. That term is taken off.
"""

import numpy as np

from autofocus_solver.estimation.speckle.ground import Ground, Pixels
from autofocus_solver.estimation.speckle.looks import Looks
from autofocus_solver.runtime.arrays import Array

_NODES = 5  # along each axis, or across each beam, between which the motion is taken as linear


class Warping:
    def __init__(self, ground: Ground, looks: Looks, pixels: Pixels, weights: Array) -> None:
        self._pixels, self._weights, self._spans = pixels, pixels.image(weights), ground.high - ground.low
        across = min(round(_NODES / ground.beam_share), 64)
        ticks = [np.linspace(0, 1, across if axis >= ground.has_range else _NODES) for axis in range(len(ground.axes))]
        self._hats = [
            np.maximum(1 - np.abs(nodes[:, None] - shares) * (len(nodes) - 1), 0).astype(np.float32)
            for nodes, shares in zip(ticks, pixels.shares, strict=True)
        ]
        nodes = ground.points(np.stack(np.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(ticks)))
        seen, squares = ground.spectra(looks, nodes), looks.windows**2
        inverses = np.linalg.inv(seen.covariances)

        def over_looks(values: Array) -> Array:
            return (squares @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

        toward = seen.paths.by_point @ ground.axes.T
        shares = (seen.paths.beam_gains**2 / seen.powers.sum(0))[:, :, None]
        fitted = np.einsum("mqde,mqe->mqd", over_looks(inverses), toward) * shares
        by_phase = ground.carrier * (fitted - over_looks(np.einsum("jqde,jqe->jqd", inverses, seen.slopes)) * shares)
        self._by_phase, self._by_path = by_phase, ground.carrier * by_phase + ground.bandwidth**2 * fitted
        self._by_state = seen.paths.by_state

    def gradient(self, costs: Array) -> Array:
        """By the rows' errors `[M, E + 1]`, for the pixels' unweighted `costs` `[T, P]`."""
        image, forces = self._pixels.image(costs), []
        for axis, shares in enumerate(self._pixels.shares):
            pitch = shares[1] - shares[0]
            strip = len(shares) if axis else len(shares) // self._pixels.blocks
            strips = image.reshape(*image.shape[:axis], -1, strip, *image.shape[axis + 1 :])
            force = np.gradient(strips, axis=axis + 1).reshape(image.shape) * self._weights
            for hats in self._hats:
                force = np.tensordot(force, hats, (0, 1))
            forces.append(force.ravel() / (pitch * self._spans[axis]))
        by_path, by_phase = (np.einsum("mqd,dq->mq", each, forces) for each in (self._by_path, self._by_phase))
        return np.column_stack([(by_path[:, None] @ self._by_state)[:, 0], by_phase.sum(1)])
