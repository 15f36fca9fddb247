"""Inside a solver process. It knows no store: a job's bytes come in over a pipe, and progress and a result go out.

Each message is one JSON object. A request is followed by the job's .npz and, for a frame, its station's calibration.
A `focused` reply is followed by the result as an .npz and as JSON, and the calibration to hand on.
"""

import json
import time
import traceback
from functools import cache
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from autofocus_worker.processes import become_helper

PROGRESS_INTERVAL_S = 0.25  # twice for each time that it is written to the record


@cache
def warm_up() -> None:
    from autofocus_solver.pipeline.solving import warm_up as load_kernels

    import_module("autofocus_worker.accepted")
    load_kernels()


def solve_for_ever(pipe: Connection, niceness: int) -> None:
    become_helper(niceness)
    warm_up()  # already done, unless importing the solver failed in the fork server, which keeps that to itself
    try:
        _send(pipe, ready=True)
        while True:
            _solve_one(pipe, **json.loads(pipe.recv_bytes()))
    except (EOFError, ConnectionError):
        return


def _send(pipe: Connection, **message: Any) -> None:
    pipe.send_bytes(json.dumps(message).encode())


def _solve_one(pipe: Connection, threads: int, is_frame: bool) -> None:
    from autofocus_solver import JobError, solve
    from autofocus_worker.accepted import AcceptedJob
    from autofocus_worker.calibrations import frame_job, handed_on_by

    reported_at = time.monotonic()

    def report(fraction: float, stage: str) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= PROGRESS_INTERVAL_S:
            reported_at = time.monotonic()
            _send(pipe, fraction=min(1.0, max(0.0, float(fraction))), stage=stage)

    try:
        if is_frame:
            job = frame_job(pipe.recv_bytes(), pipe.recv_bytes())
        else:
            job = AcceptedJob.from_npz(pipe.recv_bytes(), limits=None)
        result = solve(job, progress=report, threads=threads)
        forms = result.to_npz(), result.document().model_dump_json().encode(), handed_on_by(result) if is_frame else b""
    except MemoryError:
        _send(pipe, error="out_of_memory", message="the machine refused it more memory")
    except JobError as error:
        _send(pipe, error="invalid_job", message=str(error))
    except Exception as error:
        message = f"The solver failed with {type(error).__name__}. The worker's log has the details."
        _send(pipe, error="solver_error", message=message, traceback=traceback.format_exc())
    else:
        quality = result.quality
        _send(pipe, focused=bool(quality.focused), verdict=quality.verdict, focus_estimate=quality.focus_estimate)
        for content in forms:
            pipe.send_bytes(content)
