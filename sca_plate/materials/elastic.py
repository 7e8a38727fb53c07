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
    """An isotropic, linear elastic solid."""

    law: ClassVar[str] = "elastic"
    isotropic: ClassVar[bool] = True

    E: Positive
    """Young's modulus, a stress."""
    nu: Annotated[Number, Field(gt=-1, le=0.5)]
    """Poisson's ratio, above -1 and at most 0.5."""

    def compliance(self) -> FloatArray:
        return _compliance((self.E,) * 3, (self.nu,) * 3, (self.E / (2 + 2 * self.nu),) * 3)


class Orthotropic(Material):
    """An orthotropic, linear elastic solid, by default transversely isotropic about axis 1.

    Axis 1 follows the fibre, and axis 2 lies in the plate's plane.
    """

    law: ClassVar[str] = "orthotropic"

    E1: Positive
    """Young's modulus along the fibre, a stress."""
    E2: Positive
    """Young's modulus along axis 2, across the fibre, a stress."""
    nu12: Number
    """Poisson's ratio for the contraction along 2 under tension along 1."""
    G12: Positive
    """The shear modulus in the 1-2 plane, a stress."""
    nu23: Annotated[Number, Field(gt=-1)]
    """Poisson's ratio for the contraction along 3 under tension along 2."""
    E3: Positive | None = None
    """Young's modulus along axis 3, a stress. None means `E2`."""
    nu13: Number | None = None
    """Poisson's ratio for the contraction along 3 under tension along 1. None means `nu12`."""
    G13: Positive | None = None
    """The shear modulus in the 1-3 plane, a stress. None means `G12`."""
    G23: Positive | None = None
    """The shear modulus in the 2-3 plane, a stress. None means `E2 / (2 + 2 nu23)`."""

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
