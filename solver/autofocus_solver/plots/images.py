"""A result's images and kernels in dB. Volumes are shown as maximum projections."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from autofocus_solver.plots.canvas import (
    COLOURS,
    CYAN,
    Picture,
    Scale,
    colour_bar,
    decibels,
    label,
    show_levels,
)
from autofocus_solver.plots.media import draw_medium
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import ResultFields

RANGE_DB = 40.0  # of kernels and range profiles
_SHALLOWEST_DB, _DEEPEST_DB = 30.0, 70.0
TITLES = {"before": "Before: stated positions", "backprojection": "After: corrected", "image": "Image by {method}"}
TITLES |= {"coherence": "Coherence with the reference", "interferogram": "Phase less the reference's"}
# Their unit, range and colours. Phase wraps, and so do its colours.
_NOT_IN_DB = {"coherence": ("", (0, 1), "gray"), "interferogram": ("rad", (-np.pi, np.pi), "twilight_shifted")}
_VIEWS = {"z": (0, 1), "y": (0, 2), "x": (1, 2)}  # the axis looked along: those that run across and up
_WIDEST_SHEET = 2000  # pixels


def scale_for(result: ResultFields, range_db: float | None = None, colormap: str | None = None) -> Scale:
    """By default the colours reach a little below the backprojection's median.

    Around a few points that is their sidelobes, which stay dark. Beside a bright reflector it is the clutter.
    """
    if range_db is None:
        size = np.abs(result.backprojection)
        peak = max(float(size.max()), float(np.abs(result.before).max()))
        floor = np.median(decibels(size.max(axis=0) if size.ndim == 3 else size, peak, _DEEPEST_DB)) - 4
        range_db = float(np.clip(5 * round(-floor / 5), _SHALLOWEST_DB, _DEEPEST_DB))
    return Scale(range_db, COLOURS if colormap is None else colormap)


def _levels(result: ResultFields, kind: str, along: str, range_db: float) -> Array:
    """The two backprojections share a scale, so that what focusing gained can be seen."""
    if kind in _NOT_IN_DB:
        values = np.angle(result._image(kind)) if kind == "interferogram" else result._image(kind)
        if values.ndim == 2:
            return values
        brightest = np.abs(result._image("interferogram")).argmax(axis := "zyx".index(along), keepdims=True)
        return np.take_along_axis(values, brightest, axis).squeeze(axis)
    peers = [result.image] if kind == "image" else [result.before, result.backprojection]
    size = np.abs(getattr(result, kind))
    flat = size.max(axis="zyx".index(along)) if size.ndim == 3 else size
    return decibels(flat, max(float(np.abs(peer).max()) for peer in peers), range_db)


def draw_image(axes: Axes, result: ResultFields, kind: str, scale: Scale, along: str = "z") -> AxesImage:
    across, up = _VIEWS[along]
    half = np.outer(result.pitch_m, (-0.5, 0.5))
    (left, right), (bottom, top) = (result.axes[axis][[0, -1]] + half[axis] for axis in (across, up))
    title = TITLES[kind].format(method="backprojection" if result.reimaged else result.method)
    title += (
        f", {'brightest' if kind in _NOT_IN_DB else 'maximum'} along {along}" * (result.image.ndim == 3)
        + "\n(imaged again)" * result.reimaged
    )
    label(axes, title, f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)")
    image = show_levels(axes, _levels(result, kind, along, scale.range_db), (left, right, bottom, top), scale)
    if kind in _NOT_IN_DB:
        image.set(clim=_NOT_IN_DB[kind][1], cmap=_NOT_IN_DB[kind][2], interpolation_stage="rgba")
    draw_medium(axes, result, (across, up), CYAN)
    return image


def unit_of(kind: str) -> str:
    return _NOT_IN_DB[kind][0] if kind in _NOT_IN_DB else "dB"


def image_figure(result: ResultFields, kind: str, scale: Scale) -> Picture:
    """With axes and a colour bar, and a volume from three sides."""
    views = "zyx" if result.image.ndim == 3 else "z"
    figure = Picture(1.2 + 4.6 * len(views), 4.9)
    for axes, along in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        image = draw_image(axes, result, kind, scale, along)
    colour_bar(image, axes, unit_of(kind))
    return figure


def _sheet(result: ResultFields, scale: Scale) -> tuple[Array, int, int, int]:
    """The kernels side by side in reading order; of very many, one in `stride`. Also the columns, lines and stride."""
    kernels = result.kernels.max(axis=1) if result.kernels.ndim == 4 else result.kernels
    height, width = (side + 1 for side in kernels.shape[1:])
    stride = math.ceil(len(kernels) / max(1, _WIDEST_SHEET // width) ** 2)
    kernels = kernels[::stride]
    columns = min(len(kernels), math.ceil(math.sqrt(2 * len(kernels))))
    lines = math.ceil(len(kernels) / columns)

    tiles = np.full((lines * columns, height, width), np.nan, np.float32)  # NaN stays blank: the gaps
    tiles[: len(kernels), :-1, :-1] = decibels(kernels, 1.0, scale.range_db)
    sheet = tiles.reshape(lines, columns, height, width)[::-1].swapaxes(1, 2).reshape(lines * height, -1)[:-1, :-1]
    return sheet, columns, lines, stride


def kernels_figure(result: ResultFields, scale: Scale) -> Picture:
    sheet, columns, lines, stride = _sheet(result, scale)
    width_m = result.kernels.shape[-1] * (getattr(result, "kernel_pixel_m", None) or result.pixel_m)
    figure = Picture(9.0, 1.0 + 7.6 * lines / columns)
    axes = figure.subplots()
    rows = "each row" if stride == 1 else f"one row in {stride}"
    label(axes, f"Shift kernel of {rows}, {width_m:.3g} m wide, no shift at the centre", "", "")
    image = show_levels(axes, sheet, (0, columns, 0, lines), scale)
    image.set_interpolation("nearest" if sheet.shape[1] < 800 else "auto")
    axes.set_axis_off()
    colour_bar(image, axes)
    return figure
