"""Each export, opened with the reader that its users have. Users' text stays text in all of them."""

import csv
import io
import json
import subprocess
from dataclasses import asdict, replace
from xml.etree import ElementTree

import netCDF4
import numpy as np
import pytest
import xarray
from PIL import Image
from scipy.io import loadmat
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from autofocus_solver import load_result, plots
from autofocus_solver.formats.catalogue import formats_for
from autofocus_solver.schema.provenance import Provenance
from tests.jobs.builders import fault
from tests.jobs.test_maps import ORIGIN, on_the_ellipsoid
from tests.jobs.test_result import KEPT
from tests.support.processes import program

NAME = '=1+1 </Item><b a="1">&amp; \u96f7\u8fbe'
MADE = Provenance(
    "0.1.0", "4f1c", NAME, {"site": "\U0001f4e1 -- %20"}, "ab" * 32, {"x_m": [0, 1]}, "2026-01-02T03:04:05+00:00"
)


@pytest.fixture(scope="module")
def volume():
    """The kept result, on the map, with images whose every pixel is different."""
    kept, random = load_result(KEPT / "result-1.npz"), np.random.default_rng(0)
    images = {
        kind: (random.normal(size=(3, 4, 5, 2)) @ [1, 1j]).astype("c8")
        for kind in ("image", "backprojection", "before")
    }
    grid = {"x_m": np.array([-0.2, 0.2]), "y_m": np.array([1.0, 1.3]), "z_m": np.array([0.5, 0.7]), "pixel_m": 0.1}
    targets = {
        "target_positions_m": np.array([[0.1, 1.2, 0.5], [-0.2, 1.0, 0.6]]),
        "target_amplitudes": np.array([2j, 1]),
    }
    quality = replace(kept.quality, warnings=[NAME, "Another."])
    return replace(kept, **images, **grid, **targets, name=NAME, origin_wgs84=ORIGIN, quality=quality, provenance=MADE)


@pytest.fixture(scope="module")
def plane(volume):
    images = {kind: getattr(volume, kind)[1] for kind in ("image", "backprojection", "before")}
    return replace(volume, **images, z_m=np.array(0.6), kernels=volume.kernels[:, 4])


@pytest.fixture(params=["plane", "volume"])
def result(request):
    return request.getfixturevalue(request.param)


def gdal(name, *words, given=""):
    done = subprocess.run(
        [program(name), *map(str, words)], input=given, capture_output=True, encoding="utf-8", check=True
    )
    assert done.stderr == ""
    return done.stdout


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_opens_the_netcdf_with_named_axes_and_units(result, tmp_path, engine):
    result.save(tmp_path / "r.nc")
    with xarray.open_dataset(tmp_path / "r.nc", engine=engine) as opened:
        image = opened.before_real + 1j * opened.before_imag
        assert image.dims == ("z", "y", "x")[-result.image.ndim :]
        assert np.array_equal(image, result.before)
        assert image.sel(x=0.1, y=1.2, method="nearest").values.tolist() == result.before[..., 2, 3].tolist()
        assert (opened.x.units, opened.frequency.units, opened.transmitters.units) == ("m", "Hz", "m")
        assert np.mean(opened.coords["z"]) == pytest.approx(0.6)
        assert opened.target_latitude.values == pytest.approx(
            on_the_ellipsoid(result.target_positions_m)[:, 0], abs=1e-10
        )
        assert (opened.attrs["name"], opened.attrs["warnings"]) == (NAME, f"{NAME}\nAnother.")
    with netCDF4.Dataset(tmp_path / "r.nc") as opened:
        assert opened.data_model == "NETCDF4"


def test_a_dataset_has_complex_images(result):
    dataset = result.to_xarray()
    assert dataset.image.sel(x=-0.2, y=1.3).values.tolist() == result.image[..., 3, 0].tolist()
    assert dataset.transmitters.dims == ("row", "axis")


@pytest.mark.parametrize("origin", [ORIGIN, np.array([-33.9, -70.7, 4000])])
def test_gdal_finds_each_pixel_of_the_geotiff_at_its_latitude_and_longitude(result, tmp_path, origin):
    replace(result, origin_wgs84=origin).save(tmp_path / "r.tif", kind="before")
    places = on_the_ellipsoid(np.array([[0.1, 1.2, 0.6], [-0.2, 1.0, 0.6]]), origin)
    asked = "".join(f"{longitude} {latitude}\n" for latitude, longitude, _ in places)
    found = np.array(gdal("gdallocationinfo", "-wgs84", "-valonly", tmp_path / "r.tif", given=asked).split(), float)
    pixels = result.before[..., [2, 0], [3, 0]].T
    assert found.reshape(2, -1) == pytest.approx(
        abs(pixels) if pixels.ndim == 2 else np.c_[abs(pixels), np.angle(pixels)]
    )
    about = json.loads(gdal("gdalinfo", "-json", tmp_path / "r.tif"))
    assert (about["metadata"][""]["job_name"], about["bands"][0]["description"][:9]) == (NAME, "magnitude")


