"""SCA with the cell's own elastic stiffness, times a self-consistent scale, as its reference.

Cluster strains `x` and resultants `t` are scaled so that the elastic law is `t = x` and the energy
is `x . x / 2`. An increment solves

    P (t - t0 k s / s0) + a s (dx - P dx - A dE) = 0

where 0 marks its start. Each ratio has the inelastic resultants `p = x - t` of its own mechanism,
and is 1 in a cell without it:

- `r = 1 - dp . dx / dx . dx` follows the plastic stiffness along the increment.
- `g = 1 - dp . y / y . y`, with the trial resultants `y = x - p0`, is the factor of a radial
  return. Across the direction of flow, a material keeps that much of its stiffness and of its old
  stress. The reference keeps `k = 1 - f c (1 - g)`, and has the scale `a = r^e + c k (1 - r^e)`.
- `s = 1 - p . x / x . x` follows the secant stiffness that damage has left, so that a damaged cell
  unloads to the origin.

A plate cell's transverse shear never yields, so the reference is stiffer in it than the cell. There
`t` is a fraction of `x`, and `A` goes with `r` from the reference's concentration tensor to the one
that makes an elastic step exact.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg

from ...solver.cluster_law import LawResponse
from ...solver.model import CellModel, relative_size, square_norm, total
from ...solver.state import CellState, Inexact, Iterate, Solution
from ...toolkit import FloatArray
from ...toolkit.compiled import Real, kernel
from . import gmres
from .blocks import in_blocks

# The values that older files were solved with and do not hold: `flow` in formats 1 and 2, and
# `fading` in formats 1 to 4. They must never change. New sections get theirs in `sca_offline`.
PLAIN_FLOW, FORMAT_4_FADING = (0.8, 0.0, 0.0), 3.0
# The equations would lose all stiffness at a scale of zero.
MIN_SCALE = 1e-4
TANGENT_ACCURACY, ROUGH_ACCURACY = 3e-4, 5e-3
MAX_KRYLOV = 150


@dataclass(frozen=True, eq=False)
class ScaledState(CellState):
    inelastic: FloatArray
    """(n, mechanisms, 6, clusters): `p`."""
    integrity: FloatArray
    """(n,): `s`."""


@dataclass(frozen=True, eq=False)
class ScaledIterate(Iterate[ScaledState]):
    scale: FloatArray
    """(n,): `a s`."""
    plastic: FloatArray
    """(n,): `r`."""
    by_scale: Real
    """(n, ratios, unknowns): the residual's derivative in each ratio that can vary."""
    gradient: Real
    """(n, ratios, unknowns): each ratio's derivative in the unknowns."""


