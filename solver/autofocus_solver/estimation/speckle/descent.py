"""From short looks to long ones. Short looks see only the small errors between neighbours, and so have one optimum.
Each length then starts the next inside its basin. Short looks are also biased, since beams and glints reward them for
steering onto what is bright, so all steps but those of the longest looks are damped.

The cost's curvature is near a sum of graph Laplacians, one for each length of look so far. Their weights, the
*stiffnesses*, are measured by a probe. That curvature preconditions the descent and gives the posterior.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from autofocus_solver.estimation.speckle.blocks import Block, Curvatures
from autofocus_solver.estimation.speckle.cycles import FloatingPhases, may_slip, only_blurs
from autofocus_solver.estimation.speckle.lbfgs import lbfgs
from autofocus_solver.estimation.speckle.likelihood import Echoes, Likelihood
from autofocus_solver.estimation.speckle.looks import Looks
from autofocus_solver.estimation.spectrum import Modes
from autofocus_solver.estimation.unknowns import families, track_coordinates
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.propagation import Paths
from autofocus_solver.runtime.arrays import Array

_SHORTEST_LOOK = 2.0  # row spacings of radius: the least at which neighbours overlap
_AVERAGED = 13.5  # looks in a pixel's power, under which they are not lengthened, if all the ground is bright
_FEWEST_AVERAGED = 1.5  # however dark it is
_MOST_ALLOWANCE = 5.0  # by which learned variances are widened: too narrow a prior hides errors from the next level
_STEPS = 12
_DAMPING, _FADING = 0.3, 0.2  # of the contrast, for a step of one prior spread; and what is left of it at each level
_POINTS = 12  # over which curvatures are averaged, in each beam's width
_ANCHOR = 0.1  # of the contrast: what a shrunken image could gain from the dark ground that it leaves
_TOLERANCE = 1e-4  # of the cost of a radian's error in every row
_LONGEST_STEP = 0.5  # prior spreads, RMS

Tick = Callable[[], bool]
"""Called before each evaluation. False asks for the best answer so far."""


class _Level(NamedTuple):
    looks: Looks
    paths: Paths  # over points drawn from the bright ground
    curvatures: list[Curvatures]  # of each block, at unit stiffness


class Descent:
    """The errors of `echoes`, fitted to the ground."""

    likelihood: Likelihood

    def __init__(self, echoes: Echoes, tick: Tick) -> None:
        self.echoes, self._tick = echoes, tick
        self._families = families(echoes.model, echoes.start, 0.0)
        on_track = [each for each in self._families if each.is_along_track]
        track = Modes(track_coordinates(on_track[0], echoes.model, echoes.stated)) if on_track else None
        self._modes = [
            track if track and each.is_along_track else Modes(np.arange(len(each.spreads))[:, None])
            for each in self._families
        ]
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.blocks = [Block.of(*each) for each in zip(self._families, self._modes, strict=True)]
        self._levels: list[_Level] = []
        self._stiffnesses, self._contrast = np.zeros(0), 0.0

    @property
    def errors(self) -> Array:
        """`[M, E + 1]`, from the positions that `echoes` started at."""
        return self._errors([block.coefficients for block in self.blocks])

    def run(self) -> "Descent":
        aperture = self.echoes.aperture
        radius = _SHORTEST_LOOK * aperture.spacing_m * self.echoes.ground.oversampling
        self._descend(radius, rounds=2)
        while self._may_slip() and self._may_lengthen and only_blurs(self.likelihood, self.errors):
            radius *= 2
            self._start_afresh()
            self._descend(radius, rounds=2)
        floating = self._float_phases() if self._may_slip() else None
        last = self._lengthen(radius, floating)
        if floating:
            self._fix_cycles(floating)
            self._descend(last)
        return self

    def by_long_looks(self) -> "Descent":
        """For a start whose rough errors are mended already."""
        for looks in (4, 2):
            self._descend(self.echoes.aperture.length_m / looks)
        return self

    def _may_slip(self) -> bool:
        return self._families[0].is_along_track and may_slip(self.echoes, self.blocks[0])

    @property
    def _may_lengthen(self) -> bool:
        """With fewer looks to average, the speckle of bright ground would get sharpened. But under a beam that sweeps,
        only long looks tie one stretch of the ground to the next."""
        fewest = _AVERAGED * self.echoes.ground.beam_share**2 * self.likelihood.dispersion
        return self.likelihood.averaged > max(fewest, _FEWEST_AVERAGED)

    def _lengthen(self, radius: float, floating: FloatingPhases | None) -> float:
        while self._may_lengthen and self._tick():
            radius *= 2
            self._descend(radius)
            if floating and len(self._levels) == 2:
                floating.slide_into_place(self.likelihood)
                self._descend(radius, rounds=2)  # the envelopes start afresh, and longer looks need them right
            if floating and len(self._levels) > 2:
                floating.recentre()
        return radius

    def _float_phases(self) -> FloatingPhases:
        unphased, before = -self.echoes.carrier * self.echoes.by_state, self.blocks[0]
        pairs = zip(self._families, self._modes, strict=True)
        blocks = [Block.of(family, modes, unphased if family.is_along_track else None) for family, modes in pairs]
        floating = FloatingPhases(self.echoes, blocks[0])
        floating.take_phases_of(before)
        self._use([*blocks, floating.block])
        return floating

    def _fix_cycles(self, floating: FloatingPhases) -> None:
        blocks = [Block.of(*each) for each in zip(self._families, self._modes, strict=True)]
        for block, before in zip(blocks, self.blocks, strict=False):
            block.coefficients, block.variances = before.coefficients, before.variances
        main = blocks[0]
        main.set_values(floating.fixed_values())
        main.variances = np.maximum(main.variances, main.size * np.mean(main.coefficients[main.modes.bands[-1]] ** 2))
        self._use(blocks)

    def _use(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self._levels = [self._level(looks, paths) for looks, paths, _ in self._levels]

    def _level(self, looks: Looks, paths: Paths) -> _Level:
        return _Level(looks, paths, [block.unit_curvatures(looks, paths, self.echoes.ground) for block in self.blocks])

    def _errors(self, coefficients: list[Array]) -> Array:
        return np.sum([block.errors(each) for block, each in zip(self.blocks, coefficients, strict=True)], 0)

    def _descend(self, radius_m: float, rounds: int = 1) -> None:
        echoes, rows = self.echoes, len(self.echoes.live)
        looks = echoes.aperture.looks(radius_m)
        self.likelihood = likelihood = Likelihood(echoes, looks, self.errors)
        places = likelihood.bright_places(min(round(_POINTS / echoes.ground.beam_share), 64))
        paths = trace(echoes.states, echoes.beams, places)
        self._levels.append(self._level(likelihood.looks, paths))
        # A length of look holds its rows about as firmly as it has raised the contrast.
        known, risen = self._stiffnesses, 2 * (-likelihood.cost() - self._contrast) / rows
        self._stiffen(
            np.append(
                known, max(risen, 0.1 * known.sum(), *known[-1:], 0.3 * likelihood.samples / rows * (not len(known)))
            )
        )
        extents = np.std(places @ echoes.ground.axes.T, 0) + 1e-300
        extents[echoes.ground.has_range :] *= echoes.ground.beam_share
        allowance = min(1.5 ** len(self._levels), _MOST_ALLOWANCE)
        for _ in range(rounds):
            contrast = max(-likelihood.cost(), 0)
            for block in self.blocks:
                block.damp(_DAMPING * contrast * _FADING ** (len(self._levels) - 1) * self._may_lengthen)
            if echoes.beams.any():  # means are then taken across the ground too, which leaves less of it dark
                contrast *= min(contrast / likelihood.samples, 1) ** 2
            for block, each in zip(self.blocks, self._levels[-1].curvatures, strict=True):
                block.anchor(each.warps / extents[:, None], _ANCHOR * contrast)
            self._contrast, gradient = self._minimise()
            self._stiffen(self._probed_stiffnesses(gradient))
            for block in self.blocks:
                block.learn(block.pulled_back(gradient), likelihood.dispersion, allowance)

    def _stiffen(self, stiffnesses: Array) -> None:
        self._stiffnesses = stiffnesses
        for number, block in enumerate(self.blocks):
            bands, coarse, _ = zip(*(level.curvatures[number] for level in self._levels), strict=True)
            block.curvatures, block.coarse_curvature = (
                np.tensordot(stiffnesses, bands, 1),
                np.tensordot(stiffnesses, coarse, 1),
            )

    def _probed_stiffnesses(self, gradient: Array) -> Array:
        """From the gradient's answer to small random phases of every scale."""
        rng, errors = np.random.default_rng(0), self.errors
        windows = [level.looks.windows for level in self._levels]
        probe = sum((each @ rng.normal(size=each.shape[1]) for each in windows), rng.normal(size=len(errors)))
        probe *= 0.1 / (1 + len(windows)) ** 0.5
        errors[:, -1] += probe
        columns = [
            looks.laplacian(probe[:, None], paths.beam_gains**2).mean(1) / (np.mean(paths.beam_gains**4) + 1e-30)
            for looks, paths, _ in self._levels
        ]
        table = np.column_stack([*columns, self.likelihood(errors)[1][:, -1] - gradient[:, -1]])
        # A level shows in the sums over its own looks, which the rows' scatter would otherwise drown.
        table = np.vstack([table / len(table) ** 0.5, *(each.T @ table / each.sum() ** 0.5 for each in windows)])
        return np.maximum(nnls(table[:, :-1], table[:, -1], maxiter=1000)[0], 0.1 * self._stiffnesses)

    def _minimise(self) -> tuple[float, Array]:
        """Gives the contrast and the cost's gradient at the end."""
        blocks, likelihood = self.blocks, self.likelihood
        ends = np.cumsum([block.coefficients.size for block in blocks])[:-1]
        inverses = [block.preconditioner() for block in blocks]

        def parts(values: Array) -> list[Array]:
            return [part.reshape(-1, each.size) for each, part in zip(blocks, np.split(values, ends), strict=True)]

        def objective(values: Array) -> tuple[float, Array, tuple[float, Array]]:
            self._tick()
            cost, gradient = likelihood(self._errors(parts(values)))
            costs, slopes = zip(*map(Block.penalty, blocks, parts(values)), strict=True)
            pulls = [(each + block.pulled_back(gradient)).ravel() for block, each in zip(blocks, slopes, strict=True)]
            return cost + sum(costs), np.concatenate(pulls), (-cost, gradient)

        def precondition(gradient: Array) -> Array:
            return np.concatenate([each(part) for each, part in zip(inverses, np.split(gradient, ends), strict=True)])

        start = np.concatenate([block.coefficients.ravel() for block in blocks])
        tolerance = max(1.0, _TOLERANCE * self._stiffnesses.sum() * len(self.echoes.live))
        longest = _LONGEST_STEP * blocks[0].modes.members ** 0.5
        found, best = lbfgs(objective, precondition, start, tolerance, _STEPS if self._tick() else 0, longest)
        for block, each in zip(blocks, parts(found), strict=True):
            block.coefficients = each
        return best
