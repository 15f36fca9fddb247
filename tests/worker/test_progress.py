"""What a solver process tells its worker while it solves."""

from types import SimpleNamespace

from autofocus_worker import solving
from autofocus_worker.messages import receive, roomy_pipe


def test_reports_are_paced_but_a_new_stage_is_told_at_once(monkeypatch, tmp_path):
    clock, told = SimpleNamespace(), []
    monkeypatch.setattr(solving, "time", clock)
    ours, theirs = roomy_pipe()
    with ours, theirs:
        solver = solving._Solver(theirs, tmp_path)
        for now_s, stage in ((0.1, "preparing"), (0.3, "imaging"), (0.4, "imaging"), (0.41, "judging")):
            clock.monotonic = lambda now_s=now_s: now_s
            solver._report(now_s, stage)
        while ours.poll():
            told.append(tuple(receive(ours)[0].values()))
    assert told == [(0.3, "imaging"), (0.41, "judging")]
