from tests.support.chaos import JOBS_A_FAULT, run_chaos

# The stores' faults each have a test of their own.
FAULTS = [f"kill_{part}" for part in ("solvers", "fork_server", "worker", "api", "redis", "serve")]
FAULTS += ["wipe_redis", "freeze_redis"]


def test_no_accepted_job_is_lost_when_any_process_dies(tmp_path):
    count = JOBS_A_FAULT * len(FAULTS)
    report = run_chaos(tmp_path, count, seed=1, outage_s=1.5, only=FAULTS, lease_s=3)
    assert sum(report["outcomes"].values()) == count
    assert set(report["faults"]) == set(FAULTS)
