import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import autofocus_solver
from autofocus_solver.operators.profiles import phase_ramps

MODULES = {
    "constants": "FACTOR = 2",
    "plain": "def untouched(): return 0",
    "inner": "@uncounted\ndef inner(x): return x + 1",
    "outer": "from inner import inner\nfrom constants import FACTOR\n@inlined\ndef outer(x): return FACTOR * inner(x)",
    "kernel": "from outer import outer\nfrom plain import untouched\n@compiled\ndef kernel(x): return outer(x)\n"
    "print(kernel(20), 'loaded' if kernel.stats.cache_hits else 'compiled')",
}


def test_phase_ramps_hold_at_long_paths():
    paths, wavenumbers = np.random.default_rng(0).uniform(-2e4, 2e4, 500), np.linspace(0, 220, 37)
    np.testing.assert_allclose(phase_ramps(paths, wavenumbers), np.exp(1j * np.outer(paths, wavenumbers)), atol=1e-5)


@pytest.fixture
def run(tmp_path):
    """Runs a kernel under a copy of the solver's runtime, after changing some of its modules' text."""
    package = Path(autofocus_solver.__file__).parent
    shutil.copytree(package / "runtime", tmp_path / "autofocus_solver/runtime", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "autofocus_solver/__init__.py").touch()
    for name, text in MODULES.items():
        start = "from autofocus_solver.runtime.compiled import *\n" * ("@" in text)
        (tmp_path / f"{name}.py").write_text(start + text)

    def run_kernel(home="home", **changes):
        for name, (old, new) in changes.items():
            (tmp_path / f"{name}.py").write_text((tmp_path / f"{name}.py").read_text().replace(old, new))
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment["XDG_CACHE_HOME"] = str(tmp_path / home)
        return subprocess.check_output(
            [sys.executable, "-B", tmp_path / "kernel.py"], env=environment, text=True
        ).strip()

    return run_kernel


def test_a_read_only_installation_compiles_once_and_runs_even_without_a_home(run, tmp_path):
    (tmp_path / "autofocus_solver/runtime/__pycache__").touch()  # a file blocks the way even for root
    assert [run(), run(), run(home="plain.py")] == ["42 compiled", "42 loaded", "42 compiled"]


def test_a_kernel_is_compiled_again_only_when_a_helper_or_a_constant_in_another_file_changes(run):
    assert run() == "42 compiled"
    assert run(plain=("0", "1"), constants=("2", "2  # a remark")) == "42 loaded"
    assert run(inner=("+ 1", "+ 2")) == "44 compiled"
    assert run(constants=("2", "3")) == "66 compiled"


def test_a_kernel_is_compiled_again_when_an_intrinsic_changes(run, tmp_path):
    body = "lambda context, builder, signature, given: builder.add(given[0], given[0])"
    (tmp_path / "inner.py").write_text(
        f"from numba.extending import intrinsic\n@intrinsic\ndef inner(typing, x): return x(x), {body}"
    )
    assert [run(), run(inner=("add", "mul"))] == ["80 compiled", "800 compiled"]
