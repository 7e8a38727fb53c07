"""A yarn or a ply from its fibre and its matrix, by the method of Mori and Tanaka."""

import logging
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ..toolkit import FloatArray, InputError, NonNegative, Positive
from .base import AnyMaterial, Material
from .damage import Hashin
from .elastic import Orthotropic, is_isotropic
from .ply import FibreFraction
from .strength import STRENGTH_KEYS

logger = logging.getLogger(__name__)

# The largest possible fibre fraction, which round fibres reach in a hexagonal array.
CLOSEST_PACKING = np.pi / (2 * np.sqrt(3))
DAMAGE_KEYS = ("beta_ft", "beta_fc", "beta_mt", "beta_mc", "beta_s")
FAILURE_KEYS = (*STRENGTH_KEYS, *DAMAGE_KEYS, "fibre_shear", "relaxation_time")


class Unidirectional(Material):
    """Parallel fibres in a matrix, by the method of Mori and Tanaka.

    The moduli, density and expansion are computed from the constituents, unless a `density` or an
    `expansion` is given. Strengths are not predicted. Give the ply's strengths to get a
    utilisation, and all five exponents as well to get the damage of `Hashin`.
    """

    law: ClassVar[str] = "unidirectional"

    fibre: AnyMaterial
    """The `Material` of the fibres, whose axis 1 follows them."""
    matrix: AnyMaterial
    """The isotropic `Material` around the fibres."""
    fibre_fraction: FibreFraction
    """The fibres' fraction of the volume, between 0 and 1."""
    Xt: Positive | None = None
    """The tensile strength along the fibre, a stress."""
    Xc: Positive | None = None
    """The compressive strength along the fibre, a stress."""
    Yt: Positive | None = None
    """The tensile strength across the fibre, a stress."""
    Yc: Positive | None = None
    """The compressive strength across the fibre, a stress."""
    S12: Positive | None = None
    """The longitudinal shear strength, a stress."""
    S23: Positive | None = None
    """The transverse shear strength, a stress. Without damage, None means `Yc / 2`."""
    beta_ft: Positive | None = None
    """The damage exponent for fibre tension."""
    beta_fc: Positive | None = None
    """The damage exponent for fibre compression."""
    beta_mt: Positive | None = None
    """The damage exponent for matrix tension."""
    beta_mc: Positive | None = None
    """The damage exponent for matrix compression."""
    beta_s: Positive | None = None
    """The damage exponent for shear."""
    fibre_shear: NonNegative | None = None
    """With damage: the weight, from 0 to 1, of shear in the fibre tension criterion."""
    relaxation_time: NonNegative | None = None
    """With damage: the time constant of the viscous regularisation."""

    @model_validator(mode="after")
    def _check_constituents(self) -> Self:
        if not is_isotropic(self.matrix):
            raise InputError("it must be isotropic. Check that it is not the fibre.", "matrix")
        for key in ("fibre", "matrix"):
            if np.linalg.cond(getattr(self, key).compliance()) > 1e10:  # Singular, to rounding.
                problem = "it is incompressible. Lower its Poisson's ratio a little, say to 0.499."
                raise InputError(problem, key)
        label = self.name or "the ply"
        if not self.ply.is_inelastic and (self.fibre.is_inelastic or self.matrix.is_inelastic):
            logger.warning(
                "Only the elastic constants of its fibre and matrix enter %s, which stays elastic.",
                label,
            )
        # `python benchmarks/stresses.py plies` prints the comparison behind these figures.
        logger.info(
            "E2 and G12 of %s are predicted from its fibre and matrix. Such values are 20 to 32 %% "
            "below measured ones.",
            label,
        )
        return self

    def _resolved(self) -> Material:
        return self.ply

    def compliance(self) -> FloatArray:
        return self.ply.compliance()

    @cached_property
    def ply(self) -> Orthotropic:
        """The material that a cell gets: an `Orthotropic` or, with damage, a `Hashin`."""
        parts = self.matrix._resolved(), self.fibre._resolved()
        fractions = np.array([1 - self.fibre_fraction, self.fibre_fraction])
        compliance, expansion = _mori_tanaka(parts, fractions)
        moduli = 1 / np.diag(compliance)
        names = "E1", "E2", "E3", "G23", "G13", "G12"
        values: dict[str, Any] = dict(zip(names, moduli, strict=True))
        for i, j in ((0, 1), (0, 2), (1, 2)):
            values[f"nu{i + 1}{j + 1}"] = -compliance[i, j] * moduli[i]
        if all(part.density for part in parts):
            values["density"] = fractions @ np.array([part.density for part in parts])
        if (lacks := [part.expansion is None for part in parts]) == [False, False]:
            values["expansion"] = expansion[:3]
        elif not all(lacks) and self.expansion is None:
            problem = "it has no `expansion`. Give one to both fibre and matrix, or to neither."
            raise InputError(problem, "matrix" if lacks[0] else "fibre")
        own = {key: getattr(self, key) for key in ("name", "density", "expansion", *FAILURE_KEYS)}
        values |= {key: value for key, value in own.items() if value is not None}
        softens = values.keys() & set(FAILURE_KEYS) - set(STRENGTH_KEYS)
        return (Hashin if softens else Orthotropic)(**values)


def _mori_tanaka(
    parts: tuple[Material, Material], fractions: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the compliance (6, 6) and the expansion (6,) of a matrix with circular fibres."""
    matrix = parts[0].compliance()
    nu, stiffness = -matrix[0, 1] / matrix[0, 0], np.linalg.inv([x.compliance() for x in parts])
    eshelby = np.diag([0, 5 - 4 * nu, 5 - 4 * nu, 6 - 8 * nu, 4 - 4 * nu, 4 - 4 * nu])
    eshelby[1, 2] = eshelby[2, 1] = 4 * nu - 1
    eshelby[1:3, 0] = 4 * nu
    dilute = np.linalg.inv(
        np.eye(6) + eshelby / (8 - 8 * nu) @ matrix @ (stiffness[1] - stiffness[0])
    )
    strains = fractions[:, None, None] * np.array([np.eye(6), dilute])
    stresses = stiffness @ strains @ np.linalg.inv(strains.sum(axis=0))
    compliance = np.linalg.inv(stresses.sum(axis=0))
    # Levin's theorem: the thermal stress is the work of the free strains on the elastic fields.
    thermal = np.einsum("rab,ra->b", stresses, np.array([part._free_strain() for part in parts]))
    return compliance, compliance @ thermal
