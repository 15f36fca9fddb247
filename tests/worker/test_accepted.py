import pytest

from autofocus_solver import Job, JobError
from autofocus_worker.accepted import AcceptedJob
from tests.support.jobs import leaves, npz, small_job


def test_an_accepted_job_is_read_as_it_was_sent():
    body = small_job(name="scan", labels={"site": "roof"}, missing_rows=[2]).to_npz()
    assert AcceptedJob.from_npz(body, limits=None).to_npz() == body


def test_it_is_not_judged_again():
    body = npz(**leaves(transmitter_ids=range(8)))  # ids without `errors = per_antenna`
    with pytest.raises(JobError, match="has a meaning only"):
        Job.from_npz(body, limits=None)
    assert AcceptedJob.from_npz(body, limits=None).measurements.shape == (8, 16)
