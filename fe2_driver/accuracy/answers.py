"""What a user reads from a solve, and how far two solves are apart in that."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from ..results.increments import MODE_VALUES, AnalysisSummary, Increment

# A load that falls by this fraction while the motion goes on has passed a peak.
FALL = 0.02


@dataclass(frozen=True, eq=False)
class Answer:
    """k increments of a plate or of a cell."""

    marks: FloatArray
    """(k,): the load factors or times, by which increments of two solves are matched."""
    motion: FloatArray
    """(k, m, d): m displacements, or one strain. The size of each is its norm over d."""
    force: FloatArray
    """(k, 0 or 1, d): that of moving supports, or a cell's resultants."""
    load: float
    """The limit load if `has_limit`, and otherwise the largest load."""
    has_limit: bool
    """Whether the solve passed a peak, or ended in collapse."""
    softens: bool
    """With damage and a limit load, only that load counts: what follows it depends on the grid."""
    sensitivity: float
    """The relative error of the answer, for each relative error of the sections' strength."""
    modes: FloatArray = field(default_factory=lambda: np.zeros(0))
    """The frequencies and buckling factors of all steps."""
    tangents: IntArray = field(default_factory=lambda: np.zeros((0, 2), int))
    """(t, 2), for each step that takes the sections' tangent: the number of substeps before it, and
    1 if they keep loading, as in buckling, or 0 if they unload, as in vibration."""

    def distance(self, better: "Answer") -> float:
        """The error of this answer, as a fraction, if `better` is right."""
        errors = [1.0]
        if self.modes.shape == better.modes.shape:
            errors = [float(np.abs(self.modes / better.modes - 1).max(initial=0))]
        if self.has_limit or better.has_limit:
            errors.append(_relative(abs(self.load - better.load), better.load))
            if self.softens:
                return max(errors)
        ours, theirs = _matched(self.marks, better.marks)
        for own, other in ((self.motion, better.motion), (self.force, better.force)):
            errors.append(_relative(_largest(own[ours] - other[theirs]), _largest(other)))
        return max(errors)

    def with_modes(self, summary: AnalysisSummary, increments: Sequence[Increment]) -> Self:
        """With the modes that the steps of a `summary` have found between these `increments`."""
        modes, tangents = [], set()
        for index, step in enumerate(summary.get("steps", [])):
            for key in MODE_VALUES.keys() & step.keys():
                modes += step[key]
                if before := sum(len(each.steps) for each in increments if each.step < index):
                    tangents.add((before, key == "buckling_factors"))
        rows = np.array(sorted(tangents), int).reshape(-1, 2)
        return replace(self, modes=np.array(modes, float), tangents=rows)

    def weakened(self, fraction: float) -> Self:
        """With the limit load that is left once sections too strong by `fraction` are corrected."""
        return replace(self, load=self.load / (1 + fraction))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        values: dict[str, Any] = {key: x if x.ndim else x.item() for key, x in arrays.items()}
        return cls(**values)


def sensitivity(loads: FloatArray, motion: FloatArray) -> float:
    """That of a `motion` under prescribed `loads` (k,). What is 1 % weaker moves as far as under
    1 % more load."""
    steps, sizes = np.abs(np.diff(loads, prepend=0)), norm(motion, axis=2).max(axis=1)
    moves = norm(np.diff(motion, axis=0, prepend=0), axis=2).max(axis=1)
    slopes = np.abs(loads) * moves / np.where(steps > 0, steps, np.inf)
    # At the end of a rising increment, a power law gives a better slope than the chord.
    rises = (loads[1:] * loads[:-1] > loads[:-1] ** 2) & (sizes[:-1] > 0) & (sizes[1:] > 0)
    size_ratio, load_ratio = (x[1:][rises] / x[:-1][rises] for x in (sizes, loads))
    slopes = np.append(slopes, sizes[1:][rises] * np.log(size_ratio) / np.log(load_ratio))
    return max(_relative(slopes.max(initial=0), _largest(motion)), 1.0)


def has_peak(loads: FloatArray, progress: FloatArray) -> bool:
    """Whether the `loads` (k,) fall after their largest, in spite of more `progress` (k,)."""
    if not len(loads):
        return False
    peak = int(loads.argmax())
    return bool(((loads < (1 - FALL) * loads[peak]) & (progress > progress[peak]))[peak:].any())


def _matched(ours: FloatArray, theirs: FloatArray) -> tuple[list[int], list[int]]:
    """The increments that both have. Arc-length control adds others, each solve its own."""
    first, second = _numbered(ours.tolist()), _numbered(theirs.tolist())
    shared = [key for key in first if key in second]
    return [first[key] for key in shared], [second[key] for key in shared]


def _numbered(marks: Sequence[float]) -> dict[tuple[float, int], int]:
    seen: Counter[float] = Counter()
    numbered = {}
    for index, mark in enumerate(marks):
        numbered[mark, seen[mark]] = index
        seen[mark] += 1
    return numbered


def _largest(values: FloatArray) -> float:
    return float(norm(values, axis=2).max(initial=0))


def _relative(difference: float, size: float) -> float:
    return float(difference / size) if size else float(difference > 0)
