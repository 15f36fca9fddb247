"""The parts of a result that a station reads: each node's place and health, and how far to trust each target."""

from typing import Any

import numpy as np

from autofocus_solver.physics.static_scene import REFLECTORS
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.result import Quality
from autofocus_solver.schema.static_scene import StaticSceneFields


def station_fields(job: JobFields, problem: Problem, solution: Solution, quality: Quality, axes: int) -> dict[str, Any]:
    """`axes` is the number of coordinates that the result gives a target."""
    fields = _node_fields(problem, solution, quality) if problem.errors.nodes else {}
    if (figures := solution.target_figures) is not None:
        fields["target_position_sd_m"] = figures.deviations_m[:, :axes]
        fields["target_snr_db"], fields["target_fringe_ambiguous"] = figures.snr_db, figures.is_ambiguous
        fields["target_moving"] = figures.is_moving
    learned, carried = solution.static_scene, job.calibration
    if problem.errors.nodes and (
        scene := StaticSceneFields.of(learned) if learned else carried and carried.static_scene
    ):
        fields["static_scene"] = scene.model_dump_json()
    if (
        carried is not None
        and carried.is_proven
        and not quality.focused
        and (not learned or learned.kind == REFLECTORS)
    ):
        idle = min(carried.idle_frames + 1, 2**31)
        fields["kept_calibration"] = carried.model_copy(update={"idle_frames": idle, "static_scene": None}).to_json()
    return fields


def _node_fields(problem: Problem, solution: Solution, quality: Quality) -> dict[str, Any]:
    model, stated, corrected, found = problem.errors, problem.stated, solution.corrected, solution.nodes
    assert model.nodes is not None
    count, ends = len(model.nodes.ids), model.rigid_arrays[model.ends]
    firsts = np.unique(model.ends.T, return_index=True)[1]  # each antenna once
    before, after = (np.vstack([each.transmitters, each.receivers])[firsts] for each in (stated, corrected))
    bodies = [(before[model.rigid_arrays == node], after[model.rigid_arrays == node]) for node in range(count)]
    signs = np.eye(count)[ends[:, 1]] - np.eye(count)[ends[:, 0]]
    if model.max_common_offset_m:
        signs = np.column_stack([signs, np.ones(len(signs))])
    clocks = np.linalg.lstsq(signs, stated.reference_path_m - corrected.reference_path_m)[0][:count]

    takes_part = np.eye(count, dtype=bool)[ends].any(1) & (stated.row_gains != 0)[:, None]
    is_locked = ~np.isin(np.arange(len(ends)), quality.unlocked_rows) @ takes_part.astype(int) > takes_part.sum(0) / 2
    if found is None or not (
        quality.focused or problem.prior or problem.static_scene
    ):  # a calibration, too, vouches for the estimator
        is_locked &= quality.focused
    else:
        is_locked = found.is_locked
    statuses = np.where(is_locked, "locked", "lost")
    fields = {
        "node_id": model.nodes.ids,
        "node_position_m": np.array([new.mean(0) for _, new in bodies])[:, : model.axes],
        "node_move_m": np.array([(new - old).mean(0) for old, new in bodies])[:, : model.axes],
        "node_turn_deg": np.array([_turn_deg(old, new) for old, new in bodies]),
        "node_clock_s": clocks / stated.wave_speed,
    }
    if found is not None:
        statuses = np.where((statuses == "locked") & found.has_moved, "moved", statuses)
        deviations = np.sqrt(np.maximum(np.diag(found.covariance), 0)).reshape(count, -1)
        fields |= {"node_position_sd_m": deviations[:, : model.axes], "node_covariance": found.covariance}
        fields |= {"node_clock_sd_s": deviations[:, -2] / stated.wave_speed, "node_phase_rad": found.phases_rad}
        fields["node_coherence"] = found.coherence
    return fields | {"node_status": np.where(takes_part.any(0), statuses, "silent")}


def _turn_deg(before: Array, after: Array) -> float:
    """About the vertical, anticlockwise from above."""
    old, new = ((places - places.mean(0)) @ [1, 1j, 0] for places in (before, after))
    return float(np.degrees(np.angle(np.vdot(old, new))))
