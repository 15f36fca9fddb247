"""Tapers, imaging again, measured figures of merit, and the choices of a picture."""

import inspect
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from autofocus_solver import Limits, autofocus, load_result, plots, simulate, solve
from autofocus_solver.formats.catalogue import OF_A_REPEAT_PASS, PANELS
from autofocus_solver.schema.sections import LEAVES
from tests.jobs.builders import C, echoes, fault, job, paths

# One point, seen from far away over a narrow band: its response is a sinc along each axis.
BAND, SPOT = np.linspace(9.7e9, 10.3e9, 64), np.array([[0.37, -0.21]])
RAIL = np.column_stack([np.linspace(-30, 30, 64), np.full(64, -1e3)])
CELLS_M = {"range": C / (2 * 0.6e9 * 64 / 63), "cross_range": C / 1e10 / (2 * 0.06 * 64 / 63)}


@pytest.fixture(scope="module")
def point():
    measurements = echoes(paths(RAIL, targets=SPOT) - 2e3, BAND, np.array([2.0]))
    region = {"x_m": (-5, 5), "y_m": (-5, 5), "pixel_m": 0.1, "pulse": np.ones(64, complex)}
    made = job(transmitters=RAIL, frequencies_hz=BAND, measurements=measurements, reference_path_m=2e3, **region)
    return made, solve(made.replace(method="backprojection"))


@pytest.fixture(scope="module")
def focused():
    made = simulate(seed=2, rows=16, frequencies=151, error_wavelengths=1).job
    made = made.replace(max_path_offset_m=0.01, pulse=None, missing_rows=[3], pixel_m=0.02)
    return made, solve(made)


@pytest.mark.parametrize(
    ("window", "broadening", "peak_db", "integrated_db"),
    [
        ("none", 0.886, -13.26, -10.2),
        ("hann", 1.44, -31.5, -32.9),
        ("hamming", 1.30, -42.7, -35.5),
        ("taylor", 1.18, -35.2, -28),
    ],
)
def test_a_point_measures_as_the_textbook_says_and_keeps_its_height(point, window, broadening, peak_db, integrated_db):
    made, result = point
    found = result.reimage(made, window=window).measure()
    assert (found.peak, found.peak_m, found.warnings) == (
        pytest.approx(2, rel=5e-3),
        pytest.approx(SPOT[0], abs=3e-3),
        [],
    )
    for name, cell_m in CELLS_M.items():
        cut = found.cuts[name]
        assert cut.resolution_m == pytest.approx(broadening * cell_m, rel=0.02)
        assert (cut.peak_sidelobe_db, cut.integrated_sidelobe_db) == pytest.approx((peak_db, integrated_db), abs=1)


def test_a_planar_scan_is_tapered_along_both_sides():
    side = np.linspace(-0.15, 0.15, 24)
    raster = np.column_stack([np.tile(side, 24), np.repeat(side, 24), np.full(576, 2.0)])
    band = np.linspace(77e9, 78e9, 8)
    measurements = echoes(paths(raster, targets=np.zeros((1, 3))), band, np.ones(1))
    region = {"x_m": (-0.08, 0.08), "y_m": (-0.08, 0.08), "max_position_error_m": 0, "method": "backprojection"}
    made = job(transmitters=raster, frequencies_hz=band, measurements=measurements, pixel_m=0.004, **region)
    cuts = solve(made).reimage(made, window="hann").measure().cuts
    assert [cuts[axis].peak_sidelobe_db for axis in "xy"] == pytest.approx([-31.5, -31.5], abs=1.5)


def test_entropy_contrast_and_the_choice_of_a_peak(point):
    result = point[1]
    image = np.zeros_like(result.image)
    image[10, 20], image[70, 30], image[5, 5], image[90, 90] = 1, -1, 1j, 1
    found = replace(result, image=image).measure("image", at_m=(-2.2, 2.1))
    assert (found.entropy, found.contrast) == pytest.approx((np.log(4), np.sqrt(image.size / 4 - 1)))
    assert found.peak_m == pytest.approx([-2, 2], abs=0.01)
    assert "too coarse" in str(found)
    assert fault(result.measure, at_m=(6, 0)).field == "at_m"


