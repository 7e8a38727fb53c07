"""Sparse Cholesky factors by the multifrontal method, on SciPy's BLAS.

Columns are eliminated in dense blocks. Each block leaves a dense update, which is added to the
block of its first row. That is several times as fast as SuperLU, in less memory. The libraries
that do the same have no wheels for some systems, or no permissive licence.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from sca_plate.toolkit import FloatArray, IntArray, kernel

# A branch of the elimination tree with no more columns than this is one block.
LEAF = 48


class _Blocks(NamedTuple):
    """Columns and rows are numbered in the `order` of elimination."""

    order: IntArray
    columns: IntArray
    """(blocks + 1,): the first of each."""
    rows: IntArray
    """Those below each block in turn, rising."""
    row_starts: IntArray
    value_starts: IntArray
    """Each block has its square and then the part below it, both column by column."""


class Multifrontal:
    def analyse(self, upper: sparse.csr_array) -> None:
        """For matrices with the pattern of this upper triangle."""
        pattern = sparse.csr_array((np.ones(upper.nnz, bool), upper.indices, upper.indptr))
        by_columns = pattern.tocsc()
        tops = _block_tops(_elimination_tree(by_columns.indptr, by_columns.indices))
        order = np.argsort(tops, kind="stable")
        self._ranks = np.argsort(order)
        columns = np.flatnonzero(np.diff(tops[order], prepend=-1, append=-1))
        owners = np.arange(len(columns) - 1).repeat(widths := np.diff(columns))
        self._children: list[list[int]] = [[] for _ in widths]
        pattern = pattern[order]
        entries, ends = self._ranks[pattern.indices], pattern.indptr[columns]
        rows: list[IntArray] = []
        for block, children in enumerate(self._children):
            own = entries[ends[block] : ends[block + 1]]
            below = np.concatenate([own, *(rows[child] for child in children)])
            below = np.unique(below[below >= columns[block + 1]], return_counts=True)[0]
            rows.append(below)
            if len(below):
                self._children[owners[below[0]]].append(block)
        heights = np.array(list(map(len, rows)))
        starts = (np.append(0, np.cumsum(x)) for x in (heights, widths * (widths + heights)))
        self._blocks = _Blocks(order, columns, np.concatenate(rows), *starts)
        self._values = np.empty(self._blocks.value_starts[-1])

    def factorise(self, upper: sparse.csr_array) -> bool:
        """Returns whether the matrix is positive definite."""
        (order, columns, rows, row_starts, value_starts), ranks = self._blocks, self._ranks
        places = np.empty_like(order)
        updates: dict[int, tuple[FloatArray, IntArray]] = {}
        for block, children in enumerate(self._children):
            own = slice(*columns[block : block + 2])
            below = rows[slice(*row_starts[block : block + 2])]
            values = self._values[slice(*value_starts[block : block + 2])]
            values.fill(0)
            width = own.stop - own.start
            square = values[: width**2].reshape(width, -1)
            panel = values[width**2 :].reshape(width, -1)
            front = square, panel, np.zeros((len(below), len(below)))
            places[own], places[below] = np.arange(width), np.arange(width, width + len(below))
            _add_matrix((upper.indptr, upper.indices, upper.data), order[own], ranks, places, front)
            for child in children:
                update, its_rows = updates.pop(child)
                _add_update(update, places[its_rows], front)
            if dpotrf(square.T, lower=True, clean=False, overwrite_a=True)[1]:
                return False
            if len(below):
                dtrsm(1.0, square.T, panel.T, side=1, lower=True, trans_a=1, overwrite_b=True)
                dsyrk(-1.0, panel.T, 1.0, front[2].T, lower=True, overwrite_c=True)
                updates[block] = front[2], below
        return True

    def solve(self, forces: FloatArray) -> FloatArray:
        vectors = np.ascontiguousarray(forces[self._blocks.order].T, float)
        _substitute(self._blocks, self._values, vectors.reshape(-1, len(forces)))
        return vectors.T[self._ranks]


@kernel
def _elimination_tree(starts: IntArray, rows: IntArray) -> IntArray:
    """Each column's parent, or -1, by Liu's method, from the columns of the upper triangle."""
    parents, ancestors = np.full((2, len(starts) - 1), -1)
    for column in range(len(parents)):
        for entry in range(starts[column], starts[column + 1]):
            row = np.int64(rows[entry])
            while 0 <= row < column:
                above, ancestors[row] = ancestors[row], column
                if above < 0:
                    parents[row] = column
                row = above
    return parents


@kernel
def _block_tops(parents: IntArray) -> IntArray:
    """For each column, the last of its block. A block is a small branch, or a stretch of the tree
    between two forks, with its twigs."""
    sizes, branches = np.ones(len(parents), np.int64), np.zeros(len(parents), np.int64)
    for column, parent in enumerate(parents):
        if parent >= 0:
            sizes[parent] += sizes[column]
            branches[parent] += sizes[column] > LEAF // 4
    tops = np.arange(len(parents))
    for column in range(len(parents) - 1, -1, -1):
        parent = parents[column]
        if parent >= 0 and (
            sizes[parent] <= LEAF or sizes[column] <= LEAF // 4 or branches[parent] == 1
        ):
            tops[column] = tops[parent]
    return tops


@kernel
def _add_matrix(
    upper: tuple[IntArray, IntArray, FloatArray],
    columns: IntArray,
    ranks: IntArray,
    places: IntArray,
    front: tuple[FloatArray, FloatArray, FloatArray],
) -> None:
    (starts, indices, values), (square, panel, _) = upper, front
    for j, column in enumerate(columns):
        for entry in range(starts[column], starts[column + 1]):
            i = places[ranks[indices[entry]]]
            if i < len(square):
                square[j, i] += values[entry]
            else:
                panel[j, i - len(square)] += values[entry]


@kernel
def _add_update(
    update: FloatArray,
    places: IntArray,
    front: tuple[FloatArray, FloatArray, FloatArray],
) -> None:
    """It changes `places`, which are those of the update's rows in the front."""
    (square, panel, rest), split = front, 0
    for i in range(len(places)):
        if places[i] < len(square):
            split += 1
        else:
            places[i] -= len(square)
    for j in range(len(places)):
        for i in range(j, split):
            square[places[j], places[i]] += update[j, i]
        column = panel[places[j]] if j < split else rest[places[j]]
        for i in range(max(j, split), len(places)):
            column[places[i]] += update[j, i]


