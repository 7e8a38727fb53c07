"""The solid cell as one of many in a thick stack, and so also periodic through its thickness."""

from dataclasses import replace

import numpy as np

from ...solver.algebra import grid_symbols
from ...toolkit import FloatArray, Progress
from ...toolkit.progress import tracked_map
from .fluctuations import Fluctuations
from .preconditioner import generalised_forces
from .solid import SolidCell


def _face_ties(space: Fluctuations) -> FloatArray:
    """Return the orthonormal forces (frequencies, unknowns, 3) that pull the two faces apart.
    Projecting them out gives both faces the same displacement."""
    pulls = np.zeros((3, len(space.factors), 3, *space.grid))
    pulls[range(3), -1, range(3), 0, 0], pulls[range(3), 0, range(3), 0, 0] = 1, -1
    spectra = np.array([generalised_forces(space.factors, x).view(complex) for x in pulls])
    # The spectrum of w is imaginary, and the other two are real.
    ties = (spectra.real + spectra.imag).reshape(3, 3 * len(space.factors), -1).T
    # At the highest frequencies, a w that alternates in z causes no strain, so it is not tied.
    ties[grid_symbols((1, 1), space.grid)[2] == 0, :, 2] = 0
    sizes = np.linalg.norm(ties, axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(ties / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return vectors * (values > 1e-8)[:, None]  # Smaller singular values are rounding.


def stacked_fields(
    solid: SolidCell, progress: Progress | None = None
) -> tuple[FloatArray, FloatArray]:
    """Solve for the strain fields (6, 6, points) under each unit mean strain of a 3-D solid, and
    for the elastic strain (6, points) that one degree causes at zero mean strain."""
    space = replace(solid.periodic, ties=_face_ties(solid.periodic))

    def solve(load: int) -> FloatArray:
        imposed = solid.mesh.imposed_strain(load, False) if load < 6 else -solid.mesh.free_strain()
        return imposed - space.relax(imposed, solid.elastic_tolerance)

    fields = np.array(tracked_map(solve, range(7), progress, "ply"))
    return fields[:6], fields[6]
