"""Linear buckling: the load factors at which the elastic membrane forces undo the stiffness."""

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, InputError

from ..fem.discrete_plate import DiscretePlate
from ..fem.gauss_points import GaussPoints
from ..fem.linear_system import LinearSystem
from ..problem.plate import Plate
from .analysis import Needs
from .eigenproblem import EigenAnalysis, lowest_modes, normalised
from .linear import unit_state
from .outcomes import Modes


class Buckling(EigenAnalysis):
    """Linear buckling: the lowest positive factors on the loads and prescribed displacements."""

    kind = "buckling"
    yields = "buckling_factors"

    @property
    def needs(self) -> Needs:
        return Needs()

    def check(self, plate: Plate) -> None:
        """Check the supports and loads. It needs no sections.

        Args:
            plate: The plate to check.

        Raises:
            InputError: If the plate is insufficiently supported, has no load, or is constrained at
                every node, or if the modes cannot fit in memory.
        """
        plate.layout.require_held()
        plate.layout.require_loaded()
        super().check(plate)

    def _modes(self, discrete: DiscretePlate) -> Modes:
        return buckling_modes(discrete, self.count)


def buckling_modes(discrete: DiscretePlate, count: int, sign: float = 1.0) -> Modes:
    """The modes under the loads times `sign`."""
    resultants = sign * unit_state(discrete).resultants
    if not _is_compressed(resultants, discrete.points):
        raise InputError(
            "nothing in the plate is compressed, so it cannot buckle. Push on it in its plane, "
            "with a line load or a prescribed u or v; if it is pulled, reverse the load.",
            "loads",
        )
    geometric = discrete.assembler.geometric_stiffness(resultants, curved=True).tocsr()
    # Factors beyond this would strain the plate by 100 %.
    limit = 1 / np.abs(resultants / np.einsum("gii->gi", discrete.points.stiffness))[:, :3].max()
    shift, system = _stable_shift(discrete, geometric, limit)
    factors, modes = lowest_modes(discrete, system, (-geometric).dot, count)
    kept = shift + factors <= limit
    return Modes(
        shift + factors[kept], normalised(discrete.centred(modes[:, kept])), discrete.points
    )


def _stable_shift(
    discrete: DiscretePlate, geometric: sparse.csr_array, limit: float
) -> tuple[float, LinearSystem]:
    """A factor a little below the first, and the stiffness there.

    Seen from zero, the modes of the reversed load may drown those of a slight compression.
    """

    def system(factor: float) -> LinearSystem:
        return discrete.system(
            discrete.elastic.matrix + factor * geometric, coupled=discrete.is_coupled
        )

    if system(limit).is_stable:
        raise InputError(
            "the plate does not buckle: the compression is slight, or lies within too few "
            "elements. Check the direction of the loads, or refine the mesh.",
            "loads",
        )
    low, high = 1e-16 * limit, limit
    while high > 4 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if system(middle).is_stable else (low, middle)
    return 0.9 * low, system(0.9 * low)


def _is_compressed(resultants: FloatArray, points: GaussPoints) -> bool:
    """Whether a principal membrane force is negative by more than rounding."""
    least = np.linalg.eigvalsh(resultants[:, [[0, 2], [2, 1]]]).min()
    thickness = max(section.cell.thickness for section in points.sections)
    scale = max(np.abs(resultants[:, :3]).max(), np.abs(resultants[:, 3:6]).max() / thickness)
    return bool(least < -1e-5 * scale)
