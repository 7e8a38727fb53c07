"""The strain operators of MITC4, DKMT, DKQ and DKT, which are one family.

Linear interpolation leaves a *gap* on each edge: the integral of `grad w + theta` along it. A
share of the gap is closed by a quadratic bubble in the rotation along that edge, and the rest is
transverse shear. The share is 1 in DKQ and DKT, 0 in MITC4, and in DKMT that of a Timoshenko
beam along the edge.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from ...meshes.topology import edge_keys
from ..bases import PlateBasis
from ..gauss_points import GaussPoints
from ..unknowns import DEFLECTION, IN_PLANE, PLATE, SHELL
from .group import ElementGroup
from .membrane import BowedSides, add_membrane
from .operators import PlateOperator, ShellOperator, StrainOperator, for_batches, on_shell_unknowns
from .reference import TRIANGLE
from .rotation import strain_rotation, vector_rotation


def strain_operators(
    basis: PlateBasis, points: GaussPoints, bows: FloatArray, is_fixed: NDArray[np.bool_]
) -> list[StrainOperator]:
    """One operator for each group. The last two are as in `BowedSides`, for all sides."""
    groups = basis.groups
    ends = np.cumsum([0, *(group.areas.size for group in groups)])
    parts = list(map(slice, ends[:-1], ends[1:]))
    operators: list[StrainOperator] = []
    for group, part, shares in zip(
        groups, parts, _bubble_shares(groups, parts, points), strict=True
    ):
        angles, offsets = (
            x[part].reshape(group.areas.shape) for x in (points.angles, points.offsets)
        )
        elements = _ElementData(group, shares, angles, offsets)
        if not basis.mesh.is_shell:
            operators.append(_plate_operator(elements, part, points.components))
            continue
        sides = None
        if group.reference is TRIANGLE:
            own = slice(4 * len(basis.mesh.quads), None)
            normals = basis.side_normals[own].reshape(-1, 3, 3) @ group.axes.mT
            sides = BowedSides(bows[own].reshape(-1, 3), normals, is_fixed[own].reshape(-1, 3))
        stiffness = points.stiffness[part].reshape(*angles.shape, points.components, -1)
        operators.append(_shell_operator(elements, part, stiffness, sides))
    return operators


def strains_by_rotations(
    groups: Sequence[ElementGroup], parts: Sequence[IntArray], points: GaussPoints
) -> Iterator[FloatArray]:
    """(e, q, c, k, 2) for each group: the strains under each corner's theta_x and theta_y.

    They are in the elements' own axes, and about mid-thickness. `parts` are the groups' points.
    """
    for group, shares in zip(groups, _bubble_shares(groups, parts, points), strict=True):
        elements = _ElementData(group, shares, 0 * group.areas, 0 * group.areas)
        yield _by_corner(_plate_strains(elements, points.components))[..., PLATE.rotations]


class _ElementData(NamedTuple):
    group: ElementGroup
    shares: FloatArray
    """(e, k)"""
    angles: FloatArray
    """(e, q)"""
    offsets: FloatArray
    """(e, q)"""

    def part(self, own: slice) -> "_ElementData":
        return _ElementData(
            self.group.part(own), self.shares[own], self.angles[own], self.offsets[own]
        )


def _are_alike(*of_elements: FloatArray) -> bool:
    return all(np.abs(x - x[0]).max() <= 1e-12 * np.abs(x[0]).max() for x in of_elements)


def _plate_operator(elements: _ElementData, part: slice, components: int) -> PlateOperator:
    group, angles = elements.group, elements.angles
    unknowns = PLATE.of_elements(group.nodes)
    # The elements of a rectangle can all share the first one's operator.
    count = 1 if _are_alike(group.edge_vectors, *elements[1:]) else len(angles)
    strains = np.empty((count, angles.shape[1], components, unknowns.shape[1]))

    def write(own: slice) -> None:
        strains[own] = _plate_strains(elements.part(own), components)
        if angles[own].any():
            strains[own] = strain_rotation(angles[own], components) @ strains[own]

    for_batches(write, count)
    shared = np.broadcast_to(strains, (len(angles), *strains.shape[1:]))
    return PlateOperator(group, part, unknowns, shared, angles)


def _shell_operator(
    elements: _ElementData, part: slice, stiffness: FloatArray, sides: BowedSides | None
) -> ShellOperator:
    group, angles = elements.group, elements.angles
    unknowns = SHELL.of_elements(group.nodes)
    in_frame = np.empty((*angles.shape, stiffness.shape[2] + 1, unknowns.shape[1]))
    in_space = np.empty_like(in_frame)

    def write(own: slice) -> None:
        own_sides = sides and BowedSides._make(x[own] for x in sides)
        in_frame[own] = strains = _shell_strains(elements.part(own), stiffness[own], own_sides)
        in_space[own] = (strains.reshape(len(strains), -1, 3) @ group.axes[own]).reshape(
            strains.shape
        )

    for_batches(write, len(angles))
    return ShellOperator(group, part, unknowns, in_space, angles, in_frame)


def _shell_strains(
    elements: _ElementData, stiffness: FloatArray, sides: BowedSides | None
) -> FloatArray:
    """(e, q, c + 1, 6 k), as `ShellOperator.in_frame`."""
    group, angles, components = elements.group, elements.angles, stiffness.shape[2]
    strains = on_shell_unknowns(_plate_strains(elements, components))
    if angles.any():
        rotation = strain_rotation(angles, components)
        drilling = add_membrane(strains, group, rotation.mT @ stiffness @ rotation, sides)
        strains = rotation @ strains
    else:
        drilling = add_membrane(strains, group, stiffness, sides)
    return _with_warping(np.concatenate([strains, drilling[:, :, None]], axis=2), group)


def _plate_strains(elements: _ElementData, components: int) -> FloatArray:
    """(e, q, c, 5 k), in the element's axes."""
    group, gradients = elements.group, elements.group.gradients
    strains = _edge_strains(group, elements.shares)[:, :, :components] @ _gaps(group)[:, None]
    for rows, vector in (((0, 1, 2), IN_PLANE), ((3, 4, 5), PLATE.rotations)):
        xx, yy, xy = (_by_corner(strains)[:, :, row, :, vector] for row in rows)
        xx[..., 0] += gradients[:, :, 0]
        yy[..., 1] += gradients[:, :, 1]
        xy[..., 0] += gradients[:, :, 1]
        xy[..., 1] += gradients[:, :, 0]
    if elements.offsets.any():
        strains[:, :, :3] += elements.offsets[..., None, None] * strains[:, :, 3:6]
    return strains


