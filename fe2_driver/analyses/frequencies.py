"""Frequency analysis."""

import logging

import numpy as np

from ..linalg.linear_system import Projection
from ..results.increments import Modes
from ..solvers.eigenvalues import lowest_modes, normalised
from ..solvers.prestress import prestress
from ..solvers.state import PlateState
from .analysis import Needs
from .modes import EigenAnalysis

logger = logging.getLogger(__name__)


class Frequencies(EigenAnalysis):
    """The lowest natural frequencies, without the rigid-body modes.

    After other steps, the plate vibrates about the state reached, with its stresses and with the
    stiffness that it has in unloading.
    Every material needs a `density`.
    """

    kind = "frequencies"
    yields = "frequencies"

    @property
    def needs(self) -> Needs:
        return Needs(mass=True)

    def _modes(self, state: PlateState) -> Modes:
        model, layout = state.model, state.model.layout
        system, about = prestress(state, keeps_loading=False)
        mass = model.mass_about(about[0].trial.configuration)
        # The stiffness has pins against the rigid motions. True modes have no momentum along them.
        vibration = Projection(model.motions, mass)
        # Most supports of a flat plate leave it free in its plane, which needs no notice.
        rigid, freedom = layout.motions.out_of_plane, "plate can lift or tilt"
        if layout.mesh.is_shell:
            rigid, freedom = model.motions, "shell can move as a rigid body"
        if rigid.size:
            logger.info("The %s: %d modes of zero frequency are left out.", freedom, rigid.shape[1])
        squares, modes = lowest_modes(model, system, lambda x: mass @ vibration(x), self.count)
        frequencies = np.sqrt(squares) / (2 * np.pi)
        return Modes(frequencies, normalised(vibration(modes), model), model.points)
