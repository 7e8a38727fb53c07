"""Rate-dependent Weibull damage: von Mises in a resin, and Hashin's criteria in a yarn.

Each damage mode has two history variables: the target, which is the largest damage that its failure
index r has given, and the acting damage, which relaxes towards the target. docs/theory.md has the
equations. The two laws share a file because numba's cache notices changes only within a file.
"""

from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from ..toolkit import FloatArray, NonNegative, Positive
from ..toolkit.compiled import inlined, kernel
from .axes import VON_MISES
from .base import InelasticMaterial, MaterialPoints
from .elastic import Elastic, Orthotropic
from .strength import Criterion

# A broken point keeps this fraction of its stiffness, so that a broken cell still has one solution.
# Chosen: halving or doubling it changes the resultants of benchmarks/constants.py by 0.11 % of
# their peak.
_RESIDUAL = 1e-4

# The matrix's Weibull exponent changes from compression to tension over this fraction of Yt, since
# a jump would leave pure shear without a solution. Chosen, not fitted: a narrower range is nearer
# to that jump.
_BLEND = 0.05


class _Damage(InelasticMaterial):
    softens: ClassVar[bool] = True

    relaxation_time: NonNegative = 0.0
    """The time constant of the viscous regularisation. With 0, damage acts at once."""

    def _relaxed_fraction(self, dt: float) -> float:
        """Return the fraction of its lag that the acting damage makes up by backward Euler."""
        return dt / (self.relaxation_time + dt) if self.relaxation_time else 1.0

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        return {"damage": history[:, 1::2].max(axis=1)}


