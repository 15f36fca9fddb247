"""The compiled twin of `propagation`. Every fast loop takes its travel times and amplitudes from here.

`leg` is the model. The functions after it apply it to many points or states at once, and sum nothing.
"""

import numpy as np

from autofocus_solver.physics.propagation import LEAST_THICKNESS, Paths
from autofocus_solver.physics.refracted_tiles import refract_tile
from autofocus_solver.physics.row_state import DELAY, FIRST_BOUNDARY, INDEX, NORMAL, PLAIN_SIZE, RECEIVER, TRANSMITTER
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, decay, inlined, uncounted
from autofocus_solver.runtime.vectors import offsets_on_the_stack, on_the_stack

_MOST_NEWTON_STEPS = 60

Leg = tuple[float, float, float, float, float, float, float]


@inlined
def _straight(index: float, x: float, y: float, z: float) -> Leg:
    distance = np.sqrt(x * x + y * y + z * z) + 1e-30
    scale = index / distance
    return index * distance, scale * x, scale * y, scale * z, scale * x, scale * y, scale * z


@inlined
def _layer(state: Array, layer: int, start: float, top: float, bottom: float, least: float) -> tuple[float, float]:
    """A layer's index, and how much of it lies between two depths: at least `least`, if it holds depth `start`."""
    at = FIRST_BOUNDARY + 2 * layer
    above, below = state[at - 2] if layer else -1e300, state[at] if at < len(state) else 1e300
    thickness = max(min(below, bottom) - max(above, top), least if above < start <= below else 0.0)
    return state[at - 1 if layer else INDEX], thickness


@uncounted
def _refracted(state: Array, end: int, x: float, y: float, z: float, slopes: Array) -> Leg:
    """Newton's method on the ray's tangent in the fastest layer. The reach is concave in it, so no step overshoots."""
    nx, ny, nz, layers = state[NORMAL], state[NORMAL + 1], state[NORMAL + 2], (len(state) - FIRST_BOUNDARY) // 2 + 1
    start, down = state[end] * nx + state[end + 1] * ny + state[end + 2] * nz, x * nx + y * ny + z * nz
    x, y, z = x - down * nx, y - down * ny, z - down * nz
    distance = np.sqrt(x * x + y * y + z * z) + 1e-30
    top, bottom, least = min(start, start + down), max(start, start + down), LEAST_THICKNESS * (distance + 1e-9)
    fastest, paraxial = 1e300, 0.0
    for layer in range(layers):
        index, thickness = _layer(state, layer, start, top, bottom, least)
        fastest, paraxial = min(fastest, index) if thickness > 0 else fastest, paraxial + thickness / index
    tangent = distance / (fastest * paraxial)
    for _ in range(_MOST_NEWTON_STEPS):
        reach = slope = 0.0
        for layer in range(layers):
            index, thickness = _layer(state, layer, start, top, bottom, least)
            if thickness > 0:
                shrink = 1 / (index * index + (index - fastest) * (index + fastest) * tangent * tangent)
                part = thickness * fastest * np.sqrt(shrink)
                reach, slope = reach + part * tangent, slope + part * shrink * index * index
        step = (distance - reach) / slope
        tangent += step
        if step <= 1e-4 * tangent:
            break
    steep = fastest / np.sqrt(1 + tangent * tangent)
    travel, leaving, arriving, before = tangent * steep * distance, 0.0, 0.0, 0.0
    for layer in range(layers):
        index, thickness = _layer(state, layer, start, top, bottom, least)
        vertical = np.sqrt(max((index - fastest) * (index + fastest), 0.0) + steep * steep)
        travel += thickness * vertical
        edge = FIRST_BOUNDARY + 2 * layer - 2
        leaving = vertical if not layer or state[edge] < start else leaving
        arriving = vertical if not layer or state[edge] < start + down else arriving
        if len(slopes):
            slopes[edge + 1 if layer else INDEX] += thickness * index / vertical
            if layer and top < state[edge] < bottom:
                slopes[edge] += before - vertical
        before = vertical
    ray, way = tangent * steep / distance, -1.0 if down < 0 else 1.0
    x, y, z, leaving, arriving = ray * x, ray * y, ray * z, way * leaving, way * arriving
    return (
        travel,
        x + leaving * nx,
        y + leaving * ny,
        z + leaving * nz,
        x + arriving * nx,
        y + arriving * ny,
        z + arriving * nz,
    )


