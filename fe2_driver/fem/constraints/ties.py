"""Linear constraints between the unknowns of several nodes, as for a link or a hanging node."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray, IntArray

# An equation whose largest coefficient has fallen below this fraction of its first size follows
# from the supports and the other equations. Chosen far above rounding.
REDUNDANT = 1e-9
# A pivot is at least this fraction of the largest coefficient in its equation. Chosen: a smaller
# value leaves more freedom to keep T sparse, and allows larger coefficients in it.
PIVOT_THRESHOLD = 0.1


class Tie(NamedTuple):
    """The equations `rows @ u = 0` on the unknowns u (d n,). They stay linear in any rotation.

    An equation that repeats the supports is dropped only if it does so to rounding. Keep oblique
    supports off a hanging node, since a slight difference in their directions would lock its side.
    """

    key: str
    """The input that errors name, such as `links.0`."""
    rows: sparse.csr_array


def eliminate(
    rows: sparse.csr_array, basis: sparse.csc_array, scales: FloatArray
) -> tuple[IntArray, sparse.csr_array]:
    """Solve each equation for one coordinate of a basis (d n, m), which then depends on the others.

    This is Gaussian elimination. Each round takes many pivots that do not affect each other. The
    `scales` (m,) are typical sizes of the coordinates, so that the pivots do not depend on the
    units. Each row times those sizes must have a largest coefficient near 1.

    Returns:
        The columns of the basis that stay independent, and a projector Q (d n, d n). Q changes the
        dependent coordinates of a displacement so that it satisfies the equations.
    """
    independent = np.arange(basis.shape[1])
    projector = sparse.eye_array(basis.shape[0], format="csr")
    random = np.random.default_rng(0)
    while True:
        current = sparse.csc_array(projector @ basis[:, independent])
        reduced = sparse.csr_array(rows @ current)
        sizes = sparse.csr_array(abs(reduced) * scales[independent])
        sizes.data[sizes.data < REDUNDANT] = 0
        sizes.eliminate_zeros()
        if not len(left := np.flatnonzero(np.diff(sizes.indptr))):
            return independent, projector
        # A random order lets a fixed fraction of a chain of equations go in each round.
        left = random.permutation(left)
        rows, reduced, sizes = rows[left], reduced[left], sizes[left]
        pivots = _pivots(sizes)
        clashes = sizes[:, pivots]
        is_taken = np.diff(sparse.tril(clashes + clashes.T, -1, format="csr").indptr) == 0
        taken, pivots = np.flatnonzero(is_taken), pivots[is_taken]
        corrections = current[:, pivots] / reduced[taken, pivots]
        projector = sparse.csr_array(projector - corrections @ (rows[taken] @ projector))
        rows, independent = rows[~is_taken], np.delete(independent, pivots)


def _pivots(sizes: sparse.csr_array) -> IntArray:
    """Choose a column in each row: of its large entries, the one that fewest other rows have."""
    row_of = np.arange(sizes.shape[0]).repeat(np.diff(sizes.indptr))
    largest = np.maximum.reduceat(sizes.data, sizes.indptr[:-1])
    is_small = sizes.data < PIVOT_THRESHOLD * largest[row_of]
    order = np.lexsort((-sizes.data, np.bincount(sizes.indices)[sizes.indices], is_small, row_of))
    return sizes.indices[order[sizes.indptr[:-1]]]
