"""The time limit of a run with a target."""

import time

from sca_plate.toolkit import Progress

# Work under way is abandoned at this multiple of the limit. Chosen above 1, since a pass that is
# nearly finished is worth a little more time.
OVERTIME = 1.2


class OutOfTimeError(Exception):
    """Raised to end a refinement when its time is over."""


class Deadline:
    """A progress callback that passes its calls on, and abandons the work once the time is over."""

    def __init__(self, minutes: float, progress: Progress | None) -> None:
        self._minutes, self._progress, self._start = minutes, progress, time.monotonic()
        self.is_enforced = False
        """Whether work may be abandoned. It must not be until there is an answer to keep."""

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self._progress:
            self._progress(stage, done, total)
        if self.is_enforced and done < total:
            self.require((1 - OVERTIME) * 60 * self._minutes)

    def require(self, seconds: float) -> None:
        """Raise an `OutOfTimeError` unless so many seconds are left."""
        if time.monotonic() - self._start + seconds > 60 * self._minutes:
            raise OutOfTimeError(
                f"It would not end within accuracy.minutes = {self._minutes:g}. Raise that, and "
                "run again without --resume."
            )
