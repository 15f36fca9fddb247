"""The scenes of each part of the study."""

from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver import simulation as sim
from autofocus_solver.simulation.antennas import PAPER_WAVELENGTH_M
from benchmarks.cylinders import experiment_scene

PAPER_ERROR = 3.5  # wavelengths
ARRAYS, SPARSE_POSITIONS, DENSE_POSITIONS = 4, 8, 52
FILLED = {  # which pixels around a centre lie in a shape of two half-widths, in pixels
    "discs": lambda pixels, halves: np.hypot(*pixels.T) <= halves.max(),
    "blocks": lambda pixels, halves: (np.abs(pixels) <= halves).all(1),
}


@dataclass(frozen=True)
class Case:
    """One scene. Its name is its key in the cache."""

    setup: str
    layout: str = "points"
    trial: int = 0
    psnr_db: float = 15
    error: float = PAPER_ERROR

    @property
    def name(self) -> str:
        return f"{self.setup}-{self.layout}-{self.trial}-{self.psnr_db:g}dB-{self.error:g}"

    @property
    def layout_seed(self) -> int:
        return [*sim.LAYOUTS, *FILLED].index(self.layout)

    @property
    def seed(self) -> int:
        return 1000 * (1 + self.layout_seed) + self.trial

    def scene(self) -> sim.Scene:
        return SETUPS[self.setup](self)


def paper(case: Case) -> sim.Scene:
    """32 antennas in four arrays. Each layout keeps its targets, and each trial draws new errors and noise."""
    return sim.paper_scene(
        case.seed, layout=case.layout, layout_seed=case.layout_seed, psnr_db=case.psnr_db, error_wavelengths=case.error
    )


def dense(case: Case) -> sim.Scene:
    """The paper's second comparison: 52 positions an array, which fill the gaps between the eight true ones."""
    sparse = paper(case)
    errors = (sparse.true.transmitters - sparse.stated.transmitters).reshape(ARRAYS, SPARSE_POSITIONS, 3)
    along = np.linspace(0, SPARSE_POSITIONS - 1, DENSE_POSITIONS)
    interpolation = np.maximum(0, 1 - np.abs(along[:, None] - np.arange(SPARSE_POSITIONS)))
    stated = sim.acquisition(sim.linear_arrays(ARRAYS * DENSE_POSITIONS))
    true = sim.displaced(stated, (interpolation @ errors).reshape(-1, 3))
    rng = np.random.default_rng([case.seed, DENSE_POSITIONS])
    return sim.observe(rng, stated, true, sparse.targets, psnr_db=case.psnr_db, max_error_m=sparse.max_error_m)


def filled(case: Case) -> sim.Scene:
    """Three targets that each have one strength on all their pixels, as the paper's fused lasso expects."""
    rng, pixel_m, places, strengths = np.random.default_rng([case.seed, 3]), PAPER_WAVELENGTH_M / 4, [], []
    pixels = np.argwhere(np.ones((9, 9, 1))) - [4, 4, 0]
    centres = sim.points(rng, 3)
    for centre, strength in zip(centres.positions_m, centres.amplitudes, strict=True):
        is_inside = FILLED[case.layout](pixels[:, :2], rng.integers(1, 4, 2))
        places.append(pixel_m * (np.rint(centre / pixel_m) + pixels[is_inside]))
        strengths.append(np.full(is_inside.sum(), abs(strength)))
    usual, targets = paper(replace(case, layout="points")), sim.targets_at(*map(np.concatenate, (places, strengths)))
    return sim.observe(rng, usual.stated, usual.true, targets, psnr_db=case.psnr_db, max_error_m=usual.max_error_m)


def experiment(case: Case) -> sim.Scene:
    """The paper's three cylinders, with its errors."""
    return experiment_scene(case.trial, psnr_db=case.psnr_db)


def spotlight(case: Case) -> sim.Scene:
    """What phase-only methods were made for: a narrow band and aperture, far away, with smooth errors.

    128 pulses over 2 degrees at 5 km, 9.8 to 10.2 GHz, twelve points, and 128 x 128 pixels of 0.25 m.
    """
    rng = np.random.default_rng(case.seed)
    track = sim.arc(128, radius_m=5000, span_deg=2)
    stated = sim.acquisition(
        track, frequencies_hz=np.linspace(9.8e9, 10.2e9, 128), pulse=np.ones(128), reference_path_m=2 * 5000
    )
    largest_m, length_m = case.error * stated.wavelength_m, float(np.linalg.norm(track[-1] - track[0]))
    true = sim.displaced(stated, sim.smooth_errors(rng, track, largest_m, correlation_m=length_m / 8))
    targets = sim.points(rng, 12, reach_m=11)
    return sim.observe(rng, stated, true, targets, psnr_db=case.psnr_db, grid=sim.centred_grid(0.25, 128))


SETUPS = {setup.__name__: setup for setup in (paper, dense, filled, experiment, spotlight)}
