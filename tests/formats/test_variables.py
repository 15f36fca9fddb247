"""Expressions, units, cubes, and what MATLAB, HDF5 and NumPy really write."""

import tracemalloc
import warnings

import h5py
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from autofocus_solver import JobError, Limits, check, load_job
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.variables.expressions import Expression
from autofocus_solver.formats.variables.hdf5 import Hdf5File
from autofocus_solver.formats.variables.matlab import _library
from autofocus_solver.formats.variables.tree import Records
from tests.formats.reading import told, written
from tests.formats.test_job_files import REGION, write_hdf5
from tests.jobs.builders import CLEAN, FREQUENCIES, arc, fault, job, leaves, seeded

A = np.arange(12.0).reshape(3, 4)
CUBE = np.arange(24.0).reshape(2, 3, 4)
TREE = {
    "a": A,
    "v": np.array([[10.0, 20, 30]]),
    "z": A + 1j,
    "cube": CUBE,
    "dt": np.float32(0.25),
    "counts": np.array([1, 65535], np.uint16),
    "g": {"T": 7.0, "S(2,1)": A, "my data": {"b": A}},
    "s": Records({"f": [A[0], A[1]], "x": [1.0, 2.0]}),
}
NAMED = {"measurements": "S", "frequencies_hz": "f", "transmitters": "pos"}
PLAIN = {"S": CLEAN, "f": FREQUENCIES, "pos": arc()}


def value(text):
    return Expression(TREE, "measurements", text, Reading()).value()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1/dt", 4),
        ("a/1000", A / 1000),
        ("-2 * (a + 1) - dt", -2 * (A + 1) - 0.25),
        ("v, -0.8", [[10, -0.8], [20, -0.8], [30, -0.8]]),
        ("[a(:,1:2), v']", np.column_stack([A[:, :2], [10, 20, 30]])),
        ("a(:,[1 3])", A[:, [0, 2]]),
        ("a(end,2:2:end)", [9, 11]),
        ("a(:)", A.ravel("F")),
        ("v(1,2:end)", [20, 30]),
        ("v(2)", 20),
        ("a[:, :2]", A[:, :2]),
        ("a[-1, ::-1]", A[-1, ::-1]),
        ("z.'", (A + 1j).T),
        ("conj(z.T)", (A - 1j).T),
        ("a+1i*a", A * (1 + 1j)),
        ("a.*exp(j*pi/2)", 1j * A),
        ("counts*2", [2, 131070]),
        ("signed(counts)", [1, -1]),
        ("s(2).f", A[1]),
        ("s.x*2", [2, 4]),
        ("g.T", 7),
        ("/g/my data/b/2", A / 2),
        ("g.S(2,1).T", A.T),
        ("cube(:,:).T", CUBE.reshape(2, -1, order="F").T),
        ("flatten(cube,2,1)", CUBE.reshape(-1, 4)),
        ("linspace(1,2,3)", [1, 1.5, 2]),
    ],
)
def test_an_expression_means_what_it_means_in_matlab_or_numpy(text, wanted):
    assert np.asarray(value(text)) == pytest.approx(np.asarray(wanted))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("z'", "conjugates as well as transposes"),
        ("a^2", 'not understood at "^2". The forms are'),
        ("a(:,5)", "MATLAB indices, from 1 to 4"),
        ("a(0)", "MATLAB indices, from 1 to 3"),
        ("a*v", "the shapes do not fit"),
        ("g.nothing", 'no variable "g.nothing". It holds: a[3][4]'),
        ("eval(a)", 'no variable "eval". The forms are'),
        ("(" * 500, "more than 120 names"),
    ],
)
def test_an_expression_that_cannot_be_followed_says_why(text, cause):
    assert cause in fault(value, text).cause


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *[
                    "a",
                    "v",
                    "z",
                    "s",
                    "g",
                    "dt",
                    "cube",
                    ".f",
                    ".T",
                    "'",
                    "(",
                    ")",
                    "[",
                    "]",
                    "{",
                    "}",
                    ",",
                    ":",
                    "+",
                    "-",
                    "*",
                    "/",
                    "0",
                    "1",
                    "2",
                    "1e9",
                    "j",
                    "end",
                ],
                " ",
                "flatten(",
                "signed(",
                "linspace(",
            ]
        ),
        max_size=9,
    )
)
def test_any_expression_has_a_value_or_is_refused(parts):
    try:
        assert value("".join(parts)) is not None
    except JobError as error:
        assert str(error).isprintable()


