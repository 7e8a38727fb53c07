"""Empirical cubature: a few of a cell's points, weighted so that they do the work of all points.

The work is that of the training stresses, and of the fields' own elastic stresses, on each strain
field. Points are added greedily. Their weights are fitted by least squares and kept positive.
"""

import numpy as np
import scipy.linalg

from ...full_field.interface import FullField
from ...toolkit import FloatArray, IntArray

# The constants of this module are chosen. Halving or doubling `RIDGE` changes a deflection in
# benchmarks/constants.py by less than 1e-9 of itself, and each of the two weights by up to 2.2 %.

# Points are picked from a random sample of this many in all, or of this many for each point wanted
# if that is more. A larger sample takes longer.
CANDIDATES, CANDIDATES_PER_POINT = 2500, 5
# Fraction of the points to reach in each round. Points with negative weights are dropped after each
# round, and the last rounds replace them.
ROUNDS = (0.25, 0.5, 0.75, 1.0, 1.0, 1.0)
# Relative regularisation, which keeps the weights solvable if points do nearly the same work.
RIDGE = 1e-9
# Weights in the fit: the least weight of a strain field, so that even a weak mode is in
# equilibrium, and the weight of the elastic stresses, so that each mode keeps its elastic energy.
LEAST_WEIGHT, ELASTIC_WEIGHT = 0.1, 0.05


def cubature_weights(
    full_field: FullField,
    fields: FloatArray,
    sizes: FloatArray,
    stresses: FloatArray,
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return weights (points,) that replace `full_field.weights`, with about `count` nonzero.

    The strain `fields` (f, c, points) have unit energy. Their `sizes` (f,) and the norms of the
    `stresses` (s, c, points) are those of the training, scaled to at most 1.
    """
    tests = np.maximum(sizes, LEAST_WEIGHT).astype(np.float32)[:, None, None] * fields
    elastic = np.array([ELASTIC_WEIGHT * full_field.stress(x) for x in fields], np.float32)
    loads, mirror = np.concatenate([stresses, elastic]), full_field.mirror_images
    weights, everywhere = full_field.weights, np.arange(fields.shape[2])
    images = everywhere if mirror is None else mirror
    exact = np.tensordot(loads * weights.astype(np.float32), tests, ([1, 2], [1, 2]))

    squares = [np.einsum("fcp,fcp->p", x, x) for x in (loads, tests)]
    activity = weights * np.sqrt(squares[0] * squares[1])
    activity *= (everywhere >= images) & (full_field.importance > 0)
    count //= 1 if mirror is None else 2
    sample_size = max(CANDIDATES, CANDIDATES_PER_POINT * count)
    candidates = _weighted_sample(np.sqrt(activity), sample_size, rng)
    sides = [candidates] if mirror is None else [candidates, images[candidates]]
    gram, right = _normal_equations(loads, tests, exact, sides)
    chosen, found = _greedy_fit(gram, right, count)

    result = np.zeros(len(weights))
    result[candidates[chosen]] = found
    # Every material needs at least one point for its law.
    phases = full_field.phases(everywhere)
    for phase in np.setdiff1d(phases[phases >= 0], phases[result > 0]):
        point = np.argmax((phases == phase).any(axis=1) * (everywhere >= images) * (1 + activity))
        result[point] = weights[point]
    return np.maximum(result, result[images])


def nearest_points(full_field: FullField, features: FloatArray, points: IntArray) -> IntArray:
    """Return, for each point, the index into `points` of the nearest one in `features`
    (f, c, points). In a solid cell it must have the same material. A void gets -1."""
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


def _weighted_sample(odds: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    possible = np.flatnonzero(odds > 0)
    keys = rng.exponential(size=len(possible)) / odds[possible]
    return possible[np.argsort(keys)[:count]]


def _normal_equations(
    loads: FloatArray, tests: FloatArray, exact: FloatArray, sides: list[IntArray]
) -> tuple[FloatArray, FloatArray]:
    """Return the least-squares system for the weights. A point and its image share a weight."""
    loads, tests = (np.hstack([x[:, :, side] for side in sides]) for x in (loads, tests))
    gram, right = np.zeros((len(sides[0]),) * 2, order="F"), np.zeros(len(sides[0]))
    for start in range(0, len(loads), 16):
        work = np.einsum("scp,fcp->sfp", loads[start : start + 16], tests).reshape(-1, len(right))
        # By symmetry, many stresses do no work on many fields, beyond single-precision rounding.
        matters = np.abs(work).max(axis=1) > 1e-5 * np.abs(work).max()
        work = work[matters].astype(float)
        right += exact[start : start + 16].ravel()[matters] @ work
        gram = scipy.linalg.blas.dsyrk(1.0, work.T, 1.0, gram, overwrite_c=True)
    return gram + np.triu(gram, 1).T + RIDGE * np.diag(np.diag(gram)), right


def _greedy_fit(gram: FloatArray, right: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """Return up to `count` candidates and their weights. Each pick lowers the residual most."""
    chosen: IntArray = np.zeros(0, int)
    weights: FloatArray = np.zeros(0)
    diagonal = np.diag(gram)
    for fraction in ROUNDS:
        # The rows of a Cholesky factor of the matrix, pivoted on the chosen candidates.
        rows = np.empty((count + 1, len(right)))
        if len(chosen):
            factor = np.linalg.cholesky(gram[np.ix_(chosen, chosen)])
            rows[: len(chosen)] = scipy.linalg.solve_triangular(factor, gram[chosen], lower=True)
        slope = right - weights @ gram[chosen]
        left = diagonal - (rows[: len(chosen)] ** 2).sum(axis=0)
        for index in range(len(chosen), max(round(fraction * count), 1)):
            is_new = (slope > 0) & (left > 10 * RIDGE * diagonal)
            if not is_new.any():
                break
            best = np.argmax(is_new * slope**2 / np.where(is_new, left, 1))
            rows[index] = (gram[best] - rows[:index, best] @ rows[:index]) / np.sqrt(left[best])
            slope -= slope[best] / np.sqrt(left[best]) * rows[index]
            left -= rows[index] ** 2
            chosen = np.append(chosen, best)
        chosen, weights = _positive_fit(gram, right, chosen)
    return chosen, weights


def _positive_fit(
    gram: FloatArray, right: FloatArray, chosen: IntArray
) -> tuple[IntArray, FloatArray]:
    """Fit the weights of the `chosen` candidates, and drop candidates until all are positive."""
    while True:
        factor = scipy.linalg.cho_factor(gram[np.ix_(chosen, chosen)])
        weights = scipy.linalg.cho_solve(factor, right[chosen])
        negative = np.flatnonzero(weights <= 0)
        if not len(negative):
            return chosen, weights
        # Dropping the most negative half may make the other weights positive.
        effect = weights[negative] * np.sqrt(gram[chosen[negative], chosen[negative]])
        chosen = np.delete(chosen, negative[np.argsort(effect)[: -(-len(negative) // 2)]])
