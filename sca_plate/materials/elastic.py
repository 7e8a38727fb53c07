"""Linear elastic laws."""

import logging
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ..toolkit import FloatArray, InputError, Number, Positive
from . import units
from .base import Material
from .strength import STRENGTH_KEYS, Criterion, FibreFamily

logger = logging.getLogger(__name__)

# A ply whose E1 is below this multiple of E2 is taken for a fabric, with fibres along axis 2 too.
FABRIC_MODULUS_RATIO = 2.0


def _compliance(
    moduli: tuple[float, ...], poisson: tuple[float, ...], shear: tuple[float, ...]
) -> FloatArray:
    """Build the compliance (6, 6) from (E1, E2, E3), (nu23, nu13, nu12) and (G23, G13, G12)."""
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
    strength: Positive | None = None
    """The von Mises stress at which the utilisation is 1. The material stays elastic beyond it."""

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        self._warn_of_units(self.E)
        if isinstance(self.strength, float):
            units.check_strength(self._key("strength"), self.strength, self.E)
        return self

    def _criterion(self) -> Criterion:
        return Criterion(1 / self.strength if isinstance(self.strength, float) else 0.0)

    def compliance(self) -> FloatArray:
        return _compliance((self.E,) * 3, (self.nu,) * 3, (self.E / (2 + 2 * self.nu),) * 3)


class Orthotropic(Material):
    """An orthotropic, linear elastic solid, by default transversely isotropic about axis 1.

    Axis 1 follows the fibre, and axis 2 lies in the plate's plane. It stays elastic beyond its
    strengths.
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
    Xt: Positive | None = None
    """The tensile strength along the fibre, a stress. The strengths give a utilisation by Hashin's
    criteria. Give none of them, or all up to `S12`."""
    Xc: Positive | None = None
    """The compressive strength along the fibre, a stress."""
    Yt: Positive | None = None
    """The tensile strength across the fibre, a stress."""
    Yc: Positive | None = None
    """The compressive strength across the fibre, a stress."""
    S12: Positive | None = None
    """The longitudinal shear strength, in the 1-2 and 1-3 planes, a stress."""
    S23: Positive | None = None
    """The transverse shear strength, in the 2-3 plane, a stress. None means `Yc / 2`."""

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
        # The bound allows for rounding, so that an incompressible material passes.
        if abs(normal[0, 1]) >= 1 or np.linalg.eigvalsh(normal)[0] < -1e-12:
            nu13 = self.nu12 if self.nu13 is None else self.nu13
            raise InputError(
                f"nu12 = {self.nu12:g}, nu13 = {nu13:g} and nu23 = {self.nu23:g} are not "
                "admissible with these moduli: some strain would have negative energy. Lower "
                "them; nu12 is the contraction along 2 under a pull along 1."
            )
        return self

    @model_validator(mode="after")
    def _check_strengths(self) -> Self:
        given = self._strengths
        missing = [key for key in STRENGTH_KEYS[:-1] if key not in given]
        # A user's subclass may use only some of these keys, for a criterion of its own.
        if given and missing and type(self) is Orthotropic:
            problem = "this key is missing. Give Xt, Xc, Yt, Yc and S12 together, or no strength."
            raise InputError(problem, missing[0])
        for key, strength in given.items():
            units.check_strength(self._key(key), strength, self.E1 if "X" in key else self.E2)
        return self

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        self._warn_of_units(max(self.E1, self.E2))
        default = self.E2 / (2 + 2 * self.nu23)
        is_fabric = self.E1 < FABRIC_MODULUS_RATIO * self.E2
        if self.G23 is None and is_fabric and default > 1.5 * (self.G13 or self.G12):
            logger.warning(
                "%s is not given, so it is E2 / (2 + 2 nu23) = %.4g, as in a unidirectional ply. "
                "With E1 near E2 this is a fabric, whose G23 is near its G13 and whose E3 is far "
                "below E2. Give G23 and E3.",
                self._key("G23"),
                default,
            )
        return self

    @property
    def _strengths(self) -> dict[str, float]:
        return {key: x for key in STRENGTH_KEYS if isinstance(x := getattr(self, key), float)}

    def _criterion(self) -> Criterion:
        inverses = {key: 1 / strength for key, strength in self._strengths.items()}
        if not inverses.keys() >= set(STRENGTH_KEYS[:-1]):
            return Criterion()
        return Criterion(**{"S23": 2 * inverses["Yc"]} | inverses)

    def _fibres(self) -> tuple[FibreFamily, ...]:
        if not (law := self._criterion()).Xt:
            return ()
        along = FibreFamily(0.0, 1 / (law.Xt * self.E1), 1 / (law.Xc * self.E1))
        across = FibreFamily(np.pi / 2, 1 / (law.Yt * self.E2), 1 / (law.Yc * self.E2))
        return (along, across) if self.E1 < FABRIC_MODULUS_RATIO * self.E2 else (along,)


def is_isotropic(material: Material) -> bool:
    """Check whether a material's stiffness and expansion are isotropic, apart from rounding."""
    compliance = material.compliance()
    normal, coupling = compliance[0, :2]
    isotropic = np.diag(np.repeat([1, 2], 3) * (normal - coupling))
    isotropic[:3, :3] += coupling
    expands_evenly = not np.ptp(material._free_strain()[:3])
    return bool(np.abs(compliance - isotropic).max() < 1e-9 * normal) and expands_evenly


def is_incompressible(material: Material) -> bool:
    """Check whether a material's 3-D stiffness is too near to infinite for a 3-D solve."""
    compliance = material.compliance()
    scale = np.sqrt(np.diag(compliance))
    # For an isotropic material this eigenvalue is 1 - 2 nu, so the chosen bound is nu = 0.49995.
    return bool(np.linalg.eigvalsh(compliance / np.outer(scale, scale))[0] < 1e-4)
