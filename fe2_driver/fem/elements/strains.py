"""The strain operators of the MITC4, DKMT, DKQ and DKT elements, which are one family.

Linear interpolation violates the Kirchhoff constraint on each edge by a *shear gap*: the integral
of `grad w + theta` along the edge. A quadratic bubble in the rotation along that edge closes a
fraction of the gap, and the rest is transverse shear strain. This *bubble fraction* is 1 in DKQ
and DKT, 0 in MITC4, and in DKMT that of a Timoshenko beam along the edge.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from ...meshes.topology import edge_keys
from ..bases import PlateBasis
from ..gauss_points import GaussPoints
from ..unknowns import DEFLECTION, IN_PLANE, PLATE, SHELL
from .curvature import curvature_strains
from .group import TRIANGLE, ElementGroup
from .membrane import CurvedSides, add_membrane
from .operators import PlateOperator, ShellOperator, StrainOperator, by_batches
from .rotation import strain_rotation, vector_rotation


def strain_operators(
    basis: PlateBasis, points: GaussPoints, factors: FloatArray, is_fixed: NDArray[np.bool_]
) -> list[StrainOperator]:
    """Build the strain operator of each group of elements.

    `factors` and `is_fixed` give the fields of `CurvedSides` for all sides. A plate ignores them.
    """
    ends = np.cumsum([0, *(group.areas.size for group in basis.groups)])
    parts = list(map(slice, ends[:-1], ends[1:]))
    fractions = _bubble_fractions(basis.groups, parts, points)
    operators: list[StrainOperator] = []
    for group, part, bubbles in zip(basis.groups, parts, fractions, strict=True):
        if not basis.mesh.is_shell:
            operators.append(_plate_operator(group, part, bubbles, points))
            continue
        sides = None
        if group.reference is TRIANGLE:
            # An element has as many sides as Gauss points, so `part` also selects its sides.
            normals = basis.side_normals[part].reshape(-1, 3, 3) @ group.axes.mT
            own_factors, own_fixed = factors[part].reshape(-1, 3), is_fixed[part].reshape(-1, 3)
            sides = CurvedSides(normals, own_factors, own_fixed)
        origin = basis.mesh._origin
        rises = origin.rises[part].reshape(group.vertices.shape) if origin else None
        operators.append(_shell_operator(group, part, bubbles, points, sides, rises))
    return operators


def strains_by_rotations(
    groups: Sequence[ElementGroup], parts: Sequence[IntArray], points: GaussPoints
) -> Iterator[FloatArray]:
    """Yield each group's strains (e, q, c, k, 2) under a unit theta_x and theta_y at each corner.

    The strains are in the elements' axes, at mid-thickness. `parts` are the groups' Gauss points.
    """
    for group, bubbles in zip(groups, _bubble_fractions(groups, parts, points), strict=True):
        strains = _plate_strains(group, bubbles, 0 * group.areas, points.components)
        yield _by_corner(strains)[..., PLATE.rotations]


def _plate_operator(
    group: ElementGroup, part: slice, bubbles: FloatArray, points: GaussPoints
) -> PlateOperator:
    angles, offsets = (x[part].reshape(group.areas.shape) for x in (points.angles, points.offsets))
    unknowns, c = PLATE.of_elements(group.nodes), points.components
    # If the elements are equal to rounding, as in a rectangle, one matrix serves them all.
    inputs = group.edge_vectors, bubbles, angles, offsets
    are_equal = all(np.abs(x - x[0]).max() <= 1e-12 * np.abs(x[0]).max() for x in inputs)
    strains = np.empty((1 if are_equal else len(angles), len(group.values), c, unknowns.shape[1]))

    def write(batch: slice) -> None:
        strains[batch] = _plate_strains(group.part(batch), bubbles[batch], offsets[batch], c)
        if angles[batch].any():
            strains[batch] = strain_rotation(angles[batch], c) @ strains[batch]

    list(by_batches(write, len(strains)))
    for_all = np.broadcast_to(strains, (len(angles), *strains.shape[1:]))
    return PlateOperator(group, part, unknowns, for_all, angles)


def _shell_operator(
    group: ElementGroup,
    part: slice,
    bubbles: FloatArray,
    points: GaussPoints,
    sides: CurvedSides | None,
    rises: FloatArray | None,
) -> ShellOperator:
    """Combine a plate's bending with a shell's membrane, drilling strain and warping correction."""
    angles, offsets = (x[part].reshape(group.areas.shape) for x in (points.angles, points.offsets))
    unknowns, c = SHELL.of_elements(group.nodes), points.components
    stiffness = points.stiffness[part].reshape(*angles.shape, c, c)
    in_frame = np.empty((*angles.shape, c + 1, unknowns.shape[1]))
    in_space, to_six_unknowns = np.empty_like(in_frame), PLATE.in_space(np.eye(PLATE.count))

    def write(batch: slice) -> None:
        own, own_sides = group.part(batch), sides and CurvedSides._make(x[batch] for x in sides)
        of_plate = _plate_strains(own, bubbles[batch], offsets[batch], c)
        if rises is not None:
            of_plate[:, :, :3] += curvature_strains(own, rises[batch])[:, None]
        rows = of_plate.reshape(-1, PLATE.count) @ to_six_unknowns
        strains: FloatArray = rows.reshape(*own.areas.shape, c, -1)
        if angles[batch].any():
            rotation = strain_rotation(angles[batch], c)
            elastic = rotation.mT @ stiffness[batch] @ rotation
            drilling = add_membrane(strains, own, elastic, own_sides)
            strains = rotation @ strains
        else:
            drilling = add_membrane(strains, own, stiffness[batch], own_sides)
        strains = _with_warping(np.concatenate([strains, drilling[:, :, None]], axis=2), own)
        in_frame[batch] = strains
        in_space[batch] = (strains.reshape(len(strains), -1, 3) @ own.axes).reshape(strains.shape)

    list(by_batches(write, len(angles)))
    return ShellOperator(group, part, unknowns, in_space, angles, in_frame)


def _plate_strains(
    group: ElementGroup, bubbles: FloatArray, offsets: FloatArray, components: int
) -> FloatArray:
    """Return B (e, q, c, 5 k) in the elements' axes, for bubble fractions (e, k)."""
    strains = _gap_strains(group, bubbles)[:, :, :components] @ _shear_gaps(group)[:, None]
    by_x, by_y = np.moveaxis(group.gradients, 2, 0)
    for rows, vector in (((0, 1, 2), IN_PLANE), ((3, 4, 5), PLATE.rotations)):
        xx, yy, xy = (_by_corner(strains)[:, :, row, :, vector] for row in rows)
        xx[..., 0] += by_x
        yy[..., 1] += by_y
        xy[..., 0] += by_y
        xy[..., 1] += by_x
    if offsets.any():
        strains[:, :, :3] += offsets[..., None, None] * strains[:, :, 3:6]
    return strains


