import os
import subprocess
import sys
import threading
from time import sleep

import pytest

from autofocus_solver.runtime.threads import in_slices, parallel_map, together, using_threads
from tests.support.processes import wait_for

PATIENCE_S = 60


def helpers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("autofocus_")]


def tree(path, depth):
    if not depth:
        sleep(1e-4 * (hash(path) % 3))
        return path
    if depth % 2:
        return list(together(lambda: tree((*path, 0), depth - 1), lambda: tree((*path, 1), depth - 1)))
    return parallel_map(lambda branch: tree((*path, branch), depth - 1), range(3))


@pytest.mark.parametrize("threads", [2, 3, 8])
def test_work_that_is_spread_again_from_within_comes_back_in_order(threads):
    with using_threads(threads):
        spread = [tree((), 6) for _ in range(5)]
        assert len(helpers()) <= threads  # one stands in for the caller while that waits
    assert spread == [tree((), 6)] * 5
    wait_for(lambda: not helpers(), "the helpers to end")


@pytest.mark.parametrize("from_the_side", [False, True])
def test_a_thread_whose_own_task_is_done_joins_the_other(from_the_side):
    def needs_two():
        seen = set()

        def step(_):
            seen.add(threading.get_ident())
            sleep(1e-3 * (len(seen) < 2))

        parallel_map(step, range(1000 * PATIENCE_S))
        return len(seen) > 1

    with using_threads(2):
        answers = together(list, needs_two) if from_the_side else together(needs_two, list)[::-1]
    assert answers == ([], True)


def test_the_first_task_stays_on_the_callers_thread():
    with using_threads(4):
        assert {together(threading.get_ident, list)[0] for _ in range(200)} == {threading.get_ident()}


def test_slices_cover_the_range_once():
    covered = []
    with using_threads(3):
        in_slices(lambda start, stop: covered.append(range(start, stop)), 101, least=20)
    assert sorted(index for part in covered for index in part) == list(range(101))
    assert {len(part) for part in covered} == {20, 21}


@pytest.mark.parametrize("failing", [0, 1, 7])
def test_a_failure_reaches_the_caller(failing):
    with pytest.raises(ZeroDivisionError), using_threads(2):
        parallel_map(lambda item: 1 / (item - failing), range(8))
    wait_for(lambda: not helpers(), "the helpers to end")


@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit])
def test_an_interruption_on_a_helper_thread_reaches_the_caller(kind):
    meeting, caller = threading.Barrier(2, timeout=PATIENCE_S), threading.get_ident()

    def work(_):
        meeting.wait()
        if threading.get_ident() != caller:
            raise kind

    with pytest.raises(kind), using_threads(2):
        parallel_map(work, range(2))
    wait_for(lambda: not helpers(), "the helpers to end")


def printed_by(code):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True, timeout=PATIENCE_S).strip()


def test_work_on_a_users_thread_outlasts_the_main_thread():
    code = """
import threading
from autofocus_solver.runtime.threads import parallel_map, using_threads
def late():
    threading.main_thread().join()
    with using_threads(2):
        print(parallel_map(abs, [-1, -2, -3]))
threading.Thread(target=late).start()
"""
    assert printed_by(code) == "[1, 2, 3]"


def test_scipys_blas_is_held_to_one_thread_though_it_is_first_used_within_a_solve():
    code = """
import numpy, threadpoolctl
from autofocus_solver.runtime.blas import BLAS
with BLAS.on_one_thread():
    import scipy.linalg
    print({each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"})
"""
    assert printed_by(code) == "{1}"


def test_work_on_the_side_stops_when_the_solve_is_cancelled():
    has_begun = threading.Event()

    def endless():
        while True:
            parallel_map(lambda _: has_begun.set(), range(2))

    def cancel():
        has_begun.wait(PATIENCE_S)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), using_threads(2):
        together(cancel, endless)
    wait_for(lambda: not helpers(), "the helpers to end")
