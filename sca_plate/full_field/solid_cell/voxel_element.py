"""From nodal displacements to the strain at a solid cell's points, and back.

A voxel is a trilinear brick with two Gauss points on its vertical axis, numbered 2 v and 2 v + 1
from below. Three more unknowns of its own let the strains zz, yz and xz vary along that axis.
Strains are in the axes of the voxel's material, and scaled so that its stiffness is the identity.
"""

from typing import NamedTuple

import numpy as np

from ...toolkit import FloatArray, IntArray
from ...toolkit.compiled import inlined, kernel

GAUSS = 1 / np.sqrt(3)

Corners = tuple[int, int, int, int]
Six = tuple[float, float, float, float, float, float]


class Elements(NamedTuple):
    """The voxels that are not void."""

    places: IntArray
    """(voxels, 4): the indices along x, y and z, and that into `scalings`."""
    volumes: FloatArray
    """(voxels,): over their mean."""
    scalings: FloatArray
    """(kinds, 6, 6): from a strain in the cell's axes, for each material and direction."""
    slopes: FloatArray
    """(kinds, 6, 6): the same for the strain's rise from the centre to the upper point. Its parts
    xx, yy and xy act in plane stress, and the own unknowns take the places of the others."""
    pixel: FloatArray
    """(2,): a voxel's sides along x and y."""
    thicknesses: FloatArray
    """(nz,)"""

    def moduli(self) -> FloatArray:
        """(kinds, 2, 6, 6): the stiffness against the centre's strain, and against its rise."""
        both = np.stack([self.scalings, self.slopes], axis=1)
        return both.mT @ both


@inlined
def _face(u: FloatArray, k: int, a: int, corners: Corners) -> tuple[float, float, float]:
    """Over the four corners of a face: the sums for its x slope, its y slope and its mean."""
    i, j, next_i, next_j = corners
    u00, u01 = u[k, a, i, j], u[k, a, i, next_j]
    u10, u11 = u[k, a, next_i, j], u[k, a, next_i, next_j]
    return u10 + u11 - u00 - u01, u01 + u11 - u00 - u10, u00 + u01 + u10 + u11


@inlined
def _load_face(
    f: FloatArray, k: int, a: int, corners: Corners, x: float, y: float, z: float
) -> None:
    """The transpose of `_face`."""
    i, j, next_i, next_j = corners
    f[k, a, i, j] += z - x - y
    f[k, a, i, next_j] += z - x + y
    f[k, a, next_i, j] += z + x - y
    f[k, a, next_i, next_j] += z + x + y


@inlined
def _corners(places: IntArray, v: int, nx: int, ny: int) -> Corners:
    """Unsigned, which spares the checks for negative indices."""
    i, j = places[v, 0], places[v, 1]
    next_i, next_j = (i + 1) * (i + 1 < nx), (j + 1) * (j + 1 < ny)
    return np.uint64(i), np.uint64(j), np.uint64(next_i), np.uint64(next_j)  # type: ignore[return-value]


@inlined
def _voxel_strain(
    elements: Elements, u: FloatArray, k: int, corners: Corners
) -> tuple[Six, tuple[float, float, float]]:
    """In the cell's axes: the strain at the centre, and the rise of xx, yy and xy."""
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
    """The transpose of `_voxel_strain`."""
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
    return (
        row[0] * x[0]
        + row[1] * x[1]
        + row[2] * x[2]
        + row[3] * x[3]
        + row[4] * x[4]
        + row[5] * x[5]
    )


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
def strains(elements: Elements, u: FloatArray, own: FloatArray) -> FloatArray:
    """(6, points) from the displacements `u` (levels, 3, nx, ny), and the voxels' `own` unknowns
    (voxels, 3)."""
    places, volumes, scalings, slopes = elements[:4]
    result = np.empty((6, 2 * len(places)))
    for v in range(len(places)):
        corners, k, kind = _corners(places, v, u.shape[2], u.shape[3]), places[v, 2], places[v, 3]
        centre, (xx, yy, xy) = _voxel_strain(elements, u, k, corners)
        scale = 1 / np.sqrt(2 * volumes[v])
        rise = (xx, yy, scale * own[v, 0], scale * own[v, 1], scale * own[v, 2], xy)
        for a in range(6):
            middle, step = _dot(scalings[kind, a], centre), _dot(slopes[kind, a], rise)
            result[a, 2 * v], result[a, 2 * v + 1] = middle - step, middle + step
    return result


@inlined
def _pair(stress: FloatArray, v: int, sign: float) -> Six:
    """The stress of a voxel's upper point, plus or minus that of its lower one."""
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
def add_forces(elements: Elements, stress: FloatArray, f: FloatArray, own: FloatArray) -> None:
    """The transpose of `strains`, weighted by volume. It adds to `f`, and overwrites `own`."""
    places, volumes, scalings, slopes = elements[:4]
    for v in range(len(places)):
        corners, k, kind = _corners(places, v, f.shape[2], f.shape[3]), places[v, 2], places[v, 3]
        centre = _times(scalings[kind].T, _pair(stress, v, 1.0), volumes[v])
        rise = _times(slopes[kind].T, _pair(stress, v, -1.0), volumes[v])
        _load_voxel(elements, f, k, corners, centre, rise)
        scale = 1 / np.sqrt(2 * volumes[v])
        own[v, 0], own[v, 1], own[v, 2] = scale * rise[2], scale * rise[3], scale * rise[4]


@kernel
def elastic_forces(elements: Elements, moduli: FloatArray, u: FloatArray) -> FloatArray:
    """`add_forces` of `strains` in one pass, without the own unknowns, which are not coupled to the
    nodes."""
    places, volumes, f = elements.places, elements.volumes, np.zeros_like(u)
    for v in range(len(places)):
        corners, k, kind = _corners(places, v, u.shape[2], u.shape[3]), places[v, 2], places[v, 3]
        strain, (xx, yy, xy) = _voxel_strain(elements, u, k, corners)
        centre = _times(moduli[kind, 0], strain, 2 * volumes[v])
        rise = _times(moduli[kind, 1], (xx, yy, 0.0, 0.0, 0.0, xy), 2 * volumes[v])
        _load_voxel(elements, f, k, corners, centre, rise)
    return f


@kernel
def add_body_forces(elements: Elements, forces: FloatArray, f: FloatArray) -> None:
    """Add to `f` the nodal values of `forces` (3, points) per volume, in the cell's axes."""
    places, volumes = elements.places, elements.volumes
    for v in range(len(places)):
        corners, k = _corners(places, v, f.shape[2], f.shape[3]), places[v, 2]
        for a in range(3):
            lower, upper = forces[a, 2 * v], forces[a, 2 * v + 1]
            for side in range(2):
                share = volumes[v] * (lower + upper + (2 * side - 1) * GAUSS * (upper - lower)) / 8
                _load_face(f, k + side, a, corners, 0.0, 0.0, share)
