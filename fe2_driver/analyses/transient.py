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

from sca_plate import ConvergenceError
from sca_plate.toolkit import (
    Count,
    FloatArray,
    InputError,
    NonNegative,
    Positive,
    Spec,
    Table,
    require_memory,
    under,
)

from ..fem.loading import Factors, Ramp, Schedule
from ..fem.microstates import MicrostateFactory
from ..fem.unknowns import TRANSLATIONS, unknowns_of
from ..meshes import PlateMesh
from ..problem.fields import Vector, evaluate
from ..problem.plate import Plate
from ..results.applicability import SHORT_WAVES, has_short_waves
from ..results.energies import ENERGIES, EnergyBalance
from ..results.increments import Increment, Substep
from ..results.time_steps import TimeStepWatch, warn_of_missed_load
from ..solvers.load_control import relaxation_advice
from ..solvers.motion import Kinematics, Motion
from .analysis import MAX_INCREMENTS, Analysis, Needs, Restart
from .disk import require_disk
from .load_histories import LoadHistory
from .reporting import Reporter
from .stages import Stage
from .stepping import PathSolver, warn_if_nothing_moves

MAX_CUTS = 8
# The strains and resultants of one time step, and their copies on the way to a file.
BYTES_PER_POINT = 400
# A support's acceleration is a difference over this many time steps either way. An impact within
# them is reported if it gives this fraction of the reactions.
IMPACT_STEPS, NOTABLE_IMPACT = 1.5, 0.05


