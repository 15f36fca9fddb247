import pytest

from autofocus_solver.runtime.time_left import TimeLeft


def test_each_stage_is_timed_afresh_once_it_has_run_a_while():
    left = TimeLeft()
    slow = [left.estimate_s(now_s, now_s / 100, "slow") for now_s in range(11)]
    assert slow[:2] == [None, None] and slow[2:] == pytest.approx(range(98, 89, -1))
    fast = [left.estimate_s(11 + after_s, 0.1 + after_s / 10, "fast") for after_s in range(4)]
    assert fast[:2] == [None, None] and fast[2:] == pytest.approx([7, 6])


def test_it_follows_a_change_of_pace_and_says_nothing_of_a_standstill():
    left = TimeLeft()
    fractions = [0.001 * min(now_s, 20) + 0.01 * min(max(now_s - 20, 0), 40) for now_s in range(140)]
    estimates = [left.estimate_s(now_s, fraction, "imaging") for now_s, fraction in enumerate(fractions)]
    assert (estimates[20], estimates[60], estimates[-1]) == (pytest.approx(980), pytest.approx(58), None)
