"""A file that is cut, damaged or absurd is read or refused, in little memory, and leads to no other file."""

import struct
import tracemalloc

import h5py
import numpy as np
import pytest

from autofocus_solver import JobError, Limits, check, load_job
from autofocus_solver.formats.catalogue import formats_for, uploadable
from autofocus_solver.pipeline.uploads import job_from_upload
from tests.formats import instruments as make
from tests.formats.reading import told, written
from tests.formats.test_radars import LINES, NEAR, SCENE, SLICE, chirps, phase_history
from tests.formats.test_tracks import LOGS
from tests.jobs.builders import CLEAN, FREQUENCIES, fault, job

LIMITS = Limits(unpacked_bytes=2**22, rows=1000, memory_bytes=500_000_000)
MEMORY_CAP = 20 * 2**20
SCRAPS = [
    *(b"", b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\x7f", b"\x01\x00", b"\x00\x80"),
    *(struct.pack("<f", value) for value in (np.nan, np.inf, 1e38, 1e-38, -1.0)),
    *(b"0", b"-", b"999999999", b"1e999", b"nan", b"\n", b",", b" ", b'"', b":"),
]


def capture(folder):
    written(folder / "a.cfg", make.ti_profile())
    return written(folder / "a.bin", make.dca1000(chirps()[:8])), NEAR | {"raster": (2, 1, 0.01, 0)}


def studio(folder):
    source, options = capture(folder)
    board = written(folder / "board.csv", "name,x_mm,y_mm\ntx1,9,0\ntx3,17,0\nrx1,0,0\nrx2,2,0\nrx3,4,0\nrx4,6,0")
    return source, options | {"profile": written(folder / "a.json", make.studio_json()), "antennas": board}


def beside(form):
    def write(folder):
        name, text, _, options = LOGS[form]
        job().save(folder / "data.npz")
        options = options | {"row_interval_s": 0.5, "lever_arm_m": (0.1, 0, 0)}
        return folder / "data.npz", options | {"positions": written(folder / name, text())}

    return write


def by_time(folder):
    written(
        folder / "a.cor",
        "".join(f"{at}\t2024-01-01\t12:00:00\t1.0000{at}\tS\t7.0\tE\t20.0\tM\t0.8\n" for at in (11, 31)),
    )
    return make.rd3(folder / "a.rd3", make.radargram(), by_wheel=False), SLICE


def line(form):
    return lambda folder: (LINES[form](folder), SLICE)


# What writes the files, the one to damage, and how far into it the damage may lie.
CASES = {
    "DZT": (line("DZT"), "a.DZT", 60),
    "DT1": (line("DT1 in feet"), "a.DT1", 800),
    "HD": (line("DT1 in feet"), "a.HD", None),
    "rad": (line("rd3"), "a.rad", None),
    "cor": (by_time, "a.cor", None),
    "SEG-Y": (line("SEG-Y"), "a.sgy", (3212, 3720)),
    "cfg": (capture, "a.cfg", None),
    "mmWave Studio": (studio, "a.json", None),
    "antennas": (studio, "board.csv", None),
    "bin": (capture, "a.bin", None),
    "CPHD": (lambda folder: (make.cphd(folder / "a.cphd", {"VV": phase_history()}), SCENE), "a.cphd", 2000),
    **{form: (beside(form), LOGS[form][0], None) for form in ("gpx", "nmea", "px4", "motive", "vicon", "table")},
}


def fuzz(folder, case, seeds):
    write, name, reach = CASES[case]
    source, options = write(folder)
    whole, refused = (folder / name).read_bytes(), 0
    told(source, limits=LIMITS, **options)
    for seed in seeds:
        random, data = np.random.default_rng(seed), bytearray(whole)
        for _ in range(random.integers(1, 4)):
            at, scrap = random.integers(*np.ravel(reach or len(whole))), SCRAPS[random.integers(len(SCRAPS))]
            data[at : at + (len(scrap) if b"\0" in whole else random.integers(4))] = scrap
        written(folder / name, bytes(data[: random.integers(len(data))] if seed % 8 == 0 else data))
        tracemalloc.start()
        try:
            assert np.isfinite(check(told(source, limits=LIMITS, **options)[0]).wavelength_m)
        except JobError as error:
            refused += 1
            assert all(str(each).isprintable() and len(str(each)) < 500 for each in error.faults), seed
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MEMORY_CAP, seed
    return refused


@pytest.mark.parametrize("case", CASES)
def test_any_damage_is_read_or_refused_under_a_memory_cap(tmp_path, case):
    assert fuzz(tmp_path, case, range(40)) > 0


def test_each_single_file_format_is_uploaded_with_options_as_text(tmp_path):
    region = [("x_m", "0.7,1.3"), ("image.y_m", "[-1,-0.4]")]
    for ending in ("npz", "mat", "json"):
        job().save(tmp_path / f"a.{ending}")
        assert job_from_upload((tmp_path / f"a.{ending}").read_bytes(), [("method", "bcd")]) == job(method="bcd")
    line = LINES["DZT"](tmp_path).read_bytes()
    found = job_from_upload(line, [*region, ("rows", "0:10")], filename="../../LINE 1.DZT")
    assert len(found.measurements) == 10 and "LINE 1.DZT: 10 traces" in str(check(found))
    assert len(job_from_upload(line, region, media_type="application/x-gssi-dzt").measurements) == 41
    with LINES["SEG-Y"](tmp_path).open("rb") as stream:
        assert len(job_from_upload(stream, region, filename="a.sgy").measurements) == 41
    history = make.cphd(tmp_path / "a.cphd", {"VV": phase_history()}).read_bytes()
    assert len(job_from_upload(history, [*region, ("channel", "VV")]).measurements) == 24
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"S": CLEAN.T, "f": FREQUENCIES})
    named = [("var.measurements", "S.T"), ("var.frequencies_hz", "f"), ("raster", "16,1,0.1,0"), *region]
    assert np.array_equal(job_from_upload((tmp_path / "a.h5").read_bytes(), named).measurements, CLEAN)
    assert len({each.media_type for each in uploadable()}) == len(uploadable()) == len(formats_for("data")) - 3


