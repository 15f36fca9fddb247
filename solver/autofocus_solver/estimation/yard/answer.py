"""A station's frame as a solution, where its pairs are combined by power."""

from dataclasses import replace

import numpy as np

from autofocus_solver.errors import listed
from autofocus_solver.estimation.nodes.answer import moved_warning
from autofocus_solver.estimation.placing import sight_deviations
from autofocus_solver.estimation.unknowns import antenna_places
from autofocus_solver.estimation.yard.movers import Difference, Movers
from autofocus_solver.estimation.yard.watch import JUMPED, Network, Watch
from autofocus_solver.problem import NO_TARGETS, NodeEstimates, Solution, TargetFigures, Targets
from autofocus_solver.runtime.arrays import Array

RANGED, HELD = "nodes ranged", "nodes held"
_DEAF = "These nodes hear only noise: {}. Check that they work."
_CHANGED = "The static scene has changed altogether, so it is learned again, and every echo is listed as moving."


def first_solution(network: Network) -> Solution:
    """Nothing is known to move yet, and the picture is of everything."""
    whole = Difference.from_nothing(network.gates, network.geometry, network.profiles())
    none = np.zeros(len(network.phases_rad), bool)
    nodes = NodeEstimates(network.covariance, network.phases_rad, 1.0 * network.is_ranged, network.is_ranged, none)
    solution = _solution(network, whole, nodes, RANGED if network.is_ranged.any() else "kept")
    return with_movers(solution, Movers(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0), np.zeros(0)))


def later_solution(watch: Watch, network: Network) -> Solution:
    """`network` is where the nodes are now."""
    gates, seen, before = watch.gates, watch.seen, watch.network
    ids, steps = gates.nodes.ids, antenna_places(network.geometry) - antenna_places(before.geometry)
    moves = np.array([steps[gates.ends[gates.pairs] == node].mean(0) for node in range(len(ids))])
    has_jumped = before.is_ranged & (np.linalg.norm(moves, axis=1) > JUMPED * gates.cell)
    has_moved = watch.is_knocked | watch.has_stepped | has_jumped
    delays = gates.mean(before.geometry.reference_path_m - network.geometry.reference_path_m)
    clocks = (seen.clock_steps_m + gates.of_nodes(delays, gates.rows)) / network.geometry.wave_speed
    warnings = [_CHANGED] * watch.has_changed_altogether
    for node in np.flatnonzero(has_moved):
        warnings.append(moved_warning(ids[node], moves[node], clocks[node] - np.median(np.delete(clocks, node))))
    if watch.is_deaf.any():
        warnings.append(_DEAF.format(listed(ids[watch.is_deaf])))

    coherences = gates.takes_part @ seen.coherences / np.maximum(gates.takes_part @ (1 * seen.is_judged), 1)
    is_held = (network.is_ranged | gates.takes_part @ seen.is_matched) & (not watch.has_changed_altogether)
    nodes = NodeEstimates(
        network.covariance, network.phases_rad, coherences, (is_held | has_moved) & ~watch.is_deaf, has_moved
    )
    solution = _solution(network, watch.difference, nodes, RANGED if steps.any() else HELD)
    return with_movers(replace(solution, warnings=warnings), movers_of(watch))


def movers_of(watch: Watch) -> Movers:
    """With amplitudes for the pulse as stated."""
    gates, network = watch.gates, watch.network
    variances = network.deviations_m[gates.takes_part @ watch.difference.usable] ** 2 / gates.problem.grid.dimensions
    movers = watch.difference.movers(float(variances.mean()))
    scale = np.median(np.abs(watch.seen.gains)) / np.sqrt(np.mean(np.abs(gates.problem.stated.pulse) ** 2))
    return movers._replace(amplitudes=movers.amplitudes * scale)


def with_movers(solution: Solution, movers: Movers, kept: Array | None = None) -> Solution:
    """They join the solution's `kept` targets. A body has no one phase, and no fringes."""
    count, targets, figures = len(movers.places), solution.targets or NO_TARGETS, solution.target_figures
    columns = [movers.places, movers.amplitudes + 0j, movers.deviations_m, movers.snr_db]
    columns += [np.zeros(count, bool), np.ones(count, bool)]
    if figures is not None:
        own = (*vars(targets).values(), *vars(figures).values())
        columns = [np.concatenate([old[kept], new]) for old, new in zip(own, columns, strict=True)]
    places, amplitudes, *rest = (each[np.argsort(-np.abs(columns[1]), kind="stable")] for each in columns)
    return replace(solution, targets=Targets(places, amplitudes), target_figures=TargetFigures(*rest))


def _solution(network: Network, difference: Difference, nodes: NodeEstimates, route: str) -> Solution:
    gates, problem = network.gates, network.gates.problem
    corrected = replace(
        network.geometry,
        row_gains=problem.stated.row_gains * np.exp(1j * gates.signs @ network.phases_rad)[gates.pairs],
        pulse=problem.stated.pulse if problem.pulse_known else gates.pulse,
    )
    effects = network.unknowns.effects[:, :, : len(network.covariance)]
    of_rows = effects @ network.covariance @ effects.mT
    left = np.linalg.norm(difference.change) / (np.linalg.norm(difference.profiles) + 1e-30)
    return Solution(
        corrected,
        difference.picture() / np.float32(np.sqrt(np.mean(np.abs(corrected.pulse) ** 2))),
        [1.0, float(left)],
        uncertainty_m=sight_deviations(of_rows, corrected.states, problem.grid.centre_m, problem.errors.axes),
        route=route,
        nodes=nodes,
    )
