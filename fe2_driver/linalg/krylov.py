"""An iterative solver that is preconditioned by the factors of a similar matrix."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

# From this iteration on, give up if the rate of convergence is too slow to reach the accuracy.
# Chosen, not fitted: judging sooner gives up more often, and judging later wastes iterations.
MIN_ITERATIONS = 4


def preconditioned_solution(
    matrix: sparse.sparray,
    precondition: Callable[[FloatArray], FloatArray],
    forces: FloatArray,
    accuracy: float,
    limit: int,
) -> FloatArray | None:
    """Solve to a relative `accuracy`, or return None if that needs more than `limit` iterations.

    This is the generalised conjugate residual method, so `matrix` may be unsymmetric.
    `precondition` solves with a positive definite matrix, which also defines the energy norm of the
    residual. The norms of SciPy's methods would add forces to moments, and so depend on the units.
    """
    solution, residual, step = np.zeros_like(forces), forces.copy(), precondition(forces)
    first = float(residual @ step)
    earlier: list[tuple[FloatArray, FloatArray, FloatArray]] = []
    for done in range(1, limit + 1):
        direction, image = step.copy(), matrix @ step
        solved = precondition(image)
        for old_direction, old_image, old_solved in earlier:
            overlap = image @ old_solved
            direction -= overlap * old_direction
            image -= overlap * old_image
            solved -= overlap * old_solved
        if not min(first, square := float(image @ solved)) > 0:
            return None
        direction, image, solved = (x / np.sqrt(square) for x in (direction, image, solved))
        earlier.append((direction, image, solved))
        length = residual @ solved
        solution += length * direction
        residual -= length * image
        step -= length * solved
        error = np.sqrt(abs(residual @ step) / first)
        if error <= accuracy:
            return solution
        if done >= MIN_ITERATIONS and error > accuracy ** (done / limit):
            return None
    return None
