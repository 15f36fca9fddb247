"""The range gate.

Blanking part of a range profile leaves the sidelobes of a strong coupling echo all over the rest. Instead the gate
projects each row off (or onto) the spectra that echoes from the gated ranges can have. That removes such an echo with
its sidelobes, and needs no even spacing of frequencies.
"""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import Fault
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields

_ECHOES_PER_CELL = 1.5
_SOFT_CELLS = 3  # about how far a span reaches past its ends
_FLOOR = 1e-3  # spectra that echoes in the gate excite less than this, in amplitude, do not belong to it


Span = tuple[float, float]


def gate_spans(job: JobFields, layout: Layout) -> tuple[Span | None, Span | None]:
    """The ranges to remove, and the ranges to keep.

    Both start a cell before zero, for a cable that is shorter than stated. Range is known only up to its period, so a
    span that would cover a whole period, as for a distant scene, is measured from the region instead.
    """
    nearest, farthest = job.preprocess.min_range_m, job.preprocess.max_range_m
    region_near, region_far = layout.region_range_m
    zero, period = -layout.range_resolution_m, layout.unambiguous_range_m
    removed = kept = None
    if nearest:
        far_end = farthest or region_far
        start = zero if nearest - zero < period else far_end + _SOFT_CELLS * layout.range_resolution_m - period
        removed = (start, nearest) if start < nearest else None
    if farthest:
        start = zero if farthest - zero < period else nearest or region_near
        kept = (start, farthest) if 0 < farthest - start < period else None
    return removed, kept


def gate_cells(job: JobFields, layout: Layout) -> float:
    """How many resolution cells the spans cover."""
    return sum(far - near for near, far in filter(None, gate_spans(job, layout))) / layout.range_resolution_m


def gate_faults(job: JobFields, layout: Layout) -> Iterator[Fault]:
    removed, period = gate_spans(job, layout)[0], layout.unambiguous_range_m
    if removed and removed[1] - removed[0] + 2 * _SOFT_CELLS * layout.range_resolution_m > period:
        yield Fault("preprocess.min_range_m", f"leaves nothing, since range repeats every {period:.3g} m")


def gate_warnings(job: JobFields, layout: Layout) -> Iterator[str]:
    nearest, farthest = job.preprocess.min_range_m, job.preprocess.max_range_m
    (near, far), period = layout.region_range_m, layout.unambiguous_range_m
    removed, kept = gate_spans(job, layout)
    removes, repeats = "removes echoes from the region", f"Range repeats every {period:.3g} m"
    if nearest and not removed:
        yield f"{repeats}, within the ranges that are to be kept, so preprocess.min_range_m removes nothing."
    elif nearest and nearest > near:
        yield f"preprocess.min_range_m is {nearest:g} m, so it {removes}, which starts at {near:.3g} m."
    elif removed and far > removed[0] + period and (near - removed[1]) // period < (far - removed[0]) // period:
        yield f"{repeats}, so preprocess.min_range_m also {removes}."
    if farthest and not kept:
        yield f"{repeats}, so preprocess.max_range_m cannot be told from nearer ranges, and removes nothing."
    elif farthest and farthest < far:
        yield f"preprocess.max_range_m is {farthest:g} m, so it {removes}, which ends at {far:.3g} m."


def apply_gate(job: JobFields, layout: Layout, spectra: Array, pulse: Array) -> Array:
    removed, kept = gate_spans(job, layout)
    if not removed and not kept:
        return spectra
    # An echo lies at its range only without the reference path, and without the pulse's own delay or chirp.
    referred = np.exp(1j * (layout.stated.reference_path_m[:, None] * layout.stated.wavenumbers + np.angle(pulse)))
    spectra = spectra / referred
    if removed:
        spectra = spectra - _part_from(spectra, layout, *removed)
    if kept:
        spectra = _part_from(spectra, layout, *kept)
    return spectra * referred


def _part_from(spectra: Array, layout: Layout, near_m: float, far_m: float) -> Array:
    count = int(_ECHOES_PER_CELL * (far_m - near_m) / layout.range_resolution_m) + 8
    echoes = np.exp(-2j * layout.stated.wavenumbers[:, None] * np.linspace(near_m, far_m, count))
    basis, strengths, _ = np.linalg.svd(echoes, full_matrices=False)
    basis = basis[:, strengths > _FLOOR * strengths[0]]
    return spectra @ basis.conj() @ basis.T
