"""Who takes part: the package's methods, a reference that is told the truth, and an outside rival."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec

from autofocus_solver.methods.table import load_method
from autofocus_solver.operators import backproject
from autofocus_solver.problem import Solution
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation import Scene
from benchmarks.outside_pga import corrected_by_fastsar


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
    corrected = corrected_by_fastsar(scene.stated, scene.grid, scene.measurements)
    return Solution(corrected, backproject(corrected, scene.grid, scene.measurements))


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
