"""From a job to the problem that a method solves."""

from dataclasses import replace

import numpy as np

from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.antennas import error_model
from autofocus_solver.prepare.calibration import prior_of
from autofocus_solver.prepare.gate import apply_gate
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.problem import Problem, Tuning
from autofocus_solver.schema.job import JobFields


def to_problem(job: JobFields, layout: Layout | None = None) -> Problem:
    layout = layout or Layout.of(job)
    steps, solver, live = job.preprocess, job.solver, spectra.live_rows(job)
    rows = job.measurements.astype(complex if np.iscomplexobj(job.measurements) else float)
    pulse = np.ones(len(layout.places), complex) if job.band.pulse is None else job.band.pulse.astype(complex)
    if steps.background is not None:
        rows -= steps.background
    if steps.subtract_mean:
        rows -= rows[live].mean(axis=0)
    rows[~live] = 0
    if steps.conjugate:
        rows, pulse = rows.conj(), pulse.conj()
    measurements, pulse = spectra.merge_repeats(spectra.to_spectra(job, rows), pulse, layout.places)
    return Problem(
        measurements=np.ascontiguousarray(apply_gate(job, layout, measurements, pulse)),
        stated=replace(layout.stated, pulse=pulse, row_gains=live.astype(complex)),
        pulse_known=job.band.pulse is not None,
        grid=layout.grid,
        errors=error_model(job, layout),
        tuning=Tuning(solver.gamma, solver.mu, solver.sigma, solver.kernel_size, solver.widen_band),
        prior=prior_of(job, layout),
    )
