"""The two diagonal blocks of a mirrored cell's interaction."""

import numpy as np

from ...toolkit import FloatArray
from .gmres import Interaction

# In units of the precision: a part of a vector that is smaller is rounding.
ROUNDING = 30


def in_blocks(matrix: FloatArray, clusters: int, real: type[np.floating]) -> Interaction:
    """A cell without that symmetry has all of the `matrix` in the head."""
    head, tail, signs = _blocks(matrix, clusters)
    arrays = (np.array(each, real, order="C") for each in (head, tail, signs))
    return Interaction(
        next(arrays), next(arrays), next(arrays), float(ROUNDING * np.finfo(real).eps) ** 2
    )


def _blocks(matrix: FloatArray, clusters: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    split, none = 3 * clusters, np.zeros(0)
    if not matrix[:split, split:].any():
        return matrix[:split, :split], matrix[split:, split:], none
    if clusters % 2 == 0:
        # In a solid cell, cluster 2 i + 1 is the image of cluster 2 i.
        same, images, pairs = matrix[::2, ::2], matrix[1::2, 1::2], clusters // 2
        agreement = (same * images)[:pairs].reshape(pairs, -1, pairs).sum(axis=(0, 2))
        signs = np.where(agreement < 0, -1.0, 1.0).repeat(pairs)
        across = matrix[::2, 1::2] * signs
        misses = np.outer(signs, signs) * images - same, across - across.T
        if np.abs(misses).max() < 1e-13:
            return (same + across) / 2, (same - across) / 2, signs
    return matrix, np.zeros((0, 0)), none
