"""The ground estimator's modes, and its weights against glints."""

import numpy as np
import pytest

from autofocus_solver.estimation.speckle.glints import weaken_glints
from autofocus_solver.estimation.speckle.looks import Aperture
from autofocus_solver.estimation.spectrum import Modes
from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.simulation.antennas import acquisition, arc


def circle(share):
    angles = np.random.default_rng(0).permutation(np.linspace(0, 2 * np.pi * share, 120, endpoint=False))
    return np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), angles


@pytest.mark.parametrize("share", [1, 0.7])
def test_modes_are_orthonormal(share):
    modes = Modes(circle(share)[0])
    basis = modes.values(np.eye(modes.count))
    np.testing.assert_allclose(basis.T @ basis, np.eye(120), atol=1e-12)
    np.testing.assert_allclose(modes.coefficients(np.eye(120)), basis.T, atol=1e-12)


@pytest.mark.parametrize(("share", "is_closed"), [(1, True), (0.7, False)])
def test_only_a_closed_tracks_smooth_modes_join_its_ends(share, is_closed):
    places, angles = circle(share)
    smooth = Modes(places).values(np.eye(120, 5))[np.argsort(angles)]
    steps = np.abs(np.diff(smooth, axis=0, append=smooth[:1]))
    assert (steps.max() < 0.02) == is_closed


def test_a_glint_is_cut_at_its_own_range_alone_and_the_splines_stay_continuous():
    rng, band = np.random.default_rng(0), np.linspace(1e9, 2e9, 128)
    stated = acquisition(arc(96, 3.0), frequencies_hz=band)
    compression = RangeCompression.over(stated.wavenumbers, 30.0)
    spectra = rng.normal(size=(96, 128, 2)) @ [1, 1j]
    spectra[40:44] += 8 * np.hanning(128) * np.exp(-10j * stated.wavenumbers)  # 30 dB up, at a path of 10 m
    before = np.empty((96, compression.cells, 8), np.float32)
    compression.compress(spectra.astype(np.complex64), np.zeros(96), before)
    weaken_glints(after := before.copy(), Aperture(stated), 0.3 / compression.step_m)

    def kept(rows, near_m, far_m):
        part = np.s_[rows, int(near_m / compression.step_m) : int(far_m / compression.step_m), :2]
        return np.sum(after[part] ** 2) / np.sum(before[part] ** 2)

    assert kept(np.s_[40:44], 9.7, 10.3) < 1e-3
    assert kept(np.s_[40:44], 13, 30) > 0.9
    assert kept(np.s_[60:], 0, 30) > 0.9
    ends = after.reshape(96, -1, 4, 2).sum(2)
    np.testing.assert_allclose(ends[:, :-1], after[:, 1:, :2], atol=1e-3)
