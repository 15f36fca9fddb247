"""An API whose jobs end as the test says. No small scene gives each verdict, check or knock for certain."""

import json
from pathlib import Path

from sqlalchemy import update

from autofocus_solver import load_result
from autofocus_store.database.station_tables import parts
from autofocus_store.files.checked import put_files, result_name
from tests.support.jobs import small_job

KEPT = Path(__file__).parents[1] / "formats" / "kept" / "result-1.npz"


class Stage:
    """Stands in for the worker of `api`, through its `store`."""

    def __init__(self, api, store):
        self.api, self.store = api, store

    def succeed(self, verdict="focused", focus=None, nodes=None, **quality):
        """Ends the next job. `quality` and `nodes` go into its JSON as they are."""
        result, claim = load_result(KEPT), self.store.leases.claim()[0]
        document = json.loads(result.export("json")) | ({"nodes": nodes} if nodes else {})
        document["quality"].pop("checks", None)
        document["quality"] |= {"verdict": verdict, "focus_estimate": focus} | quality
        contents = {"npz": result.to_npz(), "json": json.dumps(document).encode()}
        files = {result_name(claim.attempt, ending): content for ending, content in contents.items()}
        moved = [node["id"] for node in nodes or () if node["status"] == "moved"]
        checksums = put_files(self.store.arrays, claim.id, files)
        assert self.store.leases.succeed(claim, verdict, checksums, focus, learnt=b"{}", moved_nodes=moved)
        return claim.id

    def solved(self, name=None, **ending):
        self.api.submit(small_job(name=name))
        return self.succeed(**ending)

    def let_pass(self, station_id, seconds):
        """As if the station's parts had come so much earlier."""
        earlier = update(parts).where(parts.c.station == station_id).values(received_at=parts.c.received_at - seconds)
        with self.store.database.transaction() as connection:
            connection.execute(earlier)

    def failed(self, message):
        job_id = self.api.submit(small_job())
        assert self.store.leases.fail(self.store.leases.claim()[0], "solver_died", message)
        return job_id
