"""Jobs put straight into a store."""

from autofocus_worker.store.files import INPUT, StoredFile, put_files
from autofocus_worker.store.records import Submission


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
    with store.database.transaction() as connection:
        connection.execute(statement)
