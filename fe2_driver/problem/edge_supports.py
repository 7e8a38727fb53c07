"""The directions that `simple`, `pinned` and `symmetry` hold, which follow the edge and the
surface."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..fem.constraints.restraints import SAME_DIRECTION, Restraint
from ..fem.unknowns import unknowns_of
from ..meshes import PlateMesh, Selection
from ..meshes.facets import tangent_axes, unit
from ..meshes.normals import true_normals
from ..meshes.topology import components, edge_keys, position_text
from .symmetry_planes import plane_normals

# A line that bends by more than this at a node has a corner. With less, it stands for a curve.
CORNER = np.radians(75.0)
# An edge that leaves a stated plane of symmetry by more than this is in another.
OFF_PLANE = np.radians(1.0)
# Rounded coordinates bend a straight line by less than this at a node.
ROUNDED_BEND = np.radians(5.0)


def runs_through(points: FloatArray, edges: IntArray, angle: float) -> NDArray[np.bool_]:
    """(k, 2): whether the line of these edges goes on at each end, and bends less than `angle`."""
    sums = np.zeros_like(points)
    np.add.at(sums, edges, unit(points[edges[:, ::-1]] - points[edges]))
    is_smooth = np.linalg.norm(sums[edges], axis=-1) < 2 * np.sin(angle / 2)
    return is_smooth & (np.bincount(edges.ravel(), minlength=1)[edges] == 2)


def straight_runs(points: FloatArray, edges: IntArray) -> Iterator[tuple[IntArray, FloatArray]]:
    """The parts of two edges or more that are straight but for rounding, with their directions.

    Two edges count as straight if they differ by about `SAME_DIRECTION`, and a longer run may stray
    as far for its length.
    """
    goes_on = runs_through(points, edges, ROUNDED_BEND)
    links = np.array([goes_on.nonzero()[0], len(edges) + edges[goes_on]])
    runs = components(links, len(edges) + len(points))[: len(edges)]
    for run in np.flatnonzero(np.bincount(runs) > 1):
        arms = points[np.unique(edges[runs == run])]
        arms = arms - arms.mean(axis=0)
        along = np.linalg.eigh(arms.T @ arms)[1][:, -1]
        if np.linalg.norm(np.cross(arms, along), axis=1).max() <= np.ptp(arms @ along) * (
            SAME_DIRECTION / 4
        ):
            yield np.flatnonzero(runs == run), along


class _SupportedLine:
    """How k edges meet. Arrays are (k, 2, ...): for each end of each edge."""

    def __init__(self, mesh: PlateMesh, edges: IntArray) -> None:
        points = mesh.points_in_space
        self.tangents = unit(points[edges[:, ::-1]] - points[edges])
        for run, along in straight_runs(points, edges):
            self.tangents[run] = np.sign(self.tangents[run] @ along)[..., None] * along
        sums = np.zeros_like(points)
        np.add.at(sums, edges, self.tangents)
        self._other_tangents = sums[edges] - self.tangents
        angles = 2 * np.arcsin(np.minimum(np.linalg.norm(sums[edges], axis=-1) / 2, 1))
        passing = np.bincount(edges.ravel())[edges] == 2
        self.bends = passing & (angles > SAME_DIRECTION) & (angles < CORNER)
        self.is_corner = ~passing | (angles >= CORNER)
        runs_on = passing & (angles <= SAME_DIRECTION)
        self.straight = runs_on.any(axis=1, keepdims=True) | ~self.bends.any(axis=1, keepdims=True)

    def smooth_tangents(self) -> FloatArray:
        """On a curve, the mean of the two edges at a node."""
        on_curve = (self.bends & ~self.straight)[..., None]
        return unit(self.tangents - on_curve * self._other_tangents)


def _at_zero(
    number: int, mesh: PlateMesh, nodes: IntArray, vectors: FloatArray, *, is_rotation: bool = False
) -> Restraint:
    """Holds the displacements along unit vectors (..., 3), or the rotations about them."""
    vectors = vectors.reshape(-1, 3)
    directions = unknowns_of(mesh).generalised(vectors * (not is_rotation), vectors * is_rotation)
    return Restraint(number, nodes.ravel(), directions, np.zeros(nodes.size))


def _normals_along(mesh: PlateMesh, edges: IntArray) -> FloatArray:
    """(k, 2, 3): the surface's normals at the ends of each edge, from one element beside it."""
    if not mesh.is_shell:
        return np.broadcast_to([0.0, 0.0, 1.0], (*edges.shape, 3))
    topology = mesh.topology
    side_of_edge = np.unique(topology.side_edge, return_index=True)[1]
    sides = side_of_edge[np.searchsorted(topology.keys, edge_keys(edges))]
    corners = np.column_stack([sides, topology.following[sides]])
    corners = np.where(topology.sides[sides, :1] == edges[:, :1], corners, corners[:, ::-1])
    return true_normals(mesh.surface, corners.ravel()).reshape(-1, 2, 3)


