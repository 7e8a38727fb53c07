"""Natural frequencies about a state."""

import logging

import numpy as np

from ..linalg.projection import Projection
from ..results.increments import Modes
from .analysis import Needs
from .eigenproblem import EigenAnalysis, lowest_modes, normalised
from .prestress import prestress
from .stages import Stage

logger = logging.getLogger(__name__)


class Frequencies(EigenAnalysis):
    """The lowest natural frequencies, without the rigid-body modes.

    As a step they are about the state reached, with its stresses and its stiffness in unloading.
    Every material needs a `density`.
    """

    kind = "frequencies"
    yields = "frequencies"

    @property
    def needs(self) -> Needs:
        return Needs(mass=True)

    def _modes(self, stage: Stage) -> Modes:
        discrete, about = stage.discrete, prestress(stage, keeps_loading=False)
        mass = discrete.mass_about(about.configuration)
        # The rigid motions are pinned. The true modes carry no momentum along them.
        vibration = Projection(discrete.motions, mass)
        motions, is_shell = discrete.layout.motions, discrete.layout.mesh.is_shell
        if rigid := (motions.removable if is_shell else motions.out_of_plane).shape[1]:
            freedom = "shell can move as a rigid body" if is_shell else "plate can lift or tilt"
            logger.info("The %s: %d modes of zero frequency are left out.", freedom, rigid)
        squares, modes = lowest_modes(
            discrete,
            about.system,
            lambda x: mass @ vibration(x),
            self.count,
        )
        return Modes(
            np.sqrt(squares) / (2 * np.pi), normalised(vibration(modes), discrete), discrete.points
        )
