import numpy as np
import pytest

from autofocus_solver import Job, JobError, solve

FREQUENCIES = np.linspace(3e9, 3.5e9, 41)
ACROSS = np.linspace(-0.2, 0.2, 9)
SENDING, HEARING = np.column_stack([ACROSS - 6, 0 * ACROSS]), np.column_stack([0 * ACROSS, ACROSS - 6])
PLACE = np.array([1.0, 1.0])


def facing(**changes):
    """One antenna looks east and the other north. At 60 degrees of beam, c is ln 2 / (4 sin^2 15)."""
    out, back = PLACE - SENDING, PLACE - HEARING
    lengths = np.linalg.norm([out, back], axis=2)
    gains = np.exp(2.5869 * (out[:, 0] / lengths[0] + back[:, 1] / lengths[1] - 2))
    echoes = gains[:, None] * np.exp(-2j * np.pi * lengths.sum(0)[:, None] * FREQUENCIES / 299_792_458)
    leaves = {"boresight": [1, 0], "receiver_boresight": [0, 1], "beamwidth_deg": 60, "method": "backprojection"}
    leaves |= {"x_m": (0, 2), "y_m": (0, 2), "pixel_m": 0.05, "frequencies_hz": FREQUENCIES}
    return Job.from_arrays(transmitters=SENDING, receivers=HEARING, measurements=echoes, **leaves | changes)


def test_a_point_keeps_its_strength_under_beams_that_look_different_ways():
    assert abs(solve(facing()).backprojection[20, 20]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"receiver_boresight": [0, -1]}, "geometry.receiver_boresight: points away from the region"),
        ({"receiver_boresight": [[0, 1]] * 4}, "geometry.receiver_boresight: has 4 vectors"),
        ({"boresight": None, "beamwidth_deg": None}, "geometry.receiver_boresight: needs geometry.boresight"),
    ],
)
def test_a_slip_is_named(changes, fault):
    with pytest.raises(JobError, match=fault):
        facing(**changes)
