"""The moments that flat facets add to a curved shell under membrane forces.

A facet lies inside the true surface, so its membrane forces act off that surface. Where the facets
are regular, lumping the loads at the nodes cancels their moment. Elsewhere the moment dents and
ovalises a thin shell, with so little energy that a recovery estimate does not see it.

When a surface of curvature b bends by k without stretching, a chord d changes its squared length by
-(d b d) (d k d) / 6, and rises less or more by (d k d) / 8 in its middle. The moments here do the
work of the membrane forces on the first change, and of the load that they carry on the second.
"""

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.bases import PlateBasis
from ..fem.elements.group import TRIANGLE, ElementGroup


def facet_moments(basis: PlateBasis, rises: FloatArray, forces: FloatArray) -> FloatArray:
    """Return the moments (elements, 3) that the true shell has and its facets lack.

    `rises` (edges, 3) are those of the true shape, and `forces` (elements, 3) the membrane forces.
    """
    of_sides = np.split(rises[basis.mesh.topology.side_edge], [basis.groups[0].nodes.size])
    found = []
    for group, own in zip(basis.groups, of_sides, strict=False):
        chords = group.chords
        bends = -8 * np.vecdot(own.reshape(*group.nodes.shape, 3), group.axes[:, None, 2])
        membrane = forces[group.elements][:, [[0, 2], [2, 1]]]
        of_shape = _of_triangles if group.reference is TRIANGLE else _of_quads
        curvature, moments = of_shape(group, chords, bends, membrane)
        moments -= _inner(membrane, curvature) * chords.mT @ chords / 24
        # Bending without stretching does no work on a moment along the curvature's cofactor.
        cofactor = curvature[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        size = np.maximum(_inner(cofactor, cofactor), np.finfo(float).tiny)
        moments -= cofactor * _inner(moments, cofactor) / size
        found.append(moments[:, [0, 1, 0], [0, 1, 1]])
    return np.vstack(found)


def _of_triangles(
    group: ElementGroup, chords: FloatArray, bends: FloatArray, membrane: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the curvature and the chords' moments (e, 2, 2). `bends` (e, 3) are d b d."""
    starts, ends = group.mean_gradients, np.roll(group.mean_gradients, -1, axis=1)
    curvature = -(bends[..., None] * starts).mT @ ends
    # The membrane forces are those of a truss along the three sides.
    weights = -np.vecdot(starts @ membrane, ends) * bends / 12
    return (curvature + curvature.mT) / 2, (weights[..., None] * chords).mT @ chords


def _of_quads(
    group: ElementGroup, chords: FloatArray, bends: FloatArray, membrane: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the curvature and the chords' moments (e, 2, 2), from the quad's two middle lines.

    The tensors are first found in the components of those lines, in which the warp is the twist.
    """
    lines = (chords[:, :2] - chords[:, 2:]) / 2
    duals, twist = np.linalg.inv(lines), group.arms[..., 2] @ [1, -1, 1, -1]
    forces, along = duals.mT @ membrane @ duals, (bends[:, :2] + bends[:, 2:]) / 2
    is_diagonal = np.eye(2, dtype=bool)
    curvature = np.where(is_diagonal, along[:, None], twist[:, None, None])
    shear = forces[:, :1, 1:]
    diagonal = forces * curvature - shear * twist[:, None, None]
    moments = np.where(is_diagonal, diagonal, shear * along.sum(axis=1)[:, None, None])
    return duals @ curvature @ duals.mT, lines.mT @ moments @ lines / 12


def _inner(first: FloatArray, second: FloatArray) -> FloatArray:
    return (first * second).sum(axis=(1, 2), keepdims=True)
