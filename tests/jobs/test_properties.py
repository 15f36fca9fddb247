"""Whatever comes in, the validator gives a job that works or a `JobError`, and nothing else."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from autofocus_solver import Job, JobError, Limits, check
from autofocus_solver.methods.table import METHODS
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.schema.sections import LEAVES, SECTION_OF
from tests.jobs.builders import CLEAN, FREQUENCIES, arc, leaves, seeded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SMALL = leaves(transmitters=arc(3), frequencies_hz=FREQUENCIES[:12], measurements=CLEAN[:3, :12])
RAW = SMALL | {"frequencies_hz": None, "start_hz": 2e9}
STARTS = [
    SMALL,
    SMALL | {"errors": "per_antenna", "receivers": arc(3)[::-1], "min_range_m": 0.1, "max_range_m": 2.0},
    RAW | {"measurements": CLEAN[:3, :40].real, "sample_rate_hz": 2e10, "stop_hz": 8e9},
    RAW | {"sample_rate_hz": 1e6, "sweep_slope_hz_per_s": 1e13},
]
LIMITS = Limits(memory_bytes=500_000_000, work_s=40)

magnitudes = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, 1, 1, -1]), st.integers(-32, 32))
numbers = st.floats() | st.integers(-2, 13) | st.integers() | magnitudes
scalars = st.none() | st.booleans() | numbers | st.text(max_size=4) | st.sampled_from([*METHODS, "per_antenna"])
keys = st.sampled_from(["real", "imag", "other"])
json_values = st.one_of(
    magnitudes,
    st.lists(magnitudes, min_size=2, max_size=3).map(sorted),
    st.recursive(scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner), max_leaves=8),
)
shapes = st.sampled_from([(), (0,), (2,), (3,), (12,), (3, 2), (3, 3), (3, 12), (12, 3), (1, 12), (3, 0), (3, 12, 1)])
numpy_values = arrays.arrays(arrays.scalar_dtypes() | arrays.unicode_string_dtypes() | st.just(np.dtype(float)), shapes)


def works_or_is_refused(make, *arguments, **keywords):
    try:
        job = make(*arguments, limits=LIMITS, **keywords)
    except JobError as error:
        assert error.faults
        assert all(0 < len(str(fault)) < 500 and str(fault).isprintable() for fault in error.faults)
        return
    problem = to_problem(job)
    assert np.isfinite(problem.measurements).all()
    assert problem.measurements.shape == (len(problem.stated.transmitters), len(problem.stated.frequencies_hz))
    assert (np.diff(problem.stated.frequencies_hz) > 0).all()
    assert str(check(job))
    assert Job.from_npz(job.to_npz(), limits=None) == job
    assert Job.from_json(job.model_dump_json(), limits=None) == job


@seeded
@given(st.sampled_from(STARTS), st.dictionaries(st.sampled_from(LEAVES), json_values, min_size=1, max_size=2))
def test_any_json_in_any_field(start, changes):
    body = Job.from_arrays(**start).model_dump(mode="json", exclude_none=True)
    for leaf, value in changes.items():
        (body[SECTION_OF[leaf]] if leaf in SECTION_OF else body)[leaf] = value
    works_or_is_refused(Job.from_json, json.dumps(body))


@seeded
@given(st.sampled_from(STARTS), st.sampled_from(LEAVES), numpy_values)
def test_any_array_in_any_leaf(start, leaf, value):
    works_or_is_refused(Job.from_arrays, **start | {leaf: value})


@seeded
@given(st.sampled_from(STARTS), st.data())
def test_any_scale_of_any_numbers(start, data):
    numeric = [leaf for leaf, value in start.items() if value is not None and not isinstance(value, str)]
    scales = data.draw(st.dictionaries(st.sampled_from(numeric), magnitudes, max_size=3))
    works_or_is_refused(Job.from_arrays, **start | {leaf: np.multiply(start[leaf], by) for leaf, by in scales.items()})


@seeded
@given(st.binary(max_size=40) | st.text('{}[]":,\\ae01.-', max_size=40))
def test_any_text(body):
    works_or_is_refused(Job.from_json, body)
