"""Pointwise matrix products, Fourier symbols and conjugate gradients on the fields of a cell."""

from collections.abc import Callable

import numpy as np

from ..toolkit import ConvergenceError, FloatArray
from ..toolkit.compiled import kernel

# Conjugate gradients give up after this many iterations, or once the residual has grown by the
# factor `DIVERGED`, as it does under a load on a mechanism.
MAX_ITERATIONS = 5000
DIVERGED = 1e5

Operator = Callable[[FloatArray], FloatArray]


@kernel
def multiply(matrices: FloatArray, fields: FloatArray) -> FloatArray:
    """Multiply each point's matrix (k, k, points) by its vector in `fields` (k, points)."""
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


@kernel
def transform(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Multiply each of m matrices (k, k, m) by the first k components of vectors (n, ..., m)."""
    size, _, m = matrices.shape
    result = np.zeros((len(vectors), size, m))
    for n in range(len(vectors)):
        for a in range(size):
            for b in range(size):
                for j in range(m):
                    result[n, a, j] += matrices[a, b, j] * vectors[n, b, j]
    return result


def grid_symbols(size: tuple[float, float], grid: tuple[int, int]) -> FloatArray:
    """Return the Fourier symbols (3, frequencies) that map pixel corners to pixel centres.

    The rows are the derivatives along x and y, divided by the imaginary unit, and the mean.
    """
    # `fftfreq` is not used: it multiplies by 1 / n, and so misses exactly 0.5 for n such as 98.
    waves = np.fft.ifftshift(np.arange(grid[0]) - grid[0] // 2), np.arange(grid[1] // 2 + 1)
    a1, a2 = np.meshgrid(waves[0] / grid[0], waves[1] / grid[1], indexing="ij")
    sin1, sin2 = np.sin(np.pi * a1.ravel()), np.sin(np.pi * a2.ravel())
    # Written as a sine, the cosine is exactly zero at the highest frequency of an even grid.
    cos1, cos2 = (np.sin(np.pi * (0.5 - np.abs(a.ravel()))) for a in (a1, a2))
    xi1, xi2 = 2 * grid[0] / size[0] * sin1 * cos2, 2 * grid[1] / size[1] * cos1 * sin2
    return np.array([xi1, xi2, cos1 * cos2])


def solve_elastic(operator: Operator, right: FloatArray, tolerance: float) -> FloatArray:
    solution, converged = conjugate_gradients(operator, right, tolerance)
    if not converged:
        raise ConvergenceError(
            f"the elastic cell did not converge in {MAX_ITERATIONS} iterations. Look for "
            "ligaments and walls one pixel wide, and model a very soft material as void."
        )
    return solution


def conjugate_gradients(
    operator: Operator, right: FloatArray, tolerance: float, limit: int = 0
) -> tuple[FloatArray, bool]:
    """Solve a symmetric system. Also return whether the residual's norm fell to `tolerance`."""
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    square = float(np.vdot(residual, residual))
    diverged = DIVERGED**2 * square
    for _ in range(limit or MAX_ITERATIONS):
        if square <= tolerance**2:
            return solution, True
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if not (curvature > 0 and square < diverged):
            break
        vectors = (each.ravel() for each in (image, solution, residual, direction))
        square = _advance(square, curvature, *vectors)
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
    """Take one conjugate gradient step in place, and return the residual's new square norm."""
    real = image.dtype.type
    length, new_square = real(square / curvature), real(0)
    for i in range(len(image)):
        residual[i] -= length * image[i]
        new_square += residual[i] ** 2
    ratio = real(new_square / square)
    for i in range(len(image)):
        solution[i] += length * direction[i]
        direction[i] = residual[i] + ratio * direction[i]
    return float(new_square)
