"""The plate cell as a `FullField` with one point for each pixel, and its solves by FFT."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...cells.cell import coarsened, voxel_fill
from ...cells.stiffness import pixel_free_strains, pixel_stiffness, shear_profile
from ...materials.axes import TRANSVERSE
from ...solver.algebra import conjugate_gradients, multiply, solve_elastic
from ...solver.cluster_law import PointGroup
from ...solver.elastic_fields import ElasticFields
from ...solver.model import CellModel, square_norm
from ...solver.state import CellState
from ...toolkit import FloatArray, InputError, IntArray, Progress
from ...toolkit.progress import tracked_map
from ..interface import ElasticBlock, FullField
from ..local_fields import LocalFields
from ..nonlinear import ResolvedModel
from . import material_points, validity
from .green import Green, Grid

# Fractions of a residual's norm, and of the scaled stiffness, that are taken as rounding.
ROUNDING, UNCOUPLED = 1e-6, 1e-12
# Iterations of conjugate gradients in single precision, after which a Newton step is solved again
# in double precision. It affects only the speed.
SINGLE_ITERATIONS = 300


@dataclass(frozen=True)
class _FourierBlock(ElasticBlock):
    """An elastic problem that is solved by conjugate gradients on compatible strain fields."""

    stiffness: FloatArray
    green: Green

    def stress(self, strain: FloatArray) -> FloatArray:
        return multiply(self.stiffness, strain)

    def relax(self, polarisation: FloatArray, tolerance: float) -> FloatArray:
        return solve_elastic(
            lambda field: self.green(self.stress(field)),
            self.green(polarisation),
            tolerance * float(np.linalg.norm(polarisation)),
        )


@dataclass(frozen=True, eq=False)
class PixelModel(ResolvedModel):
    """The model `fft` of a plate cell. Its unknowns are strains, which `Green` keeps compatible."""

    name: ClassVar[str] = "fft"

    pixel_stiffness: FloatArray
    green_matrix: FloatArray
    green_excluded: FloatArray
    grid: FloatArray

    @cached_property
    def _green(self) -> Green:
        grid = int(self.grid[0]), int(self.grid[1])
        return Green(grid, self.green_matrix, 6, self.green_excluded)

    @property
    def elastic_tangent(self) -> FloatArray:
        return self.pixel_stiffness

    def fluctuation(self, unknowns: FloatArray) -> FloatArray:
        return unknowns.reshape(self.components, -1)

    def forces(self, stress: FloatArray) -> FloatArray:
        return self._green(stress).ravel()

    @cached_property
    def _fast_greens(self) -> list[tuple[slice, Green]]:
        """Single-precision operators for stretching and for bending, if uncoupled, and for both."""
        parts = [slice(0, 3), slice(3, self.components), slice(0, self.components)]
        coupling = max(np.abs(x[:3, 3:]).max() for x in (self.pixel_stiffness, self.green_matrix))
        parts = parts[2:] if coupling > UNCOUPLED else parts
        return [(part, self._green.block(part).in_single_precision()) for part in parts]

    def _step(self, reduction: FloatArray, residual: FloatArray, tolerance: float) -> FloatArray:
        """Solve for a Newton step in single precision, which suffices with residuals in double. A
        cell that is only stretched, or only bent, leaves out the other components."""
        if self.law.softens:
            return super()._step(reduction, residual, tolerance)
        fields, size = self.fluctuation(residual), np.linalg.norm(residual)
        squares = square_norm(fields) / size**2
        part, green = next(
            each for each in self._fast_greens if np.delete(squares, each[0]).sum() <= ROUNDING**2
        )
        tangent = self.pixel_stiffness[part, part].astype(np.float32)
        own_reduction = reduction[part, part]
        tangent[: len(own_reduction), : len(own_reduction)] -= own_reduction
        step = np.zeros_like(fields)
        step[part], is_solved = conjugate_gradients(
            lambda field: green(multiply(tangent, field)),
            (fields[part] / size).astype(np.float32),
            tolerance / size,
            SINGLE_ITERATIONS,
        )
        if not is_solved:
            return super()._step(reduction, residual, tolerance)
        return self.forces(size * step)  # Projects out the incompatible part that rounding left.


@dataclass(frozen=True, eq=False)
class PlateCell(FullField):
    """Each pixel has the membrane strain, curvature and transverse shear of a plate."""

    has_plate_strains: ClassVar[bool] = True
    # Chosen: halving or doubling it changes the answers of benchmarks/constants.py by less than
    # 1e-8 %.
    elastic_tolerance: ClassVar[float] = 1e-10

    shear_factor: float | None
    shear_scale: float = 1.0
    """A factor on the transverse shear stiffness, for use as a reference medium."""

    @property
    def resolution(self) -> tuple[int, ...]:
        return self.cell.phases.shape

    @property
    def grid(self) -> Grid:
        return self.resolution[0], self.resolution[1]

    @cached_property
    def weights(self) -> FloatArray:
        return np.ones(self.grid[0] * self.grid[1])

    @cached_property
    def importance(self) -> FloatArray:
        return voxel_fill(self.cell).max(axis=2).ravel()

    @cached_property
    def point_stiffness(self) -> FloatArray:
        """(points, k, k): the unscaled ABD-S matrix of each pixel."""
        stiffness = pixel_stiffness(self.cell, self.components, self.shear_factor)
        stiffness[:, 6:, 6:] *= self.shear_scale
        return stiffness

    @cached_property
    def root(self) -> FloatArray:
        return np.linalg.cholesky(np.average(self.point_stiffness, 0, self.weights))

    @cached_property
    def stiffness(self) -> FloatArray:
        """(k, k, points): the scaled stiffness of each pixel."""
        inverse = np.linalg.inv(self.root)
        return np.ascontiguousarray((inverse @ self.point_stiffness @ inverse.T).transpose(1, 2, 0))

    @cached_property
    def green(self) -> Green:
        return Green.projector(self.cell.size, self.grid, self.point_stiffness, self.root)

    @cached_property
    def blocks(self) -> list[ElasticBlock]:
        """Separate blocks for membrane and bending if no pixel couples them, or else one block."""
        mean_coupling = np.linalg.solve(self.root[3:, 3:], self.root[3:, :3])
        if max(np.abs(self.stiffness[:3, 3:]).max(), np.abs(mean_coupling).max()) > UNCOUPLED:
            return [_FourierBlock(slice(0, self.components), self.stiffness, self.green)]
        return [
            _FourierBlock(part, self.stiffness[part, part].copy(), self.green.block(part))
            for part in (slice(0, 3), slice(3, self.components))
        ]

    def stiffer_in_elastic_shear(self, factor: float) -> "PlateCell":
        return replace(self, shear_scale=factor) if self.components == 8 else self

    def coarser(self, fewest: int) -> Iterator[tuple[FullField, IntArray]]:
        factor = int(np.sqrt(len(self.weights) / fewest))
        while factor > 1:
            x, y = (np.arange(n) * -(-n // factor) // n for n in self.grid)
            starts = np.unique(x, return_index=True)[1], np.unique(y, return_index=True)[1]
            with suppress(InputError):
                coarse = replace(self, cell=coarsened(self.cell, starts))
                yield coarse, np.add.outer(x * len(starts[1]), y).ravel()
            factor //= 2

    def yield_warning(self) -> str | None:
        return validity.yield_warning(self.cell, self.components)

    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        concentration = np.zeros_like(self.stiffness)

        def solve(task: tuple[ElasticBlock, int]) -> None:
            block, load = task
            field = concentration[load, block.components]
            field[:] = self.root[load, block.components, None]
            field -= block.relax(block.stress(field), self.elastic_tolerance)

        loads = range(self.components)
        tasks = [(block, load) for block in self.blocks for load in loads[block.components]]
        tracked_map(solve, tasks, progress, "elastic cell")
        return self.energy(concentration), concentration

    def stress(self, strain: FloatArray) -> FloatArray:
        return multiply(self.stiffness, strain)

    @cached_property
    def _free_strains(self) -> FloatArray:
        return pixel_free_strains(self.cell)

    def eigenstrains(self) -> FloatArray:
        return self.root[:6].T @ self._free_strains

    @property
    def levels(self) -> tuple[IntArray, FloatArray]:
        return material_points.thickness_rule(self.cell)[:2]

    @property
    def level_thicknesses(self) -> FloatArray:
        return material_points.thickness_rule(self.cell)[2]

    def point_owners(self, labels: IntArray, phase: int) -> IntArray:
        return material_points.merge_voxels(self.cell, labels, phase)[1]

    def on_levels(self, owners: IntArray) -> IntArray:
        return owners

    def face_stresses(self, fields: FloatArray, temperatures: FloatArray) -> Iterator[FloatArray]:
        strains = np.linalg.inv(self.root).T[:6] @ fields
        free = self._free_strains if temperatures.any() else None
        return material_points.layer_stresses(self.cell, strains, temperatures, free)

    def shear_stresses(self, fields: FloatArray) -> Iterator[FloatArray]:
        """Yield each layer's transverse shear stress (pixels, 6, 3, f) at its bottom, middle and
        top, for f `fields`. Each pixel's shear force is distributed over z by equilibrium."""
        forces = self.point_stiffness[:, 6:] @ (np.linalg.inv(self.root).T @ fields).T
        forces /= np.where(self.importance > 0, self.importance, 1)[:, None, None]
        for layer, profile in enumerate(shear_profile(self.cell)):
            stress = np.zeros((len(forces), 6, 3, len(fields)))
            own = forces * (self.cell.phases[:, :, layer] >= 0).reshape(-1, 1, 1)
            stress[:, TRANSVERSE] = np.einsum("zab,pbf->pazf", profile, own)
            yield stress

    def mean_stiffness(self, mean: Callable[[FloatArray], FloatArray]) -> FloatArray:
        return np.ascontiguousarray(mean(self.point_stiffness.T).T)

    def material_stiffness(self, points: IntArray) -> FloatArray:
        fill = self.importance[points]
        return self.stiffness[:, :, points] / np.where(fill > 0, fill, 1)

    def phases(self, points: IntArray) -> IntArray:
        return self.cell.phases.reshape(-1, self.resolution[2])[points]

    def point_groups(self, labels: IntArray, phases: Iterable[int]) -> tuple[PointGroup, ...]:
        return material_points.point_groups(self.cell, labels, phases)

    def _law_basis(self, labels: IntArray, stiffness: FloatArray, basis: FloatArray) -> FloatArray:
        return material_points.matched_basis(self.cell, labels, stiffness, basis)

    def nonlinear_model(self, elastic: ElasticFields) -> PixelModel:
        return PixelModel(
            law=self.point_law(),
            labels=np.arange(len(self.weights)),
            **elastic.elastic_arrays(),
            pixel_stiffness=self.stiffness,
            green_matrix=self.green.matrix,
            green_excluded=self.green.excluded,
            grid=np.array(self.grid),
        )

    def local_fields(self, model: CellModel, state: CellState) -> LocalFields:
        return material_points.plate_fields(self.cell, model, state)