@pytest.mark.parametrize("text", ["a*j+(" * 15 + "a" + ")" * 15, ",".join(["a*j"] * 15)], ids=["nested", "listed"])
def test_terms_that_wait_for_others_cannot_pile_up(text):
    tree, reading = {"a": np.ones(10**5)}, Reading(limits=Limits(unpacked_bytes=16 * 10**5))
    tracemalloc.start()
    refused = fault(Expression(tree, "measurements", text, reading).value)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (refused.limit, peak < 4 * reading.limits.unpacked_bytes) == ("unpacked_bytes", True)
    assert Expression(tree, "measurements", "+".join(["a*j"] * 15), reading).value()[0] == 15j


def test_a_variable_that_was_used_is_not_also_a_leaf(tmp_path):
    savemat(tmp_path / "a.mat", PLAIN | {"x_m": arc()[:, 0], "y_m": arc()[:, 1], "z_m": 0.4, "wave_speed": 3e8})
    found, warning = told(tmp_path / "a.mat", variables=NAMED | {"transmitters": "x_m,y_m,z_m"}, **REGION)
    assert (found.image.z_m, found.geometry.transmitters[0, 2], found.geometry.wave_speed) == (0, 0.4, 3e8)
    assert warning == "These variables are not used: pos[16][2]."
    assert "wave_speed gives geometry.wave_speed" in check(found).read_as


@pytest.fixture
def with_attributes(tmp_path):
    def load(changes, attributes, **variables):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.update(PLAIN | changes)
            for name, own in attributes.items():
                file[name].attrs.update(own)
        return told(tmp_path / "a.h5", variables=NAMED | variables, **REGION)

    return load


@pytest.mark.parametrize("text", ["pos", "pos*0.01", "pos/100", "pos(:,1),pos(:,2)", "-(0-pos)"])
def test_a_unit_in_an_attribute_counts_once(with_attributes, text):
    found, warning = with_attributes({"pos": 100 * arc()}, {"pos": {"units": "cm"}}, transmitters=text)
    assert (found.geometry.transmitters, warning) == (pytest.approx(arc()), "")


def test_attributes_hold_variables_and_packing(with_attributes):
    attributes = {"S": {"f": FREQUENCIES}, "pos": {"scale_factor": 0.5}, "f": {"Units": np.bytes_("GHz")}}
    changes = {"pos": 2 * arc(), "f": FREQUENCIES / 1e9}
    for source in ("S.f", "f"):
        found, _ = with_attributes(changes, attributes, frequencies_hz=source)
        assert (found.band.frequencies_hz, found.geometry.transmitters) == (
            pytest.approx(FREQUENCIES),
            pytest.approx(arc()),
        )