def test_a_geotiff_far_from_its_origin_is_right_to_a_millimetre(plane, tmp_path):
    far = replace(
        plane, x_m=plane.x_m + 9000, y_m=plane.y_m - 7000, target_positions_m=np.array([[9000.1, -6998.8, 0.6]] * 2)
    )
    far.save(tmp_path / "r.tif")
    latitude, longitude, _ = far.target_positions_wgs84[0]
    said = gdal("gdaltransform", "-i", "-t_srs", "EPSG:4326", tmp_path / "r.tif", given=f"{longitude} {latitude}\n")
    assert np.array(said.split()[:2], float) == pytest.approx([3.5, 1.5], abs=0.01)


def test_gdal_reads_the_targets_and_antennas_of_the_geojson(volume, tmp_path):
    volume.save(tmp_path / "r.geojson")
    table = list(
        csv.DictReader(
            io.StringIO(gdal("ogr2ogr", "-f", "CSV", "-lco", "GEOMETRY=AS_XYZ", "/vsistdout/", tmp_path / "r.geojson"))
        )
    )
    assert [row["kind"] for row in table[:2]] == ["target"] * 2 and len(table) >= 2 + len(volume.transmitters)
    latitude, longitude, height = on_the_ellipsoid(volume.target_positions_m)[0]
    assert [float(table[0][name]) for name in ("Y", "X", "amplitude")] == pytest.approx(
        [latitude, longitude, 2], abs=1e-10
    )
    assert float(table[0]["Z"]) == pytest.approx(height, abs=1e-5)
    assert json.loads(volume.export("geojson"))["job_name"] == NAME


@pytest.mark.parametrize(("ending", "reader"), [("vti", vtkXMLImageDataReader), ("vtk", vtkStructuredPointsReader)])
def test_vtk_opens_the_images_on_their_grid(result, tmp_path, ending, reader):
    result.save(tmp_path / f"r.{ending}")
    source = reader()
    source.SetFileName(str(tmp_path / f"r.{ending}"))
    source.Update()
    grid = source.GetOutput()
    at, layer = grid.FindPoint(0.1, 1.2, 0.6), (1, 2, 3)[-result.image.ndim :]
    assert grid.GetPoint(at) == pytest.approx((0.1, 1.2, 0.6))
    assert vtk_to_numpy(grid.GetPointData().GetScalars())[at] == pytest.approx(abs(result.image[layer]))
    assert vtk_to_numpy(grid.GetPointData().GetArray("before_phase_rad"))[at] == pytest.approx(
        np.angle(result.before[layer])
    )


def test_the_tables_give_both_frames(plane, tmp_path):
    plane.save(tmp_path / "r.targets.csv")
    first = next(csv.DictReader((tmp_path / "r.targets.csv").read_text().splitlines()))
    wanted = [0.1, 1.2, 2, np.pi / 2, on_the_ellipsoid(plane.target_positions_m)[0, 0]]
    assert [float(first[name]) for name in ("x_m", "y_m", "amplitude", "phase_rad", "latitude_deg")] == pytest.approx(
        wanted, abs=1e-10
    )
    row = next(csv.DictReader(plane.positions_csv().splitlines()))
    assert float(row["longitude_deg"]) == pytest.approx(on_the_ellipsoid(plane.transmitters)[0, 1], abs=1e-10)


def test_the_json_gives_both_frames_and_the_planes_height(plane):
    document = json.loads(plane.export("json"))
    assert (document["grid"]["height_m"], "z_m" in document["grid"]) == (0.6, False)
    assert document["targets"][1]["position_wgs84"][:2] == pytest.approx(
        on_the_ellipsoid(plane.target_positions_m)[1, :2], abs=1e-10
    )
    assert document["transmitters_wgs84"] == plane.transmitters_wgs84.tolist()
    assert 'wgs84":[' not in replace(plane, origin_wgs84=None).document().model_dump_json()


def test_matlab_gets_axis_vectors_and_the_file_opens_again(result, tmp_path):
    result.save(tmp_path / "r.mat")
    stored = loadmat(tmp_path / "r.mat")
    assert stored["y_axis_m"].ravel() == pytest.approx([1, 1.1, 1.2, 1.3])
    assert load_result(tmp_path / "r.mat").document() == result.document()


