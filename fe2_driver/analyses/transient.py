"""Transient dynamics, by the generalised-alpha method of Chung and Hulbert."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, GetPydanticSchema, WrapValidator, model_validator

from sca_plate.toolkit import Count, FloatArray, InputError, NonNegative, Positive, Spec, Table

from ..fem.load_histories import LoadHistory
from ..fem.loading import Factors
from ..fem.microstates import MicrostateFactory
from ..fem.unknowns import TRANSLATIONS, unknowns_of
from ..meshes import PlateMesh
from ..problem.fields import Vector, evaluate
from ..problem.plate import Plate
from ..results.capacity import require_room_for_time_steps
from ..results.increments import AnalysisSummary, Increment
from ..results.motion import MotionRecord, warn_of_missed_load
from ..results.reporting import Reporter
from ..results.validity import SHORT_WAVES, ValidityChecks, has_short_waves
from ..solvers.newton import Newton
from ..solvers.state import PlateState, Restart, restored
from ..solvers.time_integration import Motion, time_step
from .analysis import MAX_INCREMENTS, Analysis, Needs, Solver

# A support's acceleration is a central difference, which reaches this many time steps either way.
IMPACT_STEPS = 1.5
# Warn of an impact if it causes this fraction of the reactions. Chosen, not fitted.
NOTABLE_IMPACT = 0.05
# The checkpoint format's key for the time since the start of a transient step.
ELAPSED = "load_factor"


def _history(value: Any, as_table: Any) -> Any:
    """Validate a load history: one number, or rows of time and factor."""
    if isinstance(value, numbers.Real):
        return as_table([[0.0, value]])[0][1]
    rows = as_table(value)
    if len(rows[0]) != 2:
        raise InputError(f"each row must be [time, factor], and these have {len(rows[0])} numbers.")
    for number, (before, row) in enumerate(pairwise(((0.0, 0.0), *rows))):
        if row[0] < before[0]:
            problem = f"the time {row[0]:g} follows {before[0]:g}."
            raise InputError(f"{problem} Times count up from the step's start.", str(number))
    return rows


History = Annotated[
    float | tuple[tuple[float, ...], ...],
    GetPydanticSchema(lambda _, schema_of: schema_of(Table)),
    WrapValidator(_history),
]


class Damping(Spec):
    """Rayleigh damping: `mass` times the mass matrix, plus `stiffness` times the elastic stiffness.

    A mode of circular frequency w has the damping ratio `mass / (2 w) + stiffness * w / 2`.
    """

    mass: NonNegative = 0.0
    """The factor on the mass, in 1/time."""
    stiffness: NonNegative = 0.0
    """The factor on the elastic stiffness, a time."""


class Transient(Analysis):
    """The motion of a plate in time, by an implicit method. Every material needs a `density`."""

    kind = "transient"

    duration: Positive
    """The time that is simulated."""
    increments: Count = 100
    """The number of equal increments, each of which is reported."""
    substeps: Annotated[Count, Field(le=10_000)] = 1
    """The number of time steps in each increment."""
    loads: dict[str, History] | None = None
    """For each named load or support: a factor that is applied at once and held, or rows of time
    and factor, or a CSV file of them. Times count from the step's start. None applies all loads at
    once."""
    damping: Annotated[Damping, BeforeValidator(Damping.from_table)] = Field(
        default_factory=Damping
    )
    """The Rayleigh `Damping`."""
    initial_velocity: Vector | None = None
    """The velocity along x, y and z at the start. Each is a number, or a function `f(x, y)`. None
    keeps that of the step before."""
    spectral_radius: Annotated[NonNegative, Field(le=1)] = 0.9
    """The fraction of its amplitude that a vibration keeps in each time step, if it is far too fast
    for that step. With 1 the method is the trapezoidal rule, which has no numerical damping."""
    large_deflection: bool = False
    """Whether to use von Kármán strains on a flat plate, or finite rotations on a shell."""

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.increments > MAX_INCREMENTS:
            problem = f"{self.increments:,} is above the limit of {MAX_INCREMENTS:,}."
            raise InputError(f"{problem} Use `substeps`.", "increments")
        return self

    @property
    def needs(self) -> Needs:
        return Needs(mass=True, microstates=True, increments=self.increments)

    def solve(
        self,
        plate: Plate,
        *,
        microstates: MicrostateFactory | None = None,
        restart: Restart | None = None,
    ) -> Iterator[Increment]:
        """Start the analysis, from a plate at rest and without load.

        Args:
            plate: The plate, with its sections.
            microstates: Creates the history of each inelastic section, as in `Static.solve`.
            restart: A `state()` of the returned solver, from which to continue.

        Returns:
            An iterator that computes each `Increment` when it is asked for.

        Raises:
            InputError: If `check` fails, a section or a density is missing, or `restart` does not
                fit the plate.
        """
        return self._start_alone(plate, microstates, restart)

    def _checked(self, plate: Plate, factors: Factors) -> Factors:
        layout = plate.layout
        for name in self.loads or ():
            layout.loading({name: 1.0})
        self._velocities(plate.geometry)
        histories = self._histories(layout.unit_factors).items()
        at_end = {name: float(np.interp(self.duration, *rows.T)) for name, rows in histories}
        return {**factors, **at_end}

    def _histories(self, unit_factors: Factors) -> dict[str, FloatArray]:
        given = unit_factors if self.loads is None else self.loads
        return {
            name: np.array(x if isinstance(x, tuple) else [[0.0, x]]) for name, x in given.items()
        }

    def _velocities(self, mesh: PlateMesh) -> FloatArray:
        velocities = np.zeros((len(mesh.points), unknowns_of(mesh).count))
        for axis, field in enumerate(self.initial_velocity or ()):
            velocities[:, axis] = evaluate(field, mesh.points, f"initial_velocity.{axis}")
        return velocities.ravel()

    def _begin(self, state: PlateState, reporter: Reporter, restart: Restart | None) -> Solver:
        return TransientSolver(self, state, reporter, restart)


class TransientSolver(Solver):
    """The loop over the time steps of a `Transient`."""

    _analysis: Transient

    def __init__(
        self, analysis: Transient, state: PlateState, reporter: Reporter, restart: Restart | None
    ) -> None:
        super().__init__(analysis, state, reporter)
        model, self._start_time = state.model, state.time
        self._elapsed = 0.0
        """The time from the start of this step to the last converged time step."""
        self._substeps = analysis.substeps * state.changes.parts
        if not model.shells.is_linear:
            require_room_for_time_steps(analysis.increments, self._substeps, len(model.points))
        tables = analysis._histories(model.layout.unit_factors)
        # Loads that move together have one history, so that their supports may share nodes.
        groups = [list(tables)] if analysis.loads is None else [[name] for name in tables]
        histories, self._impacts = [], {}
        for names in filter(None, groups):
            loading = model.loading(dict.fromkeys(names, 1.0))
            history = LoadHistory(tables[names[0]], moves_support=bool(loading.prescribed.any()))
            histories.append((history, loading))
            self._impacts[names[0]] = history.impacts[history.impacts < analysis.duration]
        constant = {name: x for name, x in state.factors.items() if name not in tables}
        schedule = replace(model.schedule(constant, {}), histories=histories)
        damping = analysis.damping.mass, analysis.damping.stiffness
        self._motion = Motion(
            model.unpinned(), schedule, analysis.large_deflection, damping, analysis.spectral_radius
        )
        times = np.linspace(0, analysis.duration, analysis.increments * self._substeps + 1)
        for name, rows in tables.items():
            warn_of_missed_load(name, rows, times)
        if restart is None:
            self._start(times[1])
        else:
            self._restore(restart)

    def _start(self, dt: float) -> None:
        analysis, state, motion = self._analysis, self._state, self._motion
        velocities = state.velocities
        if analysis.initial_velocity:
            given = analysis._velocities(state.model.layout.mesh)
            velocities = motion.model.constraints.free_part(given)
        motion.start(state.displacements, velocities, dt)
        # If nothing jumps between two transient steps, the time integration simply goes on.
        first = motion.schedule.loading(0.0).factors
        goes_on = all(math.isclose(x, state.factors.get(name, 0.0)) for name, x in first.items())
        goes_on &= analysis.large_deflection == state.large_deflection
        if goes_on and state.accelerations is not None and not analysis.initial_velocity:
            motion.now = motion.now._replace(accelerations=state.accelerations)
        self._record = MotionRecord(motion)
        if not (state.reported or velocities.any()):
            loadings = [motion.schedule.constant, *(x for _, x in motion.schedule.histories)]
            missing = "no load, no prescribed displacement and no velocity"
            self._reporter.warn_if_nothing_moves(loadings, missing)

    @property
    def load_factor(self) -> float:
        """The present factor of the first load that has a history, or 1 if none has."""
        histories = self._motion.schedule.histories
        return histories[0][0](self._elapsed) if histories else 1.0

    def _run(self) -> Iterator[Increment]:
        analysis, state, motion = self._analysis, self._state, self._motion
        newton, checks = Newton(motion), ValidityChecks(state.model, motion)
        substeps, count = self._substeps, analysis.increments * self._substeps
        dt = analysis.duration / count
        for number in range(state.targets_reached, analysis.increments):
            for step in range(number * substeps + 1, (number + 1) * substeps + 1):
                time = analysis.duration * step / count
                for _ in time_step(motion, newton, state, time, dt, analysis.duration):
                    self._record.add_work()
                    self._elapsed = motion.time
                self._record.add_peaks(is_reported=step % substeps == 0)
                if motion.has_linear_materials:
                    # An elastic plate has no history, so its last step stands for all.
                    duration = sum(each.dt for each in state.substeps)
                    state.substeps = [replace(state.substeps[-1], dt=duration)]
            state.targets_reached += 1
            state.time = self._start_time + self._elapsed
            increment = self._reporter.increment(motion)
            messages = [*checks.warnings(state.last, increment), *self._impact_warnings(dt)]
            if has_short_waves(state.model, increment.displacements):
                messages.append(f"the motion has {SHORT_WAVES}")
            for message in messages:
                self._reporter.warn(f"time {self._elapsed:g}", message)
            yield replace(increment, load_factor=self.load_factor, energy=self._record.energies())
        self._record.warn(state.label)

    def _impact_warnings(self, dt: float) -> Iterator[str]:
        """Warn if the present reactions include the impact of a support whose velocity jumps."""
        model = self._motion.model
        for name, times in self._impacts.items():
            if not (np.abs(times - self._elapsed) < IMPACT_STEPS * dt).any():
                continue
            held, by_node = model.constraints.held, model.layout.unknowns.by_node
            inertia, reactions = (
                np.abs(by_node(held @ (held.T @ each))[:, TRANSLATIONS]).sum()
                for each in (model.mass @ self._motion.now.accelerations, self._state.last.forces)
            )
            if inertia > NOTABLE_IMPACT * reactions:
                yield (
                    f"the history of the support {name!r} has a corner, or too few digits to be "
                    "smooth, which is an impact. The reactions there depend on the time step. "
                    "Round the corner with more rows, or give all digits."
                )

    def state(self) -> dict[str, NDArray[Any]]:
        now, zeros = self._motion.now, np.zeros_like(self._motion.now.velocities)
        # The file format requires the keys of a static step's load loop, which stay unused here.
        arrays: dict[str, Any] = {"rate": zeros, "last_step": zeros, "stride": 1.0, "stable": True}
        arrays |= {"last_change": 0.0, "direction": 0.0, "furthest": 0.0, ELAPSED: self._elapsed}
        arrays |= {"velocities": now.velocities, "accelerations": now.accelerations}
        arrays |= {"energies": self._record.totals, "peaks": self._record.peaks}
        own = {name: np.array(value) for name, value in arrays.items()}
        return own | self._state.snapshot(large_deflection=self._analysis.large_deflection)

    def _restore(self, arrays: Restart) -> None:
        state, self._elapsed = self._state, restored(arrays, ELAPSED, 0.0)
        state.restore(arrays)
        rates = (restored(arrays, x, state.displacements) for x in ("velocities", "accelerations"))
        self._motion.resume(state.displacements, self._elapsed, next(rates), next(rates))
        self._record = record = MotionRecord(self._motion)
        record.totals = restored(arrays, "energies", record.totals)
        record.peaks = restored(arrays, "peaks", record.peaks)

    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        return super().summary(increments) | {"last_load_factor": self.load_factor}

    def hand_over(self) -> None:
        state, now = self._state, self._motion.now
        state.end_step(self._motion, 0.0)
        state.velocities, state.accelerations = now.velocities, now.accelerations
