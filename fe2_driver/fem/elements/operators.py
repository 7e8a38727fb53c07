"""Strain operators, which map nodal unknowns to Gauss-point strains in the cells' axes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray, threaded_map

from ..unknowns import DEFLECTION, PLATE, SHELL
from .corotation import Corotation, Pose
from .group import ElementGroup
from .rotation import stacked_matrices, vector_rotation

# The number of elements in a batch, so that its products fit the processor's cache, and the number
# of batches whose results are in memory at once. They affect only speed and memory.
BATCH, WINDOW = 256, 16

Result = TypeVar("Result")


def by_batches(function: Callable[[slice], Result], elements: int) -> Iterator[Result]:
    """Yield the result of `function` for each batch of elements in order, using all threads."""
    batches = [slice(start, min(start + BATCH, elements)) for start in range(0, elements, BATCH)]
    for start in range(0, len(batches), WINDOW):
        yield from threaded_map(function, batches[start : start + WINDOW])


@dataclass(frozen=True, eq=False)
class StrainOperator(ABC):
    """The matrix B of a group of elements, linearised about the undeformed or a deformed shape."""

    group: ElementGroup
    points: slice
    """The range of the group's Gauss points among those of the whole mesh."""
    unknowns: IntArray
    """(e, d k): the indices of each element's unknowns in the global vectors."""
    strains: FloatArray
    """(e, q, r, d k): B, with rows for the c section strains and a shell's drilling strain."""
    angles: FloatArray
    """(e, q): the angle in degrees from the element's x to the cell's x."""

    def own(self, values: FloatArray) -> FloatArray:
        """Select the group's values (e, q, ...) from values (g, ...) at all Gauss points."""
        return values[self.points].reshape(*self.group.areas.shape, *values.shape[1:])

    def applied(self, matrix: FloatArray, displacements: FloatArray) -> FloatArray:
        """Multiply a matrix (e, q, r, d k) by the displacements (d n,), to give (e, q, r)."""
        return (_stacked(matrix) @ displacements[self.unknowns, None]).reshape(matrix.shape[:3])

    def integral(self, matrix: FloatArray, stresses: FloatArray) -> FloatArray:
        """Integrate `matrix^T stresses` over each element, for stresses (g, r). Gives (e, d k)."""
        weighted = self.own(stresses)[..., None] * self.group.areas[..., None, None]
        return _summed(weighted, matrix)[:, 0]

    def congruent(self, matrix: FloatArray, middle: FloatArray) -> Iterator[FloatArray]:
        """Integrate `matrix^T middle matrix` over each element. Yields batches (e, d k, d k)."""
        middle, areas = self.own(middle), self.group.areas
        if matrix.strides[0] or middle.strides[0]:
            return by_batches(lambda x: _congruent(matrix[x], middle[x], areas[x]), len(areas))
        # A stride of zero means that all elements are equal, so one product serves them all.
        equal = _congruent(matrix[:1], middle[:1], areas[:1]).repeat(min(BATCH, len(areas)), axis=0)
        return (equal[: len(areas) - start] for start in range(0, len(areas), BATCH))

    @abstractmethod
    def geometric_stiffness(self, stresses: FloatArray, *, for_modes: bool) -> Iterator[FloatArray]:
        """Yield batches (e, d k, d k) for stresses (g, r). See `Assembler.geometric_stiffness`."""


