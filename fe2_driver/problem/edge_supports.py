"""The directions that `simple`, `pinned` and `symmetry` supports constrain along an edge."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..fem.constraints.constraint_map import SAME_DIRECTION, Restraint
from ..fem.unknowns import unknowns_of
from ..meshes import PlateMesh, Selection
from ..meshes.facets import bend_angles, tangent_axes, unit
from ..meshes.surface import true_normals
from ..meshes.topology import components, edge_keys, position_text
from .symmetry_planes import plane_normals

# A line that bends by more than this at a node has a corner, and otherwise approximates a curve.
# Chosen between the bends of a pentagon (72 degrees) and of a rectangle.
CORNER = np.radians(75.0)
# Largest angle between an edge and its stated plane of symmetry, and largest bend at a node of a
# line that may be straight. Both are chosen generously, to allow for rounded coordinates.
OFF_PLANE, ROUNDED_BEND = np.radians([1.0, 5.0])
# On a finely divided curve, edges that pass for straight may meet at up to twice SAME_DIRECTION. A
# corner must bend by more than this, which is chosen with a margin.
LEAST_KINK = 5 * SAME_DIRECTION


def continues_smoothly(points: FloatArray, edges: IntArray, angle: float) -> NDArray[np.bool_]:
    """Return whether one other edge continues each end (k, 2), with a bend below `angle`."""
    sums = np.zeros_like(points)
    np.add.at(sums, edges, unit(points[edges[:, ::-1]] - points[edges]))
    is_passing = np.bincount(edges.ravel(), minlength=1)[edges] == 2
    return is_passing & (bend_angles(sums[edges]) < angle)


def straight_runs(points: FloatArray, edges: IntArray) -> Iterator[tuple[IntArray, FloatArray]]:
    """Yield the indices and the direction of each straight *run* of two edges or more.

    Two edges count as straight if they differ by about `SAME_DIRECTION`, which allows for rounding.
    A longer run may deviate from a line by the same fraction of its length.
    """
    goes_on = continues_smoothly(points, edges, ROUNDED_BEND)
    links = np.array([goes_on.nonzero()[0], len(edges) + edges[goes_on]])
    runs = components(links, len(edges) + len(points))[: len(edges)]
    for run in np.flatnonzero(np.bincount(runs) > 1):
        arms = points[np.unique(edges[runs == run])]
        arms = arms - arms.mean(axis=0)
        along = np.linalg.eigh(arms.T @ arms)[1][:, -1]
        deviation = np.linalg.norm(np.cross(arms, along), axis=1).max()
        if deviation <= np.ptp(arms @ along) * (SAME_DIRECTION / 4):
            yield np.flatnonzero(runs == run), along


class _SupportedLine:
    """The tangents, bends and corners of k edges. Arrays are (k, 2, ...), for each end of each."""

    def __init__(self, mesh: PlateMesh, edges: IntArray) -> None:
        points = mesh.points_in_space
        self.tangents = unit(points[edges[:, ::-1]] - points[edges])
        for run, along in straight_runs(points, edges):
            self.tangents[run] = np.sign(self.tangents[run] @ along)[..., None] * along
        sums = np.zeros_like(points)
        np.add.at(sums, edges, self.tangents)
        angles = bend_angles(sums[edges])
        passing = np.bincount(edges.ravel())[edges] == 2
        self.bends = passing & (angles > SAME_DIRECTION) & (angles < CORNER)
        """Whether the line bends at this end, but by less than at a corner."""
        self.is_kinked = angles > LEAST_KINK
        self.is_corner = ~passing | (angles >= CORNER)
        runs_on = passing & (angles <= SAME_DIRECTION)
        self.straight = runs_on.any(axis=1, keepdims=True) | ~self.bends.any(axis=1, keepdims=True)
        """(k, 1): whether the edge belongs to a straight line, and is not the chord of a curve."""
        on_curve = (self.bends & ~self.straight)[..., None]
        self.smooth_tangents = unit(self.tangents - on_curve * (sums[edges] - self.tangents))
        """The `tangents`, but on a curve the mean direction of the two edges at a node."""


def _at_zero(
    number: int, mesh: PlateMesh, nodes: IntArray, vectors: FloatArray, *, is_rotation: bool = False
) -> Restraint:
    """Constrain the displacements along unit vectors (..., 3), or the rotations about them."""
    vectors = vectors.reshape(-1, 3)
    directions = unknowns_of(mesh).generalised(vectors * (not is_rotation), vectors * is_rotation)
    exists = directions.any(axis=1)  # A flat plate has no rotation about z.
    return Restraint(number, nodes.ravel()[exists], directions[exists], np.zeros(exists.sum()))


def _normals_along(mesh: PlateMesh, edges: IntArray) -> FloatArray:
    """Return the surface normals (k, 2, 3) at each edge's ends, from one element beside it."""
    topology = mesh.topology
    sides = topology.edge_side[np.searchsorted(topology.keys, edge_keys(edges))]
    corners = np.column_stack([sides, topology.following[sides]])
    corners = np.where(topology.sides[sides, :1] == edges[:, :1], corners, corners[:, ::-1])
    return true_normals(mesh.surface, corners.ravel()).reshape(-1, 2, 3)


