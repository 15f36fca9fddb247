"""What one key can do to a service that it shares, and small files that ask their readers for far too much."""

import io
import socket
import struct
import zlib
from contextlib import ExitStack, contextmanager

import h5py
import numpy as np

from autofocus_solver.formats.catalogue import FORMATS
from autofocus_store.settings import MIB
from tests.support.jobs import npz
from tests.support.services import NPZ
from tests.support.stations import NPY, as_npy

KEYS = "the-key-that-is-greedy", "the-key-that-is-modest"
GREEDY, MODEST = ({"Authorization": f"Bearer {key}"} for key in KEYS)
REGION = {"x_m": "0,1", "y_m": "0,1"}


@contextmanager
def asking(api, path, count, headers=GREEDY):
    """So many connections that each send one GET, and hang up at the end. With no path they stay silent."""
    lines = [f"GET {path} HTTP/1.1", "Host: localhost", *(f"{name}: {text}" for name, text in headers.items()), "", ""]
    with ExitStack() as stack:
        connections = []
        for _ in range(count):
            connections.append(
                stack.enter_context(socket.create_connection(("127.0.0.1", api.http.base_url.port), 120))
            )
            connections[-1].sendall("\r\n".join(lines).encode() if path else b"")
        yield connections


def lopsided_station(api, headers=GREEDY, rows=1000, samples=1000, **options):
    """Its address. Node `small` sends one row, and `large` all the others."""
    line = np.column_stack([np.linspace(-1, 1, rows), np.full(rows, -2.0)])
    leaves = {"transmitters": line, "transmitter_nodes": ["small", *["large"] * (rows - 1)]}
    leaves |= {"frequencies_hz": np.linspace(2e9, 4e9, samples), "x_m": (-0.1, 0.1), "y_m": (-0.1, 0.1)}
    body = npz(**leaves, method="backprojection", max_position_error_m=0.0)
    answer = api.http.post("/v1/stations", content=body, headers=NPZ | headers, params=options)
    return answer.raise_for_status().headers["Location"]


def send_ones(api, station, frame, node="small", headers=GREEDY, shape=(1, 1000)):
    rows = as_npy(np.ones(shape, np.complex64))
    return api.http.put(f"{station}/frames/{frame}/nodes/{node}", content=rows, headers=NPY | headers)


def _mat_array(kind, shape, name, inner_bytes):
    """The head of an array in a version 5 .mat, whose contents follow. Kind 1 is a cell, and 6 is double."""
    head = struct.pack("<IIII IIii HH4s", 6, 8, kind, 0, 5, 8, *shape, 1, len(name), name)
    return struct.pack("<II", 14, len(head) + inner_bytes) + head


def _mat(variable):
    packed = zlib.compress(variable)
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed


def mat_with_a_vast_cell():
    inner = _mat_array(1, (200_000_000, 1), b"b", 0)
    return "mat", _mat(_mat_array(1, (1, 1), b"a", len(inner)) + inner), {"var": "measurements=a"}


def mat_nested_deeply(depth=100_000):
    core = _mat_array(6, (1, 1), b"a", 16) + struct.pack("<IId", 9, 8, 1.0)
    step = len(_mat_array(1, (1, 1), b"a", 0))
    heads = (_mat_array(1, (1, 1), b"a", len(core) + step * level) for level in reversed(range(depth)))
    return "mat", _mat(b"".join(heads) + core), {"var": "measurements=a"}


def _hdf5(fill):
    with h5py.File(content := io.BytesIO(), "w") as file:
        fill(file)
    return content.getvalue()


def hdf5_with_a_chunk_that_inflates(mebibytes=1500):
    packer = zlib.compressobj(9)
    first, later = (packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    checksum = (mebibytes * MIB % 65521) << 16 | 1  # Adler-32, of zeros
    chunk = first + later * (mebibytes - 1) + b"\x03\x00" + struct.pack(">I", checksum)

    def fill(file):
        file.create_dataset("a", (8, 16), "c16", chunks=(8, 16), compression="gzip").id.write_direct_chunk(
            (0, 0), chunk
        )

    return "hdf5", _hdf5(fill), {"var": "measurements=a"}


def hdf5_nested_deeply(depth=1500):
    def fill(group):
        for _ in range(depth):
            group = group.create_group("g")

    return "hdf5", _hdf5(fill), {"var": "measurements=g"}


def expression_that_keeps_many_copies():
    np.savez_compressed(content := io.BytesIO(), a=np.ones((2000, 2000)))
    return "npz", content.getvalue(), {"var": "measurements=" + "a*j+(" * 12 + "a" + ")" * 12}


HUNGRY_FILES = (
    mat_with_a_vast_cell,
    mat_nested_deeply,
    hdf5_with_a_chunk_that_inflates,
    expression_that_keeps_many_copies,
    hdf5_nested_deeply,
)


def upload(api, file, headers=GREEDY, route="jobs", **options):
    name, content, query = file
    headers = headers | {"Content-Type": FORMATS[name].media_type}
    return api.http.post(f"/v1/{route}", content=content, params=REGION | query, headers=headers, **options)
