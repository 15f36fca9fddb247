import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import autofocus_solver
from autofocus_solver.operators.profiles import phase_ramps

MODULE = """
from autofocus_solver.runtime.compiled import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_phase_ramps_hold_at_long_paths():
    paths, wavenumbers = np.random.default_rng(0).uniform(-2e4, 2e4, 500), np.linspace(0, 220, 37)
    np.testing.assert_allclose(phase_ramps(paths, wavenumbers), np.exp(1j * np.outer(paths, wavenumbers)), atol=1e-5)


@pytest.fixture
def run_read_only(tmp_path):
    """Runs a kernel from a folder that cannot take a cache. Files block the way, since root ignores permissions."""
    (tmp_path / "module.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()
    (tmp_path / "temporary").mkdir()

    def run(home):
        settings = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "TMPDIR": str(tmp_path / "temporary")}
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | settings
        return subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment, text=True).split()

    return run


def test_a_read_only_installation_compiles_once(run_read_only, tmp_path):
    assert [run_read_only(tmp_path / "home") for _ in range(2)] == [["42", "0"], ["42", "1"]]


def test_without_a_home_only_a_private_folder_is_trusted(run_read_only, tmp_path):
    no_home = tmp_path / "__pycache__"
    assert [run_read_only(no_home) for _ in range(2)] == [["42", "0"], ["42", "1"]]
    (folder,) = (tmp_path / "temporary").iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    folder.chmod(0o777)
    assert run_read_only(no_home) == ["42", "0"]


def test_a_kernel_is_compiled_again_when_its_helper_in_another_file_changes(tmp_path):
    package = tmp_path / "autofocus_solver"
    shutil.copytree(Path(autofocus_solver.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    code = """
import sys, numpy as np
from autofocus_solver.operators.profiles import phase_ramps
print(round(phase_ramps(np.ones(1), np.array([np.pi / 2]))[0, 0].imag), "scipy.linalg" in sys.modules)
"""

    def run():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    assert run()[0] == "1"
    assert run() == ["1", "False"]  # loaded without the compiler's imports
    helpers = package / "runtime" / "compiled.py"
    helpers.write_text(helpers.read_text().replace("f(2) * sine * cosine", "f(-2) * sine * cosine"))
    assert run()[0] == "-1"
