"""Pictures of jobs and results. They use no pyplot state, so any thread may draw them."""

from autofocus_solver.plots.canvas import save_figure
from autofocus_solver.plots.overview import job_figure, picture, require_look, result_figure

__all__ = ["job_figure", "picture", "require_look", "result_figure", "save_figure"]
