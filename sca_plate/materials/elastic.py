"""Linear elastic laws."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ..toolkit import FloatArray, InputError, Number, Positive
from .base import Material


def _compliance(
    moduli: tuple[float, ...], poisson: tuple[float, ...], shear: tuple[float, ...]
) -> FloatArray:
    """From (E1, E2, E3), (nu23, nu13, nu12) and (G23, G13, G12)."""
    compliance = np.diag(1 / np.array([*moduli, *shear]))
    for (i, j), ratio in zip(((1, 2), (0, 2), (0, 1)), poisson, strict=True):
        compliance[i, j] = compliance[j, i] = -ratio / moduli[i]
    return compliance


class Elastic(Material):
    """An isotropic solid."""

    law: ClassVar[str] = "elastic"
    isotropic: ClassVar[bool] = True

    E: Positive
    nu: Annotated[Number, Field(gt=-1, le=0.5)]

    def compliance(self) -> FloatArray:
        return _compliance((self.E,) * 3, (self.nu,) * 3, (self.E / (2 + 2 * self.nu),) * 3)


class Orthotropic(Material):
    """An orthotropic solid, transversely isotropic about axis 1 unless told otherwise."""

    law: ClassVar[str] = "orthotropic"

    E1: Positive
    E2: Positive
    nu12: Number
    G12: Positive
    nu23: Annotated[Number, Field(gt=-1)]
    E3: Positive | None = None
    nu13: Number | None = None
    G13: Positive | None = None
    G23: Positive | None = None

    def compliance(self) -> FloatArray:
        return _compliance(
            (self.E1, self.E2, self.E3 or self.E2),
            (self.nu23, self.nu12 if self.nu13 is None else self.nu13, self.nu12),
            (self.G23 or self.E2 / (2 + 2 * self.nu23), self.G13 or self.G12, self.G12),
        )

    @model_validator(mode="after")
    def _check_admissible(self) -> Self:
        normal = self.compliance()[:3, :3]
        scale = np.sqrt(np.diag(normal))
        normal = normal / np.outer(scale, scale)
        if abs(normal[0, 1]) >= 1 or np.linalg.eigvalsh(normal)[0] < -1e-12:
            nu13 = self.nu12 if self.nu13 is None else self.nu13
            raise InputError(
                f"nu12 = {self.nu12:g}, nu13 = {nu13:g} and nu23 = {self.nu23:g} are not "
                "admissible with these moduli: some strain would have negative energy. Lower "
                "them; nu12 is the contraction along 2 under a pull along 1."
            )
        return self
