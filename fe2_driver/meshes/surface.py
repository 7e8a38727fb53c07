"""The surface that a mesh's elements form: its smooth pieces, folds, normals and curvature.

A *corner* is one node of one element. It has the index of the element's side that starts there.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from .facets import ALONG_NORMAL, bend_angles, facet_normals, tangent_axes, unit
from .topology import Topology, components, incidence

# Elements that meet at more than this angle form a fold, and otherwise approximate a curved
# surface. Chosen so that a cylinder of 12 elements is smooth, and a 45-degree chamfer is not.
FOLD = np.radians(35.0)
# Iterations of the fit in `true_normals`. Chosen, and checked on cylinders and spheres by
# tests/fe2_driver/meshes/test_shell_meshes.py. More only take longer.
PASSES = 12
# `true_normals` fits a component of curvature if its eigenvalue in the normal equations is above
# this. Chosen between the 0 of a single row of elements and the 0.1 or so of two rings.
MIN_EIGENVALUE = 1e-3


class Surface:
    """The normals of a shell's elements, and the angles at which the elements meet."""

    def __init__(self, topology: Topology) -> None:
        self.topology, points = topology, topology.points
        self.normals = facet_normals(points[topology.four_corners])
        """(elements, 3): the unit normal of each element."""
        start, end = topology.sides.T
        vectors = points[end] - points[start]
        self.outward = unit(np.cross(vectors, self.normals[topology.side_element]))
        """(sides, 3): the outward unit normal of each side, in its element's plane."""
        on_edge = incidence(np.arange(len(start)), topology.side_edge)
        self.pairs: IntArray = np.array(sparse.triu(on_edge @ on_edge.T, 1).nonzero())
        """(2, p): every pair of element sides that lie on the same edge."""
        first, second = self.pairs
        self.kinks = bend_angles(self.outward[first] + self.outward[second])
        """(p,): the angle in radians between the elements of each pair, 0 if they are coplanar."""
        self.agree = start[first] == end[second]
        """(p,): whether the normals of each pair point to the same side of the surface."""
        self.is_smooth = self.agree & (self.kinks < FOLD)

    def element_axes(self, directions: FloatArray | None) -> FloatArray:
        """Return each element's x, y and normal (elements, 3, 3), with x along `directions`."""
        return tangent_axes(self.normals, directions)

    def angles_to(self, directions: FloatArray) -> FloatArray:
        """Return the angle (elements,) in degrees from each element's x to `directions`."""
        return np.zeros(len(directions))

    def reversed_elements(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Mask the elements whose normal opposes their neighbours', and those on a Moebius band."""
        count, joined = len(self.normals), self.kinks < FOLD
        first, second = self.topology.side_element[self.pairs[:, joined]]
        # Link each element's top and bottom faces to the neighbours' faces that continue them.
        crossed = count * ~self.agree[joined]
        links = np.hstack([[first, second + crossed], [first + count, second + count - crossed]])
        top, bottom = faces = components(links, 2 * count).reshape(2, count)
        votes = np.bincount(top, minlength=faces.max() + 1)
        # In a tie, the piece's first element decides.
        return 2 * votes[top] - (top > bottom) < 2 * votes[bottom], top == bottom

    @cached_property
    def smooth_nodes(self) -> IntArray:
        """(corners,): the node of each corner, in the mesh that is cut along its folds."""
        return self.topology.joined_corners(self.pairs[:, self.is_smooth])

    @cached_property
    def corner_normals(self) -> FloatArray:
        """(corners, 3): the mean normal of the elements at a node, without crossing a fold."""
        own = self.normals[self.topology.side_element]
        sums = np.zeros_like(own)
        np.add.at(sums, self.smooth_nodes, own)
        return unit(sums)[self.smooth_nodes]

    @cached_property
    def curvatures(self) -> FloatArray:
        """(elements,): the largest rotation of the normal per length, along any of the sides."""
        topology, normals = self.topology, self.corner_normals
        rotations = np.linalg.norm(normals[topology.following] - normals, axis=1)
        rates = rotations / topology.lengths[topology.side_edge]
        return np.maximum.reduceat(rates, topology.first_sides)


class FlatSurface(Surface):
    """The x-y plane, so that code for shells also serves a flat plate, at almost no cost.

    It has no folds, so it lists no `pairs` of sides and has no `outward` vectors.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology, count = topology, len(topology.corner_counts)
        self.normals = np.broadcast_to([0.0, 0.0, 1.0], (count, 3))
        self.corner_normals = np.broadcast_to(self.normals[0], (len(topology.sides), 3))
        self.smooth_nodes, self.curvatures = topology.sides[:, 0], np.zeros(count)
        self.pairs, self.kinks = np.empty((2, 0), int), np.empty(0)
        self.agree = self.is_smooth = np.empty(0, bool)

    def element_axes(self, directions: FloatArray | None) -> FloatArray:
        """Return the global axes for every element, whatever its direction."""
        return np.broadcast_to(np.eye(3), (len(self.normals), 3, 3))

    def angles_to(self, directions: FloatArray) -> FloatArray:
        """Return the angle in degrees from x to each direction, or NaN if that is along z."""
        angles = np.degrees(np.arctan2(directions[:, 1], directions[:, 0]))
        return np.where(np.abs(unit(directions)[:, 2]) > np.cos(ALONG_NORMAL), np.nan, angles)


def true_normals(surface: Surface, corners: IntArray) -> FloatArray:
    """Return the smooth surface's normals (c, 3) at `corners`, by fitting a quadric to each.

    The fit takes two rings of elements. It is exact for a cylinder or a sphere, even at its edge,
    where the mean of the elements' normals is tilted by half the angle that an element spans.
    """
    if not surface.curvatures.any():
        return surface.corner_normals[corners]
    topology, groups = surface.topology, surface.smooth_nodes
    touches = incidence(groups, topology.side_element)
    rings = sparse.csr_array(touches[groups[corners]] @ touches.T @ touches @ touches.T)
    starts, counts = rings.indptr[:-1], np.diff(rings.indptr)
    rows = np.arange(len(corners)).repeat(counts)
    offsets = topology.points[topology.nodes_of(groups)[rings.indices]]
    offsets = offsets - topology.points[topology.sides[corners[rows], 0]]
    centred = offsets - (np.add.reduceat(offsets, starts) / counts[:, None])[rows]
    spreads = np.add.reduceat(centred[:, :, None] * centred[:, None], starts)
    normals = surface.corner_normals[corners]
    curvatures: FloatArray = np.zeros(len(corners))
    for _ in range(PASSES):
        # Scale the tangent plane so that the patch is about round, even with stretched elements.
        plane = tangent_axes(normals)[:, :2]
        whiten = np.linalg.inv(np.linalg.cholesky(plane @ spreads @ plane.mT)) @ plane
        x, y = np.einsum("pij,pj->ip", whiten[rows], offsets)
        z = np.vecdot(normals[rows], offsets)
        # A circle of curvature k has z - k z^2 / 2 = k x^2 / 2.
        heights = z - curvatures[rows] * z * z / 2
        terms = np.column_stack([x, y, x * x, 2**0.5 * x * y, y * y, heights])
        gram = np.add.reduceat(terms[:, :, None] * terms[:, None], starts)
        slopes, curvatures = _fit(gram, whiten)
        normals = unit(normals - slopes)
    return normals


def _fit(gram: FloatArray, whiten: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Solve the fit's normal equations for the slope (c, 3) and the larger principal curvature."""

    def in_space(squares: FloatArray) -> FloatArray:
        return whiten.mT @ (squares[:, [[0, 1], [1, 2]], 0] * [[2, 2**0.5], [2**0.5, 2]]) @ whiten

    linear = np.linalg.solve(gram[:, :2, :2], gram[:, :2, 2:])
    rest = gram[:, 2:5, 2:] - gram[:, 2:5, :2] @ linear
    values, vectors = np.linalg.eigh(rest[..., :3])
    is_known = values > MIN_EIGENVALUE
    squares = vectors / np.where(is_known, values, np.inf)[:, None] @ vectors.mT @ rest[..., 3:]
    least, _, most = np.linalg.eigvalsh(in_space(squares)).T
    slopes = ((linear[..., 3:] - linear[..., :3] @ squares).mT @ whiten)[:, 0]
    # Across a single row of elements the curvature is unknown, and the elements' normal stays.
    across = np.linalg.svd(in_space(vectors[..., :1]))[0][..., 0] * ~is_known[:, :1]
    slopes = (slopes - across * np.vecdot(across, slopes)[:, None]) * is_known[:, 1:2]
    return slopes, np.where(least + most > 0, most, least)
