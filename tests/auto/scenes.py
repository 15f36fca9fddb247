"""Scenes and scores that the tests of `auto` and of the verdict share."""

from dataclasses import replace

import numpy as np

from autofocus_solver import simulation as sim
from autofocus_solver import solve
from benchmarks.scenes import focus_of

WAVELENGTH = sim.antennas.PAPER_WAVELENGTH_M


def misplaced(seed, stated=None, targets=5, error=3.5, psnr_db=20, grid=None, axes=2, **truth):
    """Point targets seen from antennas that are up to `error` wavelengths from where they are stated."""
    rng = np.random.default_rng(seed)
    stated = stated or sim.acquisition(sim.linear_arrays(32))
    targets = sim.points(rng, targets) if isinstance(targets, int) else targets
    largest = error * stated.wavelength_m
    true = sim.displaced(stated, sim.position_errors(rng, len(stated.transmitters), largest, axes), **truth)
    return sim.observe(rng, stated, true, targets, psnr_db=psnr_db, grid=grid, max_error_m=largest)


def directive_array(seed, error, noise):
    """Two points seen by all pairs of 24 elements, whose beams the job does not state."""
    rng = np.random.default_rng(seed)
    sending, hearing = np.divmod(np.arange(24 * 24), 24)
    elements = WAVELENGTH * np.column_stack([2.5 * np.arange(-11.5, 12), np.full(24, -80), np.zeros(24)])
    stated = sim.acquisition(elements[sending], elements[hearing], frequencies_hz=np.linspace(2e9, 10e9, 200))
    errors, places = sim.position_errors(rng, 24, error * WAVELENGTH), WAVELENGTH * np.array([[-18, 3, 0], [18, -3, 0]])
    true = sim.displaced(stated, errors[sending], errors[hearing])
    toward = places - (elements + errors)[:, None]
    sines = toward[:, :, :1] / np.linalg.norm(toward, axis=2, keepdims=True)
    beams = np.sinc(2 * WAVELENGTH * sines * stated.wavenumbers / (2 * np.pi))  # of strips 2 wavelengths wide
    echoes = beams[sending] * beams[hearing] * np.exp(-1j * true.paths(places)[:, :, None] * stated.wavenumbers)
    grid = sim.centred_grid(WAVELENGTH / 2, 91)
    scene = sim.observe(rng, stated, true, sim.targets_at(places), grid=grid, max_error_m=1.5 * WAVELENGTH)
    noise = noise * rng.normal(size=(len(sending), 400)).view(complex)
    return replace(scene, measurements=(echoes.sum(1) + noise) * stated.pulse)


def solved(scene, **leaves):
    return solve(scene.job(**leaves), threads=1)


def assert_focused(scene, result, least=0.97):
    assert focus_of(scene, result) >= least
    assert result.focused


def warned(result, words):
    return any(words in warning for warning in result.warnings)
