"""From a job's terrain fields to the surface that its image follows."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import Fault
from autofocus_solver.physics.terrain import Terrain
from autofocus_solver.schema.region import ImageRegion
from autofocus_solver.schema.sections import dotted

TERRAIN_FIELDS = frozenset({"terrain_m", "terrain_x_m", "terrain_y_m"})
_LOWEST_M = -9000.0  # elevation models mark voids with -9999 or -32768


def terrain_of(region: ImageRegion) -> Terrain | None:
    if region.terrain_m is None:
        return None
    return Terrain(region.terrain_m + region.z_m, *np.array([region.terrain_x_m, region.terrain_y_m]).T)


def terrain_faults(region: ImageRegion) -> Iterator[Fault]:
    if not (given := region.given().keys() & TERRAIN_FIELDS):
        return
    if region.terrain_m is None or region.terrain_x_m is None or region.terrain_y_m is None:
        cause = "is required: a terrain is a table of heights, with the x and the y of its first and last posts"
        yield from (Fault(dotted(name), cause) for name in sorted(TERRAIN_FIELDS - given))
        return
    if region.is_volume:
        yield Fault("image.terrain_m", "belongs to a surface, not a volume: give z_m as one height, or leave it out")
    if (is_void := region.terrain_m < _LOWEST_M).any():
        place = tuple(np.argwhere(is_void)[0].tolist())
        yield Fault("image.terrain_m", f"is {region.terrain_m[place]:g}, which marks a void: fill it first", place)
    spans = ("y_m", region.y_m, region.terrain_y_m), ("x_m", region.x_m, region.terrain_x_m)
    for (name, wanted, covered), posts in zip(spans, region.terrain_m.shape, strict=True):
        slack = np.ptp(covered) / max(2 * (posts - 1), 20)  # a post may stand for the cell around it
        if wanted[0] < covered[0] - slack or wanted[1] > covered[1] + slack:
            cause = f"covers {covered[0]:g} to {covered[1]:g} m, but image.{name} is {wanted[0]:g} to {wanted[1]:g} m"
            yield Fault(f"image.terrain_{name}", cause)
