import pytest

from tests.support.chaos import JOBS_A_FAULT, run_chaos

# The stores' faults each have a test of their own.
KILLS = [f"kill_{part}" for part in ("solvers", "worker", "api", "redis")]
OUTAGES = ["kill_fork_server", "kill_serve", "wipe_redis", "freeze_redis"]
ABUSES = ["abandon_pictures", "hold_many_streams", "upload_a_hungry_file", "close_many_frames"]


@pytest.mark.parametrize(
    ("stores", "faults"),
    [
        pytest.param("local", KILLS, id="a part dies"),
        pytest.param("local", [*KILLS, *OUTAGES], id="any process dies", marks=pytest.mark.slow),
        pytest.param("local", [*ABUSES, "kill_serve_and_restore"], id="abuse, restore", marks=pytest.mark.slow),
        pytest.param("shared", ["fail_over_to_a_lagging_standby", "kill_api"], id="failover", marks=pytest.mark.slow),
    ],
)
def test_no_accepted_job_is_lost(tmp_path, stores, faults):
    count = JOBS_A_FAULT * len(faults)
    report = run_chaos(tmp_path, count, seed=1, stores=stores, outage_s=1.5, only=faults, lease_s=3)
    assert sum(report["outcomes"].values()) == count
    assert set(report["faults"]) == set(faults)
