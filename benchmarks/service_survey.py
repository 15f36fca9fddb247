"""A survey through a service with default limits: 10,000 rows x 2,048 frequencies on 4,096 x 4,096 pixels.

`python -m benchmarks.service_survey [METHOD]`
"""

import sys
import time

import numpy as np

from benchmarks.service_common import peak_mb, running
from benchmarks.survey_job import POINTS, survey_job
from benchmarks.timing import report
from tests.support.jobs import npy

SIDE = 4096


def main(method: str = "backprojection") -> None:
    body = survey_job(side=SIDE, method=method).to_npz()
    with running("serve", workers=1, cores=1) as service:
        job_id = service.submit(body)
        while not (state := service.state(job_id, {"Prefer": "wait=60"}))["finished_at"]:
            pass
        assert state["status"] == "succeeded", state
        began = time.perf_counter()
        overview = npy(service.http.get(f"/v1/jobs/{job_id}/tile?kind=backprojection&size=512"))
        tile_s = time.perf_counter() - began
        peaks = {name: service.part(name) for name in ("api", "worker")}
        peaks = {name: sum(peak_mb(each.pid) for each in (part, *part.children(True))) for name, part in peaks.items()}
        solver_mb, [ended] = peak_mb(service.solver_of(job_id).pid), service.events("job succeeded")
    columns, rows = ((POINTS * SIDE).astype(int) * 512 // SIDE).T
    print(f"{len(body) / 1e6:.0f} MB took {ended['elapsed_s']:.0f} s on one core, and came out {state['verdict']}")
    print(
        f"Its points of strength 1 read {np.round(overview[rows, columns], 2)} in an overview, made in {tile_s:.2f} s"
    )
    note = f"the solver process {solver_mb:.0f} MB; the API's processes, apart from these, {peaks['api']:.0f} MB"
    report("The peaks of all a worker's processes, in GB", peaks["worker"] / 1000, at_most=4, note=note)


if __name__ == "__main__":
    main(*sys.argv[1:])
