"""What a plain backprojection takes from a solution."""

from dataclasses import replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition


def unweighted(corrected: Acquisition, stated: Acquisition) -> Acquisition:
    """The corrected paths and the rows' phases, under the stated pulse, beams and sizes of gains.

    An image made so differs from the one at the stated positions by the corrections alone. `stated` itself is
    returned where nothing was corrected.
    """
    phases = np.angle(corrected.row_gains)
    if not phases.any() and np.array_equal(corrected.states, stated.states):
        return stated
    gains = (stated.row_gains * np.exp(1j * phases).T).T
    return replace(corrected, pulse=stated.pulse, beams=stated.beams, row_gains=gains)
