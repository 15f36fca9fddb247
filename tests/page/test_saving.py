"""What is saved is what is shown, also of a result that is imaged again."""

import json

import h5py
import numpy as np
from playwright.sync_api import expect

from autofocus_solver import load_job, load_result
from tests.page.actions import brightest, download, drag, fill, picture, press
from tests.page.test_result import one_point_job

ON_A_MAP = {"name": "scan", "origin_wgs84": (48, 11, 500)}


def saved(page, folder, label):
    return download(page.get_by_label("Downloads").get_by_role("button", name=label), folder)


def served(service, page, route):
    return service.http.get(f"/v1/jobs/{page.locator('#job code').inner_text()}/{route}").raise_for_status().content


def test_each_download_is_what_its_button_says(page, show, tmp_path):
    job = one_point_job([0.2, -0.1, 0], name="scan")
    result = show(job)
    files = [download(button, tmp_path) for button in page.get_by_label("Downloads").get_by_role("button").all()]
    file = {each.name.removeprefix("scan."): each for each in files}

    for ending in ("result.npz", "result.mat"):
        np.testing.assert_array_equal(load_result(file[ending]).image, result.image)
    np.testing.assert_array_equal(np.load(file["image.npy"]), result.backprojection)
    np.testing.assert_array_equal(np.load(file["kernels.npy"]), result.kernels)
    assert file["positions.csv"].read_text() == result.positions_csv()
    assert json.loads(file["result.json"].read_text())["name"] == "scan"
    assert file["targets.csv"].read_bytes() == result.export("targets")
    assert file["result.nc"].read_bytes().startswith(b"\x89HDF") and "result.tif" not in file
    assert file["image.png"].read_bytes().startswith(b"\x89PNG")
    assert load_job(file["job.npz"]).to_npz() == job.to_npz()


def test_files_hold_the_image_and_the_range_that_are_on_screen(page, service, show, tmp_path):
    result = show(one_point_job([0.2, -0.1, 0], **ON_A_MAP, method="bcd", max_position_error_m=0.01, pixel_m=0.02))
    assert not np.allclose(result.image, result.backprojection)
    for kind, choice, range_db in (("backprojection", "Backprojection", 10), ("image", "The method's image", 60)):
        page.get_by_role("combobox", name="After").select_option(choice)
        page.get_by_role("combobox", name="Range").select_option(f"{range_db} dB")
        expect(page.get_by_label("Downloads")).to_contain_text(f"{choice.lower()}; pictures span {range_db} dB")
        np.testing.assert_array_equal(np.load(saved(page, tmp_path, "Image .npy")), getattr(result, kind))
        drawn = served(service, page, f"image?kind={kind}&format=png&range_db={range_db}")
        assert saved(page, tmp_path, "Picture .png").read_bytes() == drawn
        assert saved(page, tmp_path, "GeoTIFF").read_bytes() == served(service, page, f"image?kind={kind}&format=tif")
        assert f'Scalars="{kind}_magnitude"'.encode() in saved(page, tmp_path, "VTK image, XML").read_bytes()


def test_a_result_is_imaged_again_marked_and_saved_as_that(page, service, show, tmp_path):
    solved = show(one_point_job([0.2, -0.1, 0], **ON_A_MAP))
    form, card = page.get_by_label("Another region, pitch or taper"), page.get_by_label("Image", exact=True)
    drag(page, "After", (0.7, 0.1), (0.99, 0.5))
    assert abs(float(form.get_by_label("x from").input_value()) - 0.12) <= 0.01

    page.expects_error("image.x_m")
    fill(form, x_from="0.25", x_to="0.15")
    press(form, "Image again")
    expect(form.get_by_role("alert")).to_contain_text("image.x_m")
    fill(form, x_from="0.15", x_to="0.35", y_from="-0.15", y_to="0.05", Pixel="0.002")
    form.get_by_label("Taper", exact=True).select_option("hann")
    press(form, "Image again")
    expect(card).to_contain_text("Imaged again: 2 mm pixels, hann taper")
    picture(page, "After").scroll_into_view_if_needed()
    np.testing.assert_allclose(brightest(page, "After"), [0.25, 0.25], atol=0.01)

    fill(form, Pixel="0.01")  # typed, but not on screen
    page.get_by_role("combobox", name="Range").select_option("20 dB")
    again = load_result(file := download(form.get_by_role("button", name="Save as .npz"), tmp_path))
    assert (file.name, again.window, again.image.shape) == ("scan.reimaged.result.npz", "hann", (101, 101))
    np.testing.assert_array_equal(np.load(saved(page, tmp_path, "Image .npy")), again.backprojection)
    with h5py.File(saved(page, tmp_path, "NetCDF-4")) as netcdf:
        np.testing.assert_allclose(netcdf["x"][:], again.axes[0])
    route = "reimage?x_m=0.15,0.35&y_m=-0.15,0.05&pixel_m=0.002&window=hann&format="
    assert saved(page, tmp_path, "GeoTIFF").read_bytes() == served(service, page, f"{route}tif")
    assert saved(page, tmp_path, "Picture .png").read_bytes() == served(service, page, f"{route}png&range_db=20")

    press(form, "As solved")
    expect(card).not_to_contain_text("Imaged again")
    assert brightest(page, "After")[0] > 0.8
    np.testing.assert_array_equal(np.load(saved(page, tmp_path, "Image .npy")), solved.backprojection)
