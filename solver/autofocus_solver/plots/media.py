"""Boundaries in pictures, and which way depth runs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import AxLine

from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.plots.canvas import INK
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import is_lights
from autofocus_solver.schema.result import ResultFields

_ALIGNED = 0.99


def draw_boundaries(
    axes: Axes, normal: Array | None, interfaces_m: Array | None, view: tuple[int, int], centre_m: Array, colour: str
) -> None:
    """Where they cut the plane through `centre_m` that holds the two axes of the `view`."""
    if normal is None or interfaces_m is None:
        return
    normal = in_space(normal)[0]
    across = normal[list(view)]
    if (size := across @ across) < 1 - _ALIGNED**2:
        return  # seen face on
    for interface in interfaces_m:
        point = centre_m[list(view)] + across * (interface - normal @ centre_m) / size
        ends = point + across[::-1] * (-1, 1)
        axes.add_artist(AxLine(tuple(point), tuple(ends), None, color=colour, linewidth=0.9, linestyle="--"))


def is_depth(axis: int, antennas: Array, centre_m: Array, normal: Array | None, farthest_speed: float | None) -> bool:
    """Whether an axis leads into ground or a body, and so is drawn downward. A room is seen from above."""
    if farthest_speed is None or is_lights(farthest_speed):
        return False
    if normal is not None and normal.any():
        return bool(in_space(normal)[0, axis] > _ALIGNED)
    antennas = in_space(antennas)
    spreads = np.ptp(antennas, axis=0)
    return bool(antennas[:, axis].max() < centre_m[axis] and spreads[axis] < 0.1 * spreads.max())


def draw_medium(axes: Axes, result: ResultFields, view: tuple[int, int], colour: str) -> None:
    centre = np.array([np.mean(span) for span in (result.x_m, result.y_m, result.z_m)])
    draw_boundaries(axes, result.normal, result.interfaces_m, view, centre, colour)
    speed = result.wave_speed if result.layer_speeds is None else float(result.layer_speeds[-1])
    if is_depth(view[1], result.stated_transmitters, centre, result.normal, speed):
        point_down(axes, view[1])


def point_down(axes: Axes, axis: int) -> None:
    axes.yaxis.set_inverted(True)
    axes.set_title(axes.get_title("left").replace("from above", "from the side"), loc="left", fontsize=11, color=INK)
    axes.set_ylabel(f"depth {'xyz'[axis]} (m)")
