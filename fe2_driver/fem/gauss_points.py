"""The Gauss points of a mesh, with the section, orientation and offset of each."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate import Cell, InelasticMaterial, Section
from sca_plate.toolkit import FloatArray, IntArray

from .elements.rotation import strain_rotation

# Two stiffnesses count as equal if they differ by less than this fraction of the elastic diagonal.
# Chosen to lie well above rounding errors, and far below any physical effect.
NEGLIGIBLE = 1e-6
# A cell is a staggered pattern if this fraction of its voxels match after a shift by half its
# diagonal. Chosen below 1 because the grid cuts equal holes differently.
SAME_VOXELS = 0.97


@dataclass(frozen=True, eq=False)
class GaussPoints:
    """The g Gauss points of a plate, element by element: four to a quad, three to a triangle."""

    positions: FloatArray
    """(g, 2): the x and y of each point, as lengths. A shell has (g, 3), with z."""
    areas: FloatArray
    """(g,): each point's integration weight, which is an area."""
    elements: IntArray
    """(g,): the index of each point's element."""
    angles: FloatArray
    """(g,): the angle from the element's x to the cell's x, in degrees anticlockwise."""
    sections: tuple[Section, ...]
    """The different sections in use, all of one theory."""
    section_index: IntArray
    """(g,): an index into `sections`."""
    offsets: FloatArray
    """(g,): the distance along the normal from the mesh to mid-thickness."""
    axes: FloatArray
    """(elements, 3, 3): the unit vectors x, y and normal of each element, in which its strains and
    resultants are given. On a flat plate they are the plate's."""
    kinks: IntArray = field(default_factory=lambda: np.empty((0, 2), int))
    """(k, 2): the nodes of the interior edges on which a support, a line load or a jump in
    temperature acts. Resultants are not smoothed across them."""

    def __len__(self) -> int:
        return len(self.areas)

    @property
    def components(self) -> int:
        """c, the number of strains or resultants: 8 for Mindlin sections and 6 for Kirchhoff."""
        return len(self.sections[0].stiffness)

    @cached_property
    def thicknesses(self) -> FloatArray:
        """(g,): the thickness of each point's section."""
        return np.take([each.cell.thickness for each in self.sections], self.section_index)

    @cached_property
    def stiffness(self) -> FloatArray:
        """(g, c, c): the elastic `Section.stiffness` at each point, in the cell's axes.

        Coupling at the level of rounding errors is set to zero, so that stretching and bending can
        be solved separately.
        """
        stiffness = np.array([section.stiffness for section in self.sections])
        for each in stiffness:
            if not couples(each, each):
                each[:3, 3:] = each[3:, :3] = 0
        if len(stiffness) == 1:
            return np.broadcast_to(stiffness, (len(self), *stiffness.shape[1:]))
        return stiffness[self.section_index]

    @cached_property
    def cell_period(self) -> float:
        """The largest period of any section's cell, or zero if all are laminates."""
        return max(0.0 if x.cell.is_laminate else _period(x.cell) for x in self.sections)

    def thermal_strains(self, temperatures: FloatArray | None) -> FloatArray:
        """Compute the strains of free thermal expansion, in the cells' axes.

        Args:
            temperatures: (g, 2): the rise at mid-thickness, and top less bottom. None means zero.

        Returns:
            An array (g, c).
        """
        strains = np.zeros((len(self), self.components))
        for index, section in enumerate(self.sections):
            if temperatures is not None and (free := section.free_strains) is not None:
                own = self.section_index == index
                strains[own] = temperatures[own] @ free
        return strains

    def in_element_axes(
        self, strains: FloatArray, resultants: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Transform strains and resultants (g, c) from the cells' axes to the elements' axes."""
        if not self.angles.any():
            return strains, resultants
        to_cell, to_element = self._rotations
        strains = np.einsum("gij,gj->gi", to_element, strains)
        return strains, np.einsum("gji,gj->gi", to_cell, resultants)

    def in_cell_axes(self, resultants: FloatArray) -> FloatArray:
        """Transform resultants (g, c) from the elements' axes to the cells' axes."""
        if not self.angles.any():
            return resultants
        return np.einsum("gji,gj->gi", self._rotations[1], resultants)

    @cached_property
    def _rotations(self) -> list[FloatArray]:
        return [strain_rotation(sign * self.angles, self.components) for sign in (1, -1)]

    def element_means(self, values: FloatArray) -> FloatArray:
        """Average a quantity over each element, weighted by area.

        Args:
            values: An array (g, ...) of values at the Gauss points.

        Returns:
            An array (elements, ...) in the same units.
        """
        flat = values.reshape(len(values), values.size // len(values))
        return (self._means @ flat).reshape(len(self._firsts), *values.shape[1:])

    @cached_property
    def _means(self) -> sparse.csr_array:
        weights = self.areas / np.bincount(self.elements, self.areas)[self.elements]
        starts = np.append(self._firsts, len(weights))
        return sparse.csr_array((weights, np.arange(len(weights)), starts))

    def element_maxima(self, values: NDArray[Any]) -> NDArray[Any]:
        """Find the largest value of a quantity in each element.

        Args:
            values: An array (g, ...) of values at the Gauss points.

        Returns:
            An array (elements, ...) in the same units.
        """
        return np.maximum.reduceat(values, self._firsts)

    @cached_property
    def _firsts(self) -> IntArray:
        return np.flatnonzero(np.diff(self.elements, prepend=-1))


def _period(cell: Cell) -> float:
    """Return the longer period of a cell's pattern. A staggered pattern repeats within its cell."""
    shifted = np.roll(cell.phases, [count // 2 for count in cell.phases.shape[:2]], axis=(0, 1))
    varies = (cell.phases != cell.phases[:1]).any() and (cell.phases != cell.phases[:, :1]).any()
    if varies and (shifted == cell.phases).mean() > SAME_VOXELS:
        return max(min(cell.size), math.hypot(*cell.size) / 2)
    return max(cell.size)


def negligible(elastic: FloatArray) -> FloatArray:
    """Return the size below which each entry of a stiffness (..., c, c) counts as zero."""
    if elastic.ndim == 3 and not elastic.strides[0]:
        elastic = elastic[:1]
    roots = np.sqrt(NEGLIGIBLE * np.diagonal(elastic, axis1=-2, axis2=-1))
    return roots[..., :, None] * roots[..., None, :]


def couples(tangent: FloatArray, elastic: FloatArray) -> bool:
    """Return whether any `tangent` (..., c, c) couples stretching with bending."""
    return bool((np.abs(tangent[..., :3, 3:]) > negligible(elastic)[..., :3, 3:]).any())


def restrained_thermal_work(points: GaussPoints, temperatures: FloatArray) -> float:
    """Return twice the elastic energy of a heated plate whose expansion is fully prevented."""
    free = points.thermal_strains(temperatures)
    return float(points.areas @ np.vecdot(free, np.einsum("gij,gj->gi", points.stiffness, free)))


def follows_rupture(section: Section) -> bool:
    """Return whether a section can be loaded until its fibres break, as with the law `Ply`."""
    return section.softens and not has_damage_law(section.cell)


def has_damage_law(cell: Cell) -> bool:
    """Return whether a law softens from its first crack. A `Ply` does so only in rupture."""
    return any(law.is_inelastic and cast(InelasticMaterial, law).softens for law in cell.materials)
