"""From the calibration that a job carries to a prior."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import Fault, dimensions, listed
from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.physics.row_state import DELAY, INDEX, RECEIVER, TRANSMITTER, boundaries, indices, position
from autofocus_solver.physics.static_scene import StaticScene
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.antennas import SAME_PLACE_WAVELENGTHS, error_axes, node_ids
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.medium import state_with_medium
from autofocus_solver.problem import ErrorModel, Prior
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.calibration import CalibrationFields
from autofocus_solver.schema.job import JobFields

_DRIFT_WAVELENGTHS = 0.02  # of positions and of clocks in a frame, where the job does not say
_UNSTATED_WAVELENGTHS = 0.05  # the deviation of a focused result that states none

NOT_PROVEN = "The calibration comes from a result that was not focused, so this job started from its stated positions."


def calibration_faults(job: JobFields, layout: Layout) -> Iterator[Fault]:
    """A calibration belongs to one survey: the same rows, stated at the same places."""
    if (calibration := job.calibration) is None:
        return
    stated, shape = layout.stated, (len(job.measurements), error_axes(job))
    if calibration.transmitters.shape != shape:
        theirs = dimensions(calibration.transmitters.shape)
        yield Fault("calibration", f"is of other antennas: its positions are {theirs}, the job's {dimensions(shape)}")
        return
    ends = (stated.transmitters, calibration.stated_transmitters), (stated.receivers, calibration.stated_receivers)
    apart = np.max([np.linalg.norm(mine - in_space(theirs), axis=1) for mine, theirs in ends], 0)
    if (apart := apart * spectra.live_rows(job)).max() > SAME_PLACE_WAVELENGTHS * stated.wavelength_m:
        cause = f"is of other antennas: the job states row {apart.argmax()} {apart.max():.3g} m from where its job did"
        yield Fault("calibration", f"{cause}. State the surveyed positions, not the corrected ones")
    mine = node_ids(job)
    if mine is not None and calibration.node_ids is not None and not np.array_equal(mine, calibration.node_ids):
        yield Fault("calibration", f"is of the nodes {listed(calibration.node_ids)}, not of {listed(mine)}")


def prior_of(job: JobFields, layout: Layout, model: ErrorModel) -> Prior | None:
    if (calibration := job.calibration) is None or not calibration.is_proven:
        return None
    stated, solver, frames = layout.stated, job.solver, np.sqrt(1 + calibration.idle_frames)
    errors = np.zeros((len(job.measurements), stated.state_size))
    errors[:, position(TRANSMITTER)] = in_space(calibration.transmitters) - stated.transmitters
    errors[:, position(RECEIVER)] = in_space(calibration.receivers) - stated.receivers
    errors[:, DELAY] = calibration.path_offsets_m
    errors[:, INDEX:] = _medium_errors(model, calibration, stated)[INDEX:]
    frequencies, pulse = spectra.frequencies(job), None
    is_same_band = frequencies.shape == calibration.frequencies_hz.shape
    if job.band.pulse is None and is_same_band and np.allclose(frequencies, calibration.frequencies_hz, 1e-9, 0):
        pulse = calibration.pulse[np.unique(layout.places, return_index=True)[1]] / np.abs(calibration.pulse).max()
        pulse = pulse.astype(complex) / np.sqrt(np.mean(np.abs(pulse) ** 2))
        pulse = pulse.conj() if job.preprocess.conjugate else pulse  # a result's pulse has its job's sign
    drift, deviations = _DRIFT_WAVELENGTHS * stated.wavelength_m, calibration.uncertainty_m
    if deviations is None:
        deviations = np.full(len(errors), _UNSTATED_WAVELENGTHS * stated.wavelength_m)
    return Prior(
        errors=errors,
        row_gains=calibration.row_gains.astype(complex) / np.sqrt(np.mean(np.abs(calibration.row_gains) ** 2)),
        pulse=pulse,
        deviations_m=np.abs(deviations),
        node_phases_rad=calibration.node_phases_rad,
        node_coherences=calibration.node_coherences,
        node_covariance=calibration.node_covariance,
        position_drift_m=frames * (drift if solver.position_drift_m is None else solver.position_drift_m),
        clock_drift_m=frames * (drift if solver.clock_drift_s is None else solver.clock_drift_s * stated.wave_speed),
        phase_drift_rad=frames * solver.phase_drift_rad,
    )


def static_scene_of(job: JobFields, layout: Layout) -> StaticScene | None:
    if job.calibration is None or (scene := job.calibration.static_scene) is None:
        return None
    stated, drift_s = layout.stated, job.solver.clock_drift_s
    if len(scene.errors) != stated.states.size:  # of other layers
        return None
    return scene.unpacked(_DRIFT_WAVELENGTHS * stated.wavelength_m if drift_s is None else drift_s * stated.wave_speed)


def _medium_errors(model: ErrorModel, calibration: CalibrationFields, stated: Acquisition) -> Array:
    """`[E]`. Only what this job too leaves open is taken over: a speed that it states as exact stands."""
    size = stated.state_size
    is_open = np.zeros(size, bool)
    is_open[indices(size)], is_open[boundaries(size)] = model.max_speed_errors, model.max_interface_errors_m
    return (state_with_medium(stated, calibration) - stated.states[0]) * is_open
