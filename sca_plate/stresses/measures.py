"""Kernels for the von Mises stress and the utilisation at many points, and for their maxima.

A *stress map* is an array (loads, 6, m). It gives the stresses at m points, in the axes of their
material, under each unit load.
"""

import numpy as np
from numpy.typing import NDArray

from ..materials.strength import Criterion
from ..toolkit import FloatArray, IntArray, threaded_map
from ..toolkit.compiled import Real, inlined, kernel

# The number of loads in a batch that fits the processor's cache, and in one task of a thread.
BATCH, TASK = 16, 4096
# If k points have a squared stress above NEAR times the peak of a trial load, the scores of that
# trial are weighted by k^-CROWDING. Chosen; benchmarks/stresses.py measures what screening misses.
NEAR, CROWDING = 0.9, 0.05
# Largest relative error in the peak of a trial load that `keep_maxima` may cause. Chosen, not
# fitted: a smaller value keeps more points.
MAX_MISS = 5e-4


@inlined
def _hashin(s: FloatArray, j: int, law: Criterion) -> tuple[float, float, float]:
    """Return Hashin's squared utilisations of fibre, matrix and shear at the stress `s[:, j]`."""
    shear = (s[4, j] ** 2 + s[5, j] ** 2) * law.S12**2
    tension = (s[0, j] * law.Xt) ** 2 + law.fibre_shear * shear
    fibre = tension if s[0, j] >= 0 else (s[0, j] * law.Xc) ** 2
    p = s[1, j] + s[2, j]
    rest = (s[3, j] ** 2 - s[1, j] * s[2, j]) * law.S23**2 + shear
    square = max((p * (law.Yt if p >= 0 else law.S23 / 2)) ** 2 + rest, 0.0)
    # In compression the criterion has a linear term, so the utilisation solves a quadratic.
    half = min(p, 0.0) * (law.S23**2 / (8 * law.Yc) - law.Yc / 2)
    return fibre, (half + np.sqrt(half * half + square)) ** 2, shear


@kernel
def squared_measures(s: FloatArray, law: Criterion, squares: FloatArray) -> None:
    """Fill `squares` (2, m) with the squared von Mises stress and utilisation of `s` (6, m)."""
    for j in range(s.shape[1]):
        normal = (s[0, j] - s[1, j]) ** 2 + (s[1, j] - s[2, j]) ** 2 + (s[2, j] - s[0, j]) ** 2
        squares[0, j] = normal / 2 + 3 * (s[3, j] ** 2 + s[4, j] ** 2 + s[5, j] ** 2)
    if law.Xt == 0:
        for j in range(s.shape[1]):
            squares[1, j] = squares[0, j] * law.von_mises**2
        return
    for j in range(s.shape[1]):
        fibre, matrix, shear = _hashin(s, j, law)
        squares[1, j] = max(fibre, max(matrix, shear))


@kernel
def _failure_mode(s: FloatArray, j: int, law: Criterion) -> int:
    """Return the index in `FAILURE_MODES` of the mode that governs at the stress `s[:, j]`."""
    if law.Xt == 0:
        return int(law.von_mises > 0)
    fibre, matrix, shear = _hashin(s, j, law)
    # The matrix criterion includes shear. The mode counts as shear if that alone gives a chosen
    # 99 % of the utilisation, or 1 / 1.02 of its square. The second factor allows for rounding.
    if 1.02 * shear >= matrix and 1.000001 * shear >= fibre:
        return 6
    if fibre >= matrix:
        return 2 if s[0, j] >= 0 else 3
    return 4 if s[1, j] + s[2, j] >= 0 else 5


@kernel
def trial_squares(maps: Real, loads: Real, law: Criterion) -> Real:
    """Return `squared_measures` under n loads, as (n, 2, m). For a von Mises material the
    utilisation is proportional to the stress, and only the stress (n, 1, m) is returned."""
    m, flat, rows = maps.shape[2], maps.reshape(len(maps), -1), 1 + (law.Xt > 0)
    result, squares = np.empty((len(loads), rows, m), maps.dtype), np.empty((2, m), maps.dtype)
    for start in range(0, len(loads), BATCH):
        stresses = np.dot(loads[start : start + BATCH], flat)
        for n in range(len(stresses)):
            squared_measures(stresses[n].reshape(6, m), law, squares)
            for row in range(rows):
                for j in range(m):
                    result[start + n, row, j] = squares[row, j]
    return result


@inlined
def _first_largest(bits: IntArray) -> int:
    """Return the argmax of non-negative floats, from their bits viewed as integers. Both have the
    same order, and the maximum of integers vectorises."""
    largest = bits[0]
    for j in range(len(bits)):
        largest = max(largest, bits[j])
    index = 0
    while bits[index] != largest:
        index += 1
    return index


@kernel
def raise_scores(squares: Real, crowded: int, scores: Real) -> None:
    """Raise each point's score to its fraction of the peak in each row of `squares` (n, m). The
    point with the peak gets 2, which outranks all fractions."""
    for n in range(len(squares)):
        best, crowd = _first_largest(squares[n].view(np.int32)), 0
        near = np.float32(NEAR * squares[n, best])
        for j in range(len(scores)):
            crowd += squares[n, j] >= near
        # A load that stresses many points alike does not tell them apart.
        if crowd < crowded:
            weight = np.float32(crowd**-CROWDING / squares[n, best])
            for j in range(len(scores)):
                scores[j] = max(scores[j], weight * squares[n, j])
        scores[best] = 2


@kernel
def keep_maxima(squares: Real, is_kept: NDArray[np.bool_]) -> None:
    """Keep the point with each row's peak, unless a kept point is already within `MAX_MISS`."""
    for n in range(len(squares)):
        best = _first_largest(squares[n].view(np.int32))
        if not is_kept[best]:
            enough, count = (1 - 2 * MAX_MISS) * squares[n, best], 0
            for j in range(len(is_kept)):
                count += is_kept[j] & (squares[n, j] >= enough)
            is_kept[best] = count == 0


def peaks_of(maps: FloatArray, law: Criterion, loads: FloatArray) -> FloatArray:
    """Return (3, n): the largest von Mises stress, the largest utilisation and its failure mode,
    over the points of the stress `maps`, under each of n loads."""
    used = np.flatnonzero(loads.any(axis=0))
    if not (len(used) and maps.size):
        return np.zeros((3, len(loads)))
    maps, loads = np.ascontiguousarray(maps[used]), np.ascontiguousarray(loads[:, used])
    tasks = (loads[start : start + TASK] for start in range(0, len(loads), TASK))
    return np.hstack(threaded_map(lambda own: _peaks(maps, own, law), tasks))


@kernel
def _peaks(maps: FloatArray, loads: FloatArray, law: Criterion) -> FloatArray:
    m, flat = maps.shape[2], maps.reshape(len(maps), -1)
    peaks, squares = np.zeros((3, len(loads))), np.empty((2, m))
    bits = squares.view(np.int64)
    for start in range(0, len(loads), BATCH):
        stresses = np.dot(loads[start : start + BATCH], flat)
        for n in range(len(stresses)):
            stress = stresses[n].reshape(6, m)
            squared_measures(stress, law, squares)
            worst = _first_largest(bits[0])
            peaks[0, start + n] = np.sqrt(squares[0, worst])
            if law.Xt > 0:
                worst = _first_largest(bits[1])
            if squares[1, worst] > 0:
                peaks[1, start + n] = np.sqrt(squares[1, worst])
                peaks[2, start + n] = _failure_mode(stress, worst, law)
    return peaks
