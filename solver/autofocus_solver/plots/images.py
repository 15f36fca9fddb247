"""A result's images and kernels in dB. Volumes are shown as maximum projections."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from autofocus_solver.plots.canvas import Picture, bare_png, colour_bar, decibels, label, rendered, show_levels
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import ResultFields

RANGE_DB = 40.0
TITLES = {"before": "Before: stated positions", "backprojection": "After: corrected", "image": "Image by {method}"}
_VIEWS = {"z": (0, 1), "y": (0, 2), "x": (1, 2)}  # the axis looked along: those that run across and up
_WIDEST_SHEET = 2000  # pixels


def _levels(result: ResultFields, kind: str, along: str, range_db: float) -> Array:
    """The two backprojections share a scale, so that what focusing gained can be seen."""
    peers = [result.image] if kind == "image" else [result.before, result.backprojection]
    size = np.abs(getattr(result, kind))
    flat = size.max(axis="zyx".index(along)) if size.ndim == 3 else size
    return decibels(flat, max(float(np.abs(peer).max()) for peer in peers), range_db)


def draw_image(axes: Axes, result: ResultFields, kind: str, along: str = "z", range_db: float = RANGE_DB) -> AxesImage:
    across, up = _VIEWS[along]
    half = np.array([-0.5, 0.5]) * result.pixel_m
    (left, right), (bottom, top) = (result.axes[axis][[0, -1]] + half for axis in (across, up))
    title = TITLES[kind].format(method=result.method) + f", maximum along {along}" * (result.image.ndim == 3)
    label(axes, title, f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)")
    return show_levels(axes, _levels(result, kind, along, range_db), (left, right, bottom, top), range_db)


def image_png(result: ResultFields, kind: str = "image", *, range_db: float = RANGE_DB, bare: bool = False) -> bytes:
    """With axes and a colour bar, and a volume from three sides; or `bare`, one pixel each, seen along z."""
    if bare:
        return bare_png(_levels(result, kind, "z", range_db), range_db)
    views = "zyx" if result.image.ndim == 3 else "z"
    figure = Picture(1.2 + 4.6 * len(views), 4.9)
    for axes, along in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        image = draw_image(axes, result, kind, along, range_db)
    colour_bar(image, axes)
    return rendered(figure)


def kernels_png(result: ResultFields, *, bare: bool = False) -> bytes:
    """The kernels side by side in reading order; of very many, an even selection."""
    kernels = result.kernels.max(axis=1) if result.kernels.ndim == 4 else result.kernels
    height, width = (side + 1 for side in kernels.shape[1:])
    stride = math.ceil(len(kernels) / max(1, _WIDEST_SHEET // width) ** 2)
    kernels = kernels[::stride]
    columns = min(len(kernels), math.ceil(math.sqrt(2 * len(kernels))))
    lines = math.ceil(len(kernels) / columns)

    tiles = np.full((lines * columns, height, width), np.nan, np.float32)  # NaN stays blank: the gaps
    tiles[: len(kernels), :-1, :-1] = decibels(kernels, 1.0, RANGE_DB)
    sheet = tiles.reshape(lines, columns, height, width)[::-1].swapaxes(1, 2).reshape(lines * height, -1)[:-1, :-1]
    if bare:
        return bare_png(sheet, RANGE_DB)
    figure = Picture(9.0, 1.0 + 7.6 * lines / columns)
    axes = figure.subplots()
    rows = "each row" if stride == 1 else f"one row in {stride}"
    label(axes, f"Shift kernel of {rows}, {(width - 1) * result.pixel_m:.3g} m wide, no shift at the centre", "", "")
    image = show_levels(axes, sheet, (0, columns, 0, lines), RANGE_DB)
    image.set_interpolation("nearest" if sheet.shape[1] < 800 else "auto")
    axes.set_axis_off()
    colour_bar(image, axes)
    return rendered(figure)
