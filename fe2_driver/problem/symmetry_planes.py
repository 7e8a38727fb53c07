"""Estimates from the mesh of a shell's planes of symmetry, for supports that state no `normal`.

A thin shell is sensitive to the least tilt of such a plane, since a membrane force then bends it.
"""

import logging

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.constraints.constraint_map import SAME_DIRECTION
from ..meshes import PlateMesh
from ..meshes.facets import unit
from ..meshes.surface import FOLD
from ..meshes.topology import components, position_text

logger = logging.getLogger(__name__)

# Largest error in a plane's direction that is put down to a coarse mesh, and to rounded coordinates
# on a flat face, in radians. Chosen: larger values replace more oblique planes by global ones.
COARSE, ROUNDED = np.radians(10.0), 1e-4
# A curved boundary (a rim) gives no warning if its nodes are within this fraction of an edge from a
# circle. That misfit changes the radial displacement of a drum's sector by about 1 % at R/t = 250.
EXACT = 2e-6
# A circle is fitted to at most this many nodes of a rim, as long as it misses them by at most this
# fraction of an edge. Chosen to average out the rounding of coordinates with five digits.
RIM_NODES, ON_CIRCLE = 16, 3e-4
# A face is curved if its normal would rotate by this many radians over the model's size. Chosen
# well above ROUNDED, so that rounded coordinates do not make a flat face count as curved.
CURVED = 1e-2


def plane_normals(
    number: int, mesh: PlateMesh, edges: IntArray, across: FloatArray, is_corner: NDArray[np.bool_]
) -> FloatArray:
    """Return the plane's normal (k, 2, 3) at each end of each edge, from estimates `across`.

    Connected edges get one plane. If none fits them all, they are split at the line's corners.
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
    # On a flat face a curved line of symmetry is allowed, as it is on a flat plate.
    if _is_curved(mesh, edges[is_open]):
        logger.warning(
            "The edges of supports.%d near %s lie in no plane perpendicular to the shell, and "
            "are constrained along the surface. Check them, or give the plane's `normal`.",
            number,
            position_text(mesh.points[edges[is_open][0, 0]]),
        )
    return normals


def _is_curved(mesh: PlateMesh, edges: IntArray) -> bool:
    beside = mesh.topology.side_element[mesh.topology.sides_on(edges)]
    return bool((mesh.surface.curvatures[beside] * np.ptp(mesh.points, 0).max() > CURVED).any())


def _plane(number: int, mesh: PlateMesh, edges: IntArray, across: FloatArray) -> FloatArray | None:
    """Return the normal of the plane through connected edges, or None if no plane fits."""
    points = mesh.points[np.unique(edges)]
    _, spans, axes = np.linalg.svd(np.vstack([points - points.mean(axis=0), np.zeros(3)]), False)
    # The `spans` are the extents of the nodes along their principal axes, largest first.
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
    """Return the normal of the plane through a straight edge that is normal to the surface."""
    normal = np.linalg.eigh(across.T @ across)[1][:, -1]
    if np.abs(across @ normal).min() < np.cos(FOLD):
        return None
    rims, misses = _rim_tangents(mesh, edges)
    is_normal = (np.abs(rims @ along) < SAME_DIRECTION) & (np.abs(rims @ normal) > np.cos(COARSE))
    rims = rims[is_normal]
    if len(rims):
        normal = np.linalg.eigh(rims.T @ rims)[1][:, -1]
    # Prefer a global axis if it is far nearer to this estimate than the elements' own are.
    tilt = _sine(mesh.surface.outward[mesh.topology.sides_on(edges)], normal).min()
    reach = max(min(tilt / 2, SAME_DIRECTION if len(rims) else COARSE), ROUNDED)
    if _sine(axis := np.eye(3)[np.abs(normal).argmax()], normal) < reach:
        return axis
    on_axes = np.abs(mesh.points[edges]).max(axis=(0, 1)) < ROUNDED * np.ptp(mesh.points, axis=0)
    scatter = np.append(_sine(rims if len(rims) else across, normal), misses[is_normal]).max()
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
        "is perpendicular to it, give `normal`.",
        number,
        position_text(mesh.points[edges[0, 0]]),
        position_text(normal.round(6)),
    )


def _sine(vectors: FloatArray, other: FloatArray) -> FloatArray:
    return np.linalg.norm(np.cross(vectors, other), axis=-1)


def _rim_tangents(mesh: PlateMesh, edges: IntArray) -> tuple[FloatArray, FloatArray]:
    """Fit a circle to each of the m *rims*, which are the boundary curves that leave the `edges`.

    Return the circles' tangents (m, 3) there, which on a surface of revolution are normal to the
    plane of symmetry, and how far (m,) the nodes are from each circle, as a fraction of an edge.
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
    """Fit a circle to a chain of nodes from the origin. Return its tangent there and its misfit."""
    arms = arms / np.linalg.norm(arms[1])
    squares, steps = np.vecdot(arms, arms), unit(np.diff(arms, axis=0))
    tangent = first = unit(arms[1] - arms[2] / squares[2])
    # Points on a circle are linear in their distance along its tangent and their squared length.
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