@dataclass(frozen=True, eq=False)
class PlateOperator(StrainOperator):
    @cached_property
    def slopes(self) -> FloatArray:
        """(e, q, 2, d k): the operator for the gradient of w, in the cells' axes."""
        slopes = np.zeros((*self.group.gradients.shape, PLATE.count))
        slopes[..., DEFLECTION] = (vector_rotation(self.angles) @ self.group.gradients)[..., None]
        return slopes.reshape(*slopes.shape[:3], -1)

    def deflected(self, displacements: FloatArray) -> tuple[FloatArray, FloatArray, Self]:
        """Return von Karman's strains (e, q, c), the slopes (e, q, 2) and the tangent operator."""
        slopes, strains = (self.applied(x, displacements) for x in (self.slopes, self.strains))
        x, y = np.moveaxis(slopes, -1, 0)
        strains[..., :3] += np.stack([x * x / 2, y * y / 2, x * y], axis=-1)
        changes = self.strains.copy()
        changes[:, :, :3] += stacked_matrices([[x, 0 * x], [0 * x, y], [y, x]]) @ self.slopes
        about = replace(self, strains=changes)
        vars(about)["slopes"] = self.slopes
        return strains, slopes, about

    def geometric_stiffness(self, stresses: FloatArray, *, for_modes: bool) -> Iterator[FloatArray]:
        slopes = self._curved_slopes() if for_modes else self.slopes
        return self.congruent(slopes, _membrane(stresses))

    def _curved_slopes(self) -> FloatArray:
        """Return the slope operator for the quadratic deflection that `interpolation` uses."""
        group = self.group
        arms = group.corners[:, None] - (group.values @ group.corners)[:, :, None]
        by_rotations = group.gradients[..., None] * arms[:, :, None]
        by_rotations -= np.einsum("qk,ij->qikj", group.values, np.eye(2))
        curving = np.zeros((*group.gradients.shape, PLATE.count))
        curving[..., PLATE.rotations] = by_rotations / 2
        return self.slopes + vector_rotation(self.angles) @ curving.reshape(self.slopes.shape)


@dataclass(frozen=True, eq=False)
class ShellOperator(StrainOperator):
    in_frame: FloatArray
    """(e, q, r, 6 k): B for unknowns in each element's own axes, not in the global ones."""
    pose: Pose | None = None
    """The deformed shape about which `strains` is linearised. None means the undeformed one."""

    def posed(self, pose: Pose) -> tuple[FloatArray, Self]:
        """Return the strains (e, q, r) under finite rotations, and the tangent operator there."""
        strains, changes = np.empty(self.in_frame.shape[:3]), np.empty_like(self.in_frame)

        def write(own: slice) -> None:
            corotation, matrix = Corotation(self.group, own, pose), _stacked(self.in_frame[own])
            _stacked(strains[own, ..., None])[:] = matrix @ corotation.deformation[..., None]
            _stacked(changes[own])[:] = matrix @ corotation.derivative

        list(by_batches(write, len(strains)))
        return strains, replace(self, strains=changes, pose=pose)

    def geometric_stiffness(self, stresses: FloatArray, *, for_modes: bool) -> Iterator[FloatArray]:
        group, forces = self.group, self.integral(self.in_frame, stresses)
        rest = np.zeros((2, group.nodes.max() + 1, 3))
        pose = self.pose or Pose.of(rest.ravel(), rest)
        if for_modes:
            # Drilling moments come from a triangle's curved sides. They would stiffen coarse modes.
            forces[:, SHELL.count - 1 :: SHELL.count] = 0

        def of_batch(own: slice) -> FloatArray:
            corotation = Corotation(group, own, pose)
            matrices = corotation.geometric_stiffness(forces[own])
            if for_modes:
                # Add the slopes of a twisted quad relative to its corotational frame.
                part = group.part(own)
                slopes = part.gradients - part.mean_gradients.mT[:, None]
                slopes = vector_rotation(self.angles[own]) @ slopes
                deflections = corotation.derivative[:, DEFLECTION.start :: SHELL.count]
                twisting = _congruent(slopes, _membrane(self.own(stresses)[own]), part.areas)
                matrices += deflections.mT @ twisting @ deflections
            return matrices

        return by_batches(of_batch, len(forces))


def _membrane(stresses: FloatArray) -> FloatArray:
    """Return the membrane forces as tensors (..., 2, 2)."""
    return stresses[..., [[0, 2], [2, 1]]]


def _congruent(matrix: FloatArray, middle: FloatArray, areas: FloatArray) -> FloatArray:
    return _summed(matrix, (middle * areas[..., None, None]) @ matrix)


def _summed(left: FloatArray, right: FloatArray) -> FloatArray:
    """Return `left^T right`, summed over each element's Gauss points."""
    return _stacked(left).mT @ _stacked(right)


def _stacked(matrices: FloatArray) -> FloatArray:
    """Reshape (e, q, r, s) to (e, q r, s)."""
    return matrices.reshape(len(matrices), -1, matrices.shape[-1])
