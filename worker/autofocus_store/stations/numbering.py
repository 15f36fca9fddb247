"""Following a station's frame numbers, so that a stray one, such as a clock's reading, does no lasting harm.

`opened_frame` is where the numbering stands. Frames above it are strays: they are solved, but set no calibration, are
not the latest, and do not make lower numbers count as expired.
"""

from collections.abc import Iterable

from sqlalchemy import Connection, bindparam, case, func, select, update

from autofocus_store.database.station_tables import NO_FRAME, frames, stations
from autofocus_store.errors import FrameOutOfStep

NEAR = 100  # within this, frames have merely overtaken each other
MOST_FACTOR, MOST_LEAP = 100, 10**6  # a counter, seconds and milliseconds differ by more; an outage's gap by less

_IS_STATION, _IS_OWN = stations.c.id == bindparam("station"), frames.c.station == bindparam("station")
_HIGHEST = select(func.max(frames.c.number)).where(_IS_OWN).scalar_subquery()
_NUMBERS = select(stations.c.opened_frame, func.coalesce(_HIGHEST, NO_FRAME)).where(_IS_STATION)
_LAST_TWO = (
    select(frames.c.number).where(_IS_OWN).order_by(frames.c.deadline_at.desc(), frames.c.number.desc()).limit(2)
)
_MOVE = update(stations).where(_IS_STATION).values(opened_frame=bindparam("n"))
_MOVE_BACK = _MOVE.values(
    calibrated_frame=case((stations.c.calibrated_frame > bindparam("n"), NO_FRAME), else_=stations.c.calibrated_frame)
)


def follow_numbering(connection: Connection, station_id: str, number: int) -> None:
    """Before a frame opens. Three that rise in a row, far below where it stood, show where the station really is."""
    which = {"station": station_id, "n": number}
    present, highest = connection.execute(_NUMBERS, which).one()
    if (known := max(present, highest)) != NO_FRAME and number > MOST_FACTOR * known + MOST_LEAP:
        raise FrameOutOfStep(f"Frame {number} is out of step: this station's frames have reached only {known}.")
    if number > present:
        connection.execute(_MOVE, which)
    elif number < present - NEAR:
        before = connection.scalars(_LAST_TWO, which).all()
        if len(before) == 2 and before[1] < before[0] < number:
            connection.execute(_MOVE_BACK, which)


def forgotten_up_to(forgotten: int, present: int, expired: Iterable[int]) -> int:
    """The newest frame may yet prove a stray, so it counts only if it is near the one before."""
    for number in sorted(expired):
        if number < present or number <= forgotten + NEAR:
            forgotten = max(forgotten, number)
    return forgotten
