"""Newton's method on the strains whose resultants are prescribed (Eq. 36)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from ..toolkit import FloatArray

if TYPE_CHECKING:
    from ..microstate import Microstate

TOLERANCE = 1e-7
MAX_ITERATIONS = 25
# Iterations that may pass without halving the error.
PATIENCE = 6
MAX_CUTS = 8
# A cell that needs more strain at its faces to carry a resultant has collapsed.
MAX_STRAIN = 0.5


class MixedControl:
    """Moves one point to targets that hold resultants where `is_stress`, and strains elsewhere.

    Vectors are compared after scaling by the roots of the elastic stiffness's diagonal.
    """

    def __init__(
        self,
        microstate: "Microstate",
        stiffness: FloatArray,
        thickness: float,
        is_stress: NDArray[np.bool_],
    ) -> None:
        self._microstate, self._free = microstate, is_stress
        self._elastic = self._tangent = stiffness
        self._unit = np.sqrt(np.diag(stiffness))
        self._levers = np.repeat([1, thickness / 2, 1], 3)[: len(stiffness)] * is_stress
        self._largest = 0.0
        rest: FloatArray = np.zeros(len(stiffness))
        self.strain = self.resultants = self._last_change = rest

    def reach(self, target: FloatArray, dt: float, cuts: int = 0) -> bool:
        """Commit the state at `target`, in halves of the step if need be. False if that fails."""
        current = np.where(self._free, self.resultants, self.strain)
        change = (target - current) * np.where(self._free, 1 / self._unit, self._unit)
        # The last tangent predicts well only while the path goes on in the same direction.
        goes_on = change @ self._last_change > 0.9 * norm(change) * norm(self._last_change)
        if self._solve(target, self._tangent if goes_on and not cuts else self._elastic, dt):
            self._last_change = change
            return True
        halves = ((current + target) / 2, target)
        return cuts < MAX_CUTS and all(self.reach(goal, dt / 2, cuts + 1) for goal in halves)

    def _solve(self, target: FloatArray, tangent: FloatArray, dt: float) -> bool:
        strain = np.where(self._free, self.strain, target)
        predicted = self.resultants + tangent @ (strain - self.strain)
        step = self._correction(tangent, predicted - target)
        errors: list[float] = []
        while len(errors) < MAX_ITERATIONS and not _has_stalled(errors):
            if not np.abs((strain + step) * self._levers).max() <= MAX_STRAIN:
                break
            response = self._microstate.trial((strain + step)[None], dt)
            if not response.converged[0]:
                break
            resultants, tangent = response.resultants[0], response.tangent[0]
            size = max(self._largest, float(norm(resultants / self._unit)))
            errors.append(float(norm(((resultants - target) / self._unit)[self._free])))
            if errors[-1] <= TOLERANCE * size:
                self._microstate.commit()
                self.strain, self.resultants = strain + step, resultants
                self._tangent, self._largest = tangent, size
                return True
            if errors[-1] == min(errors):
                strain, step = strain + step, self._correction(tangent, resultants - target)
            else:
                step = step / 2
        return False

    def _correction(self, tangent: FloatArray, excess: FloatArray) -> FloatArray:
        free, unit = self._free, self._unit[self._free]
        matrix = tangent[np.ix_(free, free)] / np.outer(unit, unit)
        step = np.zeros(len(free))
        # The shift keeps a perfectly plastic tangent solvable.
        step[free] = -np.linalg.solve(matrix + 1e-9 * np.eye(len(unit)), excess[free] / unit) / unit
        return step


def _has_stalled(errors: list[float]) -> bool:
    return len(errors) > PATIENCE and min(errors[-PATIENCE:]) > 0.5 * min(errors[:-PATIENCE])
