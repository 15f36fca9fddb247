"""The .npz reader agrees with NumPy on good files, and refuses all others without running or allocating anything."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from autofocus_solver import JobError, Limits
from autofocus_solver.formats.npz import read_npz, write_npz
from tests.jobs.builders import fault, seeded

SAMPLE = {"a": np.arange(6.0).reshape(2, 3), "b": np.array("text"), "c": np.array([1j])}


def saved(save=np.savez, **named):
    buffer = io.BytesIO()
    save(buffer, **named)
    return buffer.getvalue()


def zipped(*members, method=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return buffer.getvalue()


def npy(header, data=b""):
    return b"\x93NUMPY\x01\x00" + len(header).to_bytes(2, "little") + header.encode() + data


ONE = npy("{'descr': '<f8', 'fortran_order': False, 'shape': ()}", bytes(8))
kinds = st.one_of(
    arrays.boolean_dtypes(),
    arrays.integer_dtypes(),
    arrays.floating_dtypes(),
    arrays.complex_number_dtypes(),
    arrays.unicode_string_dtypes(),
)


@seeded
@given(
    arrays.arrays(kinds, arrays.array_shapes(min_dims=0, min_side=0, max_side=4)),
    st.booleans(),
    st.sampled_from([np.savez, np.savez_compressed]),
)
def test_what_numpy_writes_is_read_exactly(array, transposed, save):
    array = array.T if transposed else array
    found = read_npz(saved(save, x=array), Limits())["x"]
    assert (found.dtype, found.shape, found.tobytes()) == (array.dtype, array.shape, array.tobytes())


@seeded
@given(st.sampled_from([np.savez, np.savez_compressed]), st.data())
def test_a_damaged_file_is_refused_or_its_arrays_are_unharmed(save, data):
    body = bytearray(saved(save, **SAMPLE))
    start = data.draw(st.integers(0, len(body) - 1))
    body[start : start + data.draw(st.integers(0, 4))] = data.draw(st.binary(max_size=4))
    try:
        found = read_npz(body, Limits())
    except JobError:
        return
    assert all(np.array_equal(array, SAMPLE[name]) for name, array in found.items())


@seeded
@given(
    st.sampled_from(["'<f8'", "'|O'", "'<U1'", "'<U0'", "'|V8'", "[('a', 'O')]", "('<f8', (9999, 9999))", "'x'", "1"]),
    st.lists(st.integers(-2, 3) | st.integers(0, 2**70), max_size=3),
    st.binary(max_size=24),
)
def test_a_header_cannot_claim_more_than_the_file_holds(kind, shape, data):
    member = npy(f"{{'descr': {kind}, 'fortran_order': False, 'shape': {tuple(shape)}}}", data)
    try:
        found = read_npz(zipped(("x.npy", member)), Limits())
    except JobError:
        return
    assert found["x"].tobytes() == data


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    body = saved(measurements=np.array([Trap(tmp_path / "sprung")]))
    found = fault(read_npz, body, None)
    assert found.field == "measurements"
    assert "never unpickled" in found.cause
    assert not (tmp_path / "sprung").exists()
    np.load(io.BytesIO(body), allow_pickle=True)["measurements"]
    assert (tmp_path / "sprung").exists()


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "not a NumPy .npz"),
        (lambda: saved(**SAMPLE)[:-30], "cut short"),
        (lambda: zipped(("notes.txt", b"hello")), "notes.txt: is damaged, or is not a NumPy array"),
        (lambda: zipped(("x.npy", ONE), ("x.npy", ONE)), "x: is in the .npz twice"),
        (lambda: zipped(("x.npy", ONE), method=zipfile.ZIP_BZIP2), "numpy.savez"),
        (lambda: saved(x=np.zeros(2, "V4")), "x: must hold numbers or text"),
    ],
)
def test_a_file_that_is_no_npz_is_refused(make, message):
    assert message in str(fault(read_npz, make(), Limits()))


def test_numpy_reads_what_is_written_and_it_holds_no_time():
    body = write_npz(SAMPLE, compress=["a"])
    assert all(np.array_equal(array, SAMPLE[name]) for name, array in np.load(io.BytesIO(body)).items())
    assert {member.date_time for member in zipfile.ZipFile(io.BytesIO(body)).infolist()} == {(1980, 1, 1, 0, 0, 0)}
