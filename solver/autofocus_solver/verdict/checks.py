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
    "chance_ruined": Test(0.13, False, "The chance that it keeps less than half of the peak."),
    "held_out_gain": Test(10.0, True, "The log likelihood that held-out rows gain from being predicted by the others."),
    "spare_rows": Test(1.0, True, "The rows beyond one for each axis: ranges from fewer always meet somewhere."),
    "spare_cells": Test(FEWEST_SPARE_CELLS, True, "The range cells that echo, less those that its corrections use up."),
    "other_sign": Test(0.1, False, "The log of how much better the conjugate of the data suits, with its bend."),
    "other_speed": Test(0.02, False, "The share by which a speed that suits the data better differs from the stated."),
    "nodes_agree": Test(0.85, True, "The share of the targets' peaks that the median node keeps."),
    "held_out_coherence": Test(0.7, True, "The coherence with the reference of ground that was held out of the fit."),
    "reference_focused": Test(1.0, True, "1 if the verdict on the reference is focused, and otherwise 0."),
    "node_deviation": Test(0.125, False, "The deviation of the least certain node's place, over the range resolution."),
    "held_out_miss": Test(0.3, False, "By how many range resolutions a direct wave misses what the others predict."),
    "background_kept": Test(0.5, True, "The median pair's coherence with the static scene of the frames before."),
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
