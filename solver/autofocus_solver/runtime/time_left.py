"""How long a solve may still take, from the pace of its progress."""

from collections import deque

_SOONEST_S = 2.0  # of one stage; before that its pace is mostly noise
_WINDOW_S, _WINDOW_SHARE = 10.0, 0.5  # the pace is that of the last seconds, or of the last half of a longer stage
_STEP_S = 0.25


class TimeLeft:
    """Stages differ in pace, so each is timed afresh. The rest of the work is taken to go at the present one's."""

    def __init__(self) -> None:
        self._stage, self._began_s = "", 0.0
        self._marks: deque[tuple[float, float]] = deque()

    def estimate_s(self, now_s: float, fraction: float, stage: str) -> float | None:
        """Call it with each report. None while the pace is not known, or there is none."""
        marks = self._marks
        if stage != self._stage or not marks or fraction < marks[-1][1]:
            self._stage, self._began_s = stage, now_s
            marks.clear()
        if not marks or now_s - marks[-1][0] >= _STEP_S:
            marks.append((now_s, fraction))
        while len(marks) > 1 and now_s - marks[1][0] > max(_WINDOW_S, _WINDOW_SHARE * (now_s - self._began_s)):
            marks.popleft()
        then_s, done_then = marks[0]
        if now_s - then_s < _SOONEST_S or fraction <= done_then:
            return None
        return (1 - fraction) * (now_s - then_s) / (fraction - done_then)
