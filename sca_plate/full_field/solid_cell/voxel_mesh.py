"""A cell's voxels as elements: their order, their materials' axes and their symmetry."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...cells.cell import Cell, voxel_fill
from ...cells.grid import TIE, VOID
from ...materials.axes import MIRROR_SIGNS, fibre_angles, strain_rotation
from ...toolkit import FloatArray, IntArray
from .voxel_element import GAUSS, Elements

# A fibre's direction has no sign. It is flipped to point along this arbitrary vector, which no
# usual fibre is perpendicular to.
_FORWARD = np.array([0.9, 0.4, 1e-3])
# The entries of a stiffness that do not couple transverse shear to the other strains.
_UNCOUPLED = np.outer(MIRROR_SIGNS, MIRROR_SIGNS) > 0


@dataclass(frozen=True, eq=False)
class VoxelMesh:
    """The voxels that are not void, ordered by material and then from the bottom up."""

    cell: Cell

    @cached_property
    def index(self) -> tuple[IntArray, IntArray, IntArray]:
        """The indices of each voxel in the cell's arrays."""
        k, i, j = np.nonzero(np.moveaxis(self.cell.phases, 2, 0) != VOID)
        order = np.argsort(self.cell.phases[i, j, k], kind="stable")
        return i[order], j[order], k[order]

    @cached_property
    def phases(self) -> IntArray:
        return self.cell.phases[self.index]

    @cached_property
    def solid_thickness(self) -> float:
        """The volume of material per unit area of the plate."""
        return float(voxel_fill(self.cell).mean(axis=(0, 1)) @ np.diff(self.cell.heights))

    @cached_property
    def roots(self) -> FloatArray:
        """(materials, 6, 6): the maps from a strain in a material's axes to the scaled strain."""
        stiffness = np.linalg.inv([material.compliance() for material in self.cell.materials])
        return np.linalg.cholesky(self.solid_thickness * stiffness).mT

    @cached_property
    def elements(self) -> Elements:
        cell, thicknesses = self.cell, np.diff(self.cell.heights)
        kinds, scalings, count = np.empty(len(self.phases), np.int32), [], 0
        for phase, root in enumerate(self.roots):
            own = slice(*np.searchsorted(self.phases, [phase, phase + 1]))
            directions, index = np.unique(self._directions(phase, own), return_inverse=True)
            scalings.append(root @ strain_rotation(directions.real, directions.imag))
            kinds[own], count = count + index, count + len(directions)
        table = np.concatenate(scalings)
        internal = np.linalg.qr(table[:, :, 2:5])[0]
        slopes = table - internal @ (internal.mT @ table)
        slopes[:, :, 2:5] = internal
        volumes = voxel_fill(cell)[self.index] * thicknesses[self.index[2]]
        return Elements(
            indices=np.column_stack([*self.index, kinds]).astype(np.int32),
            volumes=volumes / volumes.mean(),
            scalings=table,
            slopes=slopes,
            pixel=np.divide(cell.size, cell.phases.shape[:2]),
            thicknesses=thicknesses,
        )

    def _directions(self, phase: int, voxels: slice) -> FloatArray:
        """Return angle + i tilt of the fibre in each of the `voxels`, or a single 0 for all."""
        if self.cell.fibres is None or self.cell.materials[phase].isotropic:
            return np.zeros(1)
        fibres = self.cell.fibres[tuple(index[voxels] for index in self.index)]
        angle, tilt = fibre_angles(fibres * np.copysign(1, fibres @ _FORWARD)[:, None] + 0.0)
        return angle + 1j * tilt

    def layer_stiffness(self) -> FloatArray:
        """Return each layer's mean (nz, 2, 6, 6) of `Elements.moduli`, for the preconditioner.

        Each mean is scaled by the ratio of the layer's stiffest voxel to that mean. Otherwise a few
        yarn voxels in a layer of resin would cost 50 % more iterations.
        """
        (indices, volumes), moduli = self.elements[:2], self.elements.moduli()
        nx, ny, nz = self.cell.phases.shape
        means, excess = np.zeros((nz, 2, 6, 6)), np.full(nz, np.nan)
        order = np.argsort(indices[:, 2], kind="stable")
        layers, starts = np.unique(indices[order, 2], return_index=True)
        for layer, voxels in zip(layers, np.split(order, starts[1:]), strict=True):
            kinds, index = np.unique(indices[voxels, 3], return_inverse=True)
            fractions = np.bincount(index, 2 * volumes[voxels] / (nx * ny))
            means[layer] = np.tensordot(fractions, moduli[kinds], axes=1) * _UNCOUPLED
            inverse = np.linalg.inv(np.linalg.cholesky(means[layer, 0]))
            stiffest = np.linalg.eigvalsh(inverse @ moduli[kinds, 0] @ inverse.T).max()
            excess[layer] = np.log(stiffest * volumes[voxels].max())
        return means * np.nan_to_num(np.exp(excess - np.nanmean(excess)))[:, None, None, None]

    def imposed_strain(self, component: int, is_curvature: bool) -> FloatArray:
        """Return the field (6, points) of a unit strain of the plate, without any fluctuation."""
        indices, _, scalings, slopes, _, thicknesses = self.elements
        (layers, kinds), half = indices[:, 2:].T, thicknesses / 2
        field = scalings[kinds, :, component].T[:, :, None].repeat(2, axis=2)
        if is_curvature:
            field *= (self.cell.heights[1:] - half)[layers, None]
            offsets = np.outer(half[layers], [-GAUSS, GAUSS])
            field += slopes[kinds, :, component].T[:, :, None] * offsets
        return field.reshape(6, -1)

    def free_strain(self) -> FloatArray:
        """Return the scaled thermal strain (6, points) per degree."""
        free = np.array([material._free_strain() for material in self.cell.materials])
        return np.einsum("rab,rb->ar", self.roots, free)[:, self.phases.repeat(2)]

    def face_stresses(self, fields: FloatArray) -> Iterator[FloatArray]:
        """Yield each layer's stress (pixels, 6, 2, f), extrapolated to its lower and upper face."""
        (nx, ny, nz), (i, j, k, kinds) = self.cell.phases.shape, self.elements.indices.T
        to_faces = (1 + np.array([[1, -1], [-1, 1]]) / GAUSS) / (2 * self.solid_thickness)
        for layer in range(nz):
            own = np.flatnonzero(k == layer)
            scaled = fields.reshape(len(fields), 6, -1, 2)[:, :, own] @ to_faces
            rows = scaled.transpose(2, 1, 3, 0).reshape(len(own), 6, 2 * len(fields))
            stress = np.zeros((nx * ny, 6, 2 * len(fields)))
            stress[i[own] * ny + j[own]] = self.elements.scalings[kinds[own]].mT @ rows
            yield stress.reshape(-1, 6, 2, len(fields))

    def in_cell_axes(self, stress: FloatArray) -> FloatArray:
        """Convert a scaled stress (6, points) to the true stress times `solid_thickness`."""
        scalings = self.elements.scalings[self.elements.indices[:, 3]]
        return np.einsum("vab,avq->bvq", scalings, stress.reshape(6, -1, 2)).reshape(6, -1)

    def on_grid(self, values: FloatArray, void: float = 0.0) -> FloatArray:
        """Rearrange `values` (..., points) on the grid, as (nx, ny, 2 nz, ...)."""
        nx, ny, nz = self.cell.phases.shape
        grid = np.full((nx, ny, nz, 2, *values.shape[:-1]), void)
        grid[self.index] = np.moveaxis(values, -1, 0).reshape(-1, *grid.shape[3:])
        return grid.reshape(nx, ny, 2 * nz, *values.shape[:-1])

    @cached_property
    def mirror_images(self) -> IntArray | None:
        """(points,): each point's image in the mid-plane, or None if the cell is unsymmetric."""
        cell, (indices, volumes, scalings, *_, thicknesses) = self.cell, self.elements
        if (cell.phases != cell.phases[:, :, ::-1]).any():
            return None
        numbers = np.zeros(cell.phases.shape, dtype=int)
        numbers[self.index] = np.arange(len(indices))
        images = numbers[:, :, ::-1][self.index]
        codes = indices[:, 3].astype(np.int64) * len(scalings) + indices[images, 3]
        kinds, counterparts = np.divmod(np.unique(codes), len(scalings))
        pairs = (
            (thicknesses, thicknesses[::-1]),
            (volumes, volumes[images]),
            (scalings[kinds], scalings[counterparts] * np.outer(MIRROR_SIGNS, MIRROR_SIGNS)),
        )
        if any(np.abs(first - second).max() > TIE * np.abs(first).max() for first, second in pairs):
            return None
        return (2 * images[:, None] + [1, 0]).ravel()
