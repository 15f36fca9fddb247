import cmath
import math

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from benchmarks.cylinders import backscatter, experiment_scene, horn_gain


def test_echoes_follow_the_documented_model():
    stated = sim.acquisition(
        [[0, -2], [1, -2]], [[0.5, -2, 1], [1, -3, 0]], frequencies_hz=[3e3, 7e3], pulse=[1, 2j], wave_speed=340,
        reference_path_m=np.array([0.0, 1.5]),
    )  # fmt: skip
    true = sim.displaced(stated, [0.1, 0], [0, 0.2], path_offsets_m=np.array([0, 0.03]), row_gains=np.array([1, -3j]))
    path = math.dist((1.1, -2), (0.2, 0.3)) + math.dist((1, -2.8), (0.2, 0.3)) + 0.03 - 1.5
    expected = -3j * 2j * 0.5 * cmath.exp(-2j * math.pi * 7e3 * path / 340)
    assert sim.echoes(true, [[0.2, 0.3]], np.array([0.5]))[1, 1] == pytest.approx(expected)


def test_errors_have_the_papers_mean_and_maximum():
    lengths = np.linalg.norm(sim.position_errors(np.random.default_rng(0), 20_000, 3.5), axis=1)
    assert lengths.mean() == pytest.approx(2, abs=0.03)
    assert 3.49 < lengths.max() <= 3.5


def test_smooth_errors_are_shared_by_neighbours():
    track = np.column_stack([np.linspace(0, 10, 200), np.zeros(200), np.zeros(200)])
    errors = sim.smooth_errors(np.random.default_rng(0), track, largest_m=0.1, correlation_m=1.0)
    assert np.linalg.norm(errors, axis=1).max() == pytest.approx(0.1)
    assert np.abs(np.diff(errors, axis=0)).max() < 0.01


@pytest.mark.parametrize("layout", sim.LAYOUTS)
def test_psnr_is_the_matched_peak_over_the_matched_noise(layout):
    scene = sim.paper_scene(2, layout=layout, psnr_db=8)
    clean = sim.echoes(scene.true, scene.targets.positions_m, scene.targets.amplitudes)
    echo, noise = (np.fft.ifft(part * scene.true.pulse.conj(), 8192) for part in (clean, scene.measurements - clean))
    assert 20 * np.log10(np.median(np.abs(echo).max(axis=1)) / noise.std()) == pytest.approx(8, abs=0.2)


@pytest.mark.parametrize("layout", sim.LAYOUTS)
def test_targets_lie_inside_the_image(layout):
    for seed in range(30):
        assert np.abs(sim.LAYOUTS[layout](np.random.default_rng(seed)).positions_m).max() < 0.42


def test_a_layout_seed_holds_the_targets_while_the_errors_change():
    first, second = (sim.paper_scene(seed, layout_seed=7) for seed in (0, 1))
    assert np.array_equal(first.targets.positions_m, second.targets.positions_m)
    assert not np.allclose(first.true.transmitters, second.true.transmitters)


def test_a_large_cylinder_echoes_from_its_near_surface():
    wavenumbers, radius = np.array([800.0, 1000.0]), 0.04
    mirror = -np.sqrt(radius) * np.exp(2j * wavenumbers * radius)
    np.testing.assert_allclose(backscatter(wavenumbers, radius), mirror, rtol=0.02)


def test_the_horn_halves_its_two_way_amplitude_at_the_beams_edge():
    edge = np.radians(20)
    points = np.array([[0, 2, 0], [np.sin(edge), np.cos(edge), 0]])
    np.testing.assert_allclose(horn_gain(np.zeros((1, 3)), np.array([[0, 3, 0]]), points, 40), [[1, 0.5]])


def test_the_experiment_has_the_papers_errors():
    scene = experiment_scene()
    errors = (scene.true.transmitters - scene.stated.transmitters).reshape(4, 13, 3) / (299_792_458 / 6e9)
    along = np.diff(scene.stated.transmitters.reshape(4, 13, 3)[:, :2], axis=1)
    sideways = np.abs(np.sum(errors * along, axis=-1)).max(axis=1) / np.linalg.norm(along[:, 0], axis=1)
    np.testing.assert_allclose(sideways, [3.43, 10.9, 10.9, 10.9])
