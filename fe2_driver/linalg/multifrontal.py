"""Sparse Cholesky factorisation by the multifrontal method, on SciPy's BLAS and LAPACK.

Columns are eliminated in dense blocks (supernodes). Each block leaves a dense update matrix, which
is added to its parent in the elimination tree. That is several times as fast as SuperLU, in less
memory. The libraries that do the same lack wheels for some systems, or a permissive licence.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray, kernel, threaded_map

# A subtree with at most this many columns is one block. Chosen, not fitted: larger blocks use BLAS
# better, but store more zeros.
LEAF = 48
# Each thread takes whole subtrees, of at most this fraction of the factors. The large blocks above
# them use the threads of BLAS. Chosen, not fitted: smaller subtrees balance the threads better.
BRANCH = 1 / 16
_LETTERS = tuple(b"LRTN")  # The flags of BLAS: lower, right, transposed, not transposed.

_Front = tuple[FloatArray, FloatArray, FloatArray]
"""A frontal matrix, stored by columns: the diagonal block, the panel below it, and the update."""
_Upper = tuple[IntArray, IntArray, FloatArray]


def _routine(library: str, name: str, arguments: int) -> Any:
    """Link a routine of SciPy's by name, since a kernel that held its address could not be cached.

    Every argument is a pointer. An integer may have 64 bits, since its low half comes first on
    every system that numba supports.
    """
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    add_symbol(symbol := f"sca_plate_{name}", address)
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


dpotrf = _routine("lapack", "dpotrf", 5)
dtrsm = _routine("blas", "dtrsm", 11)
dsyrk = _routine("blas", "dsyrk", 10)


class _Blocks(NamedTuple):
    """The symbolic analysis. Columns and rows are numbered in the `order` of elimination."""

    order: IntArray
    ranks: IntArray
    columns: IntArray
    """(blocks + 1,): the first column of each block."""
    rows: IntArray
    """The nonzero rows below each block, in rising order, for one block after another."""
    row_starts: IntArray
    value_starts: IntArray
    """Where each block's factors start: first its diagonal block, and then its panel."""
    children: IntArray
    """The children of each block in the elimination tree, for one block after another."""
    child_starts: IntArray


class Multifrontal:
    pattern: tuple[Any, Any] = None, None

    def analyse(self, upper: sparse.csr_array) -> None:
        """Do the symbolic analysis for the sparsity pattern of an upper triangle."""
        lower = sparse.csr_array((np.ones(upper.nnz, bool), upper.indices, upper.indptr)).tocsc()
        tree = _elimination_tree(lower.indptr, lower.indices)
        lasts = _last_columns(tree)
        order = np.argsort(lasts, kind="stable")
        ranks = np.argsort(order)
        columns = np.flatnonzero(np.diff(lasts[order], prepend=-1, append=-1))
        widths = np.diff(columns)
        # The block of each column. The extra entry is for the index -1, which is a root's parent.
        owners = np.append(np.arange(len(widths)).repeat(widths)[ranks], -1)
        parents = owners[tree[order[columns[1:] - 1]]]
        rows, row_starts = _rows_below((lower.indptr, lower.indices), order, owners, parents)
        sizes = widths * (widths + np.diff(row_starts))
        value_starts = np.append(0, np.cumsum(sizes))
        children = np.argsort(parents, kind="stable")
        family = children, np.searchsorted(parents[children], np.arange(len(columns)))
        self._blocks = _Blocks(order, ranks, columns, rows, row_starts, value_starts, *family)
        self._values = np.empty(value_starts[-1])
        roots = _subtree_roots(parents, sizes, BRANCH * sizes.sum())
        by_roots = np.argsort(roots, kind="stable")
        starts = np.flatnonzero(np.diff(roots[by_roots], prepend=-1))
        self._top_blocks, *self._subtrees = np.split(by_roots, starts)
        self.pattern = upper.indptr, upper.indices

    def factorise(self, upper: sparse.csr_array) -> bool:
        """Factorise an upper triangle, and return whether the matrix is positive definite."""
        blocks, values = self._blocks, self._values
        matrix = upper.indptr, upper.indices, upper.data
        done = threaded_map(lambda x: _factorise_subtree(blocks, values, matrix, x), self._subtrees)
        if not all(is_positive for is_positive, _ in done):
            return False
        updates = {own[-1]: x for own, (_, x) in zip(self._subtrees, done, strict=True)}
        del done
        positions = np.empty_like(blocks.order)
        for block in self._top_blocks:
            front = _front(blocks, values, matrix, block, positions)
            for child in _children(blocks, block):
                _add_update(updates.pop(child), _below(blocks, child), positions, front)
            if not _eliminate(front):
                return False
            updates[block] = front[2]
        return True

    def solve(self, forces: FloatArray) -> FloatArray:
        vectors = np.ascontiguousarray(forces[self._blocks.order].T, float)
        _substitute(self._blocks, self._values, vectors.reshape(-1, len(forces)))
        return vectors.T[self._blocks.ranks]


