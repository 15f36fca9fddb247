"""A finished result's backprojections again, on another grid or with another taper, without solving."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.imaging.plain import unweighted
from autofocus_solver.imaging.windows import tapered
from autofocus_solver.limits import Limits
from autofocus_solver.methods.costs import iterations_cost
from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.pipeline.media import surface_of
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.medium import state_with_medium
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.prepare.slips import unit_slips
from autofocus_solver.prepare.terrain import terrain_faults
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import available_cores, using_threads
from autofocus_solver.schema.faults import explain
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.region import ImageRegion
from autofocus_solver.schema.result import ResultFields

AnyResult = TypeVar("AnyResult", bound=ResultFields)


def reimaged(
    result: ResultFields, job: JobFields, changes: Mapping[str, Any], limits: Limits | None, threads: int | None
) -> dict[str, Any]:
    """The fields of the result that change. `changes` are leaves of the job's `image`."""
    from autofocus_solver.operators import backproject

    layout = Layout.of(job)
    _require_its_job(result, job, layout)
    region = _region(job, changes)
    grid, problem = _grid(job, region, limits), to_problem(job, layout)  # a range gate keeps to the job's own region
    before, after = problem.stated, unweighted(_corrected(result, problem.stated, layout.places), problem.stated)

    def image(acquisition: Acquisition) -> Array:
        measurements = tapered(acquisition, grid.centre_m, problem.measurements, region.window)
        return np.asarray(backproject(acquisition, grid, measurements)[layers], result.backprojection.dtype)

    layers = slice(None) if grid.is_volume else 0
    with using_threads(threads or available_cores()):
        images: dict[str, Any] = {"before": image(before), "backprojection": image(after)}
    if grid.is_volume != (result.image.ndim == 3):
        images["kernel_reach"] = None
        images["kernels"] = result.kernels[:, None] if grid.is_volume else result.kernels.sum(axis=1)
    x_m, y_m, z_m = np.column_stack([grid.low_m, grid.high_m])
    return images | {
        "x_m": x_m,
        "y_m": y_m,
        "z_m": np.asarray(z_m[layers]),
        "pixel_m": grid.pixel_m,
        "surface_m": surface_of(grid),
        "window": region.window,
        "coherence": None,  # the reference has only its own grid and taper
        "interferogram": None,
    }


def _require_its_job(result: ResultFields, job: JobFields, layout: Layout) -> None:
    stated = layout.stated.transmitters[:, : result.stated_transmitters.shape[1]]
    pairs = ((stated, result.stated_transmitters), (spectra.frequencies(job), result.frequencies_hz))
    if not all(
        mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=1e-12, atol=1e-9) for mine, theirs in pairs
    ):
        raise refusal("", "this is not the job that the result came from: their antennas or frequencies differ")


def _region(job: JobFields, changes: Mapping[str, Any]) -> ImageRegion:
    try:
        return ImageRegion.model_validate(dict(job.image) | dict(changes))
    except ValidationError as error:
        raise JobError(replace(fault, field=f"image.{shown(fault.field)}") for fault in explain(error)) from None


def _grid(job: JobFields, region: ImageRegion, limits: Limits | None) -> Grid:
    if faults := list(terrain_faults(region)):
        raise JobError(faults)
    there = job.model_copy(update={"image": region})
    layout = Layout.of(there)
    if slips := list(unit_slips(there, layout)):
        raise JobError(slips)
    if limits:
        advice, cost = ". Shrink the region, or raise image.pixel_m", iterations_cost(2, kernel_bytes=0)(there, layout)
        limits.enforce("pixels", layout.grid.size, "image", f"the grid has {layout.grid.size:.3g} pixels", advice)
        limits.enforce(
            "memory_bytes", cost.memory_bytes, "image", f"needs about {cost.memory_bytes / 1e9:.3g} GB", advice
        )
        limits.enforce("work_s", cost.usual_s, "image", f"needs about {cost.usual_s:.3g} s of one core", advice)
    return layout.grid


def _corrected(result: ResultFields, stated: Acquisition, places: Array) -> Acquisition:
    """What the solve estimated. A result lists frequencies in the job's order, with any repeats."""
    firsts = np.unique(places, return_index=True)[1]
    return replace(
        stated,
        transmitters=in_space(result.transmitters),
        receivers=in_space(result.receivers),
        reference_path_m=stated.reference_path_m - result.path_offsets_m,
        medium=tuple(state_with_medium(stated, result)[INDEX:].tolist()),
        sweep=stated.sweep and stated.sweep.faster_by(result.velocity_error_m_s),
        row_gains=result.row_gains if result.row_gains.ndim == 1 else result.row_gains[:, firsts],
    )


def with_window(result: AnyResult, job: JobFields, threads: int | None) -> AnyResult:
    """A fresh result under its job's `image.window`. The method and the verdict have seen the data untapered."""
    if job.image.window in (None, "none"):
        return result
    fields = reimaged(result, job, {}, None, threads)
    return result._with(**fields, image=fields["backprojection"] if result.method == "backprojection" else result.image)
