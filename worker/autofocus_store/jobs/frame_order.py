"""Which of a station's waiting frames is next, and which are skipped when frames come faster than they are solved."""

from sqlalchemy import bindparam, case, exists, select

from autofocus_store.database.schema import CANCELED, QUEUED, RUNNING, jobs
from autofocus_store.database.station_tables import frames, stations
from autofocus_store.database.transactions import Database
from autofocus_store.jobs.records import end_job, ending
from autofocus_store.stations.stations import Station

MOST_IN_ORDER = 10  # waiting frames. A short delay is made up in order, which is how a tracker wants them

_other = jobs.alias()
_OF_ITS_STATION = select(_other.c.frame).where(_other.c.station == jobs.c.station).correlate(jobs)
_WAITING = _OF_ITS_STATION.where(_other.c.status == QUEUED)
_IS_BEHIND = exists().where(stations.c.id == jobs.c.station, stations.c.max_waiting > 0) & (
    _WAITING.limit(1).offset(MOST_IN_ORDER).scalar_subquery().is_not(None)
)
_FOLLOWS_ANOTHER = _WAITING.where(_other.c.frame < jobs.c.frame).exists() | exists().where(
    frames.c.station == jobs.c.station, frames.c.job_id.is_(None), frames.c.number < jobs.c.frame
)
# One at a time, since each starts from what the one before has learnt: the lowest, or the newest while it is behind.
IS_HELD_UP = _OF_ITS_STATION.where(_other.c.status == RUNNING).exists() | case(
    (_IS_BEHIND, _WAITING.where(_other.c.frame > jobs.c.frame).exists()), else_=_FOLLOWS_ANOTHER
)

_NEWEST_FIRST = (
    select(jobs.c.id).where(jobs.c.station == bindparam("id"), jobs.c.status == QUEUED).order_by(jobs.c.frame.desc())
)
_IS_STILL_WAITING = (jobs.c.id == bindparam("job")) & (jobs.c.status == QUEUED)


def skip_oldest(database: Database, station: Station) -> None:
    """Cancel the frames beyond `max_waiting`. Their inputs are kept like any other's."""
    if not station.max_waiting:
        return
    for [job_id] in database.rows(_NEWEST_FIRST.offset(station.max_waiting), {"id": station.id}):
        why = f"Frames came faster than they were solved, and {station.max_waiting} newer ones were waiting."
        with database.transaction() as connection:
            parameters = {"job": job_id, "error_code": "skipped", "error_message": why}
            end_job(database, connection, ending(_IS_STILL_WAITING, CANCELED, station.keep_s), parameters, False)
