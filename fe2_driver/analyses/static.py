"""Static analysis."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sca_plate.toolkit import Count, FloatArray, InputError, Number, Positive

from ..fem.loading import Factors
from ..fem.microstates import MicrostateFactory
from ..fem.unknowns import TRANSLATIONS
from ..problem.plate import Plate
from ..results.driving_force import driving_weights
from ..results.increments import AnalysisSummary, Increment
from ..results.reporting import Reporter
from ..results.validity import ValidityChecks
from ..solvers.arc_length import ArcLengthLoop
from ..solvers.buckling import buckling_modes, load_perturbation
from ..solvers.crack_control import CrackLoop
from ..solvers.equilibrium import Equilibrium
from ..solvers.linear import strains_the_model
from ..solvers.load_loop import LoadLoop
from ..solvers.state import FREE_DRILLING, IMPERFECTION, ROTATION_ORIGINS, PlateState, Restart
from .analysis import MAX_INCREMENTS, Analysis, Needs, Solver
from .modes import ModeCount

# The fraction of the dissipated energy that forced steps may take without a warning. Chosen as the
# usual limit on the energy of artificial damping.
MOST_FORCED = 0.05


class Static(Analysis):
    """Static analysis. The load factor goes from zero to each of `factors` in order."""

    kind = "static"

    factors: Annotated[tuple[Number, ...], Field(min_length=1)] = (1.0,)
    """The load factor at the end of each leg, or segment, of the loading history."""
    loads: dict[str, Number] | None = None
    """The factors to which a load factor of 1 takes the named loads and supports, from their
    factors at the start of the step. The others keep theirs. None multiplies them all by the load
    factor."""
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
            problem = f"{total:,} over all legs is above the limit of {MAX_INCREMENTS:,}."
            raise InputError(f"{problem} Use fewer.", "increments")
        if self.imperfection and not self.large_deflection:
            problem = "this acts only under large deflection. Set `large_deflection = true`."
            raise InputError(problem, "imperfection")
        return self

    @property
    def needs(self) -> Needs:
        return Needs(microstates=True, increments=self.increments * len(self.factors))

    def _load_line(self, before: Factors, unit_factors: Factors) -> tuple[Factors, Factors, float]:
        """Return each load's factor at a load factor of 0, its slope, and the first load factor."""
        if self.loads is None:
            return {}, unit_factors, next(iter(before.values()), 0.0)
        return before, {name: x - before.get(name, 0.0) for name, x in self.loads.items()}, 0.0

    def _factors_after(self, before: Factors, unit_factors: Factors) -> Factors:
        constant, direction, _ = self._load_line(before, unit_factors)
        last = self.factors[-1]
        moved = {name: constant.get(name, 0.0) + last * x for name, x in direction.items()}
        return {**constant, **moved}

    def _checked(self, plate: Plate, factors: Factors) -> Factors:
        constant, direction, _ = self._load_line(factors, plate.layout.unit_factors)
        plate.layout.require_held(direction)
        plate.layout.require_held(constant)
        if self.arc_length or self.imperfection:
            plate.layout.require_loaded(direction)
        return self._factors_after(factors, plate.layout.unit_factors)

    def _imperfect_shape(self, state: PlateState, earlier: Factors) -> FloatArray:
        """Scale a buckling mode of the unloaded plate, under these and any `earlier` loads."""
        model, before = state.model, state.changes.imperfection
        sign = np.sign(next((factor for factor in self.factors if factor), 1.0))
        factors = model.layout.unit_factors if self.loads is None else self.loads
        loading = model.loading({**earlier, **{name: sign * x for name, x in factors.items()}})
        added = load_perturbation(model, model.elastic, model.at_rest, loading)
        _, shapes = buckling_modes(model, model.elastic, added, self.imperfection_mode)
        if len(shapes) < self.imperfection_mode:
            problem = f"the plate has only {len(shapes)} buckling modes. Choose one of them."
            raise InputError(problem, "imperfection_mode")
        shape = self.imperfection * shapes[-1]
        # Rotations are left out of the comparison, since they have other units.
        if np.vdot(shape[: len(before), TRANSLATIONS], before[:, TRANSLATIONS]) < 0:
            shape = -shape
        return shape.ravel()

    def _begin(
        self, state: PlateState, reporter: Reporter, restart: Restart | None
    ) -> "StaticSolver":
        geometry = state.model.geometry
        if self.imperfection and not geometry.imperfection.any():
            # Keep a saved shape: if the mode is repeated, another machine may find a different one.
            saved = np.array((restart or {}).get(IMPERFECTION, ()))
            fits = saved.shape == geometry.imperfection.shape
            geometry.set_imperfection(saved if fits else self._imperfect_shape(state, {}))
        return StaticSolver(self, state, reporter, restart)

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
        return cast(StaticSolver, self._start_alone(plate, microstates, restart))


