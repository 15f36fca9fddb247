"""Ordinary jobs of chosen cost."""

import io

import numpy as np

from autofocus_solver import Job


def leaves(rows=8, frequencies=16, side=17, **changes):
    """One point seen from an arc, as a job's leaves. Plain backprojection, unless `method` says otherwise."""
    bearings = np.linspace(-1, 1, rows)
    antennas = 2 * np.column_stack([np.sin(bearings), -np.cos(bearings)])
    band = np.linspace(2e9, 4e9, frequencies)
    delays = 2 * np.linalg.norm(antennas - [0.05, -0.025], axis=1) / 299_792_458
    return {
        "transmitters": antennas,
        "frequencies_hz": band,
        "measurements": np.exp(-2j * np.pi * np.outer(delays, band)),
        "x_m": (-0.2, 0.2),
        "y_m": (-0.2, 0.2),
        "pixel_m": 0.4 / (side - 1),
        "method": "backprojection",
        "max_position_error_m": 0.0,
    } | changes


def small_job(**changes):
    return Job.from_arrays(**leaves(**changes))


def long_job(**changes):
    """Minutes of one core, in little memory. It shows progress within moments."""
    return small_job(rows=1000, side=400, method="bcd", max_position_error_m=0.004, **changes)


def wide_job():
    """A direct sum that is cut into four pieces, each of about a second."""
    return small_job(rows=1024, side=1408, max_error_db=-60)


def hungry_job():
    """Over a gigabyte."""
    return small_job(side=5000)


def npz(**arrays):
    """Unvalidated, so it may hold a bad job."""
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def npy(answer):
    assert answer.status_code == 200, answer.text
    return np.load(io.BytesIO(answer.content))
