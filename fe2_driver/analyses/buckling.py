"""Linear buckling: the load factors at which the elastic membrane forces undo the stiffness."""

import numpy as np

from sca_plate.toolkit import FloatArray, InputError

from ..gauss_points import GaussPoints
from ..model import Model
from ..plate import Plate
from .base import Analysis, ModeCount
from .eigenproblem import lowest_modes, normalised
from .linear import unit_state
from .outcomes import Modes


class Buckling(Analysis):
    """The lowest `count` positive factors on the loads and the prescribed displacements."""

    kind = "buckling"

    count: ModeCount = 6

    def check(self, plate: Plate) -> None:
        plate.layout.require_held()
        plate.layout.require_loaded()
        plate.layout.require_freedom()

    def solve(self, plate: Plate) -> Modes:
        self.check(plate)
        return buckling_modes(Model(plate), self.count)


def buckling_modes(model: Model, count: int, sign: float = 1.0) -> Modes:
    """The modes under the loads times `sign`."""
    resultants = sign * unit_state(model).resultants
    if not _is_compressed(resultants, model.points):
        raise InputError(
            "nothing in the plate is compressed, so it cannot buckle. Push on it in its plane, "
            "with a line load or a prescribed u or v; if it is pulled, reverse the load.",
            "loads",
        )
    softening = -model.assembler.geometric_stiffness(resultants, curved=True).tocsr()
    factors, modes = lowest_modes(model, softening.dot, count)
    if not len(factors):
        raise InputError(
            "no buckling mode was found: the compression is slight, or lies within too few "
            "elements. Check the direction of the loads, or refine the mesh.",
            "loads",
        )
    return Modes(factors, normalised(model.centred(modes)), model.points)


def _is_compressed(resultants: FloatArray, points: GaussPoints) -> bool:
    """Whether a principal membrane force is negative by more than rounding."""
    least = np.linalg.eigvalsh(resultants[:, [[0, 2], [2, 1]]]).min()
    thickness = max(section.cell.thickness for section in points.sections)
    scale = max(np.abs(resultants[:, :3]).max(), np.abs(resultants[:, 3:6]).max() / thickness)
    return bool(least < -1e-5 * scale)
