"""Watching a solver from outside: its time, its progress and its failure."""

import logging
from collections.abc import Iterator
from typing import TypeVar

from sca_plate import ConvergenceError
from sca_plate.toolkit import Progress, Stopwatch

from ..results.summaries import Ending, Seconds

logger = logging.getLogger(__name__)

Item = TypeVar("Item")

UNFINISHED = "The run has not ended."


class Watch:
    """Times a solver without the work that is done on its increments, and keeps its failure."""

    def __init__(self, progress: Progress | None) -> None:
        self.online = Stopwatch()
        self.error: ConvergenceError | None = None
        self._progress = progress or (lambda *_: None)
        self._failure: str | None = UNFINISHED

    def increments(self, solver: Iterator[Item], done: int, total: int) -> Iterator[Item]:
        """The solver's increments, up to its last or to its failure."""
        while True:
            if total:
                self._progress("increments", done, max(done, total))
            try:
                with self.online.running():
                    increment = next(solver, None)
            except ConvergenceError as error:
                self.error, self._failure = error, str(error)
                logger.warning("Not converged: %s", error)
                return
            if increment is None:
                self._failure = None
                return
            yield increment
            done += 1

    def ending(self, offline_seconds: float) -> Ending:
        seconds = Seconds(offline=offline_seconds, online=self.online.seconds)
        if self._failure is None:
            return Ending(converged=True, seconds=seconds)
        return Ending(converged=False, failure=self._failure, seconds=seconds)
