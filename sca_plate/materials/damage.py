"""Rate-dependent Weibull damage: von Mises in a resin, and Hashin's criteria in a yarn.

Each damage has two numbers of history: the largest value that its criteria have asked for, and
the acting value, which relaxes towards it. The two laws share a file because they share compiled
helpers, and the kernel cache notices changes only within a file.
"""

from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..toolkit import FloatArray, NonNegative, Positive
from ..toolkit.compiled import kernel
from .axes import VON_MISES
from .base import InelasticMaterial, MaterialPoints
from .elastic import Elastic, Orthotropic

# A broken point keeps this share of its stiffness, so that a broken cell still has one solution.
_RESIDUAL = 1e-4

# Where the matrix passes from compression to tension, its Weibull exponent changes over this share
# of Yt. A jump there would leave pure shear without a solution.
_BLEND = 0.05


class _Damage(InelasticMaterial):
    softens: ClassVar[bool] = True

    relaxation_time: NonNegative = 0.0
    """The time constant of the viscous regularisation. With 0, damage acts at once."""

    def _relaxed_share(self, dt: float) -> float:
        """How much of its lag the acting damage makes up in one backward Euler step."""
        return dt / (self.relaxation_time + dt) if self.relaxation_time else 1.0

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        """The law's output variable.

        Args:
            history: The history (n, history_size, m) of n Gauss points with m material points each.

        Returns:
            The fraction of stiffness lost (n, m), under the name `damage`.
        """
        return {"damage": history[:, 1::2].max(axis=1)}


class ResinDamage(Elastic, _Damage):
    """An isotropic solid that loses stiffness once its von Mises stress reaches `strength`."""

    law: ClassVar[str] = "resin_damage"
    history_size: ClassVar[int] = 2
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    strength: Positive
    """The von Mises stress at which damage starts."""
    beta: Positive
    """The dimensionless exponent of the damage `1 - exp((1 - r^beta) / beta)`, where r is the
    undamaged von Mises stress over `strength`. A larger one softens more abruptly."""

    @model_validator(mode="after")
    def _check_strength(self) -> Self:
        self._warn_if_unreachable("strength", self.strength, self.E)
        return self

    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        stiffness = points.stiffness[:, :, 0].copy()
        effective = points.to_material_axes[:, :, 0] @ stiffness / self.strength
        criterion = effective.T @ VON_MISES @ effective
        share = self._relaxed_share(dt)
        return _update_resin(strain, history, stiffness, criterion, self.beta, share)


class _Strengths(NamedTuple):
    Xt: float
    Xc: float
    Yt: float
    Yc: float
    S12: float
    S23: float
    beta_ft: float
    beta_fc: float
    beta_mt: float
    beta_mc: float
    beta_s: float
    fibre_shear: float


