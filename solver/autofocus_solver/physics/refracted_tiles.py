"""`legs._refracted` for a whole tile at once, in float32 loops that are vectorised across its pixels.

With t the ray's tangent in the fastest layer, of index n, and `s_i = sqrt(n_i^2 + (n_i^2 - n^2) t^2)`:

    reach  = sum_i d_i n t / s_i
    travel = (n t r + sum_i d_i s_i) / sqrt(1 + t^2)

The travel is stationary in t where the reach is the sideways distance r. So a rough t, with the gain that Newton's next
step predicts, gives it to third order, and two passes over the layers are nearly always enough.
"""

import numpy as np

from autofocus_solver.physics.row_state import FIRST_BOUNDARY, INDEX, NORMAL
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import inlined, uncounted
from autofocus_solver.runtime.vectors import TILE, on_the_stack

_FARTHEST = 500.0  # radii of the tile: float32 cannot hold the phase of a longer travel
_TOLERANCE = 5e-5  # radii of the tile
_MOST_PASSES = 30


@inlined
def _layer(state: Array, layer: int, start: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Its index, its two faces as depths below the antenna, and the depth at which a ray from the antenna meets it."""
    f, at = np.float32, FIRST_BOUNDARY + 2 * layer
    above, below = f(state[at - 2] - start if layer else -1e30), f(state[at] - start if at < len(state) else 1e30)
    return f(state[at - 1 if layer else INDEX]), above, below, min(max(f(0), above), below)


@inlined
def _thickness(depth: np.float32, above: np.float32, below: np.float32, entry: np.float32) -> np.float32:
    return abs(min(max(depth, above), below) - entry)


@uncounted
def refract_tile(
    state: Array, end: int, centre: Array, offsets: Array, count: int, travels: Array, sines: Array
) -> bool:
    """Fill `travels` from antenna `end`, and the `sines` from the normal at which the rays leave, unless that is empty.

    False, with nothing filled, for the rare tile that needs the exact form.
    """
    f, layers = np.float32, (len(state) - FIRST_BOUNDARY) // 2 + 1
    nx, ny, nz = state[NORMAL], state[NORMAL + 1], state[NORMAL + 2]
    x, y, z = centre[0] - state[end], centre[1] - state[end + 1], centre[2] - state[end + 2]
    start, down = state[end] * nx + state[end + 1] * ny + state[end + 2] * nz, x * nx + y * ny + z * nz
    radius, far = np.sqrt(offsets[0, 0] ** 2 + offsets[1, 0] ** 2 + offsets[2, 0] ** 2), np.sqrt(x * x + y * y + z * z)
    if count > TILE or far >= _FARTHEST * radius:
        return False
    depths, distances, tangents = on_the_stack(), on_the_stack(), on_the_stack()
    quick, reaches, slopes, sums = on_the_stack(), on_the_stack(), on_the_stack(), on_the_stack()
    sideways, normal = (f(x - down * nx), f(y - down * ny), f(z - down * nz)), (f(nx), f(ny), f(nz))
    for p in range(count):
        deeper = offsets[0, p] * normal[0] + offsets[1, p] * normal[1] + offsets[2, p] * normal[2]
        u, v = sideways[0] + offsets[0, p] - deeper * normal[0], sideways[1] + offsets[1, p] - deeper * normal[1]
        w = sideways[2] + offsets[2, p] - deeper * normal[2]
        depths[p], distances[p] = f(down) + deeper, np.sqrt(u * u + v * v + w * w)
        quick[p] = reaches[p] = slopes[p] = sums[p] = 0

    own = f(state[INDEX])
    for layer in range(1, layers):
        own = f(state[FIRST_BOUNDARY + 2 * layer - 1]) if state[FIRST_BOUNDARY + 2 * layer - 2] < start else own
    fastest = own
    for layer in range(layers):
        index, above, below, entry = _layer(state, layer, start)
        if index < fastest:
            crossing = f(0)
            for p in range(count):
                crossing += f(1) if _thickness(depths[p], above, below, entry) > 0 else f(0)
            if 0 < crossing < count:
                return False  # its pixels have no fastest layer in common
            fastest = index if crossing else fastest

    # The reach lies under its tangent at 0 and under its asymptote, so t starts short, and no step overshoots.
    slow = 0  # a bit for each slower layer that some ray crosses
    for layer in range(layers):
        index, above, below, entry = _layer(state, layer, start)
        if index == fastest:
            for p in range(count):
                quick[p] += _thickness(depths[p], above, below, entry)
        elif index > fastest:
            steep, level, crossed = fastest / index, fastest / np.sqrt((index - fastest) * (index + fastest)), f(0)
            for p in range(count):
                thickness = _thickness(depths[p], above, below, entry)
                slopes[p] += thickness * steep
                reaches[p] += thickness * level
                crossed += thickness
            slow |= int(crossed > 0) << layer
    least = f(1e-7 * (far + radius))  # so that a level ray has a layer
    for p in range(count):
        quick[p] += least
        paraxial = quick[p] + slopes[p]
        tangents[p] = max(distances[p] * quick[p], (distances[p] - reaches[p]) * paraxial) / (quick[p] * paraxial)
        reaches[p] = slopes[p] = quick[p]

    tolerance = f(_TOLERANCE * radius)
    for turn in range(_MOST_PASSES):
        for layer in range(layers):
            if slow >> layer & 1:
                index, above, below, entry = _layer(state, layer, start)
                square, excess = index * index, (index - fastest) * (index + fastest)
                for p in range(count):
                    thickness = _thickness(depths[p], above, below, entry)
                    stretch = square + excess * tangents[p] * tangents[p]
                    inverse = f(1) / np.sqrt(stretch)
                    reaches[p] += thickness * inverse * fastest
                    slopes[p] += thickness * inverse * inverse * inverse * (fastest * square)
                    sums[p] += thickness * inverse * stretch
        if turn == 0 and slow:
            for p in range(count):
                tangents[p] += (distances[p] - reaches[p] * tangents[p]) / slopes[p]
                reaches[p], slopes[p], sums[p] = quick[p], quick[p], 0
            continue
        rough = f(0)  # a float, since a sum of integers would halve the vectors' lanes
        for p in range(count):
            tangent, short = tangents[p], distances[p] - reaches[p] * tangents[p]
            step, cosine = short / slopes[p], f(1) / np.sqrt(f(1) + tangent * tangent)
            gain = f(0.5) * fastest * short * cosine * (step * cosine) * cosine
            travels[p] = (fastest * (tangent * distances[p] + quick[p]) + sums[p]) * cosine + gain
            rough += max(gain * abs(step * cosine) - tolerance, f(0))
            tangents[p], reaches[p], slopes[p], sums[p] = tangent + step, quick[p], quick[p], 0
        if not rough:
            break
    for p in range(len(sines)):
        sines[p] = fastest / own * tangents[p] / np.sqrt(f(1) + tangents[p] * tangents[p])
    return True
