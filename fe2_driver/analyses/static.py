"""Static analysis."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from sca_plate.toolkit import Count, Number, Positive

from ..gauss_points import GaussPoints
from ..plate import Plate
from .base import Analysis
from .outcomes import Increment


class Static(Analysis):
    """Equilibrium along legs of the load factor, from zero to each of `factors` in turn."""

    kind = "static"

    factors: tuple[Number, ...] = (1.0,)
    increments: Count = 10
    duration: Positive = 1.0
    large_deflection: bool = False
    arc_length: bool = False
    imperfection: Number = 0.0
    imperfection_mode: Count = 1

    def check(self, plate: Plate) -> None:
        raise NotImplementedError

    def solve(
        self,
        plate: Plate,
        *,
        microstates: Callable[[Any, int], Any] | None = None,
        restart: Mapping[str, NDArray[Any]] | None = None,
    ) -> "StaticSolver":
        """The increments, computed as they are iterated over.

        `microstates(section, n)` makes the history of the n points of each inelastic section.
        `restart` is a `StaticSolver.state()` of the same plate and analysis, to go on from.
        """
        raise NotImplementedError


class StaticSolver(Iterator[Increment]):
    """Yields increments. Raises `ConvergenceError`, naming the last converged load factor."""

    points: GaussPoints
    expected_increments: int
    """Over all legs. Arc-length control adds more past a peak, and may end sooner."""
    load_factor: float
    """The last converged one, which after a failure may lie beyond the last increment."""

    def __next__(self) -> Increment:
        raise NotImplementedError

    def state(self) -> dict[str, NDArray[Any]]:
        """Plain arrays from which a new solver goes on after the increment last yielded."""
        raise NotImplementedError
