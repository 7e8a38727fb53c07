"""Points at which plate theory gives an infinite stress, and whether a run's peak is at one.

The candidates are point forces, the ends of supports and loads, and certain corners. The stresses
of an increment then decide whether a candidate is worth a caveat.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.elements.rotation import strain_rotation
from ..fem.model import Model
from ..fem.recovery import ABRUPT, SMALLEST_JUMP, cut_nodes, outline_sides
from ..fem.unknowns import TRANSLATIONS
from ..meshes import PlateMesh
from ..meshes.facets import unit
from ..meshes.topology import edge_keys, incidence, position_text
from ..problem.attachments import Attachments
from .increments import Increment

# The thresholds below are chosen, not fitted, and trade missed singularities against false alarms.
# tests/fe2_driver/results/test_kinks.py checks them on peaks that grow and peaks that converge.
# An outline has a corner where it bends by the first angle, or by the second and far more than at
# the nodes on either side. Any other bend approximates a curve.
CORNER, SLIGHT_CORNER = np.radians([59.0, 10.0])
# A corner is obtuse from this angle, which leaves room for a coarse hole at a line of symmetry.
OBTUSE = np.radians(115.0)
# A corner is reported from this fraction of the largest stress, which a finer mesh would soon make
# it exceed. Its stress must also be this many times that of the next ring of elements.
NEAR_WORST, PEAKED = 0.8, 1.02
# A coarse mesh hides most of the peak under a point force, so that is reported from this fraction.
NEAR_WORST_AT_POINT = 0.4
# A reaction below this fraction of the forces in the adjacent elements only stops a rigid motion.
NEGLIGIBLE_REACTION = 0.01
# Below this Poisson's ratio, the stress at a clamp's corner grows too slowly to show on any mesh.
LEAST_POISSON = 0.01

_POINT_LOAD = "a point load", "Spread the load over its real area"
_POINT_SUPPORT = "a point support", "Spread the support over its real area with a `spring`"
_END = "the end or the corner of a support", "Give the support its real stiffness with a `spring`"
_RE_ENTRANT = "a sharp re-entrant corner", "Mesh the corner's real radius"
_SKEW = "an obtuse corner between simple supports", "Mesh the corner's real radius"
_BORDER = "a corner of a region, a fold or a heated area", "Round that corner"
_LOAD_END = "the end of a line load", "Let the load fade out over its real length"
_CLAMPED = "a corner between a fixed edge and a free one", _END[1]
Cause = tuple[str, str]
"""A description of a kind of singular point, and the advice for it."""


class _Outline(NamedTuple):
    """The m nodes on the outline of a cut mesh."""

    nodes: IntArray
    """(m, 3): the node before, the node itself, and the node after."""
    sides: IntArray
    """(m,): the side that starts at the node."""
    angles: FloatArray
    """(m,): the interior angle at the node."""
    is_corner: NDArray[np.bool_]
    """(m, 3): whether the outline has a corner at each of the `nodes`."""

    @property
    def re_entrant(self) -> IntArray:
        return self.nodes[self.is_corner[:, 1] & (self.angles > np.pi), 1]


def _outline(mesh: PlateMesh, cut: IntArray) -> _Outline:
    topology = mesh.topology
    following, sides = topology.following, outline_sides(topology, cut)
    # Each side that ends at a node of the outline adds its corner's angle to that node.
    ending = np.flatnonzero(np.isin(cut[following], cut[sides]))
    ends = mesh.points[topology.sides[[ending, following[ending]]]]
    cosines = -np.vecdot(*unit(ends[:, :, 1] - ends[:, :, 0])).clip(-1, 1)
    angles = np.bincount(cut[following[ending]], np.arccos(cosines), cut.max() + 1).astype(float)
    before = np.arange(len(angles))
    before[cut[following[sides]]] = cut[sides]
    rows = np.column_stack([before[cut[sides]], cut[sides], cut[following[sides]]])
    bends, is_corner = np.abs(angles - np.pi)[rows], np.zeros(len(angles), bool)
    beside = np.maximum(SLIGHT_CORNER, ABRUPT * bends[:, ::2].max(axis=1))
    is_corner[cut[sides]] = bends[:, 1] > np.minimum(CORNER, beside)
    return _Outline(topology.nodes_of(cut)[rows], sides, angles[cut[sides]], is_corner[rows])


def _row_maxima(ones: sparse.csr_array, values: FloatArray) -> FloatArray:
    """For each row of a matrix of ones and zeros, return the largest of the `values` it selects."""
    return ones.multiply(values).max(axis=1).toarray().ravel()


class Singularities:
    """Finds the singular points of a plate, and writes the caveats for them."""

    def __init__(self, model: Model, attachments: Attachments) -> None:
        self._model, self._attachments = model, attachments
        self._mesh = model.layout.mesh

    def caveats(self, increments: Sequence[Increment], measure: str) -> list[str]:
        """Return one caveat for each kind of singular point at which a `measure` peaks."""
        largest = max(each.maxima[measure].max() for each in increments)
        if not largest:
            return []
        found = [peak for each in increments for peak in self._peaks(each, measure, largest)]
        texts: dict[Cause, str] = {}
        nodes = set()
        for _, node, cause in sorted(found, key=lambda peak: -round(peak[0], 6)):
            if node not in nodes and cause not in texts:
                nodes.add(node)
                position = position_text(self._mesh.points[node], 5)
                texts[cause] = (
                    f"The stress is singular at {position}, which is {cause[0]}. It rises without "
                    "limit as the mesh is refined, so this is or will become the worst place, and "
                    f"any factor of safety falls. {cause[1]}, or read the stress away from it."
                )
        return list(texts.values())

    def point_forces(self, increments: Sequence[Increment]) -> IntArray:
        """Return the nodes at which a point load or a point support acts on the most strained of
        the increments."""
        if not increments:
            return np.empty(0, int)
        worst = max(increments, key=lambda each: np.vdot(each.strains, each.resultants))
        supports = self._point_supports(worst).get(_POINT_SUPPORT, np.empty(0, int))
        return np.union1d(self._point_loads(worst), supports)

    def _peaks(
        self, increment: Increment, measure: str, largest: float
    ) -> Iterator[tuple[float, int, Cause]]:
        """Yield the highest peak (as a fraction of `largest`) and its node, for each cause."""
        values = self._model.points.element_maxima(increment.maxima[measure]) / largest
        candidates = {_POINT_LOAD: self._point_loads(increment)} | self._point_supports(increment)
        for cause, nodes in self._corners.items():
            candidates[cause] = np.union1d(candidates.get(cause, nodes), nodes)
        for cause, nodes in candidates.items():
            if not len(nodes):
                continue
            at_nodes, is_point = self._incidence[nodes], cause in (_POINT_LOAD, _POINT_SUPPORT)
            peaks = _row_maxima(at_nodes, values)
            # Points of one kind may be neighbours, as on a small hole, so the ring omits them all.
            beyond = values * (at_nodes.sum(axis=0) == 0)
            ring = _row_maxima((at_nodes @ self._incidence.T @ self._incidence).sign(), beyond)
            must_peak = np.isin(nodes, self._twisted) | (not is_point)
            peaks *= ~must_peak | (peaks > PEAKED * ring)
            # Take the first of peaks that are equal to rounding, as at symmetric corners.
            row = (peaks >= (1 - 1e-6) * peaks.max()).argmax()
            if peaks[row] > (NEAR_WORST_AT_POINT if is_point else NEAR_WORST):
                yield float(peaks[row]), int(nodes[row]), cause

    @cached_property
    def _boundary(self) -> _Outline:
        """The outline of the plate, or of each smooth piece of a shell."""
        return _outline(self._mesh, self._mesh.surface.smooth_nodes)

    @property
    def _tips(self) -> IntArray:
        """The nodes at the convex corners of the outline that are not obtuse."""
        return self._boundary.nodes[self._boundary.angles < OBTUSE, 1]

    @property
    def _twisted(self) -> IntArray:
        """The nodes at which a force causes only twist: the corners of a Kirchhoff plate."""
        return self._tips if self._model.points.components == 6 else self._tips[:0]

    def _load_ends(self) -> IntArray:
        """Return the nodes at which a line load ends inside the plate or partway along an edge."""
        rim, found = self._mesh.boundary_edges, [self._tips[:0]]
        for edges in self._attachments.loaded_lines:
            is_along = np.isin(edge_keys(edges), edge_keys(rim))[:, None]
            is_end = np.bincount(edges.ravel())[edges] == 1
            found.append(edges[is_end & (is_along | ~np.isin(edges, rim))])
        return np.setdiff1d(np.concatenate(found), self._tips)

    def _have_unlike_elements(self, nodes: IntArray) -> NDArray[np.bool_]:
        """Return whether the elements at each node differ in stiffness, offset or normal."""
        points, at_nodes = self._model.points, self._incidence[nodes]
        own = np.searchsorted(points.elements, at_nodes.indices)
        rotation = strain_rotation(points.angles[own], points.components)
        roots = np.sqrt(np.einsum("gii->i", points.stiffness[own]) / len(own))
        stiffness = rotation.mT @ points.stiffness[own] @ rotation / np.outer(roots, roots)
        offsets, normals = points.offsets / points.thicknesses, points.axes[at_nodes.indices, 2]
        values = np.column_stack([stiffness.reshape(len(own), -1), offsets[own], normals])
        high, low = (x.reduceat(values, at_nodes.indptr[:-1]) for x in (np.maximum, np.minimum))
        return (high - low).max(axis=1) > SMALLEST_JUMP

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        """(nodes, elements): 1 where a node is a corner of an element."""
        return incidence(self._mesh.topology.sides[:, 0], self._mesh.topology.side_element)

    @cached_property
    def _adjacent(self) -> sparse.csr_array:
        """(nodes, nodes): 1 for the two ends of an edge."""
        edges = self._mesh.topology.edges
        return incidence(edges.ravel(), edges[:, ::-1].ravel())

    def _point_loads(self, increment: Increment) -> IntArray:
        """Return the nodes with an active point load that is far larger than their neighbours'."""
        loads, nodes = self._attachments.point_loads
        factors = np.array([increment.loads.get(each.name, 1.0) for each in loads])
        is_alone = np.zeros(len(nodes), bool)
        for key in ("force", "moment") if loads else ():
            vectors = np.array([getattr(each, key) or (0, 0, 0) for each in loads])
            totals = np.zeros((len(self._mesh.points), 3))
            np.add.at(totals, nodes, factors[:, None] * vectors)
            sizes = np.linalg.norm(totals, axis=1)
            beside = _row_maxima(self._adjacent[nodes], sizes)
            is_alone |= sizes[nodes] > ABRUPT * beside
        return np.unique(nodes[is_alone])

    def _point_supports(self, increment: Increment) -> dict[Cause, IntArray]:
        """Return the nodes that carry a reaction in a direction in which neighbours are free."""
        attachments, points = self._attachments, self._model.points
        fixed = attachments.projectors[:, TRANSLATIONS, TRANSLATIONS]
        fixed = fixed + attachments.point_springs[:, None] * np.eye(3)
        nodes = np.flatnonzero(fixed.any(axis=(1, 2)))
        beside = (self._adjacent[nodes] @ fixed.reshape(-1, 9)).reshape(-1, 3, 3)
        # Eigenvalues count the constrained neighbours. The limits below round them to 0, 1 or more.
        counts, directions = np.linalg.eigh(beside)
        is_constrained = np.einsum("nik,nij,njk->nk", directions, fixed[nodes], directions) > 0.1
        # Inside the plate, a node with one such neighbour is the end of a line.
        is_end = (counts < 1.5) & ~np.isin(nodes, self._mesh.boundary_edges)[:, None]
        is_alone = counts < 0.05
        if not (is_constrained & (is_alone | is_end)).any():
            return {}
        resultants = increment.steps[-1].resultants
        forces = self._model.shells.assembler.forces(resultants).reshape(len(fixed), -1)
        reactions = np.vecdot(fixed[nodes], forces[nodes, None, TRANSLATIONS])
        inner = np.abs(resultants[:, :3]).max(axis=1) * np.sqrt(points.areas)
        inner = points.element_maxima(inner + np.abs(resultants[:, 3:6]).max(axis=1))
        inner = _row_maxima(self._incidence[nodes], inner)[:, None]
        carries = np.abs(np.vecdot(directions.mT, reactions[:, None])) > NEGLIGIBLE_REACTION * inner
        return {
            _POINT_SUPPORT: nodes[(carries & is_alone).any(axis=1)],
            _END: nodes[(carries & is_end & ~is_alone).any(axis=1)],
        }

    @cached_property
    def _corners(self) -> dict[Cause, IntArray]:
        """The nodes, by cause, that the shape and the supports make singular under most loads."""
        mesh, attachments, points = self._mesh, self._attachments, self._model.points
        outline = self._boundary
        nodes, angles, is_corner = outline.nodes[:, 1], outline.angles, outline.is_corner
        fixity = attachments.fixity(outline.nodes, outline.sides)
        on_rim = mesh.topology.on_boundary[mesh.topology.side_edge[outline.sides]]
        is_obtuse = on_rim & (angles > OBTUSE)
        changes = (fixity[:, 1] & (fixity[:, 0] != fixity[:, 2])).any(axis=1)
        is_skew = is_obtuse & is_corner[:, 1] & fixity[:, :, 0].all(axis=1) & ~fixity[:, 2, 3]
        # The fixed edge must be over two elements long, or it is only the root of a beam.
        in_plane, is_loose = fixity[:, :, 1] & fixity[:, :, 2], ~(fixity[:, :, 1] | fixity[:, :, 2])
        meets_free = (in_plane[:, ::2] & ~is_corner[:, ::2] & is_loose[:, ::-2]).any(axis=1)
        # The singularity comes from the lateral contraction that the fixed edge prevents.
        meets_free &= any(abs(x.constants["nu_xy"]) > LEAST_POISSON for x in points.sections)
        borders = attachments.borders(points)
        cut = cut_nodes(mesh, replace(points, kinks=borders))
        is_fold = ~on_rim & is_corner[:, 1] & (angles > np.pi)
        re_entrant = np.setdiff1d(outline.re_entrant, nodes[is_fold])
        inner = np.setdiff1d(_outline(mesh, cut).re_entrant, re_entrant)
        if len(inner):
            inner = inner[np.isin(inner, borders) | self._have_unlike_elements(inner)]
        is_constrained = attachments.is_constrained[inner]
        return {
            _RE_ENTRANT: re_entrant,
            _SKEW: nodes[is_skew],
            _END: np.union1d(nodes[is_obtuse & changes & ~is_skew], inner[is_constrained]),
            _BORDER: inner[~is_constrained],
            _LOAD_END: self._load_ends(),
            _CLAMPED: nodes[on_rim & ~is_obtuse & in_plane[:, 1] & meets_free],
        }