@inlined
def leg(state: Array, end: int, x: float, y: float, z: float, slopes: Array) -> Leg:
    """The travel from antenna `end` to a point, then the ray's slowness as it leaves (3) and as it arrives (3).

    The first slowness is minus the travel's slope by the antenna, and the second its slope by the point. Slopes by
    the medium's parts are added to `slopes`, unless that is empty.
    """
    x, y, z = x - state[end], y - state[end + 1], z - state[end + 2]
    if len(state) > PLAIN_SIZE:
        return _refracted(state, end, x, y, z, slopes)
    straight = _straight(state[INDEX], x, y, z)
    if len(slopes):
        slopes[INDEX] += straight[0] / state[INDEX]
    return straight


@inlined
def _boresight(beam: Array, end: int) -> tuple[float, float, float, float]:
    """One end's unit vector, and its beam's concentration."""
    at = end if len(beam) > RECEIVER else 0
    size = np.sqrt(beam[at] ** 2 + beam[at + 1] ** 2 + beam[at + 2] ** 2) + 1e-300
    return beam[at] / size, beam[at + 1] / size, beam[at + 2] / size, size


@inlined
def _beam_loss(beam: Array, end: int, x: float, y: float, z: float) -> float:
    """Minus the log of a leg's beam gain, for a ray that leaves along (x, y, z)."""
    bx, by, bz, size = _boresight(beam, end)
    return size * (1 - (bx * x + by * y + bz * z) / np.sqrt(x * x + y * y + z * z + 1e-300))


@inlined
def has_beam(beam: Array) -> bool:
    return beam[0] != 0 or beam[1] != 0 or beam[2] != 0


@inlined
def _ends(state: Array) -> tuple[int, float]:
    """Where the ends that need tracing stop, and how often each counts: a monostatic row has one leg, twice."""
    for axis in range(3):
        if state[TRANSMITTER + axis] != state[RECEIVER + axis]:
            return RECEIVER + 1, 1.0
    return TRANSMITTER + 1, 2.0


@inlined
def _lit_ends(state: Array, beam: Array) -> tuple[int, float]:
    """As `_ends`. Antennas in one place may still look different ways."""
    if len(beam) > RECEIVER:
        return RECEIVER + 1, 1.0
    return _ends(state)


@uncounted
def path_over(state: Array, point: Array) -> float:
    path, (stop, times) = state[DELAY], _ends(state)
    for end in range(TRANSMITTER, stop, 3):
        path += times * leg(state, end, point[0], point[1], point[2], state[:0])[0]
    return path


def trace(states: Array, beams: Array, points: Array) -> Paths:
    """As `propagation.trace`."""
    require_finite(states, points)
    shape = len(states), len(points)
    paths = Paths(np.empty(shape), np.zeros((*shape, states.shape[1])), np.zeros((*shape, 3)), np.ones(shape))
    _trace(np.ascontiguousarray(states), np.ascontiguousarray(beams), np.ascontiguousarray(points), *paths)
    return paths


def require_finite(*geometry: Array) -> None:
    """Compiled loops turn lengths into indices unchecked, so a diverged fit must stop before it reaches them."""
    if not all(np.isfinite(array).all() for array in geometry):
        raise FloatingPointError("the fit of the geometry diverged")


@compiled
def _trace(
    states: Array, beams: Array, points: Array, lengths: Array, by_state: Array, by_point: Array, gains: Array
) -> None:
    _trace_all(states, beams, points, lengths, by_state, by_point, gains)


@uncounted
def _trace_all(
    states: Array, beams: Array, points: Array, lengths: Array, by_state: Array, by_point: Array, gains: Array
) -> None:
    for m in range(len(states)):
        state, beam = states[m], beams[m]
        for k in range(len(points)):
            slopes = by_state[m, k]
            lengths[m, k], slopes[DELAY] = state[DELAY], 1.0
            for end in (TRANSMITTER, RECEIVER):
                ray = leg(state, end, points[k, 0], points[k, 1], points[k, 2], slopes)
                lengths[m, k] += ray[0]
                for axis in range(3):
                    slopes[end + axis] = -ray[1 + axis]
                    by_point[m, k, axis] += ray[4 + axis]
                if has_beam(beam):
                    gains[m, k] *= np.exp(-_beam_loss(beam, end, ray[1], ray[2], ray[3]))


