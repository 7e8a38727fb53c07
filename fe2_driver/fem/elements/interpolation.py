"""Interpolation of the nodal unknowns at any position on the mesh."""

from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..bases import PlateBasis
from ..unknowns import TRANSLATIONS
from .group import ElementGroup

# How far a position may lie beside an element, and above it, as fractions of its longest side. The
# first is chosen to allow for rounded coordinates. The second covers the gap between a curved
# surface and its flat elements: an arc of 35 degrees rises by 0.08 of its chord.
MAX_OUTSIDE, MAX_HEIGHT = 1e-3, 0.12


class Interpolation(NamedTuple):
    """The element that contains a position, its k nodes, and the weights (d, k, d) that give the
    unknowns at the position from those at the nodes."""

    element: int
    nodes: IntArray
    weights: FloatArray


def interpolation(basis: PlateBasis, position: tuple[float, ...]) -> Interpolation:
    """Find the weights for a position. Raise an `InputError` if it is not on the mesh.

    Each corner contributes `w + theta . (corner - position) / 2` to the deflection, which is
    exact under constant curvature. The other unknowns are interpolated linearly.
    """
    basis.mesh.require_coordinates(len(position))
    group, index, corners = _locate(basis, position)
    values = group.reference.corner_functions(_local_position(group, corners))[0][0]
    unknowns, axes = basis.unknowns, group.axes[index]
    weights = np.einsum("k,ij->ikj", values, np.eye(unknowns.count))
    levers = values[:, None] * np.cross(axes[2], corners @ axes[:2]) @ unknowns.rotation_axes.T
    weights[TRANSLATIONS, :, unknowns.rotations] = axes[2, :, None, None] * levers / 2
    return Interpolation(int(group.elements[index]), group.nodes[index], weights)


def _locate(basis: PlateBasis, position: tuple[float, ...]) -> tuple[ElementGroup, int, FloatArray]:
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
    if np.isfinite(distance):
        return group, index, corners
    node = np.linalg.norm(basis.mesh.points - position, axis=1).argmin()
    nearest = ", ".join(f"{x:.8g}" for x in basis.mesh.points[node])
    problem = f"{list(position)} is not on the plate. Move it; the nearest node is at [{nearest}]."
    raise InputError(problem)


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
