"""Short ways to the readers, for tests."""

import warnings
from pathlib import Path

import pytest

from autofocus_solver import check, load_job
from autofocus_solver.formats.analysers import scan
from autofocus_solver.formats.options import ReadOptions
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.tracks.placing import read_track

SAMPLES = Path(__file__).parents[3] / "shared" / "formats"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="instruments' own files are kept in ../shared/formats")


def written(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def told(*arguments, **keywords):
    """The job, and its warnings as one text."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        job = load_job(*arguments, **keywords)
    return job, " ".join(check(job).warnings)


def read_sweep(path, **options):
    return scan.read_sweep(path, Reading(ReadOptions.of(options)))


def trace_of(sweep, parameter=None):
    """As a scan of this one file would have it."""
    trace = sweep.trace(sweep.name_of(parameter))
    if trace.ambiguity:
        raise trace.ambiguity
    return trace


def read_positions(path, **options):
    """As a job that misses no row would have them."""
    track = read_track(path, Reading(ReadOptions.of(options)))
    if track.gaps:
        raise next(iter(track.gaps.values()))
    return track
