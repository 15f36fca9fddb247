"""Pieces of running jobs, on offer to other workers. The job's own worker takes from the same list.

A piece is lent once, under a lease. If that lapses or is given up, the piece is its owner's again. So no job depends on
a helper, and whatever error a piece raises is raised where it would be without any.

An offer's files lie in a folder of their own, which is litter from the start.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Connection, Executable, bindparam, delete, exists, insert, select, update

from autofocus_store.database.schema import NOW, RUNNING, jobs, litter, pieces
from autofocus_store.database.transactions import Database
from autofocus_store.files.checked import StoredFile
from autofocus_store.jobs.backlog import charge
from autofocus_store.settings import Settings

ARGUMENTS = "arguments"

_OF_A_RUNNING_JOB = (
    (jobs.c.id == pieces.c.job_id) & (jobs.c.attempt == pieces.c.job_attempt) & (jobs.c.status == RUNNING)
)
_IS_WANTED = exists().where(_OF_A_RUNNING_JOB)
_OF_OFFER = pieces.c.offer == bindparam("which")
_IS_IT = _OF_OFFER & (pieces.c.number == bindparam("place"))
_TO_BORROW = (
    select(*pieces.c["offer", "number", "job_id"], jobs.c.owner, *pieces.c["function", "arguments"])
    .where(_OF_A_RUNNING_JOB, pieces.c.lease_ends_at.is_(None))
    .where(pieces.c.worker != bindparam("helper"), pieces.c.solver == bindparam("digest"))
    .order_by(jobs.c.serial, pieces.c.offer, pieces.c.number)
    .limit(1)
)
_TO_TAKE_BACK = (
    select(pieces.c.number)
    .where(_OF_OFFER, pieces.c.answer.is_(None), pieces.c.lease_ends_at.is_(None) | (pieces.c.lease_ends_at < NOW))
    .order_by(pieces.c.number)
    .limit(1)
)
_STATES = select(*pieces.c["number", "fraction", "answer"]).where(_OF_OFFER, pieces.c.lease_ends_at.is_not(None))
_FORSAKEN = select(pieces.c.offer).where(~_IS_WANTED).distinct()
_WRITE = update(pieces).where(_IS_IT, _IS_WANTED)


@dataclass(frozen=True)
class Offer:
    offer: str  # its id, and its folder
    job_id: str
    job_attempt: int
    worker: str
    solver: str  # a digest of its code: other code might give another answer
    function: str
    arguments: dict[str, Any]  # the checksum of the file that holds those of all its pieces


@dataclass(frozen=True)
class Piece:
    offer: str
    number: int
    job_id: str
    owner: str
    function: str
    arguments: dict[str, Any]

    @property
    def arguments_file(self) -> StoredFile:
        return StoredFile(f"{self.offer}/{ARGUMENTS}", self.arguments)


@dataclass(frozen=True)
class Lent:
    number: int
    fraction: float
    answer: dict[str, Any] | None  # its checksum


def answer_name(number: int) -> str:
    return f"answer-{number}"


def _which(piece: Piece, **columns: Any) -> dict[str, Any]:
    return {"which": piece.offer, "place": piece.number, **columns}


class Pieces:
    """Nothing here is flushed to disk: a power cut ends the attempt that made the offer."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._extend = _WRITE.values(lease_ends_at=NOW + settings.lease_s)

    def publish(self, offer: Offer, numbers: Iterable[int]) -> None:
        with self._database.transaction(durable=False) as connection:
            connection.execute(insert(pieces), [asdict(offer) | {"number": each, "fraction": 0} for each in numbers])
            self._sweep_in(connection, offer.offer, self._settings.time_limit_s)

    def take_back(self, offer: str) -> int | None:
        """A piece that no helper holds or has done, for its owner."""
        with self._database.transaction(durable=False) as connection:
            number = connection.scalar(_TO_TAKE_BACK.with_for_update(skip_locked=True), {"which": offer})
            if number is not None:
                connection.execute(delete(pieces).where(_IS_IT), {"which": offer, "place": number})
            return number

    def lent(self, offer: str) -> list[Lent]:
        with self._database.reading() as connection:
            return [Lent(*row) for row in connection.execute(_STATES, {"which": offer})]

    def withdraw(self, offer: str) -> None:
        """Its files are swept once any helper has had the time to notice."""
        with self._database.transaction(durable=False) as connection:
            connection.execute(delete(pieces).where(_OF_OFFER), {"which": offer})
            self._sweep_in(connection, offer, self._settings.lease_s)

    def withdraw_forsaken(self) -> None:
        """The offers of attempts that were killed."""
        with self._database.reading() as connection:
            forsaken = connection.scalars(_FORSAKEN).all()
        for offer in forsaken:
            self.withdraw(offer)

    def any_waits(self, worker: str, solver: str) -> bool:
        with self._database.reading() as connection:
            return connection.execute(_TO_BORROW, {"helper": worker, "digest": solver}).first() is not None

    def borrow(self, worker: str, solver: str) -> Piece | None:
        """Of the oldest job that another worker runs."""
        statement = _TO_BORROW.with_for_update(skip_locked=True, of=pieces)
        with self._database.transaction(durable=False) as connection:
            if (row := connection.execute(statement, {"helper": worker, "digest": solver}).first()) is None:
                return None
            piece = Piece(**row._mapping)
            connection.execute(self._extend, _which(piece))
            return piece

    def renew(self, piece: Piece, fraction: float) -> bool:
        """False once its job has ended, or its owner has taken it back."""
        return self._write(self._extend, _which(piece, fraction=fraction))

    def give_up(self, piece: Piece) -> None:
        self._write(_WRITE, _which(piece, lease_ends_at=0))

    def deliver(self, piece: Piece, checksum: dict[str, Any], spent_s: float) -> bool:
        with self._database.transaction(durable=False) as connection:
            is_wanted = bool(connection.execute(_WRITE, _which(piece, fraction=1, answer=checksum)).rowcount)
            charge(connection, piece.owner, spent_s)
            if not is_wanted:  # the folder may have been swept before this answer was put there
                self._sweep_in(connection, piece.offer, self._settings.lease_s, unless_noted=True)
            return is_wanted

    def _write(self, statement: Executable, parameters: dict[str, Any]) -> bool:
        with self._database.transaction(durable=False) as connection:
            return bool(connection.execute(statement, parameters).rowcount)

    def _sweep_in(self, connection: Connection, offer: str, seconds: float, unless_noted: bool = False) -> None:
        due = {"sweep_at": NOW + seconds}
        note = self._database.upsert(litter).values(id=offer, **due)
        keeping, moving = note.on_conflict_do_nothing(), note.on_conflict_do_update(index_elements=["id"], set_=due)
        connection.execute(keeping if unless_noted else moving)