def _with_warping(strains: FloatArray, group: ElementGroup) -> FloatArray:
    """Link the flat element to the nodes of a warped quad, so that no rigid motion strains it.

    The links lengthen as the element expands, so that a uniform expansion does not bend it.
    """
    by_corner = strains.reshape(len(strains), -1, group.nodes.shape[1], SHELL.count)
    heights = group.arms[:, None, :, 2]
    by_corner[..., 3] += heights * by_corner[..., 1]
    by_corner[..., 4] -= heights * by_corner[..., 0]
    lifting = np.vecdot(heights, by_corner[..., 2])
    by_corner[..., :2] -= lifting[..., None, None] * group.mean_gradients[:, None] / 2
    return strains


def _by_corner(operator: FloatArray) -> FloatArray:
    """Return a view (..., k, 5) of an operator (..., 5 k)."""
    return operator.reshape(*operator.shape[:-1], -1, PLATE.count)


def _shear_gaps(group: ElementGroup) -> FloatArray:
    """Return the matrix (e, k, 5 k) from an element's unknowns to the gap on each of its edges."""
    elements, corners = group.nodes.shape
    gaps, edges = np.zeros((elements, corners, corners, PLATE.count)), np.arange(corners)
    for ends, sign in zip(group.reference.edges.T, (-1, 1), strict=True):
        gaps[:, edges, ends, DEFLECTION] = sign
        gaps[:, edges, ends, PLATE.rotations] = group.edge_vectors / 2
    return gaps.reshape(elements, corners, -1)


