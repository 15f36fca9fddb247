"""One frame of a station: where its nodes are, what moves, and what the static scene is afterwards."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from autofocus_solver.estimation.nodes.bodies import within_one_body
from autofocus_solver.estimation.nodes.unknowns import Unknowns, make_unknowns, square_root, without_common_motion
from autofocus_solver.estimation.yard import knocks
from autofocus_solver.estimation.yard.background import (
    Comparison,
    clocks_by_reciprocity,
    compare,
    nothing_known,
    started_afresh,
)
from autofocus_solver.estimation.yard.direct_waves import Waves, range_direct_waves
from autofocus_solver.estimation.yard.gates import Gates
from autofocus_solver.estimation.yard.movers import Difference
from autofocus_solver.estimation.yard.network import adjust
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.static_scene import REFLECTORS, Background, StaticScene
from autofocus_solver.problem import Solution
from autofocus_solver.runtime.arrays import Array

# In range cells of path.
_RECIPROCAL_CLOCK = 1 / 12  # the deviation of a clock that only the clutter gave
_CREPT, JUMPED = 1 / 25, 1 / 10  # changes of a direct wave: for which it is ranged again, and that is a knock
_NO_NETWORK = 1 / 2  # ranges that miss each other by this are echoes, and no direct waves
_JUMP_IN_DRIFTS = 6.0
_LANDMARKS, _BRIGHT = 12, 0.6  # places that are tried; and their least level, beside the brightest
_UNCHANGED = 0.9  # coherence
_FEWEST_CLUTTER_GATES = 14  # with which a pair's match vouches for its nodes, whatever dims its direct wave


@dataclass(frozen=True)
class Network:
    """What is known of the nodes."""

    gates: Gates
    geometry: Acquisition  # its gains and pulse are the stated ones
    covariance: Array  # of the nodes' own unknowns
    phases_rad: Array  # [N]
    direct_lags_m: Array  # [G]; 0 where no direct wave is used
    held_out_miss_m: float
    points: Array = field(default_factory=lambda: np.zeros((0, 4)))  # as `StaticScene` has them

    @classmethod
    def surveyed(cls, gates: Gates) -> Self:
        """Or calibrated, if the job has a calibration."""
        problem, unheard = gates.problem, np.zeros(len(gates.ends))
        geometry = problem.stated if problem.prior is None else problem.stated.with_errors(problem.prior.errors)
        unknowns = make_unknowns(problem.errors, geometry)
        own = slice(unknowns.of_nodes.size)
        covariance = unknowns.prior_covariance(problem.prior)[own, own]
        return cls(gates, geometry, covariance, np.zeros(len(unknowns.of_nodes)), unheard, 0.0)

    @classmethod
    def of(cls, gates: Gates, solution: Solution) -> Self:
        """Of nodes that reflectors have placed."""
        stated, nodes, targets, figures = (
            gates.problem.stated,
            solution.nodes,
            solution.targets,
            solution.target_figures,
        )
        assert nodes and targets and figures and figures.is_moving is not None
        geometry = stated.with_errors(solution.corrected.states - stated.states)
        points = np.column_stack([targets.positions_m, ~(figures.is_moving | figures.is_ambiguous)])
        return cls(gates, geometry, nodes.covariance, nodes.phases_rad, np.zeros(len(gates.ends)), 0.0, points)

    @cached_property
    def unknowns(self) -> Unknowns:
        return make_unknowns(self.gates.problem.errors, self.geometry)

    @property
    def deviations_m(self) -> Array:
        """`[N]`: of each node's place, in the image's plane or volume."""
        moves = self.unknowns.of_nodes[:, : self.gates.problem.grid.dimensions]
        return np.sqrt(np.abs(np.diag(self.covariance))[moves].sum(1))

    @property
    def is_ranged(self) -> Array:
        return self.gates.takes_part @ (self.direct_lags_m != 0)

    def profiles(self) -> Array:
        gates = self.gates
        turns = np.exp(-1j * gates.signs @ self.phases_rad).astype(np.complex64)
        return gates.profiles(self.geometry) * turns[gates.pairs, None]

    def found_afresh(self) -> Self | None:
        """From the direct waves, if they make a network. All the job's unknowns are as free as in the survey."""
        waves = range_direct_waves(self.gates, self.geometry, None, not self.gates.problem.pulse_known)
        if not waves.is_heard.any():
            return None
        fresh = replace(self, gates=Gates.of(self.gates.problem, waves.pulse), direct_lags_m=0 * self.direct_lags_m)
        fresh = fresh._adjusted(waves, np.diag(self.unknowns.surveyed**2), np.ones(len(self.phases_rad), bool))
        return fresh if fresh.held_out_miss_m < _NO_NETWORK * self.gates.cell or fresh.is_ranged.sum() == 2 else None

    def with_nodes_ranged(self, nodes: Array, pairs: Array) -> Self:
        """These nodes `[N]` are forgotten, and found from those of `pairs` that they take part in."""
        pairs = pairs & (nodes @ self.gates.takes_part)
        waves, prior = range_direct_waves(self.gates, self.geometry, pairs, False), self._forgetting(nodes)
        blank = replace(
            self,
            covariance=prior[: len(self.covariance), : len(self.covariance)],
            direct_lags_m=self.direct_lags_m * ~(nodes @ self.gates.takes_part),
        )
        return blank._adjusted(waves, prior, nodes) if waves.is_heard.any() else blank

    def with_reciprocal_clocks(self, nodes: Array) -> Self:
        """For these nodes `[N]`, which no direct wave reaches. The others' stay."""
        gates, clocks, covariance = self.gates, self.unknowns.of_nodes[nodes, -2], self.covariance.copy()
        found = clocks_by_reciprocity(gates, self.geometry, gates.rows > 0)
        found = (found - (0 if nodes.all() else np.median(found[~nodes]))) * nodes
        covariance[clocks, clocks] = np.minimum(covariance[clocks, clocks], (_RECIPROCAL_CLOCK * gates.cell) ** 2)
        return replace(self, geometry=gates.with_clocks(self.geometry, found), covariance=covariance)

    def with_node_moved(self, node: int, move_m: Array) -> Self:
        values, axes = np.zeros(len(self.unknowns.surveyed)), self.unknowns.axes
        values[self.unknowns.of_nodes[node, :axes]] = move_m[:axes]
        return replace(self, geometry=self.geometry.with_errors(self.unknowns.errors(values)))

    def _forgetting(self, nodes: Array) -> Array:
        covariance = np.pad(self.covariance, (0, len(self.unknowns.surveyed) - len(self.covariance)))
        return self.unknowns.forgetting(covariance, np.flatnonzero(nodes).tolist())

    def _adjusted(self, waves: Waves, prior: Array, nodes: Array) -> Self:
        """Only `nodes` move, so that the others hold the map still."""
        gates, unknowns, found = (
            self.gates,
            self.unknowns,
            adjust(self.gates, self.geometry, self.unknowns, prior, waves),
        )
        found.values[unknowns.of_nodes[~nodes]] = 0
        geometry = self.geometry.with_errors(unknowns.errors(found.values))
        is_ranged = self.is_ranged | gates.takes_part @ found.is_used
        root = square_root(found.covariance)
        root = without_common_motion(gates.problem, geometry, unknowns, root, np.sqrt(np.diag(prior)), is_ranged)
        lags = knocks.direct_lags(gates, geometry, gates.power(gates.profiles(geometry)))
        return replace(
            self,
            geometry=geometry,
            covariance=(root @ root.T)[: len(self.covariance), : len(self.covariance)],
            direct_lags_m=np.where(found.is_used, lags, self.direct_lags_m),
            held_out_miss_m=found.held_out_miss_m,
        )

    def scene(self, background: Background | None, kind: str, frames: int) -> StaticScene:
        """With no `background`, the frame is all that is known of it."""
        gates = self.gates
        return StaticScene(
            background or started_afresh(gates, nothing_known(gates), self.profiles(), gates.rows > 0),
            gates.problem.unit,
            gates.signature,
            gates.pulse,
            self.geometry.states - gates.problem.stated.states,
            self.covariance,
            self.phases_rad,
            self.direct_lags_m,
            self.held_out_miss_m,
            kind,
            frames,
            self.points,
        )


