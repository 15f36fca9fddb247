"""A row's *state*: all the numbers on which its paths depend, as one vector with named parts.

A row's *error* is a change of its state, and has the same parts. Estimators see only these vectors and the slopes of
paths by them, so a new effect on a path is a new part here, its term in `propagation` and `legs`, and nothing else.
"""

TRANSMITTER, RECEIVER = 0, 3  # where each antenna's x, y and z start
ENDS = (TRANSMITTER, RECEIVER)
DELAY = 6  # metres of path that are added to every echo
INDEX = 7  # of the first medium: the stated wave speed over the speed in it
PLAIN_SIZE = 8  # the state ends here, unless the medium has layers
NORMAL = 8  # of the layers: x, y and z
FIRST_BOUNDARY = 11  # then, for each boundary in turn, its coordinate along the normal and the index beyond it


def position(start: int) -> slice:
    """The three coordinates that begin at `start`."""
    return slice(start, start + 3)


def boundaries(size: int) -> range:
    """The parts of a state of this size that hold the boundaries' coordinates."""
    return range(FIRST_BOUNDARY, size, 2)


def indices(size: int) -> list[int]:
    """The parts that hold the refractive indices, the first medium's first."""
    return [INDEX, *range(FIRST_BOUNDARY + 1, size, 2)]