class StaticSolver(Solver):
    """The iterator that `Static.solve` returns. It yields one `Increment` at a time.

    If a step finds no equilibrium, it raises `ConvergenceError` with the last converged load factor
    in the message.
    """

    _analysis: Static

    def __init__(
        self, analysis: Static, state: PlateState, reporter: Reporter, restart: Restart | None
    ) -> None:
        super().__init__(analysis, state, reporter)
        model = state.model
        constant, direction, start = analysis._load_line(state.factors, model.layout.unit_factors)
        ends = np.array([start, *analysis.factors])
        legs = np.linspace(ends[:-1], ends[1:], analysis.increments + 1, axis=1)
        targets = [start, *legs[:, 1:].ravel().tolist()]
        self.expected_increments = len(targets) - 1
        """The number of increments in all legs. Arc-length control and broken fibres add more
        past a peak, and may end sooner."""
        schedule = model.schedule(constant, direction)
        equilibrium = Equilibrium(model, schedule, large_deflection=analysis.large_deflection)
        arguments = equilibrium, state, targets, analysis.duration
        follows_arc = analysis.arc_length and strains_the_model(equilibrium)
        self._loop = (
            CrackLoop(*arguments, follows_arc=follows_arc)
            if equilibrium.is_brittle
            else (ArcLengthLoop if follows_arc else LoadLoop)(*arguments)
        )
        is_first = not state.reported
        if restart is not None:
            self._restore(restart)
        self._driving_weights = driving_weights(model.layout, schedule, state.first_factors)
        if is_first:
            missing = "no load and no prescribed displacement"
            reporter.warn_if_nothing_moves([schedule.direction], missing)

    @property
    def load_factor(self) -> float:
        """The last converged load factor. After a failure it may lie beyond the last increment."""
        return self._loop.load_factor

    def _run(self) -> Iterator[Increment]:
        loop, state, equilibrium = self._loop, self._state, self._loop.equilibrium
        checks = ValidityChecks(state.model, equilibrium)
        for _ in loop.increments():
            increment = self._reporter.increment(equilibrium)
            # The compression of a linear plate is largest at the end of a leg.
            ends_leg = state.targets_reached % self._analysis.increments == 0
            checks_buckling = ends_leg or not equilibrium.is_linear
            flags = {"checks_buckling": checks_buckling, "is_past_peak": loop.is_past_peak}
            messages = [*checks.warnings(state.last, increment, **flags)]
            if loop.has_missed_buckling:
                messages.append(
                    "the equilibrium is unstable, so a real plate would have buckled. Set an "
                    "`imperfection` to follow the buckled shape."
                )
            after = ", after the peak," if loop.is_past_peak else ""
            for message in messages:
                self._reporter.warn(f"load factor {loop.load_factor:g}{after}", message)
            yield self._with_driving_force(increment, state.last.forces)
        dissipated, forced = state.model.shells.cracks.energies
        if abs(forced) > MOST_FORCED * abs(dissipated):
            self._reporter.warn(
                "end,",
                f"over {100 * MOST_FORCED:g} % of the energy has been dissipated in steps that "
                "were forced out of equilibrium. The path after them is rough. Refine the mesh.",
            )
        if loop.has_failed:
            self._has_failed = True
            self._report_failure()

    def _report_failure(self) -> None:
        """Say that the run ends. That is a warning only if it leaves loads unapplied."""
        loop = self._loop
        if (
            self._driving_weights is not None
            and not loop.equilibrium.schedule.direction.forces.any()
        ):
            text = "the plate has failed. The run ends now that this load has fallen away."
            self._reporter.warn("peak load", text, logging.INFO)
        else:
            text = "the plate has failed: it cannot carry more, and the run ends."
            self._reporter.warn(f"load factor {loop.furthest:g}", text)

    def _with_driving_force(self, increment: Increment, forces: FloatArray) -> Increment:
        if self._driving_weights is None:
            return increment
        reactions = self._state.model.constraints.support_forces(forces)
        return replace(increment, driving_force=float(self._driving_weights @ reactions))

    def completed(self, increments: Sequence[Increment]) -> Iterator[Increment]:
        completed = super().completed(increments)
        # Saved increments lack the drilling stresses, without which the forces cannot be rebuilt.
        if self._driving_weights is None or self._state.model.shells.assembler.drilling_count:
            return completed
        return (self._with_driving_force(each, self._saved_forces(each)) for each in completed)

    def _saved_forces(self, increment: Increment) -> FloatArray:
        """Rebuild the nodal forces of an increment from its displacements and its resultants."""
        own = self._loop.equilibrium
        elastic = Equilibrium(
            own.model, own.schedule, large_deflection=own.large_deflection, is_elastic=True
        )
        state = elastic.evaluate(increment.displacements.ravel(), increment.load_factor, 0.0)
        assert state
        inelastic = increment.steps[-1].resultants - state.shells.stresses
        return state.forces + state.shells.assembler.forces(inelastic)

    def state(self) -> dict[str, NDArray[Any]]:
        large_deflection = self._analysis.large_deflection
        return self._loop.snapshot() | self._state.snapshot(large_deflection=large_deflection)

    def _restore(self, arrays: Restart) -> None:
        # Earlier releases solved slightly different shell equations, so a residual is normal.
        is_older = ROTATION_ORIGINS in arrays and FREE_DRILLING not in arrays
        if not (self._loop.restore(arrays) or is_older):
            raise InputError(
                "the saved state is not in equilibrium, so the loads, sections or imperfect shape "
                "are not those that led to it. Restore them, or start from the beginning.",
                "restart",
            )

    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        summary = super().summary(increments) | {"last_load_factor": self.load_factor}
        largest = max(map(abs, self._analysis.factors))
        # After flow, the utilisation no longer grows in proportion to the load factor.
        if (crack := summary.get("first_crack")) and (factor := summary.get("factor_of_safety")):
            summary["factor_of_safety"] = min(factor, abs(crack["load_factor"]) / largest)
        if (first := summary.get("first_fibre_failure")) and increments[0].number == 1:
            summary["fibre_factor_of_safety"] = abs(first["load_factor"]) / largest
        return summary

    def hand_over(self) -> None:
        self._state.end_step(self._loop.equilibrium, self.load_factor)
