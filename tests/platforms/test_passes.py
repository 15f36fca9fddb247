"""A repeat pass against an earlier result."""

import io
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import xarray
from scipy.ndimage import maximum_filter

from autofocus_solver import Job, JobError, Result, load_job, simulate, solve
from autofocus_solver.estimation.passes.known_scene import KnownScene
from autofocus_solver.operators import backproject
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.problem import Reference
from autofocus_solver.simulation import acquisition, displaced, echoes, smooth_errors
from autofocus_solver.simulation.ground import handheld
from autofocus_solver.simulation.platforms import SUNKEN_BY_M, SUNKEN_M, TILLED_M, drone_pass, pass_job

ORIGIN = [47.0, 8.0, 400.0]


@pytest.fixture(scope="module")
def first():
    return solve(pass_job(drone_pass(0, 0, 0.0)).replace(method="backprojection", origin_wgs84=ORIGIN))


@pytest.fixture(scope="module")
def job():
    return pass_job(drone_pass(0, 1))


@pytest.fixture(scope="module")
def second(job, first):
    return solve(job.replace(pixel_m=0.3, x_m=(-5, 20)).against(first))


def within(result, plot, margin_m):
    x, y = (
        (low + margin_m < along) & (along < high - margin_m)
        for along, (low, high) in zip(result.axes, plot, strict=True)
    )
    return np.outer(y, x)


def test_still_ground_matches_and_changed_ground_does_not(first, second):
    assert (second.verdict, second.route, second.warnings) == ("focused", "reference", [])
    assert all(map(np.array_equal, second.axes, first.axes))
    still = ~within(second, TILLED_M, -1) & ~within(second, SUNKEN_M, -1)
    assert np.median(second.coherence[still]) > 0.9
    assert np.median(np.abs(np.angle(second.interferogram[still]))) < 0.08
    assert second.coherence[within(second, TILLED_M, 1)].mean() < 0.35
    expected = -4 * np.pi / second.wavelength_m * SUNKEN_BY_M * 90 / np.hypot(90, 125)
    assert np.angle(second.interferogram[within(second, SUNKEN_M, 1)].sum()) == pytest.approx(expected, abs=0.1)
    assert np.abs(second.interferogram).mean() == pytest.approx(np.abs(second.backprojection).mean(), rel=0.2)


def test_a_pass_with_part_of_the_band_is_matched_too(job, first):
    part = job.replace(frequencies_hz=job.band.frequencies_hz[:96], pulse=None, measurements=job.measurements[:, :96])
    assert np.std(solve(part.against(first)).transmitters - drone_pass(0, 1).true.transmitters) < 0.01


def test_pinned_antennas_stay(job, first):
    result = solve(job.replace(max_position_error_m=0).against(first))
    assert (result.verdict, result.route) == ("unproven", "kept")


def test_other_ground_is_not_matched_and_keeps_its_positions(first):
    result = solve(pass_job(drone_pass(1, 1)).against(first))
    assert (result.verdict, result.route) == ("unproven", "kept")
    assert "held out of the fit" in result.warnings[0]
    assert np.array_equal(result.transmitters, result.stated_transmitters)


def test_a_faint_copy_of_the_references_points_is_no_match():
    """Free rows can draw one out of any echoes. It is coherent, but the picture's power lies elsewhere."""
    job = simulate(error_wavelengths=0, rows=96, frequencies=96).job
    problem = to_problem(job)
    image = backproject(problem.stated, problem.grid, problem.measurements)
    scene = KnownScene(problem, Reference(image, "focused", None))
    is_dark = maximum_filter(np.abs(scene.image), 7) < 0.4
    assert scene.coherence(scene.image) > 0.99
    assert scene.coherence(np.where(is_dark, 5j, 1) * scene.image) < 0.5


@pytest.mark.parametrize("verdict", ["unproven", "unfocused"])
def test_a_doubt_about_the_reference_is_handed_on(job, first, verdict):
    result = solve(job.against(replace(first, quality=replace(first.quality, verdict=verdict))))
    assert (result.verdict, result.route) == (verdict, "reference")
    assert "blur" in result.warnings[0]


