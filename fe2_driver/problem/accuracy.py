"""The accuracy that a user asks of a run."""

from numbers import Real
from typing import Any

from pydantic import field_validator

from sca_plate.toolkit import InputError, Positive, Spec, under

from .plate import Plate

# Chosen: a smaller target is below the solvers' own tolerances, and a larger one is probably meant
# in per cent.
LEAST_TARGET, MOST_TARGET = 1e-4, 0.5


class Accuracy(Spec):
    """The `[accuracy]` table: a run [refines its model](../guides/accuracy.md) to meet a target."""

    target: Positive = 0.03
    """The total error of the answer that is allowed, as a fraction from 0.0001 to 0.5."""
    minutes: Positive = 30.0
    """After about this wall time the run stops refining, and reports the error that it reached."""

    @field_validator("target")
    @classmethod
    def _is_fraction(cls, target: float) -> float:
        if not LEAST_TARGET <= target <= MOST_TARGET:
            raise InputError(
                f"expected a fraction from {LEAST_TARGET:g} to {MOST_TARGET:g}, such as 0.02 for "
                f"2 %, got {target:g}."
            )
        return target


def accuracy_of(plate: Plate, given: Any) -> Accuracy | None:
    """Read a table or a plain target. Without one, only a plate that has no mesh gets a target."""
    if given is None:
        return Accuracy() if plate.mesh is None and plate.divisions is None else None
    with under("accuracy"):
        return Accuracy.from_table({"target": given} if isinstance(given, Real) else given)
