"""The job's unknowns, fitted to a known scene by Gauss-Newton steps. Each row has a size of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.passes.known_scene import KnownScene
from autofocus_solver.estimation.passes.search import searched
from autofocus_solver.estimation.scene.prior import Posterior, Prior, Unknowns
from autofocus_solver.runtime.arrays import Array

_SHARES = (
    0.12,
    0.35,
    1.0,
)  # of the bounds, searched in turn: a narrower search is finer, and meets fewer false matches
_WORTHY, _MATCHED = 1.01, 0.9  # the gain that more freedom must bring, and a coherence that needs no more
_STEPS, _LAST_STEPS = 5, 3  # with all ground, and then with what has not changed
_SETTLED_RAD = 0.05
_UNMODELLED = 0.03  # of a row's power: an image predicts no row better
_CHANCE = 0.5  # a held-out coherence under this shows no match
_DRAWS = 32


class Match(NamedTuple):
    errors: Array  # [M, E] of the live rows; zero where nothing matched
    phase_rad: float  # that all rows have besides
    held_out_coherence: float
    noise: Array  # [M] the power of a sample that the scene does not explain
    coherences: Array  # [M] of each row with its prediction
    draws: Array | None  # [n, M, E] of the errors' own errors, where the job asks for a velocity
    misfits: list[float]


def matched(scene: KnownScene, tick: Callable[[], bool]) -> Match:
    """A second fit, which never sees the held-out ground, says whether the first can be believed."""

    def fitted(reflectivity: Array, share: float) -> tuple[_Fit, Array]:
        fit = _Fit(scene, *searched(scene, reflectivity, share, tick))
        fit.run(reflectivity, _STEPS, tick)
        return fit, scene.picture(scene.geometry(fit.errors, fit.phase))

    share, (fit, picture) = _SHARES[0], fitted(scene.reflectivity, _SHARES[0])
    for wider in filter(lambda _: tick(), _SHARES[1:]):
        other, its_picture = fitted(scene.reflectivity, wider)
        gain = scene.likeness(its_picture) / (scene.likeness(picture) + 1e-300)
        if gain > _WORTHY:
            share, fit, picture = wider, other, its_picture
        if gain < _WORTHY**3 and scene.coherence(picture) > _MATCHED:
            break
    before = scene.picture(scene.stated)
    held_out = scene.coherence(fitted(scene.reflectivity * ~scene.is_held_out, share)[1], scene.is_held_out)
    # Among a few points, the held-out third may hold only the skirt of one that was fitted.
    held_out, stated = min(held_out, scene.coherence(picture)), scene.coherence(before)
    # A fit also sharpens, which raises the likeness of a picture that matched already.
    ours, theirs = (np.vdot(scene.image, each).real / (np.linalg.norm(each) + 1e-300) for each in (picture, before))
    if ours <= theirs or max(held_out, stated) < _CHANCE:
        return Match(0 * fit.errors, 0.0, stated, fit.noise, fit.coherences, None, fit.misfits)
    fit.run(scene.unchanged(picture), _LAST_STEPS, tick)
    return Match(fit.errors, fit.phase, max(held_out, stated), fit.noise, fit.coherences, fit.draws(), fit.misfits)


class _Fit:
    def __init__(self, scene: KnownScene, errors: Array, phase: float) -> None:
        self._scene, self.errors, self.phase = scene, errors, phase
        self._unknowns = Unknowns(scene.model, scene.stated)
        self._prior, self._linear = Prior(self._unknowns), errors
        self._powers, self.misfits = scene.noise(scene.measurements), [1.0]
        # A path's slopes are nearly linear in the place, so a few images' echoes give those by every unknown.
        axes, size = scene.grid.dimensions, np.linalg.norm(scene.grid.high_m - scene.grid.low_m) + 1e-300
        centre = scene.grid.centre_m
        self._terms = np.column_stack([np.ones(len(scene.places)), (scene.places - centre)[:, :axes] / size])
        offsets = np.meshgrid(
            *[(each - middle) / size for each, middle in zip(scene.grid.axes(), centre, strict=True)][::-1],
            indexing="ij",
            sparse=True,
        )
        self._ramps = [1.0, *offsets[::-1][:axes]]

    def run(self, image: Array, steps: int, tick: Callable[[], bool]) -> None:
        for _ in range(steps):
            if self._step(image) < _SETTLED_RAD or not tick():
                break

    def _step(self, image: Array) -> float:
        """Gives the RMS change of the echoes' phases."""
        scene, unknowns = self._scene, self._unknowns
        geometry, measurements = scene.geometry(self.errors, self.phase), scene.measurements.astype(np.complex64)
        parts = np.stack([scene.echoes(geometry, image * ramp) for ramp in self._ramps], 1)
        parts /= np.abs(parts[:, 0]).max(initial=1e-30)
        powers, matches = np.vecdot(parts[:, 0], parts[:, 0]).real.astype(float), np.vecdot(parts[:, 0], measurements)
        sizes = np.abs(matches) / (powers + 1e-4 * powers.mean() + 1e-30)
        parts *= sizes.astype(np.float32)[:, None, None]
        echoes, misses = parts[:, 0], measurements - parts[:, 0]
        self.noise = scene.noise(misses)
        self.coherences = matches.real / np.sqrt(powers * scene.gate_count * self._powers + 1e-300)
        self.misfits.append(float(np.sqrt(self.noise.sum() / self._powers.sum())))

        # The echoes' slopes by each term of the path and, last, by their phase. What a row's size can do is taken out.
        slopes = np.concatenate([parts * (-1j * geometry.wavenumbers).astype(np.complex64), 1j * echoes[:, None]], 1)
        slopes, echoes = slopes.view(np.float32).astype(float), np.ascontiguousarray(echoes).view(np.float32)
        slopes -= (np.matvec(slopes, echoes) / (np.vecdot(echoes, echoes)[:, None] + 1e-30))[..., None] * echoes[
            :, None
        ]
        weights = 2 / (self.noise + _UNMODELLED * self._powers)
        curvatures, pulls = (
            weights[:, None, None] * slopes @ slopes.mT,
            weights[:, None] * np.matvec(slopes, misses.view(np.float32)),
        )
        paths, seen = scene.paths(geometry)
        weighted = self._terms.T * seen[:, None]
        normal = weighted @ self._terms + np.diag(np.append(0, np.full(len(self._ramps) - 1, 1e-6)))
        by_state = np.pad(np.linalg.solve(normal, weighted @ paths.by_state), ((0, 0), (0, 1), (0, 0)))
        by_unknowns = by_state @ unknowns.directions.mT
        from_stated = pulls + np.matvec(curvatures, np.matvec(by_state, self._linear))

        values, turn = np.zeros(0), pulls[:, -1].sum() / (curvatures[:, -1, -1].sum() + 1e-300)
        if unknowns.count:
            self._blocks = by_unknowns.mT @ curvatures @ by_unknowns
            curvature, pull = unknowns.matrix(self._blocks), unknowns.gathered(np.vecmat(from_stated, by_unknowns))
            for _ in range(2):
                self._prior.learn(Posterior(self._prior, curvature), pull)
            self._posterior = Posterior(self._prior, curvature)
            coupling = unknowns.gathered(np.vecmat(curvatures[:, -1], by_unknowns))
            values, following = self._posterior.mean(pull), self._posterior.mean(coupling)
            turn = (from_stated[:, -1].sum() - coupling @ values) / (
                curvatures[:, -1, -1].sum() - coupling @ following + 1
            )
            values -= turn * following
        linear = np.vecmat(values[unknowns.columns], unknowns.directions)
        change = np.matvec(by_state, linear - self._linear) + turn * np.eye(by_state.shape[1])[-1]
        self.errors, self._linear, self.phase = unknowns.errors(values), linear, self.phase + turn
        return float(np.sqrt(np.vdot(change, np.matvec(curvatures, change)) / (curvatures[:, -1, -1].sum() + 1e-300)))

    def draws(self) -> Array | None:
        """From the posterior, as the misses of estimating draws from the prior."""
        unknowns, prior, rng = self._unknowns, self._prior, np.random.default_rng(0)
        if not self._scene.model.max_velocity_error_m_s:
            return None
        sizes, axes = np.linalg.eigh(self._blocks)
        roots, found = axes * np.sqrt(sizes.clip(0))[:, None], []
        for _ in range(_DRAWS):
            true = rng.normal(0, np.sqrt(prior.rough)) + prior.basis @ rng.normal(0, np.sqrt(prior.smooth))
            pull = self._posterior.curvature @ true + unknowns.gathered(np.matvec(roots, rng.normal(size=sizes.shape)))
            found.append(np.vecmat((true - self._posterior.mean(pull))[unknowns.columns], unknowns.directions))
        return np.array(found)
