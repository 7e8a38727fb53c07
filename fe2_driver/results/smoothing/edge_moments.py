"""Smoothed resultants whose bending moment on each outline is in equilibrium with the elements.

A polynomial that is extrapolated to a clamped edge misses much of a steep peak. The nodal moments
of the elements beside the edge are far more accurate, as reactions are. Their difference from the
fitted moment is averaged along the outline, since a triangle's nodal moments alternate, and is then
added to the fit as a curvature about the edge.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ...fem.elements.group import ElementGroup
from ...fem.elements.rotation import strain_rotation
from ...fem.elements.strains import strains_by_rotations
from ...fem.recovery import outline_sides
from ...meshes.facets import unit
from ...meshes.surface import FOLD
from ..error_map import ErrorMap
from .patches import Smoothing


class ResultantSmoothing(Smoothing):
    """Smooths resultants (g, c) in the elements' axes, and corrects the moment on the outline."""

    @cached_property
    def error_map(self) -> ErrorMap:
        """The estimate of where the resultants are far from smooth, and so in error."""
        return ErrorMap(self.mesh, self.points)

    def on_outline(self, values: FloatArray) -> FloatArray:
        fitted, (of_elements, of_fit, correction) = super().on_outline(values), self._balance
        missing = of_elements @ values.ravel() - of_fit @ fitted.ravel()
        return fitted + (correction @ missing).reshape(fitted.shape)

    def shear_forces(self, resultants: FloatArray) -> FloatArray:
        """Return the shear forces (elements, 2) that balance the smoothed moments' gradients."""
        topology, points = self.mesh.topology, self.points
        elements, moments = topology.side_element, self.at_corners(resultants)[:, 3:6]
        arms = self.mesh.points[topology.sides[:, 0]] - topology.centres[elements]
        arms = np.vecdot(points.axes[elements, :2, : arms.shape[1]], arms[:, None])[..., None]
        spread, products = (
            np.add.reduceat(arms * x, topology.first_sides) for x in (arms.mT, moments[:, None])
        )
        by_x, by_y = np.moveaxis(np.linalg.solve(spread, products), 1, 0)
        return by_x[:, [0, 2]] + by_y[:, [2, 1]]

    @cached_property
    def _balance(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """Three matrices for the m nodes of the outline, which act on flattened resultants.

        The first (m, g c) gives the nodal moments about the edge from the Gauss points, and the
        second (m, m c) from the fit. The third (m c, m) maps their difference to a correction.
        """
        topology, points, count = self.mesh.topology, self.points, len(self.outline.cut)
        rows = np.full(self.cut.max() + 1, -1)
        rows[self.outline.cut] = np.arange(count)
        sides = outline_sides(topology, self.cut)
        ends = rows[self.cut[np.column_stack([sides, topology.following[sides]])]]
        axes = points.axes[topology.side_element[sides]]
        vectors = np.diff(self.mesh.points_in_space[topology.sides[sides]], axis=1)[:, 0]
        lengths, outward = np.linalg.norm(vectors, axis=1), unit(np.cross(vectors, axes[:, 2]))
        # At a node between two sides, the sum of their normals has the length 2 cos(bend / 2).
        sums = np.zeros((count, 3))
        np.add.at(sums, ends, outward[:, None])
        sizes = np.linalg.norm(sums, axis=1)
        is_smooth = (sizes > 2 * np.cos(FOLD / 2)) & (np.bincount(ends.ravel(), None, count) == 2)
        normals = sums * (is_smooth / sizes.clip(1))[:, None]
        own = np.vecdot(axes[:, :2], outward[:, None])
        # Integrate each side's moment about the edge against the linear functions of its ends.
        moments = _tensor(own[:, None], normals[ends] @ axes[:, :2].mT) * lengths[:, None, None]
        c, columns = points.components, ends[..., None] * points.components + np.arange(3, 6)
        of_fit = _matrix(ends[..., None], columns, moments / 3, (count, count * c))
        of_fit += _matrix(ends[..., None], columns[:, ::-1], moments / 6, of_fit.shape)

        # A corner's nodal moment mixes those of two edges, so a corner keeps its fitted values.
        linked = ends[is_smooth[ends].all(axis=1)]
        along = _matrix(linked[:, :, None], linked[:, None], np.ones(1), (count, count))
        spans = along @ np.bincount(ends.ravel(), lengths.repeat(2) / 2, count)
        means = sparse.diags_array(1 / np.where(spans > 0, spans, 1)) @ along
        entries = ends[..., None] * c + np.arange(c)
        changes = self._under_unit_moment(sides, own)[:, None] / 2
        correction = _matrix(entries, ends[..., None], changes, (count * c, count)) @ means
        return self._nodal_moments(rows[self.cut], normals), of_fit, correction

    def _under_unit_moment(self, sides: IntArray, outward: FloatArray) -> FloatArray:
        """Return the resultants (s, c) of a strip along each side under only a unit edge moment."""
        points = self.points
        beside = np.searchsorted(points.elements, self.mesh.topology.side_element[sides])
        rotation = strain_rotation(points.angles[beside], points.components)
        strains = np.zeros((len(sides), points.components, 2))
        strains[:, :3, 0] = strains[:, 3:6, 1] = _tensor(outward, outward)
        resultants = rotation.mT @ points.stiffness[beside] @ rotation @ strains
        return (resultants @ np.linalg.inv(strains.mT @ resultants))[..., 1]

    def _nodal_moments(self, rows: IntArray, normals: FloatArray) -> sparse.csr_array:
        """Return the first matrix of `_balance`. `rows` has each corner's outline node, or -1."""
        mesh, points, c = self.mesh, self.points, self.points.components
        touching = np.unique(mesh.topology.side_element[rows >= 0])
        groups: list[ElementGroup] = []
        parts: list[IntArray] = []
        for own in np.split(touching, [np.searchsorted(touching, len(mesh.quads))]):
            if len(own):
                # An element has as many Gauss points as corners, so the two are numbered alike.
                corners = np.flatnonzero(np.isin(mesh.topology.side_element, own))
                nodes = mesh.topology.sides[corners, 0].reshape(len(own), -1)
                groups.append(ElementGroup(mesh.points, nodes, 0, points.axes[own]))
                parts.append(corners)
        total = sparse.csr_array((len(normals), len(points) * c))
        of_groups = strains_by_rotations(groups, parts, points)
        for group, part, strains in zip(groups, parts, of_groups, strict=True):
            own_rows = rows[part].reshape(group.nodes.shape)
            about = (normals[own_rows] * (own_rows >= 0)[..., None]) @ group.axes[:, :2].mT
            values = np.einsum("eqckj,ekj,eq->eqck", strains, about, group.areas)
            columns = part.reshape(*group.nodes.shape, 1, 1) * c + np.arange(c)[:, None]
            total += _matrix(own_rows.clip(0)[:, None, None], columns, values, total.shape)
        return total


def _tensor(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the weights (..., 3) of xx, yy and xy in `first . M . second`, for 2-D vectors."""
    (x, y), (u, v) = np.moveaxis(first, -1, 0), np.moveaxis(second, -1, 0)
    return np.stack([x * u, y * v, x * v + y * u], axis=-1)


def _matrix(
    rows: IntArray, columns: IntArray, values: FloatArray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Build a sparse matrix from three arrays that broadcast. Repeated entries are summed."""
    rows, columns, values = (x.ravel() for x in np.broadcast_arrays(rows, columns, values))
    return sparse.csr_array((values.astype(float), (rows, columns)), shape)
