"""What every analysis says that it needs, and what it yields."""

import logging
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from numpy.typing import NDArray

from sca_plate.toolkit import Spec

from ..fem.gauss_points import GaussPoints
from ..problem.plate import Plate
from .microstates import MicrostateFactory
from .outcomes import AnalysisSummary, Increment, Modes

logger = logging.getLogger(__name__)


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

    @abstractmethod
    def state(self) -> dict[str, NDArray[Any]]:
        """Plain arrays from which a new solver goes on after the increment last yielded."""

    @abstractmethod
    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        """Its part of a run's summary, given all increments so far, those before a restart too."""


class Analysis(Spec):
    """A question to ask of a plate."""

    tag = "kind"
    kind: ClassVar[str] = "static"
    """The name of this kind of analysis in a case file."""

    @classmethod
    def from_table(cls, table: Any) -> Self:
        """The analysis of a table, which may also hold the keys of the other kinds."""
        if not isinstance(table, Mapping):
            return super().from_table(table)
        kind = type(super().from_table({"kind": table.get("kind", cls.kind)}))
        known = {key for other in Analysis.__subclasses__() for key in other.model_fields}
        unused = [key for key in table if key in known and key not in kind.model_fields]
        if unused:
            logger.info("A %s analysis does not use: %s.", kind.kind, ", ".join(unused))
        return super().from_table({key: table[key] for key in table if key not in unused})

    @property
    @abstractmethod
    def needs(self) -> Needs:
        """It is internal, and may change."""

    @abstractmethod
    def start(
        self, plate: Plate, microstates: MicrostateFactory | None, restart: Restart | None
    ) -> Solver:
        """`solve`, in the one form that a job knows. It is internal, and may change."""

    @abstractmethod
    def check(self, plate: Plate) -> None:
        """Raise `InputError` for whatever stops this analysis and shows without the sections."""
