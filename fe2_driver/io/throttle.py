"""A limit on how often a growing file is written again."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic


class Throttle:
    """Spaces out a repeated write, so that it takes at most a tenth of a run's time."""

    # The time from the start of one write to the next, as a multiple of the write's duration.
    # Chosen: a larger value saves time, but a run that is killed loses more increments.
    PAUSE = 10

    def __init__(self) -> None:
        self._next = -math.inf

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._next

    @contextmanager
    def writing(self) -> Iterator[None]:
        start = monotonic()
        yield
        self._next = start + self.PAUSE * (monotonic() - start)
