"""Static analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sca_plate.toolkit import Count, FloatArray, InputError, Number, Positive

from ..fem.loading import Factors, Loading
from ..fem.microstates import MicrostateFactory
from ..problem.plate import Plate
from ..results.driving_force import driving_weights
from ..results.increments import Increment
from ..solvers.arc_length import ArcLength, has_arc_length
from ..solvers.equilibrium import Equilibrium, TrialState
from ..solvers.load_control import reach
from .analysis import MAX_INCREMENTS, Analysis, Needs, Restart
from .buckling import buckling_modes
from .eigenproblem import ModeCount
from .linear import superposed, unit_state
from .reporting import Reporter
from .stages import Stage
from .stepping import FREE_DRILLING, SHAPE, PathSolver, warn_if_nothing_moves

# Arc-length control adds this many increments in the first half of the time to the next target.
EXTRA_IN_HALF = 10


class Static(Analysis):
    """Static analysis. The load factor goes from zero to each of `factors` in order."""

    kind = "static"

    factors: Annotated[tuple[Number, ...], Field(min_length=1)] = (1.0,)
    """The load factor at the end of each leg, or segment, of the loading history."""
    loads: dict[str, Number] | None = None
    """The factors to which a load factor of 1 takes the named loads and supports, from where they
    stand. The others are held. None multiplies them all by the load factor."""
    increments: Count = 10
    """The number of equal increments in each leg."""
    duration: Positive = 1.0
    """The time of all legs together. It matters only to rate-dependent laws. Under arc-length
    control it sets their rate, which is that of the elastic plate."""
    large_deflection: bool = False
    """Whether to use von Kármán strains, which are valid for moderate rotations. On a shell it
    means finite rotations."""
    arc_length: bool = False
    """Whether to use arc-length control, which can go past a peak load."""
    imperfection: Number = 0.0
    """The amplitude, a length, of a stress-free initial deflection in the shape of a buckling mode.
    It is the largest displacement, towards the top face. It needs `large_deflection`."""
    imperfection_mode: ModeCount = 1
    """The number of that buckling mode, from 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (total := self.needs.increments) > MAX_INCREMENTS:
            problem = (
                f"{total:,} over all legs is above the limit of {MAX_INCREMENTS:,}. Use fewer."
            )
            raise InputError(problem, "increments")
        if self.imperfection and not self.large_deflection:
            problem = "this acts only under large deflection. Set `large_deflection = true`."
            raise InputError(problem, "imperfection")
        return self

    @property
    def needs(self) -> Needs:
        return Needs(microstates=True, increments=self.increments * len(self.factors))

    def _line(self, standing: Factors, all_at_one: Factors) -> tuple[Factors, Factors, float]:
        """The factors at a load factor of 0, their change with it, and its value at the start."""
        if self.loads is None:
            return {}, all_at_one, next(iter(standing.values()), 0.0)
        return standing, {name: x - standing.get(name, 0.0) for name, x in self.loads.items()}, 0.0

    def _checked(self, plate: Plate, standing: Factors) -> Factors:
        held, direction, _ = self._line(standing, plate.layout.all_at_one)
        plate.layout.require_held(direction)
        plate.layout.require_held(held)
        if self.arc_length or self.imperfection:
            plate.layout.require_loaded(direction)
        return {
            **held,
            **{name: held.get(name, 0.0) + self.factors[-1] * x for name, x in direction.items()},
        }

    def _imperfect_shape(self, stage: Stage, earlier: Factors) -> FloatArray:
        """A mode of the unloaded plate, under its own loads and those of `earlier` steps."""
        sign = np.sign(next((factor for factor in self.factors if factor), 1.0))
        factors = stage.discrete.layout.all_at_one if self.loads is None else self.loads
        signed = {name: sign * factor for name, factor in factors.items()}
        shapes = buckling_modes(stage, {**earlier, **signed}, self.imperfection_mode)[0].shapes
        if len(shapes) < self.imperfection_mode:
            problem = f"the plate has only {len(shapes)} buckling modes. Choose one of them."
            raise InputError(problem, "imperfection_mode")
        return self.imperfection * shapes[-1].ravel()

    def _begin(self, stage: Stage, restart: Restart | None) -> "StaticSolver":
        if self.imperfection and not stage.shape.any():
            # Of repeated buckling modes, another machine or version may pick another.
            saved = np.array((restart or {}).get(SHAPE, ()))
            fits = saved.shape == stage.shape.shape
            stage = replace(stage, shape=saved if fits else self._imperfect_shape(stage, {}))
        return StaticSolver(self, stage, restart)

    def solve(
        self,
        plate: Plate,
        *,
        microstates: MicrostateFactory | None = None,
        restart: Restart | None = None,
    ) -> "StaticSolver":
        """Start the analysis.

        Args:
            plate: The plate, with its sections.
            microstates: Called as `microstates(section, n)` to create the history of the n Gauss
                points of each inelastic section. The default is `Section.microstate`.
            restart: A `StaticSolver.state()` to continue from, of the same plate, sections and
                analysis.

        Returns:
            An iterator that computes each `Increment` when it is asked for.

        Raises:
            InputError: If `check` fails, a section is missing, the imperfection's buckling mode
                does not exist, or `restart` does not fit the plate.
        """
        return self._begin(self._first_stage(plate, microstates), restart)


