"""The library's public names are a promise, and using a few of them must not load everything."""

import subprocess
import sys

import autofocus_solver
from tests.jobs.builders import job

CLASSES = "Calibration Job JobError Limits Result Simulation StationFrame"
FUNCTIONS = (
    "autofocus check linear_operator load_calibration load_job load_result load_scan simulate simulate_station "
    "simulate_yard solve"
)


def test_the_public_names():
    assert sorted(autofocus_solver.__all__) == CLASSES.split() + FUNCTIONS.split()
    assert all(getattr(autofocus_solver, name).__name__ == name for name in autofocus_solver.__all__)


def loaded_by(code):
    program = f"import sys; from autofocus_solver import load_job, check, solve; {code}; print(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    )


def test_checking_a_job_loads_no_heavy_library(tmp_path):
    job().save(tmp_path / "job.npz")
    loaded = loaded_by(f"check(load_job({str(tmp_path / 'job.npz')!r}))")
    assert "pydantic" in loaded
    assert not loaded & {"numba", "scipy", "matplotlib", "skrf", "h5py"}


def test_solving_a_job_loads_no_reader_and_no_plotting(tmp_path):
    job(method="backprojection").save(tmp_path / "job.npz")
    loaded = loaded_by(f"solve(load_job({str(tmp_path / 'job.npz')!r})).to_npz()")
    assert "numba" in loaded
    assert not loaded & {"matplotlib", "skrf", "h5py", "scipy.io"}


def test_after_warming_up_no_job_compiles_anything():
    program = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from autofocus_solver import simulate, solve
from autofocus_solver.methods.table import METHODS
from autofocus_solver.pipeline.warming import warm_up

def compiled():
    kernels = [thing for thing in gc.get_objects() if issubclass(type(thing), Dispatcher)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

warm_up()
warm = compiled()
job = simulate(rows=16, frequencies=151, error_wavelengths=1).job.replace(pixel_m=0.02)
places = job.geometry.transmitters
options = [
    *({"method": method} for method in METHODS),
    {"pulse": None, "measurements": job.measurements.astype(np.complex64), "missing_rows": [2]},
    {"receivers": places[::-1], "errors": "per_antenna", "max_path_offset_m": 0.05},
    {"rigid_arrays": np.arange(16) // 4, "max_common_offset_m": 0.1},
    {"track_correlation_m": 0.5, "transmitters": np.column_stack([places, np.full(16, 0.01)])},
    {"z_m": (-0.02, 0.02), "gamma": 0.1},
    {"z_m": (-0.02, 0.02), "method": "bcd", "kernel_size": 3},
    {"measurements": np.exp(1j * np.random.default_rng(0).uniform(0, 7, (16, 151)))},
]
for changes in options:
    solve(job.replace(**changes), threads=2)
assert warm and compiled() == warm, compiled() - warm
"""
    done = subprocess.run(
        [sys.executable, "-Xfaulthandler", "-c", program], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