def test_imaging_again_on_the_same_grid_gives_the_solves_own_images(focused):
    made, result = focused
    again = result.reimage(made)
    for kind in ("before", "backprojection"):
        assert getattr(again, kind) == pytest.approx(
            getattr(result, kind), abs=1e-4 * float(abs(result.backprojection).max())
        )


def test_a_closer_look_shows_the_target_where_it_was_found_and_can_be_kept(focused, tmp_path):
    made, result = focused
    x, y = result.target_positions_m[0]
    close = result.reimage(made, x_m=(x - 0.05, x + 0.03), y_m=(y - 0.02, y + 0.04), pixel_m=0.002, window="hann")
    assert close.image.shape == (31, 41) and close.image is close.backprojection
    assert close.measure().peak_m == pytest.approx([x, y], abs=1e-3)
    close.save(tmp_path / "close.mat")
    opened = load_result(tmp_path / "close.mat")
    assert (opened.window, opened.kernel_pixel_m, opened.focused) == ("hann", 0.02, result.focused)
    layers = result.reimage(made, x_m=(x - 0.02, x + 0.02), y_m=(y - 0.02, y + 0.02), z_m=(-0.02, 0.02), pixel_m=0.01)
    layers.save(tmp_path / "layers.npz")
    assert load_result(tmp_path / "layers.npz").image.shape == (5, 5, 5)
    assert layers.reimage(made).export("nc")


def test_imaging_again_refuses_a_slip(focused, point):
    made, result = focused
    assert "not the job" in fault(result.reimage, point[0]).cause
    assert fault(result.reimage, made, window="hanning").field == "image.window"
    assert fault(result.reimage, made, x_m=(1, 0)).field == "image.x_m"
    assert fault(result.reimage, made, pixel_m=1e-3, limits=Limits(pixels=10**6)).limit == "pixels"


def test_the_default_range_shows_clutter_beside_a_bright_point(focused):
    result = focused[1]
    clutter = (np.random.default_rng(0).normal(size=(*result.image.shape, 2)) @ [1, 1j]).astype("c8")
    clutter[0, 0] = 500
    scene = replace(result, image=clutter, backprojection=clutter, before=clutter)
    drawn = [scene.plot(panel="image", range_db=db).axes[0].images[0] for db in (40, None)]
    brightness = [each.to_rgba(each.get_array())[..., :3].mean() for each in drawn]
    assert brightness[1] > 10 * brightness[0]
    assert result.plot(panel="image").axes[0].images[0].get_clim() == (-30, 0)


def test_a_picture_takes_its_range_colours_panel_and_format(focused):
    result = replace(focused[1], name="</svg><script>")
    image = result.plot(panel="before", range_db=55, colormap="gray").axes[0].images[0]
    assert (image.get_clim(), image.get_cmap().name) == ((-55, 0), "gray")
    assert all(len(result.plot(panel=panel).axes) == 1 for panel in PANELS[1:] if panel not in OF_A_REPEAT_PASS)
    assert plots.picture(result, "misfit", "pdf").startswith(b"%PDF")
    assert not [
        node for node in ElementTree.fromstring(plots.picture(result, format="svg")).iter() if "script" in node.tag
    ]
    for name, value in (("panel", "all"), ("range_db", float("nan")), ("colormap", "virdis"), ("format", "gif")):
        assert fault(plots.picture, result, **{name: value}).field == name
    assert ", ".join(PANELS) in fault(plots.picture, result, panel="all").cause


def test_a_notebook_shows_a_result_and_keeps_its_name_as_text(focused):
    shown = replace(focused[1], name="<b>")._repr_html_()
    assert "data:image/png" in shown and "&lt;b&gt;" in shown and "<b>" not in shown


def test_every_leaf_is_a_keyword_of_autofocus_with_its_help():
    keywords = inspect.signature(autofocus).parameters
    assert keywords.keys() - {"progress", "threads", "limits", "others"} == set(LEAVES)
    assert [leaf for leaf in LEAVES if f" {leaf}: " not in autofocus.__doc__] == []
    assert "did you mean pixel_m" in str(fault(autofocus, **job().to_arrays(), pixle_m=1))
