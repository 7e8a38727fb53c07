"""A table with a row for each Gauss point, which stores only the rows that have been written."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .state import Rows

# Rows are kept in blocks of about this many numbers, so that growing copies little at a time.
BLOCK_SIZE = 4_000_000
FEWEST_ROWS = 16


class SparseRows:
    """Threads may `take` and `put` different rows at once, but not while one is in `reserve`."""

    def __init__(self, count: int, defaults: Sequence[NDArray[Any]]) -> None:
        """`defaults` are arrays (1, ...) of one type. Side by side they are the first value of
        every row."""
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
        """Make these rows ready for `put`."""
        for number, own in self._by_block(rows):
            if self._slots[rows[own]].all() and self._blocks[number].flags.writeable:
                continue
            slots = self._slots[number * self.span :][: self.span]
            is_kept = slots > 0
            is_kept[rows[own] % self.span] = True
            self._blocks[number] = self._blocks[number][np.append(0, slots[is_kept])]
            slots[is_kept] = 1 + np.arange(is_kept.sum())

    def take(self, rows: Rows) -> list[NDArray[Any]]:
        """Copies, in the shapes of the defaults."""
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
        """From one array (rows, width)."""
        self.reserve(rows)
        self.put(rows, [values[:, columns] for columns in self._columns])

    def parts(self) -> Iterator[tuple[Rows, NDArray[Any]]]:
        """The stored rows and their values (rows, width), which are read-only and not copied.

        They never change, since `reserve` copies a block that has been handed out.
        """
        rows = np.flatnonzero(self._slots)
        for number, own in self._by_block(rows):
            self._blocks[number].flags.writeable = False
            yield rows[own], self._blocks[number][1:]

    def _by_block(self, rows: Rows) -> Iterator[tuple[int, slice]]:
        numbers = rows // self.span
        ends = [*np.flatnonzero(np.diff(numbers, prepend=-1)), len(rows)]
        return ((numbers[start], slice(start, end)) for start, end in pairwise(ends))
