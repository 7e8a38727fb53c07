"""Watching a solver from outside: its time, its progress and its failure."""

import logging
from collections.abc import Iterator
from typing import Any, TypeVar

from sca_plate import ConvergenceError
from sca_plate.toolkit import Progress, Stopwatch

logger = logging.getLogger(__name__)

Item = TypeVar("Item")


class Watch:
    """Times a solver without the work that is done on its increments, and keeps its failure."""

    def __init__(self, progress: Progress | None) -> None:
        self.online = Stopwatch()
        self._progress = progress or (lambda *_: None)
        self._outcome: dict[str, Any] = {"converged": False, "failure": "The run has not ended."}

    def increments(self, solver: Iterator[Item], done: int, total: int) -> Iterator[Item]:
        """The solver's increments, up to its last or to its failure."""
        while True:
            self._progress("increments", done, max(done, total))
            try:
                with self.online.running():
                    increment = next(solver, None)
            except ConvergenceError as error:
                return self.end(error)
            if increment is None:
                return self.end()
            yield increment
            done += 1

    def end(self, error: ConvergenceError | None = None) -> None:
        self._outcome = {"converged": error is None}
        if error:
            self._outcome["failure"] = str(error)
            logger.warning("Not converged: %s", error)

    def summary(self, offline_seconds: float) -> dict[str, Any]:
        seconds = {"offline": offline_seconds, "online": self.online.seconds}
        return self._outcome | {"seconds": seconds}
