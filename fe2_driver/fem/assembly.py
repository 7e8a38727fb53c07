"""Strains from nodal displacements, and nodal forces and stiffness from the g Gauss points.

Values at Gauss points are in the cells' own axes. Beside the c strains of its sections, a shell has
a drilling strain (g, 1), which is scaled so that its stiffness is 1. A flat plate has none, (g, 0).
"""

from collections.abc import Iterable, Sequence
from copy import copy
from itertools import chain
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray, kernel

from .bases import PlateBasis
from .elements.operators import StrainOperator


class Assembler:
    """Assembles vectors (d n,) and matrices of d x d blocks, whose pattern is found once."""

    def __init__(
        self, basis: PlateBasis, operators: Sequence[StrainOperator], components: int
    ) -> None:
        nodes = len(basis.mesh.points)
        self.operators, self._components = operators, components
        self._rows = operators[0].strains.shape[2]
        self.drilling_count = self._rows - components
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
        """For each pair of an element's corners: its index among the distinct pairs of nodes."""
        self._pattern = (
            columns.astype(np.int32),
            np.searchsorted(rows, np.arange(nodes + 1)).astype(np.int32),
        )

    def about(self, operators: Sequence[StrainOperator]) -> Self:
        """Return an assembler with the same pattern, and the operators of a deformed shape."""
        other = copy(self)
        other.operators = operators
        return other

    def split(self, parts: Iterable[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """Join the values (e, q, r) of all groups into strains (g, c) and a drilling strain."""
        rows = np.concatenate([each.reshape(-1, self._rows) for each in parts])
        return np.ascontiguousarray(rows[:, : self._components]), rows[:, self._components :]

    def strains(self, displacements: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return B u, as strains and drilling strain. About a deformed shape, it is a change."""
        return self.split(each.applied(each.strains, displacements) for each in self.operators)

    def forces(self, resultants: FloatArray, drilling: FloatArray | None = None) -> FloatArray:
        """Return the internal nodal forces of some resultants (g, c)."""
        forces, stresses = np.zeros(self._size), self._stresses(resultants, drilling)
        for each in self.operators:
            own = each.integral(each.strains, stresses)
            forces += np.bincount(each.unknowns.ravel(), own.ravel(), self._size)
        return forces

    def stiffness(self, tangent: FloatArray) -> sparse.csr_array:
        """Return the integral of B^T C B for a tangent C (g, c, c)."""
        if self.drilling_count:
            tangent = np.pad(tangent, ((0, 0), (0, 1), (0, 1)))
            tangent[:, -1, -1] = 1
        return self.matrix(each.congruent(each.strains, tangent) for each in self.operators)

    def geometric_stiffness(
        self, resultants: FloatArray, drilling: FloatArray | None = None, *, for_modes: bool
    ) -> sparse.csr_array:
        """Return the geometric stiffness of some resultants (g, c).

        It is part of the exact tangent under large deflection. With `for_modes`, the slopes are
        interpolated to a higher order, which is more accurate for buckling but would cause membrane
        locking under large deflection. A shell's edges stay straight in both forms, because long
        elements would otherwise buckle between their nodes.
        """
        stresses = self._stresses(resultants, drilling)
        return self.matrix(
            x.geometric_stiffness(stresses, for_modes=for_modes) for x in self.operators
        )

    def _stresses(self, resultants: FloatArray, drilling: FloatArray | None) -> FloatArray:
        if not self.drilling_count:
            return resultants
        return np.hstack([resultants, 0 * resultants[:, :1] if drilling is None else drilling])

    def matrix(self, batches: Iterable[Iterable[FloatArray]]) -> sparse.csr_array:
        """Assemble element matrices (e, d k, d k), which come in batches for each group."""
        (columns, starts), d, start = self._pattern, self._count, 0
        sums = np.zeros((len(columns), d, d))
        for matrices in chain.from_iterable(batches):
            blocks = self._blocks[start : (start := start + matrices.size // d**2)]
            _add_blocks(np.ascontiguousarray(matrices), blocks, sums)
        # An entry that is zero in every block is not stored, which halves a flat plate's matrix.
        is_used = np.asarray(sums.any(axis=0))
        index = np.int32 if is_used.sum() * len(columns) < 2**31 else np.int64
        firsts = np.append(0, np.cumsum(np.outer(np.diff(starts), is_used.sum(axis=1))))
        values, indices = np.empty(firsts[-1]), np.empty(firsts[-1], index)
        _interleave(sums, is_used, self._pattern, values, indices)
        return sparse.csr_array((values, indices, firsts.astype(index)), (self._size, self._size))


@kernel
def _add_blocks(matrices: FloatArray, blocks: IntArray, sums: FloatArray) -> None:
    count, size, d = len(matrices), matrices.shape[1], sums.shape[1]
    # One long loop with unsigned indices is several times as fast as four short ones.
    pairs, offsets = np.empty(size * size, np.uint64), np.empty(size * size, np.uint64)
    for i in range(size * size):
        row, column = divmod(i, size)
        pairs[i], offsets[i] = row // d * (size // d) + column // d, row % d * d + column % d
    entries, own = matrices.reshape(count, -1), blocks.reshape(count, -1)
    totals = sums.reshape(-1, d * d)
    for e in range(count):
        for i in range(size * size):
            totals[np.uint64(own[e, pairs[i]]), offsets[i]] += entries[e, i]


@kernel
def _interleave(
    sums: FloatArray,
    is_used: NDArray[np.bool_],
    pattern: tuple[IntArray, IntArray],
    values: FloatArray,
    indices: IntArray,
) -> None:
    """Write the used entries of the blocks in the order of a CSR matrix."""
    (columns, starts), d, entry = pattern, len(is_used), 0
    for node in range(len(starts) - 1):
        for a in range(d):
            for block in range(starts[node], starts[node + 1]):
                for b in range(d):
                    if is_used[a, b]:
                        values[entry], indices[entry] = sums[block, a, b], d * columns[block] + b
                        entry += 1