@uncounted
def paths_of_states(states: Array, point: Array, change: Array, paths: Array, slopes: Array, room: Array) -> None:
    """For many states `[E, S]` of one row: the path over a point, and its slope along a `change` `[E]` of the state.

    `room` is `[2, E]`.
    """
    for s in range(len(paths)):
        paths[s], slopes[s] = states[DELAY, s], change[DELAY]
    if len(states) > PLAIN_SIZE:
        _add_refracted_paths(states, point, change, paths, slopes, room)
        return
    for end in (TRANSMITTER, RECEIVER):
        dx, dy, dz = change[end], change[end + 1], change[end + 2]
        xs, ys, zs, index, stretch = states[end], states[end + 1], states[end + 2], states[INDEX], change[INDEX]
        px, py, pz = point[0], point[1], point[2]
        for s in range(len(paths)):
            travel, x, y, z = _straight(1.0, px - xs[s], py - ys[s], pz - zs[s])[:4]
            paths[s] += index[s] * travel
            slopes[s] += stretch * travel - index[s] * (x * dx + y * dy + z * dz)


@uncounted
def _add_refracted_paths(states: Array, point: Array, change: Array, paths: Array, slopes: Array, room: Array) -> None:
    state, by_medium = room[0], room[1]
    for s in range(len(paths)):
        for part in range(len(state)):
            state[part], by_medium[part] = states[part, s], 0
        stop, times = _ends(state)
        for end in range(TRANSMITTER, stop, 3):
            ray = leg(state, end, point[0], point[1], point[2], by_medium)
            paths[s] += times * ray[0]
            for axis in range(3):
                slopes[s] -= ray[1 + axis] * (change[end + axis] + (times - 1) * change[RECEIVER + axis])
        for part in range(INDEX, len(state)):
            slopes[s] += times * by_medium[part] * change[part]


@inlined
def on_the_surface(centre: Array, offsets: Array) -> Array:
    """A tile's offsets `[3, P]`. On terrain, `centre` holds x, y and z, and then each pixel's height above it."""
    if len(centre) == 3:
        return offsets
    raised = offsets_on_the_stack()
    for p in range(offsets.shape[1]):
        raised[0, p], raised[1, p], raised[2, p] = offsets[0, p], offsets[1, p], centre[3 + p]
    return raised


@uncounted
def paths_over_tile(state: Array, centre: Array, flat: Array, excess: Array) -> float:
    """The path over a point of the tile. Fills the float32 `excess` with how much longer it is over each pixel.

    The pixels lie at the offsets `flat` `[3, P]` from `centre`; see `on_the_surface`.
    """
    f, path, (stop, times), offsets = np.float32, state[DELAY], _ends(state), on_the_surface(centre, flat)
    travels = on_the_stack()[: len(excess)]
    for p in range(len(excess)):
        excess[p] = 0
    for end in range(TRANSMITTER, stop, 3):
        if len(state) > PLAIN_SIZE and refract_tile(state, end, centre, offsets, len(excess), travels, travels[:0]):
            path += _add_travels(travels, times, excess)
            continue
        middle = leg(state, end, centre[0], centre[1], centre[2], state[:0])[0]
        path += times * middle
        if len(state) > PLAIN_SIZE:
            for p in range(len(excess)):
                x, y, z = centre[0] + offsets[0, p], centre[1] + offsets[1, p], centre[2] + offsets[2, p]
                excess[p] += times * (leg(state, end, x, y, z, state[:0])[0] - middle)
            continue
        # A difference of squares over a sum loses nothing to cancellation, at any range.
        x, y, z = f(centre[0] - state[end]), f(centre[1] - state[end + 1]), f(centre[2] - state[end + 2])
        reach, scale = f(middle / state[INDEX]), f(times * state[INDEX])
        _add_excess(x, y, z, reach, scale, offsets, excess)
    return path


@inlined
def _add_travels(travels: Array, times: float, excess: Array) -> float:
    first = travels[0]
    for p in range(len(excess)):
        excess[p] += np.float32(times) * (travels[p] - first)
    return times * first


@inlined
def _add_excess(x: float, y: float, z: float, reach: float, scale: float, offsets: Array, excess: Array) -> None:
    for p in range(len(excess)):
        dx, dy, dz = offsets[0, p], offsets[1, p], offsets[2, p]
        px, py, pz = x + dx, y + dy, z + dz
        squares = dx * (px + x) + dy * (py + y) + dz * (pz + z)
        excess[p] += scale * squares / (np.sqrt(px * px + py * py + pz * pz) + reach)


