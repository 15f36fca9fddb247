"""The look that all pictures share, and turning a figure into bytes."""

import io
import warnings
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.catalogue import to_write
from autofocus_solver.formats.files import write_file
from autofocus_solver.formats.text import fit_for_xml
from autofocus_solver.runtime.arrays import Array

COLOURS = "inferno"
INK, FAINT, BLUE, ORANGE, GREEN, RED = "#1f2933", "#9aa5b1", "#2563eb", "#ea580c", "#15803d", "#b91c1c"
CYAN = "#67e8f9"  # for lines over images
DOTS_PER_INCH = 110
_LONGEST_JPEG_COMMENT = 65_000

_DRAWING = Lock()  # matplotlib's text layout shares caches between figures


@dataclass(frozen=True)
class Scale:
    """How levels in dB become colours."""

    range_db: float
    colormap: str = COLOURS

    def __post_init__(self) -> None:
        if not isinstance(self.range_db, int | float | np.number) or not 1 <= self.range_db <= 300:
            raise refusal("range_db", "must be from 1 to 300: how far below the peak the colours reach")
        if self.colormap not in colormaps:
            near = get_close_matches(shown(self.colormap), list(colormaps), n=1)
            advice = f"did you mean {near[0]}?" if near else "try gray, viridis or inferno"
            raise refusal("colormap", f'"{shown(self.colormap)}" is not one of matplotlib\'s: {advice}')


class Picture(Figure):
    """A figure that a notebook shows even though pyplot does not know it."""

    provenance = ""  # as JSON, for its file's metadata

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), DOTS_PER_INCH, layout="constrained", facecolor="white")

    def _repr_png_(self) -> bytes:
        return rendered(self)


def rendered(figure: Figure, kind: str = "png") -> bytes:
    buffer, provenance = io.BytesIO(), getattr(figure, "provenance", "")
    about: dict[str, Any] = {"metadata": {"Subject" if kind == "pdf" else "Source": provenance}}
    if kind == "jpg":
        about = {"pil_kwargs": {"comment": provenance[:_LONGEST_JPEG_COMMENT]}}
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a job's name may be in any script
        figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH, **about)
    return fit_for_xml(buffer.getvalue().decode()).encode() if kind == "svg" else buffer.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    write_file(Path(path), rendered(figure, to_write(Path(path), "picture").name))


def decibels(values: Array, peak: float, range_db: float) -> Array:
    return 20 * np.log10(np.maximum(np.abs(values) / (peak or 1.0), 10 ** (-range_db / 20)))


def label(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, color=INK)
    axes.set_xlabel(across, fontsize=9, color=INK)
    axes.set_ylabel(up, fontsize=9, color=INK)
    axes.tick_params(labelsize=8, color=FAINT, labelcolor=INK)
    axes.locator_params(nbins=6)
    axes.spines[:].set_color(FAINT)
    axes.spines[["top", "right"]].set_visible(False)


def show_levels(axes: Axes, levels: Array, edges: tuple[float, float, float, float], scale: Scale) -> AxesImage:
    """`edges` are left, right, bottom and top. A strip too thin to see to scale is stretched."""
    shape = (edges[1] - edges[0]) / (edges[3] - edges[2])
    image = axes.imshow(levels, scale.colormap, vmin=-scale.range_db, vmax=0, origin="lower", extent=edges)
    axes.set_aspect("equal" if 1 / 8 < shape < 8 else "auto")
    return image


def colour_bar(image: AxesImage, axes: Axes, unit: str = "dB") -> None:
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.0, 0.04, 1.0)))
    bar.set_label(unit, fontsize=9, color=INK)
    bar.ax.tick_params(labelsize=8, color=FAINT, labelcolor=INK)
    bar.ax.spines[:].set_visible(False)
