"""The periodic displacements of a solid cell, as the unknowns of its linear and nonlinear solves.

The nodal unknowns are scaled by the preconditioner's factors, so plain conjugate gradients on them
are preconditioned. Each voxel's three internal unknowns follow the nodal ones.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...solver.algebra import solve_elastic
from ...toolkit import FloatArray, IntArray
from ..interface import ElasticBlock
from ..nonlinear import ResolvedModel
from . import voxel_element
from .preconditioner import displacements, generalised_forces
from .voxel_element import Elements


@dataclass(frozen=True)
class Fluctuations(ElasticBlock):
    """A space of periodic displacements, which two kinds of constraint may restrict."""

    elements: Elements
    grid: tuple[int, int]
    factors: FloatArray
    excluded: FloatArray
    """(0 or 2, unknowns), orthonormal: the directions that would change the plate's shear strain.
    They are projected out of all forces, and so out of all solutions."""
    ties: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(frequencies, unknowns, 3): more such directions, for each frequency. See `stacked`."""

    @property
    def _nodal_count(self) -> int:
        return self.excluded.shape[1] - 3 * len(self.elements.volumes)

    @cached_property
    def _moduli(self) -> FloatArray:
        return self.elements.moduli()

    def strain(self, unknowns: FloatArray) -> FloatArray:
        scaled, internal = np.split(unknowns, [self._nodal_count])
        nodal = displacements(self.factors, self.grid, scaled)
        return voxel_element.strains(self.elements, nodal, internal.reshape(-1, 3))

    def forces(self, stress: FloatArray) -> FloatArray:
        nodal, internal = self._zero_forces()
        voxel_element.add_forces(self.elements, stress, nodal, internal)
        return self._generalised(nodal, internal)

    def body_forces(self, per_volume: FloatArray) -> FloatArray:
        nodal, internal = self._zero_forces()
        voxel_element.add_body_forces(self.elements, per_volume, nodal)
        return self._generalised(nodal, internal)

    def _zero_forces(self) -> tuple[FloatArray, FloatArray]:
        voxels = len(self.elements.volumes)
        return np.zeros((len(self.factors), 3, *self.grid)), np.zeros((voxels, 3))

    def _generalised(self, nodal: FloatArray, internal: FloatArray) -> FloatArray:
        forces = np.concatenate([generalised_forces(self.factors, nodal), internal.ravel()])
        return self._projected(forces)

    def _projected(self, forces: FloatArray) -> FloatArray:
        if len(self.excluded):
            excluded = self.excluded[:, : len(forces)]
            forces -= (excluded @ forces) @ excluded
        if len(self.ties):
            parts = forces[: self._nodal_count].reshape(-1, len(self.ties), 2).swapaxes(0, 1)
            parts -= self.ties @ (self.ties.mT @ parts)
        return forces

    def stress(self, strain: FloatArray) -> FloatArray:
        return strain

    def response(self, forces: FloatArray, tolerance: float) -> FloatArray:
        """Solve for the elastic strain under `forces`, to an absolute residual of `tolerance`."""

        def operator(unknowns: FloatArray) -> FloatArray:
            nodal = displacements(self.factors, self.grid, unknowns)
            nodal = voxel_element.elastic_forces(self.elements, self._moduli, nodal)
            return self._projected(generalised_forces(self.factors, nodal))

        # The stiffness of the internal unknowns is the identity.
        nodal, internal = np.split(forces, [self._nodal_count])
        return self.strain(np.append(solve_elastic(operator, nodal, tolerance), internal))

    def relax(self, polarisation: FloatArray, tolerance: float) -> FloatArray:
        size = float(np.linalg.norm(polarisation))
        return self.response(self.forces(polarisation), tolerance * size)


@dataclass(frozen=True, eq=False)
class VoxelModel(ResolvedModel):
    """The model `fft` of a solid cell. It stores the arrays of `Fluctuations` and `Elements`."""

    name: ClassVar[str] = "solid fft"

    indices: IntArray
    volumes: FloatArray
    scalings: FloatArray
    slopes: FloatArray
    pixel: FloatArray
    thicknesses: FloatArray
    grid: IntArray
    factors: FloatArray
    excluded: FloatArray
    ties: FloatArray = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def _space(self) -> Fluctuations:
        elements = Elements(*(getattr(self, name) for name in Elements._fields))
        grid = int(self.grid[0]), int(self.grid[1])
        return Fluctuations(slice(0, 6), elements, grid, self.factors, self.excluded, self.ties)

    @property
    def unknown_count(self) -> int:
        return self.excluded.shape[1]

    @cached_property
    def weights(self) -> FloatArray:
        return np.repeat(self.volumes, 2)

    @cached_property
    def elastic_tangent(self) -> FloatArray:
        return np.repeat(np.eye(6)[:, :, None], self.clusters, axis=2)

    def fluctuation(self, unknowns: FloatArray) -> FloatArray:
        return self._space.strain(unknowns)

    def forces(self, stress: FloatArray) -> FloatArray:
        return self._space.forces(stress)
