"""Values at nodes from the means of elements, by a polynomial fitted round each node.

The mean of an element is far more accurate than the values within it. No fit reaches across a kink
or a jump of the resultants. Away from those and from the plate's edges, a plane is fitted to the
elements at the node. On them, where the fit extrapolates, it is a quadratic on three rings of
elements. A shell's flange may be one element wide, so there the values within the elements decide
the slopes that the means leave open.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

from ...fem.gauss_points import GaussPoints
from ...fem.recovery import cut_nodes, outline_sides
from ...meshes import PlateMesh

OUTLINE_RINGS = 3
# Regularises the slopes and the curvatures that too few rows of elements leave undetermined.
RIDGE = np.array([0, 1e-10, 1e-10, 1e-4, 1e-4, 1e-4])
# Below this variance of their centres, in squared sides, elements lie in one row. A row of
# triangles has 0.04, and two rows of quads have 0.2.
ONE_ROW = 0.08
# The weight of the values within a shell's quad, against that of their mean. A triangle's means
# overstate bending in its plane, and its larger weight makes up for that.
WITHIN_QUAD, WITHIN_TRIANGLE = 0.02, 0.4


class Patches(NamedTuple):
    """The fits at n cut nodes."""

    nodes: IntArray
    cut: IntArray
    """(n,): the same among the `cut_nodes`."""
    weights: sparse.csr_array
    """(n, m): on the m samples of `Smoothing`."""
    points: IntArray
    """(n,): a Gauss point beside each node."""


class _Data(NamedTuple):
    """One entry for each sample of each fit, fit by fit."""

    rows: IntArray
    samples: IntArray
    counts: FloatArray
    terms: FloatArray


@dataclass(frozen=True, eq=False)
class Smoothing:
    mesh: PlateMesh
    points: GaussPoints

    def nodal(self, values: FloatArray) -> FloatArray:
        """(nodes, c) from values (g, c). A node on a kink or a jump gets the mean of its sides."""
        return _means(self._nodes, len(self.mesh.points)) @ self._at_cut_nodes(values)

    def at_corners(self, values: FloatArray) -> FloatArray:
        """(corners, c), for each corner of each element. The sides of a jump stay apart."""
        return self._at_cut_nodes(values)[self.cut]

    def on_outline(self, values: FloatArray) -> FloatArray:
        """(n, c), at the n nodes of the `outline`."""
        return self.outline.weights @ self._samples(values)

    def _at_cut_nodes(self, values: FloatArray) -> FloatArray:
        smoothed = np.empty((len(self._nodes), values.shape[1]))
        smoothed[self._is_outline] = self.on_outline(values)
        if not self._is_outline.all():
            smoothed[~self._is_outline] = self._inner.weights @ self._samples(values)
        return smoothed

    def _samples(self, values: FloatArray) -> FloatArray:
        """The means of the elements and, on a shell, how far each Gauss point is from its own."""
        means = self.points.element_means(values)
        return (
            np.vstack([means, values - means[self.points.elements]])
            if self.mesh.is_shell
            else means
        )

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
        """(corners,): the `cut_nodes`."""
        return cut_nodes(self.mesh, self.points)

    @cached_property
    def _nodes(self) -> IntArray:
        """The mesh's node for each cut node."""
        nodes = np.arange(self.cut.max() + 1)
        nodes[self.cut] = self.mesh.topology.sides[:, 0]
        return nodes

    @cached_property
    def _shapes(self) -> tuple[FloatArray, FloatArray]:
        """The centre (elements, 2 or 3) of each element, and the matrix of its spread about it."""
        points = self.points
        centres = points.element_means(points.positions)
        arms = points.positions - centres[points.elements]
        return centres, points.element_means(arms[:, :, None] * arms[:, None])

    def _patches(self, cut: IntArray, on_outline: bool) -> Patches:
        places = self.cut, self.mesh.topology.side_element
        incidence = sparse.csr_array((np.ones(len(self.cut)), places))
        patch = nearest = incidence[cut]
        for _ in range(OUTLINE_RINGS - 1 if on_outline else 0):
            patch = patch @ incidence.T @ incidence
        patch, points = sparse.csr_array(patch), self.points
        starts, elements = patch.indptr[:-1], patch.indices
        rows = np.arange(len(cut)).repeat(np.diff(patch.indptr))
        nodes, beside = self._nodes[cut], nearest.indices[nearest.indptr[:-1]]
        # In coordinates in which the node's own elements are about square, and of size 1.
        centres, spreads = self._shapes
        size = 12 * (nearest @ spreads.reshape(len(spreads), -1)) / nearest.sum(axis=1)[:, None]
        plane = points.axes[beside, :2, : centres.shape[1]]
        size = plane @ size.reshape(-1, *spreads.shape[1:]) @ plane.mT
        whiten = (np.linalg.inv(np.linalg.cholesky(size)) @ plane)[rows]
        x, y = np.einsum("pij,pj->ip", whiten, centres[elements] - self.mesh.points[nodes[rows]])
        counts = 1 / (1 + x * x + y * y)
        # About the patch's own centre, a slope that nothing decides is left out.
        totals = np.add.reduceat(counts, starts)
        x0, y0 = (np.add.reduceat(counts * each, starts) / totals for each in (x, y))
        centred, node = np.column_stack([x - x0[rows], y - y0[rows]]), -np.column_stack([x0, y0])
        if on_outline and not self.mesh.is_shell:
            # Across a curved row of elements, the fit would take the curve for a slope.
            squares = counts[:, None, None] * centred[:, :, None] * centred[:, None]
            variances, axes = np.linalg.eigh(np.add.reduceat(squares, starts))
            kept = axes * (variances > ONE_ROW * totals[:, None])[:, None] @ axes.mT
            centred, node = np.vecdot(kept[rows], centred[:, None]), np.vecdot(kept, node[:, None])
        terms = _monomials(*centred.T, is_quadratic=on_outline)
        data = _Data(rows, elements, counts, terms)
        if self.mesh.is_shell:
            data = self._with_inner_values(data, centred, whiten, on_outline)
        weighted = data.counts[:, None] * data.terms
        bounds = np.searchsorted(data.rows, np.arange(len(cut) + 1))
        gram = np.add.reduceat(weighted[:, :, None] * data.terms[:, None], bounds[:-1])
        gram += totals[:, None, None] * np.diag(RIDGE[: terms.shape[1]])
        at_node = np.linalg.solve(gram, _monomials(*node.T, is_quadratic=on_outline)[:, :, None])[
            :, :, 0
        ]
        weights = sparse.csr_array(
            (np.vecdot(weighted, at_node[data.rows]), data.samples, bounds),
            (len(cut), self.mesh.element_count + self.mesh.is_shell * len(points)),
        )
        return Patches(nodes, cut, weights, np.searchsorted(points.elements, beside))

    def _with_inner_values(
        self, means: _Data, centres: FloatArray, whiten: FloatArray, is_quadratic: bool
    ) -> _Data:
        """Adds the Gauss points of the elements, whose `centres` are in the fits' coordinates."""
        points, is_quad = self.points, means.samples < len(self.mesh.quads)
        sizes = np.where(is_quad, 4, 3)
        starts, entries = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
        shifts = np.searchsorted(points.elements, means.samples) - starts
        inner = shifts[entries] + np.arange(len(entries))
        arms = points.positions[inner] - self._shapes[0][points.elements[inner]]
        x, y = centres[entries].T + np.einsum("pij,pj->ip", whiten[entries], arms)
        terms = _monomials(x, y, is_quadratic=is_quadratic)
        terms -= (np.add.reduceat(terms, starts) / sizes[:, None])[entries]
        counts = np.where(is_quad, WITHIN_QUAD, WITHIN_TRIANGLE) * means.counts / sizes
        added = means.rows[entries], self.mesh.element_count + inner, counts[entries], terms
        joined: list[Any] = [np.concatenate(pair) for pair in zip(means, added, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        return _Data(*(each[order] for each in joined))


def _means(targets: IntArray, count: int) -> sparse.csr_array:
    """(count, rows): the mean of the rows that have each target."""
    places = targets, np.arange(len(targets))
    return sparse.csr_array((1 / np.bincount(targets)[targets], places), (count, len(targets)))


def _monomials(x: FloatArray, y: FloatArray, *, is_quadratic: bool) -> FloatArray:
    squares = [x * x, 2**0.5 * x * y, y * y] if is_quadratic else []
    return np.column_stack([np.ones_like(x), x, y, *squares])
