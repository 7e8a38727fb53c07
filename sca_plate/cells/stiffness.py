"""The stiffness and mass of a cell's pixels, by laminate theory (Eq. 15 of arXiv:2508.20446)."""

from collections.abc import Iterator

import numpy as np

from ..materials.axes import fibre_angles, free_strain, reduced_stiffness
from ..toolkit import FloatArray, InputError, IntArray
from .cell import Cell, voxel_fill
from .grid import TIE, Mask


def voxel_angles(cell: Cell, pixels: IntArray, layer: int) -> tuple[FloatArray, FloatArray]:
    """Return the fibres' in-plane angle and tilt at some `pixels` (flat indices) of one layer."""
    if cell.fibres is None:
        return np.zeros(len(pixels)), np.zeros(len(pixels))
    return fibre_angles(cell.fibres[:, :, layer].reshape(-1, 3)[pixels])


def layer_stiffness(cell: Cell, layer: int) -> Iterator[tuple[IntArray, FloatArray, FloatArray]]:
    """Yield each material's pixels in a layer, with their in-plane and shear stiffness."""
    for phase, material in enumerate(cell.materials):
        pixels = np.flatnonzero(cell.phases[:, :, layer] == phase)
        yield pixels, *reduced_stiffness(material, *voxel_angles(cell, pixels, layer))


def _moments(cell: Cell) -> FloatArray:
    """Return the integrals (nz, 3) of 1, z and z^2 over each layer."""
    powers = np.arange(1, 4)
    return np.diff(cell.heights[:, None] ** powers, axis=0) / powers


def pixel_stiffness(cell: Cell, components: int, shear_factor: float | None) -> FloatArray:
    """Return each pixel's ABD-S matrix (pixels, 8, 8), or its ABD matrix for 6 `components`.

    Without a `shear_factor`, the shear stiffness S of a stack of layers comes from equilibrium.
    Other cells get 5/6, the factor of a homogeneous sheet.
    """
    count = cell.phases.shape[0] * cell.phases.shape[1]
    abd, shear = np.zeros((3, count, 3, 3)), np.zeros((count, 2, 2))
    fill = voxel_fill(cell).reshape(count, -1, 1, 1)
    for layer, moments in enumerate(_moments(cell)):
        for pixels, in_plane, transverse in layer_stiffness(cell, layer):
            abd[:, pixels] += moments[:, None, None, None] * (fill[pixels, layer] * in_plane)
            shear[pixels] += (shear_factor or 5 / 6) * moments[0] * fill[pixels, layer] * transverse
    if shear_factor is None and (stack := common_stack(cell)):
        shear = fill.max(axis=1) * np.linalg.inv(shear_compliance(stack).sum(axis=0))
    stiffness = np.zeros((count, 8, 8))
    stiffness[:, :6, :6] = np.block([[abd[0], abd[1]], [abd[1], abd[2]]])
    stiffness[:, 6:, 6:] = shear
    return np.ascontiguousarray(stiffness[:, :components, :components])


def pixel_free_strains(cell: Cell) -> FloatArray:
    """Return the free thermal strains (2, 6, pixels) of each pixel: see `stack_free_strains`."""
    count = cell.phases.shape[0] * cell.phases.shape[1]
    sums, fill = np.zeros((3, count, 3, 4)), voxel_fill(cell).reshape(count, -1, 1, 1)
    for layer, moments in enumerate(_moments(cell)):
        stiffnesses = layer_stiffness(cell, layer)
        for material, (pixels, in_plane, _) in zip(cell.materials, stiffnesses, strict=True):
            free = free_strain(material, *voxel_angles(cell, pixels, layer))
            weighted = fill[pixels, layer] * with_thermal_stress(in_plane, free)
            sums[:, pixels] += moments[:, None, None, None] * weighted
    return stack_free_strains(sums, cell.thickness)


def with_thermal_stress(stiffness: FloatArray, free: FloatArray) -> FloatArray:
    """Append the stress of a `free` strain (m, 3) to a stiffness (m, 3, 3) as a fourth column."""
    return np.concatenate([stiffness, stiffness @ free[:, :, None]], axis=2)


def stack_free_strains(sums: FloatArray, thickness: float) -> FloatArray:
    """Return the strains and curvatures (2, 6, m) of m unconstrained stacks. A void has zeros.

    The two cases are a unit rise of temperature, and a unit difference through the `thickness`.
    `sums` (3, m, 3, 4) are the integrals of `with_thermal_stress` times 1, z and z^2.
    """
    (a, b, d), (n, m, p) = sums[..., :3], sums[..., 3:]
    abd = np.block([[a, b], [b, d]])
    abd[~abd.any(axis=(1, 2))] = np.eye(6)
    return np.linalg.solve(abd, np.block([[n, m / thickness], [m, p / thickness]])).T