def _history(value: Any, as_table: Any) -> Any:
    if isinstance(value, numbers.Real):
        return as_table([[0.0, value]])[0][1]
    rows = as_table(value)
    if len(rows[0]) != 2:
        raise InputError(f"each row must be [time, factor], and these have {len(rows[0])} numbers.")
    for number, (before, row) in enumerate(pairwise(((0.0, 0.0), *rows))):
        if row[0] < before[0]:
            problem = (
                f"the time {row[0]:g} follows {before[0]:g}. Times count up from the step's start."
            )
            raise InputError(problem, str(number))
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
    """What each time step leaves of a vibration that is far too fast for it, from 0 to 1. With 1
    the method is the trapezoidal rule, which dissipates nothing."""
    large_deflection: bool = False
    """As in `Static`."""

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.increments > MAX_INCREMENTS:
            problem = (
                f"{self.increments:,} is above the limit of {MAX_INCREMENTS:,}. Use `substeps`."
            )
            raise InputError(problem, "increments")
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
            microstates: As in `Static.solve`.
            restart: As in `Static.solve`.

        Returns:
            An iterator that computes each `Increment` when it is asked for.

        Raises:
            InputError: If `check` fails, a section or a density is missing, or `restart` does not
                fit the plate.
        """
        return self.start(plate, microstates, restart)

    def _checked(self, plate: Plate, standing: Factors) -> Factors:
        layout = plate.layout
        for name in self.loads or ():
            layout.loading({name: 1.0})
        self._velocities(plate.geometry)
        histories = self._histories(layout.all_at_one).items()
        return {
            **standing,
            **{name: float(np.interp(self.duration, *x.T)) for name, x in histories},
        }

    def _histories(self, all_at_one: Factors) -> dict[str, FloatArray]:
        given = all_at_one if self.loads is None else self.loads
        return {
            name: np.array(x if isinstance(x, tuple) else [[0.0, x]]) for name, x in given.items()
        }

    def _velocities(self, mesh: PlateMesh) -> FloatArray:
        velocities = np.zeros((len(mesh.points), unknowns_of(mesh).count))
        for axis, field in enumerate(self.initial_velocity or ()):
            velocities[:, axis] = evaluate(field, mesh.points, f"initial_velocity.{axis}")
        return velocities.ravel()

    def _begin(self, stage: Stage, restart: Restart | None) -> "TransientSolver":
        return TransientSolver(self, stage, restart)


class TransientSolver(PathSolver):
    """The load factor of its path is the time since the step's start."""

    def __init__(self, analysis: Transient, stage: Stage, restart: Restart | None) -> None:
        self._analysis, discrete = analysis, stage.discrete
        if not stage.microstates.is_elastic:
            _require_room(analysis.increments, analysis.substeps, len(discrete.points))
        histories = analysis._histories(discrete.layout.all_at_one)
        held = {name: x for name, x in stage.factors.items() if name not in histories}
        # Loads that move together are one ramp, so that their supports may share nodes.
        groups = (
            [dict.fromkeys(histories, 1.0)]
            if analysis.loads is None
            else [{name: 1.0} for name in histories]
        )
        ramps, self._impacts = [], {}
        for group in filter(None, groups):
            name, loading = next(iter(group)), discrete.loading(group)
            history = LoadHistory(histories[name], moves_support=bool(loading.prescribed.any()))
            ramps.append(Ramp(history, group, loading))
            self._impacts[name] = history.impacts[history.impacts < analysis.duration]
        schedule = Schedule((discrete.schedule(held, {}).ramps[0], *ramps))
        damping = analysis.damping
        self._motion = Motion(
            discrete.unpinned(),
            stage.microstates,
            stage.deflection(analysis.large_deflection),
            schedule,
            (damping.mass, damping.stiffness),
            analysis.spectral_radius,
        )
        super().__init__(stage, self._motion, 0.0)
        times = np.linspace(0, analysis.duration, analysis.increments * analysis.substeps + 1)
        for name, rows in histories.items():
            warn_of_missed_load(name, rows, times)
        velocities = stage.velocities
        if analysis.initial_velocity:
            velocities = self._motion.on_free(analysis._velocities(discrete.layout.mesh))
        self._now: Kinematics = self._motion.started(stage.displacements, velocities, times[1])
        if stage.accelerations is not None and self._continues(stage):
            self._now = self._now._replace(accelerations=stage.accelerations)
        self._balance = EnergyBalance(self._motion, self._now)
        self._watch = TimeStepWatch(self._motion)
        if restart is not None:
            self._restore(restart)
        elif stage.reported == 0 and not velocities.any():
            missing = "no load, no prescribed displacement and no velocity"
            warn_if_nothing_moves([ramp.loading for ramp in schedule.ramps], stage, missing)

    def _continues(self, stage: Stage) -> bool:
        """Whether nothing jumps at its start, so that the time integration can simply go on."""
        analysis, first = self._analysis, self._motion.schedule.factors(0.0)
        is_same = all(math.isclose(x, stage.factors.get(name, 0.0)) for name, x in first.items())
        is_same &= analysis.large_deflection == stage.large_deflection
        return is_same and not analysis.initial_velocity

    @property
    def load_factor(self) -> float:
        """That of the first load that has a history."""
        ramps = self._motion.schedule.ramps
        return ramps[min(1, len(ramps) - 1)].amplitude(self._path.continuation.load_factor)

    def state(self) -> dict[str, NDArray[Any]]:
        own = {"velocities": self._now.velocities, "accelerations": self._now.accelerations}
        return (
            super().state()
            | own
            | {"energies": self._balance.totals.copy(), "peaks": self._watch.peaks}
        )

    def _restore(self, arrays: Restart) -> None:
        super()._restore(arrays)
        end = self._path.continuation
        self._now = self._motion.resumed(
            end.displacements, end.load_factor, arrays["velocities"], arrays["accelerations"]
        )
        self._balance.totals = np.array(arrays["energies"])
        self._watch.peaks = np.array(arrays["peaks"])

    def reached(self) -> Stage:
        now = self._now
        return replace(
            super().reached(), velocities=now.velocities, accelerations=now.accelerations
        )

    def _advance(self) -> Iterator[Increment]:
        analysis, path = self._analysis, self._path
        reporter = Reporter(path, self._stage, "time")
        count = analysis.increments * analysis.substeps
        for number in range(path.continuation.targets_reached, analysis.increments):
            for step in range(number * analysis.substeps, (number + 1) * analysis.substeps):
                self._reach(analysis.duration * (step + 1) / count, analysis.duration / count, 0)
                self._watch.add(self._now, is_reported=(step + 1) % analysis.substeps == 0)
                if self._stage.microstates.is_elastic:
                    path.steps = [_merged(path.steps)]
            path.continuation.targets_reached += 1
            path.continuation.time = self._stage.time + path.continuation.load_factor
            energy = dict(zip(ENERGIES, self._balance.energies(self._now).tolist(), strict=True))
            increment = reporter.report(checks_stability=True)
            self._check_impacts(reporter, analysis.duration / count)
            if has_short_waves(self._stage.discrete, increment.displacements):
                reporter.warn(f"the motion has {SHORT_WAVES}")
            yield replace(increment, load_factor=self.load_factor, energy=energy)
        self._watch.warn(self._stage.label, self._balance.lost_share(self._now))

    def _check_impacts(self, reporter: Reporter, dt: float) -> None:
        """Warn if a reported reaction includes the impact of a support whose velocity jumps."""
        motion, time = self._motion, self._path.continuation.load_factor
        for name, times in self._impacts.items():
            if (np.abs(times - time) < IMPACT_STEPS * dt).any():
                inertia, reactions = (
                    np.abs(motion.discrete.layout.unknowns.by_node(x - motion.on_free(x)))
                    for x in (motion.mass @ self._now.accelerations, self._path.state.forces)
                )
                if (
                    inertia[:, TRANSLATIONS].sum()
                    > NOTABLE_IMPACT * reactions[:, TRANSLATIONS].sum()
                ):
                    reporter.warn(
                        f"the history of the support {name!r} has a corner, or too few digits to "
                        "be smooth, which is an impact. The reactions there depend on the time "
                        "step. Round the corner with more rows, or give all digits."
                    )

    def _reach(self, time: float, dt: float, cuts: int) -> None:
        """One time step, or two of half its length if it fails."""
        path, before = self._path, self._now
        guess = self._motion.begin(before, time, dt, self._analysis.duration)
        state = path.attempt(guess - path.continuation.displacements, time, dt)
        if state is None:
            if cuts == MAX_CUTS:
                raise ConvergenceError(
                    f"No equilibrium was found beyond the time {path.continuation.time:.6g}. Lower "
                    f"the load.{relaxation_advice(self._motion)}"
                )
            self._reach(time - dt / 2, dt / 2, cuts + 1)
            self._reach(time, dt / 2, cuts + 1)
            return
        self._now = self._motion.ended()
        self._balance.add(before, self._now)
        path.commit(
            replace(state, forces=self._motion.unbalanced(self._now)),
            path.continuation.rate,
            stable=True,
        )


def _require_room(increments: int, substeps: int, points: int) -> None:
    """The steps of an increment stay in memory until it is reported."""
    with under("substeps"):
        for require, steps in ((require_disk, increments * substeps), (require_memory, substeps)):
            what = f"keeping the history of {points:,} Gauss points in {steps:,} time steps"
            require(BYTES_PER_POINT * steps * points, what, "Use fewer.")


def _merged(steps: Sequence[Substep]) -> Substep:
    """An elastic plate has no history, so its last step stands for all."""
    return replace(steps[-1], dt=sum(step.dt for step in steps))
