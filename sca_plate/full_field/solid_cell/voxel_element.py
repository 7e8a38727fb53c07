"""The solid cell's element: strains from nodal displacements, and nodal forces from stresses.

Voxel v is a trilinear brick with two Gauss points on its vertical axis, 2 v below and 2 v + 1
above. Three internal unknowns let the strains zz, yz and xz vary along that axis. Strains are in
the axes of the voxel's material, and scaled so that its stiffness is the identity. The *rise* of a
strain is its value at the upper point minus that at the centre.
"""

from typing import NamedTuple

import numpy as np

from ...toolkit import FloatArray, IntArray
from ...toolkit.compiled import inlined, kernel

GAUSS = 1 / np.sqrt(3)

Corners = tuple[int, int, int, int]
Six = tuple[float, float, float, float, float, float]


class Elements(NamedTuple):
    """The voxels that are not void. A *kind* is one material with one fibre direction."""

    indices: IntArray
    """(voxels, 4): the indices along x, y and z, and the index of the kind."""
    volumes: FloatArray
    """(voxels,): the volumes, divided by their mean."""
    scalings: FloatArray
    """(kinds, 6, 6): the maps from a strain in the cell's axes to the scaled strain."""
    slopes: FloatArray
    """(kinds, 6, 6): the maps from the strain's rise to its scaled form. The components xx, yy and
    xy act in plane stress, and the internal unknowns replace the other three."""
    pixel: FloatArray
    """(2,): a voxel's sides along x and y."""
    thicknesses: FloatArray
    """(nz,): the thickness of each layer of voxels."""

    def moduli(self) -> FloatArray:
        """Return the stiffness (kinds, 2, 6, 6) for the strain at the centre, and for its rise."""
        both = np.stack([self.scalings, self.slopes], axis=1)
        return both.mT @ both


@inlined
def _face(u: FloatArray, k: int, a: int, corners: Corners) -> tuple[float, float, float]:
    """Return the sums over a face's corners that give the x slope, y slope and mean of u[a]."""
    i, j, next_i, next_j = corners
    u00, u01 = u[k, a, i, j], u[k, a, i, next_j]
    u10, u11 = u[k, a, next_i, j], u[k, a, next_i, next_j]
    return u10 + u11 - u00 - u01, u01 + u11 - u00 - u10, u00 + u01 + u10 + u11


@inlined
def _load_face(
    f: FloatArray, k: int, a: int, corners: Corners, x: float, y: float, z: float
) -> None:
    """Add forces to the corners of a face. This is the transpose of `_face`."""
    i, j, next_i, next_j = corners
    f[k, a, i, j] += z - x - y
    f[k, a, i, next_j] += z - x + y
    f[k, a, next_i, j] += z + x - y
    f[k, a, next_i, next_j] += z + x + y


@inlined
def _corners(indices: IntArray, v: int, nodal: FloatArray) -> Corners:
    """Return a voxel's corner indices in a `nodal` array. Unsigned ones skip numba's sign check."""
    i, j = indices[v, 0], indices[v, 1]
    next_i, next_j = (i + 1) * (i + 1 < nodal.shape[2]), (j + 1) * (j + 1 < nodal.shape[3])
    return np.uint64(i), np.uint64(j), np.uint64(next_i), np.uint64(next_j)  # type: ignore[return-value]


@inlined
def _voxel_strain(
    elements: Elements, u: FloatArray, k: int, corners: Corners
) -> tuple[Six, tuple[float, float, float]]:
    """Return the strain at the centre, and the rise of xx, yy and xy, in the cell's axes."""
    dx, dy, dz = 0.25 / elements.pixel[0], 0.25 / elements.pixel[1], 0.25 / elements.thicknesses[k]
    (ux, uy, um), (Ux, Uy, Um) = _face(u, k, 0, corners), _face(u, k + 1, 0, corners)
    (vx, vy, vm), (Vx, Vy, Vm) = _face(u, k, 1, corners), _face(u, k + 1, 1, corners)
    (wx, wy, wm), (Wx, Wy, Wm) = _face(u, k, 2, corners), _face(u, k + 1, 2, corners)
    centre = (
        dx * (Ux + ux),
        dy * (Vy + vy),
        dz * (Wm - wm),
        dz * (Vm - vm) + dy * (Wy + wy),
        dz * (Um - um) + dx * (Wx + wx),
        dy * (Uy + uy) + dx * (Vx + vx),
    )
    xy = dy * (Uy - uy) + dx * (Vx - vx)
    return centre, (GAUSS * dx * (Ux - ux), GAUSS * dy * (Vy - vy), GAUSS * xy)


