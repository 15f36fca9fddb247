"""Draws docs/images/method.png: the search's first steps, and the image before and after."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from autofocus_solver import simulation, solve
from autofocus_solver.estimation.points.hypotheses import HypothesisSpace
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.search import search
from autofocus_solver.problem import NO_TARGETS

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "method.png"


def main() -> None:
    scene = simulation.paper_scene(1, psnr_db=12)
    problem, result = scene.problem(), solve(scene.job())
    space = HypothesisSpace.of(observe(problem, problem.stated), 32, 15.0)
    figure = Figure(figsize=(14, 3.2), layout="constrained")
    first, *steps, last = figure.subplots(1, 5, sharex=True, sharey=True)
    extent = (*result.x_m, *result.y_m)
    for axes, image, title in ((first, result.before, "Stated positions"), (last, result.backprojection, "Corrected")):
        decibels = 20 * np.log10(np.abs(image) / np.abs(result.backprojection).max())
        axes.imshow(decibels, cmap="inferno", vmin=-25, vmax=0, origin="lower", extent=extent)
        axes.set(title=f"{title} (25 dB)", xlabel="x, m")
    common = 0 * space.common_bounds
    for count, axes in enumerate(steps):
        found = search(space, 1, count, [common], lambda *_: True) if count else space.judge(NO_TARGETS, common)
        scores = space.propose(found).coherent.reshape(space.pixels.grid.shape[1:])
        axes.imshow(scores, cmap="viridis", vmin=np.median(scores), origin="lower", extent=extent)
        axes.plot(*found.targets.positions_m[:, :2].T, "wo", fillstyle="none", markersize=10)
        axes.set(title=f"Where target {count + 1} may be", xlabel="x, m")
    first.set_ylabel("y, m")
    figure.savefig(PICTURE, dpi=90)


if __name__ == "__main__":
    main()
