"""Empirical cubature: a few of a cell's points, weighted so that they do the work of all.

The work is that of the training's stresses, and of the fields' own elastic stresses, on each field.
Points are added greedily, and their weights are those of least squares, kept positive.
"""

import numpy as np
import scipy.linalg

from ...full_field.interface import FullField
from ...toolkit import FloatArray, IntArray

# Points are chosen among this many, or among `CHOICE` times their number.
CANDIDATES, CHOICE = 2500, 5
# Between rounds, points with negative weights are dropped.
ROUNDS = (0.25, 0.5, 0.75, 1.0, 1.0, 1.0)
# Keeps the weights solvable where points do nearly the same work.
RIDGE = 1e-9
# Even the smallest of the fields must be in equilibrium, and keep its elastic energy.
LEAST_WEIGHT, ELASTIC_WEIGHT = 0.1, 0.05


def cubature_weights(
    full_field: FullField,
    fields: FloatArray,
    sizes: FloatArray,
    stresses: FloatArray,
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """(points,): zero but at about `count` points, where they stand for `full_field.weights`.

    `fields` (f, c, points) have unit energy, and `sizes` (f,) up to 1 in the training. `stresses`
    (s, c, points) have the sizes that they had there, up to 1.
    """
    tests = np.maximum(sizes, LEAST_WEIGHT).astype(np.float32)[:, None, None] * fields
    elastic = np.array([ELASTIC_WEIGHT * full_field.stress(x) for x in fields], np.float32)
    loads, mirror = np.concatenate([stresses, elastic]), full_field.mirror
    weights, everywhere = full_field.weights, np.arange(fields.shape[2])
    images = mirror.images if mirror else everywhere
    exact = np.tensordot(loads * weights.astype(np.float32), tests, ([1, 2], [1, 2]))

    activity = weights * np.sqrt(
        np.prod([np.einsum("fcp,fcp->p", x, x) for x in (loads, tests)], 0)
    )
    activity *= (everywhere >= images) & (full_field.importance > 0)
    count //= 2 if mirror else 1
    candidates = _drawn(np.sqrt(activity), max(CANDIDATES, CHOICE * count), rng)
    sides = [candidates, images[candidates]] if mirror else [candidates]
    kernel, right = _normal_equations(loads, tests, exact, sides)
    chosen, found = _greedy_fit(kernel, right, count)

    result = np.zeros(len(weights))
    result[candidates[chosen]] = found
    # A law needs a point, however little its material matters.
    phases = full_field.phases(everywhere)
    for phase in np.setdiff1d(phases[phases >= 0], phases[result > 0]):
        point = np.argmax((phases == phase).any(axis=1) * (everywhere >= images) * (1 + activity))
        result[point] = weights[point]
    return np.maximum(result, result[images])


def nearest_points(full_field: FullField, features: FloatArray, points: IntArray) -> IntArray:
    """For each point the index among `points` of the most alike in `features` (f, c, points), and
    in a solid of the same material. A void gets -1."""
    from sklearn.metrics import pairwise_distances_argmin  # It takes a second to import.

    labels = np.full(features.shape[2], -1)
    solid = np.flatnonzero(full_field.importance > 0)
    groups = np.zeros(len(labels), int)
    if not full_field.has_plate_strains:
        groups = full_field.phases(np.arange(len(labels)))[:, 0]
    rows = features.reshape(-1, len(labels)).T
    for group in np.unique(groups[solid]):
        own, targets = solid[groups[solid] == group], np.flatnonzero(groups[points] == group)
        labels[own] = targets[pairwise_distances_argmin(rows[own], rows[points[targets]])]
    labels[points] = np.arange(len(points))
    return labels


def _drawn(odds: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    possible = np.flatnonzero(odds > 0)
    keys = rng.exponential(size=len(possible)) / odds[possible]
    return possible[np.argsort(keys)[:count]]


def _normal_equations(
    loads: FloatArray, tests: FloatArray, exact: FloatArray, sides: list[IntArray]
) -> tuple[FloatArray, FloatArray]:
    """The matrix and right-hand side for the weights. A point and its mirror image share one."""
    loads, tests = (
        np.concatenate([x[:, :, side] for side in sides], axis=1) for x in (loads, tests)
    )
    kernel, right = np.zeros((len(sides[0]),) * 2, order="F"), np.zeros(len(sides[0]))
    for start in range(0, len(loads), 16):
        work = np.einsum("scp,fcp->sfp", loads[start : start + 16], tests).reshape(-1, len(right))
        # By symmetry, half of the stresses do no work on half of the fields.
        matters = np.abs(work).max(axis=1) > 1e-5 * np.abs(work).max()
        work = work[matters].astype(float)
        right += exact[start : start + 16].ravel()[matters] @ work
        kernel = scipy.linalg.blas.dsyrk(1.0, work.T, 1.0, kernel, overwrite_c=True)
    return kernel + np.triu(kernel, 1).T + RIDGE * np.diag(np.diag(kernel)), right


def _greedy_fit(kernel: FloatArray, right: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """Up to `count` candidates and their weights. Each in turn lowers the residual most."""
    chosen: IntArray = np.zeros(0, int)
    weights: FloatArray = np.zeros(0)
    diagonal = np.diag(kernel)
    for share in ROUNDS:
        # The rows of a Cholesky factor of the kernel, pivoted on the chosen candidates.
        rows = np.empty((count + 1, len(right)))
        if len(chosen):
            factor = np.linalg.cholesky(kernel[np.ix_(chosen, chosen)])
            rows[: len(chosen)] = scipy.linalg.solve_triangular(factor, kernel[chosen], lower=True)
        slope = right - weights @ kernel[chosen]
        left = diagonal - (rows[: len(chosen)] ** 2).sum(axis=0)
        for index in range(len(chosen), max(round(share * count), 1)):
            is_new = (slope > 0) & (left > 10 * RIDGE * diagonal)
            if not is_new.any():
                break
            best = np.argmax(is_new * slope**2 / np.where(is_new, left, 1))
            rows[index] = (kernel[best] - rows[:index, best] @ rows[:index]) / np.sqrt(left[best])
            slope -= slope[best] / np.sqrt(left[best]) * rows[index]
            left -= rows[index] ** 2
            chosen = np.append(chosen, best)
        chosen, weights = _positive_fit(kernel, right, chosen)
    return chosen, weights


def _positive_fit(
    kernel: FloatArray, right: FloatArray, chosen: IntArray
) -> tuple[IntArray, FloatArray]:
    while True:
        factor = scipy.linalg.cho_factor(kernel[np.ix_(chosen, chosen)])
        weights = scipy.linalg.cho_solve(factor, right[chosen])
        negative = np.flatnonzero(weights <= 0)
        if not len(negative):
            return chosen, weights
        # Dropping the most negative half may make the other weights positive.
        effect = weights[negative] * np.sqrt(kernel[chosen[negative], chosen[negative]])
        chosen = np.delete(chosen, negative[np.argsort(effect)[: -(-len(negative) // 2)]])
