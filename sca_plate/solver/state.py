"""What the solvers of a cell pass on: arrays with one row for each of n Gauss points."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..toolkit import FloatArray

Rows = NDArray[Any]
"""Rising row numbers."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Each field is an array, another batch or, except the first, a tuple of arrays.

    The arrays may be written to.
    """

    def arrays(self) -> Iterator[NDArray[Any]]:
        """All of them, in the order of the fields."""
        for value in vars(self).values():
            if isinstance(value, Batch):
                yield from value.arrays()
            elif isinstance(value, tuple):
                yield from value
            else:
                yield value

    def with_arrays(self, arrays: Iterator[NDArray[Any]]) -> Self:
        """A batch like this one, of the next `arrays`."""
        values: list[Any] = [
            tuple([next(arrays) for _ in value]) if isinstance(value, tuple) else next(arrays)
            for value in vars(self).values()
        ]
        return type(self)(*values)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, index: Rows | slice) -> Self:
        values: list[Any] = [
            tuple([part[index] for part in value]) if isinstance(value, tuple) else value[index]
            for value in vars(self).values()
        ]
        return type(self)(*values)

    def take(self, rows: Rows) -> Self:
        """Some rows. Consecutive ones are views, and not copied."""
        if len(rows) == len(self):
            return self
        consecutive = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        return self[slice(rows[0], rows[-1] + 1) if consecutive else rows]

    def put(self, rows: Rows, new: Self) -> None:
        """Overwrite some rows."""
        for values, replacement in zip(self.arrays(), new.arrays(), strict=True):
            values[rows] = replacement

    def merged(self, rows: Rows, new: Self) -> Self:
        """This batch with some rows overwritten, or simply `new` if those are all of them."""
        if len(rows) == len(self):
            return new
        self.put(rows, new)
        return self


@dataclass(frozen=True, eq=False)
class CellState(Batch):
    """All that the next step of a cell depends on. An elastic step changes only `strain`.

    The order of the fields, here and in subclasses, is that of a snapshot and so of a checkpoint.
    """

    strain: FloatArray
    """(n, loads): that of the plate, and any temperatures, as in `ElasticFields`."""
    offset: FloatArray
    """(n, k): the resultants less the elastic ones."""
    unknowns: FloatArray
    """(n, unknowns): what gives the clusters' strains beyond the elastic ones."""
    histories: tuple[FloatArray, ...]
    """(n, history size, points) for each inelastic material."""


StateType = TypeVar("StateType", bound=CellState)


@dataclass(frozen=True, eq=False)
class Iterate(Batch, Generic[StateType]):
    """A state on the way to equilibrium. Its `offset` may be left to `CellModel.finish`."""

    state: StateType
    tangent_reduction: FloatArray
    """The elastic stiffness less the tangent, as in `LawResponse`."""
    residual: FloatArray
    """(n, unknowns)"""
    error: FloatArray
    """(n,): the residual's relative size."""


@dataclass(frozen=True, eq=False)
class Solution(Batch):
    """A state with its derivatives in the plate's strain."""

    state: CellState
    tangent: FloatArray
    """(n, k, k), or NaN where a point has failed."""
    sensitivity: FloatArray
    """(n, k, unknowns), in single precision."""
    correction: FloatArray
    """(n, unknowns): Newton's next step, which the `offset` includes already. It may be left at
    zero where the state has converged."""
    error: FloatArray
    """(n,), as in `Iterate`."""

    @classmethod
    def failed(cls, state: CellState) -> Self:
        count, size = state.offset.shape
        sensitivity = np.zeros((count, size, state.unknowns.shape[1]), np.float32)
        tangent, error = np.full((count, size, size), np.nan), np.full(count, np.nan)
        return cls(state, tangent, sensitivity, np.zeros_like(state.unknowns), error)

    @classmethod
    def of(cls, iterate: Iterate[Any], tangent: FloatArray, sensitivity: FloatArray) -> Self:
        """Without a correction."""
        none = np.zeros_like(iterate.state.unknowns)
        slopes = np.asarray(tangent, float), np.asarray(sensitivity, np.float32)
        return cls(iterate.state, *slopes, none, iterate.error)

    @property
    def converged(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.tangent).all(axis=(1, 2)))


class Inexact(NamedTuple):
    """The settings of an inexact solve, which suffices while the plate is far from equilibrium."""

    tolerance: float
    """The `error` that is accepted."""
    sensitivity: FloatArray
    """That of an earlier `Solution`, as the first guess for the new one."""
    tangent: FloatArray | None
    """That solution's tangent, if both can be reused. The `tolerance` is then the model's."""

    def take(self, rows: Rows) -> "Inexact":
        tangent = None if self.tangent is None else self.tangent[rows]
        return Inexact(self.tolerance, self.sensitivity[rows], tangent)
