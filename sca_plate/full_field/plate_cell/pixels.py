"""The plate cell's strain points, which are its pixels, and its elastic solves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...cells.cell import Cell
from ...cells.stiffness import pixel_stiffness
from ...toolkit import ConvergenceError, FloatArray, IntArray
from ..algebra import MAX_ITERATIONS, conjugate_gradients, multiply
from ..cluster_law import ClusterLaw
from ..interface import ElasticBlock, FullField
from .green import Green, Grid
from .material_points import cluster_law
from .nonlinear import PixelModel


@dataclass(frozen=True)
class _FourierBlock(ElasticBlock):
    """Solved by conjugate gradients on compatible strain fields."""

    green: Green

    def relax(self, polarisation: FloatArray, tolerance: float) -> FloatArray:
        strain, converged = conjugate_gradients(
            lambda field: self.green(multiply(self.stiffness, field)),
            self.green(polarisation),
            tolerance * float(np.linalg.norm(polarisation)),
        )
        if not converged:
            raise ConvergenceError(
                f"the elastic cell did not converge in {MAX_ITERATIONS} iterations. Look for "
                "ligaments one pixel wide, and model a very soft material as void."
            )
        return strain


@dataclass(frozen=True, eq=False)
class PlateCell(FullField):
    """Each pixel has the membrane strain, curvature and transverse shear of a plate."""

    cell: Cell
    components: int
    shear_factor: float

    @property
    def grid(self) -> Grid:
        return self.cell.phases.shape[0], self.cell.phases.shape[1]

    @cached_property
    def weights(self) -> FloatArray:
        return np.ones(len(self.phases))

    @property
    def phases(self) -> IntArray:
        return self.cell.phases.reshape(-1, self.cell.phases.shape[2])

    @cached_property
    def point_stiffness(self) -> FloatArray:
        return pixel_stiffness(self.cell, self.components, self.shear_factor)

    @cached_property
    def green(self) -> Green:
        return Green.projector(self.cell.size, self.grid, self.point_stiffness, self.root)

    @cached_property
    def blocks(self) -> list[ElasticBlock]:
        """Membrane and bending apart where no pixel couples them, or else everything at once."""
        mean_coupling = np.linalg.solve(self.root[3:, 3:], self.root[3:, :3])
        if max(np.abs(self.stiffness[:3, 3:]).max(), np.abs(mean_coupling).max()) > 1e-12:
            return [_FourierBlock(slice(0, self.components), self.stiffness, self.green)]
        return [
            _FourierBlock(part, self.stiffness[part, part].copy(), self.green.block(part))
            for part in (slice(0, 3), slice(3, self.components))
        ]

    def cluster_law(
        self,
        labels: IntArray,
        stiffness: FloatArray,
        basis: FloatArray,
        weights: FloatArray | float = 1.0,
    ) -> ClusterLaw:
        return cluster_law(self.cell, labels, stiffness, basis, weights)

    def nonlinear_model(self, stiffness: FloatArray, concentration: FloatArray) -> PixelModel:
        return PixelModel(
            law=self.point_law(),
            labels=np.arange(len(self.weights)),
            stiffness=stiffness,
            concentration=concentration,
            pixel_stiffness=self.stiffness,
            green_matrix=self.green.matrix,
            green_excluded=self.green.excluded,
            grid=np.array(self.grid),
        )
