"""`auto` for a repeat pass. The earlier image is the scene, so the blind estimators and their judge rest."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.passes.fit import Match, matched
from autofocus_solver.estimation.passes.known_scene import KnownScene
from autofocus_solver.physics.row_state import INDEX, TRANSMITTER, position
from autofocus_solver.physics.track import mean_velocity
from autofocus_solver.problem import Problem, Solution, Velocity
from autofocus_solver.runtime.progress import Progress, ticker
from autofocus_solver.schema.result import Verdict
from autofocus_solver.verdict.checks import checked
from autofocus_solver.verdict.ruling import Judged, Ruling
from autofocus_solver.verdict.survey import have_locked

_NO_MATCH = (
    "Not focused: ground that was held out of the fit has a coherence of only {:.2f} with the reference. Either much "
    "of it has changed, the track is further off than max_position_error_m, or the passes see it from unlike angles."
)
_DOUBTS = {
    "unproven": "Not focused for certain: the reference is unproven, and a pass that is matched to it shares any blur "
    'that it has. If you know that the reference is sharp, set image.reference_verdict to "focused".',
    "unfocused": "Not focused: the reference is unfocused, and a pass that is matched to it shares its blur.",
}


def against_reference(problem: Problem, progress: Progress) -> Solution:
    reference = problem.reference
    assert reference is not None
    scene, stated = KnownScene(problem, reference), problem.stated
    match = matched(scene, ticker(progress, "matching the reference", lambda: problem.is_late))
    errors = 0 * stated.states
    errors[:, INDEX:], errors[scene.live] = match.errors[0, INDEX:], match.errors
    corrected = replace(stated.with_errors(errors), row_gains=stated.row_gains * np.exp(1j * match.phase_rad))

    is_blurred, is_proven = reference.verdict == "unfocused", float(reference.verdict == "focused")
    checks = checked({"held_out_coherence": match.held_out_coherence, "reference_focused": is_proven})
    passed = {each.name: each.passed for each in checks}
    verdict: Verdict = "unfocused" if is_blurred else "focused" if all(passed.values()) else "unproven"
    warnings = [] if passed["held_out_coherence"] else [_NO_MATCH.format(match.held_out_coherence)]
    warnings += [_DOUBTS[reference.verdict]] if reference.verdict in _DOUBTS else []
    is_locked = have_locked(match.coherences) & passed["held_out_coherence"]
    ruling = Ruling(verdict, checks, None, warnings, float(np.sqrt(np.median(match.noise))), scene.live[is_locked])
    route = "reference" if match.errors.any() else "kept"
    return Judged(
        corrected,
        None,
        match.misfits,
        route=route,
        velocity=_velocity(scene, match),
        is_dense=True,
        ruling=ruling,
    )


def _velocity(scene: KnownScene, match: Match) -> Velocity | None:
    """Against the reference's track. One end of the scan may lie a cycle from the other, which no fit shows."""
    if match.draws is None or (times := scene.model.times_s) is None:
        return None
    moves = (each[:, position(TRANSMITTER)] for each in (match.errors, *match.draws))
    found, *misses = (mean_velocity(each, times) for each in moves)
    cycle = np.diag(np.arange(3) < scene.model.axes) * (scene.stated.wavelength_m / 4 / np.ptp(times)) ** 2
    return Velocity(found, np.transpose(misses) @ misses / len(misses) + cycle)
