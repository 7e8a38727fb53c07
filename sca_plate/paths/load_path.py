"""A path of strains or resultants, as users describe it."""

import os
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from ..toolkit import Count, FloatArray, InputError, Positive, Spec, Table, existing_file
from .columns import read_points

MAX_INCREMENTS = 1_000_000

Control = Annotated[
    Literal["strain", "stress"],
    BeforeValidator(lambda word: word.strip().casefold() if isinstance(word, str) else word),
]


class LoadPath(Spec):
    """Straight legs from zero through `points`, each in `increments` steps, in a total `duration`.

    A point is a row of strains. Where `control` says "stress", its column holds the resultant
    instead (Eq. 36). Rows of six serve a Mindlin section too, with no transverse shear strain.
    """

    control: tuple[Control, ...] | None = None  # First, since reading `points` needs it.
    points: Table
    increments: Count = 10
    duration: Positive = 1.0

    @field_validator("points", mode="before")
    @classmethod
    def _read_file(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | os.PathLike):
            return read_points(existing_file(value), info.data.get("control") or ())
        return value

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        width = len(self.points[0])
        if width not in (6, 8):
            raise InputError(
                f"the row has {width} entries. Give all rows 6, or 8 with transverse shear.",
                "points.0",
            )
        if self.control is not None and len(self.control) != width:
            raise InputError(
                f"it has {len(self.control)} entries. Give {width}, one for each column of points.",
                "control",
            )
        if self.steps > MAX_INCREMENTS:
            raise InputError(
                f"{len(self.points)} legs of {self.increments} are more than the limit of "
                f"{MAX_INCREMENTS:,} in all. Use fewer.",
                "increments",
            )
        return self

    @property
    def steps(self) -> int:
        """The increments of all legs together."""
        return len(self.points) * self.increments

    def targets(self, components: int) -> tuple[FloatArray, NDArray[np.bool_]]:
        """The values (steps, components) at each increment, and which are resultants."""
        corners: Any = np.zeros((len(self.points) + 1, 8))
        corners[1:, : len(self.points[0])] = self.points
        if corners[:, components:].any():
            raise InputError(
                "a Kirchhoff section has no transverse shear. Remove the last two columns, or set "
                'theory = "mindlin".',
                "points",
            )
        share = np.arange(1, self.increments + 1)[:, None] / self.increments
        values = (1 - share) * corners[:-1, None] + share * corners[1:, None]
        stress = np.array([word == "stress" for word in self.control or ()] + [False] * 8)
        return values.reshape(-1, 8)[:, :components], stress[:components]