@pytest.mark.parametrize(
    ("changes", "attributes", "text", "warning"),
    [
        ({}, {"pos": {"units": "cubits"}}, "pos", "not a known unit"),
        ({"pos": 1000 * arc()}, {"pos": {"units": "cm"}}, "pos/1000", "said to be in cm"),
        ({"pos_mm": arc()}, {}, "pos_mm", "may be in mm"),
        ({"units": "cm"}, {}, "pos", "may be in cm"),
    ],
)
def test_a_unit_in_doubt_gets_a_warning(with_attributes, changes, attributes, text, warning):
    assert warning in with_attributes(changes, attributes, transmitters=text)[1]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("db2mag(level)*exp(j*turn*pi/180)", None),
        ("exp(level*0.11512925465+pi/180*turn*j)", None),
        ("db2mag(level)*exp(-j*turn)", "write turn*pi/180"),
        ("level*exp(j*turn*pi/180)", "write db2mag(level)"),
    ],
)
def test_degrees_and_decibels_must_be_converted(with_attributes, text, advice):
    polar = {"level": 20 * np.log10(np.abs(CLEAN)), "turn": np.angle(CLEAN, deg=True)}
    found, warnings = with_attributes(polar, {"level": {"units": "dB"}, "turn": {"units": "deg"}}, measurements=text)
    assert advice in warnings if advice else "write" not in warnings and np.allclose(found.measurements, CLEAN)


@pytest.mark.parametrize(
    ("stored", "way"),
    [
        (CLEAN.T, "NAME.T"),
        (np.stack([CLEAN.real, CLEAN.imag], -1), "S(:,:,1)+j*S(:,:,2)"),
        (np.stack([CLEAN.real, CLEAN.imag]), "S(1,:,:)+j*S(2,:,:)"),
    ],
)
def test_a_refusal_of_the_shape_gives_the_expression_that_mends_it(with_attributes, stored, way):
    assert way in fault(with_attributes, {"S": stored}, {}).cause
    assert np.array_equal(
        with_attributes({"S": stored}, {}, measurements=way.replace("NAME", "S"))[0].measurements, CLEAN
    )


@pytest.mark.parametrize("names", [("r", "i"), ("I", "Q"), ("real", "imag"), ("Re", "Im")])
@pytest.mark.parametrize("step", [1, -1])
def test_pairs_of_integers_are_complex(tmp_path, with_attributes, names, step):
    counts = np.round(100 * CLEAN)
    pairs = np.rec.fromarrays([counts.real, counts.imag][::step], [(name, ">i2") for name in names[::step]])
    np.savez(tmp_path / "job.npz", **leaves(measurements=pairs))
    assert np.array_equal(load_job(tmp_path / "job.npz").measurements, counts)
    assert np.array_equal(with_attributes({"S": pairs}, {})[0].measurements, counts)


def test_what_is_not_asked_for_cannot_sink_an_npz_or_an_hdf5_file(tmp_path):
    table = np.rec.fromarrays(arc().T, names="x,y")
    np.savez(tmp_path / "a.npz", **PLAIN, table=table, settings={"gain": 3}, huge=np.zeros(10**5))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(PLAIN | {"table": table, "loop": h5py.SoftLink("/"), "lost": h5py.SoftLink("/nowhere")})
        file.create_dataset("huge", (10**6, 10**6), float, chunks=True)
    for name in ("a.npz", "a.h5"):
        options = {"variables": NAMED | {"transmitters": "table.x,table.y"}, "limits": Limits(unpacked_bytes=10**5)}
        assert told(tmp_path / name, **options, **REGION)[0] == job()
        options["variables"] = NAMED | {"measurements": "huge"}
        assert fault(load_job, tmp_path / name, **options, **REGION).limit == "unpacked_bytes"


