import threading
from time import sleep

import pytest

from autofocus_solver.runtime.threads import in_slices, parallel_map, together, using_threads
from tests.support.processes import wait_for

PATIENCE_S = 60


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "autofocus"]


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
        assert len(helpers()) < threads
    assert spread == [tree((), 6)] * 5
    wait_for(lambda: not helpers(), "the helpers to end")


@pytest.mark.parametrize("from_the_side", [False, True])
def test_a_thread_whose_own_task_is_done_joins_the_other(from_the_side):
    meeting = threading.Barrier(2, timeout=PATIENCE_S)

    def needs_two():
        return sorted(parallel_map(lambda _: meeting.wait(), range(2)))

    with using_threads(2):
        answers = together(list, needs_two) if from_the_side else together(needs_two, list)[::-1]
    assert answers == ([], [0, 1])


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