@kernel
def _elimination_tree(starts: IntArray, rows: IntArray) -> IntArray:
    """Return each column's parent, or -1, by Liu's method from the upper triangle's columns."""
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
def _last_columns(parents: IntArray) -> IntArray:
    """Group the columns into blocks, and return the last column of each column's block.

    A block is a small subtree, or a chain between two forks of the tree with its tiny branches.
    """
    sizes, branches = np.ones(len(parents), np.int64), np.zeros(len(parents), np.int64)
    for column, parent in enumerate(parents):
        if parent >= 0:
            sizes[parent] += sizes[column]
            branches[parent] += sizes[column] > LEAF // 4
    lasts = np.arange(len(parents))
    for column in range(len(parents) - 1, -1, -1):
        parent = parents[column]
        is_small = sizes[parent] <= LEAF or sizes[column] <= LEAF // 4
        if parent >= 0 and (is_small or branches[parent] == 1):
            lasts[column] = lasts[parent]
    return lasts


@kernel
def _rows_below(
    lower: tuple[IntArray, IntArray], order: IntArray, owners: IntArray, parents: IntArray
) -> tuple[IntArray, IntArray]:
    """Return `rows` and `row_starts`. A row fills in along paths up the elimination tree."""
    starts, rows = np.zeros(len(parents) + 1, np.int64), np.empty(0, np.int64)
    for is_counting in (True, False):
        ends, last = starts[:-1].copy(), np.full(len(parents), -1)
        for rank, row in enumerate(order):
            last[owners[row]] = rank
            for entry in range(lower[0][row], lower[0][row + 1]):
                block = owners[lower[1][entry]]
                while last[block] != rank:
                    if not is_counting:
                        rows[ends[block]] = rank
                    ends[block] += 1
                    last[block], block = rank, parents[block]
        if is_counting:
            for block, count in enumerate(ends):
                starts[block + 1] = starts[block] + count
            rows = np.empty(starts[-1], np.int64)
    return rows, starts


@kernel
def _subtree_roots(parents: IntArray, sizes: IntArray, limit: float) -> IntArray:
    """Return the root of each block's subtree of at most `limit` values, or -1 above those."""
    totals, roots = sizes.copy(), np.full(len(parents), -1)
    for block, parent in enumerate(parents):
        if parent >= 0:
            totals[parent] += totals[block]
    for block in range(len(parents) - 1, -1, -1):
        if totals[block] <= limit:
            parent = parents[block]
            roots[block] = roots[parent] if parent >= 0 and roots[parent] >= 0 else block
    return roots


@kernel
def _factorise_subtree(
    blocks: _Blocks, values: FloatArray, upper: _Upper, members: IntArray
) -> tuple[bool, FloatArray]:
    """Factorise a subtree. Return whether it is positive definite, and its root's update."""
    positions = np.empty_like(blocks.order)
    none = np.empty((0, 0))
    updates = [none for _ in range(members[-1] + 1)]
    for block in members:
        front = _front(blocks, values, upper, block, positions)
        for child in _children(blocks, block):
            _add_update(updates[child], _below(blocks, child), positions, front)
            updates[child] = none
        if not _eliminate(front):
            return False, none
        updates[block] = front[2]
    return True, updates[-1]


