"""Small stations, and ways to spoil their frames."""

from dataclasses import replace
from functools import cache

import numpy as np

from autofocus_solver import simulate_station, solve


@cache
def frames(seed=40, **options):
    return list(simulate_station(**{"seed": seed, "frames": 4, "width_m": 10, "targets": 6, "knock_at": 2} | options))


@cache
def first_result():
    return solve(frames()[0].job)


def at_node(frame, node):
    """Whether each row's transmitter, and its receiver, is on this node."""
    return frame.job.geometry.transmitter_nodes == node, frame.job.geometry.receiver_nodes == node


def changed(frame, **leaves):
    return replace(frame, job=frame.job.replace(**leaves))


def with_clock_step(frame, node, path_m):
    sends, hears = at_node(frame, node)
    offsets = path_m * (1.0 * hears - sends)
    ramps = np.exp(-2j * np.pi * np.outer(offsets, frame.job.band.frequencies_hz) / 299_792_458)
    later = changed(frame, measurements=frame.job.measurements * ramps)
    return replace(later, path_offsets_m=frame.path_offsets_m + offsets)


def with_noise_in(frame, rows):
    noise = 0.4 * np.random.default_rng(0).normal(size=(*frame.job.measurements.shape, 2)) @ [1, 1j]
    return changed(frame, measurements=np.where(rows[:, None], noise, frame.job.measurements))


def statuses(result):
    return " ".join(result.node_status)


def with_a_person(frame, place_m, seed, reflectors=True):
    """Eight scatterers, as strong together as a reflector, each of which has another phase for each node."""
    rng, geometry, frequencies = np.random.default_rng(seed), frame.job.geometry, frame.job.band.frequencies_hz
    limbs, sides = place_m + rng.normal(0, 0.12, (8, 2)), np.exp(2j * np.pi * rng.random((4, 8)))
    ends = [np.unique(nodes, return_inverse=True)[1] for nodes in (geometry.transmitter_nodes, geometry.receiver_nodes)]
    paths = sum(np.linalg.norm(each[:, None] - limbs, axis=2) for each in (frame.transmitters, frame.receivers))
    waves = np.exp(-2j * np.pi * (paths + frame.path_offsets_m[:, None])[..., None] * frequencies / 299_792_458)
    echoes = np.einsum("mk,mkf->mf", 0.4 * sides[ends[0]] * sides[ends[1]], waves) / np.sqrt(len(frequencies))
    rest = frame.job.measurements if reflectors else 0.05 * rng.normal(size=(*echoes.shape, 2)) @ [1, 1j]
    return changed(frame, measurements=rest + echoes)
