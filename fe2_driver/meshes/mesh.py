"""The mesh of a plate, and the parts of it that `on` selects."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import skfem

from sca_plate.toolkit import FloatArray, InputError, IntArray, suggest

from . import boxes
from .on import Area, Box, Circle, On, Target, targets_of
from .surface import FlatSurface, Surface
from .topology import Topology, edge_keys

logger = logging.getLogger(__name__)

# Positions within this fraction of the plate's size are equal. Files often keep only six digits.
POSITION_TOLERANCE = 1e-5
# Warn if the area or length that a box or circle selects differs by more than this fraction from
# what it covers. Chosen, not fitted: it is the error in a load's total that passes silently.
BOX_MISMATCH = 0.05
# An element counts as cut if more than this fraction of it lies on each side of an outline. Chosen,
# not fitted: it ignores rounded coordinates.
LEAST_CUT = 0.01
_SIDES = {"left": (0, np.min), "right": (0, np.max), "bottom": (1, np.min), "top": (1, np.max)}
_BUILT_IN = (*_SIDES, "boundary", "all")


@dataclass(frozen=True, eq=False)
class Selection:
    """A part of a mesh: n nodes, k edges and e elements. Indices count from 0."""

    nodes: IntArray = field(default_factory=lambda: np.empty(0, int))
    """(n,): indices into the mesh's `points`."""
    edges: IntArray = field(default_factory=lambda: np.empty((0, 2), int))
    """(k, 2): the two nodes of each edge."""
    elements: IntArray = field(default_factory=lambda: np.empty(0, int))
    """(e,): the indices of the elements, with quads numbered before triangles."""


def union(parts: Sequence[Selection]) -> Selection:
    """Return everything that is in any of `parts`, without duplicates."""
    edges = np.concatenate([part.edges for part in parts])
    return Selection(
        np.unique(np.concatenate([part.nodes for part in parts])),
        edges[np.unique(edge_keys(edges), return_index=True)[1]],
        np.unique(np.concatenate([part.elements for part in parts])),
    )