def _gap_strains(group: ElementGroup, bubbles: FloatArray) -> FloatArray:
    """Return the curvatures and shear strains (e, q, 8, k) under a unit gap on each edge."""
    vectors, to_plate = group.edge_vectors, group.to_plate
    # The mean of a bubble along its edge is 2/3, so closing a unit gap needs an amplitude of -3/2.
    rotations = vectors * (-1.5 * bubbles / (vectors**2).sum(axis=-1))[..., None]
    theta_x, theta_y = np.moveaxis(rotations[:, None], -1, 0)
    by_x, by_y = np.moveaxis(to_plate @ group.reference.bubble_functions(group.local)[1], 2, 0)
    strains = np.zeros((*to_plate.shape[:2], 8, bubbles.shape[1]))
    strains[:, :, 3] = theta_x * by_x
    strains[:, :, 4] = theta_y * by_y
    strains[:, :, 5] = theta_x * by_y + theta_y * by_x
    fields = to_plate @ group.reference.edge_fields(group.local)
    strains[:, :, 6:] = fields * (1 - bubbles)[:, None, None]
    return strains


def _bubble_fractions(
    groups: Sequence[ElementGroup], parts: Sequence[slice | IntArray], points: GaussPoints
) -> list[FloatArray]:
    """Return the bubble fractions (e, k) of each group.

    Mindlin triangles lock without bubbles, and quads do not. Neighbours must use the same fraction
    on their common edge to pass the patch test, so a quad takes that of a triangle beside it.
    """
    if points.components == 6:
        return [np.ones(group.nodes.shape) for group in groups]
    fractions: list[FloatArray] = [np.zeros(group.nodes.shape) for group in groups]
    keys = [edge_keys(group.nodes[:, group.reference.edges].reshape(-1, 2)) for group in groups]
    for group, part, own_keys in zip(groups, parts, keys, strict=True):
        if group.reference is TRIANGLE:
            edges, index = np.unique(own_keys, return_inverse=True)
            sums = np.bincount(index, _beam_fractions(group, part, points).ravel())
            means = sums / np.bincount(index)
            for fraction, key in zip(fractions, keys, strict=True):
                common = np.flatnonzero(np.isin(key, edges))
                fraction.flat[common] = means[np.searchsorted(edges, key[common])]
    return fractions


def _beam_fractions(group: ElementGroup, part: slice | IntArray, points: GaussPoints) -> FloatArray:
    """Return 1 / (1 + 12 D / (S L^2)) (e, k), with each edge's bending and shear stiffness."""
    rotation = vector_rotation(points.angles[part].reshape(group.areas.shape))
    vectors = rotation @ group.edge_vectors.mT[:, None]
    x, y = np.moveaxis(vectors, 2, 0)
    curvatures = np.stack([x * x, y * y, 2 * x * y], axis=2)
    stiffness = points.stiffness[part].reshape(*group.areas.shape, 8, 8)
    bending = (curvatures * (stiffness[..., 3:6, 3:6] @ curvatures)).sum(axis=2)
    shear = (vectors * (stiffness[..., 6:, 6:] @ vectors)).sum(axis=2)
    return (1 / (1 + 12 * bending / (shear * (x * x + y * y) ** 2))).mean(axis=1)
