"""The elastic stiffness and mass of a cell's pixels, by laminate theory (Eq. 15)."""

from collections.abc import Iterator

import numpy as np

from ..materials.axes import fibre_angles, reduced_stiffness
from ..toolkit import FloatArray, InputError, IntArray
from .cell import Cell


def voxel_angles(cell: Cell, pixels: IntArray, layer: int) -> tuple[FloatArray, FloatArray]:
    """The fibre's angle and tilt at flat `pixels` of one layer."""
    if cell.fibres is None:
        return np.zeros(len(pixels)), np.zeros(len(pixels))
    return fibre_angles(cell.fibres[:, :, layer].reshape(-1, 3)[pixels])


def layer_stiffness(cell: Cell, layer: int) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
    """For each material in a layer: its flat pixels, in-plane and transverse shear stiffness."""
    for phase, material in enumerate(cell.materials):
        pixels = np.flatnonzero(cell.phases[:, :, layer] == phase)
        yield pixels, *reduced_stiffness(material, *voxel_angles(cell, pixels, layer))


def _moments(cell: Cell) -> FloatArray:
    """(nz, 3): the integrals of 1, z and z^2 over each layer."""
    powers = np.arange(1, 4)
    return np.diff(cell.heights[:, None] ** powers, axis=0) / powers


def pixel_stiffness(cell: Cell, components: int, shear_factor: float) -> FloatArray:
    """(pixels, components, components): ABD-S for 8 components, and ABD for 6."""
    count = cell.phases.shape[0] * cell.phases.shape[1]
    abd, shear = np.zeros((3, count, 3, 3)), np.zeros((count, 2, 2))
    for layer, moments in enumerate(_moments(cell)):
        for pixels, in_plane, transverse in layer_stiffness(cell, layer):
            abd[:, pixels] += moments[:, None, None, None] * in_plane
            shear[pixels] += shear_factor * moments[0] * transverse
    stiffness = np.zeros((count, 8, 8))
    stiffness[:, :6, :6] = np.block([[abd[0], abd[1]], [abd[1], abd[2]]])
    stiffness[:, 6:, 6:] = shear
    return np.ascontiguousarray(stiffness[:, :components, :components])


def inertia(cell: Cell) -> FloatArray:
    """(3,): the integrals of the density, times 1, z and z^2, per area of the plate."""
    density = np.zeros(cell.phases.shape[2])
    for phase, material in enumerate(cell.materials):
        if material.density is None:
            key = f"materials.{material.name}.density" if material.name else "density"
            raise InputError("this key is missing, and the mass needs it. Add it.", key)
        density += material.density * (cell.phases == phase).mean(axis=(0, 1))
    return density @ _moments(cell)
