"""A text file with any small damage is read, or refused with its name."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autofocus_solver import JobError
from tests.formats.reading import read_positions, read_sweep, trace_of
from tests.formats.test_positions import SAME
from tests.formats.test_sweeps import EXPORTS, TWO_PORTS
from tests.jobs.builders import seeded

pytestmark = pytest.mark.filterwarnings("error")

FILES = [
    *(("positions.csv", text) for text in SAME.values()),
    *(("a.csv", text) for text in EXPORTS.values()),
    *TWO_PORTS.values(),
]
scraps = st.sampled_from([*(bytes([mark]) for mark in b",;.\"'\n\t -#![]e0x\x00\xff"), b"", b"mm", b"1e999", b"nan"])


@seeded
@given(
    st.sampled_from(FILES), st.lists(st.tuples(st.integers(0, 700), st.integers(0, 12), scraps), min_size=1, max_size=3)
)
def test_any_damage(tmp_path, file, edits):
    name, text = file
    data = bytearray(text if isinstance(text, bytes) else text.encode())
    for place, length, scrap in edits:
        start = place % (len(data) + 1)
        data[start : start + length] = scrap
    path = tmp_path / name
    path.write_bytes(data)
    try:
        values = read_positions(path).places if name == "positions.csv" else trace_of(read_sweep(path), "S21").values
    except JobError as error:
        assert error.faults[0].field == name
    else:
        assert values.size and np.isfinite(values).all()
