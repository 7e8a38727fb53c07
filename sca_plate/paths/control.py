"""Mixed control: Newton's method on the strains whose resultants are prescribed (Eq. 36)."""

from typing import Any, Protocol

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike, NDArray

from ..toolkit import FloatArray

# All constants here are chosen. In benchmarks/constants.py, halving or doubling `TOLERANCE` changes
# a damaged weave's resultants by 0.02 %, and doing so with the next four changes nothing.
# The error in the resultants, over their largest size so far: ten times a cell's tolerance.
TOLERANCE = 1e-7
MAX_ITERATIONS = 25
# Newton's method has stalled if this many iterations have not halved the error.
STALL_ITERATIONS = 6
# The most times that a step is halved.
MAX_CUTS = 8
# A softening cell that still fails after this many halvings is taken to snap through.
SOFTENING_CUTS = 3
MAX_SNAP_STEPS = 500
# A cell that needs more strain at its faces to carry a resultant is taken to have collapsed.
MAX_STRAIN = 0.5
# A mode below this fraction of the elastic stiffness counts as having none: a residual of
# `TOLERANCE` then changes its strain by over a tenth of the elastic strain.
NO_STIFFNESS = 10 * TOLERANCE


class _Point(Protocol):
    """The methods of a one-point `Microstate`, which this layer cannot import."""

    def trial(self, strain: ArrayLike, dt: float) -> Any: ...
    def commit(self) -> None: ...
    def snapshot(self) -> FloatArray: ...
    def restore(self, snapshot: ArrayLike) -> None: ...


class MixedControl:
    """Drives one Gauss point to targets, which are resultants where `is_stress` and else strains.

    Norms scale each component by the square root of its elastic stiffness, so units do not matter.
    """

    def __init__(
        self,
        microstate: _Point,
        stiffness: FloatArray,
        thickness: float,
        is_stress: NDArray[np.bool_],
        softens: bool = False,
    ) -> None:
        self._microstate, self._free, self._softens = microstate, is_stress, softens
        self._elastic = self._tangent = stiffness
        self._unit = np.sqrt(np.diag(stiffness))
        self._to_face_strain = np.repeat([1, thickness / 2, 1], 3)[: len(stiffness)] * is_stress
        self._largest = self.time = 0.0
        rest: FloatArray = np.zeros(len(stiffness))
        self.strain = self.resultants = self._last_change = rest

    def reach(self, target: FloatArray, dt: float, cuts: int = 0) -> bool:
        """Commit the step to `target`, halving it if necessary. Return False on failure."""
        current = np.where(self._free, self.resultants, self.strain)
        change = (target - current) * np.where(self._free, 1 / self._unit, self._unit)
        # The last tangent predicts well only if the path keeps its direction, to a cosine of 0.9.
        goes_on = change @ self._last_change > 0.9 * norm(change) * norm(self._last_change)
        if self._solve(target, self._tangent if goes_on and not cuts else self._elastic, dt):
            self._last_change, self.time = change, self.time + dt
            return True
        if self._softens and cuts == SOFTENING_CUTS:
            return self._snap(target, dt)
        halves = ((current + target) / 2, target)
        return cuts < MAX_CUTS and all(self.reach(goal, dt / 2, cuts + 1) for goal in halves)

    def undetermined(self) -> NDArray[np.bool_]:
        """Find the free strains that have an amplitude over 0.1 in the modes of no stiffness."""
        _, stiffnesses, modes = np.linalg.svd(self._free_tangent(self._tangent))
        found = self._free.copy()
        found[self._free] = norm(modes[stiffnesses < NO_STIFFNESS], axis=0) > 0.1
        return found

    def slope(self, column: int) -> float:
        """Return the tangent stiffness of a prescribed strain, with the other targets held."""
        tangent = self._tangent
        free_strains = self._correction(tangent, tangent[:, column])
        return float(tangent[column, column] + tangent[column] @ free_strains)

    def _free_tangent(self, tangent: FloatArray) -> FloatArray:
        return (tangent / np.outer(self._unit, self._unit))[np.ix_(self._free, self._free)]

    def _solve(self, target: FloatArray, tangent: FloatArray, dt: float) -> bool:
        strain = np.where(self._free, self.strain, target)
        predicted = self.resultants + tangent @ (strain - self.strain)
        step = self._correction(tangent, predicted - target)
        errors: list[float] = []
        while len(errors) < MAX_ITERATIONS and not _has_stalled(errors):
            if (answer := self._trial(strain + step, dt)) is None:
                break
            resultants, tangent = answer
            errors.append(self._error(resultants, target))
            if self._accepts(strain + step, resultants, tangent, errors[-1]):
                return True
            if errors[-1] == min(errors):
                strain, step = strain + step, self._correction(tangent, resultants - target)
            else:
                step = step / 2
        return False

    def _snap(self, target: FloatArray, dt: float) -> bool:
        """Pass a snap-through by committed secant steps. Damage never heals, so they converge."""
        before = self._microstate.snapshot()
        strain = np.where(self._free, self.strain, target)
        for count in range(MAX_SNAP_STEPS):
            if self._trial(strain, 0.0 if count else dt) is None:
                break
            self._microstate.commit()
            if (answer := self._trial(strain, 0.0)) is None:
                break
            resultants, secant = answer
            if self._accepts(strain, resultants, secant, self._error(resultants, target)):
                self.time += dt
                return True
            strain = strain + self._correction(secant, resultants - target)
        self._microstate.restore(before)
        return False

    def _trial(self, strain: FloatArray, dt: float) -> tuple[FloatArray, FloatArray] | None:
        if not np.abs(strain * self._to_face_strain).max() <= MAX_STRAIN:
            return None
        response = self._microstate.trial(strain[None], dt)
        return (response.resultants[0], response.tangent[0]) if response.converged[0] else None

    def _error(self, resultants: FloatArray, target: FloatArray) -> float:
        return float(norm(((resultants - target) / self._unit)[self._free]))

    def _accepts(
        self, strain: FloatArray, resultants: FloatArray, tangent: FloatArray, error: float
    ) -> bool:
        """Commit the last trial if its error is small against the largest resultants so far."""
        size = max(self._largest, float(norm(resultants / self._unit)))
        if error > TOLERANCE * size:
            return False
        self._microstate.commit()
        self.strain, self.resultants = strain, resultants
        self._tangent, self._largest = tangent, size
        return True

    def _correction(self, tangent: FloatArray, excess: FloatArray) -> FloatArray:
        free, unit = self._free, self._unit[self._free]
        matrix = self._free_tangent(tangent)
        step = np.zeros(len(free))
        # The shift, chosen far below `NO_STIFFNESS`, keeps a perfectly plastic tangent solvable.
        step[free] = -np.linalg.solve(matrix + 1e-9 * np.eye(len(unit)), excess[free] / unit) / unit
        return step


def _has_stalled(errors: list[float]) -> bool:
    earlier, latest = errors[:-STALL_ITERATIONS], errors[-STALL_ITERATIONS:]
    return bool(earlier) and min(latest) > 0.5 * min(earlier)
