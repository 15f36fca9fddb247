"""The US Air Force Research Laboratory's Gotcha files: a MATLAB struct for each degree, deramped to the origin."""

from pathlib import Path

import numpy as np

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Recording
from autofocus_solver.formats.variables.quantities import Quantity
from autofocus_solver.formats.variables.tree import Tree, children, is_group
from autofocus_solver.runtime.arrays import Array

_FIELDS = ("fp", "freq", "x", "y", "z", "r0")


def is_gotcha(tree: Tree) -> bool:
    return is_group(tree.get("data")) and children(tree["data"]).keys() >= {*_FIELDS}


def read_gotcha(files: list[tuple[Path, Tree]], reading: Reading) -> Recording:
    """The pulses of all files, in the order given."""
    parts = [_fields(path, tree) for path, tree in files]
    frequencies = parts[0][1]
    for (path, _), part in zip(files, parts, strict=True):
        if part[1].shape != frequencies.shape or not np.allclose(part[1], frequencies, rtol=1e-6):
            raise refusal(shown(path.name), f"has other frequencies than {shown(files[0][0].name)}")
    signal, places, ranges = (np.concatenate([part[at] for part in parts]) for at in (0, 2, 3))
    name = shown(files[0][0].name) + f" and {len(files) - 1} more" * (len(files) > 1)
    if len(np.unique(places, axis=0)) < len(places):
        raise refusal(name, "pulses repeat: give each degree once, of one pass and one polarisation")
    rows = reading.pick_rows(name, len(signal), "pulses", samples=len(frequencies))

    # Single precision rounds the frequencies by 500 Hz and the ranges by a millimetre. Both can be had more exactly.
    even = np.polyval(np.polyfit(np.arange(len(frequencies)), frequencies, 1), np.arange(len(frequencies)))
    to_origin = np.linalg.norm(places, axis=1)
    frequencies = even if np.allclose(even, frequencies, rtol=2e-7) else frequencies
    ranges = to_origin if np.allclose(to_origin, ranges, rtol=3e-7) else ranges
    reading.note(f"{name}: fp gives the measurements, x, y and z the antennas, and twice r0 the reference path")
    reading.note("The angles th and phi, and the publisher's own autofocus corrections af, are not used")
    leaves = {"measurements": signal, "transmitters": places, "reference_path_m": 2 * ranges}
    return Recording(
        {leaf: each[rows] for leaf, each in leaves.items()} | {"frequencies_hz": frequencies}, rows, len(signal)
    )


def _fields(path: Path, tree: Tree) -> tuple[Array, Array, Array, Array]:
    if not is_gotcha(tree):
        raise refusal(shown(path.name), "is not a Gotcha file like the first, so it cannot be joined to it")
    try:
        signal, *vectors = (Quantity(children(tree["data"])[name]).array for name in _FIELDS)
    except JobError as error:
        raise refusal(shown(path.name), f"its data {error.faults[0].cause}") from None
    frequencies, x, y, z, ranges = (vector.real.astype(float).ravel() for vector in vectors)
    is_whole = len(x) == len(y) == len(z) == len(ranges) and signal.size == len(frequencies) * len(x)
    if (
        not is_whole
        or len(frequencies) < 2
        or signal.shape[:1] != frequencies.shape
        or not np.isfinite(frequencies).all()
    ):
        raise refusal(shown(path.name), "its fp must be [frequency][pulse], with freq, x, y, z and r0 to match")
    return signal.reshape(len(frequencies), -1).T, frequencies, np.column_stack([x, y, z]), ranges
