"""The store's promises about pieces, on SQLite and on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from sqlalchemy import insert, select, update

from autofocus_store.database.schema import jobs, litter, pieces, shares
from autofocus_store.database.transactions import Database
from autofocus_store.files.arrays import mark
from autofocus_store.files.opening import open_arrays
from autofocus_store.jobs.pieces import Lent, Offer
from autofocus_store.store import Store
from tests.support.stores import add, execute

HELPER, CHECKSUM = ("other", "code"), {"size": 1, "crc32s": [2]}


def offer_of(store, claim, count):
    offer = store.litter.new_job_id()
    store.arrays.put(offer, {"arguments": b"x"})
    store.pieces.publish(Offer(offer, claim.id, claim.attempt, "own", "code", "function", CHECKSUM), range(count))
    return offer


@pytest.fixture
def claim(store):
    add(store)
    return store.leases.claim()[0]


def test_each_piece_goes_to_one_helper_or_to_its_owner(store, claim):
    offer = offer_of(store, claim, 30)

    def take(turn):
        if turn % 2:
            return store.pieces.take_back(offer)
        return (piece := store.pieces.borrow(*HELPER)) and piece.number

    with ThreadPoolExecutor(8) as takers:
        assert sorted(number for number in takers.map(take, range(40)) if number is not None) == list(range(30))


def test_only_another_worker_with_the_same_code_may_help(store, claim):
    offer_of(store, claim, 1)
    for unfit in (("own", "code"), ("other", "newer code")):
        assert not store.pieces.any_waits(*unfit) and store.pieces.borrow(*unfit) is None
    assert store.pieces.any_waits(*HELPER) and store.pieces.borrow(*HELPER).job_id == claim.id


def test_a_lapsed_or_dropped_piece_is_its_owners_and_a_done_one_is_kept(store, claim):
    offer = offer_of(store, claim, 3)
    lapsing, dropped, done = (store.pieces.borrow(*HELPER) for _ in range(3))
    assert store.pieces.renew(lapsing, 0.5) and store.pieces.deliver(done, CHECKSUM, 7.0)
    assert store.pieces.take_back(offer) is None
    store.pieces.give_up(dropped)
    assert store.pieces.borrow(*HELPER) is None and store.pieces.take_back(offer) == dropped.number
    assert sorted(store.pieces.lent(offer), key=lambda each: each.number) == [Lent(0, 0.5, None), Lent(2, 1, CHECKSUM)]
    execute(store, update(pieces).values(lease_ends_at=1))
    assert [store.pieces.take_back(offer) for _ in range(2)] == [lapsing.number, None]
    assert not store.pieces.renew(lapsing, 0.6) and not store.pieces.deliver(lapsing, CHECKSUM, 0.0)
    with store.database.reading() as connection:
        assert connection.scalar(select(shares.c.served_s)) == 7.0


def test_an_offer_ends_with_its_attempt_and_its_files_are_swept(store, claim):
    offer = offer_of(store, claim, 2)
    piece = store.pieces.borrow(*HELPER)
    store.pieces.withdraw_forsaken()
    assert store.pieces.renew(piece, 0.1)
    store.leases.hand_back(claim, crashed=False)
    assert store.leases.claim()[0].attempt == 2
    assert not store.pieces.renew(piece, 0.2) and store.pieces.borrow(*HELPER) is None
    store.pieces.withdraw_forsaken()
    assert store.pieces.lent(offer) == []
    for _ in range(2):
        assert offer in store.arrays.folders()
        execute(store, update(litter).values(sweep_at=0))
        store.litter.sweep()
        assert store.arrays.folders() == [claim.id]
        store.arrays.put(offer, {"answer-0": b"late"})
        assert not store.pieces.deliver(piece, CHECKSUM, 0.0)


def test_a_job_from_before_there_were_pieces_can_offer_them(settings):
    mark(open_arrays(settings))
    queued = {"status": "queued", "stage": "queued", "fraction": 0, "attempt": 0, "crashes": 0, "created_at": 0}
    with closing(Database(settings)) as database:
        database.migrate("0005")
        with database.transaction() as connection:
            connection.execute(insert(jobs).values(id="old", owner="", labels={}, method="auto", **queued))
    with closing(Store(settings)) as store:
        claim, _ = store.leases.claim()
        assert claim.left_s is None and store.leases.renew(claim, 0.5, "half", 12.0)
        assert store.records.find("", "old").left_s == 12.0
        offer_of(store, claim, 1)
        assert store.pieces.borrow(*HELPER).job_id == "old"