class ResinDamage(Elastic, _Damage):
    """An isotropic solid that loses stiffness once its von Mises stress reaches `strength`.

    Its output variable `damage` is the fraction of stiffness lost.
    """

    law: ClassVar[str] = "resin_damage"
    history_size: ClassVar[int] = 2
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    strength: Positive
    """The von Mises stress at which damage starts."""
    beta: Positive
    """The dimensionless exponent of the damage `1 - exp((1 - r^beta) / beta)`, where r is the
    undamaged von Mises stress over `strength`. A larger one softens more abruptly."""

    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        stiffness = points.stiffness[:, :, 0].copy()
        effective = points.to_material_axes[:, :, 0] @ stiffness / self.strength
        criterion = effective.T @ VON_MISES @ effective
        fraction = self._relaxed_fraction(dt)
        return _update_resin(strain, history, stiffness, criterion, self.beta, fraction)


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

    In a solid cell, matrix damage also lowers the stiffness along 3 and G23, and shear damage G13.

    Each failure mode has a failure index r from Hashin's criteria, which is 1 at the strength.
    Beyond that its damage is `1 - exp((1 - r^beta) / beta)`, so a larger exponent `beta` softens
    more abruptly. The exponents are dimensionless, and all strengths are positive.

    Its output variables are the fractions of stiffness lost: `fibre_damage`, `matrix_damage` and
    `shear_damage`, and the largest of the three as `damage`.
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

    def _criterion(self) -> Criterion:
        return super()._criterion()._replace(fibre_shear=self.fibre_shear)

    def update(
        self, strain: FloatArray, history: FloatArray, points: MaterialPoints, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        law = _Strengths(*(getattr(self, name) for name in _Strengths._fields))
        arrays, fraction = (points.stiffness, points.to_material_axes), self._relaxed_fraction(dt)
        return _update_yarn(strain, history, arrays, law, fraction, tuple(range(strain.shape[1])))

    def fields(self, history: FloatArray) -> dict[str, FloatArray]:
        modes = {"fibre_damage": 1, "matrix_damage": 3, "shear_damage": 5}
        return super().fields(history) | {name: history[:, row] for name, row in modes.items()}


@kernel
def _evolve(
    square: float, beta: float, target: float, acting: float, fraction: float
) -> tuple[float, float, float, float]:
    """Return the new target and acting damage at r^2 = `square`, and two derivatives.

    The derivatives are those of the acting damage, with respect to r^2 and to beta. The bound of
    200 prevents overflow, and the margin of 1e-12 keeps rounding from counting as growth.
    """
    by_square = by_beta = 0.0
    if square > 1 and target < 1 - _RESIDUAL:
        log_r = np.log(square) / 2
        power = np.exp(min(beta * log_r, 200.0))
        intact = np.exp((1 - power) / beta)
        if intact > _RESIDUAL and 1 - intact > target + 1e-12:
            by_square = fraction * intact * power / (2 * square)
            by_beta = fraction * intact * (power * log_r + (1 - power) / beta) / beta
        target = max(target, 1 - max(intact, _RESIDUAL))
    return target, acting + fraction * (target - acting), by_square, by_beta


@kernel
def _update_resin(
    strain: FloatArray,
    history: FloatArray,
    stiffness: FloatArray,
    criterion: FloatArray,
    beta: float,
    fraction: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Update the resin, whose r^2 is the quadratic form `criterion` of the strain."""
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
                square, beta, history[n, 0, j], history[n, 1, j], fraction
            )
        for a in range(size):
            for j in range(m):
                stress[n, a, j] = (1 - new[n, 1, j]) * effective[a, j]
            for b in range(size):
                for j in range(m):
                    secant = (1 - new[n, 1, j]) * stiffness[a, b]
                    tangent[n, a, b, j] = secant - 2 * slope[j] * effective[a, j] * growth[b, j]
    return stress, tangent, new


@inlined
def _criteria(s: FloatArray, law: _Strengths, slopes: FloatArray) -> tuple[float, float, float]:
    """Return r^2 of the three modes at a stress `s`, and write their gradients into `slopes`."""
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


@inlined
def _damage_modes(
    effective: FloatArray, law: _Strengths, fraction: float, history: FloatArray, slopes: FloatArray
) -> bool:
    """Advance one point's `history` (6,) at an `effective` stress (6,), and say if damage grows.

    `slopes` (3, 6), which starts as zeros, gets the acting damages' gradients in that stress.
    """
    squares = _criteria(effective, law, slopes)
    tension = min(max(1 + (effective[1] + effective[2]) / (_BLEND * law.Yt), 0.0), 1.0)
    spread, grows = law.beta_mt - law.beta_mc, False
    beta_f = law.beta_ft if effective[0] >= 0 else law.beta_fc
    for mode, beta in enumerate((beta_f, law.beta_mc + tension * spread, law.beta_s)):
        row = 2 * mode
        history[row], history[row + 1], by_square, by_beta = _evolve(
            squares[mode], beta, history[row], history[row + 1], fraction
        )
        by_p = by_beta * spread / (_BLEND * law.Yt) if mode == 1 and 0 < tension < 1 else 0.0
        for i in range(6):
            slopes[mode, i] = by_square * slopes[mode, i] + (by_p if 1 <= i <= 2 else 0.0)
        grows |= by_square != 0
    return grows


@inlined
def _damaged_ply(
    moduli: tuple[float, float, float, float],
    strain: FloatArray,
    history: FloatArray,
    secant: FloatArray,
    stress_drops: FloatArray,
) -> None:
    """Write the plane-stress `secant` stiffness, and the fall of stress per unit of each damage.

    The secant is the inverse of the ply's compliance, with E1, E2 and G12 each scaled by 1 - d.
    """
    q11, q12, q22, q66 = moduli
    fibre, matrix, shear = 1 - history[1], 1 - history[3], 1 - history[5]
    poisson = q12 * q12 / (q11 * q22)
    coupling = 1 / (1 - fibre * matrix * poisson)
    scale = (1 - poisson) * coupling
    secant[0, 0], secant[1, 1] = fibre * scale * q11, matrix * scale * q22
    secant[0, 1] = secant[1, 0] = fibre * matrix * scale * q12
    secant[-1, -1] = shear * q66
    along = coupling * scale * (q11 * strain[0] + matrix * q12 * strain[1])
    across = coupling * scale * (fibre * q12 * strain[0] + q22 * strain[1])
    stress_drops[0, 0], stress_drops[1, 0] = along, matrix * q12 / q11 * along
    stress_drops[0, 1], stress_drops[1, 1] = fibre * q12 / q22 * across, across
    stress_drops[-1, 2] = q66 * strain[-1]


@inlined
def _add_out_of_plane(
    stiffness: FloatArray,
    effective: FloatArray,
    history: FloatArray,
    secant: FloatArray,
    stress_drops: FloatArray,
) -> None:
    """Add the 3-D terms. Matrix damage degrades the stresses 33 and 23, and shear damage 13."""
    for row, mode in ((2, 1), (3, 1), (4, 2)):
        for a in range(5):
            coupling = stiffness[a, row] / stiffness[row, row]
            stress_drops[a, mode] += coupling * effective[row]
            for b in range(5):
                secant[a, b] += (1 - history[2 * mode + 1]) * coupling * stiffness[row, b]


@kernel
def _update_yarn(
    strain: FloatArray,
    history: FloatArray,
    points: tuple[FloatArray, FloatArray],
    law: _Strengths,
    fraction: float,
    components: tuple[int, ...],
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Update the yarn. `components` is a tuple so that its length c is a compile-time constant."""
    (count, _, m), size, (stiffness, to_material_axes) = strain.shape, len(components), points
    stress, new = np.empty_like(strain), np.empty_like(history)
    tangent, secant = np.empty((count, size, size, m)), np.zeros((size, size))
    e, ply, effective, state = np.empty(size), np.empty(size), np.empty(6), np.empty(6)
    slopes, stress_drops, growth = np.zeros((3, 6)), np.zeros((size, 3)), np.empty((3, size))
    for n in range(count):
        for j in range(m):
            for a in range(size):
                e[a] = strain[n, a, j]
            _times(stiffness, j, e, ply, (size, size))
            _times(to_material_axes, j, ply, effective, (6, size))
            for i in range(6):
                state[i] = history[n, i, j]
            grows = _damage_modes(effective, law, fraction, state, slopes)
            for i in range(6):
                new[n, i, j] = state[i]

            q11, q12, q22 = stiffness[0, 0, j], stiffness[0, 1, j], stiffness[1, 1, j]
            if size == 6:
                c13, c23, c33 = stiffness[0, 2, j], stiffness[1, 2, j], stiffness[2, 2, j]
                q11, q12, q22 = q11 - c13**2 / c33, q12 - c13 * c23 / c33, q22 - c23**2 / c33
                secant[:], stress_drops[:] = 0.0, 0.0
            _damaged_ply(
                (q11, q12, q22, stiffness[size - 1, size - 1, j]), e, state, secant, stress_drops
            )
            if size == 6:
                _add_out_of_plane(stiffness[:, :, j], effective, state, secant, stress_drops)

            for a in range(size):
                total = 0.0
                for b in range(size):
                    total += secant[a, b] * e[b]
                    tangent[n, a, b, j] = secant[a, b]
                stress[n, a, j] = total
            if grows:
                _by_strain(slopes, to_material_axes, stiffness, j, growth, size)
                for a in range(size):
                    for b in range(size):
                        for mode in range(3):
                            tangent[n, a, b, j] -= stress_drops[a, mode] * growth[mode, b]
    return stress, tangent, new


@inlined
def _times(
    matrices: FloatArray, j: int, vector: FloatArray, result: FloatArray, shape: tuple[int, int]
) -> None:
    """Write `matrices[:, :, j] @ vector` to `result`. The constant `shape` unrolls the loops."""
    for a in range(shape[0]):
        total = 0.0
        for b in range(shape[1]):
            total += matrices[a, b, j] * vector[b]
        result[a] = total


@inlined
def _by_strain(
    slopes: FloatArray,
    axes: FloatArray,
    stiffness: FloatArray,
    j: int,
    growth: FloatArray,
    size: int,
) -> None:
    """Convert the damages' `slopes` in the effective stress to their `growth` with the strain."""
    for mode in range(3):
        for b in range(size):
            growth[mode, b] = 0.0
        for a in range(size):
            total = 0.0
            for i in range(6):
                total += slopes[mode, i] * axes[i, a, j]
            for b in range(size):
                growth[mode, b] += total * stiffness[a, b, j]