class Hashin(Orthotropic, _Damage):
    """A yarn whose fibre, matrix and shear damage lower E1, E2 and G12.

    In a solid cell, matrix damage also lowers E3 and G23, and shear damage lowers G13.

    Each failure mode has a failure index r from Hashin's criteria, which is 1 at the strength.
    Beyond that its damage is `1 - exp((1 - r^beta) / beta)`, so a larger exponent `beta` softens
    more abruptly. The exponents are dimensionless, and all strengths are positive.
    """

    law: ClassVar[str] = "hashin"
    history_size: ClassVar[int] = 6
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    Xt: Positive
    """The tensile strength along the fibre, a stress."""
    Xc: Positive
    """The compressive strength along the fibre, a stress."""
    Yt: Positive
    """The tensile strength across the fibre, a stress."""
    Yc: Positive
    """The compressive strength across the fibre, a stress."""
    S12: Positive
    """The longitudinal shear strength, in the 1-2 and 1-3 planes, a stress."""
    S23: Positive
    """The transverse shear strength, in the 2-3 plane, a stress."""
    beta_ft: Positive
    """The damage exponent for fibre tension."""
    beta_fc: Positive
    """The damage exponent for fibre compression."""
    beta_mt: Positive
    """The damage exponent for matrix tension."""
    beta_mc: Positive
    """The damage exponent for matrix compression."""
    beta_s: Positive
    """The damage exponent for shear."""
    fibre_shear: Annotated[NonNegative, Field(le=1)] = 0.0
    """The weight, from 0 to 1, of shear in the fibre tension criterion. Hashin's own is 1."""

    @model_validator(mode="after")
    def _check_strengths(self) -> Self:
        for key in ("Xt", "Xc", "Yt", "Yc", "S12", "S23"):
            self._warn_if_unreachable(key, getattr(self, key), self.E1 if "X" in key else self.E2)
        return self

    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        law = _Strengths(*(getattr(self, name) for name in _Strengths._fields))
        share = self._relaxed_share(dt)
        if strain.shape[1] == 3:
            return _update_ply(
                strain, history, points.stiffness, points.to_material_axes, law, share
            )
        stiffness = points.stiffness[:, :, 0].copy()
        return _update_yarn(strain, history, stiffness, self.compliance(), law, share)

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        """The law's output variables, which are fractions of stiffness lost.

        Args:
            history: The history (n, 6, m) of n Gauss points with m material points each.

        Returns:
            The arrays (n, m) `fibre_damage`, `matrix_damage` and `shear_damage`, and the largest of
            the three as `damage`.
        """
        modes = {"fibre_damage": 1, "matrix_damage": 3, "shear_damage": 5}
        return super().fields(history) | {name: history[:, row] for name, row in modes.items()}


@kernel
def _evolve(
    square: float, beta: float, target: float, acting: float, share: float
) -> tuple[float, float, float, float]:
    """The new target and acting damage at r^2 = `square`, and the latter's slopes in r^2, beta."""
    by_square = by_beta = 0.0
    if square > 1 and target < 1 - _RESIDUAL:
        log_r = np.log(square) / 2
        power = np.exp(min(beta * log_r, 200.0))
        intact = np.exp((1 - power) / beta)
        if intact > _RESIDUAL and 1 - intact > target + 1e-12:
            by_square = share * intact * power / (2 * square)
            by_beta = share * intact * (power * log_r + (1 - power) / beta) / beta
        target = max(target, 1 - max(intact, _RESIDUAL))
    return target, acting + share * (target - acting), by_square, by_beta


