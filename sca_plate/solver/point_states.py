"""Storage for the states of many Gauss points. Until a point yields, only its strain is stored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..toolkit import FloatArray, InputError
from .state import CellState, Rows

# Rows are kept in blocks of about this many numbers, so that growing copies little at a time.
BLOCK_SIZE = 4_000_000
FEWEST_ROWS = 16


class SparseRows:
    """A table with a row for each Gauss point, which stores only the rows that have been written.

    Threads may `take` and `put` different rows at once, but not while one calls `reserve`.
    """

    def __init__(self, count: int, defaults: Sequence[NDArray[Any]]) -> None:
        """Start each row as the `defaults`, arrays (1, ...) of one type, placed side by side."""
        self._shapes = [each.shape[1:] for each in defaults]
        ends = np.cumsum([0, *(each.size for each in defaults)])
        self._columns = [slice(*pair) for pair in pairwise(ends)]
        self.default = np.concatenate([each.ravel() for each in defaults])
        self.span = max(BLOCK_SIZE // max(len(self.default), 1), FEWEST_ROWS)
        # Each block starts with the default, which is where the slot of an unwritten row points.
        self._blocks = [self.default[None]] * -(-count // self.span)
        self._slots = np.zeros(count, np.intp)

    @property
    def is_stored(self) -> NDArray[np.bool_]:
        return self._slots > 0

    def reserve(self, rows: Rows) -> None:
        """Allocate these rows, which `put` requires."""
        for number, own in self._by_block(rows):
            if self._slots[rows[own]].all() and self._blocks[number].flags.writeable:
                continue
            slots = self._slots[number * self.span :][: self.span]
            is_kept = slots > 0
            is_kept[rows[own] % self.span] = True
            self._blocks[number] = self._blocks[number][np.append(0, slots[is_kept])]
            slots[is_kept] = 1 + np.arange(is_kept.sum())

    def take(self, rows: Rows) -> list[NDArray[Any]]:
        """Return copies of these rows, as arrays in the shapes of the defaults."""
        blocks = [(self._blocks[i], self._slots[rows[own]]) for i, own in self._by_block(rows)]
        arrays = []
        for columns, shape in zip(self._columns, self._shapes, strict=True):
            parts = [block[slots, columns] for block, slots in blocks] or [self.default[:0]]
            joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
            arrays.append(joined.reshape(len(rows), *shape))
        return arrays

    def put(self, rows: Rows, arrays: Sequence[NDArray[Any]]) -> None:
        for number, own in self._by_block(rows):
            block, slots = self._blocks[number], self._slots[rows[own]]
            for columns, values in zip(self._columns, arrays, strict=True):
                block[slots, columns] = values[own].reshape(len(slots), -1)

    def put_whole(self, rows: Rows, values: NDArray[Any]) -> None:
        """Allocate these rows, and write them from one array (rows, width)."""
        self.reserve(rows)
        self.put(rows, [values[:, columns] for columns in self._columns])

    def parts(self) -> Iterator[tuple[Rows, NDArray[Any]]]:
        """Yield the stored row numbers of each block, and a read-only view of their values.

        The values never change, since `reserve` first copies a block that has been handed out.
        """
        rows = np.flatnonzero(self._slots)
        for number, own in self._by_block(rows):
            self._blocks[number].flags.writeable = False
            yield rows[own], self._blocks[number][1:]

    def _by_block(self, rows: Rows) -> Iterator[tuple[int, slice]]:
        numbers = rows // self.span
        ends = [*np.flatnonzero(np.diff(numbers, prepend=-1)), len(rows)]
        return ((numbers[start], slice(start, end)) for start, end in pairwise(ends))


class PointStates:
    """The `CellState` of `count` points, which all start as the single `unloaded` one."""

    def __init__(self, unloaded: CellState, count: int) -> None:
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
        """Overwrite rows that have been allocated by `reserve`."""
        self.strain[rows], *rest = state.arrays()
        self._rest.put(rows, rest)

    def table(self) -> FloatArray:
        """Return one dense row for each point, which is the format of `Microstate.snapshot`."""
        loads = self.strain.shape[1]
        table = np.empty((len(self.strain), loads + len(self._rest.default)))
        table[:, :loads], table[:, loads:] = self.strain, self._rest.default
        for rows, values in self._rest.parts():
            table[rows, loads:] = values
        return table

    def parts(self) -> dict[str, NDArray[Any]]:
        """Return the arrays of a compact snapshot, with the stored rows in `part_0`, `part_1`..."""
        parts = {f"part_{i}": values for i, (_, values) in enumerate(self._rest.parts())}
        return {"strain": self.strain.copy(), "is_stored": self.is_stored, **parts}

    def converted(
        self, unloaded: CellState, convert: Callable[[CellState], CellState | None]
    ) -> "PointStates | None":
        """Convert the states for another model. Return None if `convert` does so for any point."""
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
        """Fill states that are still unloaded from what `table` or `parts` has returned."""
        if isinstance(saved, Mapping):
            self._read_parts(saved)
            return
        table = np.asarray(saved, dtype=float)
        (count, loads), default = self.strain.shape, self._rest.default
        _require_shape(table, (count, loads + len(default)))
        self.strain[:] = table[:, :loads]
        # A row of zeros also counts as unloaded, since other codes start their variables at zero.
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
