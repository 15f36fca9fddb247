"""Every test behind a verdict. A result is focused when it passes all of them."""

from typing import NamedTuple

from autofocus_solver.schema.result import Check
from autofocus_solver.verdict.weighing import FEWEST_SPARE_CELLS


class Test(NamedTuple):
    threshold: float
    is_least: bool  # the value must be at least the threshold, and otherwise at most
    meaning: str


TESTS = {
    "expected_focus": Test(0.75, True, "The share of a point's peak that this geometry is expected to keep."),
    "chance_ruined": Test(0.17, False, "The chance that it keeps less than half of the peak."),
    "held_out_gain": Test(10.0, True, "The log likelihood that held-out rows gain from being predicted by the others."),
    "spare_rows": Test(1.0, True, "The rows beyond one for each axis: ranges from fewer always meet somewhere."),
    "spare_cells": Test(FEWEST_SPARE_CELLS, True, "The range cells that echo, less those that its corrections use up."),
    "other_sign": Test(0.15, False, "The log of how much better the conjugate of the data is predicted."),
    "other_speed": Test(0.02, False, "The share by which a speed that suits the data better differs from the stated."),
    "nodes_agree": Test(0.85, True, "The share of the targets' peaks that the median node keeps."),
}


def checked(values: dict[str, float]) -> list[Check]:
    """Of those tests that apply."""
    return [
        Check(
            name,
            value,
            test.threshold,
            value >= test.threshold if test.is_least else value <= test.threshold,
            test.meaning,
        )
        for name, test in TESTS.items()
        if (value := values.get(name)) is not None
    ]