def normal_restraint(number: int, mesh: PlateMesh, held: Selection) -> Restraint:
    """Holds the displacement along the normal: of the faces beside the edges, and of every face at
    a node that is on no edge."""
    if not mesh.is_shell:
        return _at_zero(number, mesh, held.nodes, np.tile([0.0, 0.0, 1.0], (len(held.nodes), 1)))
    topology = mesh.topology
    nodes, sides = topology.sides[:, 0], topology.sides_on(held.edges)
    alone = np.flatnonzero(np.isin(nodes, np.setdiff1d(held.nodes, held.edges)))
    corners = np.concatenate([sides, topology.following[sides], alone])
    corners = corners[np.unique(mesh.surface.smooth_nodes[corners], return_index=True)[1]]
    return _at_zero(number, mesh, nodes[corners], true_normals(mesh.surface, corners))


def symmetry_restraints(
    number: int, mesh: PlateMesh, edges: IntArray, normal: tuple[float, float, float] | None
) -> list[Restraint]:
    """Holds the displacement across the plane of symmetry, and the rotations about axes in it."""
    line = _SupportedLine(mesh, edges)
    if normal:
        across = np.broadcast_to(unit(np.array(normal)), line.tangents.shape)
        if (misses := np.abs(np.vecdot(across, line.tangents))).max() > OFF_PLANE or (
            across[0, 0, 2] and not mesh.is_shell
        ):
            place = position_text(mesh.points[edges.flat[misses.argmax()]])
            problem = f"the edge at {place} is not in such a plane. Give each plane a support."
            raise InputError(problem, "normal")
    else:
        across = unit(np.cross(line.smooth_tangents(), _normals_along(mesh, edges)))
        if mesh.is_shell:
            across = plane_normals(number, mesh, edges, across, line.is_corner)
    axes = tangent_axes(across, np.array([0.0, 0.0, 1.0]))
    # The first is z where it can be, about which a flat plate has no rotation.
    about = axes[..., :2, :] if mesh.is_shell else axes[..., 1:2, :]
    rotations = (
        _at_zero(number, mesh, edges, x, is_rotation=True) for x in np.moveaxis(about, -2, 0)
    )
    return [_at_zero(number, mesh, edges, across), *rotations]


def twist_restraints(hinges: dict[int, IntArray], mesh: PlateMesh) -> Iterator[Restraint]:
    """Holds the rotation that would twist straight edges.

    The chords of a curve are left free, since holding them would clamp it. The edges of all
    supports are taken together, since one curve may be split among several.
    """
    edges = np.concatenate(list(hinges.values()))
    edges = edges[np.unique(edge_keys(edges), return_index=True)[1]]
    if not len(edges):
        return
    line = _SupportedLine(mesh, edges)
    across = unit(np.cross(_normals_along(mesh, edges), line.tangents))
    for number, own in hinges.items():
        held = line.straight & ~line.bends & np.isin(edge_keys(edges), edge_keys(own))[:, None]
        yield _at_zero(number, mesh, edges[held], across[held], is_rotation=True)
