"""Jobs as JSON, .npz, MATLAB and HDF5 files, under our names or the user's."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from autofocus_solver import Limits, load_job, solve
from tests.formats.reading import SAMPLES, needs_samples
from tests.jobs.builders import CLEAN, FREQUENCIES, arc, fault, job, leaves

KEPT = Path(__file__).parent / "kept"
REGION = {"x_m": (-0.3, 0.3), "y_m": (-0.3, 0.3)}

FULL = {
    "name": "Halle 2 \u2013 Süd",
    "labels": {"site": "north"},
    "receivers": arc()[::-1],
    "reference_path_m": np.linspace(0, 0.1, 16),
    "transmitter_ids": [f"t{row}" for row in range(16)],
    "receiver_ids": list(range(16)),
    "pulse": np.exp(1j * np.arange(121)),
    "z_m": (-0.1, 0.1),
    "errors": "per_antenna",
    "rigid_arrays": [0] * 8 + [-1] * 8,
    "kernel_size": 5,
    "missing_rows": [3],
    "background": CLEAN[0],
    "conjugate": True,
}


@pytest.mark.parametrize("ending", ["npz", "json", "MAT"])
@pytest.mark.parametrize(
    "changes",
    [{}, FULL, {"transmitters": arc()[:1], "measurements": CLEAN[:1]}, {"labels": {"a": "1", "b": "", "c": "x"}}],
    ids=["least", "full", "one row", "labels"],
)
def test_a_saved_job_opens_whole(tmp_path, ending, changes):
    job(**changes).save(tmp_path / f"job.{ending}")
    assert load_job(tmp_path / f"job.{ending}") == job(**changes)


@pytest.mark.parametrize("ending", ["npz", "json", "mat"])
def test_a_job_kept_from_format_1_opens_whole(ending):
    kept = load_job(KEPT / f"job-1.{ending}")
    assert (kept.name, kept.labels, kept.solver.errors) == ("kept", {"site": "north"}, "per_antenna")
    assert kept.measurements.tolist() == [[1 + 2j, 3, 4j], [0, 0, 0], [5, 6j, 7]]
    assert kept.geometry.transmitter_ids.tolist() == ["a", "b", "c"]
    assert (kept.band.count, kept.image.z_m, kept.preprocess.missing_rows.tolist()) == (3, (0, 0.1), [1])


@pytest.mark.parametrize("ending", ["npz", "json", "mat"])
def test_leaves_override_the_file_before_validation(tmp_path, ending):
    job(method="bcd", mu=0.1).save(tmp_path / f"job.{ending}")
    assert load_job(tmp_path / f"job.{ending}", method="pga", mu=None) == job(method="pga")
    assert fault(load_job, tmp_path / f"job.{ending}", colour=1).field == "colour"


def write_hdf5(path, tree, matlab=False):
    """MATLAB 7.3 is HDF5 behind a 512-byte header, with axes reversed and complex numbers as a pair of fields."""

    def fill(group, branch):
        for name, value in branch.items():
            if isinstance(value, dict):
                node = group.create_group(name)
                fill(node, value)
            else:
                array = np.atleast_2d(value).T.copy() if matlab else np.asarray(value)
                pairs = [("real", float), ("imag", float)]
                node = group.create_dataset(
                    name, data=array.view(pairs) if matlab and array.dtype == complex else array
                )
            if matlab:
                node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        fill(file, tree)
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "v5": ("scan.mat", savemat),
    "v7": ("scan.mat", lambda path, tree: savemat(path, tree, do_compression=True)),
    "v7.3": ("scan.mat", lambda path, tree: write_hdf5(path, tree, matlab=True)),
    "hdf5": ("scan.h5", write_hdf5),
}


@pytest.fixture(params=WRITERS)
def write(request, tmp_path):
    name, writer = WRITERS[request.param]

    def write_file(tree):
        writer(tmp_path / name, tree)
        return tmp_path / name

    return write_file


def test_variables_with_our_names_need_no_naming(write):
    assert load_job(write(leaves())) == job()
    nested = leaves(x_m=None, y_m=None) | {"image": REGION}
    assert load_job(write({"job": nested})) == job()


def test_an_unknown_variable_of_a_job_is_not_ignored(write):
    assert "did you mean receivers?" in fault(load_job, write(leaves(recievers=arc()))).cause


def test_the_users_own_variables_are_named(write):
    scan = {"S21": CLEAN.T, "f_ghz": FREQUENCIES / 1e9, "x": arc()[::-1, 0] * 1e3, "y": arc()[:, 1]}
    path = write({"scan": scan | {"order": np.arange(16.0, 0, -1)}, "x_m": REGION["x_m"], "sigma": 3.0})
    variables = {
        "measurements": "scan.S21.T",
        "frequencies_hz": "/scan/f_ghz*1e9",
        "transmitters": "scan.x(scan.order)*1e-3, scan.y",
    }
    with pytest.warns(UserWarning, match="sigma was not used"):
        found = load_job(path, variables=variables, y_m=REGION["y_m"])
    assert np.array_equal(found.measurements, CLEAN)
    assert found.band.frequencies_hz == pytest.approx(FREQUENCIES)
    assert found.geometry.transmitters == pytest.approx(arc())
    assert found.solver.sigma is None


def test_a_field_called_t_is_not_a_transpose(write):
    path = write({"scan": {"T": arc()}} | leaves(transmitters=None))
    assert load_job(path, variables={"transmitters": "scan.T"}) == job()


def test_complex_integers_of_version_7_3_are_read(tmp_path):
    counts = np.round(100 * CLEAN)
    write_hdf5(tmp_path / "job.mat", leaves(measurements=None), matlab=True)
    with h5py.File(tmp_path / "job.mat", "r+") as file:
        file["measurements"] = np.rec.fromarrays([counts.real.T, counts.imag.T], [("real", "i2"), ("imag", "i2")])
        file["measurements"].attrs["MATLAB_class"] = np.bytes_("int16")
        file["method"] = np.array([[ord(letter)] for letter in "bcd"], np.uint16)
        file["method"].attrs["MATLAB_class"] = np.bytes_("char")
    assert load_job(tmp_path / "job.mat") == job(measurements=counts, method="bcd")


def test_a_struct_for_each_position_is_read(tmp_path):
    scan = np.array([(row, *place) for row, place in zip(CLEAN, arc(), strict=True)], [(name, "O") for name in "Sxy"])
    savemat(tmp_path / "scan.mat", leaves(measurements=None, transmitters=None, scan=scan))
    assert (
        load_job(tmp_path / "scan.mat", variables={"measurements": "scan.S", "transmitters": "scan.x,scan.y"}) == job()
    )


def test_an_npz_takes_variables_too(tmp_path):
    np.savez(tmp_path / "scan.npz", i=CLEAN.real, q=CLEAN.imag, **leaves(measurements=None))
    assert load_job(tmp_path / "scan.npz", variables={"measurements": "i+j*q"}) == job()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (None, "--var measurements=NAME. It holds: "),
        ({"measurements": "S12"}, 'measurements: the file has no variable "S12". It holds: '),
        ({"measurements": "S"}, "looks transposed"),
        ({"transmitters": "S,f"}, "only vectors of one length"),
        ({"transmitters": "f(f)"}, "MATLAB indices, from 1 to 121"),
    ],
)
def test_a_wrong_name_lists_what_the_file_holds(write, variables, message):
    path = write({"S": CLEAN.T, "f": FREQUENCIES})
    found = str(fault(load_job, path, variables=variables, **leaves(measurements=None)))
    assert message in found
    assert "It holds" not in found or "S[121][16]" in found


def test_a_file_cut_short_is_named(write):
    path = write(leaves())
    path.write_bytes(path.read_bytes()[:1500])
    assert fault(load_job, path).field == path.name


def test_hdf5_attributes_and_text_are_read_and_its_size_is_limited(tmp_path):
    with h5py.File(tmp_path / "job.h5", "w") as file:
        file.update(leaves(method="bcd"))
        file.attrs.update({"wave_speed": 3e8, "name": "scan"})
    assert load_job(tmp_path / "job.h5") == job(method="bcd", wave_speed=3e8, name="scan")
    assert fault(load_job, tmp_path / "job.h5", limits=Limits(unpacked_bytes=1000)).limit == "unpacked_bytes"


def test_a_wrong_ending_is_refused_and_harms_nothing(tmp_path):
    (tmp_path / "job.txt").write_text("mine")
    assert ".npz, .mat, .json" in fault(job().save, tmp_path / "job.txt").cause
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_private_file_stays_private_when_it_is_replaced(tmp_path):
    (tmp_path / "job.npz").touch(0o600)
    job().save(tmp_path / "job.npz")
    assert (tmp_path / "job.npz").stat().st_mode & 0o777 == 0o600


@needs_samples
@pytest.mark.parametrize("name", ["matlab_v7.mat", "matlab_v73.mat"])
def test_matlabs_own_files_of_ultrasound_traces_show_the_hole_20_mm_deep(name):
    ends = {"transmitters": "exp_data.tx", "receivers": "exp_data.rx"}
    variables = {leaf: f"exp_data.array.el_xc({end}),exp_data.array.el_zc({end})" for leaf, end in ends.items()}
    variables["measurements"] = "exp_data.time_data.T"
    raw = {"wave_speed": 6300, "sample_rate_hz": 25e6, "start_time_s": 5e-6, "start_hz": 2e6, "stop_hz": 8e6}
    view = {"x_m": (-0.01, 0.01), "y_m": (0.017, 0.03), "method": "backprojection"}
    result = solve(load_job(SAMPLES / name, variables=variables, **raw, **view))
    assert result.target_positions_m[0, 1] == pytest.approx(0.020, abs=5e-4)
