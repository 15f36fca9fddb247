"""A pixel pitch for each axis."""

import numpy as np
import pytest

from autofocus_solver import Job, solve
from tests.jobs.builders import TARGETS, arc, fault, job, relative_error


def test_oblong_pixels_hold_the_same_image_and_measure_the_same():
    oblong_job = job(method="backprojection", pixel_m=(0.0025, 0.005))
    square, oblong = solve(job(method="backprojection", pixel_m=0.0025)), solve(Job.from_npz(oblong_job.to_npz()))
    assert relative_error(oblong.image, square.image[::2]) < 1e-3
    assert (oblong.pixel_m, oblong.document().grid.pitch_m) == (0.0025, pytest.approx([0.0025, 0.005]))
    assert square.document().grid.pitch_m is None
    found, wanted = oblong.measure(), square.measure()
    assert found.peak_m == pytest.approx(wanted.peak_m, abs=2e-4)
    for name, cut in wanted.cuts.items():
        assert found.cuts[name].resolution_m == pytest.approx(cut.resolution_m, rel=0.03)
    assert np.array_equal(square.reimage(oblong_job).backprojection, oblong.backprojection)
    assert b'Spacing="0.0025 0.005' in oblong.export("vti")


def test_auto_focuses_on_oblong_pixels():
    result = solve(job(transmitters=arc() + 0.005 * np.cos(17 * arc()), pixel_m=[0.012, 0.008]))
    assert result.focused
    assert result.target_positions_m[:2] == pytest.approx(TARGETS, abs=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"pixel_m": (0.01, 0.01, 0.01)},
        {"pixel_m": (0.01, 0.01), "z_m": (0, 0.1)},
        {"pixel_m": (0.01, 0)},
        {"pixel_m": (0.01, 0.02), "method": "bcd"},
    ],
)
def test_a_pitch_that_does_not_fit_is_refused(changes):
    assert fault(job, **changes).field == "image.pixel_m"
