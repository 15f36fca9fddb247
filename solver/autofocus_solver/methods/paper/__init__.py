"""The algorithms of Mansour, Liu, Kamilov and Boufounos (2018). docs/bcd.md says where they depart from its text."""

from autofocus_solver.methods.paper.schedule import bcd
from autofocus_solver.methods.paper.trusting import backprojection, fused_lasso

__all__ = ["backprojection", "bcd", "fused_lasso"]
