"""Large files on their way between processes and the storage."""

import os
import tracemalloc

import pytest

from autofocus_store import spool
from autofocus_store.files.arrays import mark
from autofocus_store.files.checked import StoredFile, put_files
from autofocus_store.settings import MIB, Settings
from autofocus_store.spool import Spool, reading, spooled
from autofocus_store.store import open_arrays
from autofocus_worker.messages import receive, roomy_pipe, send

BLOCK, BLOCKS = os.urandom(MIB + 1), 48


def write(file):
    for _ in range(BLOCKS):
        file.write(BLOCK)


@pytest.mark.parametrize("storage", ["folder", "s3"])
def test_a_large_file_passes_a_pipe_and_the_storage_without_being_held_in_memory(
    request, monkeypatch, tmp_path, storage
):
    monkeypatch.setattr(spool, "ROOMY_BYTES", 0)
    place = request.getfixturevalue("s3").new_place() if storage == "s3" else {}
    mark(arrays := open_arrays(Settings(data_dir=tmp_path, **place)))
    ours, theirs = roomy_pipe()
    tracemalloc.start()
    try:
        with ours, theirs:
            send(theirs, spooled(write, tmp_path), b"small", note=1)
            message, (large, small) = receive(ours)
        checksums = put_files(arrays, "job", {"large": large})
        fetched = StoredFile("job/large", checksums["large"]).fetch(arrays, tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 24 * MIB
    finally:
        tracemalloc.stop()
    assert (message, small) == ({"note": 1}, b"small") and isinstance(fetched, Spool)
    with reading(fetched) as file:
        assert file.read() == BLOCK * BLOCKS


def test_memory_serves_where_the_disk_is_short_of_room_or_gone(monkeypatch, tmp_path):
    assert spooled(write, tmp_path / "gone") == BLOCK * BLOCKS
    monkeypatch.setattr(spool, "ROOMY_BYTES", 2**60)
    assert spooled(write, tmp_path) == BLOCK * BLOCKS