@dataclass(frozen=True, eq=False)
class KnownCurves:
    """The part of a mesh's true shape that is known from a formula or from midside nodes."""

    edges: IntArray
    """(k, 2): the nodes of the curved edges. All other edges are straight."""
    middles: FloatArray
    """(k, 2 or 3): the point halfway along each curve."""
    radius: float | None = None
    """For a cylinder about the x axis: its radius. It then needs no `edges`."""


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the elements of a refined mesh lie in the mesh that it was made from."""

    base: "PlateMesh"
    parents: IntArray
    """(elements,): the element of `base` that contains each element."""
    base_edges: IntArray
    """(sides,): the edge of `base` on which each side of each element lies, or -1."""
    rises: FloatArray
    """(sides, 2 or 3): the vector from the middle of each side to the true surface."""

    def inherited(self, selection: Selection, refined: Topology) -> Selection:
        """Return the part of the refined mesh that covers a selection of the base mesh."""
        base = self.base.topology
        lines = np.isin(self.base_edges, np.searchsorted(base.keys, edge_keys(selection.edges)))
        edges = refined.edges[np.unique(refined.side_edge[lines])]
        area = np.intersect1d(base.covered(selection.nodes), selection.elements)
        # A line that goes round a corner may have all three nodes of a triangle there. Such lone
        # triangles are not part of the selection, so their inner nodes are not inherited.
        is_apart = (base.corner_counts[area] == 3).all() and base.touches(area).max() < 2
        if is_apart and len(base.corners_of(area)) < len(selection.nodes):
            area = area[:0]
        inside = refined.corners_of(np.flatnonzero(np.isin(self.parents, area)))
        nodes = np.unique(np.concatenate([selection.nodes, edges.ravel(), inside]))
        return Selection(nodes, edges, np.flatnonzero(np.isin(self.parents, selection.elements)))


@dataclass(frozen=True, eq=False)
class PlateMesh:
    """A flat mesh, or a shell, of n nodes, q quads and t triangles.

    Elements count from 0, quads first. Make one with `rectangle_mesh`, `read_mesh` or
    `as_plate_mesh`, which check it.
    """

    points: FloatArray
    """(n, 2): the x and y of each node, as lengths. A shell has (n, 3), with z."""
    quads: IntArray
    """(q, 4): the corners of each quad, anticlockwise from above, as indices into `points`."""
    triangles: IntArray
    """(t, 3): the corners of each triangle, anticlockwise from above, as indices into `points`."""
    sets: Mapping[str, Selection] = field(default_factory=dict)
    """What the mesh file lists under each name or number. `select` adds what follows from it."""
    _listed: "PlateMesh | None" = field(default=None, repr=False)
    """A flat mesh as its source listed it in space, for converting it to a shell later."""
    _curves: KnownCurves | None = field(default=None, repr=False)
    """The true shape, if it is known. Otherwise refinement fits it."""
    _origin: Origin | None = field(default=None, repr=False)
    """The mesh from which this one was refined, and whose sets it inherits."""
    _fitted: Mapping[Area, Selection] | None = field(default=None, repr=False)
    """On a default mesh: what the boxes and circles of supports and line loads stand for."""

    @property
    def is_shell(self) -> bool:
        """Whether the mesh is a shell in 3-D space, with six degrees of freedom at each node."""
        return self.points.shape[1] == 3

    @cached_property
    def points_in_space(self) -> FloatArray:
        """(n, 3): the `points`, with z = 0 on a flat plate."""
        return np.pad(self.points, ((0, 0), (0, 3 - self.points.shape[1])))

    @property
    def element_count(self) -> int:
        """The number of quads and triangles together."""
        return len(self.quads) + len(self.triangles)

    @property
    def boundary_edges(self) -> IntArray:
        """(k, 2): the two nodes of each of the k boundary edges, with the plate on the left."""
        return self.topology.edges[self.topology.on_boundary]

    def skfem_meshes(self) -> tuple[skfem.Mesh, ...]:
        """Convert to scikit-fem.

        Returns:
            A `MeshQuad` if there are quads, then a `MeshTri` if there are triangles. Each has all
            the nodes. A shell's have three coordinates, which scikit-fem's bases do not accept.
        """
        points = np.ascontiguousarray(self.points.T)
        return tuple(
            kind(points, np.ascontiguousarray(corners.T), sort_t=False)
            for kind, corners in ((skfem.MeshQuad, self.quads), (skfem.MeshTri, self.triangles))
            if len(corners)
        )

    def select(self, on: On) -> Selection:
        """Find the nodes, edges and elements of a part of the mesh.

        Args:
            on: The name or number of a set, a side, a box, a circle, or a list of these.

        Returns:
            A selection that is never empty, though a part of it may be. A line has no elements.

        Raises:
            InputError: If a name is unknown, or an entry contains no part of the plate.
        """
        return union([self._select_one(target) for target in targets_of(on)])

    @cached_property
    def topology(self) -> Topology:
        """The connections of nodes, edges and elements. It is internal, and may change."""
        return Topology(self.points, self.quads, self.triangles)

    @cached_property
    def surface(self) -> Surface:
        """The normals, folds and curvature of the mesh. It is internal, and may change."""
        return (Surface if self.is_shell else FlatSurface)(self.topology)

    def require_coordinates(self, count: int, corners: int = 1) -> None:
        """Check the `count` of numbers in a position or a box. It is internal, and may change."""
        names = "xyz"[: self.points.shape[1]]
        if count != corners * len(names):
            ends = [""] if corners == 1 else range(corners)
            form = ", ".join(f"{name}{end}" for end in ends for name in names)
            kind = "a shell" if self.is_shell else "a flat plate, unless `shell = true`"
            raise InputError(f"expected [{form}] on {kind}, got {count} numbers.")

    @property
    def _is_adaptive(self) -> bool:
        """Whether the program chose this mesh, so that the user cannot fit a box to it."""
        return self._origin is not None or self._fitted is not None

    def _covered(self, areas: Sequence[Area]) -> FloatArray:
        """Return the integrals (elements, 4) of `boxes.covered`."""
        for area in areas:
            self._require_form(area)
        smallest = min(np.ptp(area.corners, axis=0).max() for area in areas)
        tolerance = min(self._tolerance, POSITION_TOLERANCE * smallest)
        return boxes.covered(self.topology, areas, tolerance)

    def _require_form(self, area: Area) -> None:
        if isinstance(area, Box):
            self.require_coordinates(len(area.box), corners=2)
        elif len(area.centre) > self.points.shape[1]:
            raise InputError("expected [x, y, diameter] on a flat plate, got 4 numbers.")

    @cached_property
    def _tolerance(self) -> float:
        """The distance within which positions are equal. It stays well below any edge's length."""
        size = np.ptp(self.points, axis=0).max()
        return min(POSITION_TOLERANCE * size, 0.1 * self.topology.lengths.min())

    def _select_one(self, target: Target) -> Selection:
        if origin := self._origin:
            # A box is often wider than the line that it is meant to catch, so only its elements
            # are found again. A box without area would find only those that were not divided.
            found = origin.inherited(origin.base.select(target), self.topology)
            if isinstance(target, Area) and len(found.elements):
                inside = self._within(target).elements
                if len(inside) and origin.base._covered([target]).any():
                    return replace(found, elements=inside)
            return found
        if isinstance(target, Area):
            return (self._fitted or {}).get(target) or self._in_area(target)
        name = self._known_name(str(target))
        if name not in self.sets:
            return self._built_in(name)
        found = self._completed(self.sets[name])
        if not len(found.nodes):
            raise InputError(f"the set {name!r} contains no part of the plate. Choose another.")
        if len(self.sets[name].edges) and self._has_lone_points(found):
            logger.warning(
                "The set %r contains both lines and points off those lines, and supports act on "
                "both. Give them different names or numbers if only one is intended.",
                name,
            )
        return found

    def _has_lone_points(self, found: Selection) -> bool:
        """Return whether a set has nodes that are on none of its edges and in none of its areas."""
        corners = self.topology.corners_of(found.elements)
        area = corners if np.isin(corners, found.nodes).all() else corners[:0]
        return not np.isin(found.nodes, np.union1d(found.edges, area)).all()

    def _known_name(self, word: str) -> str:
        if word in self.sets:
            return word
        for known in (self.sets, _BUILT_IN):
            matches = [name for name in known if name.casefold() == word.strip().casefold()]
            if len(matches) > 1:
                raise InputError(f"{word!r} could be any of {matches}. Write it in the same case.")
            if matches:
                return matches[0]
        raise InputError(f"the mesh has no set {word!r}. {suggest(word, [*self.sets, *_BUILT_IN])}")

    def _completed(self, listed: Selection) -> Selection:
        """Add the nodes, edges and elements that follow from those that a set lists.

        Nodes and edges come from the lowest dimension listed: Abaqus/CAE stores an edge as its
        nodes and the elements beside it, and Gmsh numbers curves and surfaces separately.
        """
        topology = self.topology
        nodes, edges, elements = listed.nodes, listed.edges, listed.elements
        if len(edges):
            return Selection(np.union1d(nodes, edges), edges, elements)
        if len(nodes):
            elements = elements if len(elements) else topology.covered(nodes)
            return Selection(nodes, topology.edges_along(nodes), elements)
        return Selection(topology.corners_of(elements), topology.outline(elements), elements)

    def _built_in(self, name: str) -> Selection:
        edges = self.boundary_edges
        if name == "all":
            return Selection(np.arange(len(self.points)), edges, np.arange(self.element_count))
        if name == "boundary":
            if not len(edges):
                raise InputError("this closed shell has no boundary. Give a set or a box.")
            return Selection(np.unique(edges), edges)
        axis, extreme = _SIDES[name]
        along = self.points[:, axis]
        on_side = np.abs(along - extreme(along)) <= self._tolerance
        edges = edges[on_side[edges].all(axis=1)]
        if not len(edges):
            # On a shell, the outermost part may be a face or a fold instead of a boundary.
            edges = self.topology.edges_along(np.flatnonzero(on_side))
        if not len(edges):
            logger.warning(
                "The plate has no straight side at its %s, so %r is only its outermost node. "
                "Name a slanted or curved edge in the mesh file.",
                name,
                name,
            )
        return Selection(np.flatnonzero(on_side), edges)

    def _in_area(self, area: Area) -> Selection:
        self._require_form(area)
        found = self._within(area)
        if not len(found.nodes) and not len(found.elements):
            span = ", ".join(f"{x:g}" for x in (*self.points.min(0), *self.points.max(0)))
            raise InputError(
                f"{area!r} contains no node and no element's centre. Move or widen it; the "
                f"plate spans [{span}]."
            )
        return found

    def _within(self, area: Area) -> Selection:
        topology = self.topology
        nodes, elements = (
            np.flatnonzero(area.distances(x) <= self._tolerance)
            for x in (self.points, topology.centres)
        )
        edges = topology.edges_along(nodes)
        if isinstance(area, Circle):
            if len(outline := boxes.edges_on(topology, area, self._tolerance)):
                # A thin element just outside a polygon may have its centre within the circle.
                return Selection(nodes, outline, topology.covered(nodes))
            if len(elements):
                edges = edges[np.isin(edge_keys(edges), edge_keys(self.boundary_edges))]
        return Selection(nodes, edges, elements)


