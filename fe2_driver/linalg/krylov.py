"""Solving with the factors of a nearby matrix."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sca_plate.toolkit import FloatArray

# After this many iterations, their rate tells whether the rest can reach the goal.
SETTLED = 4


def preconditioned_solution(
    matrix: sparse.sparray,
    nearby: Callable[[FloatArray], FloatArray],
    forces: FloatArray,
    accuracy: float,
    limit: int,
) -> FloatArray | None:
    """The solution to a relative `accuracy`, or None if `limit` iterations will not do.

    `nearby` solves with a stable matrix. This is the generalised conjugate residual method in its
    energy norm, so the `matrix` may be unsymmetric. The norms of SciPy's methods would add up
    forces and moments, and depend on the units.
    """
    solution, residual, step = np.zeros_like(forces), forces.copy(), nearby(forces)
    first = float(residual @ step)
    earlier: list[tuple[FloatArray, FloatArray, FloatArray]] = []
    for done in range(1, limit + 1):
        direction, image = step.copy(), matrix @ step
        solved = nearby(image)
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
        left = np.sqrt(abs(residual @ step) / first)
        if left <= accuracy:
            return solution
        if done >= SETTLED and left > accuracy ** (done / limit):
            return None
    return None
