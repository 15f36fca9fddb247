"""Tests that tell ground from a mirror, such as a layer or a wall.

A mirror shows each stretch of the track another place. The sharpest track over it is then a lens, not the true one.
"""

import numpy as np

from autofocus_solver.estimation.speckle.likelihood import Echoes, Likelihood
from autofocus_solver.runtime.arrays import Array

_DIFFUSE = 0.64  # independent speckle of single looks overlaps by pi / 4, and with glints on it somewhat less
_TRAVELLING, _IN_PLACE = 0.68, 0.82  # overlaps of neighbouring stretches
_FRESNEL_ZONES = 3  # in a stretch: a mirror's bright spot is one zone wide


def is_diffuse(likelihood: Likelihood, errors: Array) -> bool:
    """Whether the two halves of the aperture, or of each beam, see the same picture once it is focused."""
    echoes = likelihood.echoes
    run_m = echoes.aperture.length_m * (echoes.ground.beam_share / 4 if echoes.beams.any() else 1)
    return _overlap(likelihood, errors, run_m) >= _DIFFUSE


def may_be_mirror(echoes: Echoes, centre_m: Array, is_diffuse: bool) -> bool:
    """Whether neighbouring stretches see different pictures from the stated positions. They see the same of objects
    that pass through an unstated beam, although those do not seem diffuse."""
    sights = echoes.aperture.centres_m - centre_m
    ranges = np.abs(sights @ echoes.ground.axes[0])
    zone_m = float(np.sqrt(np.pi * np.median(ranges) / echoes.carrier))
    if not echoes.ground.has_range or zone_m < echoes.aperture.spacing_m:
        return not is_diffuse
    errors = np.zeros((len(ranges), echoes.states.shape[1] + 1))
    likelihood = Likelihood(echoes, echoes.aperture.looks(zone_m), errors)
    return _overlap(likelihood, errors, _FRESNEL_ZONES * zone_m) < (_TRAVELLING if is_diffuse else _IN_PLACE)


def _overlap(likelihood: Likelihood, errors: Array, run_m: float) -> float:
    """Bhattacharyya's coefficient between the pictures from alternate runs of rows."""
    is_first = np.sin(np.pi * likelihood.echoes.aperture.places[:, 0] / run_m) > 0
    one, other = (
        likelihood.weights * likelihood.powers_from(errors, rows).astype(float) for rows in (is_first, ~is_first)
    )
    return float(np.sqrt(one * other).sum() / np.sqrt(one.sum() * other.sum() + 1e-300))