def _with_warping(strains: FloatArray, group: ElementGroup) -> FloatArray:
    """Links the flat element to the nodes of a warped quad, so that no rigid motion strains it.

    The links grow with the element, so that a uniform expansion does not bend it.
    """
    by_corner = strains.reshape(len(strains), -1, group.nodes.shape[1], SHELL.count)
    heights = group.arms[:, None, :, 2]
    by_corner[..., 3] += heights * by_corner[..., 1]
    by_corner[..., 4] -= heights * by_corner[..., 0]
    lifting = np.vecdot(heights, by_corner[..., 2])
    by_corner[..., :2] -= lifting[..., None, None] * group.mean_gradients[:, None] / 2
    return strains


def _by_corner(operator: FloatArray) -> FloatArray:
    """A view (..., k, d) of (..., d k)."""
    return operator.reshape(*operator.shape[:-1], -1, PLATE.count)


def _gaps(group: ElementGroup) -> FloatArray:
    """(e, k, d k): from an element's unknowns to the gap on each of its edges."""
    elements, corners = group.nodes.shape
    gaps = np.zeros((elements, corners, corners, PLATE.count))
    edges = np.arange(corners)
    for ends, sign in zip(group.reference.edges.T, (-1, 1), strict=True):
        gaps[:, edges, ends, DEFLECTION] = sign
        gaps[:, edges, ends, PLATE.rotations] = group.edge_vectors / 2
    return gaps.reshape(elements, corners, -1)


def _edge_strains(group: ElementGroup, shares: FloatArray) -> FloatArray:
    """(e, q, 8, k): the curvature and the shear of a unit gap on each edge."""
    vectors, to_plate = group.edge_vectors, group.to_plate
    # The mean of a bubble along its edge is 2/3.
    rotations = vectors * (-1.5 * shares / (vectors**2).sum(axis=-1))[..., None]
    theta_x, theta_y = np.moveaxis(rotations[:, None], -1, 0)
    by_x, by_y = np.moveaxis(to_plate @ group.reference.bubble_gradients(group.local), 2, 0)
    strains = np.zeros((*to_plate.shape[:2], 8, shares.shape[1]))
    strains[:, :, 3] = theta_x * by_x
    strains[:, :, 4] = theta_y * by_y
    strains[:, :, 5] = theta_x * by_y + theta_y * by_x
    fields = to_plate @ group.reference.edge_fields(group.local)
    strains[:, :, 6:] = fields * (1 - shares)[:, None, None]
    return strains


def _bubble_shares(
    groups: Sequence[ElementGroup], parts: Sequence[slice | IntArray], points: GaussPoints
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


def _beam_shares(group: ElementGroup, part: slice | IntArray, points: GaussPoints) -> FloatArray:
    """(e, k): 1 / (1 + 12 D / (S L^2)), with the elastic D and S along each edge."""
    rotation = vector_rotation(points.angles[part].reshape(group.areas.shape))
    vectors = rotation @ group.edge_vectors.mT[:, None]
    x, y = np.moveaxis(vectors, 2, 0)
    curvatures = np.stack([x * x, y * y, 2 * x * y], axis=2)
    stiffness = points.stiffness[part].reshape(*group.areas.shape, 8, 8)
    bending = (curvatures * (stiffness[..., 3:6, 3:6] @ curvatures)).sum(axis=2)
    shear = (vectors * (stiffness[..., 6:, 6:] @ vectors)).sum(axis=2)
    return (1 / (1 + 12 * bending / (shear * (x * x + y * y) ** 2))).mean(axis=1)
