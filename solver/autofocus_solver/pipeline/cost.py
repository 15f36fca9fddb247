"""Refusing a job that would cost more than the limits allow."""

from autofocus_solver.limits import Limits
from autofocus_solver.methods.costs import Cost
from autofocus_solver.methods.table import METHODS
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.slips import size_advice
from autofocus_solver.schema.job import JobFields


def estimate(job: JobFields, layout: Layout) -> Cost:
    return METHODS[job.solver.method].cost(job, layout)


def require_affordable(job: JobFields, layout: Layout, limits: Limits) -> None:
    grid = layout.grid
    advice = size_advice(layout)
    sides = " x ".join(f"{count:.6g}" for count in grid.shape[::-1][: grid.dimensions])
    finding = f"the grid is too large: {sides} pixels of {grid.pixel_m:.3g} m"
    limits.enforce("pixels", grid.size, "image", finding, advice or ". Shrink the region, or raise image.pixel_m")
    cost = estimate(job, layout)
    advice = advice or ". Try a smaller region or error bound, larger pixels, or fewer rows or antennas"
    finding = f"the job needs about {cost.memory_bytes / 1e9:.3g} GB of memory"
    limits.enforce("memory_bytes", cost.memory_bytes, "", finding, advice)
    limits.enforce("work_s", cost.work_s, "", f"the job may need {cost.work_s:.3g} s of one core", advice)