@pytest.mark.parametrize("ending", ["npz", "mat", "json"])
def test_what_was_assumed_of_an_upload_stays_with_its_job(tmp_path, ending):
    found = job_from_upload(LINES["DZT"](tmp_path).read_bytes(), [("x_m", "0,2"), ("y_m", "-1,0")], filename="a.dzt")
    found.save(tmp_path / f"a.{ending}")
    warnings = check(load_job(tmp_path / f"a.{ending}")).warnings
    assert warnings == check(found).warnings
    assert "no time zero" in warnings[0] and "set on the instrument" in warnings[1]


@pytest.mark.parametrize(
    ("options", "filename", "cause"),
    [
        ([("positions", "table.csv")], "a.npz", "cannot go with an upload"),
        ([("background", "empty.npz")], "a.npz", "must be numbers"),
        ([("db", "50")], "a.npz", "unknown field"),
        ([("x_m", "0,1"), ("image.x_m", "0,1")], "a.npz", "given twice"),
        ([("rows", "many")], "a.npz", "START:STOP"),
        ([], "a.dt1", "needs its .HD file too"),
        ([], "a.doc", "known format"),
    ],
)
def test_an_upload_names_no_file_and_no_unknown_option(options, filename, cause):
    data = job().to_npz() if filename == "a.npz" else b"some bytes"
    assert cause in fault(job_from_upload, data, options, filename=filename).cause


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_an_uploaded_hdf5_file_may_not_lead_to_another(tmp_path, way):
    other = str(written(tmp_path / "other.bin", bytes(80)))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if way == "link":
            file["deep/S"] = h5py.ExternalLink(other, "/")
        elif way == "storage":
            file.create_dataset("deep/S", (10,), float, external=[(other, 0, 80)])
        else:
            layout = h5py.VirtualLayout((10,), float)
            layout[:] = h5py.VirtualSource(other, "S", (10,))
            file.create_virtual_dataset("S", layout)
    assert "other files" in fault(job_from_upload, (tmp_path / "a.h5").read_bytes()).cause
