"""An earlier result as the reference of a repeat pass, and why two passes cannot be matched."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from autofocus_solver.errors import Fault, JobError, dimensions, refusal
from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.problem import Reference
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.map_frame import to_local
from autofocus_solver.schema.result import ResultFields

_LEAST_SHARED = 0.2  # of the narrower band, or of the narrower span of spatial frequencies
_ROWS, _DARK = 512, 0.01


def reference_of(job: JobFields, layout: Layout) -> Reference | None:
    if (image := job.image.reference_image) is None:
        return None
    return Reference(image.reshape(layout.grid.shape), job.image.reference_verdict, job.image.window)


def reference_faults(job: JobFields, layout: Layout) -> Iterator[Fault]:
    image, shape = job.image.reference_image, layout.grid.shape[not job.image.is_volume :]
    if image is None:
        if "reference_verdict" in job.image.given():
            yield Fault("image.reference_verdict", "has a meaning only with image.reference_image")
    elif image.shape != shape:
        cause = f"is {dimensions(image.shape)} but the job's grid is {dimensions(shape)}"
        yield Fault("image.reference_image", f"{cause}: a repeat pass keeps its reference's region and pixels")
    elif not np.iscomplexobj(image) or not image.any():
        yield Fault("image.reference_image", "has no phase: it must be a complex backprojection, and not all zero")


def leaves_against(job: JobFields, reference: ResultFields) -> dict[str, Any]:
    """What makes `job` a repeat pass. It takes the reference's grid and taper."""
    _require_one_place(job, reference)
    pitch = reference.pitch_m
    ends = [np.ravel(span)[[0, -1]] for span in (reference.x_m, reference.y_m, reference.z_m)][: len(pitch)]
    x_m, y_m, *z_m = ((low, max(high, low + step / 4)) for (low, high), step in zip(ends, pitch, strict=True))
    region = {
        "x_m": x_m,
        "y_m": y_m,
        "z_m": z_m[0] if z_m else float(reference.z_m),
        "pixel_m": tuple(pitch.tolist()) if np.ptp(pitch) else float(reference.pixel_m),
        "window": getattr(reference, "window", None),
    }
    layout = Layout.of(job.model_copy(update={"image": job.image.model_copy(update=region)}))
    heights = None if layout.grid.terrain is None else layout.grid.points()[:, 2]
    if (heights is None) != (reference.surface_m is None) or (
        heights is not None and not np.allclose(heights, np.ravel(reference.surface_m), 0, reference.wavelength_m / 50)  # type: ignore[arg-type]
    ):
        raise refusal("reference", "lies on another surface: give both passes the same image.terrain_m, or neither")
    if faults := list(_unlike_views(job, layout, reference)):
        raise JobError(faults)
    origin = {} if reference.origin_wgs84 is None else {"origin_wgs84": reference.origin_wgs84}
    return region | origin | {"reference_image": reference.backprojection, "reference_verdict": reference.verdict}


def _require_one_place(job: JobFields, reference: ResultFields) -> None:
    ours, theirs = job.geometry.origin_wgs84, reference.origin_wgs84
    if ours is not None and theirs is not None and (apart := np.linalg.norm(to_local(ours[None], theirs))) > 1e-3:
        cause = f"has its map origin {apart:.3g} m from this job's, so their grids differ"
        raise refusal("reference", f"{cause}: state this job with geometry.origin_wgs84 = {theirs.tolist()}")
    if job.image.is_volume != (reference.image.ndim == 3):
        kinds = ("a volume", "a plane")[:: -1 if job.image.is_volume else 1]
        raise refusal("reference", "is {} but this job images {}, so their grids cannot match".format(*kinds))
    spans = zip(*job.image.corners(), (reference.x_m, reference.y_m, reference.z_m), "xyz", strict=True)
    for low, high, span, axis in list(spans)[: reference.image.ndim]:
        if high < span[0] or low > span[1]:
            cause = f"covers {axis} from {span[0]:.6g} to {span[1]:.6g} m, and this job from {low:.6g} to {high:.6g} m"
            raise refusal("reference", f"{cause}: the passes do not overlap")


def _unlike_views(job: JobFields, layout: Layout, reference: ResultFields) -> Iterator[Fault]:
    """Two images of rough ground are alike only in the spatial frequencies that both hold."""
    ours = layout.stated.rows(slice(None, None, 1 + len(job.measurements) // _ROWS))
    band = np.sort(reference.frequencies_hz)
    if _shared(ours.frequencies_hz, band) < _LEAST_SHARED:
        bands = [f"{each[0]:.6g} to {each[-1]:.6g} Hz" for each in (band, ours.frequencies_hz)]
        yield Fault("reference", "has the band {}, and this job {}: they share too little to match".format(*bands))
        return
    some, places = slice(None, None, 1 + len(reference.transmitters) // _ROWS), layout.grid.samples(5)
    sending, hearing = in_space(reference.transmitters[some]), in_space(reference.receivers[some])
    theirs = replace(
        ours,
        transmitters=sending,
        receivers=hearing,
        reference_path_m=np.zeros(len(sending)),
        frequencies_hz=band,
        beams=None,
    )
    axes = layout.grid.dimensions
    if not any(_have_alike_views(ours, theirs, place, axes) for place in places):
        cause = "saw its ground from other directions than this job does, so their images have too little in common"
        yield Fault("reference", f"{cause}. A repeat pass must follow nearly the same track")


def _have_alike_views(ours: Acquisition, theirs: Acquisition, place: Array, axes: int) -> bool:
    """A result does not hold its beams, so all of its rows count."""
    supports = []
    for each in (ours, theirs):
        paths = each.trace(place[None])
        is_seen = paths.beam_gains[:, 0] >= _DARK * paths.beam_gains.max()
        supports.append(
            np.vstack([wavenumber * paths.by_point[is_seen, 0, :axes] for wavenumber in each.wavenumbers[[0, -1]]])
        )
    frame = np.linalg.qr(np.column_stack([supports[0].mean(0), np.eye(axes)]))[0]
    return all(_shared(*(support @ axis for support in supports)) >= _LEAST_SHARED for axis in frame.T)


def _shared(ours: Array, theirs: Array) -> float:
    """The share of the narrower span that lies in the other."""
    slack = 1e-9 * max(np.abs(ours).max(), np.abs(theirs).max()) + 1e-9
    common = min(ours.max(), theirs.max()) - max(ours.min(), theirs.min())
    return float((common + slack) / (min(np.ptp(ours), np.ptp(theirs)) + slack))