@kernel
def _children(blocks: _Blocks, block: int) -> IntArray:
    return blocks.children[blocks.child_starts[block] : blocks.child_starts[block + 1]]


@kernel
def _below(blocks: _Blocks, block: int) -> IntArray:
    return blocks.rows[blocks.row_starts[block] : blocks.row_starts[block + 1]]


@kernel
def _front(
    blocks: _Blocks, values: FloatArray, upper: _Upper, block: int, positions: IntArray
) -> _Front:
    """Start a block's frontal matrix from the matrix's entries, and set its rows' `positions`."""
    (starts, indices, entries), first, below = upper, blocks.columns[block], _below(blocks, block)
    width, height = blocks.columns[block + 1] - first, len(below)
    own = values[blocks.value_starts[block] : blocks.value_starts[block + 1]]
    own.fill(0)
    square, panel = own[: width**2].reshape(width, width), own[width**2 :].reshape(width, height)
    for i in range(width + height):
        positions[first + i if i < width else below[i - width]] = i
    for j in range(width):
        column = blocks.order[first + j]
        for entry in range(starts[column], starts[column + 1]):
            i = positions[blocks.ranks[indices[entry]]]
            if i < width:
                square[j, i] += entries[entry]
            else:
                panel[j, i - width] += entries[entry]
    return square, panel, np.zeros((height, height))


@kernel
def _eliminate(front: _Front) -> bool:
    """Factorise a frontal matrix in place, and return whether it is positive definite."""
    square, panel, update = front[0].ctypes, front[1].ctypes, front[2].ctypes
    letters, signs = np.array(_LETTERS, np.uint8), np.array([1.0, -1.0])
    lower, right, transposed = letters.ctypes, letters[1:].ctypes, letters[2:].ctypes
    plain, plus, minus = letters[3:].ctypes, signs.ctypes, signs[1:].ctypes
    numbers = np.array([len(front[0]), len(front[2]), 0])
    width, height, status = numbers.ctypes, numbers[1:].ctypes, numbers[2:].ctypes
    dpotrf(lower, width, square, width, status)
    if numbers[1] and not numbers[2]:
        dtrsm(right, lower, transposed, plain, height, width, plus, square, width, panel, height)
        dsyrk(lower, plain, height, width, minus, panel, height, plus, update, height)
    return not numbers[2]


@kernel
def _add_update(update: FloatArray, rows: IntArray, positions: IntArray, front: _Front) -> None:
    (square, panel, rest), count = front, np.uint64(len(rows))
    # With unsigned indices, numba omits its checks for negative ones.
    own, split = np.empty(len(rows), np.uint64), np.uint64(0)
    for i, row in enumerate(rows):
        if positions[row] < len(square):
            own[i], split = positions[row], np.uint64(i + 1)
        else:
            own[i] = positions[row] - len(square)
    for j in range(count):
        for i in range(np.uint64(j), split):
            square[own[j], own[i]] += update[j, i]
        column, first = (panel[own[j]], split) if j < split else (rest[own[j]], np.uint64(j))
        for i in range(first, count):
            column[own[i]] += update[j, i]


@kernel
def _substitute(blocks: _Blocks, values: FloatArray, vectors: FloatArray) -> None:
    """Do the forward and the back substitution in place, for `vectors` (count, unknowns)."""
    columns, value_starts = blocks.columns, blocks.value_starts
    count, scratch = len(columns) - 1, np.empty(columns[-1])
    for step in range(2 * count):
        block = min(step, 2 * count - 1 - step)
        below = _below(blocks, block)
        factors = values[value_starts[block] : value_starts[block + 1]]
        others = scratch[: len(below)]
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
