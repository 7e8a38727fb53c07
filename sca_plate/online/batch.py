"""Named arrays with one row for each of a batch of Gauss points."""

from typing import Any

from numpy.typing import NDArray

Batch = dict[str, NDArray[Any]]
Rows = NDArray[Any]
"""Rising row numbers."""


def take(batch: Batch, rows: Rows) -> Batch:
    """Some rows. Consecutive ones are views, and not copied."""
    consecutive = len(rows) and rows[-1] - rows[0] == len(rows) - 1
    index = slice(rows[0], rows[-1] + 1) if consecutive else rows
    return {name: values[index] for name, values in batch.items()}


def put(batch: Batch, rows: Rows, new: Batch) -> None:
    """Overwrite some rows of the arrays of `batch` that `new` has too."""
    for name in batch.keys() & new.keys():
        batch[name][rows] = new[name]


def merged(batch: Batch, rows: Rows, new: Batch) -> Batch:
    """`batch` with some rows overwritten, or simply `new` if those are all of them."""
    if len(rows) == len(next(iter(batch.values()))):
        return new
    put(batch, rows, new)
    return batch