def test_layers_are_repaired_whatever_the_radars_phase():
    rng, x = np.random.default_rng(0), np.linspace(-1.6, 1.6, 400)
    beds = np.vstack([np.column_stack([x, depth + 0.03 * np.sin(3 * x + 9 * depth)]) for depth in (1.0, 1.25, 1.6)])
    stated = acquisition(
        np.column_stack([np.linspace(-1, 1, 96), np.zeros(96)]), frequencies_hz=np.linspace(1e9, 4e9, 64)
    )
    errors = smooth_errors(rng, stated.transmitters, 0.12, 0.15)
    leaves = {"transmitters": stated.transmitters[:, :2], "frequencies_hz": stated.frequencies_hz}
    job = Job.from_arrays(**leaves, measurements=echoes(stated, beds, np.ones(1200)), x_m=(-1, 1), y_m=(0.7, 1.9))
    earlier = solve(job.replace(method="backprojection"))
    later = job.replace(
        measurements=1j * echoes(displaced(stated, errors), beds, np.ones(1200)), max_position_error_m=0.15
    )
    result = solve(later.against(earlier))
    assert np.std(result.transmitters[:, 1] - errors[:, 1]) < 0.1 * np.std(errors[:, 1])
    exact = solve(
        later.against(earlier).replace(transmitters=leaves["transmitters"] + errors[:, :2], method="backprojection")
    )
    ours, best = (
        np.vdot(each.backprojection, earlier.backprojection) / np.linalg.norm(each.backprojection)
        for each in (result, exact)
    )
    assert ours.real > 0.95 * abs(best)


@pytest.mark.slow
def test_a_smooth_plate_is_repaired():
    exact, spoiled = (handheld(0, error, roughness_m=1e-4) for error in (0.0, 1.0))
    earlier = solve(exact.job(method="backprojection", max_position_error_m=None))
    result = solve(spoiled.job().against(earlier))
    ours, before, theirs = (
        each / np.linalg.norm(each) for each in (result.backprojection, result.before, earlier.backprojection)
    )
    assert abs(np.vdot(before, theirs)) < 0.5 < 0.9 < np.vdot(ours, theirs).real


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda job: {"x_m": (20, 30)}, "do not overlap"),
        (lambda job: {"frequencies_hz": job.band.frequencies_hz + 0.55e9}, "share too little"),
        (lambda job: {"transmitters": job.geometry.transmitters * [1, -1, 1]}, "other directions"),
        (lambda job: {"transmitters": job.geometry.transmitters + np.array([20, 0, 0])}, "other directions"),
        (lambda job: {"z_m": (-0.5, 0.5), "pixel_m": 0.5}, "is a plane but this job images a volume"),
        (lambda job: {"origin_wgs84": [47.001, 8, 400]}, "map origin 111 m from"),
        (lambda job: {"terrain_m": np.eye(2), "terrain_x_m": (-20, 20), "terrain_y_m": (-20, 20)}, "another surface"),
    ],
)
def test_passes_that_cannot_match_are_refused(job, first, change, cause):
    other = job.replace(**change(job))
    with pytest.raises(JobError, match=f"^reference: .*{cause}"):
        other.against(first)


def test_a_repeat_pass_keeps_its_grid_and_needs_a_method_that_can_use_it(job, first):
    for leaves, cause in ({"pixel_m": 0.3}, "keeps its reference's region"), ({"method": "pga"}, "cannot honour"):
        with pytest.raises(JobError, match=rf"image\.reference_image: .*{cause}"):
            job.against(first).replace(**leaves)
    with pytest.raises(JobError, match="must be a result, not str"):
        job.against("first.npz")


@pytest.mark.parametrize("ending", ["npz", "mat", "json"])
def test_a_saved_job_carries_its_reference(job, first, tmp_path, ending):
    job.against(first).save(path := tmp_path / f"job.{ending}")
    assert np.allclose(load_job(path).image.reference_image, first.backprojection)
    assert load_job(path).image.reference_verdict == "focused"


def test_both_images_are_in_every_export(second):
    assert np.array_equal(Result.from_npz(second.to_npz()).interferogram, second.interferogram)
    assert second.document().coherence == pytest.approx(second.coherence.mean())
    with xarray.open_dataset(io.BytesIO(second.export("nc"))) as data:
        assert np.array_equal(data.coherence.transpose("y", "x"), second.coherence)
        assert np.array_equal(data.interferogram_imag, second.interferogram.imag)
    coherence, (_, phase) = (
        tifffile.imread(io.BytesIO(second.export("tif", kind=kind))) for kind in ("coherence", "interferogram")
    )
    assert np.array_equal(coherence.squeeze()[::-1], second.coherence)
    assert phase[::-1] == pytest.approx(np.angle(second.interferogram))
    assert b'Scalars="coherence_magnitude"' in second.export("vti", kind="coherence")


def test_the_overview_shows_them_beside_before_and_after(second):
    drawn = [axes.images[0] for axes in second.plot().axes if axes.images]
    assert [image.get_clim() for image in drawn[2:]] == [(0, 1), (-np.pi, np.pi)]
    assert np.array_equal(drawn[2].get_array(), second.coherence)


def test_other_results_say_why_they_have_neither(job, first, second):
    with pytest.raises(JobError, match="no coherence, since its job had no reference"):
        first.plot(panel="coherence")
    with pytest.raises(JobError, match="no interferogram, since it was imaged again"):
        second.reimage(job.against(first), pixel_m=0.5).export("tif", kind="interferogram")
