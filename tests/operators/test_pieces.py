"""Work in pieces, within one process, and the trees that carry pieces between processes."""

import io
import json
import threading
from dataclasses import fields

import numpy as np
import pytest

from autofocus_solver.operators.projection import Sampling
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.runtime.pieces import in_pieces, offering_through, piece, piece_named, piece_progress
from autofocus_solver.runtime.threads import using_threads
from autofocus_solver.runtime.trees import read_tree, write_trees
from tests.support.jobs import npz, small_job


@piece
def square(number):
    piece_progress()(0.5, "squaring")
    return number**2


def written(*trees):
    file = io.BytesIO()
    write_trees(trees, file)
    return file.getvalue()


def carried(tree):
    return read_tree(io.BytesIO(written(tree)))


@pytest.mark.parametrize("threads", [1, 3])
def test_answers_come_in_order_and_progress_only_rises(threads):
    told = []
    with using_threads(threads):
        assert in_pieces(square, range(5), 9.0, lambda *report: told.append(report), "fitting") == [0, 1, 4, 9, 16]
    shares, stages = zip(*told, strict=True)
    assert list(shares) == sorted(shares) and set(shares) == {tenths / 10 for tenths in range(11)}
    assert set(stages) == {"fitting"}


def test_a_cancellation_stops_the_pieces_on_other_threads():
    both_run, ended = threading.Barrier(2), threading.Semaphore(0)

    @piece
    def endless(_):
        both_run.wait()
        try:
            while True:
                piece_progress()(0.5, "")
        finally:
            ended.release()

    def cancel(share, _):
        if share == 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError), using_threads(2):
        in_pieces(endless, [0, 1], 9.0, cancel)
    assert ended.acquire(timeout=60) and ended.acquire(timeout=60)


def test_only_several_long_pieces_are_offered():
    with offering_through(lambda name, arguments, run, note: ["offered"] * len(arguments)):
        assert in_pieces(square, [2, 3], 9.0) == ["offered", "offered"]
        assert in_pieces(square, [2, 3], 0.01) == [4, 9]
        assert in_pieces(square, [2], 9.0) == [4]
    assert in_pieces(square, [2, 3], 9.0) == [4, 9]


def test_only_registered_functions_are_pieces():
    with pytest.raises(TypeError, match="not registered"):
        in_pieces(abs, [1], 1.0)
    with pytest.raises(ValueError, match="not registered"):
        piece_named("autofocus_solver.runtime.threads:available_cores")
    with pytest.raises(ValueError, match="not defined"):
        piece_named("math:sqrt")


def test_scalars_and_containers_keep_their_types():
    tree = [None, True, 3, -np.inf, 0.1, "é", np.float32(0.1), np.int64(7), (1, [2])]
    tree.append(Sampling(1.0, 2.0, 3))
    assert [(type(each), each) for each in carried(tree)] == [(type(each), each) for each in tree]


def test_a_problem_that_arguments_share_travels_once():
    problem = to_problem(small_job(rows=200, frequencies=300))
    arguments = [(problem, half) for half in range(4)]
    assert len(written(*arguments)) < 1.1 * len(written(problem))
    last, half = read_tree(io.BytesIO(written(*arguments)), 3)
    assert half == 3 and last.measurements.flags.writeable
    assert np.array_equal(last.measurements, problem.measurements) and last.grid == problem.grid
    for field in fields(problem.stated):
        assert np.array_equal(getattr(last.stated, field.name), getattr(problem.stated, field.name))


@pytest.mark.parametrize("value", [object(), np.array([object()]), square])
def test_what_would_need_pickling_is_not_written(value):
    with pytest.raises((TypeError, ValueError), match="cannot be"):
        written([value])


@pytest.mark.parametrize(
    "name", ["fractions:Fraction", "autofocus_solver.runtime.pieces:partial", "autofocus_solver.runtime.budget:Budget"]
)
def test_only_the_solvers_records_are_built(name):
    with pytest.raises(ValueError, match=name):
        read_tree(io.BytesIO(npz(outlines=json.dumps([[name, {}]]))))
