"""The linear cell problem, by conjugate gradients on compatible strain fields."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cells.cell import Cell
from ..cells.stiffness import pixel_stiffness
from ..compiled import kernel
from ..toolkit import ConvergenceError, FloatArray, Progress
from ..toolkit.progress import tracked_map
from .green import Green, Grid

MAX_ITERATIONS = 5000


@kernel
def multiply(matrices: FloatArray, fields: FloatArray) -> FloatArray:
    """Each pixel's matrix (k, k, pixels) times its vector in `fields` (k, pixels)."""
    components, pixels = fields.shape
    result = np.zeros_like(fields)
    for start in range(0, pixels, 512):
        for i in range(components):
            total = result[i, start : start + 512]
            for j in range(components):
                entries, values = matrices[i, j, start:], fields[j, start:]
                for p in range(len(total)):
                    total[p] += entries[p] * values[p]
    return result


def conjugate_gradients(
    operator: Callable[[FloatArray], FloatArray], right: FloatArray, tolerance: float
) -> tuple[FloatArray, bool]:
    """The solution of a symmetric system, and whether its residual fell to `tolerance`."""
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    square = float(np.vdot(residual, residual))
    for _ in range(MAX_ITERATIONS):
        if square <= tolerance**2:
            return solution, True
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if not curvature > 0:
            break
        square = _advance(
            square, curvature, *(v.ravel() for v in (image, solution, residual, direction))
        )
    return solution, False


@kernel
def _advance(
    square: float,
    curvature: float,
    image: FloatArray,
    solution: FloatArray,
    residual: FloatArray,
    direction: FloatArray,
) -> float:
    length, new_square = square / curvature, 0.0
    for i in range(len(image)):
        residual[i] -= length * image[i]
        new_square += residual[i] ** 2
    for i in range(len(image)):
        solution[i] += length * direction[i]
        direction[i] = residual[i] + new_square / square * direction[i]
    return new_square


@dataclass(frozen=True)
class ElasticBlock:
    """The linear problem of strain components that are coupled to each other and to no others."""

    components: slice
    stiffness: FloatArray
    green: Green

    def relax(self, polarisation: FloatArray, tolerance: float) -> FloatArray:
        """The compatible strain whose stress, less `polarisation`, is in equilibrium."""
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
class ElasticCell:
    """A cell's elastic problem. Fields are scaled so that the mean stiffness is the identity."""

    cell: Cell
    components: int
    shear_factor: float

    @property
    def grid(self) -> Grid:
        return self.cell.phases.shape[0], self.cell.phases.shape[1]

    @cached_property
    def pixel_stiffness(self) -> FloatArray:
        """(pixels, k, k), unscaled."""
        return pixel_stiffness(self.cell, self.components, self.shear_factor)

    @cached_property
    def root(self) -> FloatArray:
        """The Cholesky factor of the mean stiffness. A scaled strain is `root.T @ strain`."""
        return np.linalg.cholesky(self.pixel_stiffness.mean(axis=0))

    @cached_property
    def stiffness(self) -> FloatArray:
        """(k, k, pixels), scaled."""
        inverse = np.linalg.inv(self.root)
        return np.ascontiguousarray((inverse @ self.pixel_stiffness @ inverse.T).transpose(1, 2, 0))

    @cached_property
    def green(self) -> Green:
        return Green.projector(self.cell.size, self.grid, self.pixel_stiffness, self.root)

    @cached_property
    def blocks(self) -> list[ElasticBlock]:
        """Membrane and bending apart where no pixel couples them, or else everything at once."""
        mean_coupling = np.linalg.solve(self.root[3:, 3:], self.root[3:, :3])
        if max(np.abs(self.stiffness[:3, 3:]).max(), np.abs(mean_coupling).max()) > 1e-12:
            return [ElasticBlock(slice(0, self.components), self.stiffness, self.green)]
        return [
            ElasticBlock(part, self.stiffness[part, part].copy(), self.green.block(part))
            for part in (slice(0, 3), slice(3, self.components))
        ]

    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        """The cell's stiffness (k, k), and the concentration tensor of Eq. 21 as (k, k, pixels):
        the scaled strain field under each unit strain of the plate."""
        concentration = np.zeros_like(self.stiffness)

        def solve(task: tuple[ElasticBlock, int]) -> None:
            block, load = task
            field = concentration[load, block.components]
            field[:] = self.root[load, block.components, None]
            field -= block.relax(multiply(block.stiffness, field), 1e-10)

        loads = range(self.components)
        tasks = [(block, load) for block in self.blocks for load in loads[block.components]]
        tracked_map(solve, tasks, progress, "elastic cell")
        stresses = np.array([multiply(self.stiffness, field) for field in concentration])
        energy = np.tensordot(concentration, stresses, axes=([1, 2], [1, 2])) / stresses.shape[2]
        return (energy + energy.T) / 2, concentration
