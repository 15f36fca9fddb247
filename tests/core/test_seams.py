"""Tracks that jump: where they break, and how their pieces are joined."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.estimation.scene.joining import joined
from autofocus_solver.estimation.scene.prior import Prior
from autofocus_solver.estimation.scene.refinement import refined
from tests.auto.scenes import WAVELENGTH, misplaced
from tests.core.test_scene_model import speckled, staged

SEAMS = [30, 62]


def jumping(seed):
    exact, rng = speckled(seed, 0), np.random.default_rng([seed, 1])
    turns = np.exp(2j * np.pi * rng.random(2))
    shifts = WAVELENGTH * np.cumsum(np.append(0, rng.uniform(0.7, 1.5, 2) * turns))
    errors = np.repeat(shifts - shifts.mean(), np.diff([0, *SEAMS, 96]))
    stated = sim.displaced(exact.true, np.column_stack([errors.real, errors.imag]))
    return replace(exact, stated=stated, max_error_m=2 * WAVELENGTH)


def first_rows(stage):
    """Of each piece but the first, whichever way the track is ranked."""
    order, ranks = stage.unknowns.track.order, stage.seams.ranks
    return sorted(np.maximum(order[ranks], order[ranks - 1]).tolist())


def test_jumps_are_found_where_they_are():
    found = [first_rows(staged(jumping(seed))) for seed in range(6)]
    assert np.mean([np.isin(SEAMS, rows) for rows in found]) > 0.8
    assert np.mean([len(rows) for rows in found]) < 3


def test_a_sound_track_has_hardly_a_seam():
    assert sum(len(staged(replace(speckled(seed, 0), max_error_m=WAVELENGTH)).seams.ranks) for seed in range(6)) <= 2


def test_the_gaps_between_arrays_are_seams():
    assert set(first_rows(staged(misplaced(0, error=0.01)))) >= {8, 16, 24}


def test_joined_pieces_focus_where_a_refinement_alone_does_not():
    alone, together = [], []
    for scene in map(jumping, range(4)):
        stated = np.zeros((stage := staged(scene)).unknowns.count)
        for found, start in ((alone, stated), (together, joined(stage, stated, stage.seams.ranks, lambda: True))):
            errors = stage.unknowns.errors(refined(stage, start, lambda: True))
            found.append(sim.focus(scene, scene.stated.with_errors(errors)))
    assert np.median(alone) < 0.8 < 0.9 < np.median(together)


def test_a_step_at_a_seam_is_cheap_under_the_prior():
    unknowns = staged(jumping(0)).unknowns
    step = unknowns.steps(seams := np.array([40]))[:, 0]

    def cost(prior):
        return step @ np.linalg.solve(np.diag(prior.rough / 1e3) + prior.basis * prior.smooth @ prior.basis.T, step)

    assert cost(Prior(unknowns, seams)) == pytest.approx(1, abs=0.5)
    assert cost(Prior(unknowns)) > 100
