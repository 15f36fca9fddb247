"""Warnings: what the data suggests is wrong, and what to try."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.observations import Observations, observe
from autofocus_solver.estimation.points.routes import Candidate, candidates
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.verdict.decoys import Evidence, weigh_evidence

_SAMPLED_ROWS, _MOST_BINS = 32, 2**15
_MOST_REPEATS = 2  # of range within the region; with more, antennas that are free suit either sign
_CLEARLY_LOUDER, _AS_LOUD = 1.5, 0.6
_CLEARLY_LIKELIER, _AS_LIKELY = 1.05, 0.8  # loose phases and spare targets raise the wrong sign's score

CONJUGATE = (
    "Not focused: the conjugate of the measurements focuses better, so they probably follow the other sign "
    "convention. Switch preprocess.conjugate."
)
NO_PROOF = (
    "Not focused: the rows agree on a scene no better than fitting to noise or clutter would make them. "
    "Peaks in the image may be false."
)
PARTIAL = (
    "Not focused for certain: the targets are extended, and too much of their echoes is noise or is left unexplained. "
    "One object may be sharp and the others false. Stronger echoes, or a tighter max_position_error_m, would tell more."
)
UNTOLD = {
    None: "Not focused for certain: two halves of the ground, fitted apart, do not agree on a geometry. "
    "A scene with more contrast, or a tighter max_position_error_m, would tell more.",
    "unshared": "Not focused for certain: the two ends of the aperture see different things. If that is the antenna's "
    "beam, state geometry.boresight and geometry.beamwidth_deg.",
    "aliased": "Not focused for certain: the track drifts by over half a wavelength from one row to the next, so a "
    "stretch of it may be focused on a ghost. Rows that lie closer together would tell more.",
}
SHAPE = (
    "Not focused: the corrections draw the echoes to a point, but they would do the same to a smooth or rough object "
    "of another shape. Compare the picture with the one at the stated positions."
)


def diagnose(problem: Problem, solution: Solution, data: Observations, fit: Fit, evidence: Evidence) -> Iterator[str]:
    is_focused = evidence.strength >= 1
    has_moved = not np.array_equal(problem.stated.states[:, :DELAY], solution.corrected.states[:, :DELAY])
    if not is_focused:
        yield _why_not_focused(evidence, has_moved)
    if (offset := _offset_of_strongest_echoes(problem, data)) is not None:
        yield (
            f"The strongest echoes lie outside the region, about {abs(offset):.3g} m of path "
            f"{'beyond' if offset > 0 else 'short of'} its centre. If they are the targets, check the units and any "
            "cable delay (preprocess.cable_delay_s, or solver.max_common_offset_m to estimate it)."
        )
    if has_moved and _is_piled_up(problem, solution):
        yield "Many corrections lie at or past max_position_error_m, so the true errors may be larger. Raise it."
    if has_moved and is_focused and (count := model_order.strong_objects(fit).sum()) <= fit.axes:
        yield (
            f"Too few targets to fix the geometry: with {count} strong ones, the scene's shape and the positions "
            "across the line of sight rest on the stated ones. More reflectors, or pinned antennas, would fix them."
        )
    if is_focused and (loose := int((~evidence.is_locked).sum())) > 0.2 * len(data.live):
        yield f"{loose} of {len(data.live)} rows did not lock (quality.unlocked_rows): do not trust their positions."


def _why_not_focused(evidence: Evidence, has_moved: bool) -> str:
    if evidence.significance < 1:
        return NO_PROOF
    advice = "Check max_position_error_m and solver.errors." if has_moved else "The stated positions are off."
    return (
        f"Not focused: the rows see one scene, but this geometry keeps only about {evidence.coherence:.0%} of a "
        f"target's peak. {advice}"
    )


def conjugate_focuses_better(problem: Problem, data: Observations, fit: Fit, evidence: Evidence) -> bool:
    """Conjugated data can pass for a mirrored scene, where range repeats so as to put its echoes in the region."""
    is_focused = evidence.strength >= 1
    if is_focused and model_order.is_clean(fit) and fit.spreads.phase_noise < THRESHOLDS.steady_phase:
        return False
    wavenumbers, depth = data.acquisition.wavenumbers, np.ptp(data.acquisition.paths(data.pixels.corners), axis=1).max()
    if len(wavenumbers) > 1 and depth * np.median(np.diff(wavenumbers)) > 2 * np.pi * _MOST_REPEATS:
        return False
    rows = np.isin(np.arange(len(problem.measurements)), data.live[sample_rows(len(data.live), 48)])
    other = observe(replace(problem, measurements=problem.measurements.conj() * rows[:, None]), problem.stated)
    loudness, own = (each.levels.peak * np.median(each.levels.noise) for each in (other, data))
    if other.levels.peak < 3 or loudness < _AS_LOUD * own or (is_focused and own < _AS_LOUD * loudness):
        return False
    if is_focused:
        found = [each for each in _first_fits(other) if each.is_plain and _is_steadier(each.converged.fit, fit)]
    else:  # or any mirror image of a surface would pass
        found = [each for each in _first_fits(other) if not each.converged.fit.fades_deeply and _is_proven(each)]
    if not found:
        return False
    same = observe(replace(problem, measurements=problem.measurements * rows[:, None]), problem.stated)
    rivals = list(_first_fits(same))
    if is_focused:  # a sample of faint rows shows little phase noise under either sign
        found = [each for each in found if not any(_is_as_simple(rival, each) for rival in rivals)]
    least = (_AS_LIKELY if is_focused else _CLEARLY_LIKELIER) * max(each.score for each in rivals)
    # Where range repeats, either sign has echoes in the region, and free rows can make a point of any mirror's.
    is_louder = loudness > _CLEARLY_LOUDER * own
    return any(each.score > least and (is_louder or _is_plainly_points(each)) for each in found)


def _first_fits(data: Observations) -> Iterator[Candidate]:
    return islice(candidates(data, False, Budget(1e-9, no_progress)), 2)


def _is_steadier(fit: Fit, other: Fit) -> bool:
    return fit.spreads.phase_noise < 0.5 * other.spreads.phase_noise


def _is_as_simple(rival: Candidate, found: Candidate) -> bool:
    theirs, ours = rival.converged.fit, found.converged.fit
    return theirs.count <= ours.count and not _is_steadier(ours, theirs)


def _is_proven(found: Candidate) -> bool:
    data, fit = found.converged[:2]
    return weigh_evidence(data, fit, 0 * fit.errors, data.parameters.count).strength >= 1


def _is_plainly_points(found: Candidate) -> bool:
    return found.is_plain and found.converged.fit.count > 1 and not found.could_be_shape


def _offset_of_strongest_echoes(problem: Problem, data: Observations) -> float | None:
    """Their path from the region's centre, if they are far stronger than anything that the region could hold."""
    acquisition, wavenumbers = data.acquisition, data.acquisition.wavenumbers
    if len(wavenumbers) < 16:
        return None
    rows = sample_rows(len(data.live), _SAMPLED_ROWS)
    centres = acquisition.paths(problem.grid.centre_m[None])[rows, 0]
    # Frequencies are rounded onto an even grid. Uneven ones then blur far echoes, which only loses a warning.
    step = max(np.median(np.diff(wavenumbers)), np.ptp(wavenumbers) / _MOST_BINS)
    bins, period = np.rint((wavenumbers - wavenumbers[0]) / step).astype(int), 2 * np.pi / step
    spectra = np.zeros((len(rows), 2 ** int(np.log2(3 * bins[-1]))), np.complex64)
    spectra[:, bins] = data.measurements[rows] * acquisition.pulse.conj() * phase_ramps(centres, wavenumbers)
    power, lags = np.abs(np.fft.ifft(spectra)) ** 2, period * np.fft.fftfreq(spectra.shape[1])
    corners = acquisition.paths(data.pixels.corners)[rows] - centres[:, None]
    margin = 2 * data.profiles.cell + problem.errors.max_path_offset_m
    is_inside = (lags > corners.min() - margin) & (lags < corners.max() + margin)
    if np.ptp(corners) + 2 * margin > 0.5 * period or not is_inside.any():
        return None
    if np.median(power[:, ~is_inside].max(1) / (power[:, is_inside].max(1) + 1e-30)) < 3:
        return None
    return float(np.median(lags[power.argmax(1)]))


def _is_piled_up(problem: Problem, solution: Solution) -> bool:
    model = problem.errors
    moves = np.zeros(len(model.bounds_m))
    moves[model.receiver_platforms] = np.linalg.norm(solution.corrected.receivers - problem.stated.receivers, axis=1)
    moves[model.transmitter_platforms] = np.linalg.norm(
        solution.corrected.transmitters - problem.stated.transmitters, axis=1
    )
    reached = moves[model.bounds_m > 0] / model.bounds_m[model.bounds_m > 0]
    return bool(len(reached) >= 4 and (np.mean(reached > 0.9) > 0.45 or np.mean(reached > 1.15) > 0.15))