class StaticSolver(PathSolver):
    """The iterator that `Static.solve` returns. It yields one `Increment` at a time.

    If a step finds no equilibrium, it raises `ConvergenceError` with the last converged load factor
    in the message.
    """

    def __init__(self, analysis: Static, stage: Stage, restart: Restart | None) -> None:
        self._analysis, discrete = analysis, stage.discrete
        self._held, self._direction, start = analysis._line(
            stage.factors, discrete.layout.all_at_one
        )
        ends = np.array([start, *analysis.factors])
        legs = np.linspace(ends[:-1], ends[1:], analysis.increments + 1, axis=1)
        self._factors: list[float] = [start, *legs[:, 1:].ravel().tolist()]
        self.expected_increments = len(self._factors) - 1
        """The number of increments in all legs. Arc-length control adds more past a peak, and may
        end sooner."""
        schedule = discrete.schedule(self._held, self._direction)
        deflection = stage.deflection(analysis.large_deflection)
        equilibrium = Equilibrium(discrete, stage.microstates, deflection, schedule)
        self._follows_arc = analysis.arc_length and has_arc_length(equilibrium)
        super().__init__(stage, equilibrium, start)
        if restart is not None:
            self._restore(restart)
        self._driving_weights = self._weights_of(schedule.direction)
        if not stage.reported:
            warn_if_nothing_moves(
                [schedule.direction], stage, "no load and no prescribed displacement"
            )

    def _weights_of(self, direction: Loading) -> FloatArray | None:
        """The `driving_weights`. Easing or holding a support keeps the sense of its first move."""
        layout = self._stage.discrete.layout
        first = {**self._direction, **self._stage.first_factors}
        moved = self._held if direction.is_zero else self._direction
        forward = layout.loading({name: first.get(name) or x for name, x in moved.items() if x})
        motion = forward.prescribed if direction.is_zero else direction.prescribed
        weights = driving_weights(layout.constraints, motion)
        return weights if weights is None or weights @ forward.prescribed >= 0 else -weights

    def completed(self, increments: Sequence[Increment]) -> Iterator[Increment]:
        completed = super().completed(increments)
        if self._driving_weights is None or self._stage.discrete.layout.mesh.is_shell:
            return completed
        return (self._driven(each, self._forces_of(each)) for each in completed)

    def _driven(self, increment: Increment, forces: FloatArray) -> Increment:
        if self._driving_weights is None:
            return increment
        return replace(increment, driving_force=float(self._driving_weights @ forces))

    def _forces_of(self, increment: Increment) -> FloatArray:
        """The support forces of a flat plate, from what a saved increment of any version has."""
        equilibrium, displacements = self._path.equilibrium, increment.displacements.ravel()
        about = equilibrium.deformation(displacements).configuration
        forces = about.assembler.forces(increment.steps[-1].resultants)
        loads = equilibrium.schedule.loading(increment.load_factor).forces
        return forces + equilibrium.discrete.spring_matrix @ displacements - loads

    def _restore(self, arrays: Restart) -> None:
        super()._restore(arrays)
        # The next increment brings a shell of an earlier release into the present equilibrium.
        is_older = self._stage.discrete.layout.mesh.is_shell and FREE_DRILLING not in arrays
        if not (self._path.is_in_equilibrium() or is_older):
            raise InputError(
                "the saved state is not in equilibrium, so the loads, sections or imperfect shape "
                "are not those that led to it. Restore them, or start from the beginning.",
                "restart",
            )

    def _advance(self) -> Iterator[Increment]:
        reporter, path = Reporter(self._path, self._stage, "load factor"), self._path
        for _ in self._steps():
            # The compression of a linear plate is largest at the end of a leg.
            ends_leg = path.continuation.targets_reached % self._analysis.increments == 0
            increment = reporter.report(checks_stability=ends_leg or not path.equilibrium.is_linear)
            yield self._driven(increment, path.state.forces)

    def _steps(self) -> Iterator[None]:
        """Pauses whenever there is an increment to report."""
        path, continuation = self._path, self._path.continuation
        dt = self._analysis.duration / self.expected_increments
        # In a checkpoint of an earlier release, an arc-length run may be ahead of its time.
        ahead = 0.0
        if continuation.time >= self._time_of(continuation.targets_reached + 1):
            ahead = continuation.time - self._time_of(continuation.targets_reached)
        for number in range(continuation.targets_reached, self.expected_increments):
            end = self._time_of(number + 1) + ahead
            start, target = self._factors[number : number + 2]
            if path.equilibrium.is_linear:
                path.commit(
                    superposed(*self._linear_states, target, dt), continuation.rate, stable=True
                )
            elif self._follows_arc and target != start:
                path.set_direction(float(np.sign(target - start)), dt)
                yield from self._timed(ArcLength(path, start, target, dt).follow(), end, dt)
                if continuation.load_factor != target:
                    return
            else:
                path.set_direction(float(np.sign(target - start)), dt)
                reach(path, start, target, dt, self._may_use_arc_length)
            continuation.targets_reached += 1
            continuation.time = end
            yield

    def _may_use_arc_length(self) -> bool:
        return not self._analysis.arc_length and has_arc_length(self._path.equilibrium)

    def _time_of(self, targets: int) -> float:
        """The time after this many targets, free of the rounding that the steps add up."""
        return self._stage.time + self._analysis.duration * (targets / self.expected_increments)

    def _timed(self, pauses: Iterator[None], end: float, dt: float) -> Iterator[None]:
        """The number of added increments is not known ahead, so their times approach `end`."""
        continuation = self._path.continuation
        time = continuation.time
        for _ in pauses:
            time = continuation.time = end - (end - time) / (1 + (end - time) / dt / EXTRA_IN_HALF)
            yield
        continuation.time = time

    @cached_property
    def _linear_states(self) -> tuple[TrialState | None, TrialState]:
        discrete = self._stage.discrete
        held = unit_state(discrete, self._held) if any(self._held.values()) else None
        return held, unit_state(discrete, self._direction)
