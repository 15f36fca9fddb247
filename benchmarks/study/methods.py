"""Who takes part: the package's methods, a reference that is told the truth, and an outside rival."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np

from autofocus_solver.methods.table import load_method
from autofocus_solver.operators import backproject
from autofocus_solver.problem import Solution
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation import Scene


@dataclass(frozen=True)
class Entrant:
    label: str
    solve: Callable[[Scene], Solution]
    colour: str
    needs: str | None = None  # an optional package

    @property
    def is_installed(self) -> bool:
        return self.needs is None or find_spec(self.needs) is not None


def _blind(method: str) -> Callable[[Scene], Solution]:
    return lambda scene: load_method(method)(scene.problem(), no_progress)


def _at_true_positions(scene: Scene) -> Solution:
    return load_method("fused_lasso")(replace(scene.problem(), stated=scene.true), no_progress)


def _fastsar_pga(scene: Scene) -> Solution:
    """fastsar's own loop of imaging and PGA. It needs one narrow aperture far away, along x, and even frequencies."""
    from fastsar.autofocus import autofocus

    stated, grid = scene.stated, scene.grid
    to_origin = stated.paths(np.zeros((1, 3)))
    history = scene.measurements * stated.pulse.conj() * np.exp(1j * to_origin * stated.wavenumbers)
    first_hz, step_hz = stated.frequencies_hz[0], stated.frequencies_hz[1] - stated.frequencies_hz[0]
    pixels = grid.shape[2], grid.shape[1], grid.pixel_m, grid.pixel_m
    _, phases = autofocus(history.astype(np.complex64), stated.transmitters, first_hz, step_hz, *pixels, backend="cpu")
    corrected = replace(stated, row_gains=np.exp(1j * phases))
    return Solution(corrected, backproject(corrected, grid, scene.measurements))


ENTRANTS = {
    "true_positions": Entrant("`fused_lasso` at the true positions", _at_true_positions, "black"),
    "auto": Entrant("`auto`", _blind("auto"), "tab:red"),
    "bcd": Entrant("`bcd`", _blind("bcd"), "tab:blue"),
    "coherence": Entrant("`coherence`", _blind("coherence"), "tab:green"),
    "measurement_domain": Entrant("`measurement_domain`", _blind("measurement_domain"), "tab:orange"),
    "sharpness": Entrant("`sharpness`", _blind("sharpness"), "tab:purple"),
    "pga": Entrant("`pga`", _blind("pga"), "tab:pink"),
    "fastsar": Entrant("fastsar 0.1.8 PGA", _fastsar_pga, "tab:olive", needs="fastsar"),
    "fused_lasso": Entrant("`fused_lasso`", _blind("fused_lasso"), "tab:brown"),
    "backprojection": Entrant("`backprojection`", _blind("backprojection"), "tab:gray"),
}
