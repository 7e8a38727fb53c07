"""Nodal values from element means, by a least-squares fit on a patch of elements at each node.

The mean of an element is far more accurate than the values within it. No patch reaches across a cut
(see `fem.recovery`). At an inner node, a plane is fitted to the elements at that node. On the
outline, where the fit extrapolates, it is a quadratic on three rings of elements. A shell's flange
may be one element wide, so on a shell the values within elements also enter, with a small weight.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ...fem.gauss_points import GaussPoints
from ...fem.recovery import cut_nodes, outline_sides
from ...meshes import PlateMesh
from ...meshes.topology import incidence

# Rings of elements in a patch on the outline: the fewest that determine a quadratic across it.
OUTLINE_RINGS = 3
# Ridge regularisation of the constant, slopes and curvatures, for patches that do not determine
# them. Chosen small enough to leave a well-determined fit almost unchanged.
RIDGE = np.array([0, 1e-10, 1e-10, 1e-4, 1e-4, 1e-4])
# Elements lie in one row if their centres have less variance than this, in squared side lengths.
# Chosen between one row of triangles, which has 0.04, and two rows of quads, which have 0.2.
ONE_ROW = 0.08
# Weight of the values within a shell element, relative to its mean. Chosen: a triangle's means
# overstate in-plane bending, and its larger weight makes up for that.
WITHIN_QUAD, WITHIN_TRIANGLE = 0.02, 0.4


class Patches(NamedTuple):
    """The fits at n cut nodes."""

    nodes: IntArray
    """(n,): the index of each node in the mesh."""
    cut: IntArray
    """(n,): the index of each node among the `cut_nodes`."""
    weights: list[sparse.csr_array]
    """Weights (n, elements) on element means and, on a shell, (n, g) on Gauss-point values."""
    points: IntArray
    """(n,): a Gauss point beside each node."""


@dataclass(frozen=True, eq=False)
class Smoothing:
    """Smooths values (g, c) at the Gauss points of a mesh."""

    mesh: PlateMesh
    points: GaussPoints

    def nodal(self, values: FloatArray) -> FloatArray:
        """Return the values (nodes, c) at the nodes. A node on a cut gets the mean of its sides."""
        nodes, shape = self._nodes, (len(self.mesh.points), len(self._nodes))
        entries = 1 / np.bincount(nodes)[nodes], (nodes, np.arange(len(nodes)))
        return sparse.csr_array(entries, shape) @ self._at_cut_nodes(values)

    def at_corners(self, values: FloatArray) -> FloatArray:
        """Return the values (corners, c) at each corner of each element, which keep any jumps."""
        return self._at_cut_nodes(values)[self.cut]

    def on_outline(self, values: FloatArray) -> FloatArray:
        """Return the values (n, c) at the n nodes of the `outline`."""
        return self._fitted(self.outline, values)

    def _at_cut_nodes(self, values: FloatArray) -> FloatArray:
        smoothed = np.empty((len(self._nodes), values.shape[1]))
        smoothed[self._is_outline] = self.on_outline(values)
        if not self._is_outline.all():
            smoothed[~self._is_outline] = self._fitted(self._inner, values)
        return smoothed

    def _fitted(self, patches: Patches, values: FloatArray) -> FloatArray:
        samples = self.points.element_means(values), values
        return np.sum([x @ y for x, y in zip(patches.weights, samples, strict=False)], axis=0)

    @cached_property
    def outline(self) -> Patches:
        """The fits on the plate's edges, and on both sides of each kink or jump."""
        return self._patches(np.flatnonzero(self._is_outline), on_outline=True)

    @cached_property
    def _inner(self) -> Patches:
        return self._patches(np.flatnonzero(~self._is_outline), on_outline=False)

    @cached_property
    def _is_outline(self) -> NDArray[np.bool_]:
        on_outline = self.cut[outline_sides(self.mesh.topology, self.cut)]
        return np.bincount(on_outline, minlength=len(self._nodes)) > 0

    @cached_property
    def cut(self) -> IntArray:
        """(corners,): the cut node of each corner."""
        return cut_nodes(self.mesh, self.points)

    @cached_property
    def _nodes(self) -> IntArray:
        """The mesh's node for each cut node."""
        return self.mesh.topology.nodes_of(self.cut)

    @cached_property
    def _shapes(self) -> tuple[FloatArray, FloatArray]:
        """The centre (elements, 2 or 3) of each element, and its covariance matrix about that."""
        points = self.points
        centres = points.element_means(points.positions)
        arms = points.positions - centres[points.elements]
        return centres, points.element_means(arms[:, :, None] * arms[:, None])

    def _patches(self, cut: IntArray, on_outline: bool) -> Patches:
        """Set up the weighted least-squares fit at each of some `cut` nodes."""
        points, touches = self.points, incidence(self.cut, self.mesh.topology.side_element)
        patch = nearest = touches[cut]
        for _ in range(OUTLINE_RINGS - 1 if on_outline else 0):
            patch = patch @ touches.T @ touches
        starts, elements = patch.indptr[:-1], patch.indices
        rows = np.arange(len(cut)).repeat(np.diff(patch.indptr))
        nodes, beside = self._nodes[cut], nearest.indices[nearest.indptr[:-1]]
        # Use coordinates in which the node's own elements are unit squares, of variance 1/12.
        centres, spreads = self._shapes
        size = 12 * (nearest @ spreads.reshape(len(spreads), -1)) / nearest.sum(axis=1)[:, None]
        plane = points.axes[beside, :2, : centres.shape[1]]
        size = plane @ size.reshape(-1, *spreads.shape[1:]) @ plane.mT
        whiten = (np.linalg.inv(np.linalg.cholesky(size)) @ plane)[rows]
        x, y = np.einsum("pij,pj->ip", whiten, centres[elements] - self.mesh.points[nodes[rows]])
        weights = 1 / (1 + x * x + y * y)
        patch = sparse.csr_array((weights, elements, patch.indptr), patch.shape)
        # With the origin at the patch's centroid, the ridge makes an undetermined slope zero.
        totals = np.add.reduceat(weights, starts)
        x0, y0 = (np.add.reduceat(weights * each, starts) / totals for each in (x, y))
        centred, node = np.column_stack([x - x0[rows], y - y0[rows]]), -np.column_stack([x0, y0])
        within = []
        if self.mesh.is_shell:
            within.append(self._within_elements(patch, centred, whiten, on_outline))
        elif on_outline:
            # Fit no slope across a single row of elements, whose curve would be mistaken for one.
            squares = weights[:, None, None] * centred[:, :, None] * centred[:, None]
            variances, axes = np.linalg.eigh(np.add.reduceat(squares, starts))
            kept = axes * (variances > ONE_ROW * totals[:, None])[:, None] @ axes.mT
            centred, node = np.vecdot(kept[rows], centred[:, None]), np.vecdot(kept, node[:, None])
        samples = [(patch, _monomials(*centred.T, is_quadratic=on_outline)), *within]
        at_node = _monomials(*node.T, is_quadratic=on_outline)
        gram = totals[:, None, None] * np.diag(RIDGE[: at_node.shape[1]])
        for matrix, terms in samples:
            products = (matrix.data[:, None] * terms)[:, :, None] * terms[:, None]
            gram += np.add.reduceat(products, matrix.indptr[:-1])
        solved = np.linalg.solve(gram, at_node[:, :, None])[:, :, 0]
        for matrix, terms in samples:
            matrix.data *= np.vecdot(terms, solved.repeat(np.diff(matrix.indptr), axis=0))
        matrices = [matrix for matrix, _ in samples]
        return Patches(nodes, cut, matrices, np.searchsorted(points.elements, beside))

    def _within_elements(
        self, patch: sparse.csr_array, centres: FloatArray, whiten: FloatArray, is_quadratic: bool
    ) -> tuple[sparse.csr_array, FloatArray]:
        """Return the least-squares weights (n, g) of the Gauss points, and their monomials.

        The monomials are taken about their mean in each element, so they add nothing to its mean.
        """
        points, elements = self.points, patch.indices
        sizes = self.mesh.topology.corner_counts[elements]
        bounds, entries = np.append(0, np.cumsum(sizes)), np.arange(len(sizes)).repeat(sizes)
        shifts = np.searchsorted(points.elements, elements) - bounds[:-1]
        inner = shifts[entries] + np.arange(len(entries))
        arms = points.positions[inner] - self._shapes[0][points.elements[inner]]
        x, y = centres[entries].T + np.einsum("pij,pj->ip", whiten[entries], arms)
        terms = _monomials(x, y, is_quadratic=is_quadratic)
        terms -= (np.add.reduceat(terms, bounds[:-1]) / sizes[:, None])[entries]
        weights = np.where(sizes == 4, WITHIN_QUAD, WITHIN_TRIANGLE) * patch.data / sizes
        shape = patch.shape[0], len(points)
        return sparse.csr_array((weights[entries], inner, bounds[patch.indptr]), shape), terms


def _monomials(x: FloatArray, y: FloatArray, *, is_quadratic: bool) -> FloatArray:
    squares = [x * x, 2**0.5 * x * y, y * y] if is_quadratic else []
    return np.column_stack([np.ones_like(x), x, y, *squares])
