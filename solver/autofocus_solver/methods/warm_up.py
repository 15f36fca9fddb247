"""Tiny jobs that between them reach every compiled kernel. Lengths are in centre wavelengths."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from autofocus_solver.runtime.arrays import Array

_BEARINGS = np.linspace(-1, 1, 12)
_ARC = 20 * np.column_stack([np.sin(_BEARINGS), -np.cos(_BEARINGS), 0.3 * np.cos(9 * _BEARINGS)])
_FLAT = _ARC[:, :2]
_EVEN = np.linspace(0.5, 1.5, 48)


def plane_jobs() -> Iterator[dict[str, Any]]:
    yield _job(_FLAT, _FLAT, _EVEN)
    yield _job(_FLAT, _FLAT + 1, _EVEN**1.1)


def auto_jobs() -> Iterator[dict[str, Any]]:
    yield from plane_jobs()
    yield _job(_FLAT, _FLAT + 1, _EVEN, errors="per_antenna", max_path_offset_m=0.3, max_common_offset_m=0.3)
    yield _job(_ARC, _ARC, _EVEN, z_m=(-1, 1))
    yield _job(_FLAT, _FLAT, _EVEN, boresight=-_FLAT, beamwidth_deg=30.0)
    yield _station_job()
    # Only errors too large for a descent start the search, and only a failure starts the diagnosis.
    yield _job(_FLAT, _FLAT, _EVEN, off=1.0)
    noise = np.random.default_rng(0).normal(size=(len(_ARC), 2 * len(_EVEN))).view(complex)
    yield _job(_FLAT, _FLAT, _EVEN, measurements=noise, time_budget_s=1e-3)  # later rounds compile nothing more
    # Many rows, and no distinct echo, start the estimator for ground.
    track = np.column_stack([np.linspace(-8, 8, 64), np.full(64, -40.0)])
    noise = np.random.default_rng(0).normal(size=(len(track), 2 * len(_EVEN))).view(complex)
    yield _job(track, track, _EVEN, measurements=noise, time_budget_s=1e-3)


def _station_job() -> dict[str, Any]:
    """Three nodes of four elements, with pixels fine enough for their images to be formed pair by pair."""
    sender, hearer, element = np.indices((3, 3, 4)).reshape(3, -1)
    centres, nodes = 5 * _FLAT[[0, 5, 11]], {"transmitter_nodes": sender, "receiver_nodes": hearer}
    hearing, band = centres[hearer] + np.outer(element + 1, [0.5, 0]), np.linspace(0.5, 1.5, 48)
    return _job(centres[sender], hearing, band, 0.0, max_clock_error_s=3.0, pixel_m=0.05, **nodes)


def _job(sending: Array, hearing: Array, frequencies: Array, off: float = 0.1, **options: Any) -> dict[str, Any]:
    targets = np.array([[-1.1, 0.6, 0.0], [0.9, 1.2, 0.0], [0.3, -1.3, 0.0]])[:, : sending.shape[1]]
    paths = sum(np.linalg.norm(end[:, None] - targets, axis=-1) for end in (sending, hearing))
    error = off * np.cos(17 * np.linspace(-1, 1, len(sending)))[:, None]
    return {
        "transmitters": sending + error,
        "receivers": hearing + error,
        "wave_speed": 1.0,
        "frequencies_hz": frequencies,
        "measurements": np.exp(-2j * np.pi * np.multiply.outer(paths, frequencies)).sum(axis=1),
        "x_m": (-2.5, 2.5),
        "y_m": (-2.5, 2.5),
        "max_position_error_m": 2 * off + 0.3,
        **options,
    }
