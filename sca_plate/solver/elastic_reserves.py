"""Which steps of Gauss points are elastic, found with few evaluations of their laws."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..toolkit import FloatArray
from .model import CellModel
from .state import CellState, Rows

# A load that no cell yields under, in any units.
SLIGHT = 1e-30


class ElasticReserves:
    """The usage of a von Mises cell is a norm of its trial stress, over a yield stress that never
    falls. So a change of load raises it by no more than that load would use in a new cell."""

    def __init__(self, model: CellModel, count: int) -> None:
        self._model = model
        self._loads, self._reserves = np.zeros((count, model.load_count)), np.zeros(count)
        self.offsets = np.zeros((count, model.components))
        """The committed `CellState.offset`, valid at the points that are elastic."""

    def cover(self, loads: FloatArray) -> NDArray[np.bool_]:
        """(n,): the points that are sure to stay elastic."""
        if not (self._reserves > 0).any():
            return np.zeros(len(loads), bool)
        return np.asarray(np.abs(loads - self._loads) @ self._rates < self._reserves)

    def measure(
        self, rows: Rows, start: CellState, loads: FloatArray, dt: float
    ) -> NDArray[np.bool_]:
        """Whether these points stay elastic. One that does not has no reserve until the next
        call, and so may have its state changed."""
        usage = self._model.yield_ratio(start, loads, dt)
        self._loads[rows], self._reserves[rows], self.offsets[rows] = loads, 1 - usage, start.offset
        return usage <= 1

    @cached_property
    def _rates(self) -> FloatArray:
        new, loads = self._model.initial_state(1), SLIGHT * np.eye(self._model.load_count)
        return np.concatenate([self._model.yield_ratio(new, x[None], 0.0) for x in loads]) / SLIGHT
