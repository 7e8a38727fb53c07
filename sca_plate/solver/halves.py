"""Maps between the arrays of a symmetric cell in pure bending and the arrays of its upper half."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..materials.axes import MIRROR_SIGNS
from ..toolkit import FloatArray, IntArray

Spread: TypeAlias = sparse.csr_array
"""A matrix (half, whole) that expands the half's values. Each column has at most one entry."""


class UnsymmetricError(Exception):
    """The cell or its state lacks the symmetry that lets the upper half stand for the whole."""


class HalfClusters(NamedTuple):
    """The clusters that the upper half of a cell keeps."""

    kept: IntArray
    images: IntArray
    """The mirror image of each `kept` cluster. A cluster of a plate cell is its own."""
    components: int
    """The number of strains for each cluster: 3 curvatures in a plate cell, or 6 in a solid."""

    def spread(self, components: int, clusters: int) -> Spread:
        """Return the matrix that expands the half's values to an array (components, clusters)."""
        if self.components == 3:
            return picking(np.arange(3 * clusters, components * clusters), components * clusters)
        return mirroring(-MIRROR_SIGNS, self.kept, self.images)


def picking(kept: IntArray, count: int) -> Spread:
    """Return the matrix that puts values at the indices `kept` among `count` zeros."""
    return sparse.eye_array(count, format="csr")[kept]


def mirroring(signs: FloatArray, kept: IntArray, images: IntArray) -> Spread:
    """Return the matrix that copies values (signs, kept) to their `images`, times the `signs`."""
    same, other = (picking(x, 2 * len(kept)) for x in (kept, images))
    return Spread(sparse.kron(np.eye(len(signs)), same) + sparse.kron(np.diag(signs), other))


def half_of(
    values: FloatArray, spread: Spread, shape: tuple[int, ...], tolerance: float = 1e-6
) -> FloatArray:
    """Return the half's values (n, *shape) that `spread` expands to the `values` (n, ...).

    They must reproduce the values to a relative `tolerance`, or an `UnsymmetricError` is raised.
    The default is chosen, not fitted: a larger one lets less symmetric cells be halved.
    """
    flat = values.reshape(len(values), spread.shape[1])
    half = flat @ spread.T / (spread * spread).sum(axis=1)
    errors, sizes = (np.abs(x).max(axis=1, initial=0) for x in (half @ spread - flat, flat))
    require((errors <= tolerance * sizes).all())
    return np.ascontiguousarray(half).reshape(len(values), *shape)


def require(is_symmetric: bool | np.bool_) -> None:
    if not is_symmetric:
        raise UnsymmetricError
