"""The states of many Gauss points. One that has never yielded takes only its strain."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit import FloatArray, InputError
from .sparse_rows import SparseRows
from .state import CellState, Rows


class PointStates:
    def __init__(self, unloaded: CellState, count: int) -> None:
        """`unloaded` is the state of one point."""
        self._unloaded, (strain, *rest) = unloaded, unloaded.arrays()
        self.strain = strain.repeat(count, axis=0)
        self._rest = SparseRows(count, rest)

    @property
    def is_stored(self) -> NDArray[np.bool_]:
        return self._rest.is_stored

    def reserve(self, rows: Rows) -> None:
        self._rest.reserve(rows)

    def take(self, rows: Rows) -> CellState:
        return self._unloaded.with_arrays(iter([self.strain[rows], *self._rest.take(rows)]))

    def put(self, rows: Rows, state: CellState) -> None:
        """Into rows that have been reserved."""
        self.strain[rows], *rest = state.arrays()
        self._rest.put(rows, rest)

    def table(self) -> FloatArray:
        """As `Microstate.snapshot`."""
        loads = self.strain.shape[1]
        table = np.empty((len(self.strain), loads + len(self._rest.default)))
        table[:, :loads], table[:, loads:] = self.strain, self._rest.default
        for rows, values in self._rest.parts():
            table[rows, loads:] = values
        return table

    def parts(self) -> dict[str, NDArray[Any]]:
        """As `Microstate.compact_snapshot`. The stored rows are in `part_0`, `part_1` and so on."""
        parts = {f"part_{i}": values for i, (_, values) in enumerate(self._rest.parts())}
        return {"strain": self.strain.copy(), "is_stored": self.is_stored, **parts}

    def converted(
        self, unloaded: CellState, convert: Callable[[CellState], CellState | None]
    ) -> "PointStates | None":
        """The states for another model, or None if any of them has no counterpart there."""
        states, is_stored = PointStates(unloaded, len(self.strain)), self.is_stored
        states.reserve(np.flatnonzero(is_stored))
        loaded = np.flatnonzero(is_stored | self.strain.any(axis=1))
        for start in range(0, len(loaded), self._rest.span):
            rows = loaded[start : start + self._rest.span]
            if (new := convert(self.take(rows))) is None:
                return None
            states.strain[rows] = new.strain
            states.put(rows[is_stored[rows]], new[is_stored[rows]])
        return states

    def read(self, saved: ArrayLike | Mapping[str, NDArray[Any]]) -> None:
        """Fill new states from a `table` or from `parts`."""
        if isinstance(saved, Mapping):
            self._read_parts(saved)
        else:
            self._read_table(np.asarray(saved, dtype=float))

    def _read_table(self, table: FloatArray) -> None:
        (count, loads), default = self.strain.shape, self._rest.default
        _require_shape(table, (count, loads + len(default)))
        self.strain[:] = table[:, :loads]
        # Other codes start their state variables at zero, and the initial state is not all zeros.
        rest = table[:, loads:]
        rows = np.flatnonzero((rest != default).any(axis=1) & rest.any(axis=1))
        self._rest.put_whole(rows, rest[rows])

    def _read_parts(self, parts: Mapping[str, NDArray[Any]]) -> None:
        rows = np.flatnonzero(_require_shape(_part(parts, "is_stored"), self.strain.shape[:1]))
        self.strain[:] = _require_shape(_part(parts, "strain"), self.strain.shape)
        number = 0
        while len(rows):
            values = np.atleast_1d(_part(parts, f"part_{number}"))
            own, rows = np.split(rows, [max(len(values), 1)])
            self._rest.put_whole(own, _require_shape(values, (len(own), len(self._rest.default))))
            number += 1


def _part(parts: Mapping[str, NDArray[Any]], name: str) -> NDArray[Any]:
    if name not in parts:
        raise InputError(f"the array {name!r} is missing. Give all of its arrays.", "snapshot")
    return np.asarray(parts[name])


def _require_shape(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    if values.shape != shape:
        raise InputError(
            f"its shape is {values.shape}, and these points need "
            f"{shape}. Take it from as many points of the same section.",
            "snapshot",
        )
    return values
