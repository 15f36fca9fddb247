"""The ruling on a station's frame, from what its geometry predicts of data that it was not fitted to."""

import numpy as np

from autofocus_solver.estimation.yard.gates import Gates
from autofocus_solver.estimation.yard.watch import Network, Watch
from autofocus_solver.problem import Solution
from autofocus_solver.verdict.checks import checked
from autofocus_solver.verdict.diagnosis import NODES_DISAGREE
from autofocus_solver.verdict.ruling import Judged, Ruling, median_share, with_margins

_SINCE = 1.5  # the weight of a change since the ranging: a link shows only part of a move, but none of the clutter
_WHY_NOT = {
    "node_deviation": (
        "Not focused for certain: the nodes' places are known only to {deviation:.2g} m, and targets are no better. "
        "Give each node a clear line to two others, and state band.pulse, or set out reflectors."
    ),
    "held_out_miss": (
        "Not focused: the direct waves between the nodes do not bear each other out. Three nodes or more are needed, "
        "with clear lines between them. Check also for a delay in all cables (solver.max_common_offset_m)."
    ),
    "background_kept": "Not focused: the frame does not match the learned static scene.",
    "held_out_gain": NODES_DISAGREE,
    "nodes_agree": NODES_DISAGREE,
}


def on_a_network(solution: Solution, network: Network, watch: Watch | None, has_lost_its_reflectors: bool) -> Judged:
    """What is claimed is that the pairs' envelopes lie on each other. No share of a coherent peak is stated."""
    gates, values = network.gates, dict[str, float]()
    resolution_m, has_rows = gates.cell / 2, gates.takes_part @ (gates.rows > 0)
    deviation = float(network.deviations_m[has_rows if watch is None else has_rows & ~watch.is_deaf].max(initial=0))
    values["node_deviation"] = deviation / resolution_m
    if network.is_ranged.any():
        is_kept = network.direct_lags_m != 0
        since = (
            np.zeros(0)
            if watch is None
            else watch.direct_changes_m[is_kept & (network.direct_lags_m == watch.scene.direct_lags_m)]
        )
        miss = np.hypot(network.held_out_miss_m, _SINCE * np.abs(since).max(initial=0))
        values["held_out_miss"] = float(miss) / resolution_m
    if has_lost_its_reflectors or (not network.is_ranged.any() and deviation < resolution_m / 8):
        values["nodes_agree"] = 0.0  # a tight survey is no proof
    if watch is not None and watch.seen.is_judged.any():
        pairs = watch.seen.is_judged & ~((watch.is_knocked | watch.is_deaf) @ gates.takes_part)
        values["background_kept"] = float(np.median(watch.seen.coherences[pairs])) if pairs.any() else 0.0
    return _judged(solution, gates, values, None, deviation)


def on_tracked_points(solution: Solution, gates: Gates, held_out_gain: float) -> Judged:
    assert solution.nodes is not None
    focus = median_share(solution.nodes.coherence)
    return _judged(solution, gates, {"held_out_gain": held_out_gain, "nodes_agree": focus}, with_margins(focus), 0.0)


def _judged(
    solution: Solution,
    gates: Gates,
    values: dict[str, float],
    focus: tuple[float, float, float] | None,
    deviation: float,
) -> Judged:
    assert solution.nodes is not None
    checks = checked(values)
    warnings = [_WHY_NOT[each.name].format(deviation=deviation) for each in checks if not each.passed]
    locked = np.flatnonzero(gates.is_live & np.all(solution.nodes.is_locked[gates.ends[gates.pairs]], axis=1))
    if warnings:
        ruling = Ruling("unproven", checks, None, warnings, gates.noise_rms, locked[:0])
    else:
        ruling = Ruling("focused", checks, focus, [], gates.noise_rms, locked)
    return Judged(**vars(solution), ruling=ruling)