@kernel
def _substitute(blocks: _Blocks, values: FloatArray, vectors: FloatArray) -> None:
    """Forwards and then backwards, in place, for `vectors` (count, columns)."""
    _, columns, rows, row_starts, value_starts = blocks
    count, room = len(columns) - 1, np.empty(columns[-1])
    for step in range(2 * count):
        block = min(step, 2 * count - 1 - step)
        below = rows[row_starts[block] : row_starts[block + 1]]
        factors, others = values[value_starts[block] : value_starts[block + 1]], room[: len(below)]
        for number in range(len(vectors)):
            vector = vectors[number]
            for i, row in enumerate(below):
                others[i] = vector[row]
            own = vector[columns[block] : columns[block + 1]]
            if step < count:
                _forwards(factors, own, others)
                for i, row in enumerate(below):
                    vector[row] = others[i]
            else:
                _backwards(factors, own, others)


@kernel
def _forwards(factors: FloatArray, own: FloatArray, others: FloatArray) -> None:
    width = len(own)
    for j in range(width):
        own[j] = known = own[j] / factors[j * width + j]
        square, panel = factors[j * width + j + 1 :], factors[width**2 + j * len(others) :]
        later = own[j + 1 :]
        for i in range(len(later)):
            later[i] -= known * square[i]
        for i in range(len(others)):
            others[i] -= known * panel[i]


@kernel
def _backwards(factors: FloatArray, own: FloatArray, others: FloatArray) -> None:
    width = len(own)
    for j in range(width - 1, -1, -1):
        square, panel = factors[j * width + j + 1 :], factors[width**2 + j * len(others) :]
        later, total = own[j + 1 :], own[j]
        for i in range(len(later)):
            total -= later[i] * square[i]
        for i in range(len(others)):
            total -= others[i] * panel[i]
        own[j] = total / factors[j * width + j]
