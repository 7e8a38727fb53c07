"""The unknowns at any position on the plate."""

from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..bases import PlateBasis
from ..unknowns import TRANSLATIONS
from .group import ElementGroup

# How far outside an element a position may lie, as a share of its longest side.
REACH = 1e-3
# The same along a shell's normal, since a curved surface stands off its flat elements.
HEIGHT = 0.12


class Interpolation(NamedTuple):
    element: int
    nodes: IntArray
    """(k,)"""
    weights: FloatArray
    """(d, k, d): from their unknowns to those at the position."""


def interpolation(basis: PlateBasis, position: tuple[float, ...]) -> Interpolation:
    """The deflection is curved: each corner gives `w + theta . (corner - position) / 2`, which is
    exact under constant curvature."""
    basis.mesh.require_coordinates(len(position))
    group, index, corners = _locate(basis, position)
    values = group.reference.corner_functions(_local_position(group, corners))[0][0]
    unknowns, axes = basis.unknowns, group.axes[index]
    weights = np.einsum("k,ij->ikj", values, np.eye(unknowns.count))
    levers = np.cross(axes[2], corners @ axes[:2]) @ unknowns.rotation_axes.T
    weights[TRANSLATIONS, :, unknowns.rotations] = (
        axes[2, :, None, None] * values[:, None] * levers / 2
    )
    return Interpolation(int(group.elements[index]), group.nodes[index], weights)


def _locate(basis: PlateBasis, position: tuple[float, ...]) -> tuple[ElementGroup, int, FloatArray]:
    """The nearest element that holds the position, and its corners (k, 2) as seen from there."""
    found = []
    for group in basis.groups:
        corners, heights = group.places - position, np.zeros(len(group.nodes))
        if basis.mesh.is_shell:
            corners = corners @ group.axes.mT
            heights = np.abs(corners[..., 2].mean(axis=1))
        depths, sizes = _depths(corners[..., :2])
        # Over a ridge, a position may lie beside both its elements.
        holds = (depths >= -REACH * sizes - heights / 2) & (heights <= HEIGHT * sizes)
        distances = np.where(holds, np.hypot(heights, depths.clip(max=0)), np.inf)
        index = int(distances.argmin())
        found.append((distances[index], group, index, corners[index, :, :2]))
    distance, group, index, corners = min(found, key=lambda each: each[0])
    if np.isfinite(distance):
        return group, index, corners
    points = basis.mesh.points
    nearest = ", ".join(
        f"{x:.8g}" for x in points[np.linalg.norm(points - position, axis=1).argmin()]
    )
    raise InputError(
        f"{list(position)} is not on the plate. Move it; the nearest node is at [{nearest}]."
    )


def _depths(corners: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(e,): how far the origin lies inside each element, and its longest side."""
    sides = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(sides, axis=-1)
    inside = (corners[..., 0] * sides[..., 1] - corners[..., 1] * sides[..., 0]) / lengths
    return inside.min(axis=1), lengths.max(axis=1)


def _local_position(group: ElementGroup, corners: FloatArray) -> FloatArray:
    """(2, 1): where the origin lies in an element.

    scikit-fem's inverse mapping raises for a position that rounding has put just outside.
    """
    local = group.local.mean(axis=1, keepdims=True)
    for _ in range(20):
        values, gradients = group.reference.corner_functions(local)
        step = np.linalg.lstsq((gradients[0] @ corners).T, (values @ corners).T)[0]
        local = local - step
        if np.abs(step).max() < 1e-13:
            break
    return local
