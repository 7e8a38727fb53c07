"""The unknowns at any position on the plate."""

from collections.abc import Sequence

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from .block import Block

# How far outside an element a position may lie, as a share of its longest side.
REACH = 1e-3


def interpolation(
    blocks: Sequence[Block], position: tuple[float, float]
) -> tuple[IntArray, FloatArray]:
    """The k nodes round a position, and the weights (5, k, 5) from their unknowns to its own.

    The deflection is curved: each corner gives `w + theta . (corner - position) / 2`, which is
    exact under constant curvature.
    """
    block, element = _locate(blocks, position)
    corners = block.corners[element] - position
    values = block.shape.corner_functions(_local_position(block, corners))[0][0]
    weights = np.einsum("k,ij->ikj", values, np.eye(5))
    weights[2, :, 3:] = values[:, None] * corners / 2
    return block.nodes[element], weights


def _locate(blocks: Sequence[Block], position: tuple[float, float]) -> tuple[Block, int]:
    depths = [_depths(block.corners - position) for block in blocks]
    block, depth = max(zip(blocks, depths, strict=True), key=lambda pair: pair[1].max())
    if depth.max() >= -REACH:
        return block, int(depth.argmax())
    corners = np.concatenate([block.corners.reshape(-1, 2) for block in blocks])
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


def _local_position(block: Block, corners: FloatArray) -> FloatArray:
    """(2, 1): where the origin lies in an element.

    scikit-fem's inverse mapping raises for a position that rounding has put just outside.
    """
    local = block.local.mean(axis=1, keepdims=True)
    for _ in range(20):
        values, gradients = block.shape.corner_functions(local)
        step = np.linalg.lstsq((gradients[0] @ corners).T, (values @ corners).T)[0]
        local = local - step
        if np.abs(step).max() < 1e-13:
            break
    return local
