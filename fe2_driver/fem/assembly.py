"""From nodes to Gauss points and back. Values at Gauss points are in the cells' own axes.

A shell has a drilling strain (g, 1) beside the c strains of its sections, scaled so that it is its
own stress. A plate has none, (g, 0).
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from itertools import chain
from typing import Self

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

from .bases import PlateBasis
from .elements.operators import StrainOperator


class Assembler:
    """Vectors (d n,) and matrices of d x d blocks, in a pattern that is found once."""

    def __init__(
        self, basis: PlateBasis, operators: Sequence[StrainOperator], components: int
    ) -> None:
        nodes = len(basis.mesh.points)
        self.operators, self._components = operators, components
        self._rows = operators[0].strains.shape[2]
        self._count = basis.unknowns.count
        self._size = self._count * nodes
        pairs = [(g.nodes[:, :, None] * nodes + g.nodes[:, None]).ravel() for g in basis.groups]
        distinct, blocks = np.unique(np.concatenate(pairs), return_inverse=True)
        rows, columns = np.divmod(distinct, nodes)
        is_other = rows != columns
        self.neighbours = sparse.csr_array(
            (np.ones(is_other.sum()), (rows[is_other], columns[is_other])), (nodes, nodes)
        )
        """(n, n): 1 for two different nodes of one element."""
        self._blocks = blocks.astype(np.int32)
        """For each pair of an element's corners: its place among the distinct pairs of nodes."""
        self._pattern = (
            columns.astype(np.int32),
            np.searchsorted(rows, np.arange(nodes + 1)).astype(np.int32),
        )

    def about(self, operators: Sequence[StrainOperator]) -> Self:
        """With the operators of a deflected shape."""
        other = copy(self)
        other.operators = operators
        return other

    def split(self, parts: Iterable[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The strains (g, c) and the drilling strain, from each group's (e, q, r)."""
        rows = np.concatenate([each.reshape(-1, self._rows) for each in parts])
        return np.ascontiguousarray(rows[:, : self._components]), rows[:, self._components :]

    def strains(self, displacements: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `split`. About a deflected shape, they are the changes."""
        return self.split(each.applied(each.strains, displacements) for each in self.operators)

    def forces(self, resultants: FloatArray, drilling: FloatArray | None = None) -> FloatArray:
        """The nodal forces that balance resultants (g, c)."""
        forces, stresses = np.zeros(self._size), self._stresses(resultants, drilling)
        for each in self.operators:
            own = each.integral(each.strains, stresses)
            forces += np.bincount(each.unknowns.ravel(), own.ravel(), self._size)
        return forces

    def stiffness(self, tangent: FloatArray) -> sparse.csr_array:
        """B^T C B for a tangent (g, c, c)."""
        if self._rows > self._components:
            tangent = np.pad(tangent, ((0, 0), (0, 1), (0, 1)))
            tangent[:, -1, -1] = 1
        return self.matrix(each.congruent(each.strains, tangent) for each in self.operators)

    def geometric_stiffness(
        self, resultants: FloatArray, drilling: FloatArray | None = None, *, for_modes: bool
    ) -> sparse.csr_array:
        """What resultants (g, c) add to the stiffness as the elements turn.

        It is the exact tangent under large deflection, unless it is `for_modes`. Then the slopes
        vary more within an element, which is closer for buckling but would lock the tangent. A
        shell's edges stay straight even so, or long elements would buckle between their nodes.
        """
        stresses = self._stresses(resultants, drilling)
        return self.matrix(
            x.geometric_stiffness(stresses, for_modes=for_modes) for x in self.operators
        )

    def _stresses(self, resultants: FloatArray, drilling: FloatArray | None) -> FloatArray:
        if self._rows == self._components:
            return resultants
        return np.hstack([resultants, 0 * resultants[:, :1] if drilling is None else drilling])

    def matrix(self, batches: Iterable[Iterable[FloatArray]]) -> sparse.csr_array:
        """From the elements' matrices (e, d k, d k), in batches for each group."""
        d, start, count = self._count, 0, len(self._pattern[0])
        # An entry of the blocks gets room once it is not zero. In a flat plate only half do.
        sums: dict[tuple[int, int], FloatArray] = defaultdict(lambda: np.zeros(count))
        for matrices in chain.from_iterable(batches):
            blocks = self._blocks[start : (start := start + matrices.size // d**2)].astype(np.intp)
            corners = matrices.shape[1] // d
            entries = matrices.reshape(-1, corners, d, corners, d).transpose(2, 4, 0, 1, 3)
            entries = entries.reshape(d, d, -1)
            for a, b in np.argwhere(entries.any(axis=2)).tolist():
                np.add.at(sums[a, b], blocks, entries[a, b])
        return self._interleaved(sums)

    def _interleaved(self, sums: dict[tuple[int, int], FloatArray]) -> sparse.csr_array:
        """The matrix whose blocks have these entries."""
        (columns, starts), d = self._pattern, self._count
        widths, counts = np.bincount([a for a, _ in sums], minlength=d), np.diff(starts)
        index = np.int32 if len(sums) * len(columns) < 2**31 else np.int64
        firsts = np.append(0, np.cumsum(np.outer(counts, widths))).astype(index)
        values, indices = np.empty(firsts[-1]), np.empty(firsts[-1], index)
        in_row = np.arange(len(columns)) - starts[:-1].repeat(counts)
        for a in range(d):
            places = firsts[a:-1:d].repeat(counts) + widths[a] * in_row
            for b in (b for b in range(d) if (a, b) in sums):
                values[places], indices[places] = sums.pop((a, b)), d * columns + b
                places += 1
        return sparse.csr_array((values, indices, firsts), (self._size, self._size))
