"""How much work a solve may still do."""

import time

from autofocus_solver.runtime.progress import Progress


class Budget:
    """Work is counted in modelled seconds of one core, so the same job stops at the same place on any machine.

    Only a `deadline`, on `time.monotonic`'s clock, makes the answer depend on the machine.
    """

    def __init__(self, total_s: float, progress: Progress, deadline: float | None = None) -> None:
        self.total_s, self.spent_s = total_s, 0.0
        self._progress, self._deadline = progress, deadline

    @property
    def is_late(self) -> bool:
        return self._deadline is not None and time.monotonic() > self._deadline

    @property
    def is_spent(self) -> bool:
        return self.spent_s >= self.total_s or self.is_late

    def spend(self, seconds: float, stage: str) -> bool:
        """Count work that is about to be done, and report progress. False if it should not be begun."""
        may_go_on = not self.is_spent
        self.spent_s += seconds * may_go_on
        self._report(stage)
        return may_go_on

    def beside(self, total_s: float) -> "Budget":
        """Another, with the same deadline, whose work leaves the progress where it is."""
        return Budget(total_s, lambda _, stage: self._report(stage), self._deadline)

    def _report(self, stage: str) -> None:
        self._progress(min(1.0, self.spent_s / self.total_s) ** 0.5, stage)  # most solves end early
