"""The answer of a solve (displacements, forces, limit load, modes), and the distance of two."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Self

import numpy as np
from numpy.linalg import norm

from sca_plate.toolkit import FloatArray, IntArray

from ..results.increments import MODE_VALUES, AnalysisSummary, Increment

# A load has passed a peak once it has fallen by this fraction while the motion goes on. Chosen: a
# smaller fraction would take a ripple on a plateau for a limit load.
PEAK_DROP = 0.02


@dataclass(frozen=True, eq=False)
class Answer:
    """The quantities whose error is estimated, for k increments of a plate or of a cell."""

    labels: FloatArray
    """(k,): the load factors or times, by which increments of two solves are matched."""
    motion: FloatArray
    """(k, m, d): a plate's m displacements, or a cell's strains. Sizes are norms over d."""
    force: FloatArray
    """(k, 0 or 1, d): the force of any moving supports, or a cell's resultants."""
    load: float
    """The limit load if `has_limit`, and otherwise the largest load."""
    has_limit: bool
    """Whether the solve passed a peak, or ended in collapse."""
    softens: bool
    """Whether there is damage. Only a limit load then counts, as the rest depends on the grid."""
    sensitivity: float
    """The relative error of the answer divided by the relative error of the sections' strength."""
    modes: FloatArray = field(default_factory=lambda: np.zeros(0))
    """The frequencies and buckling factors of all steps, or the strengths of coupons."""
    tangents: IntArray = field(default_factory=lambda: np.zeros((0, 2), int))
    """(t, 2), for each step that uses the sections' tangent: the number of substeps before it, and
    1 if the sections keep loading (buckling) or 0 if they unload (vibration)."""

    def distance(self, better: "Answer") -> float:
        """Return the relative error of this answer, taking `better` as exact."""
        errors = [1.0]
        if self.modes.shape == better.modes.shape:
            errors = [float(np.abs(self.modes / better.modes - 1).max(initial=0))]
        if self.has_limit or better.has_limit:
            errors.append(_relative(abs(self.load - better.load), better.load))
            if self.softens:
                return max(errors)
        ours, theirs = _matched(self.labels, better.labels)
        for own, other in ((self.motion, better.motion), (self.force, better.force)):
            # A finer mesh has more nodes, after those that the two have in common.
            common = slice(min(own.shape[1], other.shape[1]))
            difference = own[ours, common] - other[theirs, common]
            errors.append(_relative(_largest(difference), _largest(other)))
        return max(errors)

    def with_modes(self, summary: AnalysisSummary, increments: Sequence[Increment]) -> Self:
        """Return a copy with the modes that the steps of `summary` found between `increments`."""
        modes, tangents = [], set()
        for index, step in enumerate(summary.get("steps", [summary])):
            for key in MODE_VALUES.keys() & step.keys():
                modes += step[key]
                if before := sum(len(each.steps) for each in increments if each.step < index):
                    tangents.add((before, key == "buckling_factors"))
        rows = np.array(sorted(tangents), int).reshape(-1, 2)
        return replace(self, modes=np.array(modes, float), tangents=rows)


def sensitivity(loads: FloatArray, motion: FloatArray) -> float:
    """Estimate `Answer.sensitivity` from the `motion` (k, m, d) under prescribed `loads` (k,).

    A plate that is 1 % weaker moves as far as under 1 % more load. The sensitivity is therefore the
    largest slope of motion against log(load), over the largest motion. It is at least 1.
    """
    steps, sizes = np.abs(np.diff(loads, prepend=0)), norm(motion, axis=2).max(axis=1)
    moves = norm(np.diff(motion, axis=0, prepend=0), axis=2).max(axis=1)
    slopes = np.abs(loads) * moves / np.where(steps > 0, steps, np.inf)
    # At the end of a rising increment, a power law gives a better slope than the chord.
    rises = (loads[1:] * loads[:-1] > loads[:-1] ** 2) & (sizes[:-1] > 0) & (sizes[1:] > 0)
    size_ratio, load_ratio = (x[1:][rises] / x[:-1][rises] for x in (sizes, loads))
    slopes = np.append(slopes, sizes[1:][rises] * np.log(size_ratio) / np.log(load_ratio))
    return max(_relative(slopes.max(initial=0), _largest(motion)), 1.0)


def has_peak(loads: FloatArray, progress: FloatArray) -> bool:
    """Return whether `loads` (k,) fall after their maximum while `progress` (k,) still grows."""
    if not len(loads):
        return False
    peak = int(loads.argmax())
    has_fallen = (loads < (1 - PEAK_DROP) * loads[peak]) & (progress > progress[peak])
    return bool(has_fallen[peak:].any())


def _matched(ours: FloatArray, theirs: FloatArray) -> tuple[list[int], list[int]]:
    """Return the indices of the increments that two solves share. Arc length adds unshared ones."""
    first, second = _numbered(ours.tolist()), _numbered(theirs.tolist())
    shared = [key for key in first if key in second and not np.isnan(key[0])]
    return [first[key] for key in shared], [second[key] for key in shared]


def _numbered(labels: Sequence[float]) -> dict[tuple[float, int], int]:
    """Map (label, number of its earlier occurrences) to the index of the increment."""
    occurrences: defaultdict[float, count[int]] = defaultdict(count)
    return {(label, next(occurrences[label])): index for index, label in enumerate(labels)}


def _largest(values: FloatArray) -> float:
    return float(norm(values, axis=2).max(initial=0))


def _relative(difference: float, size: float) -> float:
    return float(difference / size) if size else float(difference > 0)