@kernel
def _update_resin(
    strain: FloatArray,
    history: FloatArray,
    stiffness: FloatArray,
    criterion: FloatArray,
    beta: float,
    share: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """r^2 is the quadratic form `criterion` of the strain."""
    count, size, m = strain.shape
    stress, new = np.empty_like(strain), np.empty_like(history)
    tangent, slope = np.empty((count, size, size, m)), np.empty(m)
    for n in range(count):
        effective, growth = stiffness @ strain[n], criterion @ strain[n]
        for j in range(m):
            square = 0.0
            for a in range(size):
                square += growth[a, j] * strain[n, a, j]
            new[n, 0, j], new[n, 1, j], slope[j], _ = _evolve(
                square, beta, history[n, 0, j], history[n, 1, j], share
            )
        for a in range(size):
            for j in range(m):
                stress[n, a, j] = (1 - new[n, 1, j]) * effective[a, j]
            for b in range(size):
                for j in range(m):
                    secant = (1 - new[n, 1, j]) * stiffness[a, b]
                    tangent[n, a, b, j] = secant - 2 * slope[j] * effective[a, j] * growth[b, j]
    return stress, tangent, new


@kernel
def _criteria(s: FloatArray, law: _Strengths, slopes: FloatArray) -> tuple[float, float, float]:
    """r^2 of the fibre, matrix and shear modes at a stress (6,); their `slopes` (3, 6) in it."""
    shear = (s[4] ** 2 + s[5] ** 2) / law.S12**2
    axial, weight = (law.Xt, law.fibre_shear) if s[0] >= 0 else (law.Xc, 0.0)
    p = s[1] + s[2]
    if p >= 0:
        linear, quadratic = 0.0, 1 / law.Yt**2
    else:
        linear, quadratic = ((law.Yc / (2 * law.S23)) ** 2 - 1) / law.Yc, 1 / (2 * law.S23) ** 2
    slopes[0, 0] = 2 * s[0] / axial**2
    slopes[1, 1] = linear + 2 * quadratic * p - s[2] / law.S23**2
    slopes[1, 2] = linear + 2 * quadratic * p - s[1] / law.S23**2
    slopes[1, 3] = 2 * s[3] / law.S23**2
    for i in (4, 5):
        slopes[1, i] = slopes[2, i] = 2 * s[i] / law.S12**2
        slopes[0, i] = weight * slopes[2, i]
    matrix = (linear + quadratic * p) * p + (s[3] ** 2 - s[1] * s[2]) / law.S23**2 + shear
    return (s[0] / axial) ** 2 + weight * shear, matrix, shear


@kernel
def _damage_modes(
    effective: FloatArray, law: _Strengths, share: float, history: FloatArray, slopes: FloatArray
) -> bool:
    """Advance one point's `history` (6,) at an `effective` stress (6,). True if damage grows, and
    then `slopes` (3, 6) are those of the three acting damages in that stress."""
    slopes.fill(0)
    squares = _criteria(effective, law, slopes)
    tension = min(max(1 + (effective[1] + effective[2]) / (_BLEND * law.Yt), 0.0), 1.0)
    spread, grows = law.beta_mt - law.beta_mc, False
    beta_f = law.beta_ft if effective[0] >= 0 else law.beta_fc
    for mode, beta in enumerate((beta_f, law.beta_mc + tension * spread, law.beta_s)):
        row = 2 * mode
        history[row], history[row + 1], by_square, by_beta = _evolve(
            squares[mode], beta, history[row], history[row + 1], share
        )
        by_p = by_beta * spread / (_BLEND * law.Yt) if mode == 1 and 0 < tension < 1 else 0.0
        for i in range(6):
            slopes[mode, i] = by_square * slopes[mode, i] + (by_p if 1 <= i <= 2 else 0.0)
        grows |= by_square != 0
    return grows


@kernel
def _update_ply(
    strain: FloatArray,
    history: FloatArray,
    stiffness: FloatArray,
    to_material_axes: FloatArray,
    law: _Strengths,
    share: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    count, _, m = strain.shape
    stress, tangent, new = np.empty_like(strain), np.empty((count, 3, 3, m)), history.copy()
    effective, slopes, growth = np.empty(6), np.empty((3, 6)), np.empty((3, 3))
    for n in range(count):
        for j in range(m):
            q11, q12, q22 = stiffness[0, 0, j], stiffness[0, 1, j], stiffness[1, 1, j]
            q66 = stiffness[2, 2, j]
            e1, e2, e6 = strain[n, 0, j], strain[n, 1, j], strain[n, 2, j]
            ply = (q11 * e1 + q12 * e2, q12 * e1 + q22 * e2, q66 * e6)
            for i in range(6):
                effective[i] = 0.0
                for a in range(3):
                    effective[i] += to_material_axes[i, a, j] * ply[a]

            grows = _damage_modes(effective, law, share, new[n, :, j], slopes)
            for mode in range(3):
                g1 = g2 = g6 = 0.0
                for i in range(6 * grows):
                    g1 += slopes[mode, i] * to_material_axes[i, 0, j]
                    g2 += slopes[mode, i] * to_material_axes[i, 1, j]
                    g6 += slopes[mode, i] * to_material_axes[i, 2, j]
                growth[mode, 0], growth[mode, 1] = q11 * g1 + q12 * g2, q12 * g1 + q22 * g2
                growth[mode, 2] = q66 * g6

            # The ply's compliance with E1, E2 and G12 scaled by what is intact, inverted.
            fibre, matrix, shear = 1 - new[n, 1, j], 1 - new[n, 3, j], 1 - new[n, 5, j]
            poisson = q12 * q12 / (q11 * q22)
            coupling = 1 / (1 - fibre * matrix * poisson)
            scale = (1 - poisson) * coupling
            along, across = (
                scale * (q11 * e1 + matrix * q12 * e2),
                scale * (fibre * q12 * e1 + q22 * e2),
            )
            stress[n, 0, j], stress[n, 1, j] = fibre * along, matrix * across
            stress[n, 2, j] = shear * q66 * e6
            mixed = fibre * matrix * scale * q12
            secant1, secant2 = (fibre * scale * q11, mixed, 0.0), (mixed, matrix * scale * q22, 0.0)
            for b in range(3):
                loss1, loss2 = coupling * along * growth[0, b], coupling * across * growth[1, b]
                tangent[n, 0, b, j] = secant1[b] - loss1 - fibre * q12 / q22 * loss2
                tangent[n, 1, b, j] = secant2[b] - loss2 - matrix * q12 / q11 * loss1
                tangent[n, 2, b, j] = (shear * q66 if b == 2 else 0.0) - ply[2] * growth[2, b]
    return stress, tangent, new


@kernel
def _secant(compliance: FloatArray, intact: FloatArray, secant: FloatArray) -> None:
    """The inverse of an orthotropic `compliance`, with its diagonal divided by `intact` (6,)."""
    s11, s22, s33 = (
        compliance[0, 0] / intact[0],
        compliance[1, 1] / intact[1],
        compliance[2, 2] / intact[2],
    )
    s23, s13, s12 = compliance[1, 2], compliance[0, 2], compliance[0, 1]
    c11, c12, c13 = s22 * s33 - s23 * s23, s13 * s23 - s12 * s33, s12 * s23 - s13 * s22
    scale = 1 / (s11 * c11 + s12 * c12 + s13 * c13)
    secant[0, 0] = scale * c11
    secant[1, 1] = scale * (s11 * s33 - s13 * s13)
    secant[2, 2] = scale * (s11 * s22 - s12 * s12)
    secant[0, 1] = secant[1, 0] = scale * c12
    secant[0, 2] = secant[2, 0] = scale * c13
    secant[1, 2] = secant[2, 1] = scale * (s12 * s13 - s11 * s23)
    for i in range(3, 6):
        secant[i, i] = intact[i] / compliance[i, i]


@kernel
def _update_yarn(
    strain: FloatArray,
    history: FloatArray,
    stiffness: FloatArray,
    compliance: FloatArray,
    law: _Strengths,
    share: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    count, _, m = strain.shape
    stress, tangent, new = np.empty_like(strain), np.empty((count, 6, 6, m)), history.copy()
    effective, slopes, intact = np.empty(6), np.empty((3, 6)), np.empty(6)
    secant, modes = np.zeros((6, 6)), (0, 1, 1, 1, 2, 2)
    for n in range(count):
        undamaged = stiffness @ strain[n]
        for j in range(m):
            for i in range(6):
                effective[i] = undamaged[i, j]
            grows = _damage_modes(effective, law, share, new[n, :, j], slopes)
            for i in range(6):
                intact[i] = 1 - new[n, 2 * modes[i] + 1, j]
            _secant(compliance, intact, secant)
            for a in range(6):
                total = 0.0
                for b in range(6):
                    total += secant[a, b] * strain[n, b, j]
                    tangent[n, a, b, j] = secant[a, b]
                stress[n, a, j] = total
            # Growing damage opens each strain i by its stress times the change of its compliance.
            for i in range(6 * grows):
                opening = compliance[i, i] * stress[n, i, j] / intact[i] ** 2
                for b in range(6):
                    growth = 0.0
                    for c in range(6):
                        growth += slopes[modes[i], c] * stiffness[c, b]
                    for a in range(6):
                        tangent[n, a, b, j] -= secant[a, i] * opening * growth
    return stress, tangent, new
