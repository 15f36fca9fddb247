"""Boundaries are drawn, and depth runs down."""

import numpy as np
import pytest
from matplotlib.lines import AxLine

from autofocus_solver import solve
from autofocus_solver.plots import job_figure
from autofocus_solver.simulation.media import line_scan
from tests.jobs.builders import C


@pytest.mark.parametrize(
    ("speeds", "interfaces_m", "is_down"),
    [((C, C / 2), (0.5,), True), ((C / 2,), (), True), ((C, C / 2, C), (0.45, 0.55), False), ((C,), (), False)],
)
def test_ground_is_drawn_from_the_side_and_a_room_from_above(speeds, interfaces_m, is_down):
    job = line_scan(0, speeds, interfaces_m, depths_m=(0.6, 1.2), max_error_m=0, rows=21).job(method="backprojection")
    for axes in (*solve(job).plot().axes[:4], job_figure(job).axes[0]):
        assert axes.yaxis_inverted() == is_down == axes.get_ylabel().startswith("depth")
        depths = [(line.get_xy1()[1], line.get_xy2()[1]) for line in axes.get_children() if isinstance(line, AxLine)]
        np.testing.assert_allclose(np.ravel(depths), np.repeat(interfaces_m, 2))
