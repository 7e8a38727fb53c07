"""Linear algebra on fields (components, points)."""

from collections.abc import Callable

import numpy as np

from ..toolkit import FloatArray
from ..toolkit.compiled import kernel

MAX_ITERATIONS = 5000


@kernel
def multiply(matrices: FloatArray, fields: FloatArray) -> FloatArray:
    """Each point's matrix (k, k, points) times its vector in `fields` (k, points)."""
    components, points = fields.shape
    result = np.zeros_like(fields)
    for start in range(0, points, 512):
        for i in range(components):
            total = result[i, start : start + 512]
            for j in range(components):
                entries, values = matrices[i, j, start:], fields[j, start:]
                for p in range(len(total)):
                    total[p] += entries[p] * values[p]
    return result


def conjugate_gradients(
    operator: Callable[[FloatArray], FloatArray], right: FloatArray, tolerance: float
) -> tuple[FloatArray, bool]:
    """The solution of a symmetric system, and whether its residual fell to `tolerance`."""
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    square = float(np.vdot(residual, residual))
    for _ in range(MAX_ITERATIONS):
        if square <= tolerance**2:
            return solution, True
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if not curvature > 0:
            break
        square = _advance(
            square, curvature, *(v.ravel() for v in (image, solution, residual, direction))
        )
    return solution, False


@kernel
def _advance(
    square: float,
    curvature: float,
    image: FloatArray,
    solution: FloatArray,
    residual: FloatArray,
    direction: FloatArray,
) -> float:
    length, new_square = square / curvature, 0.0
    for i in range(len(image)):
        residual[i] -= length * image[i]
        new_square += residual[i] ** 2
    for i in range(len(image)):
        solution[i] += length * direction[i]
        direction[i] = residual[i] + new_square / square * direction[i]
    return new_square
