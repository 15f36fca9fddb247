"""Compiling the solver, or loading what was compiled, ahead of the jobs. Run as a program, it compiles everything."""

import os
import subprocess
import sys
from functools import cache
from threading import Thread
from typing import Any

import numpy as np
from numba.core import event

from autofocus_solver.estimation.points.bundle_adjustment import adjust
from autofocus_solver.estimation.points.modes import select_modes
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.methods.table import METHODS
from autofocus_solver.methods.warm_up import plane_jobs
from autofocus_solver.operators.factorised import operator
from autofocus_solver.pipeline.job import Job
from autofocus_solver.pipeline.solving import solve
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.machine_code import cache_folder

_NICENESS = 19
_lifelines: list[Any] = []


@cache
def warm_up() -> None:
    """Compile or load all compiled code, by solving tiny jobs."""
    # A default job ends with a sparse image. Beside such a job, that code is ready by the time it gets there.
    for name in sorted(METHODS, key=lambda name: name != "fused_lasso"):
        for leaves in METHODS[name].warm_up():
            solve(Job.from_arrays(method=name, **leaves), threads=1)
    operator.warm_up()


class _NotCompiled(BaseException):
    """No method may take it for a failure of its own."""


class _Refusing(event.Listener):
    def on_start(self, _: event.Event) -> None:
        raise _NotCompiled

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def get_ready() -> None:
    """Load all compiled code. On a first start, let each job compile what it needs, and another process the rest."""
    if cache_folder() is None:  # no other process could hand its code over
        return warm_up()
    try:
        with event.install_listener("numba:compile", _Refusing()):
            warm_up()
    except _NotCompiled:
        # It forks at once, so that a fork server is left with no child that it does not know.
        program = f"import os; os.fork() and os._exit(0); from {__name__} import _behind; _behind()"
        behind = subprocess.Popen(
            [sys.executable, "-P", "-c", program], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
        )
        _lifelines.append(behind.stdin)
        behind.wait()


def _behind() -> None:
    """Compile at a low priority, for as long as the process that asked for it lives."""

    def leave_with_it() -> None:
        os.read(0, 1)
        os._exit(0)

    os.nice(_NICENESS)
    Thread(target=leave_with_it, daemon=True).start()
    _fit_known_points()
    warm_up()


def _fit_known_points() -> None:
    """A default job compiles the operators, the search and the fit, in turn. This reaches the fit without the others.

    So the two processes share the work, where solving like jobs they would each compile the same kernel at a time.
    """
    problem = to_problem(Job.from_arrays(**next(plane_jobs())))
    data = observe(problem, problem.stated)
    fit = data.start(Targets(np.zeros((1, 3)), np.ones(1, complex)), data.parameters)
    adjust(select_modes(fit, afresh=True).fit, 1)


if __name__ == "__main__":
    warm_up()
