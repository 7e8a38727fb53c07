"""Builds a checked `PlateMesh` from the `Listing` that a reader returns."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import InputError, IntArray

from .checks import check_shell, refuse_overlaps, require_convex, warn_of_cuts
from .listing import SURFACES, ElementBlock, Listing
from .mesh import PlateMesh, Selection
from .midside_nodes import known_curves, mapped_curves
from .orientation import flipped, in_plane, with_consistent_normals
from .topology import Topology, edge_keys

logger = logging.getLogger(__name__)

_ABSENT = -1


def build_mesh(listing: Listing, shell: bool | None = None) -> PlateMesh:
    """Build a mesh from the triangles and quads of `listing`. Midside nodes only record curves.

    With `shell` None, the mesh is a shell if it is not flat.
    """
    blocks = [block for block in listing.blocks if block.shape in SURFACES]
    _check_listing(listing, blocks)
    corners, labels, element_of_cell = _distinct_elements(blocks, listing)
    used, first, corners = np.unique(corners, return_index=True, return_inverse=True)
    corners = corners.reshape(-1, 4)
    count = np.count_nonzero(corners[:, 2] != corners[:, 3])
    points = np.asarray(listing.points[used], float)
    owners = labels[first // 4]
    # Coordinates below 1e100 can be cubed without overflow.
    if (is_infinite := ~(np.abs(points) < 1e100).all(axis=1)).any():
        raise InputError(
            f"element {owners[is_infinite][0]} has a node at {points[is_infinite][0].tolist()}. "
            "Give it finite coordinates."
        )
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    curves = known_curves(listing.points, blocks, used)
    listed = PlateMesh(in_space, corners[:count], corners[count:, :3], _curves=curves)
    flat = None if shell else in_plane(points, owners, must_be_flat=shell is False)
    points = in_space if flat is None else np.ascontiguousarray(flat(in_space))
    by_shape = (listed.quads, labels[:count]), (listed.triangles, labels[count:])
    is_clockwise = np.concatenate([require_convex(points, *each) for each in by_shape])
    if flat is None:
        check_shell(listed.surface, labels)
        mesh = with_consistent_normals(listed)
    else:
        curves = curves and mapped_curves(curves, in_space, flat)
        mesh = flipped(replace(listed, points=points, _curves=curves), is_clockwise)
        refuse_overlaps(mesh.topology, labels)
    warn_of_cuts(mesh.topology)
    sets = _mesh_sets(listing, used, element_of_cell, mesh.topology)
    return replace(mesh, sets=sets, _listed=None if flat is None else listed)


def _check_listing(listing: Listing, faces: list[ElementBlock]) -> None:
    if not faces:
        groups = " Gmsh saves only physical groups once there are any, so put the surface in one."
        raise InputError(
            "the mesh has no triangles or quads. Mesh the plate's surface."
            + groups * bool(listing.gmsh_version)
        )
    if listing.points.ndim != 2 or listing.points.shape[1] not in (2, 3):
        raise InputError(f"expected points of 2 or 3 coordinates, got {listing.points.shape}.")
    for block in listing.blocks:
        block.require_nodes(len(listing.points))
    if curved := sum(len(block.nodes) for block in faces if block.nodes.shape[1] > 4):
        logger.warning(
            "%d second-order or higher elements are reduced to their corners, with straight sides. "
            "Only a run with `accuracy.target` solves on their curved geometry.",
            curved,
        )


def _distinct_elements(
    blocks: list[ElementBlock], listing: Listing
) -> tuple[IntArray, NDArray[Any], IntArray]:
    """Merge repeated elements, and put quads before triangles.

    Return their corners (e, 4), in which a triangle repeats its last, their labels (e,), and the
    element of each cell of the listing.
    """
    corners = np.concatenate([_four_corners(block) for block in blocks])
    is_triangle = corners[:, 2] == corners[:, 3]
    signature = np.sort(np.where(is_triangle[:, None] & (np.arange(4) == 3), _ABSENT, corners))
    _, first, copy_of = np.unique(signature, axis=0, return_index=True, return_inverse=True)
    labels = np.concatenate([block.labels for block in blocks])
    again = np.delete(labels, first)
    if len(again) and 0 < listing.gmsh_version < 4:
        logger.warning(
            "%d elements are listed again, as Gmsh 2.2 does where groups overlap. Each counts "
            "once, and belongs to all its sets.",
            len(again),
        )
    elif len(again) and not listing.repeats_cells:
        logger.warning(
            "%d elements are listed again on the same nodes, the first as element %s. Each counts "
            "once, and belongs to all its sets. If they are meant as further layers, give them a "
            "region whose cell has all the layers.",
            *(len(again), again[0]),
        )
    order = np.lexsort((first, is_triangle[first]))
    element_of_cell = np.full(listing.cell_count, _ABSENT)
    cells = np.concatenate([block.indices for block in blocks])
    element_of_cell[cells] = np.argsort(order)[copy_of.ravel()]
    kept = first[order]
    return corners[kept], labels[kept], element_of_cell


def _four_corners(block: ElementBlock) -> IntArray:
    if block.shape == "triangle":
        return block.nodes[:, [0, 1, 2, 2]].astype(np.int64)
    corners = block.nodes[:, :4].astype(np.int64)
    repeats = corners == np.roll(corners, -1, axis=1)
    if (collapsed := repeats.sum(axis=1) == 1).any():
        logger.warning("%d quads that repeat a node are used as triangles.", collapsed.sum())
        distinct = corners[collapsed][~repeats[collapsed]].reshape(-1, 3)
        corners[collapsed] = distinct[:, [0, 1, 2, 2]]
    return corners


def _mesh_sets(
    listing: Listing, used: IntArray, element_of_cell: IntArray, topology: Topology
) -> dict[str, Selection]:
    """Convert the sets of a listing to nodes, edges and elements of the mesh of `used` nodes."""
    mesh_node = np.full(len(listing.points), _ABSENT)
    mesh_node[used] = np.arange(len(used))
    is_on_surface = np.zeros(len(listing.points), bool)
    node_of_cell = np.full(listing.cell_count, _ABSENT)
    edges_of_cell = np.full((listing.cell_count, 2), _ABSENT)
    for block in listing.blocks:
        if block.shape == "point":
            node_of_cell[block.indices] = mesh_node[block.nodes[:, 0]]
        elif block.shape == "line":
            edges_of_cell[block.indices] = _edges_of_lines(mesh_node[block.nodes], topology)
        else:
            is_on_surface[block.nodes] = True

    sets, incomplete = {}, []
    for name in dict.fromkeys([*listing.cell_sets, *listing.node_sets]):
        listed, cells = (
            np.concatenate([np.empty(0, int), *members.get(name, [])])
            for members in (listing.node_sets, listing.cell_sets)
        )
        points, edges, elements = node_of_cell[cells], edges_of_cell[cells], element_of_cell[cells]
        is_found = (np.column_stack([points, edges, elements]) != _ABSENT).any(axis=1)
        if not (is_on_surface[listed].all() and is_found.all()):
            incomplete.append(name)
        nodes = np.concatenate([points, mesh_node[listed]])
        nodes, edges, elements = (np.unique(x[x != _ABSENT]) for x in (nodes, edges, elements))
        # A set that lists elements together with points or edges selects the nodes of them all.
        if name in listing.single_sets and not len(listed) and len(nodes) + len(edges):
            nodes = np.union1d(nodes, topology.corners_of(elements))
        sets[name] = Selection(nodes, topology.edges[edges], elements)
    if incomplete:
        logger.warning(
            "Nodes or lines that are not part of the plate's elements are left out of these "
            "sets: %s.",
            ", ".join(incomplete[:20]) + (", ..." if len(incomplete) > 20 else ""),
        )
    return sets


def _edges_of_lines(lines: IntArray, topology: Topology) -> IntArray:
    """Return up to two edges (n, 2) for each line: a second-order line may span two edges."""
    # Formats differ in the order of a line's nodes, so try each pair of those that are corners.
    nodes = np.pad(lines, ((0, 0), (0, 1)), constant_values=_ABSENT)
    keys = edge_keys(np.sort(nodes)[:, [[-1, -2], [-1, -3], [-2, -3]]].reshape(-1, 2))
    found = np.searchsorted(topology.keys, keys) % len(topology.keys)
    edges = np.where(topology.keys[found] == keys, found, _ABSENT)
    return np.sort(edges.reshape(-1, 3))[:, 1:]
