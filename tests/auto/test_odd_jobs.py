"""Whatever valid job it gets, `auto` ends with finite figures that respect what the job fixed."""

import numpy as np
import pytest

from autofocus_solver import autofocus
from autofocus_solver.estimation import proposals

LAYOUTS = {
    "ring": lambda rng, rows: 12 * np.column_stack([f(np.linspace(0, 6, rows)) for f in (np.cos, np.sin)]),
    "line that touches the region": lambda rng, rows: np.column_stack([np.linspace(-3, 3, rows), np.full(rows, -3.0)]),
    "inside the region": lambda rng, rows: rng.integers(-3, 4, (rows, 2)).astype(float),
    "along the line of sight": lambda rng, rows: np.column_stack([np.zeros(rows), np.linspace(-30, -10, rows)]),
    "two places": lambda rng, rows: np.array([[0.0, -9.0], [5.0, -9.0]])[np.arange(rows) % 2],
    "overhead": lambda rng, rows: rng.uniform(-4, 4, (rows, 3)) * [1, 1, 0] + [0, 0, 8],
}


def odd_job(seed):
    """Lengths are in centre wavelengths."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([2, 5, 12]))
    sending = list(LAYOUTS.values())[seed % len(LAYOUTS)](rng, rows)
    hearing = rng.permutation(sending) if rng.random() < 0.5 else sending
    frequencies = 1 + rng.choice([0.02, 0.3, 0.9]) * np.linspace(-1, 1, rng.choice([4, 24]))
    places = rng.uniform(-2, 2, (rng.integers(1, 4), 3))[:, : sending.shape[1]] * [1, 1, 0][: sending.shape[1]]
    paths = sum(np.linalg.norm(ends[:, None] - places, axis=2) for ends in (sending, hearing))
    paths += rng.normal(0, rng.choice([0, 0.3]), (rows, 1))
    measurements = np.exp(-2j * np.pi * paths[..., None] * frequencies).sum(1)
    measurements += rng.choice([0, 0.1, 3]) * rng.normal(size=measurements.shape)
    measurements[1:][rng.random(rows - 1) < 0.15] = 0
    options = {
        "errors": "per_antenna",
        "max_path_offset_m": 0.5,
        "max_common_offset_m": 2.0,
        "track_correlation_m": 5.0,
        "z_m": (-0.5, 0.5),
    }
    leaves = {name: value for name, value in options.items() if rng.random() < 0.3}
    bounds = rng.choice([0, 1e-3, 0.7])
    if "errors" not in leaves and rng.random() < 0.5:
        bounds = rng.choice([0, 0.7], rows)
        if rng.random() < 0.5 and "track_correlation_m" not in leaves:
            leaves["rigid_arrays"] = np.where(bounds > 0, rng.integers(-1, 3, rows), -1)
    geometry = {"transmitters": sending, "receivers": hearing, "wave_speed": 1.0, "x_m": (-3, 3), "y_m": (-3, 3)}
    data = {"frequencies_hz": frequencies, "measurements": measurements, "pixel_m": 0.25}
    return leaves | geometry | data | {"max_position_error_m": bounds}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(36))
def test_odd_jobs_end_well(seed, monkeypatch):
    monkeypatch.setattr(proposals, "CROWD_S", proposals.SEARCH_S)  # a longer budget only adds rounds of the same search
    leaves = odd_job(seed)
    result = autofocus(threads=1, **leaves)
    quality = result.quality
    figures = [result.transmitters, result.image, result.row_gains, result.target_positions_m, result.history]
    figures += [
        quality.evidence,
        quality.noise_rms,
        quality.uncertainty_along_m or 0,
        quality.uncertainty_across_m or 0,
    ]
    assert all(np.isfinite(each).all() for each in figures)
    is_pinned = np.broadcast_to(leaves["max_position_error_m"] == 0, len(result.transmitters))
    np.testing.assert_array_equal(result.transmitters[is_pinned], result.stated_transmitters[is_pinned])
    if not {"max_path_offset_m", "max_common_offset_m"} & set(leaves):
        assert not result.path_offsets_m.any()
