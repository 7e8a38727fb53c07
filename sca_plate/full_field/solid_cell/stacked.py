"""The solid cell as one of many in a thick stack, and so periodic through its thickness too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...solver.algebra import grid_symbols
from ...toolkit import FloatArray, Progress
from ...toolkit.progress import tracked_map
from .fluctuations import Fluctuations
from .preconditioner import generalised_forces
from .solid import TOLERANCE, SolidCell


@dataclass(frozen=True)
class _Tied(Fluctuations):
    """Fluctuations with the same displacement on both faces: three conditions a frequency."""

    @cached_property
    def _ties(self) -> FloatArray:
        """(frequencies, unknowns, 3), real and orthonormal: the forces that pull the faces
        apart."""
        pulls = np.zeros((3, len(self.factors), 3, *self.grid))
        pulls[range(3), -1, range(3), 0, 0], pulls[range(3), 0, range(3), 0, 0] = 1, -1
        spectra = np.array([generalised_forces(self.factors, x).view(complex) for x in pulls])
        # The spectrum of w is imaginary, and the other two are real.
        ties = (spectra.real + spectra.imag).reshape(3, 3 * len(self.factors), -1).T
        # At the finest waves the element does not feel a w that alternates in z, so that is free.
        ties[grid_symbols((1, 1), self.grid)[2] == 0, :, 2] = 0
        sizes = np.linalg.norm(ties, axis=1, keepdims=True)
        vectors, values, _ = np.linalg.svd(
            ties / np.where(sizes > 0, sizes, 1), full_matrices=False
        )
        return vectors * (values > 1e-8)[:, None]

    def _projected(self, forces: FloatArray) -> FloatArray:
        parts = forces[: self._nodal_count].reshape(-1, len(self._ties), 2).swapaxes(0, 1)
        parts -= self._ties @ (self._ties.mT @ parts)
        return forces


def stacked_fields(
    solid: SolidCell, progress: Progress | None = None
) -> tuple[FloatArray, FloatArray]:
    """(6, 6, points): the fields under each mean strain of a solid, and (6, points): the elastic
    strain of one degree while those are zero."""
    space = _Tied(
        **{name: getattr(solid._free, name) for name in Fluctuations.__dataclass_fields__}
    )

    def solve(load: int) -> FloatArray:
        imposed = solid.mesh.imposed_strain(load, False) if load < 6 else -solid.mesh.free_strain()
        return imposed - space.relax(imposed, TOLERANCE)

    fields = np.array(tracked_map(solve, range(7), progress, "ply"))
    return fields[:6], fields[6]
