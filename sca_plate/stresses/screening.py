"""Screening: find the few points of a cell at which the stress can be largest.

Trial loads are applied to the stress maps (see `measures`). Points that come nowhere near the
largest von Mises stress or the largest utilisation are dropped.
"""

from typing import NamedTuple

import numpy as np

from ..materials.strength import Criterion
from ..toolkit import FloatArray, IntArray, threaded_map
from ..toolkit.compiled import Real
from .measures import BATCH, keep_maxima, raise_scores, trial_squares

# The counts and weights in this file are chosen, not fitted. Larger counts miss less of the peak
# and take longer. benchmarks/stresses.py measures both.
# For each round of screening: the number of trial loads, and of the points that survive.
ROUNDS = ((160, 6144), (2048, 2048))
# The number of trial loads that are generated.
TRIALS = 6144
# Up to this many points are kept without screening.
FEW = 128
# The number of points whose stresses under a batch of loads fit the processor's cache.
BLOCK = 1024


class Trials(NamedTuple):
    """The trial loads of a screening."""

    loads: FloatArray
    """(trials, loads): the strains, then any temperatures, which `_normalised` scales later."""
    mechanical: int
    """The number of strain columns."""

    def only(self, part: slice, count: int) -> "Trials":
        """Return `count` trials in which all loads are zero except this `part` of the strains."""
        loads = np.zeros_like(self.loads)
        loads[:, : self.mechanical][:, part] = self.loads[:, : self.mechanical][:, part]
        return Trials(loads[loads.any(axis=1)][:count], self.mechanical)


def trial_loads(stiffness: FloatArray, count: int) -> Trials:
    """Return each resultant alone with both signs, followed by random loads of about equal energy.

    Plates are often only stretched or only bent. So the random loads weight stretching, bending,
    shear and temperature very differently. `count` is the number of strains and temperatures.
    """
    size, rng = len(stiffness), np.random.default_rng(0)
    weights = np.array([0, 0, 0.3, 1, 1])[rng.integers(5, size=(TRIALS, 4))]
    weights[:, 3] *= rng.integers(2, size=TRIALS)
    weights[~weights[:, :2].any(axis=1), 1] = 1
    groups = np.append(np.arange(size) // 3, np.full(count - size, 3))
    loads = rng.normal(size=(TRIALS, count)) * weights[:, groups]
    loads[:, :size] = loads[:, :size] @ np.linalg.inv(np.linalg.cholesky(stiffness))
    alone, compliance = np.eye(count), np.linalg.inv(stiffness)
    alone[:size, :size] = compliance / np.sqrt(np.diag(compliance))[:, None]
    loads[: 2 * count] = np.vstack([alone, -alone])
    return Trials(loads, size)


def screened(
    maps: FloatArray, law: Criterion, trials: Trials, rounds: int = len(ROUNDS)
) -> FloatArray:
    """Return the maps of the points that survive the first `rounds` of screening. Any rows after
    the six stresses are carried along."""
    if maps.shape[2] <= (FEW if rounds == len(ROUNDS) else ROUNDS[rounds - 1][1]):
        return maps
    unit, loads, law = _normalised(maps[:, :6], trials, law)
    points = _distinct(unit, loads)
    for count, survivors in ROUNDS[:rounds]:
        if len(points) > survivors:
            scores = _scores(unit, points, loads[:count], law, survivors)
            points = points[np.argsort(-scores, kind="stable")[:survivors]]
    return maps[:, :, points]


def covering(maps: FloatArray, law: Criterion, trials: Trials) -> FloatArray:
    """Reduce `screened` maps further, to the points needed for the peak under every trial load."""
    if maps.shape[2] <= FEW:
        return maps
    unit, loads, law = _normalised(maps[:, :6], trials, law)
    is_kept = np.zeros(maps.shape[2], bool)
    used = loads.any(axis=0)
    unit, loads = np.ascontiguousarray(unit[used]), np.ascontiguousarray(loads[:, used])
    for own in np.array_split(loads, len(loads) // (4 * BATCH)):
        keep_maxima(trial_squares(unit, own, law).reshape(-1, len(is_kept)), is_kept)
    return maps[:, :, is_kept]


def _normalised(maps: FloatArray, trials: Trials, law: Criterion) -> tuple[Real, Real, Criterion]:
    """Scale maps, loads and strengths to order 1, to fit single precision in any units."""
    scales = np.maximum(maps.max(axis=(1, 2)), -maps.min(axis=(1, 2)))
    unit = np.empty(maps.shape, np.float32)
    np.divide(maps, np.where(scales > 0, scales, 1)[:, None, None], out=unit, casting="same_kind")
    loads, size = trials.loads.copy(), trials.mechanical
    loads[:, :size] *= scales[:size]
    loads[:, :size] /= np.abs(loads[:, :size]).max(axis=1).mean() or 1.0
    inverses = np.divide(law[:-1], max(law[:-1]) or 1.0)
    return unit, loads.astype(np.float32), Criterion._make([*inverses, law.fibre_shear])


def _distinct(unit: Real, loads: Real) -> IntArray:
    """Return the index of one point from each set that symmetry gives the same stresses. Points
    count as equal if three random combinations of their stresses agree to about four digits."""
    rng, sizes = np.random.default_rng(0), np.abs(loads).mean(axis=0).repeat(6)
    mixtures = (1e4 * sizes * rng.normal(size=(3, len(sizes)))).astype(np.float32)
    hashes = np.round(mixtures @ unit.reshape(len(sizes), -1)).astype(np.int64)
    keys = hashes[0] * 2**40 + hashes[1] * 2**20 + hashes[2]
    return np.sort(np.unique(keys, return_index=True)[1])


def _scores(unit: Real, points: IntArray, loads: Real, law: Criterion, survivors: int) -> Real:
    """Score each point by the largest fraction of a peak that it reaches under any of the loads."""
    blocks = [unit.take(own, axis=2) for own in np.array_split(points, -(-len(points) // BLOCK))]

    def score(own: Real) -> Real:
        scores = np.zeros(len(points), np.float32)
        for start in range(0, len(own), BATCH):
            batch = own[start : start + BATCH]
            squares = np.concatenate([trial_squares(x, batch, law) for x in blocks], axis=2)
            # A load is ignored if over a quarter as many points as may survive are near its peak.
            raise_scores(squares.reshape(-1, len(points)), survivors // 4, scores)
        return scores

    return np.max(threaded_map(score, np.array_split(loads, 4)), axis=0)