@inlined
def _load_voxel(
    elements: Elements, f: FloatArray, k: int, corners: Corners, centre: Six, rise: Six
) -> None:
    """Add a voxel's nodal forces to `f`. This is the transpose of `_voxel_strain`."""
    dx, dy, dz = 0.25 / elements.pixel[0], 0.25 / elements.pixel[1], 0.25 / elements.thicknesses[k]
    zz, yz, xz = centre[2], centre[3], centre[4]
    for side in range(2):
        sign = 2.0 * side - 1
        xx, yy = centre[0] + sign * GAUSS * rise[0], centre[1] + sign * GAUSS * rise[1]
        xy = centre[5] + sign * GAUSS * rise[5]
        _load_face(f, k + side, 0, corners, dx * xx, dy * xy, sign * dz * xz)
        _load_face(f, k + side, 1, corners, dx * xy, dy * yy, sign * dz * yz)
        _load_face(f, k + side, 2, corners, dx * xz, dy * yz, sign * dz * zz)


@inlined
def _dot(row: FloatArray, x: Six) -> float:
    normal = row[0] * x[0] + row[1] * x[1] + row[2] * x[2]
    return normal + row[3] * x[3] + row[4] * x[4] + row[5] * x[5]


@inlined
def _times(m: FloatArray, x: Six, factor: float) -> Six:
    return (
        factor * _dot(m[0], x),
        factor * _dot(m[1], x),
        factor * _dot(m[2], x),
        factor * _dot(m[3], x),
        factor * _dot(m[4], x),
        factor * _dot(m[5], x),
    )


@kernel
def strains(elements: Elements, u: FloatArray, internal: FloatArray) -> FloatArray:
    """Return the scaled strain (6, points) for the displacements `u` (levels, 3, nx, ny) and the
    `internal` unknowns (voxels, 3)."""
    indices, volumes, scalings, slopes = elements[:4]
    result = np.empty((6, 2 * len(indices)))
    for v in range(len(indices)):
        corners, k, kind = _corners(indices, v, u), indices[v, 2], indices[v, 3]
        centre, (xx, yy, xy) = _voxel_strain(elements, u, k, corners)
        scale = 1 / np.sqrt(2 * volumes[v])
        rise = (xx, yy, scale * internal[v, 0], scale * internal[v, 1], scale * internal[v, 2], xy)
        for a in range(6):
            middle, step = _dot(scalings[kind, a], centre), _dot(slopes[kind, a], rise)
            result[a, 2 * v], result[a, 2 * v + 1] = middle - step, middle + step
    return result


@inlined
def _pair(stress: FloatArray, v: int, sign: float) -> Six:
    """Return the stress at a voxel's upper point plus `sign` times that at its lower point."""
    lower, upper = stress[:, 2 * v], stress[:, 2 * v + 1]
    return (
        upper[0] + sign * lower[0],
        upper[1] + sign * lower[1],
        upper[2] + sign * lower[2],
        upper[3] + sign * lower[3],
        upper[4] + sign * lower[4],
        upper[5] + sign * lower[5],
    )


@kernel
def add_forces(elements: Elements, stress: FloatArray, f: FloatArray, internal: FloatArray) -> None:
    """Add the nodal forces of a stress to `f`, and write its internal forces to `internal`. This is
    the transpose of `strains`, weighted by volume."""
    indices, volumes, scalings, slopes = elements[:4]
    for v in range(len(indices)):
        corners, k, kind = _corners(indices, v, f), indices[v, 2], indices[v, 3]
        centre = _times(scalings[kind].T, _pair(stress, v, 1.0), volumes[v])
        rise = _times(slopes[kind].T, _pair(stress, v, -1.0), volumes[v])
        _load_voxel(elements, f, k, corners, centre, rise)
        scale = 1 / np.sqrt(2 * volumes[v])
        for a in range(3):
            internal[v, a] = scale * rise[2 + a]


@kernel
def elastic_forces(elements: Elements, moduli: FloatArray, u: FloatArray) -> FloatArray:
    """Return the elastic nodal forces of `u`, which the internal unknowns do not affect."""
    indices, volumes, f = elements.indices, elements.volumes, np.zeros_like(u)
    for v in range(len(indices)):
        corners, k, kind = _corners(indices, v, u), indices[v, 2], indices[v, 3]
        strain, (xx, yy, xy) = _voxel_strain(elements, u, k, corners)
        centre = _times(moduli[kind, 0], strain, 2 * volumes[v])
        rise = _times(moduli[kind, 1], (xx, yy, 0.0, 0.0, 0.0, xy), 2 * volumes[v])
        _load_voxel(elements, f, k, corners, centre, rise)
    return f


@kernel
def add_body_forces(elements: Elements, forces: FloatArray, f: FloatArray) -> None:
    """Add to `f` the nodal forces of body `forces` (3, points), per volume, in the cell's axes."""
    indices, volumes = elements.indices, elements.volumes
    for v in range(len(indices)):
        corners, k = _corners(indices, v, f), indices[v, 2]
        for a in range(3):
            lower, upper = forces[a, 2 * v], forces[a, 2 * v + 1]
            for side in range(2):
                force = volumes[v] * (lower + upper + (2 * side - 1) * GAUSS * (upper - lower)) / 8
                _load_face(f, k + side, a, corners, 0.0, 0.0, force)
