"""Inside a solver process. It knows no store: a job or a piece comes in over a pipe, and progress and an answer go out.

A `solve` request comes with the job's .npz and, for a frame, its station's calibration. Its reply comes with the result
as an .npz and as JSON, and the calibration to hand on. A `piece` request comes with the arguments of all its
step's pieces.
"""

import threading
import time
import traceback
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from autofocus_solver import JobError, solve
from autofocus_solver.formats.exports.arrays import write_result_npz
from autofocus_solver.pipeline import warming
from autofocus_solver.pipeline.provenance import note_source
from autofocus_solver.runtime.blas import BLAS
from autofocus_solver.runtime.pieces import offering_through, piece_named, run_piece
from autofocus_solver.runtime.threads import using_threads
from autofocus_solver.runtime.trees import read_tree, write_trees
from autofocus_store.spool import Content, reading, spooled
from autofocus_store.stations.calibrations import frame_job, handed_on_by
from autofocus_worker.accepted import AcceptedJob
from autofocus_worker.messages import Message, receive, send
from autofocus_worker.offering import share_pieces

PROGRESS_INTERVAL_S = 0.25  # twice for each time that it is written to the record


def solve_for_ever(pipe: Connection, folder: Path) -> None:
    warming.get_ready()  # already done, unless an import failed in the fork server, which keeps that to itself
    solver = _Solver(pipe, folder)
    try:
        send(pipe, ready=True)
        while True:
            solver.serve(*receive(pipe))
    except (EOFError, ConnectionError):
        return


class _Solver:
    def __init__(self, pipe: Connection, folder: Path) -> None:
        self._pipe, self._folder, self._turn = pipe, folder, threading.Lock()
        self._reported_at, self._reported_stage = 0.0, ""

    def serve(self, request: dict[str, Any], files: list[Content]) -> None:
        kind, self._reported_at, self._reported_stage = request.pop("kind"), time.monotonic(), ""
        try:
            reply, contents = self._solve(files, **request) if kind == "solve" else self._do_piece(files, **request)
        except MemoryError:
            send(self._pipe, error="out_of_memory", message="the machine refused it more memory")
        except JobError as error:
            send(self._pipe, error="invalid_job", message=str(error))
        except Exception as error:
            message = f"The solver failed with {type(error).__name__}. The worker's log has the details."
            send(self._pipe, error="solver_error", message=message, traceback=traceback.format_exc())
        else:
            send(self._pipe, *contents, **reply)

    def _report(self, fraction: float, stage: str) -> None:
        """A stage may report only its start, so once one has been told, each change is. A quick job tells none."""
        if self._reported_stage not in ("", stage) or time.monotonic() - self._reported_at >= PROGRESS_INTERVAL_S:
            self._reported_at, self._reported_stage = time.monotonic(), stage
            with self._turn:
                send(self._pipe, fraction=min(1.0, max(0.0, float(fraction))), stage=stage)

    def _ask(self, *files: Content, **question: Any) -> Message:
        with self._turn:
            send(self._pipe, *files, **question)
            return receive(self._pipe)

    def _solve(self, files: list[Content], threads: int, job_id: str) -> Message:
        is_frame = len(files) > 1
        with reading(files.pop(0)) as npz:
            if is_frame:
                with reading(files.pop()) as calibration:
                    job = frame_job(npz, calibration.read())
            else:
                job = AcceptedJob.from_npz(npz, limits=None)
            note_source(job, npz, job_id)
        if job.solver.time_budget_s:  # not shared, since a deadline is on this machine's clock
            warming.warm_up()  # or compiling might eat the budget
            result = solve(job, progress=self._report, threads=threads)
        else:
            with offering_through(partial(share_pieces, self._ask, self._folder)):
                result = solve(job, progress=self._report, threads=threads)
        quality = result.quality
        document = result.document()
        moved = [node.id for node in document.nodes if node.status == "moved"]
        reply = {"verdict": quality.verdict, "focus_estimate": quality.focus_estimate, "moved_nodes": moved}
        stored = spooled(partial(write_result_npz, result), self._folder)
        return reply, [stored, document.model_dump_json().encode(), handed_on_by(result) if is_frame else b""]

    def _do_piece(self, files: list[Content], threads: int, function: str, number: int) -> Message:
        with reading(files.pop()) as file:
            argument = read_tree(file, number)
        with using_threads(threads), BLAS.on_one_thread():
            answer = run_piece(piece_named(function), argument, self._report)
        return {}, [spooled(partial(write_trees, [answer]), self._folder)]