def normal_restraint(number: int, mesh: PlateMesh, where: Selection) -> Restraint:
    """Constrain the normal displacement of each face at the selected edges and lone nodes."""
    topology = mesh.topology
    nodes, sides = topology.sides[:, 0], topology.sides_on(where.edges)
    alone = np.flatnonzero(np.isin(nodes, np.setdiff1d(where.nodes, where.edges)))
    corners = np.concatenate([sides, topology.following[sides], alone])
    corners = corners[np.unique(mesh.surface.smooth_nodes[corners], return_index=True)[1]]
    return _at_zero(number, mesh, nodes[corners], true_normals(mesh.surface, corners))


def symmetry_restraints(
    number: int, mesh: PlateMesh, edges: IntArray, normal: tuple[float, float, float] | None
) -> list[Restraint]:
    """Constrain the displacement across a plane of symmetry, and the rotations about axes in it."""
    line = _SupportedLine(mesh, edges)
    if normal:
        across = np.broadcast_to(unit(np.array(normal)), line.tangents.shape)
        misses = np.abs(np.vecdot(across, line.tangents))
        # The normal may have no component beyond the mesh's own coordinates.
        if misses.max() > OFF_PLANE or any(normal[mesh.points.shape[1] :]):
            position = position_text(mesh.points[edges.flat[misses.argmax()]])
            problem = f"the edge at {position} is not in a plane with this normal."
            raise InputError(f"{problem} Give each plane its own support.", "normal")
    else:
        across = unit(np.cross(line.smooth_tangents, _normals_along(mesh, edges)))
        if mesh.is_shell:
            across = plane_normals(number, mesh, edges, across, line.is_corner)
    axes = tangent_axes(across, np.array([0.0, 0.0, 1.0]))
    rotations = [_at_zero(number, mesh, edges, axes[..., i, :], is_rotation=True) for i in (0, 1)]
    return [_at_zero(number, mesh, edges, across), *(x for x in rotations if len(x.nodes))]


def twist_restraints(hinges: dict[int, IntArray], mesh: PlateMesh) -> Iterator[Restraint]:
    """Constrain the rotation that would twist straight edges. `hinges` has each support's edges.

    The chords of a curve are left free, since constraining them would clamp it. The edges of all
    supports are taken together, since one curve may be split among several.
    """
    edges = np.concatenate(list(hinges.values()))
    edges = edges[np.unique(edge_keys(edges), return_index=True)[1]]
    if not len(edges):
        return
    line = _SupportedLine(mesh, edges)
    across = unit(np.cross(_normals_along(mesh, edges), line.tangents))
    # Refinement follows curves, so on a refined mesh a kink at a straight edge is a true corner.
    # Leaving its twist free would soften the plate by an amount that no error indicator sees.
    is_hard = line.straight & (~line.bends | line.is_kinked & (mesh._origin is not None))
    for number, own in hinges.items():
        ends = is_hard & np.isin(edge_keys(edges), edge_keys(own))[:, None]
        yield _at_zero(number, mesh, edges[ends], across[ends], is_rotation=True)