def outline_error(mesh: PlateMesh, area: Area) -> FloatArray:
    """Return each element's part (e,) of the error of selecting an area by whole elements.

    The error is the area that is wrongly in or out, over the geometric mean of the area itself and
    that of the plate. Parts of opposite sign cancel, but only down to the root of their squares.
    """
    topology = mesh.topology
    if isinstance(area, Circle) and len(boxes.edges_on(topology, area, mesh._tolerance)):
        return np.zeros(mesh.element_count)
    covered = mesh._covered([area]).sum(axis=1)
    wrong = np.isin(np.arange(len(covered)), mesh.select(area).elements) * topology.areas - covered
    wrong[np.abs(covered / topology.areas - 0.5) >= 0.5 - LEAST_CUT] = 0
    if not wrong.any():
        return wrong
    error = max(abs(wrong.sum()), np.linalg.norm(wrong)) / np.sqrt(
        covered.sum() * topology.areas.sum()
    )
    return error * np.abs(wrong) / np.abs(wrong).sum()


def check_area(mesh: PlateMesh, area: Area, needed: str, limit: float = BOX_MISMATCH) -> None:
    """Warn if a box or circle cuts through what it selects. `needed` is "elements" or "edges"."""
    if needed == "edges":
        # Refinement keeps the lines of the first mesh, and so their mismatch.
        mesh = mesh._origin.base if mesh._origin else mesh
        edges = mesh.select(area).edges
        measure, sizes = "a length", boxes.lengths(mesh.topology, area, mesh._tolerance, edges)
    elif mesh._is_adaptive:
        return
    else:
        selected = mesh.topology.areas[mesh.select(area).elements]
        measure, sizes = "an area", (selected.sum(), mesh._covered([area]).sum())
    # A box as thin as a line has no area, and only picks elements by their centres.
    if sizes[1] and abs(sizes[0] / sizes[1] - 1) > limit:
        is_box = isinstance(area, Box)
        digits = 2 if abs(sizes[0] / sizes[1] - 1) > BOX_MISMATCH else 4
        logger.warning(
            f"%s acts on whole %s, which have %s of %.4g, and it covers about %.{digits}g. "
            + ("Put the box's sides on mesh lines." if is_box else "Put it on mesh lines.")
            + " A run with accuracy.target corrects this." * (needed == "elements"),
            *(repr(area).capitalize(), needed, measure, *sizes),
        )
