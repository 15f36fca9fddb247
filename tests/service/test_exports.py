"""A finished job in every format, imaged again and measured, is what the library makes of the same result."""

import io
import json
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import xarray
from matplotlib.image import imread

from autofocus_solver import Result
from autofocus_solver.formats.catalogue import formats_for
from autofocus_solver.plots import picture
from tests.support.jobs import npy, small_job

JOB = small_job(rows=16, frequencies=32, origin_wgs84=(48.0, 11.0, 500.0), name="</text><script>alert(1)</script>")


@pytest.fixture(scope="module")
def get(service):
    job_id = service.succeeds(JOB)
    return lambda route, **query: service.http.get(f"/v1/jobs/{job_id}/{route}".rstrip("/"), params=query)


@pytest.fixture(scope="module")
def result(get):
    return Result.from_npz(get("result", format="npz").content)


@pytest.mark.parametrize("kind", formats_for("result"), ids=lambda kind: kind.name)
def test_every_export_in_the_table_is_served(get, result, kind):
    answer = get("result", format=kind.name)
    assert answer.headers["content-type"].startswith(kind.media_type)
    assert answer.headers["content-disposition"].endswith(f'{kind.endings[0]}"')
    if kind.name == "nc":
        with xarray.open_dataset(io.BytesIO(answer.content), engine="h5netcdf") as dataset:
            assert np.array_equal(dataset.image_real, result.image.real)
    else:
        start = 128 * (kind.name == "mat")  # its header holds the time
        assert answer.content[start:] == result.export(kind.name)[start:]


@pytest.mark.parametrize("form", ["vti", "vtk"])
def test_a_vtk_file_leads_with_the_image_that_is_asked_for(get, result, form):
    assert get("image", kind="before", format=form).content == result.export(form, kind="before") != result.export(form)


def test_an_image_is_a_geotiff_only_on_a_map(service, get, result):
    bands = tifffile.imread(io.BytesIO(get("image", kind="before", format="tif").content))
    assert bands[0, ::-1] == pytest.approx(np.abs(result.before))
    job_id = service.succeeds(small_job())
    for route in ("image?format=tif", "result?format=geojson"):
        answer = service.http.get(f"/v1/jobs/{job_id}/{route}")
        assert (answer.status_code, answer.json()["code"]) == (409, "no_map_origin")


@pytest.mark.parametrize(
    ("route", "query", "panel"),
    [("image", {"kind": "before"}, "before"), ("kernels", {}, "kernels"), ("result", {"panel": "image"}, "image")],
)
def test_a_picture_takes_its_range_colours_and_panel(get, result, route, query, panel):
    look = {"range_db": 12, "colormap": "gray"}
    served = imread(io.BytesIO(get(route, format="png", **query, **look).content))
    assert np.array_equal(served, imread(io.BytesIO(picture(result, panel, **look))))


def test_svg_and_pdf_are_served_and_a_name_stays_text(get):
    answer = get("result", format="svg")
    assert not [each for each in ElementTree.fromstring(answer.content).iter() if each.tag.endswith("script")]
    assert "sandbox" in answer.headers["content-security-policy"]
    assert get("image", format="pdf").content.startswith(b"%PDF")


def test_a_result_is_imaged_again_as_the_library_would(get, result):
    query = {"x_m": "0,0.1", "z_m": "-0.02,0.02", "pixel_m": 0.01, "window": "hann"}
    wanted = result.reimage(JOB, x_m=(0, 0.1), z_m=(-0.02, 0.02), pixel_m=0.01, window="hann")
    answer = get("reimage", **query)
    assert npy(answer) == pytest.approx(wanted.backprojection, abs=1e-6)
    assert json.loads(answer.headers["Autofocus-Grid"]) == json.loads(wanted.export("json"))["grid"]
    whole = Result.from_npz(get("reimage", format="npz", **query).content)
    assert (whole.window, whole.before.shape) == ("hann", (5, 41, 11))


def test_an_image_is_measured(get, result):
    measures = get("measures", at_m="0.05,-0.025").json()
    assert measures["peak_m"] == pytest.approx([0.05, -0.025], abs=2e-3)
    assert measures["entropy"] == pytest.approx(result.measure().entropy)


@pytest.mark.parametrize(
    ("route", "query", "cause"),
    [
        ("image", {"format": "png", "colormap": "viridiz"}, "did you mean viridis"),
        ("image", {"format": "png", "range_db": 0}, "range_db"),
        ("image", {"range_db": 20}, "only on a picture"),
        ("reimage", {"x_m": "1,0"}, "image.x_m"),
        ("reimage", {"pixel_m": 1e-5}, "use autofocus reimage"),
        ("reimage", {"db": 50}, "db: is not a parameter of this route, which takes"),
        ("reimage", {"range_db": 50}, "only on a picture"),
        ("measures", {"at_m": "5,5"}, "inside the image"),
        ("measures", {"db": 50}, "db: is not a parameter"),
    ],
)
def test_a_bad_parameter_is_named(get, route, query, cause):
    answer = get(route, **query)
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text


def test_a_mistyped_parameter_is_refused_on_every_route(service):
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        for method in operations:
            answer = service.http.request(method, path.format(id="0" * 32, n=0, node="a"), params={"nmae": "b"})
            assert (answer.status_code, answer.json()["faults"][0]["field"]) == (422, "nmae"), (method, path)
