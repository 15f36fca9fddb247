"""The paper's figures, drawn from the cache."""

import io
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from autofocus_solver.plots.canvas import decibels
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation import Scene, rigid_fit
from benchmarks.study.cache import Cache
from benchmarks.study.detection import FALSE_ALARM_RATE, detection_rates
from benchmarks.study.methods import ENTRANTS
from benchmarks.study.plan import SHOWN_PSNR_DB, Part, Plan
from benchmarks.study.scenes import ARRAYS, Case
from benchmarks.study.tables import mean_focus

SHOWN_METHODS = ("true_positions", "fused_lasso", "measurement_domain", "bcd", "auto")
RANGE_DB = 30
FALSE_ALARM_RATES = np.geomspace(1e-4, 1, 60)


def draw_figures(plan: Plan, cache: Cache, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figures = {
        "images": image_grid(plan["paper"], cache),
        "roc": roc_curves(plan["paper"], cache, columns=3),
        "errors": focus_against_error(plan["errors"], cache),
        "dense": roc_curves(plan["dense"], cache, columns=4),
        "experiment": experiment(plan["experiment"], cache),
    }
    for name, figure in figures.items():
        drawn = io.BytesIO()
        figure.savefig(drawn, dpi=90)
        Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(folder / f"study-{name}.png")


def image_grid(part: Part, cache: Cache) -> Figure:
    cases = part.where(trial=0, psnr_db=SHOWN_PSNR_DB)
    figure, panels = _panels(1 + len(SHOWN_METHODS), len(cases), 1.85, 1.8)
    for case, column in zip(cases, panels.T, strict=True):
        scene = case.scene()
        _show(column[0], scene, np.zeros(scene.grid.shape[1:]))
        column[0].scatter(*scene.targets.positions_m[:, :2].T, s=5, color="white", linewidths=0)
        column[0].set_title(case.layout)
        for method, panel in zip(SHOWN_METHODS, column[1:], strict=True):
            _show_outcome(panel, cache, method, case, scene)
    for label, panel in zip(["truth", *map(_label, SHOWN_METHODS)], panels[:, 0], strict=True):
        panel.set_ylabel(label.replace(" at ", "\nat "), fontsize=9)
    return figure


def roc_curves(part: Part, cache: Cache, columns: int) -> Figure:
    figure, panels = _panels(-(-len(part.methods) // columns), columns, 10 / columns, 2.7, sharex=True, sharey=True)
    for method, panel in zip(part.methods, panels.flat, strict=False):
        for psnr_db in part.values("psnr_db"):
            if outcomes := cache.load_all(method, part.where(psnr_db=psnr_db)):
                rates = detection_rates([outcome.scores for outcome in outcomes], FALSE_ALARM_RATES)
                colour = colormaps["viridis"](np.interp(psnr_db, (4, 10, 20), (0.9, 0.4, 0)))
                panel.semilogx(FALSE_ALARM_RATES, rates, color=colour, label=f"{psnr_db} dB")
        panel.axvline(FALSE_ALARM_RATE, color="grey", linestyle=":")
        panel.set_title(_label(method), fontsize=10)
        panel.set(xlim=(FALSE_ALARM_RATES[0], 1), ylim=(-0.02, 1.02))
        panel.grid(alpha=0.3)
    if panels[0, 0].get_legend_handles_labels()[0]:
        panels[0, 0].legend(title="PSNR", loc="lower right", ncols=2, fontsize=8)
    figure.supxlabel("false-alarm rate", fontsize=10)
    figure.supylabel("detection probability", fontsize=10)
    return figure


def focus_against_error(part: Part, cache: Cache) -> Figure:
    figure, ((panel,),) = _panels(1, 1, 8.5, 4)
    errors = part.values("error")
    for method in part.methods:
        outcomes = [cache.load_all(method, part.where(error=error)) for error in errors]
        focus = [mean_focus(each) if each else np.nan for each in outcomes]
        panel.plot(errors, focus, "o-", color=ENTRANTS[method].colour, label=_label(method), markersize=4)
    panel.set(xscale="log", xlabel="largest position error (wavelengths)", ylabel="focus", ylim=(0, 1.02))
    panel.set_xticks(errors, [f"{error:g}" for error in errors])
    panel.minorticks_off()
    panel.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    return figure


def experiment(part: Part, cache: Cache) -> Figure:
    """Each method's image above, and below, where each position's one-hot kernel lies, array by array."""
    case = part.cases[0]
    scene = case.scene()
    movers = [method for method in ("bcd", "auto") if cache.holds(method, case)]
    figure, panels = _panels(1 + max(1, len(movers)), ARRAYS, 2.5, 2.6)
    for method, panel in zip(part.methods, panels[0], strict=False):
        _show_outcome(panel, cache, method, case, scene)
        panel.set_title(_label(method), fontsize=9)

    def kernel_places(corrections_m: Array) -> Array:
        return -corrections_m[:, :2].reshape(ARRAYS, -1, 2) / scene.grid.pixel_m

    truth = kernel_places(scene.true.transmitters - scene.stated.transmitters)
    reach = 1.15 * np.abs(truth).max()
    for method, row in zip(movers, panels[1:], strict=False):
        corrected = scene.stated.transmitters + cache.load(method, case).corrections_m
        found = kernel_places(rigid_fit(corrected, scene.true.transmitters) - scene.stated.transmitters)
        for array, panel in enumerate(row):
            panel.plot(*np.stack([truth[array], found[array]]).transpose(2, 0, 1), color="lightgrey", linewidth=0.8)
            panel.plot(*truth[array].T, "kx", label="true")
            panel.plot(*found[array].T, ".", color=ENTRANTS[method].colour, label="found")
            panel.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
            panel.set_title(f"{method} kernels, array {array + 1}", fontsize=9)
        row[0].set_ylabel("shift (pixels)")
        row[0].legend(fontsize=8)
    return figure


def _panels(rows: int, columns: int, width: float, height: float, **shared: bool) -> tuple[Figure, Array]:
    figure = Figure(figsize=(width * columns + 0.5, height * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)  # type: ignore[call-overload]


def _label(method: str) -> str:
    return ENTRANTS[method].label.replace("`", "")


def _show(panel: Axes, scene: Scene, magnitude: Array) -> None:
    level_db = decibels(magnitude, magnitude.max(), RANGE_DB)
    (left, bottom, _), (right, top, _) = scene.grid.low_m, scene.grid.high_m
    panel.imshow(level_db, "inferno", vmin=-RANGE_DB, vmax=0, origin="lower", extent=(left, right, bottom, top))
    panel.set(xticks=[], yticks=[])


def _show_outcome(panel: Axes, cache: Cache, method: str, case: Case, scene: Scene) -> None:
    if cache.holds(method, case):
        outcome = cache.load(method, case)
        _show(panel, scene, outcome.magnitude)
        panel.text(0.03, 0.03, f"focus {outcome.focus:.2f}", color="white", fontsize=8, transform=panel.transAxes)
