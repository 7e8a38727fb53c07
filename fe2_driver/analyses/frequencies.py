"""Natural frequencies of the unloaded, elastic plate."""

import logging

import numpy as np

from ..fem.discrete_plate import DiscretePlate
from ..fem.projection import Projection
from .analysis import Needs
from .eigenproblem import EigenAnalysis, lowest_modes, normalised
from .outcomes import Modes

logger = logging.getLogger(__name__)


class Frequencies(EigenAnalysis):
    """The lowest natural frequencies of the unloaded plate, without its rigid-body modes.

    Every material needs a `density`.
    """

    kind = "frequencies"
    yields = "frequencies"

    @property
    def needs(self) -> Needs:
        return Needs(mass=True)

    def _modes(self, discrete: DiscretePlate) -> Modes:
        inertias = np.array([section.inertia() for section in discrete.points.sections])
        mass = discrete.layout.basis.lumped_mass(inertias[discrete.points.section_index]).tocsr()
        # The rigid motions are pinned. The true modes carry no momentum along them.
        vibration = Projection(discrete.motions, mass)
        if rigid := discrete.layout.motions.out_of_plane.shape[1]:
            logger.info(
                "The plate can lift or tilt: %d modes of zero frequency are left out.", rigid
            )
        squares, modes = lowest_modes(
            discrete, discrete.elastic, lambda x: mass @ vibration(x), self.count
        )
        return Modes(np.sqrt(squares) / (2 * np.pi), normalised(vibration(modes)), discrete.points)
