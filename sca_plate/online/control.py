"""Newton's method on the strains whose resultants are prescribed (Eq. 36)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..toolkit import FloatArray

if TYPE_CHECKING:
    from ..microstate import Microstate

TOLERANCE = 1e-7
MAX_ITERATIONS = 25
MAX_CUTS = 8


class MixedControl:
    """Moves one point to targets that hold resultants where `is_stress`, and strains elsewhere."""

    def __init__(
        self, microstate: "Microstate", stiffness: FloatArray, is_stress: NDArray[np.bool_]
    ) -> None:
        self._microstate, self._free = microstate, is_stress
        self._elastic = self._tangent = stiffness
        self._unit = np.sqrt(np.diag(stiffness))
        self._largest = 0.0
        rest: FloatArray = np.zeros(len(stiffness))
        self.strain = self.resultants = self._last_change = rest

    def reach(self, target: FloatArray, dt: float, cuts: int = 0) -> bool:
        """Commit the state at `target`, in halves of the step if need be. False if that fails."""
        current = np.where(self._free, self.resultants, self.strain)
        if self._solve(target, target - current, dt):
            return True
        halves = ((current + target) / 2, target)
        return cuts < MAX_CUTS and all(self.reach(goal, dt / 2, cuts + 1) for goal in halves)

    def _solve(self, target: FloatArray, change: FloatArray, dt: float) -> bool:
        free = self._free
        scaled = change * np.where(free, 1 / self._unit, self._unit)
        # The last tangent predicts well only while the path goes on in the same direction.
        goes_on = scaled @ self._last_change > 0.9 * np.linalg.norm(scaled) * np.linalg.norm(
            self._last_change
        )
        tangent = self._tangent if goes_on else self._elastic
        strain = np.where(free, self.strain, target)
        step = self._correction(
            tangent, self.resultants + tangent @ (strain - self.strain) - target
        )
        best = np.inf
        for _ in range(MAX_ITERATIONS if free.any() else 1):
            response = self._microstate.trial((strain + step)[None], dt)
            resultants, tangent = response.resultants[0], response.tangent[0]
            size = max(self._largest, float(np.linalg.norm(resultants / self._unit)))
            error = float(np.linalg.norm(((resultants - target) / self._unit)[free]))
            if response.converged[0] and error <= TOLERANCE * size:
                self._microstate.commit()
                self.strain, self.resultants = strain + step, resultants
                self._tangent, self._last_change, self._largest = tangent, scaled, size
                return True
            if error < best:
                strain, best = strain + step, error
                step = self._correction(tangent, resultants - target)
            else:
                step = step / 2
        return False

    def _correction(self, tangent: FloatArray, excess: FloatArray) -> FloatArray:
        free, unit = self._free, self._unit[self._free]
        matrix = tangent[np.ix_(free, free)] / np.outer(unit, unit)
        step = np.zeros(len(free))
        step[free] = -np.linalg.lstsq(matrix, excess[free] / unit, rcond=1e-10)[0] / unit
        return step
