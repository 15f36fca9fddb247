"""The near-field model as a matrix-free linear operator."""

from autofocus_solver.operators.backprojection import backproject
from autofocus_solver.operators.imaging import ImagingOperator

__all__ = ["ImagingOperator", "backproject"]