@dataclass(frozen=True, eq=False)
class CellReference(CellModel[ScaledState, ScaledIterate]):
    name: ClassVar[str] = "cell"
    corrects: ClassVar[bool] = True

    interaction: FloatArray
    """P, (c * clusters, c * clusters): the cluster strains under a unit polarisation of each."""
    average: FloatArray
    """(c * clusters, k): from the clusters' resultants to the plate's (Eq. 34)."""
    flow: FloatArray = field(default_factory=lambda: np.array(PLAIN_FLOW))
    """(3,): `e`, and `c` for a cell that has so far flowed in bending, and in stretching."""
    fading: FloatArray = field(default_factory=lambda: np.array(FORMAT_4_FADING))
    """(): `f`, the rate at which the reference forgets its old stress during plastic flow."""
    shear_stiffness: FloatArray = field(default_factory=lambda: np.array(1.0))
    """(): the cell's stiffness in transverse shear, over that of the reference."""
    reference_concentration: FloatArray = field(default_factory=lambda: np.zeros(0))
    """(k, c, clusters), or empty if the reference is the cell itself."""

    @cached_property
    def _blocks(self) -> gmres.Interaction:
        return in_blocks(self.interaction, self.clusters, np.float64)

    @cached_property
    def _fast_blocks(self) -> gmres.Interaction:
        """Single precision does for Newton's steps, since the residuals are in double."""
        return in_blocks(self.interaction, self.clusters, np.float32)

    @cached_property
    def _inverse_interaction(self) -> FloatArray:
        return scipy.linalg.pinvh(self.interaction, atol=1e-4, rtol=0).astype(np.float32)

    @cached_property
    def _loads(self) -> tuple[FloatArray, FloatArray | None]:
        """(loads, unknowns): `A` where `r` is zero, and any slope that it has in `r`."""
        own = self.load_fields.reshape(self.load_count, -1)
        if not self.reference_concentration.size:
            return own, None
        is_shear = np.arange(own.shape[1]) >= self.law.components * self.clusters
        excess = (1 - self.shear_stiffness) * own * is_shear
        flowing = own.copy()
        flowing[: self.components] = self.reference_concentration.reshape(self.components, -1)
        return flowing, own - self._interact(excess) - flowing

    def _interact(self, vectors: FloatArray) -> FloatArray:
        flat = vectors.reshape(-1, self.unknown_count)
        return gmres.interact(self._blocks, flat).reshape(vectors.shape)

    def initial_state(self, count: int) -> ScaledState:
        inelastic = np.zeros((count, len(self.law.mechanisms), self.law.components, self.clusters))
        return ScaledState(
            **vars(self._unloaded(count)), inelastic=inelastic, integrity=np.ones(count)
        )

    def evaluate(
        self, start: ScaledState, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> ScaledIterate:
        strains = self.strains(strain, unknowns)
        before = self.strains(start.strain, start.unknowns)
        response = self.law.update(strains, self.temperature(strain), start.histories, dt)
        ratios, gradient = self._ratios((strains, before), response, start)
        plastic, returned, integrity = ratios
        power, cross = self.flow[0], self._cross_stiffness(start)
        fading = self.fading * cross
        along, kept = plastic**power, 1 - fading * (1 - returned)
        flow = along + cross * kept * (1 - along)
        fade = kept * integrity / start.integrity

        inelastics = total(response.inelastic), total(start.inelastic)
        terms, size = _increments((strains, before), inelastics, float(self.shear_stiffness), fade)
        unbalance, compatible = self._interact(terms[:2])
        step, (loads, load_slope) = strain - start.strain, self._loads
        mismatch = terms[1] - compatible - step @ loads
        if load_slope is not None:
            mismatch -= (plastic[:, None] * step) @ load_slope
        residual = unbalance + (flow * integrity)[:, None] * mismatch

        by_scale = np.empty_like(gradient)
        if not self.law.mechanisms[0]:
            slope = power * along / plastic * (1 - cross * kept)
            by_scale[:, 0] = (slope * integrity)[:, None] * mismatch
            if load_slope is not None:
                by_scale[:, 0] -= ((flow * integrity)[:, None] * step) @ load_slope
        if self._returns or self.law.softens:
            # Only Newton's steps need this.
            unit = np.maximum(size, np.finfo(float).tiny)[:, None]
            held = gmres.interact(self._fast_blocks, (terms[2] / unit).astype(np.float32))
            held = held * (unit / start.integrity[:, None])
        if self._returns:
            by_kept = (cross * (1 - along))[:, None] * mismatch - held
            by_scale[:, 1] = (fading * integrity)[:, None] * by_kept
        if self.law.softens:
            by_scale[:, -1] = flow[:, None] * mismatch - kept[:, None] * held
        state = ScaledState(
            strain=strain,
            offset=np.zeros_like(start.offset),
            unknowns=unknowns,
            histories=response.histories,
            inelastic=response.inelastic,
            integrity=integrity,
        )
        error = relative_size(residual, size)
        return ScaledIterate(
            state,
            response.tangent_reduction,
            residual,
            error,
            flow * integrity,
            plastic,
            by_scale,
            gradient,
        )

    def _cross_stiffness(self, start: ScaledState) -> FloatArray:
        """(n,): `c`. A bent cell keeps an elastic core, and needs less of it."""
        energies = start.offset**2 / np.diag(self.stiffness)
        share = energies[:, :3].sum(axis=1) / np.maximum(energies.sum(axis=1), np.finfo(float).tiny)
        return self.flow[1] + share * (self.flow[2] - self.flow[1])

    @cached_property
    def _returns(self) -> bool:
        return bool(self.flow[2]) and not self.law.mechanisms[0]

    def _ratios(
        self, strains: tuple[FloatArray, FloatArray], response: LawResponse, start: ScaledState
    ) -> tuple[list[FloatArray], Real]:
        """`r`, `g` and `s`, and the gradients of those that vary."""
        (now, before), count = strains, len(start)
        ratios = [np.ones(count), np.ones(count), start.integrity.copy()]
        varying = np.flatnonzero([not self.law.mechanisms[0], self._returns, self.law.softens])
        gradient = np.zeros((count, len(varying), self.unknown_count), np.float32)
        inelastics = response.inelastic, start.inelastic
        for row, index in enumerate(varying):
            origin = np.ascontiguousarray(start.inelastic[:, 0]) if index == 1 else before
            _ratio(
                (now, origin),
                inelastics,
                response.tangent_reduction,
                bool(index == 2),
                ratios[index],
                gradient,
                row,
            )
        return ratios, gradient

    def offset(self, state: ScaledState) -> FloatArray:
        stress = state.unknowns.reshape(len(state), -1, self.clusters).copy()
        stress[:, : self.law.components] -= total(state.inelastic)
        return stress.reshape(len(stress), -1) @ self.average

    def _jacobians(self, iterate: ScaledIterate) -> gmres.Jacobians:
        loss, shear = (
            np.ascontiguousarray(total(iterate.tangent_reduction)),
            float(self.shear_stiffness),
        )
        return gmres.Jacobians(loss, shear, iterate.scale, iterate.by_scale, iterate.gradient)

    def _solve(
        self, iterate: ScaledIterate, vectors: Real, guesses: Real, accuracy: FloatArray
    ) -> None:
        """As `gmres.solve`."""
        jacobians, limit = self._jacobians(iterate), min(self.unknown_count, MAX_KRYLOV)
        gmres.solve(self._fast_blocks, jacobians, vectors, guesses, accuracy, limit)

    def stiffened(self, iterate: ScaledIterate, share: FloatArray) -> ScaledIterate:
        gradient = iterate.gradient * (1 - share[:, None, None]).astype(np.float32)
        return replace(super().stiffened(iterate, share), gradient=gradient)

    def correction(self, iterate: ScaledIterate, accuracy: FloatArray) -> FloatArray:
        # Single precision has too little range for the residuals of every system of units.
        norm = np.sqrt(square_norm(iterate.residual))[:, None]
        step = (iterate.residual / norm)[:, None].astype(np.float32)
        self._solve(iterate, step, step[:, :0].copy(), accuracy[:, None].copy())
        return -norm * step[:, 0]

    def slope(self, iterate: ScaledIterate, step: FloatArray) -> FloatArray:
        return np.vecdot(iterate.residual, step.astype(np.float32) @ self._inverse_interaction)

    @cached_property
    def _unit_loads(self) -> tuple[FloatArray, Real]:
        """The size (k,) of each elastic field, and the fields (k, unknowns) over it."""
        loads = self.concentration.reshape(self.components, -1)
        norms = np.sqrt(square_norm(loads))
        return norms, (loads / norms[:, None]).astype(np.float32)

    @cached_property
    def _unit_average(self) -> Real:
        return (self.average / self._unit_loads[0]).astype(np.float32)

    def _right_sides(self, iterate: ScaledIterate, residual_size: FloatArray) -> Real:
        """(n, k + 1, unknowns): for each of the `_unit_loads`, and for the residual."""
        k, (flowing, slope), norms = self.components, self._loads, self._unit_loads[0][:, None]
        parts = [
            (x[:k] / norms).ravel() for x in (flowing, 0 * flowing if slope is None else slope)
        ]
        factors = np.column_stack([iterate.scale, iterate.scale * iterate.plastic])
        vectors = np.empty((len(factors), k + 1, self.unknown_count), np.float32)
        of_loads = vectors.reshape(len(factors), -1)[:, : k * self.unknown_count]
        np.matmul(factors.astype(np.float32), np.array(parts, np.float32), out=of_loads)
        vectors[:, k] = iterate.residual / -residual_size[:, None]
        return vectors

    def finish(self, iterate: ScaledIterate, inexact: Inexact | None = None) -> Solution:
        state, k, (norms, loads) = iterate.state, self.components, self._unit_loads
        state = replace(state, offset=self.offset(state))
        if inexact and inexact.tangent is not None:
            return Solution.of(replace(iterate, state=state), inexact.tangent, inexact.sensitivity)
        is_open = iterate.error > self.tolerance
        size = np.where(is_open, np.sqrt(square_norm(iterate.residual)), np.inf)
        rates, accuracy = (
            self._right_sides(iterate, size),
            np.full((len(state), k + 1), ROUGH_ACCURACY),
        )
        accuracy[:, :k] = iterate.scale[:, None] * (ROUGH_ACCURACY if inexact else TANGENT_ACCURACY)
        guesses = rates[:, :0].copy()
        if inexact:
            guesses = inexact.sensitivity / norms[:, None].astype(np.float32)
            guesses += loads
        self._solve(iterate, rates, guesses, accuracy)
        relief = gmres.relief(np.ascontiguousarray(total(iterate.tangent_reduction)), rates, loads)
        change = relief.reshape(-1, self.unknown_count) @ self._unit_average
        change = change.reshape(-1, k + 1, k) * norms
        size = np.where(is_open, size, 0.0)[:, None]
        return Solution(
            replace(state, offset=state.offset + size * change[:, k]),
            tangent=self.stiffness + change[:, :k].mT * norms,
            sensitivity=rates[:, :k] * norms[:, None].astype(np.float32),
            correction=size * rates[:, k],
            error=iterate.error,
        )


@kernel
def _ratio(
    strains: tuple[FloatArray, FloatArray],
    inelastics: tuple[FloatArray, FloatArray],
    loss: FloatArray,
    of_damage: bool,
    scale: FloatArray,
    gradient: Real,
    place: int,
) -> None:
    """Write a ratio into `scale`, and its `gradient` in the strains into the row at `place`.

    Pairs are (now, at the start). Damage counts from zero instead.
    """
    count, _, size, clusters = inelastics[0].shape
    keep, mechanism = (0.0, loss.shape[1] - 1) if of_damage else (1.0, 0)
    step, inelastic = np.empty((size, clusters)), np.empty((size, clusters))
    for n in range(count):
        square = work = 0.0
        for a in range(size):
            for j in range(clusters):
                step[a, j] = strains[0][n, a, j] - keep * strains[1][n, a, j]
            for j in range(clusters):
                inelastic[a, j] = (
                    inelastics[0][n, mechanism, a, j] - keep * inelastics[1][n, mechanism, a, j]
                )
                square += step[a, j] * step[a, j]
                work += step[a, j] * inelastic[a, j]
        if square == 0:
            continue
        scale[n] = min(max(1 - work / square, MIN_SCALE), 1.0)
        if not MIN_SCALE < scale[n] < 1:
            continue
        for a in range(size):
            row = gradient[n, place, a * clusters :]
            for b in range(size):
                for j in range(clusters):
                    inelastic[a, j] += loss[n, mechanism, b, a, j] * step[b, j]
            for j in range(clusters):
                row[j] = (2 * work / square * step[a, j] - inelastic[a, j]) / square


@kernel
def _increments(
    strains: tuple[FloatArray, FloatArray],
    inelastics: tuple[FloatArray, FloatArray],
    shear: float,
    fade: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """`t - fade t0`, `dx` and `t0` as (3, n, unknowns), and the size (n,) of the resultants."""
    count, size = len(fade), strains[0][0].size
    terms, scale = np.empty((3, count, size)), np.empty(count)
    for n in range(count):
        x, x0 = strains[0][n].ravel(), strains[1][n].ravel()
        p, p0 = inelastics[0][n].ravel(), inelastics[1][n].ravel()
        square = 0.0
        for i in range(size):
            t, t0 = (x[i] - p[i], x0[i] - p0[i]) if i < len(p) else (shear * x[i], shear * x0[i])
            terms[0, n, i], terms[1, n, i], terms[2, n, i] = t - fade[n] * t0, x[i] - x0[i], t0
            square += max(t * t, t0 * t0) + 1e-8 * x[i] * x[i]
        scale[n] = np.sqrt(square)
    return terms, scale
