"""Makes the edges of a flat mesh follow an outline, by moving nodes and cutting elements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from .boxes import crossed
from .facets import unit
from .mesh import PlateMesh
from .on import Area, Circle
from .topology import edge_keys

# A node moves onto the outline if that is within this fraction of one of its edges. Chosen, not
# fitted: more distorts the elements round the node, and less leaves thinner triangles at a cut.
MAX_MOVE = 0.35
# A quad with a larger angle becomes two triangles. Chosen above the 135 degrees of a hole's mesh.
MAX_ANGLE = np.radians(150.0)
# Bisections that find a crossing to the 53 bits of a floating-point number.
_BISECTIONS = 53


def cut(mesh: PlateMesh, area: Area, is_near: NDArray[np.bool_], kept: Sequence[Area]) -> PlateMesh:
    """Follow the outline of an `area` through the elements that are near (e,).

    Nodes stay on the outlines of the `kept` areas, which must include the boundary. A step that
    would invert an element is left out.
    """
    nodes = mesh.topology.corners_of(np.flatnonzero(is_near))
    edges, fractions, points = _crossings(mesh, area, nodes, kept)
    edges = np.where(fractions[:, None] > 0.5, edges[:, ::-1], edges)
    moves = np.minimum(fractions, 1 - fractions)
    is_on = np.array([np.abs(x.distances(mesh.points[edges])) <= mesh._tolerance for x in kept])
    is_free = (moves < MAX_MOVE) & (is_on[..., 0] <= is_on[..., 1]).all(axis=0)
    # Each node makes the shortest of its moves.
    order = np.flatnonzero(is_free)[moves[is_free].argsort(kind="stable")]
    moving, first = np.unique(edges[order, 0], return_index=True)
    moved = replace(mesh, points=mesh.points.copy())
    moved.points[moving] = points[order[first]]
    for start in (moved, mesh):
        halved = _with_halved_quads(start, area, nodes)
        edges, _, points = _crossings(halved, area, nodes, kept)
        if _is_convex(done := _with_split_edges(halved, edges, points)):
            return done
    return mesh


def _crossings(
    mesh: PlateMesh, area: Area, nodes: IntArray, kept: Sequence[Area]
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Find the k edges between `nodes` that the outline crosses, and the fractions (k,) and points
    (k, 2) at which it does. An edge of a kept circle is taken as an arc."""
    edges, tolerance = mesh.topology.edges, mesh._tolerance
    edges = edges[np.isin(edges, nodes).all(axis=1)]
    edges = edges[crossed(area.distances(mesh.points), edges, tolerance)]
    start, end = ends = mesh.points[edges.T]
    circles = (x for x in kept if isinstance(x, Circle))
    arcs = [(x, (np.abs(x.distances(ends)) <= tolerance).all(axis=0)) for x in circles]
    fractions, signs = np.full(len(edges), 0.5), np.sign(area.distances(start))
    for bisection in range(_BISECTIONS):
        points = start + fractions[:, None] * (end - start)
        for circle, own in arcs:
            points[own] = circle.centre + circle.radius * unit(points[own] - circle.centre)
        fractions += signs * np.sign(area.distances(points)) / 2 ** (bisection + 2)
    return edges, fractions, points


def _with_halved_quads(mesh: PlateMesh, area: Area, nodes: IntArray) -> PlateMesh:
    """Make two triangles of each quad at the `nodes` that the outline crosses or has flattened."""
    distances = np.zeros(len(mesh.points))
    distances[nodes] = area.distances(mesh.points[nodes])
    sides = unit(mesh.points[np.roll(mesh.quads, -1, axis=1)] - mesh.points[mesh.quads])
    cosines = -np.vecdot(sides, np.roll(sides, 1, axis=1))
    is_flat = (cosines.min(axis=1) < np.cos(MAX_ANGLE)) & np.isin(mesh.quads, nodes).any(axis=1)
    is_cut = is_flat | crossed(distances, mesh.quads, mesh._tolerance)
    quads = mesh.quads[is_cut]
    # Prefer a diagonal that the outline does not cross, and then the one at the largest angle.
    first, second = (crossed(distances, quads[:, k::2], mesh._tolerance) for k in (0, 1))
    is_rolled = np.where(first == second, cosines[is_cut].argmin(axis=1) % 2, first)
    quads = np.where(is_rolled[:, None], np.roll(quads, -1, axis=1), quads)
    halves = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return PlateMesh(mesh.points, mesh.quads[~is_cut], np.vstack([mesh.triangles, halves]))


def _with_split_edges(mesh: PlateMesh, edges: IntArray, points: FloatArray) -> PlateMesh:
    """Put new `points` on some `edges` of triangles, which are in the order of the topology."""
    keys, triangles = edge_keys(edges), mesh.triangles
    # Each round bisects every triangle at one of its sides, until none has a side left to split.
    while True:
        sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
        has_point = np.isin(edge_keys(sides), keys).reshape(-1, 3)
        if not (is_split := has_point.any(axis=1)).any():
            return PlateMesh(np.vstack([mesh.points, points]), mesh.quads, triangles)
        order = (has_point[is_split].argmax(axis=1)[:, None] + np.arange(3)) % 3
        own = np.take_along_axis(triangles[is_split], order, axis=1)
        own = np.column_stack([own, len(mesh.points) + keys.searchsorted(edge_keys(own[:, :2]))])
        triangles = np.vstack([triangles[~is_split], own[:, [0, 3, 2, 3, 1, 2]].reshape(-1, 3)])


def _is_convex(mesh: PlateMesh) -> bool:
    topology = mesh.topology
    x, y = unit(np.diff(mesh.points[topology.sides], axis=1)[:, 0]).T
    # The sine of each corner's angle must be well above rounding.
    return bool((x * y[topology.following] - y * x[topology.following] > 1e-6).all())
