"""Which methods meet which scenes."""

from dataclasses import dataclass

from autofocus_solver.simulation import LAYOUTS
from benchmarks.study.scenes import FILLED, PAPER_ERROR, Case

SHOWN_PSNR_DB = 15  # of the paper's grid of images


@dataclass(frozen=True)
class Part:
    methods: tuple[str, ...]
    cases: tuple[Case, ...]

    def values(self, field: str) -> list:
        """The distinct values that the cases have in `field`, in their order."""
        return list(dict.fromkeys(getattr(case, field) for case in self.cases))

    def where(self, **fields: object) -> list[Case]:
        return [case for case in self.cases if all(getattr(case, name) == value for name, value in fields.items())]


Plan = dict[str, Part]

BLIND = ("auto", "bcd", "coherence", "measurement_domain", "sharpness", "pga")
TRUSTING = ("fused_lasso", "backprojection")


def _cases(
    setup: str, layouts: tuple, trials: int, psnrs: tuple = (SHOWN_PSNR_DB,), errors: tuple = (PAPER_ERROR,)
) -> tuple:
    return tuple(
        Case(setup, layout, trial, psnr_db, error)
        for error in errors
        for psnr_db in psnrs
        for layout in layouts
        for trial in range(trials)
    )


def full_plan() -> Plan:
    layouts, psnrs = tuple(LAYOUTS), (4, 6, 8, 10, 15, 20)
    errors = (0.25, 0.5, 1, 2, 3.5, 6, 11)
    return {
        "paper": Part(("true_positions", *BLIND, *TRUSTING), _cases("paper", layouts, 10, psnrs)),
        "errors": Part((*BLIND, "fused_lasso"), _cases("paper", layouts, 2, errors=errors)),
        "dense": Part(("true_positions", "auto", "bcd", "coherence"), _cases("dense", layouts, 2, (4, 8, 15))),
        "filled": Part(("true_positions", "auto", "bcd"), _cases("filled", tuple(FILLED), 5)),
        "experiment": Part(
            ("true_positions", "auto", "bcd", "fused_lasso"), _cases("experiment", ("points",), 3, (25,))
        ),
        "spotlight": Part(
            ("auto", "sharpness", "pga", "fastsar", "backprojection"), _cases("spotlight", ("points",), 5, errors=(1,))
        ),
    }


def small_plan() -> Plan:
    """Every part and every method, on a scene or two."""
    cases = {
        "paper": _cases("paper", ("points",), 1, (10, SHOWN_PSNR_DB)),
        "errors": _cases("paper", ("points",), 1, errors=(0.25, 3.5)),
        "filled": _cases("filled", ("discs",), 1),
    }
    return {
        name: Part(part.methods, cases.get(name, tuple(part.where(layout="points")[-1:])))
        for name, part in full_plan().items()
    }
