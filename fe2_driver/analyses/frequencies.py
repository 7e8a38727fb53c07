"""Frequencies."""

from sca_plate.toolkit import Count

from ..plate import Plate
from .base import Analysis
from .outcomes import Modes


class Frequencies(Analysis):
    """The lowest `count` modes."""

    kind = "frequencies"

    count: Count = 6

    def check(self, plate: Plate) -> None:
        raise NotImplementedError

    def solve(self, plate: Plate) -> Modes:
        raise NotImplementedError
