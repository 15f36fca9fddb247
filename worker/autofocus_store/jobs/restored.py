"""Restored jobs are kept anew. The time counts from the service's start, which may come long after the restore."""

from sqlalchemy import Connection, delete, select, update

from autofocus_store.database.schema import NOW, RESTORED, jobs, marks
from autofocus_store.database.station_tables import frames
from autofocus_store.database.transactions import Database
from autofocus_store.settings import DAY_S

_IS_THE_MARK = marks.c.name == RESTORED


def mark_as_restored(database: Database, connection: Connection) -> None:
    database.put(connection, marks, name=RESTORED, value="")


def keep_restored_jobs(database: Database, keep_s: float) -> None:
    """Frames too, whatever their stations say. No job's time gets shorter."""
    if not database.rows(select(marks).where(_IS_THE_MARK)):
        return
    with database.alone() as connection:
        if connection.execute(delete(marks).where(_IS_THE_MARK)).rowcount:
            until = connection.scalar(select(NOW + max(keep_s, DAY_S)))
            for end in (jobs.c.expires_at, frames.c.forget_at):
                connection.execute(update(end.table).where(end < until).values({end: until}))