def common_stack(cell: Cell) -> Cell | None:
    """Return the laminate that all solid pixels have in common, or None if they differ."""
    solid = cell.phases.max(axis=2) >= 0
    phases = cell.phases[solid]
    if (phases != phases[0]).any():
        return None
    filled = phases[0] >= 0
    if cell.fill is not None and np.ptp(cell.fill[solid][:, filled], axis=1).any():
        return None
    directed = filled & ~np.array([material.isotropic for material in cell.materials])[phases[0]]
    if cell.fibres is not None:
        fibres = cell.fibres[solid][:, directed]
        if (np.abs(np.vecdot(fibres, fibres[0])) < 1 - TIE).any():
            return None
    pixel = np.ix_(*np.argwhere(solid)[0][:, None])
    directions = None if cell.fibres is None else cell.fibres[pixel]
    return Cell(cell.size, cell.heights, cell.phases[pixel], cell.materials, directions)


def unlike_layers(stack: Cell) -> Mask:
    """Return which interfaces (nz - 1,) of a laminate join different materials or directions."""
    phases = stack.phases[0, 0]
    is_unlike = phases[1:] != phases[:-1]
    if stack.fibres is not None:
        is_rotated = np.abs(np.vecdot(stack.fibres[0, 0, 1:], stack.fibres[0, 0, :-1])) < 1 - TIE
        is_unlike |= is_rotated & ~np.array([x.isotropic for x in stack.materials])[phases[1:]]
    return is_unlike & (phases[1:] >= 0) & (phases[:-1] >= 0)


def shear_profile(cell: Cell) -> FloatArray:
    """Return the stresses xz and yz under a unit Qx and a unit Qy, as (nz, 3, 2, 2).

    In each layer they are parabolas, given at its bottom, middle and top. They follow from
    equilibrium with a moment that varies along its own axis, as integrals of the bending stresses
    over z. Each layer has its mean stiffness over the pixels.
    """
    fill = voxel_fill(cell).reshape(-1, cell.phases.shape[2])
    in_plane = np.zeros((fill.shape[1], 3, 3))
    for layer in range(len(in_plane)):
        for pixels, stiffness, _ in layer_stiffness(cell, layer):
            in_plane[layer] += np.tensordot(fill[pixels, layer], stiffness, axes=1)
    a, b, d = np.tensordot(_moments(cell), in_plane, axes=(0, 0))
    strains = np.linalg.inv(np.block([[a, b], [b, d]]))[:, 3:5].reshape(2, 3, 2)
    # A layer's stresses (xx, xy) under Mxx and (xy, yy) under Myy are `constant + slope * z`.
    constant, slope = (in_plane @ strains[:, None])[:, :, [[0, 2], [2, 1]], [0, 1]]

    thickness = np.diff(cell.heights)[:, None, None]
    rise = thickness * (constant + slope * (cell.heights[1:, None, None] - thickness / 2))
    top = np.cumsum(rise, axis=0)
    return -np.stack([top - rise, top - rise / 2 - slope * thickness**2 / 8, top], axis=1)


def shear_compliance(stack: Cell, voxels: IntArray | None = None) -> FloatArray:
    """Return each layer's part (nz, 2, 2) of a laminate's transverse shear compliance.

    It comes from the energy of the `shear_profile`. Given the number of `voxels` in each layer, it
    is the compliance of a solid cell, whose shear stress is constant in each voxel.
    """
    compliance = np.zeros((stack.phases.shape[2], 2, 2))
    for layer in range(len(compliance)):
        for pixels, _, transverse in layer_stiffness(stack, layer):
            if len(pixels):
                compliance[layer] = np.linalg.inv(transverse[0])
    thickness = np.diff(stack.heights)[:, None, None]
    bottom, middle, top = shear_profile(stack).swapaxes(0, 1)
    mean, rise, sag = (bottom + 4 * middle + top) / 6, top - bottom, 4 * (bottom - 2 * middle + top)
    # The mean, linear and quadratic parts of a parabola are orthogonal. The weights are their mean
    # squares, after each part is averaged over each of n voxels.
    n = np.inf if voxels is None else voxels[:, None, None].astype(float)
    parts = (mean, 1.0), (rise, (1 - n**-2) / 12), (sag, (1 - n**-2) * (1 - 4 * n**-2) / 720)
    return thickness * sum(weight * (part.mT @ compliance @ part) for part, weight in parts)


def inertia(cell: Cell) -> FloatArray:
    """Return the integrals (3,) over z of the mean density times 1, z and z^2."""
    density, fill = np.zeros(cell.phases.shape[2]), voxel_fill(cell)
    for phase, material in enumerate(cell.materials):
        if material.density is None:
            key = f"materials.{material.name}.density" if material.name else "density"
            raise InputError("this key is missing, and the mass needs it. Add it.", key)
        density += material.density * (fill * (cell.phases == phase)).mean(axis=(0, 1))
    return density @ _moments(cell)
