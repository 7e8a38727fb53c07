"""Interpolation of the nodal unknowns at any position on the mesh."""

from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ...meshes import PlateMesh
from ..bases import PlateBasis
from ..unknowns import TRANSLATIONS
from .group import ElementGroup

# How far a position may lie beside an element, and above it, as fractions of its longest side. The
# first is chosen to allow for rounded coordinates. The second covers the gap between a curved
# surface and its flat elements: an arc of 35 degrees rises by 0.08 of its chord.
MAX_OUTSIDE, MAX_HEIGHT = 1e-3, 0.12
# How far a position may lie beyond the parabola through a curved edge, as a fraction of its chord.
# Chosen above the 0.001 by which an arc of 45 degrees leaves its parabola.
MAX_OFF_CURVE = 3e-3


class Interpolation(NamedTuple):
    """The element that contains a position, its k nodes, and the weights (d, k, d) that give the
    unknowns at the position from those at the nodes."""

    element: int
    nodes: IntArray
    weights: FloatArray


def interpolation(
    basis: PlateBasis, position: tuple[float, ...], *, is_strict: bool = False
) -> Interpolation:
    """Find the weights for a position. Raise an `InputError` if it is not on the plate.

    Each corner contributes `w + theta . (corner - position) / 2` to the deflection, which is
    exact under constant curvature. The other unknowns are interpolated linearly.

    Unless `is_strict`, a position that only the true shape or the unrefined mesh contains is moved
    to the nearest point of the mesh.
    """
    mesh = basis.mesh
    mesh.require_coordinates(len(position))
    found = _locate(basis, position)
    if not (found or is_strict) and _is_on_true_shape(mesh, position):
        found = _locate(basis, _nearest_point(basis, position))
    if not found:
        node = np.linalg.norm(mesh.points - position, axis=1).argmin()
        nearest = ", ".join(f"{x:.8g}" for x in mesh.points[node])
        problem = f"{list(position)} is not on the plate."
        raise InputError(f"{problem} Move it; the nearest node is at [{nearest}].")
    group, index, corners = found
    values = group.reference.corner_functions(_local_position(group, corners))[0][0]
    unknowns, axes = basis.unknowns, group.axes[index]
    weights = np.einsum("k,ij->ikj", values, np.eye(unknowns.count))
    levers = values[:, None] * np.cross(axes[2], corners @ axes[:2]) @ unknowns.rotation_axes.T
    weights[TRANSLATIONS, :, unknowns.rotations] = axes[2, :, None, None] * levers / 2
    return Interpolation(int(group.elements[index]), group.nodes[index], weights)


def is_beside_curve(mesh: PlateMesh, position: tuple[float, ...]) -> bool:
    """Return whether a position lies between a known curve and the straight edge on its chord."""
    if mesh._curves is None:
        return False
    start, end = mesh.points[mesh._curves.edges.T]
    along, feet = _projections(position, start, end)
    middles = mesh._curves.middles @ np.eye(mesh._curves.middles.shape[1], len(position))
    rises = 4 * along * (1 - along) * (middles - (start + end) / 2)
    gaps = np.linalg.norm(_projections(position, feet, feet + rises)[1] - position, axis=1)
    return bool((gaps <= MAX_OFF_CURVE * np.linalg.norm(end - start, axis=1)).any())


def _is_on_true_shape(mesh: PlateMesh, position: tuple[float, ...]) -> bool:
    if origin := mesh._origin:
        is_on_base = _locate(PlateBasis(origin.base), position) is not None
        return is_on_base or _is_on_true_shape(origin.base, position)
    return is_beside_curve(mesh, position)


def _projections(
    position: tuple[float, ...], start: FloatArray, end: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find the nearest point of each of k segments, as a fraction (k, 1) and a point (k, d)."""
    chords = end - start
    squares = np.vecdot(chords, chords)
    along = np.vecdot(position - start, chords) / np.where(squares, squares, 1)
    along = along.clip(0, 1)[:, None]
    return along, start + along * chords


def _nearest_point(basis: PlateBasis, position: tuple[float, ...]) -> tuple[float, ...]:
    """Return the nearest point of any edge or, if it is nearer, of the face of any element."""
    points, topology = basis.mesh.points, basis.mesh.topology
    feet = _projections(position, *points[topology.edges.T])[1]
    normals = basis.axes[:, 2, : len(position)]
    on_planes = position - normals * np.vecdot(position - topology.centres, normals)[:, None]
    arms = basis.mesh.points_in_space[topology.sides]
    arms[..., : len(position)] -= on_planes[topology.side_element, None]
    turns = np.vecdot(np.cross(arms[:, 0], arms[:, 1]), basis.axes[topology.side_element, 2])
    feet = np.vstack([feet, on_planes[np.minimum.reduceat(turns, topology.first_sides) >= 0]])
    return tuple(feet[np.linalg.norm(feet - position, axis=1).argmin()])


def _locate(
    basis: PlateBasis, position: tuple[float, ...]
) -> tuple[ElementGroup, int, FloatArray] | None:
    """Find the element at a position. Return its group, its index and its corners (k, 2)
    relative to the position."""
    found = []
    for group in basis.groups:
        offsets = np.vecdot(group.axes[..., : len(position)], group.vertices[:, :1] - position)
        # The corners (k, e) in their element's axes, with the position as the origin.
        x, y, z = np.add(group.arms.T, (offsets - group.arms[:, 0]).T[:, None], order="C")
        dx, dy = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
        lengths, heights = np.sqrt(dx * dx + dy * dy), np.abs(z.mean(axis=0))
        # The depth is the distance inside the nearest side, and is negative outside the element.
        depths, sizes = ((x * dy - y * dx) / lengths).min(axis=0), lengths.max(axis=0)
        # A position above a ridge may lie beside both of the elements that meet there.
        is_near = (depths >= -MAX_OUTSIDE * sizes - heights / 2) & (heights <= MAX_HEIGHT * sizes)
        distances = np.where(is_near, np.hypot(heights, depths.clip(max=0)), np.inf)
        index = int(distances.argmin())
        found.append((distances[index], group, index, np.column_stack([x[:, index], y[:, index]])))
    distance, group, index, corners = min(found, key=lambda each: each[0])
    return (group, index, corners) if np.isfinite(distance) else None


def _local_position(group: ElementGroup, corners: FloatArray) -> FloatArray:
    """Find the local coordinates (2, 1) of the origin in an element, by Newton's method.

    scikit-fem's inverse mapping raises an error for a position that rounding has put just outside.
    """
    local = group.local.mean(axis=1, keepdims=True)
    for _ in range(20):  # A bound only: a convex element needs a few iterations.
        values, gradients = group.reference.corner_functions(local)
        step = np.linalg.lstsq((gradients[0] @ corners).T, (values @ corners).T)[0]
        local = local - step
        if np.abs(step).max() < 1e-13:  # Converged to rounding: local coordinates are of order 1.
            break
    return local
