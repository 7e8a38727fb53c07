"""How often a file that grows is written again."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic


class Throttle:
    """Lets a repeated write take a tenth of the time at most, however large it grows."""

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
