"""Natural frequencies of the unloaded, elastic plate."""

import logging

import numpy as np

from sca_plate.toolkit import FloatArray

from ..model import Model
from ..rigid_motions import Projection
from .eigenproblem import ModalAnalysis, lowest_modes, normalised
from .outcomes import Modes

logger = logging.getLogger(__name__)


class Frequencies(ModalAnalysis):
    """The lowest `count` modes of vibration. Rigid motions are left out, and loads play no part."""

    kind = "frequencies"

    def _modes(self, model: Model) -> Modes:
        inertias = np.array([_inertia(*section.inertia()) for section in model.points.sections])
        mass = model.assembler.lumped(inertias[model.points.section_index]).tocsr()
        # The model pins its rigid motions. The true modes carry no momentum along them.
        vibration = Projection(model.motions, mass)
        if rigid := model.layout.motions.out_of_plane.shape[1]:
            logger.info(
                "The plate can lift or tilt: %d modes of zero frequency are left out.", rigid
            )
        squares, modes = lowest_modes(
            model, model.elastic, lambda x: mass @ vibration(x), self.count
        )
        return Modes(np.sqrt(squares) / (2 * np.pi), normalised(vibration(modes)), model.points)


def _inertia(mass: float, moment: float, rotary: float) -> FloatArray:
    """(5, 5) per area, for the displacement (u + z theta_x, v + z theta_y, w)."""
    inertia = np.diag([mass, mass, mass, rotary, rotary])
    inertia[[0, 1, 3, 4], [3, 4, 0, 1]] = moment
    return inertia
