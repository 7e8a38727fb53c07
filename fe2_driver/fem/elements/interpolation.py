"""The unknowns at any position on the plate."""

from collections.abc import Sequence

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..unknowns import UNKNOWNS
from .group import ElementGroup

# How far outside an element a position may lie, as a share of its longest side.
REACH = 1e-3


def interpolation(
    groups: Sequence[ElementGroup], position: tuple[float, float]
) -> tuple[IntArray, FloatArray]:
    """The k nodes round a position, and the weights (d, k, d) from their unknowns to its own.

    The deflection is curved: each corner gives `w + theta . (corner - position) / 2`, which is
    exact under constant curvature.
    """
    group, element = _locate(groups, position)
    corners = group.corners[element] - position
    values = group.reference.corner_functions(_local_position(group, corners))[0][0]
    weights = np.einsum("k,ij->ikj", values, np.eye(UNKNOWNS.count))
    weights[UNKNOWNS.deflection, :, UNKNOWNS.rotations] = values[:, None] * corners / 2
    return group.nodes[element], weights


def _locate(
    groups: Sequence[ElementGroup], position: tuple[float, float]
) -> tuple[ElementGroup, int]:
    depths = [_depths(group.corners - position) for group in groups]
    group, depth = max(zip(groups, depths, strict=True), key=lambda pair: pair[1].max())
    if depth.max() >= -REACH:
        return group, int(depth.argmax())
    corners = np.concatenate([group.corners.reshape(-1, 2) for group in groups])
    x, y = corners[np.hypot(*(corners - position).T).argmin()]
    raise InputError(
        f"{list(position)} is not on the plate. Move it; the nearest node is at [{x:.8g}, {y:.8g}]."
    )


def _depths(corners: FloatArray) -> FloatArray:
    """(e,): how far the origin lies inside each element, over its longest side."""
    sides = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(sides, axis=-1)
    inside = (corners[..., 0] * sides[..., 1] - corners[..., 1] * sides[..., 0]) / lengths
    return inside.min(axis=1) / lengths.max(axis=1)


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
