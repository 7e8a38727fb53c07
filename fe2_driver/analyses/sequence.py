"""Steps, each of which starts from the state in which the last has left the plate."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from sca_plate import ConvergenceError
from sca_plate.toolkit import InputError

from ..fem.loading import Factors, combined
from ..problem.plate import Plate
from ..results.increments import AnalysisSummary, Increment, Modes, StepSummary, Substep
from .analysis import Analysis, Needs, Restart, Solver
from .stages import Stage
from .static import Static
from .stepping import summarised

MAX_STEPS = 1000
# A step that changes the strains by less than this share of them only holds the plate.
HELD = 1e-6
_CARRIED = ("shape", "displacements", "velocities")
_COUNTED = ("factors", "large_deflection", "time", "reported", "peak_stress", "step")


class Steps(Analysis):
    """The `[[steps]]` of a case file, and a list of analyses in a script."""

    steps: Annotated[
        tuple[Annotated[Analysis, BeforeValidator(Analysis.from_table)], ...],
        Field(min_length=1, max_length=MAX_STEPS),
    ]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        names = self.names
        for name, count in Counter(names).items():
            if count > 1:
                key = f"steps.{len(names) - 1 - names[::-1].index(name)}.name"
                raise InputError(f"{name!r} is the name of an earlier step. Choose another.", key)
        imperfect = [i for i, each in enumerate(self.steps) if getattr(each, "imperfection", 0)]
        if len(imperfect) > 1:
            first = names[imperfect[0]]
            problem = f"the plate has one shape, and step {first!r} gives it. Remove this key."
            raise InputError(problem, f"steps.{imperfect[1]}.imperfection")
        return self

    @property
    def names(self) -> list[str]:
        return [each.name or f"step_{number}" for number, each in enumerate(self.steps, 1)]

    @property
    def _resolved(self) -> list[Analysis]:
        """Once any step names loads, one that names none holds them. Large deflection stays on."""
        has_names = any(getattr(each, "loads", None) is not None for each in self.steps)
        steps, is_large = [], False
        for step in self.steps:
            fields = type(step).model_fields
            if has_names and "loads" in fields and getattr(step, "loads", None) is None:
                step = step.replace(loads={})
            if is_large and "large_deflection" in fields.keys() - step.model_fields_set:
                step = step.replace(large_deflection=True)
            is_large = getattr(step, "large_deflection", is_large)
            steps.append(step)
        return steps

    @property
    def needs(self) -> Needs:
        needs = [each.needs for each in self.steps]
        return Needs(
            mass=any(each.mass for each in needs),
            microstates=any(each.microstates for each in needs),
            increments=sum(each.increments for each in needs),
        )

    def _used(self, names: Factors) -> set[str]:
        return set().union(*(each._used(names) for each in self._resolved))

    def check(self, plate: Plate) -> None:
        self._checked(plate, {})

    def _checked(self, plate: Plate, standing: Factors) -> Factors:
        for index, step in enumerate(self._resolved):
            step._check_names(plate, f"steps.{index}")
            try:
                standing = step._checked(plate, standing)
            except InputError as error:
                if error.key.partition(".")[0] in type(step).model_fields:
                    raise error.under("steps", index) from None
                raise InputError(
                    f"in step {self.names[index]!r}, {error.problem}", error.key
                ) from None
        return standing

    def _begin(self, stage: Stage, restart: Restart | None) -> Solver:
        return StepsSolver(self._resolved, self.names, stage, restart)


class StepsSolver(Solver):
    def __init__(
        self, steps: Sequence[Analysis], names: Sequence[str], stage: Stage, restart: Restart | None
    ) -> None:
        self.points, self._steps, self._names = stage.discrete.points, steps, names
        self.step_modes: dict[int, Modes] = {}
        self._stage = stage
        self._solver: Solver | None = None
        self._last: Substep | None = None
        self._trend: Substep | None = None
        self._has_ended = False
        if restart is None:
            self._stage = self._shaped(stage)
        else:
            self._restore(restart)
        self._increments = self._advance()

    def _shaped(self, stage: Stage) -> Stage:
        """An imperfection belongs to the plate from the first, whichever step gives it."""
        earlier: dict[str, float] = {}
        for index, step in enumerate(self._steps):
            if isinstance(step, Static) and step.imperfection:
                try:
                    return replace(stage, shape=step._imperfect_shape(stage, earlier))
                except InputError as error:
                    raise InputError(error.problem, f"steps.{index}.imperfection") from None
            if isinstance(step, Static) and step.loads:
                _, change, _ = step._line(earlier, {})
                for name, x in change.items():
                    earlier[name] = earlier.get(name, 0.0) + step.factors[-1] * x
        return stage

    def __next__(self) -> Increment:
        return next(self._increments)

    def _advance(self) -> Iterator[Increment]:
        for index in range(self._stage.step, len(self._steps)):
            with self._failing(index):
                if self._solver is None:
                    self._stage = self._stage_of(index)
                    self._solver = self._steps[index]._begin(self._stage, None)
                for increment in self._solver:
                    self._follow(increment.steps)
                    yield increment
            if self._solver.modes:
                self.step_modes[index] = self._solver.modes
            if index + 1 < len(self._steps):
                self._stage, self._solver = self._solver.reached(), None
        self._has_ended = True

    def _stage_of(self, index: int) -> Stage:
        label = f"In step {self._names[index]!r}: "
        first: dict[str, float] = {}
        for step in reversed(self._steps[:index]):
            if isinstance(step, Static):
                first |= {name: x for name, x in (step.loads or {}).items() if x}
        return replace(self._stage, step=index, label=label, trend=self._trend, first_factors=first)

    @contextmanager
    def _failing(self, index: int) -> Iterator[None]:
        """A mistake that shows only at the state reached must not cost the results so far."""
        try:
            yield
        except ConvergenceError as error:
            raise ConvergenceError(f"In step {self._names[index]!r}: {error}") from None
        except InputError as error:
            if not index:
                raise
            raise ConvergenceError(f"In step {self._names[index]!r}: {error.problem}") from None

    def _follow(self, steps: Sequence[Substep]) -> None:
        for step in steps:
            last = self._last or Substep(0.0, 0 * step.strains, step.resultants)
            change = step.strains - last.strains
            heating = combined([(1.0, step.temperatures), (-1.0, last.temperatures)])
            # With these weights, strains and curvatures compare alike in any units.
            weights = np.sqrt(np.einsum("gii->gi", self.points.stiffness))
            moved, size = (np.abs(weights * x).max() for x in (change, step.strains))
            if moved > HELD * size or np.any(heating):
                self._trend = Substep(step.dt, change, step.resultants, heating)
            self._last = step

    def state(self) -> dict[str, NDArray[Any]]:
        assert self._solver
        stage, arrays = self._stage, self._solver.state()
        arrays["stage"] = np.array(json.dumps({name: getattr(stage, name) for name in _COUNTED}))
        arrays |= {f"stage.{name}": getattr(stage, name) for name in _CARRIED}
        for key, substep in (("last", self._last), ("trend", self._trend)):
            own = vars(substep).items() if substep else ()
            arrays |= {f"{key}.{name}": np.asarray(x) for name, x in own if x is not None}
        for index, modes in self.step_modes.items():
            arrays |= {f"modes.{index}.values": modes.values, f"modes.{index}.shapes": modes.shapes}
        return arrays

    def _restore(self, arrays: Restart) -> None:
        def part(key: str) -> dict[str, Any]:
            return {name.removeprefix(key): x for name, x in arrays.items() if name.startswith(key)}

        if "stage" not in arrays:
            raise InputError(
                "this is not the state of a run of steps. Start from the beginning.", "restart"
            )
        self._last, self._trend = (
            Substep(**x) if x else None for x in map(part, ("last.", "trend."))
        )
        self._stage = replace(self._stage, **part("stage."), **json.loads(arrays["stage"].item()))
        for index in range(self._stage.step):
            if own := part(f"modes.{index}."):
                self.step_modes[index] = Modes(**own, points=self.points)
        self._stage = self._stage_of(self._stage.step)
        self._solver = self._steps[self._stage.step]._begin(self._stage, arrays)

    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        is_large = any(getattr(each, "large_deflection", False) for each in self._steps)
        summary = summarised(increments, self._stage, is_large)
        summary["steps"] = [
            self._step_summary(index, increments) for index in range(self._stage.step + 1)
        ]
        for index, own in enumerate(summary["steps"]):
            if "last_load_factor" in own:
                summary["last_load_factor"] = own["last_load_factor"]
            if index in self.step_modes:
                caveats = [*summary.get("caveats", ()), *own.get("caveats", ())]
                summary.update(self._steps[index]._mode_summary(self.step_modes[index]))
                if caveats:
                    summary["caveats"] = list(dict.fromkeys(caveats))
        return summary

    def _step_summary(self, index: int, increments: Sequence[Increment]) -> StepSummary:
        step, own = self._steps[index], [each for each in increments if each.step == index]
        is_current, found = index == self._stage.step, AnalysisSummary()
        if index in self.step_modes:
            found = step._mode_summary(self.step_modes[index])
        elif is_current and self._solver:
            found = self._solver.summary(own)
        elif step.needs.increments:
            found = summarised(own, self._stage, getattr(step, "large_deflection", False))
        head = StepSummary(
            name=self._names[index], kind=step.kind, converged=self._has_ended or not is_current
        )
        return head | found  # type: ignore[return-value]
