"""Von Mises plasticity with isotropic and linear kinematic hardening."""

from functools import lru_cache
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ..toolkit import FloatArray, InputError, NonNegative, Positive, Table
from . import return_mapping, units
from .base import InelasticMaterial, MaterialPoints
from .elastic import Elastic
from .return_mapping import Constants
from .strength import Criterion

# Beyond these, a hardening modulus over E and a plastic strain are taken for slips of units.
STEEPEST, LONGEST_CURVE = 5.0, 1.5


class Plastic(Elastic, InelasticMaterial):
    """Von Mises plasticity with isotropic and linear kinematic hardening.

    Give either `yield_stress` or `hardening_curve`.
    """

    law: ClassVar[str] = "plastic"
    history_size: ClassVar[int] = 4
    solid_history_size: ClassVar[int] = 7
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    yield_stress: Positive | None = None
    """The initial yield stress in a tensile test."""
    hardening: NonNegative = 0.0
    """The isotropic hardening modulus: the slope of stress against plastic strain, a stress."""
    hardening_curve: Table | None = None
    """(rows, 2): plastic strain and yield stress, or a CSV file of them.

    It takes the place of `yield_stress` and `hardening`. The plastic strain rises from 0, and the
    stress must not fall. Beyond the last row the yield stress is constant.
    """
    kinematic_hardening: NonNegative = 0.0
    """The kinematic hardening modulus, a stress. It adds to the slope in a tensile test."""

    @model_validator(mode="after")
    def _check_hardening(self) -> Self:
        if self.strength and type(self) is Plastic:
            raise InputError("the yield stress is this law's strength. Remove the key.", "strength")
        for key in ("hardening", "kinematic_hardening"):
            if getattr(self, key) > STEEPEST * self.E:
                problem = f"is far above the modulus of {self.E:g}. Give both in the same units."
                units.warn_of(self._key(key), getattr(self, key), problem)
        if self.hardening_curve is None:
            if self.yield_stress is None:
                raise InputError("this key is missing. Add it, or hardening_curve.", "yield_stress")
            units.check_strength(self._key("yield_stress"), self.yield_stress, self.E)
            return self
        _check_curve(self.hardening_curve)
        units.check_strength(self._key("hardening_curve.0.1"), self.hardening_curve[0][1], self.E)
        if (last := self.hardening_curve[-1][0]) > LONGEST_CURVE:
            key = self._key(f"hardening_curve.{len(self.hardening_curve) - 1}.0")
            problem = "looks like a plastic strain in per cent. Check its units: 5 % is 0.05."
            units.warn_of(key, last, problem)
        if self.hardening or self.yield_stress not in (None, self.hardening_curve[0][1]):
            raise InputError(
                "the curve takes the place of yield_stress and hardening. Remove them, or it.",
                "hardening_curve",
            )
        return self

    def _criterion(self) -> Criterion:
        return Criterion(1 / float(constants(self).curve[0, 1]))

    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        return updated(self, strain, history, with_tangent=True)

    def stays_elastic(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> NDArray[np.bool_]:
        return return_mapping.usage(strain, history, constants(self)) <= 1

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        """The law's output variable.

        Args:
            history: The history (n, history_size, m) of n Gauss points with m material points each.

        Returns:
            The equivalent plastic strain (n, m), under the name `plastic_strain`.
        """
        return {"plastic_strain": history[:, -1]}


def updated(
    law: Plastic, strain: FloatArray, history: FloatArray, *, with_tangent: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As `Plastic.update`. Without a tangent, that array is empty."""
    count, size, m = strain.shape
    stress, new_history = np.empty_like(strain), np.empty_like(history)
    tangent = np.empty((count * with_tangent, size, size, m))
    update = return_mapping.update_plane if size == 3 else return_mapping.update_solid
    update(strain, history, constants(law), stress, tangent, new_history)
    return stress, tangent, new_history


@lru_cache
def constants(law: Plastic) -> Constants:
    strain, stress = np.array(law.hardening_curve or [(0.0, law.yield_stress)]).T
    slopes = np.append(np.diff(stress) / np.diff(strain), law.hardening)
    return Constants(
        bulk=law.E / (2 - 2 * law.nu),
        solid_bulk=law.E / (3 - 6 * law.nu) if law.nu < 0.5 else np.inf,
        shear=law.E / (2 + 2 * law.nu),
        kinematic=law.kinematic_hardening,
        curve=np.column_stack([strain, stress, slopes]),
    )


def _check_curve(rows: tuple[tuple[float, ...], ...]) -> None:
    if not rows or any(len(row) != 2 for row in rows):
        raise InputError("each row must be [plastic strain, stress].", "hardening_curve")
    if rows[0][0] != 0 or rows[0][1] <= 0:
        fix = "The first column is the plastic strain, not the total strain."
        if rows[0][0] > 0 == rows[0][1]:
            fix = "Swap the columns."
        problem = f"the first row is {list(rows[0])}, and must be [0, yield stress]. {fix}"
        raise InputError(problem, "hardening_curve")
    for number, (before, row) in enumerate(pairwise(rows), start=1):
        if row[0] <= before[0] or row[1] < before[1]:
            raise InputError(
                f"{list(row)} follows {list(before)}. The plastic strain must rise from row to "
                "row, and the stress must not fall.",
                f"hardening_curve.{number}",
            )
