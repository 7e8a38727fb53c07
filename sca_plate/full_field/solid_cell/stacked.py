"""The solid cell as one of many in a thick stack, and so also periodic through its thickness."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...materials.axes import IN_PLANE
from ...solver.algebra import grid_symbols
from ...solver.elastic_fields import ElasticFields
from ...toolkit import FloatArray, Progress, threaded_map
from .fluctuations import Fluctuations
from .preconditioner import generalised_forces
from .solid import SolidCell

_OUT_OF_PLANE = [2, 3, 4]
# The strain component that belongs to each load of a `StackedCell`.
LOADS = np.array(IN_PLANE + _OUT_OF_PLANE)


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


@dataclass(frozen=True, eq=False)
class StackedCell(SolidCell):
    """A solid cell whose two faces have the same displacement, apart from a uniform jump.

    Its six loads are the mean strains xx, yy and xy, with no mean stress on the faces, and then the
    mean strains zz, yz and xz alone. In the inelastic cell the jump is free, so the mean stress on
    the faces stays that of the elastic cell. Under the first three loads it is in plane stress.
    """

    @cached_property
    def ties(self) -> FloatArray:
        """The `Fluctuations.ties` that allow no jump either, so that all six loads are strains."""
        return _face_ties(self.periodic)

    @cached_property
    def solid_fields(self) -> tuple[FloatArray, FloatArray]:
        """The strain fields (6, 6, points) under each unit mean strain of a 3-D solid, and the
        elastic strain (6, points) that one degree causes at zero mean strain."""
        space, mesh = replace(self.periodic, ties=self.ties), self.mesh

        def solve(load: int) -> FloatArray:
            imposed = mesh.imposed_strain(load, False) if load < 6 else -mesh.free_strain()
            return imposed - space.relax(imposed, self.elastic_tolerance)

        fields = np.array(threaded_map(solve, range(7)))
        return fields[:6], fields[6]

    @cached_property
    def blocks(self) -> list[Fluctuations]:
        ties = self.ties.copy()
        ties[0] = 0
        return [replace(self.periodic, ties=ties)]

    @property
    def mirror_images(self) -> None:
        return None

    @cached_property
    def solid_stiffness(self) -> FloatArray:
        """(6, 6): the stiffness of the 3-D solid, times its thickness."""
        return self.energy(self.solid_fields[0])

    @property
    def mean_strains(self) -> FloatArray:
        """(6, loads): the mean strains under each unit load."""
        strains, through = np.eye(6)[:, LOADS], self.solid_stiffness[_OUT_OF_PLANE]
        contraction = np.linalg.solve(through[:, _OUT_OF_PLANE], through[:, IN_PLANE])
        strains[_OUT_OF_PLANE, :3] = -contraction
        return strains

    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        strains = self.mean_strains
        fields = np.tensordot(strains.T, self.solid_fields[0], axes=1)
        return strains.T @ self.solid_stiffness @ strains, fields

    def elastic_fields(self, progress: Progress | None = None) -> ElasticFields:
        stiffness, concentration = self.homogenise()
        return ElasticFields(stiffness=stiffness, concentration=concentration)
