"""From what a source lists to a checked plate mesh."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import InputError, IntArray

from .checks import check_shell, refuse_overlaps, require_convex, warn_of_cuts
from .listing import SURFACES, ElementBlock, Listing
from .mesh import PlateMesh, Selection
from .orientation import consistent, turned_over
from .plane import in_plane
from .topology import Topology, edge_keys

logger = logging.getLogger(__name__)

_ABSENT = -1


@dataclass(frozen=True)
class _Faces:
    """The distinct elements, quads first. A triangle repeats its last corner in `corners`."""

    corners: IntArray
    labels: NDArray[Any]
    quad_count: int
    element_of_cell: IntArray


def build_mesh(listing: Listing, shell: bool | None = None) -> PlateMesh:
    """The plate that the triangles and quads of `listing` make, on their corner nodes.

    It is a shell if it is not flat, unless `shell` says otherwise.
    """
    blocks = [block for block in listing.blocks if block.shape in SURFACES]
    _check_listing(listing, blocks)
    faces = _distinct_faces(blocks, listing)
    used, first, corners = np.unique(faces.corners, return_index=True, return_inverse=True)
    corners, count = corners.reshape(-1, 4), faces.quad_count
    points = np.asarray(listing.points[used], float)
    owners = faces.labels[first // 4]
    if (wild := ~(np.abs(points) < 1e100).all(axis=1)).any():
        raise InputError(
            f"element {owners[wild][0]} has a node at {points[wild][0].tolist()}. "
            "Give it finite coordinates."
        )
    in_space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    listed = PlateMesh(in_space, corners[:count], corners[count:, :3])
    flat = None if shell else in_plane(points, owners, must=shell is False)
    points = in_space if flat is None else np.ascontiguousarray(flat)
    is_clockwise = np.concatenate([
        require_convex(points, listed.quads, faces.labels[:count]),
        require_convex(points, listed.triangles, faces.labels[count:]),
    ])  # fmt: skip
    if flat is None:
        check_shell(listed.surface, faces.labels)
        mesh = consistent(listed)
    else:
        mesh = turned_over(replace(listed, points=points), is_clockwise)
        refuse_overlaps(mesh.topology, faces.labels)
    warn_of_cuts(mesh.topology)
    sets = _SetMapper(listing, used, faces.element_of_cell, mesh.topology).sets()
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
    curved = sum(len(block.nodes) for block in faces if block.nodes.shape[1] > 4)
    if curved:
        logger.warning(
            "%d second-order or higher elements are used by their corners, with straight sides.",
            curved,
        )


def _distinct_faces(blocks: list[ElementBlock], listing: Listing) -> _Faces:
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
    return _Faces(corners[kept], labels[kept], int((~is_triangle[kept]).sum()), element_of_cell)


def _four_corners(block: ElementBlock) -> IntArray:
    if block.shape == "triangle":
        return block.nodes[:, [0, 1, 2, 2]].astype(np.int64)
    corners = block.nodes[:, :4].astype(np.int64)
    repeats = corners == np.roll(corners, -1, axis=1)
    collapsed = repeats.sum(axis=1) == 1
    if collapsed.any():
        logger.warning("%d quads that repeat a node are used as triangles.", collapsed.sum())
        distinct = corners[collapsed][~repeats[collapsed]].reshape(-1, 3)
        corners[collapsed] = distinct[:, [0, 1, 2, 2]]
    return corners


class _SetMapper:
    """Carries the sets of a listing over to the nodes, edges and elements of the plate."""

    def __init__(
        self, listing: Listing, used: IntArray, element_of_cell: IntArray, topology: Topology
    ) -> None:
        self.listing, self.element_of_cell, self.topology = listing, element_of_cell, topology
        self.plate_node = np.full(len(listing.points), _ABSENT)
        self.plate_node[used] = np.arange(len(used))
        self.on_plate = np.zeros(len(listing.points), bool)
        self.node_of_cell = np.full(listing.cell_count, _ABSENT)
        self.edges_of_cell = np.full((listing.cell_count, 2), _ABSENT)
        for block in listing.blocks:
            if block.shape == "point":
                self.node_of_cell[block.indices] = self.plate_node[block.nodes[:, 0]]
            elif block.shape == "line":
                self.edges_of_cell[block.indices] = self._edges(block.nodes)
            else:
                self.on_plate[block.nodes] = True

    def sets(self) -> dict[str, Selection]:
        names = dict.fromkeys([*self.listing.cell_sets, *self.listing.node_sets])
        mapped = {name: self._set(name) for name in names}
        if strays := [name for name, (_, whole) in mapped.items() if not whole]:
            logger.warning(
                "These sets hold nodes or lines that are not part of the plate's elements, and "
                "go without them: %s.",
                ", ".join(strays[:20]) + (", ..." if len(strays) > 20 else ""),
            )
        return {name: selection for name, (selection, _) in mapped.items()}

    def _edges(self, lines: IntArray) -> IntArray:
        """(n, 2): a second-order line may run along two sides of first-order elements."""
        # Formats differ on where a line's middle nodes stand, so try each pair of its corners.
        nodes = np.pad(self.plate_node[lines], ((0, 0), (0, 1)), constant_values=_ABSENT)
        keys = edge_keys(np.sort(nodes)[:, [[-1, -2], [-1, -3], [-2, -3]]].reshape(-1, 2))
        found = np.searchsorted(self.topology.keys, keys) % len(self.topology.keys)
        edges = np.where(self.topology.keys[found] == keys, found, _ABSENT)
        return np.sort(edges.reshape(-1, 3))[:, 1:]

    def _set(self, name: str) -> tuple[Selection, bool]:
        """The set on the plate, and whether that is the whole of it."""
        listed, cells = (
            np.concatenate([np.empty(0, int), *members.get(name, [])])
            for members in (self.listing.node_sets, self.listing.cell_sets)
        )
        points, edges = self.node_of_cell[cells], self.edges_of_cell[cells]
        elements = self.element_of_cell[cells]
        is_found = (np.column_stack([points, edges, elements]) != _ABSENT).any(axis=1)
        nodes = np.concatenate([points, self.plate_node[listed]])
        nodes, edges, elements = (np.unique(x[x != _ABSENT]) for x in (nodes, edges, elements))
        if name in self.listing.single_sets and not len(listed) and len(nodes) + len(edges):
            nodes = np.union1d(nodes, self.topology.corners_of(elements))
        whole = self.on_plate[listed].all() and is_found.all()
        return Selection(nodes, self.topology.edges[edges], elements), bool(whole)
