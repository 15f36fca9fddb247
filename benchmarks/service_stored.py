"""What submitting, polling and listing cost with 100,000 finished jobs stored, against 100."""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from sqlalchemy import insert, literal, select, text

from autofocus_store.database.schema import FAILED, SUCCEEDED, jobs, labels
from autofocus_store.settings import DAY_S, Settings
from autofocus_store.store import Store
from benchmarks.service_common import ThinClient, running
from benchmarks.timing import report, side_by_side
from tests.support.jobs import small_job
from tests.support.servers import Postgres

FEW, MANY = 100, 100_000
RARE = 20  # the oldest jobs, which alone match the filters: a list that scanned would have to go all the way back


def fill(settings: Settings, count: int) -> str:
    """Records, each with its folder. Returns the path of one."""
    now, store = time.time(), Store(settings)
    common = {"owner": "", "method": "auto", "fraction": 1, "stage": "", "attempt": 1, "crashes": 0}
    common |= {"created_at": now, "started_at": now, "finished_at": now, "expires_at": now + DAY_S}
    kinds = [(FAILED, "rare")] * RARE + [(SUCCEEDED, "usual")] * (count - RARE)
    ids = [uuid4().hex for _ in kinds]
    rows = [
        common
        | {"id": job_id, "idempotency_key": job_id, "status": status, "name": name, "labels": {"kind": name}}
        | {"verdict": "focused" if name == "usual" else "unproven", "station": name}
        for job_id, (status, name) in zip(ids, kinds, strict=True)
    ]
    with store.database.transaction() as connection:
        connection.execute(insert(jobs), rows)
        label_rows = select(jobs.c.serial, literal("kind"), jobs.c.name, jobs.c.owner)
        connection.execute(insert(labels).from_select(list(labels.c), label_rows))
        if not store.database.is_sqlite:
            connection.execute(text("ANALYZE"))  # as its autovacuum does within a minute
    store.close()
    for job_id in ids:
        (settings.data_dir / "arrays" / job_id).mkdir()
    return f"/v1/jobs/{ids[count // 2]}"


def requests(client: ThinClient, stored_job: str) -> dict[str, Callable[[], object]]:
    body, get = small_job().to_npz(), partial(client.call, "GET")
    lists = {"": "", " by status": "&status=failed", " by name": "&name=rare", " by label": "&label=kind=rare"}
    lists |= {" by verdict": "&focused=false", " by station": "&station=rare"}
    return {
        "Polling": partial(get, stored_job),
        **{f"Listing{how}": partial(get, f"/v1/jobs?limit={RARE}{query}") for how, query in lists.items()},
        "Listing by a label that most have": partial(get, f"/v1/jobs?limit={RARE}&label=kind=usual"),
        "Submitting": lambda: client.submit(body, **{"Idempotency-Key": uuid4().hex}),
    }


def main(on_postgresql: bool = False) -> None:
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres()) if on_postgresql else None
        sides = {}
        for count in (FEW, MANY):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="autofocus-")))
            settings: dict[str, Any] = {"data_dir": folder, "storage_url": (folder / "arrays").as_uri()}
            settings["database_url"] = postgres and postgres.new_database()
            stored_job = fill(Settings(**settings), count)
            sides[count] = ThinClient(stack.enter_context(running("api", **settings)).url), stored_job
        few, many = (requests(*sides[count]) for count in (FEW, MANY))
        for name in few:
            seconds = side_by_side({"few": few[name], "many": many[name]}, rounds=100)
            note = f"{1000 * seconds['many']:.1f} ms against {1000 * seconds['few']:.1f} ms"
            report(
                f"{name} with {MANY:,} stored, times with {FEW}",
                seconds["many"] / seconds["few"],
                at_most=1.2,
                note=note,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", action="store_true", help="keep the records there, not in SQLite")
    main(parser.parse_args().postgresql)
