"""The surface that a mesh's flat elements approximate, on which refinement puts new nodes.

Each edge is a circular arc, which its *rise* defines: the vector from the middle of the chord to
the curve. The rises come from a built-in shape, from a file's midside nodes, or from a fit.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from .curve_fit import fit_curves
from .facets import unit
from .mesh import PlateMesh
from .surface_fit import SurfaceFit, circle_term
from .topology import Mask, Topology, edge_keys, position_text

logger = logging.getLogger(__name__)

# Curved sides may shrink no part of an element below this fraction of its area with straight sides.
# Chosen, not fitted: less would give slivers, and more would flatten more curves.
MIN_AREA = 0.1
# Fitted surfaces that meet at more than this angle form a crease, which is fitted as a curve.
# Chosen, not fitted: the fits on the two sides of an edge of a smooth surface differ by less.
CREASE = np.radians(3.0)
# The sine of the largest angle between a line's plane and a surface's normal at which the line is
# kept in its plane. Chosen well above the error of a fitted normal at a plane of symmetry.
IN_PLANE = 0.25
# An exact arc is kept if the fitted surface is nearer to it than this fraction of its rise. Chosen
# above the error of a coarse fit, and below the 1 of a prism whose corners lie on a circle.
ON_SURFACE = 0.3


@dataclass(frozen=True, eq=False)
class TrueShape:
    """The true surface of a mesh."""

    mesh: PlateMesh
    rises: FloatArray
    """(edges, 2 or 3): the vector from the middle of each edge's chord to the true curve."""
    is_feature: Mask
    """(edges,): whether an edge is on a boundary, a fold or a line that the model uses."""
    is_fitted: bool = False
    """Whether any curvature is a guess from the nodes of a first-order mesh."""

    def positions(self, elements: IntArray, local: FloatArray) -> FloatArray:
        """Return the points (n, 2 or 3) at `local` coordinates (n, 2) of some `elements` (n,).

        A quad's corners are at (0, 0), (1, 0), (1, 1) and (0, 1), and a triangle's at (0, 0),
        (1, 0) and (0, 1).
        """
        weights, rim = self._blend(self.usable_rises, elements, local)
        points = np.einsum("nk,nki->ni", weights, rim)
        if (known := self.mesh._curves) and known.radius:
            return _on_cylinder(points, known.radius)
        if self.mesh.points.shape[1] == 3 and self.rises.any():
            points += self._bulges(elements, points, weights, rim)
        return points[:, : self.mesh.points.shape[1]]

    def _blend(
        self, rises: FloatArray, elements: IntArray, local: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the transfinite interpolation as weights (n, 8) of points on the rim (n, 8, 3).

        The points are an element's corners, and one on each side.
        """
        topology, (s, t) = self.mesh.topology, local.T
        is_quad = topology.corner_counts[elements, None] == 4
        following = np.where(is_quad, [1, 2, 3, 0], [1, 2, 0, 0])
        bilinear = np.column_stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
        linear = np.where(is_quad, bilinear, np.column_stack([1 - s - t, s, t, 0 * s]))
        onward = np.take_along_axis(linear, following, axis=1)
        along = np.where(is_quad, np.column_stack([s, t, 1 - s, 1 - t]), (1 + onward - linear) / 2)
        of_triangle = linear * onward / np.maximum(along * (1 - along), np.finfo(float).tiny)
        of_sides = np.where(is_quad, linear + onward, of_triangle)
        of_corners = linear - of_sides * (1 - along)
        np.subtract.at(of_corners, (np.arange(len(s))[:, None], following), of_sides * along)
        corners = self.mesh.points_in_space[topology.four_corners[elements]]
        ends = np.take_along_axis(corners, following[..., None], axis=1)
        on_sides = _on_arcs(corners, ends, rises[topology.four_edges[elements]], along[..., None])
        return np.hstack([of_corners, of_sides]), np.hstack([corners, on_sides])

    def _bulges(
        self, elements: IntArray, points: FloatArray, weights: FloatArray, rim: FloatArray
    ) -> FloatArray:
        """Return the moves (n, 3) that take blended `points` to the surface that the sides span.

        The blend sags inside an irregular quad by up to a tenth of the rise, which would dent a
        thin shell. So the element follows a quadric through its corners and sides' middles.
        """
        topology = self.mesh.topology
        distinct, rows = np.unique(elements, return_inverse=True)
        edges, normals = topology.four_edges[distinct], self.mesh.surface.normals[distinct]
        corners = topology.points[topology.four_corners[distinct]]
        middles = topology.points[topology.edges[edges]].mean(axis=2) + self.usable_rises[edges]
        diagonals = corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]
        axes, centres = np.linalg.inv(np.stack([*diagonals, normals], 1)), corners.mean(1)[:, None]

        def terms(local: FloatArray) -> tuple[FloatArray, FloatArray]:
            x, y, z = np.moveaxis(local, -1, 0)
            return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1), z

        known, heights = terms((np.hstack([corners, middles]) - centres) @ axes)
        fitted = np.linalg.solve(known.mT @ known, known.mT @ np.stack([heights, heights**2], -1))
        bends = circle_term(fitted[:, 3:, 0].T, axes.mT @ axes)[rows, None]
        wanted, heights = terms((np.hstack([points[:, None], rim]) - centres[rows]) @ axes[rows])
        of_z, of_zz = np.moveaxis(wanted @ fitted[rows], -1, 0)
        gaps = of_z - heights - bends * (of_zz - heights**2)
        return (gaps[:, 0] - np.vecdot(weights, gaps[:, 1:]))[:, None] * normals[rows]

    @cached_property
    def usable_rises(self) -> FloatArray:
        """(edges, 3): the `rises`, changed where they would invert a thin element.

        Such an element first bends its other sides too, unless they are features. If that does not
        help, its sides are made straighter.
        """
        topology = self.mesh.topology
        rises = np.pad(self.rises, ((0, 0), (0, 3 - self.rises.shape[1])))
        # `kept` is the fraction of each edge's sideways rise that straightening has left.
        is_free, kept = ~self.is_feature, np.ones(len(rises))
        suspects = np.flatnonzero(rises[topology.four_edges].any(axis=(1, 2)))
        while len(thin := self._squeezed(rises, suspects)):
            edges, sideways = topology.four_edges[thin], self._sideways(rises, thin)
            worst = np.arange(len(thin)), np.linalg.norm(sideways, axis=2).argmax(axis=1)
            ratios = _parallel_rises(topology, edges, edges[worst][:, None])
            follows = is_free[edges] & (edges != edges[worst][:, None])
            if follows.any():
                changed = edges[follows]
                rises[changed] += (ratios[..., None] * sideways[worst][:, None] - sideways)[follows]
                is_free[changed] = False
            else:
                changed = edges[worst]
                rises[changed] -= 0.1 * sideways[worst]
                kept[changed] *= 0.9
            suspects = np.union1d(thin, topology.side_element[np.isin(topology.side_edge, changed)])
            # A sliver may stay thin with straight sides too, so the loop must give up on it.
            straightened = topology.side_element[kept[topology.side_edge] < 0.01]
            suspects = np.setdiff1d(suspects, straightened)
        if (is_flattened := self.is_feature & (kept < 0.7)).any():
            logger.warning(
                "%d curved edges, the first near %s, are refined straighter than they are, because "
                "their elements would invert. The estimated error omits this. Mesh finer there.",
                is_flattened.sum(),
                position_text(topology.points[topology.edges[is_flattened.argmax()]].mean(axis=0)),
            )
        return rises

    def _sideways(self, rises: FloatArray, elements: IntArray) -> FloatArray:
        """Return the rises (e, 4, 3) of some elements' sides, projected on the elements."""
        rises, normals = (
            rises[self.mesh.topology.four_edges[elements]],
            self.mesh.surface.normals[elements, None],
        )
        return rises - normals * np.vecdot(rises, normals)[..., None]

    def _squeezed(self, rises: FloatArray, elements: IntArray) -> IntArray:
        """Return the `elements` whose area shrinks too much at any of 5 x 5 points."""
        topology, step = self.mesh.topology, 1e-4
        # A rise moves the tangent at each end by four times itself, so small ones need no test.
        corners = self.mesh.points_in_space[topology.four_corners[elements]]
        sides = np.roll(corners, -1, axis=1) - corners
        spans = np.linalg.norm(np.cross(sides, np.roll(sides, 1, axis=1)), axis=2)
        heights = np.where(spans > 0, spans, np.inf).min(1) / np.linalg.norm(sides, axis=2).max(1)
        reaches = 8 * np.linalg.norm(self._sideways(rises, elements), axis=2).sum(axis=1)
        elements = elements[reaches > heights]
        grid = step + np.indices((5, 5)).reshape(2, -1).T * (1 - 4 * step) / 4
        is_quad = topology.corner_counts[elements, None, None] == 4
        local = np.where(is_quad, grid, grid * np.column_stack([1 - grid[:, 1], np.ones(25)]))
        local = local[:, :, None] + step**2 * np.array([[0, 0], [1, 0], [0, 1]])
        areas = []
        for each in (rises, np.zeros_like(rises)):
            weights, rim = self._blend(each, elements.repeat(75), local.reshape(-1, 2))
            a, b, c = (
                np.einsum("nk,nki->ni", weights, rim - rim[:, :1]).reshape(-1, 3, 3).swapaxes(0, 1)
            )
            areas.append(
                np.vecdot(np.cross(b - a, c - a), self.mesh.surface.normals[elements.repeat(25)])
            )
        return elements[(areas[0] < MIN_AREA * areas[1]).reshape(-1, 25).any(axis=1)]


def true_shape(mesh: PlateMesh, lines: Sequence[IntArray] = ()) -> TrueShape:
    """Find a mesh's true surface. `lines` are the edges (k, 2) of each line that the model uses."""
    topology, known = mesh.topology, mesh._curves
    is_line = np.isin(topology.keys, edge_keys(np.vstack([np.empty((0, 2), int), *lines])))
    if known is None:
        rises, is_feature = _fitted_rises(mesh, is_line)
        return TrueShape(mesh, rises[:, : mesh.points.shape[1]], is_feature, bool(rises.any()))
    middles = (mesh.points[topology.edges[:, 0]] + mesh.points[topology.edges[:, 1]]) / 2
    curved = _on_cylinder(middles, known.radius) if known.radius else middles.copy()
    if len(known.edges):
        rows = np.searchsorted(topology.keys, edge_keys(known.edges))
        curved[rows, : known.middles.shape[1]] = known.middles
        is_line[rows] = True
    is_line[topology.side_edge[mesh.surface.pairs[0, ~mesh.surface.is_smooth]]] = True
    return TrueShape(mesh, curved - middles, is_line | topology.on_boundary)


def _on_cylinder(points: FloatArray, radius: float) -> FloatArray:
    return np.column_stack([points[:, 0], radius * unit(points[:, 1:])])


def _on_arcs(
    start: FloatArray, end: FloatArray, rises: FloatArray, along: FloatArray
) -> FloatArray:
    """Return the points at the fractions `along` (..., 1) of circular arcs (..., 3)."""
    heights, lengths = (np.linalg.norm(x, axis=-1, keepdims=True) for x in (rises, end - start))
    # Half the arc's angle, over pi. With `sinc` the formulas stay finite for a straight edge.
    half = 2 / np.pi * np.arctan2(2 * heights, lengths)
    before, after = (x * np.sinc(x * half) for x in (along, 1 - along))
    onward = before * np.cos(np.pi * half * (1 - along)) / np.sinc(half)
    return start + onward * (end - start) + 4 * before * after / np.sinc(half / 2) ** 2 * rises


def _fitted_rises(mesh: PlateMesh, is_line: Mask) -> tuple[FloatArray, Mask]:
    """Fit the rises (edges, 3) of a first-order mesh. Also return which edges are features."""
    topology, points = mesh.topology, mesh.points_in_space
    rounding, zeros = _rounding(mesh), np.zeros((len(topology.edges), 3))
    fit = SurfaceFit(mesh.surface, rounding) if mesh.points.shape[1] == 3 else None
    rises: FloatArray = zeros.copy()
    is_outline = topology.on_boundary
    if fit:
        rises, normals = fit.project(np.ones(len(zeros), bool), zeros, zeros, 2)
        sizes = np.linalg.norm(normals, axis=1)
        is_outline = fit.is_outline | (sizes > 0) & (sizes < np.cos(CREASE / 2))
    is_feature = is_outline | is_line
    if not is_feature.any():
        return rises, is_feature
    curves = fit_curves(points, topology.edges[is_feature], is_outline[is_feature], rounding)
    rises[is_feature] = curves.rises
    if not fit:
        return rises, is_feature

    # A curve moves onto the curved surfaces beside it, within its own plane or a flat face's.
    binormals, normals, is_exact = zeros.copy(), unit(normals), np.zeros(len(zeros), bool)
    binormals[is_feature], is_exact[is_feature] = curves.binormals, curves.is_exact
    binormals[abs(np.vecdot(binormals, normals)) > IN_PLANE] = 0
    sides = np.flatnonzero(fit.is_flat & is_feature[topology.side_edge])
    edges, planes = topology.side_edge[sides], mesh.surface.normals[topology.side_element[sides]]
    binormals[edges] = planes
    is_movable = is_feature & (abs(np.vecdot(binormals, normals)) < 1 - IN_PLANE)
    moved = fit.project(is_movable, rises, binormals, 8)[0]
    heights, moves = np.linalg.norm([rises, moved - rises], axis=2)
    rises = np.where(
        (is_exact & ((moves < ON_SURFACE * heights) | (heights == 0)))[:, None], rises, moved
    )
    rises += _across_rows(mesh, rises, ~is_feature & ~normals.any(axis=1), ~fit.is_flat)
    # An edge of a flat face is straight unless its curve lies in that face.
    leaves = abs(np.vecdot(rises[edges], planes)) > CREASE * np.linalg.norm(rises[edges], axis=1)
    rises[edges] -= planes * np.vecdot(rises[edges], planes)[:, None]
    rises[edges[leaves]] = 0
    rises[np.linalg.norm(rises, axis=1) < 1e-9 * topology.lengths] = 0
    return rises, is_feature


def _across_rows(mesh: PlateMesh, rises: FloatArray, wanted: Mask, is_curved: Mask) -> FloatArray:
    """Return rises (edges, 3) for the `wanted` edges of the curved sides (sides,) without a fit.

    A single row of elements has no fit. It is taken as straight across, and curved like its sides.
    """
    topology, found = mesh.topology, np.zeros_like(rises)
    sides = np.flatnonzero(wanted[topology.side_edge] & is_curved)
    edges, elements = topology.side_edge[sides], topology.side_element[sides]
    around, normals = topology.four_edges[elements], mesh.surface.normals[elements]
    borders = around[np.arange(len(sides)), np.linalg.norm(rises[around], axis=2).argmax(axis=1)]
    heights = _parallel_rises(topology, edges, borders) * np.vecdot(rises[borders], normals)
    np.add.at(found, edges, heights[:, None] * normals / 2)
    return found


def _parallel_rises(topology: Topology, edges: IntArray, arcs: IntArray) -> FloatArray:
    """Return each edge's rise over its arc's, on a surface that bends only along the `arcs`."""
    own, other = (
        np.diff(topology.points[topology.edges[x]], axis=-2)[..., 0, :] for x in (edges, arcs)
    )
    return (np.vecdot(own, other) / np.vecdot(other, other)) ** 2


def _rounding(mesh: PlateMesh) -> float:
    """Return the largest error in a coordinate, from the number of digits that the mesh has.

    It assumes at least five, as in Nastran's short fields, and at most those of single precision.
    """
    points = (mesh._listed or mesh).points
    sample = abs(points[:: len(points) // 500 + 1])
    sample = sample[sample > 1e-9 * sample.max()]
    powers = 10 ** np.floor(np.log10(sample))
    scaled = sample / powers * np.array([[1e4], [1e5], [1e6]])
    digits = 5 + np.count_nonzero(abs(scaled - scaled.round()).max(axis=1, initial=0) > 1e-6)
    return float(max(5 * powers.max(initial=0) / 10.0**digits, 2**-24 * abs(points).max()))
