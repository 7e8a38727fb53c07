"""The load on a plate that its supports move. Their total force is zero, and hides it."""

from collections.abc import Callable

import numpy as np

from ..analyses import Increment, Static
from ..assembly import Assembler
from ..gauss_points import GaussPoints
from ..plate import Plate


def driving_force(
    plate: Plate, analysis: Static, points: GaussPoints
) -> Callable[[Increment], float] | None:
    """The force of the moving supports along their motion, weighted by each one's share of the
    largest motion. None for a plate that no support moves."""
    layout = plate.layout
    motion = layout.constraints.prescribed.reshape(-1, 5) * [1, 1, 1, 0, 0]
    # Forces along z depend on the unloaded shape, which an increment does not hold.
    if not motion.any() or (analysis.imperfection and motion[:, 2].any()):
        return None
    direction = motion.ravel() / np.linalg.norm(motion, axis=1).max()
    assembler = Assembler(layout.blocks, points, len(motion))

    def force(increment: Increment) -> float:
        moves = increment.displacements.ravel()
        slopes = assembler.slopes(moves) if analysis.large_deflection else None
        internal = assembler.forces(increment.steps[-1].resultants, slopes)
        return float(direction @ (internal - increment.load_factor * layout.forces))

    return force