@dataclass(frozen=True)
class Watch:
    """A later frame beside the static scene."""

    scene: StaticScene
    seen: Comparison
    has_moved: Array | None = None  # [N], where reflectors have told

    @classmethod
    def of(cls, gates: Gates, scene: StaticScene) -> Self:
        known, geometry = scene.in_unit(gates.problem.unit), gates.problem.stated.with_errors(scene.errors)
        watch = cls(scene, compare(gates, known, geometry, scene.node_phases_rad, find_clocks=True))
        is_chance = scene.kind != REFLECTORS and np.any(watch._is_step_far & ~watch.has_stepped)
        if not (watch.has_changed_altogether or is_chance):
            return watch
        held = cls(scene, compare(gates, known, geometry, scene.node_phases_rad, find_clocks=False))
        if watch.has_changed_altogether:  # the clocks had nothing to be found by
            vars(held).update(has_changed_altogether=True, has_landmarks=False)
        return held

    @classmethod
    def under(cls, gates: Gates, scene: StaticScene, geometry: Acquisition, has_moved: Array) -> Self:
        """Where the nodes and their clocks have been found already."""
        known = scene.in_unit(gates.problem.unit)
        return cls(scene, compare(gates, known, geometry, scene.node_phases_rad, find_clocks=False), has_moved)

    @property
    def gates(self) -> Gates:
        return self.seen.gates

    @cached_property
    def network(self) -> Network:
        """As the scene has it, with this frame's clocks and phases."""
        scene, seen = self.scene, self.seen
        phases = seen.phases_rad * self.gates.nodes.have_phases
        known = scene.node_covariance, phases, scene.direct_lags_m, scene.held_out_miss_m
        return Network(self.gates, seen.geometry, *known)

    @cached_property
    def has_changed_altogether(self) -> bool:
        """Nothing that stood still is left, so nothing can be told from the background."""
        seen, is_heard = self.seen, self.seen.is_judged & ~self.seen.is_deaf
        if not is_heard.any() or not seen.is_matched.any():
            return bool(is_heard.any())
        is_vouched_for = self.has_moved is not None or self.scene.direct_lags_m.any() or seen.is_matched[is_heard].all()
        return not (is_vouched_for or self.has_landmarks)

    @cached_property
    def has_landmarks(self) -> bool:
        """Whether two bright places of the background are as they were. One person can match by chance."""
        seen = self.seen
        if not seen.is_matched.any():
            return False
        scene = replace(Difference.from_nothing(self.gates, seen.geometry, seen.static), usable=seen.is_judged)
        if not len(places := scene.bright_places(_LANDMARKS)):
            return False
        levels = scene.levels_at(places)
        places = places[
            (levels > _BRIGHT * levels.max()) & ~Difference.of(seen, seen.is_matched).has_changed_at(places)
        ]
        return not within_one_body(self.gates.problem.grid, places / 2, places / 2).all()

    @cached_property
    def is_deaf(self) -> Array:
        return knocks.with_most(self.seen, self.seen.is_deaf, self.seen.is_judged, 0.5)

    def _direct_changes(self, profiles: Array) -> Array:
        """`[G]`, since they were ranged; 0 for those that are not heard in both pairs of a link."""
        gates, is_heard = self.gates, (self.scene.direct_lags_m != 0) & (self.gates.rows > 0) & ~self.seen.is_deaf
        changes = knocks.direct_lags(gates, self.seen.geometry, gates.power(profiles)) - self.scene.direct_lags_m
        return changes * is_heard * is_heard[gates.reverse]

    @cached_property
    def direct_changes_m(self) -> Array:
        """`[G]`; 0 where the clutter shows both nodes in place, so that only people can have dimmed the wave."""
        seen = self.seen
        has_stayed = self._sees_clutter & knocks.with_most(seen, seen.coherences > _UNCHANGED, seen.is_judged, 0.5)
        return self._direct_changes(seen.profiles) * ~has_stayed[self.gates.ends].all(1)

    @cached_property
    def is_knocked(self) -> Array:
        """`[N]`. Where there is no clutter to tell, the direct waves do."""
        if self.has_moved is not None:
            return self.has_moved
        seen, none = self.seen, np.zeros(len(self.gates.takes_part), bool)
        if self.has_changed_altogether:
            return none
        found = knocks.with_most(seen, ~seen.is_matched, seen.is_judged & ~seen.is_deaf) & self._sees_clutter
        if found.any() or np.abs(self.direct_changes_m).max() < JUMPED * self.gates.cell:
            return found
        return knocks.likeliest_knocked(seen, self.network.unknowns, self._direct_changes(seen.profiles))

    @cached_property
    def _sees_clutter(self) -> Array:
        """`[N]`: whether a node's pairs have more echoes than people could have left in the background."""
        seen = self.seen
        counts = np.sum((seen.is_echo & ~seen.near_direct(5.0)) * np.where(seen.background.ages > 1, 1, 1 / 3), 1)
        return knocks.with_most(seen, counts >= _FEWEST_CLUTTER_GATES, seen.is_judged, 0.5)

    @property
    def _is_step_far(self) -> Array:
        steps = self.seen.clock_steps_m - np.median(self.seen.clock_steps_m)
        return np.abs(steps) > max(_JUMP_IN_DRIFTS * self.scene.clock_drift_m, JUMPED * self.gates.cell)

    @cached_property
    def has_stepped(self) -> Array:
        """`[N]`: whether a node's clock has jumped. A few echoes can match at another delay by chance."""
        is_far = self._is_step_far
        return is_far & (self._sees_clutter | self.network.is_ranged) if is_far.any() else is_far

    @cached_property
    def usable(self) -> Array:
        """`[G]`: the pairs whose background holds."""
        is_amiss = self.seen.is_deaf | self.is_knocked @ self.gates.takes_part | self.has_changed_altogether
        return self.seen.is_known & ~is_amiss

    @cached_property
    def difference(self) -> Difference:
        if self.usable.any():
            return Difference.of(self.seen, self.usable)
        return Difference.from_nothing(self.gates, self.seen.geometry, self.seen.profiles)

    def followed(self) -> Network:
        """With any node that was knocked, has crept or is new found again, from what stands still."""
        network, gates, seen = self.network, self.gates, self.seen
        if self.has_changed_altogether:
            return network
        was_heard = network.direct_lags_m != 0
        has_crept = np.abs(self._direct_changes(seen.static)).max() > _CREPT * gates.cell
        if has_crept and not self.is_knocked.any():
            again = network.with_nodes_ranged(network.is_ranged & self._is_live, was_heard)
            if np.array_equal(again.is_ranged, network.is_ranged):  # the same waves, so the same doubts
                return replace(again, covariance=network.covariance)
            return again
        if self.is_knocked.any():
            network = network.with_nodes_ranged(self.is_knocked, was_heard)
            for node in np.flatnonzero(self.is_knocked & ~network.is_ranged).tolist():
                network = network.with_node_moved(node, knocks.move_against_background(seen, node))
        is_new = self._is_live & ~(gates.takes_part @ seen.is_known)
        is_sought = self._is_live & ~network.is_ranged & (is_new | self.is_time_to_search)
        if was_heard.any() and is_sought.any():
            network = network.with_nodes_ranged(is_sought, gates.rows > 0)
        is_adrift = (is_new | self.is_knocked) & ~network.is_ranged
        return network.with_reciprocal_clocks(is_adrift) if is_adrift.any() else network

    @property
    def _is_live(self) -> Array:
        return self.gates.takes_part @ (self.gates.rows > 0) & ~self.is_deaf

    @property
    def is_time_to_search(self) -> bool:
        """For what has not been found yet: ever more seldom, since a search holds the frames up."""
        frames = self.scene.frames
        return not frames & (frames - 1) or not frames % 256

    def learned(self, network: Network, kind: str, keeps_knocked: bool = False) -> StaticScene:
        """`network` is where the nodes have turned out to be. A knocked node that is still to be found stays amiss."""
        seen = self.seen
        if (seen.is_deaf | ~seen.is_judged).all() and seen.is_judged.any():
            return self.scene
        background, is_fresh = seen.learned(self.usable), ~self.usable & ~seen.is_deaf & (self.gates.rows > 0)
        is_fresh &= ~(self.is_knocked @ self.gates.takes_part & keeps_knocked)
        if is_fresh.any():
            background = started_afresh(self.gates, background, network.profiles(), is_fresh)
        is_new = self.has_changed_altogether or kind != self.scene.kind
        return network.scene(background, kind, 1 if is_new else min(self.scene.frames + 1, 2**31))
