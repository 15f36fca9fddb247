"""From a job to the problem that a method solves."""

from dataclasses import replace

import numpy as np

from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.antennas import error_model
from autofocus_solver.prepare.calibration import prior_of, static_scene_of
from autofocus_solver.prepare.flat_echoes import remove_flat_echoes
from autofocus_solver.prepare.gate import apply_gate
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.reference import reference_of
from autofocus_solver.prepare.screening import Screen
from autofocus_solver.prepare.sweeps import motion_in_sweeps, remove_doppler
from autofocus_solver.problem import Problem, Tuning
from autofocus_solver.schema.job import JobFields

_ROWS_OF_A_MEDIAN = 256


def to_problem(job: JobFields, layout: Layout | None = None) -> Problem:
    layout = layout or Layout.of(job)
    steps, solver, live = job.preprocess, job.solver, spectra.live_rows(job)
    rows = job.measurements.astype(complex if np.iscomplexobj(job.measurements) else float)
    pulse = np.ones(len(layout.places), complex) if job.band.pulse is None else job.band.pulse.astype(complex)
    if steps.background is not None:
        rows -= steps.background
    if steps.subtract_mean:  # the median first, since the mean would spread an outlier to every row
        some = rows[np.flatnonzero(live)[:: 1 + len(rows) // _ROWS_OF_A_MEDIAN]]
        rows -= np.median(np.ascontiguousarray(some).view(float), axis=0).view(rows.dtype)
    rows[~live] = 0
    screen = Screen(job, layout)
    screen.samples_in_time(rows)
    if steps.conjugate:
        rows, pulse = rows.conj(), pulse.conj()
    measurements, pulse = spectra.merge_repeats(spectra.to_spectra(job, rows), pulse, layout.places)
    screen.spectra(measurements, pulse)
    screen.rows(measurements, live)
    model = error_model(job, layout)
    warnings = remove_flat_echoes(measurements, replace(layout.stated, pulse=pulse), model, steps.remove_flat_echoes)
    if steps.subtract_mean:
        measurements[live] -= measurements[live].mean(axis=0)
    gated = apply_gate(job, layout, measurements, pulse)
    if gated is not measurements:  # what the gate took away may have hidden a loud row
        screen.rows(gated, live)
    sweep, doubts = motion_in_sweeps(job, layout.stated, layout.grid)
    if sweep:
        remove_doppler(gated, layout.stated.wavenumbers, sweep)
    return Problem(
        measurements=np.ascontiguousarray(gated),
        stated=replace(layout.stated, pulse=pulse, row_gains=live.astype(complex), sweep=sweep),
        pulse_known=job.band.pulse is not None,
        grid=layout.grid,
        errors=model,
        tuning=Tuning(solver.gamma, solver.mu, solver.sigma, solver.kernel_size, solver.widen_band),
        prior=prior_of(job, layout, model),
        static_scene=static_scene_of(job, layout),
        reference=reference_of(job, layout),
        warnings=(*warnings, *doubts),
        outliers=screen.found,
    )
