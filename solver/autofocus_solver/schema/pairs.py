"""Complex numbers that are stored as records of two parts."""

import numpy as np

from autofocus_solver.runtime.arrays import Array

_PAIRS = ({"r", "i"}, {"re", "im"}, {"real", "imag"}, {"real", "imaginary"}, {"i", "q"})


def is_pair(dtype: np.dtype) -> bool:
    """Whether records are complex numbers by another name, which is how converters store integer samples."""
    names = dtype.names or ()
    return {name.lower() for name in names} in _PAIRS and all(dtype[name].kind in "iuf" for name in names)


def joined_pairs(array: Array) -> Array:
    if not is_pair(array.dtype):
        return array
    names = sorted(array.dtype.names or (), key=lambda name: name[0].lower() == "q")
    real, imag = sorted(names, key=lambda name: name[0].lower() != "r")
    joined = np.empty(array.shape, np.complex64 if array.dtype.itemsize <= 4 else complex)
    joined.real, joined.imag = array[real], array[imag]
    return joined
