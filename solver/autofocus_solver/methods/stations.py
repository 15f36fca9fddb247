"""`auto` for a station. Its nodes lock in phase to a few points, or else are placed by their direct waves.

Either way it learns its static scene, and only what stands still may move a node. See docs/stations.md.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.nodes.answer import Located, left_alone, locate_nodes, track_nodes
from autofocus_solver.estimation.nodes.bodies import within_one_body
from autofocus_solver.estimation.nodes.registration import Crowded
from autofocus_solver.estimation.sampling import SEARCH_S
from autofocus_solver.estimation.yard.answer import first_solution, later_solution, movers_of, with_movers
from autofocus_solver.estimation.yard.gates import Gates
from autofocus_solver.estimation.yard.movers import Movers
from autofocus_solver.estimation.yard.watch import Network, Watch
from autofocus_solver.methods.calibrated import as_searched, from_calibration
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.static_scene import CLUTTER, REFLECTORS, UNKNOWN, StaticScene
from autofocus_solver.problem import Method, Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress, no_progress
from autofocus_solver.verdict.ruling import Judged, ruling_on
from autofocus_solver.verdict.stations import on_a_network, on_tracked_points

_AGREED = 4.0  # deviations, within which reflectors must put the nodes where their direct waves do


def nodes_first(general: Method, problem: Problem, progress: Progress) -> Solution:
    if not problem.errors.nodes or problem.errors.has_unknown_medium or problem.grid.terrain:
        return general(from_calibration(problem), progress)
    budget, scene = Budget(SEARCH_S, progress, problem.deadline), problem.static_scene
    budget.spend(0.0, "placing nodes")
    gates = Gates.of(problem, problem.prior.pulse if problem.prior else None)
    if scene is not None and scene.fits(gates.signature):
        return _later_frame(Gates.of(problem, scene.pulse), scene, budget)

    found, kind = _acquired(gates, budget, may_be_points=True)
    if found is not None:
        return found
    if problem.prior is not None and problem.prior.node_covariance is None:  # another estimator's, of another scene
        return left_alone(problem)
    if kind != UNKNOWN and problem.prior is None and not problem.errors.nodes.have_phases:
        dense = general(problem, progress)
        if isinstance(dense, Judged) and dense.ruling.verdict == "focused":
            return dense
    network = Network.surveyed(gates)
    if problem.prior is None:
        network = network.with_reciprocal_clocks(np.ones(len(network.phases_rad), bool))
    kind = kind if problem.prior is None or (scene and scene.kind != REFLECTORS) else REFLECTORS
    return _first_frame(network, kind)


def _acquired(gates: Gates, budget: Budget, may_be_points: bool) -> tuple[Solution | None, str]:
    """A new static scene, if the nodes are found, and what kind of scene it is."""
    problem, kind = gates.problem, CLUTTER
    network = Network.surveyed(gates).found_afresh()
    try:
        located = locate_nodes(problem, budget) if may_be_points else None
        kind = UNKNOWN if may_be_points and located is None else CLUTTER
    except Crowded:
        located = None
    if located and (network is None or _agree(network, located.solution)):
        solution = located.solution
        ruling = ruling_on(as_searched(problem, solution), solution, no_progress)
        if ruling.verdict == "focused":
            scene = Network.of(Gates.of(problem, solution.corrected.pulse), solution).scene(None, REFLECTORS, 1)
            return Judged(**vars(replace(solution, static_scene=scene)), ruling=ruling), REFLECTORS
    if network is None:
        return None, kind
    is_unheard = ~network.is_ranged & gates.takes_part @ (gates.rows > 0)
    return _first_frame(network.with_reciprocal_clocks(is_unheard) if is_unheard.any() else network, CLUTTER), CLUTTER


def _first_frame(network: Network, kind: str) -> Solution:
    solution = replace(first_solution(network), static_scene=network.scene(None, kind, 1))
    return on_a_network(solution, network, None, kind == REFLECTORS)


def _later_frame(gates: Gates, scene: StaticScene, budget: Budget) -> Solution:
    problem, kind = gates.problem, scene.kind
    if kind == REFLECTORS:
        try:
            if problem.prior is not None and (found := _among_reflectors(gates, scene, budget)):
                return found
        except Crowded:
            kind = CLUTTER
    watch = Watch.of(gates, scene)
    if kind == REFLECTORS:  # the nodes are held, and one that was knocked is lost until the reflectors show again
        solution = later_solution(watch, watch.network)
        assert solution.nodes is not None
        nodes = replace(solution.nodes, is_locked=solution.nodes.is_locked & ~watch.is_knocked)
        learned = watch.learned(watch.network, kind, keeps_knocked=True)
        return on_a_network(
            replace(solution, nodes=nodes, warnings=[], static_scene=learned), watch.network, watch, True
        )
    if not watch.network.is_ranged.any() and (watch.is_time_to_search or not watch.seen.is_judged.any()):
        may_be_points = kind == UNKNOWN and (watch.has_landmarks or not watch.seen.is_judged.any())
        found, seen_as = _acquired(replace(gates, problem=replace(problem, prior=None)), budget, may_be_points)
        if found is not None:
            return found
        kind = seen_as if may_be_points else kind
    network = watch.followed()
    kind = UNKNOWN if watch.has_changed_altogether and not network.is_ranged.any() else kind
    solution = replace(later_solution(watch, network), static_scene=watch.learned(network, kind))
    return on_a_network(solution, network, watch, False)


def _among_reflectors(gates: Gates, scene: StaticScene, budget: Budget) -> Solution | None:
    """None if the reflectors do not show where the nodes are."""
    problem, watches = gates.problem, []

    def is_moving(geometry: Acquisition, places: Array) -> Array:
        watches.append(Watch.under(gates, scene, geometry, np.zeros(len(scene.node_phases_rad), bool)))
        return watches[0].difference.has_changed_at(places)

    if located := track_nodes(problem, budget, scene.points, is_moving):
        watch = watches[0]
    elif located := _found_again(Watch.of(gates, scene), budget):
        found = located.solution
        assert found.nodes and found.targets and found.target_figures
        watch = Watch.under(gates, scene, found.corrected, found.nodes.has_moved)
        figures = replace(found.target_figures, is_moving=watch.difference.has_changed_at(found.targets.positions_m))
        located = located._replace(solution=replace(found, target_figures=figures))
    else:
        return None
    is_whole = located.lists_all and not _are_parts(problem, located).any()
    solution = located.solution if is_whole else _with_bodies(watch, located)
    solution = replace(solution, static_scene=watch.learned(Network.of(gates, solution), REFLECTORS))
    return on_tracked_points(solution, gates, located.held_out_gain)


def _found_again(watch: Watch, budget: Budget) -> Located | None:
    """Only while part of the static scene is left to hold the map, which shows that some nodes have stayed."""
    found = locate_nodes(watch.gates.problem, budget, watch.scene.points) if watch.has_landmarks else None
    return found if found and found.solution.nodes and not found.solution.nodes.has_moved.all() else None


def _with_bodies(watch: Watch, located: Located) -> Solution:
    """Each body that moves is listed once, in the place of the points that stood for its parts."""
    problem, solution, movers = watch.gates.problem, located.solution, movers_of(watch)
    assert solution.targets is not None and solution.target_figures is not None
    is_part, is_moving = _are_parts(problem, located), solution.target_figures.is_moving
    is_near = within_one_body(problem.grid, movers.places, solution.targets.positions_m) & is_moving
    is_part &= is_near.any(0) | ~located.is_point
    is_body = ~(is_near & ~is_part).any(1)
    return with_movers(solution, Movers(*(each[is_body] for each in movers)), ~is_part)


def _are_parts(problem: Problem, located: Located) -> Array:
    """`[K]`: the moving targets that are no points, or that lie within a body's width of another."""
    targets, figures = located.solution.targets, located.solution.target_figures
    assert targets is not None and figures is not None and figures.is_moving is not None
    neighbours = np.sum(within_one_body(problem.grid, targets.positions_m, targets.positions_m) & figures.is_moving, 1)
    return figures.is_moving & (~located.is_point | (neighbours > 1))


def _agree(network: Network, solution: Solution) -> bool:
    """Points must explain the whole scene, and give the direct waves their lengths, to be preferred to those."""
    lengths = [
        np.linalg.norm(each.transmitters - each.receivers, axis=1) for each in (network.geometry, solution.corrected)
    ]
    misses = network.gates.mean(lengths[0] - lengths[1])[network.direct_lags_m != 0]
    is_clean = solution.image is not None
    return is_clean and bool(
        np.abs(misses).max() < _AGREED * np.sqrt(2) * network.deviations_m[network.is_ranged].max()
    )
