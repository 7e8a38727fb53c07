"""Between the arrays of a cell in pure bending, and those of its upper half."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..materials.axes import MIRROR_SIGNS
from ..toolkit import FloatArray, IntArray

Spread: TypeAlias = sparse.csr_array
"""(half, whole): from the numbers of the half to those of the whole. Its rows do not overlap."""


class UnsymmetricError(Exception):
    """The half cannot stand for the whole."""


class HalfClusters(NamedTuple):
    kept: IntArray
    images: IntArray
    """The mirror image of each `kept` cluster. A cluster of a plate cell is its own."""
    components: int
    """How many the laws take: the 3 curvatures of a plate cell, or the 6 strains of a solid."""

    def spread(self, components: int, clusters: int) -> Spread:
        """For an array (components, clusters) of the whole."""
        if self.components == 3:
            return picking(np.arange(3 * clusters, components * clusters), components * clusters)
        return mirroring(-MIRROR_SIGNS, self.kept, self.images)


def picking(kept: IntArray, count: int) -> Spread:
    return sparse.eye_array(count, format="csr")[kept]


def mirroring(signs: FloatArray, kept: IntArray, images: IntArray) -> Spread:
    """For an array (signs, points), whose `images` are the `kept` ones times the `signs`."""
    same, other = (picking(x, 2 * len(kept)) for x in (kept, images))
    return Spread(sparse.kron(np.eye(len(signs)), same) + sparse.kron(np.diag(signs), other))


def half_of(
    values: FloatArray, spread: Spread, shape: tuple[int, ...], tolerance: float = 1e-6
) -> FloatArray:
    """(n, *shape) from the `values` (n, ...) that a `spread` would make of it."""
    flat = values.reshape(len(values), spread.shape[1])
    half = flat @ spread.T / (spread * spread).sum(axis=1)
    misses, sizes = (np.abs(x).max(axis=1, initial=0) for x in (half @ spread - flat, flat))
    require((misses <= tolerance * sizes).all())
    return np.ascontiguousarray(half).reshape(len(values), *shape)


def require(is_symmetric: bool | np.bool_) -> None:
    if not is_symmetric:
        raise UnsymmetricError
