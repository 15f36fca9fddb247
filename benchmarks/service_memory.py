"""A worker's peak memory on the paper's experiment: 52 x 301 measurements, 101 x 101 pixels, 39 x 39 kernels."""

from benchmarks.cylinders import experiment_scene
from benchmarks.service_common import peak_mb, running
from benchmarks.timing import report


def main() -> None:
    scene = experiment_scene(0)
    assert (scene.measurements.shape, scene.grid.shape) == ((52, 301), (1, 101, 101))
    with running("serve", workers=1) as service:
        for method in ("bcd", "auto"):
            job_id = service.succeeds(scene.job(method=method, kernel_size=39, max_position_error_m=None))
        worker, solver = service.part("worker"), service.solver_of(job_id)
        total = sum(peak_mb(process.pid) for process in (worker, *worker.children(recursive=True)))
        note = f"the solver process {peak_mb(solver.pid):.0f} MB; pages that processes share are counted in each"
    report("The peaks of all a worker's processes, in MB", total, at_most=600, note=note)


if __name__ == "__main__":
    main()
