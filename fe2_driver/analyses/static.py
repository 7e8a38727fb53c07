"""Static analysis."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sca_plate.toolkit import Count, FloatArray, InputError, Number, Positive

from ..model import Model
from ..plate import Plate
from .arc_length import ArcLength
from .base import Analysis
from .buckling import buckling_modes
from .eigenproblem import ModeCount
from .equilibrium import Equilibrium, State
from .histories import Histories, MicrostateFactory
from .linear import scaled, unit_state
from .load_control import reach
from .outcomes import Increment
from .path import Path, Progress
from .reporting import Reporter

MAX_INCREMENTS = 100_000


class Static(Analysis):
    """Equilibrium along legs of the load factor, from zero to each of `factors` in turn."""

    kind = "static"

    factors: Annotated[tuple[Number, ...], Field(min_length=1)] = (1.0,)
    increments: Count = 10
    """Per leg."""
    duration: Positive = 1.0
    """Of all legs together."""
    large_deflection: bool = False
    arc_length: bool = False
    imperfection: Number = 0.0
    """The largest deflection of the unloaded plate, which has the shape of a buckling mode."""
    imperfection_mode: ModeCount = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (total := self.increments * len(self.factors)) > MAX_INCREMENTS:
            problem = (
                f"{total:,} over all legs is above the limit of {MAX_INCREMENTS:,}. Use fewer."
            )
            raise InputError(problem, "increments")
        if self.imperfection and not self.large_deflection:
            problem = "this acts only under large deflection. Set `large_deflection = true`."
            raise InputError(problem, "imperfection")
        return self

    def check(self, plate: Plate) -> None:
        plate.layout.require_held()
        if self.arc_length or self.imperfection:
            plate.layout.require_loaded()

    def solve(
        self,
        plate: Plate,
        *,
        microstates: MicrostateFactory | None = None,
        restart: Mapping[str, NDArray[Any]] | None = None,
    ) -> "StaticSolver":
        """The increments, computed as they are iterated over.

        `microstates(section, n)` makes the history of the n points of each inelastic section.
        `restart` is a `StaticSolver.state()` of the same plate and analysis, to go on from.
        """
        self.check(plate)
        factory = microstates or (lambda section, count: section.microstate(count))
        return StaticSolver(self, Model(plate), factory, restart)


class StaticSolver(Iterator[Increment]):
    """Yields increments. Raises `ConvergenceError`, naming the last converged load factor."""

    def __init__(
        self,
        analysis: Static,
        model: Model,
        factory: MicrostateFactory,
        restart: Mapping[str, NDArray[Any]] | None,
    ) -> None:
        self._analysis = analysis
        ends = np.array([0.0, *analysis.factors])
        legs = np.linspace(ends[:-1], ends[1:], analysis.increments + 1, axis=1)
        self._factors: list[float] = [0.0, *legs[:, 1:].ravel().tolist()]
        self.points = model.points
        self.expected_increments = len(self._factors) - 1
        """Over all legs. Arc-length control adds more past a peak, and may end sooner."""
        self._histories = Histories(model.points, factory)
        equilibrium = Equilibrium(model, self._histories, _unloaded_shape(analysis, model))
        rest = np.zeros_like(model.layout.forces)
        self._path = Path(equilibrium, Progress(rest, rest, rest))
        if restart is not None:
            self._restore(restart)
        reporter = Reporter(self._path)
        self._increments = (reporter.report() for _ in self._advance())

    @property
    def load_factor(self) -> float:
        """The last converged one, which after a failure may lie beyond the last increment."""
        return self._path.progress.load_factor

    def __next__(self) -> Increment:
        return next(self._increments)

    def state(self) -> dict[str, NDArray[Any]]:
        """Plain arrays from which a new solver goes on after the increment last yielded."""
        return self._path.progress.arrays() | self._histories.snapshot()

    def _restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        own = self.state()
        if any(name not in arrays or np.shape(arrays[name]) != own[name].shape for name in own):
            problem = "this is not the state of a solver of this plate. Start from the beginning."
            raise InputError(problem, "restart")
        self._path.progress = Progress.from_arrays(arrays)
        self._histories.restore(arrays)

    def _advance(self) -> Iterator[None]:
        """Pauses whenever there is an increment to report."""
        path, progress = self._path, self._path.progress
        dt = self._analysis.duration / self.expected_increments
        for number in range(progress.targets_reached, self.expected_increments):
            start, target = self._factors[number : number + 2]
            if path.equilibrium.is_linear:
                path.commit(scaled(self._unit_state, target, dt), progress.rate, stable=True)
            elif self._analysis.arc_length and target != start:
                path.turn(float(np.sign(target - start)), dt)
                yield from ArcLength(path, start, target, dt).follow()
                if progress.load_factor != target:
                    return
            else:
                path.turn(float(np.sign(target - start)), dt)
                reach(path, start, target, dt)
            progress.targets_reached += 1
            if not self._analysis.arc_length:
                # Free of the rounding that the steps have added up.
                progress.time = self._analysis.duration * ((number + 1) / self.expected_increments)
            yield

    @cached_property
    def _unit_state(self) -> State:
        return unit_state(self._path.equilibrium.model)


def _unloaded_shape(analysis: Static, model: Model) -> FloatArray | None:
    if not analysis.large_deflection:
        return None
    if not analysis.imperfection:
        return np.zeros_like(model.layout.forces)
    sign = np.sign(next((factor for factor in analysis.factors if factor), 1.0))
    shapes = buckling_modes(model, analysis.imperfection_mode, sign).shapes
    if len(shapes) < analysis.imperfection_mode:
        problem = f"the plate has only {len(shapes)} buckling modes. Choose one of them."
        raise InputError(problem, "imperfection_mode")
    return analysis.imperfection * shapes[-1].ravel()