def test_what_is_not_asked_for_cannot_sink_a_matlab_file(tmp_path):
    write_hdf5(tmp_path / "a.mat", PLAIN, matlab=True)
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file.update({"notes": np.full((3, 4, 2), 0xD83D, np.uint16), "T": np.ones((6, 1), np.uint32)})
        file["notes"].attrs["MATLAB_class"] = np.bytes_("char")
        file["T"].attrs.update({"MATLAB_class": np.bytes_("table"), "MATLAB_object_decode": 3})
    assert load_job(tmp_path / "a.mat", variables=NAMED, **REGION) == job()
    refused = fault(load_job, tmp_path / "a.mat", variables=NAMED | {"transmitters": "T.x,T.y"})
    assert refused.cause == "T is a MATLAB table, which cannot be read: save its columns as arrays"


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlabs_strings_and_tables_are_read(tmp_path, version):
    arrays = {name: np.atleast_2d(array) for name, array in leaves().items()}
    errors = np.array([["per_antenna"]], np.dtypes.StringDType())
    with warnings.catch_warnings(action="ignore"):
        _library().save_to_mat(tmp_path / "a.mat", arrays | {"errors": errors}, version=version)
        _library().save_to_mat(
            tmp_path / "b.mat", arrays | {"T": pandas.DataFrame(2 * arc(), columns=[*"xy"])}, version=version
        )
    assert load_job(tmp_path / "a.mat") == job(errors="per_antenna")
    assert load_job(tmp_path / "b.mat", variables={"transmitters": "T.x,T.y"}) == job(transmitters=2 * arc())


def test_a_packed_matlab_variable_is_measured_before_it_is_unpacked(tmp_path):
    savemat(tmp_path / "a.mat", PLAIN | {"deep": {"zeros": np.zeros(10**5)}}, do_compression=True)
    options = {"limits": Limits(unpacked_bytes=10**5), **REGION}
    assert load_job(tmp_path / "a.mat", variables=NAMED, **options) == job()
    assert fault(load_job, tmp_path / "a.mat", variables={"measurements": "deep.zeros"}, **options).limit


def test_an_upload_of_deeply_nested_groups_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("g/" * 200)
    assert "nested more than 32 deep" in fault(Hdf5File, tmp_path / "a.h5", Reading(is_upload=True)).cause


def test_octaves_own_format_is_named(tmp_path):
    assert "save -v7" in fault(load_job, written(tmp_path / "a.mat", "# Created by Octave 8.4.0\n# name: f\n")).cause


def test_a_cube_is_flattened_only_in_an_order_that_is_known(tmp_path):
    np.savez(
        tmp_path / "a.npz",
        **PLAIN,
        cube=CLEAN.reshape(2, 8, -1).T,
        rows=CLEAN.reshape(2, 8, -1),
        grid=arc().reshape(2, 8, 2),
    )

    def load(**variables):
        return load_job(tmp_path / "a.npz", variables=NAMED | variables, **REGION)

    assert "measurements=flatten(cube,2,3)" in fault(load, measurements="cube").cause
    assert load(measurements="flatten(cube,2,3)") == load(measurements="rows", transmitters="grid") == job()


@pytest.mark.parametrize("back_and_forth", [False, True])
def test_a_raster_places_a_cube_by_its_steps(tmp_path, back_and_forth):
    np.save(tmp_path / "cube.npy", CLEAN[:6].reshape(2, 3, -1).transpose(1, 2, 0))
    options = {"raster": (3, 2, 0.1, -0.2), "back_and_forth": back_and_forth, "frequencies_hz": FREQUENCIES} | REGION
    found = load_job(tmp_path / "cube.npy", z_m=1, **options)
    x = [-0.1, 0, 0.1, *[-0.1, 0, 0.1][:: -1 if back_and_forth else 1]]
    assert found.geometry.transmitters == pytest.approx(np.column_stack([x, [0.1] * 3 + [-0.1] * 3, np.zeros(6)]))
    assert np.array_equal(found.measurements, CLEAN[:6])
    assert "distance from it with --z" in fault(load_job, tmp_path / "cube.npy", **options).cause


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_some_rows_of_a_job_are_read_with_all_that_is_theirs(tmp_path, ending):
    job(cable_delay_s=np.arange(16) * 1e-12, missing_rows=[1, 6]).save(tmp_path / f"a.{ending}")
    rows = {"transmitters": arc()[4:12:2], "measurements": CLEAN[4:12:2], "cable_delay_s": np.arange(4, 12, 2) * 1e-12}
    assert load_job(tmp_path / f"a.{ending}", rows="4:12:2") == job(**rows, missing_rows=[1])
