"""Giving all that one API key owns to another."""

from sqlalchemy import delete, select, update
from sqlalchemy.exc import IntegrityError

from autofocus_store.database.schema import jobs, metadata
from autofocus_store.database.station_tables import stations
from autofocus_store.database.transactions import Database
from autofocus_store.errors import SetupError


def change_owner(database: Database, old: str, new: str) -> tuple[int, int]:
    """The numbers of jobs and of stations that have moved, all in one transaction."""
    if old == new:
        raise SetupError("the two keys are the same")
    moved = {}
    try:
        with database.alone() as connection:
            for table in (each for each in metadata.sorted_tables if "owner" in each.c):
                owner = table.c.owner
                # Two keys' numbered events, or their shares, cannot be merged, so the new key's stand.
                if owner.primary_key and connection.scalar(select(owner).where(owner == new).limit(1)):
                    connection.execute(delete(table).where(owner == old))
                moved[table] = connection.execute(update(table).where(owner == old).values(owner=new)).rowcount
            if not (moved[jobs] or moved[stations]):
                raise SetupError("the old key owns no job and no station. Check it, and --data-dir")
    except IntegrityError:
        raise SetupError("both keys have used one Idempotency-Key. Choose a new key that owns nothing") from None
    return moved[jobs], moved[stations]
