"""A first start waits for no compiler, and a later one starts no other process."""

import os
import subprocess
import sys

import psutil

from autofocus_solver.pipeline import warming
from tests.support.processes import is_alive, wait_for


def test_a_later_start_loads_all_and_starts_no_process():
    warming.warm_up()
    code = "from autofocus_solver.pipeline import warming as w; w.get_ready(); print(len(w._lifelines))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0\n"


def test_the_other_process_starts_with_the_fit_and_leaves_the_operators_to_the_job():
    code = """
from autofocus_solver.estimation.points.posterior import _marginalise
from autofocus_solver.operators.projection import gather, scatter
from autofocus_solver.pipeline.warming import _fit_known_points
_fit_known_points()
print(*(len(kernel.signatures) for kernel in (_marginalise, gather, scatter)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 0 0\n"


def test_on_a_first_start_another_process_compiles_for_as_long_as_the_starter_lives(tmp_path):
    code = """
from autofocus_solver.pipeline.warming import get_ready
from autofocus_solver.operators.profiles import phase_ramps
get_ready()
print(phase_ramps.signatures, flush=True)
input()
"""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "start_new_session": True}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes, **options) as starter:
        assert starter.stdout.readline() == "[]\n"
        wait_for(lambda: list(tmp_path.rglob("*.nbc")), "the first compiled code", 120)
        family = [each for each in psutil.process_iter(["cmdline"]) if "_behind()" in str(each.info["cmdline"])]
        (behind,) = [each for each in family if os.getsid(each.pid) == starter.pid]
        starter.kill()
    wait_for(lambda: not is_alive(behind), "it to end with its starter", 10)
