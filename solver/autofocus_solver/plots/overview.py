"""The two overview figures: a job before it is solved, and a result."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.catalogue import OF_A_REPEAT_PASS, PANELS, formats_for
from autofocus_solver.plots.canvas import (
    BLUE,
    COLOURS,
    CYAN,
    FAINT,
    GREEN,
    INK,
    ORANGE,
    RED,
    Picture,
    Scale,
    colour_bar,
    decibels,
    label,
    rendered,
    show_levels,
)
from autofocus_solver.plots.images import RANGE_DB, TITLES, draw_image, image_figure, kernels_figure, scale_for, unit_of
from autofocus_solver.plots.media import draw_boundaries, draw_medium, is_depth, point_down
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.result import ResultFields

_MOST_PROFILES, _MOST_RANGES = 600, 1500


def require_look(panel: str = "overview", range_db: float | None = None, colormap: str | None = None) -> None:
    """Refuse what no figure could be drawn with."""
    if panel not in PANELS:
        raise refusal("panel", f'must be one of {listed(PANELS, len(PANELS))}, not "{shown(panel)}"')
    Scale(RANGE_DB if range_db is None else range_db, COLOURS if colormap is None else colormap)


def result_figure(
    result: ResultFields, panel: str = "overview", *, range_db: float | None = None, colormap: str | None = None
) -> Figure:
    require_look(panel, range_db, colormap)
    scale = scale_for(result, RANGE_DB if panel == "kernels" and range_db is None else range_db, colormap)
    if panel in TITLES:
        figure = image_figure(result, panel, scale)
    elif panel in ("overview", "kernels"):
        figure = _overview(result, scale) if panel == "overview" else kernels_figure(result, scale)
    else:
        figure = Picture(6.4, 4.4)
        draw = {"antennas": _draw_moves, "corrections": _draw_corrections, "misfit": _draw_misfit}[panel]
        draw(figure.subplots(), result)
    figure.provenance = result.provenance.to_json() if result.provenance else ""
    return figure


def picture(
    result: ResultFields,
    panel: str = "overview",
    format: str = "png",
    *,
    range_db: float | None = None,
    colormap: str | None = None,
) -> bytes:
    """The bytes of a figure, as png, svg, pdf or jpg."""
    if format not in (known := [each.name for each in formats_for("picture")]):
        raise refusal("format", f'must be one of {listed(known)}, not "{shown(format)}"')
    return rendered(result_figure(result, panel, range_db=range_db, colormap=colormap), format)


def _overview(result: ResultFields, scale: Scale) -> Picture:
    """Before, after and the method's image, or a repeat pass's coherence and phase. Below them are the corrections
    and the misfit, and then the warnings."""
    notes = [line for warning in result.warnings for line in textwrap.wrap(f"• {warning}", 165, subsequent_indent="  ")]
    notes_height = 0.19 * len(notes) + 0.01
    height, width = result.image.shape[-2:]
    images_height = 0.5 + 3.4 * float(np.clip(height / width, 0.4, 1.3))
    kinds = ("before", "backprojection", *(("image",) if result.coherence is None else OF_A_REPEAT_PASS))
    figure = Picture(4.2 * len(kinds), images_height + 3.9 + notes_height)
    cells = figure.add_gridspec(3, 3, height_ratios=(images_height - 0.5, 2.4, notes_height))

    row = [cells[0, column] for column in range(3)] if len(kinds) == 3 else cells[0, :].subgridspec(1, len(kinds))
    for column, kind in enumerate(kinds):
        axes = figure.add_subplot(row[column])
        image = draw_image(axes, result, kind, scale)
        if unit_of(kind) != "dB" or "dB" not in map(unit_of, kinds[column + 1 :]):
            colour_bar(image, axes, unit_of(kind))
    if result.focused and result.coherence is None:
        axes.plot(*result.target_positions_m[:, :2].T, "o", ms=14, mfc="none", c="w", mew=0.6, alpha=0.7)
    axes.set(xlim=image.get_extent()[:2], ylim=sorted(image.get_extent()[2:], reverse=bool(axes.yaxis_inverted())))

    _draw_moves(figure.add_subplot(cells[1, 0]), result)
    _draw_corrections(figure.add_subplot(cells[1, 1]), result)
    _draw_misfit(figure.add_subplot(cells[1, 2]), result)

    axes = figure.add_subplot(cells[2, :])
    axes.set_axis_off()
    axes.text(0, 1, "\n".join(notes), va="top", fontsize=9, color=INK, parse_math=False).set_in_layout(False)
    verdict = "Focused" if result.focused else f"Not focused ({result.verdict})"
    sharpness = f"sharpness {result.quality.sharpness_before:.3g} → {result.quality.sharpness_after:.3g}"
    title = " · ".join(filter(None, (verdict, textwrap.shorten(result.name or "", 70), sharpness)))
    figure.suptitle(title, x=0.01, ha="left", fontsize=14, color=GREEN if result.focused else RED, parse_math=False)
    return figure


def _draw_geometry(axes: Axes, transmitters: Array, receivers: Array, x_m: Array, y_m: Array, names: str) -> None:
    label(axes, "Antennas, from above", "x (m)", "y (m)")
    region = Rectangle((x_m[0], y_m[0]), np.ptp(x_m), np.ptp(y_m), facecolor="#eef1f5", edgecolor=FAINT, label="region")
    axes.add_patch(region)
    if np.array_equal(transmitters, receivers):
        axes.plot(*transmitters[:, :2].T, "o", ms=3, c=BLUE, label=f"{names}antennas")
    else:
        axes.plot(*transmitters[:, :2].T, "^", ms=4, c=BLUE, label=f"{names}transmitters")
        axes.plot(*receivers[:, :2].T, "v", ms=4, mfc="none", c=ORANGE, label=f"{names}receivers")
    axes.set_aspect("equal", "datalim")
    axes.margins(y=0.22)
    _legend(axes)


def _legend(axes: Axes) -> None:
    axes.legend(fontsize=7, frameon=False, ncols=3, loc="upper left", columnspacing=0.8, handletextpad=0.2)


def _draw_moves(axes: Axes, result: ResultFields) -> None:
    stated = np.vstack([result.stated_transmitters, result.stated_receivers])[:, :2]
    corrected = np.vstack([result.transmitters, result.receivers])[:, :2]
    axes.plot(*stated.T, "o", ms=3, mfc="none", mew=0.7, c=FAINT, label="stated")
    axes.plot(*np.stack([stated, corrected, np.full_like(stated, np.nan)], 1).reshape(-1, 2).T, c=INK, lw=0.6)
    _draw_geometry(axes, result.transmitters, result.receivers, result.x_m, result.y_m, "corrected ")
    draw_medium(axes, result, (0, 1), INK)


def _draw_corrections(axes: Axes, result: ResultFields) -> None:
    label(axes, "Corrections", "row", "centre wavelengths")
    moves = (result.transmitters - result.stated_transmitters) / result.wavelength_m
    size = 4 if len(moves) < 100 else 1.5
    for move, name, colour in zip(moves.T, "xyz", (BLUE, ORANGE, GREEN), strict=False):
        axes.plot(move, "o", ms=size, c=colour, label=name)
    if result.path_offsets_m.any():
        axes.plot(result.path_offsets_m / result.wavelength_m, "s", ms=size, c=INK, label="path offset")
    if unlocked := result.quality.unlocked_rows:
        axes.plot(unlocked, np.zeros(len(unlocked)), "x", ms=size + 2, c=RED, label="did not lock")
    axes.axhline(0, c=FAINT, lw=0.6, zorder=0)
    axes.margins(y=0.25)
    _legend(axes)


def _draw_misfit(axes: Axes, result: ResultFields) -> None:
    history = result.history
    label(axes, "Misfit", "iteration", "share of the measurements")
    axes.plot(np.arange(1, len(history) + 1), history, ".-" if len(history) < 40 else "-", c=BLUE)
    axes.set(xlim=(0, len(history) + 1), ylim=(0, 1.05 * history.max(initial=1.0)))
    axes.locator_params("x", integer=True)
    if not len(history):
        axes.text(0.5, 0.5, "This method does not iterate", ha="center", c=FAINT, transform=axes.transAxes)


def job_figure(job: JobFields) -> Figure:
    """The stated geometry, and each row's range profile after preprocessing, with the region's ranges marked."""
    layout = Layout.of(job)
    problem, stated = to_problem(job, layout), layout.stated
    figure = Picture(12.0, 4.8)
    plan, profiles = figure.subplots(1, 2, width_ratios=(1, 1.5))
    _draw_geometry(plan, stated.transmitters, stated.receivers, np.array(job.image.x_m), np.array(job.image.y_m), "")
    draw_boundaries(plan, stated.normal, stated.interfaces_m, (0, 1), layout.grid.centre_m, INK)
    if is_depth(1, stated.transmitters, layout.grid.centre_m, stated.normal, stated.speeds[-1]):
        point_down(plan, 1)

    # One whole period of range where that can be drawn, so that echoes outside the region show wherever they are.
    rows = np.arange(0, len(problem.measurements), -(-len(problem.measurements) // _MOST_PROFILES))
    near, far = layout.nearest_path_m[rows] / 2, layout.farthest_path_m[rows] / 2
    whole = min(layout.unambiguous_range_m, _MOST_RANGES * layout.range_resolution_m / 2)
    span = max(whole, 1.2 * (far.max() - near.min()))
    first = 0.0 if far.max() <= span else max(0.0, (near.min() + far.max() - span) / 2)
    ranges = np.linspace(first, first + span, _MOST_RANGES)
    filtered = problem.measurements[rows] * problem.stated.pulse.conj()
    filtered *= np.exp(-1j * stated.reference_path_m[rows, None] * stated.wavenumbers)
    echoes = np.abs(filtered @ np.exp(2j * stated.wavenumbers[:, None] * ranges))

    label(profiles, "Range profiles; the region lies between the lines", "range (m)", "row")
    edges = (ranges[0], ranges[-1], -0.5, len(problem.measurements) - 0.5)
    image = show_levels(profiles, decibels(echoes, echoes.max(), RANGE_DB), edges, Scale(RANGE_DB))
    profiles.set_aspect("auto")
    for edge in (near, far):
        profiles.plot(edge, rows, c=CYAN, lw=1, drawstyle="steps-mid")
    colour_bar(image, profiles)
    return figure
