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

from ...meshes.topology import edge_keys
from ..gauss_points import GaussPoints
from ..unknowns import UNKNOWNS
from .group import ElementGroup
from .rotation import strain_rotation, vector_rotation


@dataclass(frozen=True, eq=False)
class StrainOperator:
    """From the unknowns of a group's elements to their Gauss points, in the cells' axes."""

    group: ElementGroup
    points: slice
    """The group's part of all Gauss points."""
    unknowns: IntArray
    """(e, d k): their places in the plate's vectors."""
    strains: FloatArray
    """(e, q, c, d k)"""
    slopes: FloatArray
    """(e, q, 2, d k): the gradient of w."""
    angles: FloatArray
    """(e, q)"""

    def curved_slopes(self) -> FloatArray:
        """As `slopes`, for the curved w of `interpolation`. Under large deflection they lock."""
        group = self.group
        arms = group.corners[:, None] - group.positions[:, :, None]
        by_rotations = group.gradients[..., None] * arms[:, :, None]
        by_rotations -= np.einsum("qk,ij->qikj", group.values, np.eye(2))
        curving = np.zeros_like(self.slopes)
        _by_corner(curving)[..., UNKNOWNS.rotations] = by_rotations / 2
        return self.slopes + vector_rotation(self.angles) @ curving

    def own(self, values: FloatArray) -> FloatArray:
        """(e, q, ...): the group's part of values (g, ...) at all Gauss points."""
        return values[self.points].reshape(*self.group.areas.shape, *values.shape[1:])


def strain_operators(groups: Sequence[ElementGroup], points: GaussPoints) -> list[StrainOperator]:
    """One operator for each group."""
    ends = np.cumsum([0, *(group.areas.size for group in groups)])
    parts = list(map(slice, ends[:-1], ends[1:]))
    shares = _bubble_shares(groups, parts, points)
    return [_operator(*each, points) for each in zip(groups, parts, shares, strict=True)]


def _operator(
    group: ElementGroup, part: slice, shares: FloatArray, points: GaussPoints
) -> StrainOperator:
    gradients = group.gradients
    strains = _edge_strains(group, shares)[:, :, : points.components] @ _gaps(group)[:, None]
    for rows, vector in (((0, 1, 2), UNKNOWNS.in_plane), ((3, 4, 5), UNKNOWNS.rotations)):
        xx, yy, xy = (_by_corner(strains)[:, :, row, :, vector] for row in rows)
        xx[..., 0] += gradients[:, :, 0]
        yy[..., 1] += gradients[:, :, 1]
        xy[..., 0] += gradients[:, :, 1]
        xy[..., 1] += gradients[:, :, 0]
    angles = points.angles[part].reshape(group.areas.shape)
    if angles.any():
        strains = strain_rotation(angles, points.components) @ strains
        gradients = vector_rotation(angles) @ gradients
    slopes = np.zeros_like(strains[:, :, :2])
    _by_corner(slopes)[..., UNKNOWNS.deflection] = gradients[..., None]
    return StrainOperator(group, part, UNKNOWNS.of_elements(group.basis), strains, slopes, angles)


def _by_corner(operator: FloatArray) -> FloatArray:
    """A view (..., k, d) of (..., d k)."""
    return operator.reshape(*operator.shape[:-1], -1, UNKNOWNS.count)


def _gaps(group: ElementGroup) -> FloatArray:
    """(e, k, d k): from an element's unknowns to the gap on each of its edges."""
    elements, corners = group.nodes.shape
    gaps = np.zeros((elements, corners, corners, UNKNOWNS.count))
    edges = np.arange(corners)
    for ends, sign in zip(group.reference.edges.T, (-1, 1), strict=True):
        gaps[:, edges, ends, UNKNOWNS.deflection] = sign
        gaps[:, edges, ends, UNKNOWNS.rotations] = group.edge_vectors / 2
    return gaps.reshape(elements, corners, -1)


def _edge_strains(group: ElementGroup, shares: FloatArray) -> FloatArray:
    """(e, q, 8, k): the curvature and the shear of a unit gap on each edge."""
    vectors = group.edge_vectors
    # The mean of a bubble along its edge is 2/3.
    rotations = vectors * (-1.5 * shares / (vectors**2).sum(axis=-1))[..., None]
    theta_x, theta_y = np.moveaxis(rotations[:, None], -1, 0)
    by_x, by_y = np.moveaxis(group.to_plate @ group.reference.bubble_gradients(group.local), 2, 0)
    strains = np.zeros((*group.areas.shape, 8, shares.shape[1]))
    strains[:, :, 3] = theta_x * by_x
    strains[:, :, 4] = theta_y * by_y
    strains[:, :, 5] = theta_x * by_y + theta_y * by_x
    fields = group.to_plate @ group.reference.edge_fields(group.local)
    strains[:, :, 6:] = fields * (1 - shares)[:, None, None]
    return strains


def _bubble_shares(
    groups: Sequence[ElementGroup], parts: Sequence[slice], points: GaussPoints
) -> list[FloatArray]:
    """(e, k) for each group. Neighbours agree on each edge, or a patch test would fail."""
    if points.components == 6:
        return [np.ones(group.nodes.shape) for group in groups]
    shares: list[FloatArray] = [np.zeros(group.nodes.shape) for group in groups]
    keys = [edge_keys(group.nodes[:, group.reference.edges].reshape(-1, 2)) for group in groups]
    for group, part, own_keys in zip(groups, parts, keys, strict=True):
        if group.reference.locks_without_bubbles:
            edges, index = np.unique(own_keys, return_inverse=True)
            sums = np.bincount(index, _beam_shares(group, part, points).ravel())
            means = sums / np.bincount(index)
            for share, key in zip(shares, keys, strict=True):
                shared = np.flatnonzero(np.isin(key, edges))
                share.flat[shared] = means[np.searchsorted(edges, key[shared])]
    return shares


def _beam_shares(group: ElementGroup, part: slice, points: GaussPoints) -> FloatArray:
    """(e, k): 1 / (1 + 12 D / (S L^2)), with the elastic D and S along each edge."""
    rotation = vector_rotation(points.angles[part].reshape(group.areas.shape))
    vectors = rotation @ group.edge_vectors.mT[:, None]
    x, y = np.moveaxis(vectors, 2, 0)
    curvatures = np.stack([x * x, y * y, 2 * x * y], axis=2)
    stiffness = points.stiffness[part].reshape(*group.areas.shape, 8, 8)
    bending = (curvatures * (stiffness[..., 3:6, 3:6] @ curvatures)).sum(axis=2)
    shear = (vectors * (stiffness[..., 6:, 6:] @ vectors)).sum(axis=2)
    return (1 / (1 + 12 * bending / (shear * (x * x + y * y) ** 2))).mean(axis=1)
