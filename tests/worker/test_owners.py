"""Giving one key's jobs to another."""

from dataclasses import replace

import pytest

from autofocus_store.errors import SetupError
from autofocus_store.jobs.listing import Selection
from autofocus_store.jobs.owners import change_owner
from tests.support.stores import PLAN, add


@pytest.mark.parametrize("has_begun", [False, True])
def test_the_new_key_gets_jobs_labels_and_stations_and_a_third_keeps_its_own(store, has_begun):
    moved, other = add(store, owner="old", key="k", site="roof"), add(store, owner="third", site="roof")
    add(store, owner="old")
    station = store.stations.add(replace(PLAN, owner="old"), b"template", None)
    if has_begun:
        add(store, owner="new")
    assert change_owner(store.database, "old", "new") == (2, 1)
    on_the_roof = Selection(labels=[("site", "roof")])
    found = [[job.id for job in store.records.newest(owner, 9, on_the_roof)] for owner in ("old", "new", "third")]
    assert found == [[], [moved.id], [other.id]]
    assert add(store, owner="new", key="k").id == moved.id and store.stations.find("new", station.id)
    assert (store.events.latest("old"), store.events.latest("new")) == (0, 1 if has_begun else 2)


def test_a_slip_changes_nothing(store):
    jobs = [add(store, owner=owner, key="k") for owner in ("old", "new")]
    for old, cause in {"old": "Idempotency-Key", "mistyped": "owns no job", "new": "the same"}.items():
        with pytest.raises(SetupError, match=cause):
            change_owner(store.database, old, "new")
    assert [store.records.find(job.owner, job.id) for job in jobs] == jobs and store.events.latest("old") == 1
