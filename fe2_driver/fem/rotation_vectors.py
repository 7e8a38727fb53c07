"""Finite rotations as rotation vectors (..., 3): the unit axis times the angle in radians."""

from math import factorial

import numpy as np

from sca_plate.toolkit import FloatArray

# Below this angle the closed forms cancel digits, and six terms of their series are used. The
# first term left out is at most 0.3^12 / 13! = 9e-17, which is below rounding.
_SMALL = 0.3


def cross_matrices(vectors: FloatArray) -> FloatArray:
    """Return skew matrices (..., 3, 3), such that `cross_matrices(a) @ b` is a cross b."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., [2, 0, 1], [1, 2, 0]] = vectors
    matrices[..., [1, 2, 0], [2, 0, 1]] = -vectors
    return matrices


def _series(vectors: FloatArray) -> list[FloatArray]:
    """For n = 1 to 5, return the sum (..., 1, 1) over j of `(-a^2)^j / (2 j + n)!` at the angle a.

    The first three are sin a / a, (1 - cos a) / a^2 and (a - sin a) / a^3.
    """
    squares = np.vecdot(vectors, vectors)[..., None, None]
    is_small = squares < _SMALL**2
    angles = np.sqrt(np.where(is_small, 1.0, squares))
    closed = [np.cos(angles), np.sin(angles) / angles]
    for n in range(4):
        closed.append((1 / factorial(n) - closed[n]) / angles**2)
    terms = {n: [1 / factorial(2 * j + n) for j in range(5, -1, -1)] for n in range(1, 6)}
    return [np.where(is_small, np.polyval(terms[n], -squares), closed[n]) for n in terms]


def rotation_matrices(vectors: FloatArray) -> FloatArray:
    """Return the rotation matrices (..., 3, 3), by Rodrigues' formula."""
    (first, second, *_), cross = _series(vectors), cross_matrices(vectors)
    return np.eye(3) + first * cross + second * cross @ cross


def small_rotation_vectors(matrices: FloatArray) -> FloatArray:
    """Return the rotation vectors of matrices (..., 3, 3) whose angles are well below pi."""
    sines = (matrices - matrices.mT)[..., [2, 0, 1], [1, 2, 0]] / 2
    cosines = (np.trace(matrices, axis1=-2, axis2=-1) - 1) / 2
    angles = np.arctan2(np.linalg.norm(sines, axis=-1), cosines)
    return sines / np.sinc(angles / np.pi)[..., None]


def spin_matrices(vectors: FloatArray) -> FloatArray:
    """Return T (..., 3, 3), which maps a change of the vector to a small rotation in space."""
    (_, second, third, *_), cross = _series(vectors), cross_matrices(vectors)
    return np.eye(3) + second * cross + third * cross @ cross


def spin_derivatives(vectors: FloatArray, moments: FloatArray) -> FloatArray:
    """Return the derivative (..., 3, 3) of `spin_matrices^T moments` by the rotation vector."""
    _, second, third, fourth, fifth = _series(vectors)
    cross, vector, moment = cross_matrices(vectors), vectors[..., None], moments[..., None]
    once = cross @ moment
    by_angle = (third - 2 * fourth) * once + (3 * fifth - fourth) * cross @ once
    twice = vector.mT @ moment * np.eye(3) + vector @ moment.mT - 2 * moment @ vector.mT
    return second * cross_matrices(moments) + third * twice + by_angle @ vector.mT