def test_every_format_takes_a_result_with_no_target_and_only_maps_need_an_origin(plane):
    bare = replace(
        plane, target_positions_m=np.zeros((0, 3)), target_amplitudes=np.zeros(0, complex), history=np.zeros(0)
    )
    for each in formats_for("result"):
        assert bare.export(each.name)
        if each.is_map:
            assert fault(replace(bare, origin_wgs84=None).export, each.name).field == "geometry.origin_wgs84"
    assert "must be one of npz" in fault(plane.export, "xlsx").cause


def notes_in_vtk(reader):
    def notes(path):
        source = reader()
        source.SetFileName(str(path))
        source.Update()
        fields = source.GetOutput().GetFieldData()
        arrays = map(fields.GetAbstractArray, range(fields.GetNumberOfArrays()))
        return {array.GetName(): array.GetValue(0) for array in arrays}

    return notes


METADATA = {
    "npz": lambda path: {name: value.tolist() for name, value in np.load(io.BytesIO(path.read_bytes())).items()},
    "mat": lambda path: loadmat(path, squeeze_me=True),
    "json": lambda path: json.loads(path.read_bytes()),
    "geojson": lambda path: json.loads(path.read_bytes()),
    "nc": lambda path: xarray.load_dataset(path, engine="netcdf4").attrs,
    "tif": lambda path: json.loads(gdal("gdalinfo", "-json", path))["metadata"][""],
    "vti": notes_in_vtk(vtkXMLImageDataReader),
    "vtk": notes_in_vtk(vtkStructuredPointsReader),
}


@pytest.mark.parametrize("kind", formats_for("result"), ids=lambda kind: kind.name)
def test_every_format_says_what_made_it_and_that_it_was_imaged_again(plane, tmp_path, kind):
    replace(plane, reimaged=True).save(path := tmp_path / f"r{kind.endings[0]}")
    if kind.media_type == "text/csv":
        rows = csv.DictReader(path.read_text().splitlines())
        said = {(row["software_version"], row["job_id"], row["input_sha256"]) for row in rows}
        assert said == {("0.1.0", "4f1c", MADE.input_sha256)}
    else:
        found = METADATA[kind.name](path)
        assert (found["provenance"] if "json" in kind.name else json.loads(found["provenance"])) == asdict(MADE)
        assert found["reimaged"] in (True, "True", "true")


def test_every_picture_says_what_made_it(plane):
    png, jpg, svg, pdf = (plots.picture(plane, "misfit", kind) for kind in ("png", "jpg", "svg", "pdf"))
    said = [
        Image.open(io.BytesIO(png)).info["Source"],
        Image.open(io.BytesIO(jpg)).info["comment"],
        ElementTree.fromstring(svg).find(".//{*}source").text,
    ]
    assert list(map(json.loads, said)) == [asdict(MADE)] * 3
    assert MADE.input_sha256.encode() in pdf


def test_characters_that_xml_forbids_break_no_file(plane, tmp_path):
    name = "a\uffff\ufffe\x01\x1b-- b"
    quality, made = replace(plane.quality, warnings=[name]), replace(MADE, name=name)
    odd = replace(plane, name=name, quality=quality, provenance=made)
    for xml in plots.picture(odd, format="svg"), odd.export("vti"):
        assert len(ElementTree.fromstring(xml))
    odd.save(tmp_path / "r.tif")
    assert METADATA["tif"](tmp_path / "r.tif")["job_name"] == "a" + "\ufffd" * 4 + "-- b"


@pytest.mark.parametrize(
    ("medium", "is_slice"),
    [
        ({"wave_speed": 1e8}, True),
        ({"normal": np.array([0.0, 1.0]), "interfaces_m": np.ones(1), "layer_speeds": np.array([1e8])}, True),
        ({"normal": np.array([0.0, -1.0]), "interfaces_m": np.ones(1), "layer_speeds": np.array([1e8])}, True),
        ({"normal": np.array([0.0, 1.0]), "interfaces_m": np.ones(2), "layer_speeds": np.array([1e8, 3e8])}, False),
        ({"wave_speed": 1500.0}, False),
    ],
    ids=["on the ground", "y is depth", "y is height", "through a wall", "sonar"],
)
def test_a_vertical_slice_is_not_laid_out_on_the_map(plane, medium, is_slice):
    ends = ("transmitters", "receivers", "stated_transmitters", "stated_receivers")
    line = replace(plane, **dict.fromkeys(ends, np.array([[-1, 0.0], [0, 0.01], [1, 0]])), **medium)
    assert (line.target_positions_wgs84 is None) == is_slice
    for kind in ("tif", "geojson"):
        assert "vertical slice" in fault(line.export, kind).cause if is_slice else line.export(kind)
