"""What every analysis says that it needs, and what it yields."""

import logging
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from numpy.typing import NDArray

from sca_plate.toolkit import InputError, Spec, suggest

from ..fem.gauss_points import GaussPoints
from ..fem.loading import Factors
from ..fem.microstates import MicrostateFactory
from ..problem.plate import Plate, attachments, discretised
from ..results.increments import AnalysisSummary, Increment, Modes
from .stages import Stage

logger = logging.getLogger(__name__)


MAX_INCREMENTS = 100_000

Restart = Mapping[str, NDArray[Any]]
"""The arrays of `Solver.state`."""


@dataclass(frozen=True)
class Needs:
    """What a job must provide for an analysis, and check before any section is built."""

    mass: bool = False
    """Whether every material needs a density."""
    microstates: bool = False
    """Whether the Gauss points follow a strain history, which `--check` can replay."""
    increments: int = 0
    """How many it expects to yield, all of which are kept."""


class Solver(Iterator[Increment]):
    """An analysis under way. It yields its increments, if it has any, and then has its `modes`."""

    points: GaussPoints
    modes: Modes | None = None
    step_modes: Mapping[int, Modes] = {}
    """Of a run of steps: the modes of those that have some, by index."""

    @abstractmethod
    def state(self) -> dict[str, NDArray[Any]]:
        """Plain arrays from which a new solver goes on after the increment last yielded."""

    @abstractmethod
    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        """Its part of a run's summary, given all increments so far, those before a restart too."""

    def reached(self) -> Stage:
        """Where the next step starts, once this one has ended."""
        raise NotImplementedError

    def completed(self, increments: Sequence[Increment]) -> Iterator[Increment]:
        """The increments before a restart, with whatever an earlier version did not save."""
        return iter(increments)


class Analysis(Spec):
    """A question to ask of a plate."""

    tag = "kind"
    kind: ClassVar[str] = "static"
    """The name of this kind of analysis in a case file."""

    name: str = ""
    """As a step: the name under which its results are reported."""

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """The analysis of a table. Keys of the other kinds are left out, with a warning."""
        if not isinstance(table, Mapping):
            return super().from_table(table)
        word = str(table.get("kind", cls.kind)).strip().casefold()
        kind = next((each for each in kinds() if each.kind == word), None)
        others = analysis_keys() - kind.model_fields.keys() if kind else set()
        if unused := [key for key in table if key in others]:
            owners = [x.kind for x in kinds() if x.model_fields.keys() >= set(unused)]
            logger.warning(
                "A %s analysis does not use: %s. Remove %s%s.",
                word,
                ", ".join(unused),
                "these keys" if len(unused) > 1 else "this key",
                f", or set `kind` to {' or '.join(map(repr, owners))}" if owners else "",
            )
        return super().from_table({key: table[key] for key in table if key not in unused})

    @property
    @abstractmethod
    def needs(self) -> Needs:
        """It is internal, and may change."""

    def check(self, plate: Plate) -> None:
        """Check the supports and the loads. It needs no sections.

        Args:
            plate: The plate to check.

        Raises:
            InputError: If the plate is not supported or loaded as this analysis needs, if `loads`
                has an unknown name, or if modes cannot fit in memory.
        """
        self._check_names(plate, "analysis")
        self._checked(plate, {})

    def start(
        self, plate: Plate, microstates: MicrostateFactory | None, restart: Restart | None
    ) -> Solver:
        """`solve`, in the one form that a job knows. It is internal, and may change."""
        return self._begin(self._first_stage(plate, microstates), restart)

    def _first_stage(self, plate: Plate, microstates: MicrostateFactory | None) -> Stage:
        self.check(plate)
        self._warn_of_unused_loads(plate)
        factory = microstates or (lambda section, count: section.microstate(count))
        return Stage.at_rest(
            discretised(plate), factory if self.needs.microstates else None, attachments(plate)
        )

    def _check_names(self, plate: Plate, place: str) -> None:
        known = [name for name in plate.layout.all_at_one if name]
        for name in getattr(self, "loads", None) or ():
            if name in known:
                continue
            problem = f"no load or support has this name. {suggest(name, known)}"
            if name and name in plate.layout.support_names:
                problem = "this support prescribes nothing but zero. Give it a `fix` to multiply."
            raise InputError(problem, f"{place}.loads.{name}")

    def _used(self, names: Factors) -> set[str]:
        """Those of these loads and supports that it applies."""
        loads = getattr(self, "loads", ())
        return set(names if loads is None else loads)

    def _warn_of_unused_loads(self, plate: Plate) -> None:
        unused = plate.layout.all_at_one.keys() - self._used(plate.layout.all_at_one)
        moved = {each.support for each in plate.layout.constraints.restraints if each.values.any()}
        places = [(f"loads.{i}", each.name) for i, each in enumerate(plate.loads)]
        places += [(f"supports.{i}", plate.supports[i].name) for i in sorted(moved)]
        if listed := list(
            dict.fromkeys(repr(name) if name else key for key, name in places if name in unused)
        ):
            logger.warning(
                "These loads or prescribed values are not used: %s. To apply one, give it a "
                "`name`, and a factor in the `loads` of a step in [[steps]].",
                ", ".join(listed[:8]) + ", ..." * (len(listed) > 8),
            )

    @abstractmethod
    def _checked(self, plate: Plate, standing: Factors) -> Factors:
        """Raise what stops it as a step after loads of these factors, and return those after it."""

    @abstractmethod
    def _begin(self, stage: Stage, restart: Restart | None) -> Solver: ...

    def _mode_summary(self, modes: Modes) -> AnalysisSummary:
        return AnalysisSummary()


def kinds(base: type[Analysis] = Analysis) -> Iterator[type[Analysis]]:
    for each in base.__subclasses__():
        yield from [each] if "kind" in vars(each) else []
        yield from kinds(each)


def analysis_keys() -> set[str]:
    return {key for kind in kinds() for key in kind.model_fields}
