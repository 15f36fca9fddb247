"""Warnings: what the data suggests is wrong, and what to try."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.schema.result import Verdict
from autofocus_solver.verdict.judge import Judge
from autofocus_solver.verdict.weighing import Weighing

_SAMPLED_ROWS, _MOST_BINS = 32, 2**15
_STRONG = 0.15  # of the strongest target's amplitude

_CONJUGATE = (
    "Not focused: the conjugate of the measurements focuses better, so they probably follow the other sign "
    "convention. Switch preprocess.conjugate."
)
_MIRRORED = (
    "Not focused for certain: the conjugate of the measurements focuses as well and bends the track less, so this "
    "picture may be turned by half a turn. Check the sign convention (preprocess.conjugate)."
)
_NO_PROOF = (
    "Not focused: no geometry lets some rows predict the others well enough to be believed, so peaks in the image may "
    "be false. Check the region, the units and max_position_error_m."
)
_AMBIGUOUS = (
    "Not focused for certain: unlike geometries suit the data about equally well, as they do for a smooth surface, a "
    "layer, or arrays that see different things. Point reflectors, or a tighter max_position_error_m, would tell more."
)
NODES_DISAGREE = (
    "Not focused: the pairs of nodes do not agree on any targets, so peaks in the image may be fringes. Use method "
    "auto or a calibration, and check max_clock_error_s and max_position_error_m."
)


def why_not_focused(failed: list[str], verdict: Verdict, weighing: Weighing, number: int) -> Iterator[str]:
    """Another speed comes with advice of its own."""
    if "other_sign" in failed:
        yield _CONJUGATE if verdict == "unfocused" else _MIRRORED
    elif not failed or "other_speed" in failed:
        return
    elif verdict == "unfocused":
        advice = "Check max_position_error_m and solver.errors." if number else "The stated positions are off."
        yield (
            "Not focused: another geometry suits the data, against which this one keeps only about "
            f"{weighing.focus[number]:.0%} of a point's peak. {advice}"
        )
    elif failed == ["nodes_agree"]:
        yield NODES_DISAGREE
    else:
        yield _NO_PROOF if weighing.none > 0.5 or "held_out_gain" in failed or "spare_rows" in failed else _AMBIGUOUS


def diagnose(judge: Judge, number: int, solution: Solution, is_focused: bool, sent: Problem) -> Iterator[str]:
    problem, survey, weighing = judge.problem, judge.surveys[number], judge.weighing
    if (offset := _offset_of_strongest_echoes(problem, survey.stage)) is not None:
        yield (
            f"The strongest echoes lie outside the region, about {abs(offset):.3g} m of path "
            f"{'beyond' if offset > 0 else 'short of'} its centre. If they are the targets, check the units and any "
            "cable delay (preprocess.cable_delay_s, or solver.max_common_offset_m to estimate it)."
        )
    likeliest = [] if is_focused else [judge.solutions[weighing.logits.argmax()]]
    if any(_is_piled_up(sent, each) for each in (solution, *likeliest)):
        yield "Many corrections lie at or past max_position_error_m, so the true errors may be larger. Raise it."
    sizes = (
        np.abs(solution.targets.amplitudes) if number and solution.targets and not solution.is_dense else np.zeros(0)
    )
    if len(sizes) and (count := np.sum(sizes > _STRONG * np.max(sizes))) <= problem.grid.dimensions:
        yield (
            f"Too few targets to fix the geometry: with {count} strong ones, the scene's shape and the positions "
            "across the line of sight rest on the stated ones. More reflectors, or pinned antennas, would fix them."
        )
    if is_focused and (loose := int((~survey.is_locked).sum())) > 0.2 * len(survey.is_locked):
        rows = len(survey.is_locked)
        yield f"{loose} of {rows} rows did not lock (quality.unlocked_rows): do not trust their positions."


def _offset_of_strongest_echoes(problem: Problem, stage: Stage) -> float | None:
    """Their path from the region's centre, if they are far stronger than anything that the region could hold."""
    rows = sample_rows(len(stage.live), _SAMPLED_ROWS)
    geometry, wavenumbers = stage.geometry.rows(rows), stage.geometry.wavenumbers
    if len(wavenumbers) < 16:
        return None
    centres = geometry.paths(problem.grid.centre_m[None])[:, 0]
    # Frequencies are rounded onto an even grid. Uneven ones then blur far echoes, which only loses a warning.
    step = max(np.median(np.diff(wavenumbers)), np.ptp(wavenumbers) / _MOST_BINS)
    bins, period = np.rint((wavenumbers - wavenumbers[0]) / step).astype(int), 2 * np.pi / step
    spectra = np.zeros((len(rows), 2 ** int(np.log2(3 * bins[-1]))), np.complex64)
    spectra[:, bins] = (
        problem.measurements[stage.live[rows]] * geometry.pulse.conj() * phase_ramps(centres, wavenumbers)
    )
    power, lags = np.abs(np.fft.ifft(spectra)) ** 2, period * np.fft.fftfreq(spectra.shape[1])
    corners = geometry.paths(problem.grid.samples(3)) - centres[:, None]
    margin = 2 * stage.gates.spacing_m + problem.errors.max_path_offset_m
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
