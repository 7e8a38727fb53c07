"""The strain operators of MITC4, DKMT, DKQ and DKT, which are one family.

Linear interpolation leaves a *gap* on each edge: the integral of `grad w + theta` along it. A
share of the gap is closed by a quadratic bubble in the rotation along that edge, and the rest is
transverse shear. The share is 1 in DKQ and DKT, 0 in MITC4, and in DKMT that of a Timoshenko
beam along the edge.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from ..gauss_points import GaussPoints
from ..meshes.topology import edge_keys
from .block import Block
from .turning import strain_turning, vector_turning


@dataclass(frozen=True, eq=False)
class StrainOperator:
    """From the unknowns of a block's elements to their Gauss points, in the cells' axes."""

    block: Block
    points: slice
    """The block's part of all Gauss points."""
    unknowns: IntArray
    """(e, 5 k): five to a node."""
    strains: FloatArray
    """(e, q, c, 5 k)"""
    slopes: FloatArray
    """(e, q, 2, 5 k): the gradient of w."""
    angles: FloatArray
    """(e, q)"""

    def curved_slopes(self) -> FloatArray:
        """As `slopes`, for the curved w of `interpolation`. Under large deflection they lock."""
        block = self.block
        arms = block.corners[:, None] - block.positions[:, :, None]
        by_rotations = block.gradients[..., None] * arms[:, :, None]
        by_rotations -= np.einsum("qk,ij->qikj", block.values, np.eye(2))
        curving = np.pad(by_rotations / 2, [(0, 0)] * 4 + [(3, 0)]).reshape(self.slopes.shape)
        return self.slopes + vector_turning(self.angles) @ curving

    def own(self, values: FloatArray) -> FloatArray:
        """(e, q, ...): the block's part of values (g, ...) at all Gauss points."""
        return values[self.points].reshape(*self.block.areas.shape, *values.shape[1:])


def strain_operators(blocks: Sequence[Block], points: GaussPoints) -> list[StrainOperator]:
    """One operator for each block."""
    ends = np.cumsum([0, *(block.areas.size for block in blocks)])
    parts = list(map(slice, ends[:-1], ends[1:]))
    shares = _bubble_shares(blocks, parts, points)
    return [_operator(*each, points) for each in zip(blocks, parts, shares, strict=True)]


def _operator(block: Block, part: slice, shares: FloatArray, points: GaussPoints) -> StrainOperator:
    gradients = block.gradients
    strains = _edge_strains(block, shares)[:, :, : points.components] @ _gaps(block)[:, None]
    for rows, (along_x, along_y) in (((0, 1, 2), (0, 1)), ((3, 4, 5), (3, 4))):
        xx, yy, xy = (strains[:, :, row] for row in rows)
        xx[..., along_x::5] += gradients[:, :, 0]
        yy[..., along_y::5] += gradients[:, :, 1]
        xy[..., along_x::5] += gradients[:, :, 1]
        xy[..., along_y::5] += gradients[:, :, 0]
    angles = points.angles[part].reshape(block.areas.shape)
    if angles.any():
        strains = strain_turning(angles, points.components) @ strains
        gradients = vector_turning(angles) @ gradients
    slopes = np.zeros_like(strains[:, :, :2])
    slopes[..., 2::5] = gradients
    unknowns = (5 * block.nodes[..., None] + np.arange(5)).reshape(len(block.nodes), -1)
    return StrainOperator(block, part, unknowns, strains, slopes, angles)


def _gaps(block: Block) -> FloatArray:
    """(e, k, 5 k): from an element's unknowns to the gap on each of its edges."""
    elements, corners = block.nodes.shape
    gaps = np.zeros((elements, corners, corners, 5))
    edges = np.arange(corners)
    for ends, sign in zip(block.shape.edges.T, (-1, 1), strict=True):
        gaps[:, edges, ends, 2] = sign
        gaps[:, edges, ends, 3:] = block.edge_vectors / 2
    return gaps.reshape(elements, corners, -1)


def _edge_strains(block: Block, shares: FloatArray) -> FloatArray:
    """(e, q, 8, k): the curvature and the shear of a unit gap on each edge."""
    vectors = block.edge_vectors
    # The mean of a bubble along its edge is 2/3.
    rotations = vectors * (-1.5 * shares / (vectors**2).sum(axis=-1))[..., None]
    theta_x, theta_y = np.moveaxis(rotations[:, None], -1, 0)
    by_x, by_y = np.moveaxis(block.to_plate @ block.shape.bubble_gradients(block.local), 2, 0)
    strains = np.zeros((*block.areas.shape, 8, shares.shape[1]))
    strains[:, :, 3] = theta_x * by_x
    strains[:, :, 4] = theta_y * by_y
    strains[:, :, 5] = theta_x * by_y + theta_y * by_x
    fields = block.to_plate @ block.shape.edge_fields(block.local)
    strains[:, :, 6:] = fields * (1 - shares)[:, None, None]
    return strains


def _bubble_shares(
    blocks: Sequence[Block], parts: Sequence[slice], points: GaussPoints
) -> list[FloatArray]:
    """(e, k) for each block. Neighbours agree on each edge, or a patch test would fail."""
    if points.components == 6:
        return [np.ones(block.nodes.shape) for block in blocks]
    shares: list[FloatArray] = [np.zeros(block.nodes.shape) for block in blocks]
    keys = [edge_keys(block.nodes[:, block.shape.edges].reshape(-1, 2)) for block in blocks]
    for block, part, own_keys in zip(blocks, parts, keys, strict=True):
        if block.shape.locks_without_bubbles:
            edges, index = np.unique(own_keys, return_inverse=True)
            sums = np.bincount(index, _beam_shares(block, part, points).ravel())
            means = sums / np.bincount(index)
            for share, key in zip(shares, keys, strict=True):
                shared = np.flatnonzero(np.isin(key, edges))
                share.flat[shared] = means[np.searchsorted(edges, key[shared])]
    return shares


def _beam_shares(block: Block, part: slice, points: GaussPoints) -> FloatArray:
    """(e, k): 1 / (1 + 12 D / (S L^2)), with the elastic D and S along each edge."""
    turning = vector_turning(points.angles[part].reshape(block.areas.shape))
    vectors = turning @ block.edge_vectors.mT[:, None]
    x, y = np.moveaxis(vectors, 2, 0)
    curvatures = np.stack([x * x, y * y, 2 * x * y], axis=2)
    stiffness = points.stiffness[part].reshape(*block.areas.shape, 8, 8)
    bending = (curvatures * (stiffness[..., 3:6, 3:6] @ curvatures)).sum(axis=2)
    shear = (vectors * (stiffness[..., 6:, 6:] @ vectors)).sum(axis=2)
    return (1 / (1 + 12 * bending / (shear * (x * x + y * y) ** 2))).mean(axis=1)