@uncounted
def beam_over_tile(state: Array, beam: Array, centre: Array, flat: Array, gains: Array) -> np.float32:
    """Fills the float32 `gains` with the round trip's beam gain at each pixel of a tile. Gives their sum."""
    f, (stop, times), offsets = np.float32, _lit_ends(state, beam), on_the_surface(centre, flat)
    travels, sines = on_the_stack(), on_the_stack()[: len(gains)]
    for p in range(len(gains)):
        gains[p] = 0
    for end in range(TRANSMITTER, stop, 3):
        if len(state) > PLAIN_SIZE and refract_tile(state, end, centre, offsets, len(gains), travels, sines):
            _add_refracted_losses(state, end, beam, times, centre, offsets, sines, gains)
            continue
        if len(state) > PLAIN_SIZE:
            for p in range(len(gains)):
                ray = leg(
                    state,
                    end,
                    centre[0] + offsets[0, p],
                    centre[1] + offsets[1, p],
                    centre[2] + offsets[2, p],
                    state[:0],
                )
                gains[p] += times * _beam_loss(beam, end, ray[1], ray[2], ray[3])
            continue
        # Half the squared chord from the boresight is 1 - cos t, and stays exact in a narrow beam.
        ax, ay, az = f(centre[0] - state[end]), f(centre[1] - state[end + 1]), f(centre[2] - state[end + 2])
        look = _boresight(beam, end)
        bx, by, bz, scale = f(look[0]), f(look[1]), f(look[2]), f(times * look[3] / 2)
        for p in range(len(gains)):
            px, py, pz = ax + offsets[0, p], ay + offsets[1, p], az + offsets[2, p]
            inverse = f(1) / np.sqrt(px * px + py * py + pz * pz + f(1e-30))
            gains[p] += scale * ((px * inverse - bx) ** 2 + (py * inverse - by) ** 2 + (pz * inverse - bz) ** 2)
    return _losses_to_gains(gains)


@inlined
def _losses_to_gains(values: Array) -> np.float32:
    total = np.float32(0)
    for p in range(len(values)):
        values[p] = decay(values[p])
        total += values[p]
    return total


@uncounted
def lit_paths_over_tile(state: Array, beam: Array, centre: Array, flat: Array, excess: Array, gains: Array) -> float:
    """`paths_over_tile` and `beam_over_tile` through layers, where both come from the same rays."""
    path, (stop, times), offsets = state[DELAY], _lit_ends(state, beam), on_the_surface(centre, flat)
    travels, sines = on_the_stack(), on_the_stack()[: len(gains)]
    for p in range(len(gains)):
        excess[p] = gains[p] = 0
    for end in range(TRANSMITTER, stop, 3):
        if not refract_tile(state, end, centre, offsets, len(gains), travels, sines):
            beam_over_tile(state, beam, centre, flat, gains)
            return paths_over_tile(state, centre, flat, excess)
        path += _add_travels(travels, times, excess)
        _add_refracted_losses(state, end, beam, times, centre, offsets, sines, gains)
    _losses_to_gains(gains)
    return path


@uncounted
def _add_refracted_losses(
    state: Array, end: int, beam: Array, times: float, centre: Array, offsets: Array, sines: Array, losses: Array
) -> None:
    """`_beam_loss`, for rays that leave towards each pixel at these `sines` from the layers' normal."""
    f, look = np.float32, _boresight(beam, end)
    ax, ay, az = f(centre[0] - state[end]), f(centre[1] - state[end + 1]), f(centre[2] - state[end + 2])
    bx, by, bz, scale = f(look[0]), f(look[1]), f(look[2]), f(times * look[3] / 2)
    nx, ny, nz = f(state[NORMAL]), f(state[NORMAL + 1]), f(state[NORMAL + 2])
    for p in range(len(losses)):
        x, y, z = ax + offsets[0, p], ay + offsets[1, p], az + offsets[2, p]
        down = x * nx + y * ny + z * nz
        x, y, z = x - down * nx, y - down * ny, z - down * nz
        across = sines[p] / np.sqrt(x * x + y * y + z * z + f(1e-30))
        along = np.copysign(np.sqrt(max(f(1) - sines[p] * sines[p], f(0))), down)
        x, y, z = across * x + along * nx - bx, across * y + along * ny - by, across * z + along * nz - bz
        losses[p] += scale * (x * x + y * y + z * z)
