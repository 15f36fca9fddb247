"""The methods that Mansour et al. compare against, and the classical ones that users try first."""

from autofocus_solver.methods.baselines.perturbations import coherence
from autofocus_solver.methods.baselines.phase_gradient import pga
from autofocus_solver.methods.baselines.row_filters import measurement_domain
from autofocus_solver.methods.baselines.sharpest_phases import sharpness

__all__ = ["coherence", "measurement_domain", "pga", "sharpness"]
