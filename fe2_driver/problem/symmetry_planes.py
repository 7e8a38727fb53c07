"""The planes that the edges of a shell's `symmetry` support lie in, if it does not state one.

A thin shell is sensitive to the least tilt of such a plane, since a membrane force then bends it.
"""

import logging

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.constraints.restraints import SAME_DIRECTION
from ..meshes import PlateMesh
from ..meshes.facets import unit
from ..meshes.surface import FOLD
from ..meshes.topology import components, position_text

logger = logging.getLogger(__name__)

# The most by which the normals of a coarse mesh miss a plane, and those of a flat face.
COARSE, ROUNDED = np.radians(10.0), 1e-4
# A curved rim is exact if its nodes are within this fraction of an edge from a circle. Such a miss
# changes the radial displacement of a drum's sector by about 1 % at R/t = 250.
EXACT = 2e-6
# A circle is fitted to at most this many nodes of a rim, while it misses them by this fraction of
# an edge at most. That allows for coordinates with five digits.
RIM_NODES, ON_CIRCLE = 16, 3e-4


def plane_normals(
    number: int, mesh: PlateMesh, edges: IntArray, across: FloatArray, is_corner: NDArray[np.bool_]
) -> FloatArray:
    """(k, 2, 3): the plane's normal at each end of each edge, from the estimates `across`.

    Connected edges share a plane. If none fits them all, they are split where the line `is_corner`.
    """
    ends = np.argsort(edges.ravel(), kind="stable")
    pairs = np.array([ends[:-1], ends[1:]])
    is_run = np.equal(*edges.ravel()[pairs])
    is_run &= np.abs(np.vecdot(*across.reshape(-1, 3)[pairs])) > np.cos(FOLD)
    normals, is_open = across.copy(), np.ones(len(edges), bool)
    for is_joined in (is_run, is_run & ~is_corner.ravel()[pairs[0]]):
        runs = components(pairs[:, is_joined] // 2, len(edges))
        for run in np.unique(runs[is_open]):
            own = runs == run
            if (normal := _plane(number, mesh, edges[own], across[own].reshape(-1, 3))) is not None:
                normals[own], is_open[own] = normal, False
    # A flat face may be mirrored in a curve, as a flat plate may.
    if _is_curved(mesh, edges[is_open]):
        logger.warning(
            "The edges of supports.%d near %s lie in no plane that meets the shell squarely, and "
            "are held along the surface. Check them, or give the plane's `normal`.",
            number,
            position_text(mesh.points[edges[is_open][0, 0]]),
        )
    return normals


def _is_curved(mesh: PlateMesh, edges: IntArray) -> bool:
    beside = mesh.topology.side_element[mesh.topology.sides_on(edges)]
    return bool((mesh.surface.curvatures[beside] * np.ptp(mesh.points, axis=0).max() > 1e-2).any())


def _plane(number: int, mesh: PlateMesh, edges: IntArray, across: FloatArray) -> FloatArray | None:
    points = mesh.points[np.unique(edges)]
    _, spans, axes = np.linalg.svd(np.vstack([points - points.mean(axis=0), np.zeros(3)]), False)
    if spans[1] <= SAME_DIRECTION * spans[0]:
        return _plane_of_line(number, mesh, edges, across, axes[0])
    if spans[2] > SAME_DIRECTION * spans[0] or np.abs(across @ axes[2]).min() <= np.cos(FOLD):
        return None
    if spans[2] > ROUNDED * spans[1] and _is_curved(mesh, edges):
        _report(number, mesh, edges, axes[2], is_doubtful=True)
    return axes[2]


def _plane_of_line(
    number: int, mesh: PlateMesh, edges: IntArray, across: FloatArray, along: FloatArray
) -> FloatArray | None:
    """A straight edge leaves the plane free to rotate about it, so the surface decides."""
    normal = np.linalg.eigh(across.T @ across)[1][:, -1]
    if np.abs(across @ normal).min() < np.cos(FOLD):
        return None
    rims, misses = _rim_tangents(mesh, edges)
    is_square = (np.abs(rims @ along) < SAME_DIRECTION) & (np.abs(rims @ normal) > np.cos(COARSE))
    rims = rims[is_square]
    if len(rims):
        normal = np.linalg.eigh(rims.T @ rims)[1][:, -1]
    # A global plane is meant if it is far nearer than the elements' own are.
    lean = _sine(mesh.surface.outward[mesh.topology.sides_on(edges)], normal).min()
    reach = max(min(lean / 2, SAME_DIRECTION if len(rims) else COARSE), ROUNDED)
    if _sine(axis := np.eye(3)[np.abs(normal).argmax()], normal) < reach:
        return axis
    on_axes = np.abs(mesh.points[edges]).max(axis=(0, 1)) < ROUNDED * np.ptp(mesh.points, axis=0)
    scatter = np.append(_sine(rims if len(rims) else across, normal), misses[is_square]).max()
    is_doubtful = on_axes.any() or scatter > (EXACT if _is_curved(mesh, edges) else ROUNDED)
    _report(number, mesh, edges, normal, is_doubtful=bool(is_doubtful))
    return normal


def _report(
    number: int, mesh: PlateMesh, edges: IntArray, normal: FloatArray, *, is_doubtful: bool
) -> None:
    logger.log(
        logging.WARNING if is_doubtful else logging.INFO,
        "The plane of symmetry of supports.%d at %s is taken from the mesh, as normal to %s. A "
        "thin shell is sensitive to it, and to rounded coordinates: unless the mesh is exact and "
        "meets it squarely, give `normal`.",
        number,
        position_text(mesh.points[edges[0, 0]]),
        position_text(normal.round(6)),
    )


def _sine(vectors: FloatArray, other: FloatArray) -> FloatArray:
    return np.linalg.norm(np.cross(vectors, other), axis=-1)


def _rim_tangents(mesh: PlateMesh, edges: IntArray) -> tuple[FloatArray, FloatArray]:
    """(m, 3): where the boundary leaves a line, the tangent of the circle through its first nodes.

    On a surface of revolution that is the plane's normal. Also returns how far (m,) those nodes
    are from the circle, as a fraction of an edge.
    """
    rim = np.vstack([mesh.boundary_edges, mesh.boundary_edges[:, ::-1]])
    rim = rim[~np.isin(rim[:, 1], edges)]
    found = []
    for nodes in rim[np.isin(rim[:, 0], edges)].tolist():
        while len(nodes) < RIM_NODES and (
            onward := np.setdiff1d(rim[rim[:, 0] == nodes[-1], 1], nodes).tolist()
        ):
            nodes.append(onward[0])
        if len(nodes) > 2:
            found.append(_circle_tangent(mesh.points[nodes] - mesh.points[nodes[0]]))
    return np.reshape([x for x, _ in found], (-1, 3)), np.array([x for _, x in found])


def _circle_tangent(arms: FloatArray) -> tuple[FloatArray, float]:
    """At the origin, where a chain of nodes starts: of the fit to as many as lie on a circle."""
    arms = arms / np.linalg.norm(arms[1])
    squares, steps = np.vecdot(arms, arms), unit(np.diff(arms, axis=0))
    tangent = first = unit(arms[1] - arms[2] / squares[2])
    # A circle through the origin is linear in the distance along its tangent, and in the square.
    terms, miss = np.column_stack([np.ones(len(arms)), arms @ first, squares]), 0.0
    for count in range(4, len(arms) + 1):
        fit = np.linalg.lstsq(terms[:count], arms[:count])[0]
        distance = float(np.linalg.norm(terms[:count] @ fit - arms[:count], axis=1).max())
        if distance > ON_CIRCLE:
            # Three nodes always fit, so a fourth that misses before any corner leaves doubt.
            is_smooth = steps[1] @ steps[2] > np.cos(FOLD)
            return tangent, distance if count == 4 and is_smooth else miss
        tangent, miss = unit(fit[1]), distance
    return tangent, miss
