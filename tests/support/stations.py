"""A small station: three nodes with eight places each on an arc, a few centimetres from their survey."""

import io

import numpy as np

from autofocus_solver import Job

NODES = ("north", "east/2", "7")
NPY = {"Content-Type": "application/x-npy"}
TARGETS = np.array([[-0.1, 0.05], [0.12, 0.1], [0.02, -0.12]])

_BEARINGS = np.linspace(-1.2, 1.2, 24)
_SURVEY = 1.5 * np.column_stack([np.sin(_BEARINGS), -np.cos(_BEARINGS)])
_BAND = np.linspace(2e9, 8e9, 32)
_OWNERS = np.array([0] * 4 + [1] * 8 + [2] * 8 + [0] * 4)  # one node's rows do not lie together
_TRUE = _SURVEY + np.array([[0.012, -0.008], [-0.01, 0.006], [0.004, 0.014]])[_OWNERS]


def template(**changes):
    return {
        "transmitters": _SURVEY,
        "transmitter_nodes": np.array(NODES)[_OWNERS],
        "frequencies_hz": _BAND,
        "x_m": (-0.2, 0.2),
        "y_m": (-0.2, 0.2),
        "max_position_error_m": 0.03,
    } | changes


def measurements(frame):
    delays = 2 * np.linalg.norm(_TRUE[:, None] - TARGETS, axis=-1) / 299_792_458
    echoes = np.exp(-2j * np.pi * np.multiply.outer(delays, _BAND)).sum(axis=1)
    return (echoes + np.random.default_rng(frame).normal(0, 0.05, (*echoes.shape, 2)) @ [1, 1j]).astype(np.complex64)


def frame_job(frame, **changes):
    return Job.from_arrays(**template(**changes), measurements=measurements(frame))


def rows_of(node):
    return np.flatnonzero(NODES.index(node) == _OWNERS)


def part(frame, node):
    return measurements(frame)[rows_of(node)]


def as_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()
