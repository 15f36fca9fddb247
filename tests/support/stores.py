"""Jobs put straight into a store."""

from autofocus_store.files.checked import INPUT, StoredFile, put_files, result_name
from autofocus_store.jobs.records import Submission
from autofocus_store.stations.stations import StationPlan

PLAN = StationPlan("", None, None, None, {}, "auto", {"a": 1, "b": 1}, 2, 600, 900, 2, 0, None, 1.0, 1000, None, 0)


def upload(store, content=b"input"):
    job_id = store.litter.new_job_id()
    return job_id, put_files(store.arrays, job_id, {INPUT: content})


def add(
    store,
    uploaded=None,
    key=None,
    fingerprint=None,
    name=None,
    owner="",
    priority=0,
    work_s=1.0,
    callback_url=None,
    **labels,
):
    job_id, checksums = uploaded or upload(store)
    submission = Submission(
        job_id, owner, key, fingerprint, name, labels, "auto", checksums, work_s, 1000, priority, callback_url
    )
    return store.records.add(submission)[0]


def input_of(arrays, job_id, checksums):
    return StoredFile(f"{job_id}/{INPUT}", checksums[INPUT]).read(arrays)


def execute(store, statement):
    store.database.write(statement)


def job_for(store, station, number):
    job_id, checksums = upload(store)
    frame = {"station": station.id, "frame": number, "keep_s": station.keep_s}
    return store.frames.add_job(Submission(job_id, "", None, None, None, {}, "auto", checksums, 1.0, 1000, **frame))


def complete(store, station, number):
    for node in station.nodes:
        store.frames.add_part(station, number, node, node.encode())
    return job_for(store, station, number)


def solve_next(store):
    claim, _ = store.leases.claim()
    checksums = put_files(store.arrays, claim.id, {result_name(1, form): b"result" for form in ("npz", "json")})
    assert store.leases.succeed(claim, "focused", checksums, learnt=f"of {claim.frame}".encode())
    return claim
