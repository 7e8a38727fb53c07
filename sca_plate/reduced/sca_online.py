"""SCA with the cell's own elastic stiffness, times a self-consistent scale, as its reference.

Cluster strains `x` and resultants `t` are scaled so that the elastic law is `t = x` and the energy
is `x . x / 2`. With `u = x - A E` the strain beyond the elastic one, an increment solves

    P (t - t0 s / s0) + a s (du - P dx) = 0

where 0 marks its start. With the inelastic resultants `p = x - t`, the plastic scale
`a = (1 - dp . dx / dx . dx)^0.8` follows the stiffness along the increment. The integrity
`s = 1 - p . x / x . x` follows the secant stiffness that damage has left, so that a damaged cell
unloads to the origin. Each takes the `p` of its own mechanism, and is 1 in a cell without it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg

from ..full_field.cell_model import CellModel, relative_size, square_norm, total
from ..full_field.cell_state import CellState, Iterate, Solution
from ..full_field.cluster_law import LawResponse
from ..toolkit import FloatArray
from ..toolkit.compiled import Real, kernel
from . import sca_gmres

# With an exponent of 1 and little hardening, strain runs away into one cluster, which lowers the
# scale, which frees the strain further: the cell collapses well below its limit load.
EXPONENT = 0.8
# The equations would lose all stiffness at a scale of zero.
MIN_SCALE = 1e-4
TANGENT_ACCURACY = 3e-4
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
    by_scale: Real
    """(n, mechanisms, unknowns): the residual's derivative in the ratio of each mechanism."""
    gradient: Real
    """(n, mechanisms, unknowns): each ratio's derivative in the unknowns."""


@dataclass(frozen=True, eq=False)
class CellReference(CellModel[ScaledState, ScaledIterate]):
    name: ClassVar[str] = "cell"

    interaction: FloatArray
    """P, (c * clusters, c * clusters): the cluster strains under a unit polarisation of each."""
    average: FloatArray
    """(c * clusters, k): from the clusters' resultants to the plate's (Eq. 34)."""

    @cached_property
    def _blocks(self) -> tuple[FloatArray, FloatArray]:
        """The membrane and the other block of P, or all of it and nothing if they are coupled."""
        split = 3 * self.clusters
        if self.interaction[:split, split:].any():
            split = self.unknown_count
        return self.interaction[:split, :split].copy(), self.interaction[split:, split:].copy()

    @cached_property
    def _fast_blocks(self) -> tuple[Real, Real]:
        """Single precision does for Newton's steps, since the residuals are in double."""
        first, second = self._blocks
        return first.astype(np.float32), second.astype(np.float32)

    @cached_property
    def _inverse_interaction(self) -> FloatArray:
        return scipy.linalg.pinvh(self.interaction, atol=1e-4, rtol=0).astype(np.float32)

    def _interact(self, vectors: FloatArray) -> FloatArray:
        first, second = self._blocks
        flat, split = vectors.reshape(-1, self.unknown_count), len(first)
        result = np.empty_like(flat)
        np.matmul(flat[:, :split], first, out=result[:, :split])
        np.matmul(flat[:, split:], second, out=result[:, split:])
        return result.reshape(vectors.shape)

    def initial_state(self, count: int) -> ScaledState:
        inelastic = np.zeros((count, len(self.law.mechanisms), 6, self.clusters))
        return ScaledState(
            **vars(self._unloaded(count)), inelastic=inelastic, integrity=np.ones(count)
        )

    def evaluate(
        self, start: ScaledState, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> ScaledIterate:
        strains = self.strains(strain, unknowns)
        before = self.strains(start.strain, start.unknowns)
        response = self.law.update(strains, start.histories, dt)
        scales, gradient = self._scales((strains, before), response, start)
        plastic, integrity = scales[:, 0] ** EXPONENT, scales[:, 1]
        fade = integrity / start.integrity

        terms, size = _increments(
            strains, before, total(response.inelastic), total(start.inelastic), fade
        )
        if self.law.softens:
            stress_before = self._stress(before, start) / start.integrity[:, None]
            terms = np.concatenate([terms, stress_before[None]])
        unbalance, compatible, *held = self._interact(terms)
        mismatch = unknowns - start.unknowns - compatible
        residual = unbalance + (plastic * integrity)[:, None] * mismatch
        by_scale = np.empty_like(gradient)
        by_scale[:, 0] = (EXPONENT * plastic / scales[:, 0] * integrity)[:, None] * mismatch
        if self.law.softens:
            by_scale[:, -1] = plastic[:, None] * mismatch - held[0]
        state = ScaledState(
            strain=strain,
            offset=np.zeros_like(strain),
            unknowns=unknowns,
            histories=response.histories,
            inelastic=response.inelastic,
            integrity=integrity.copy(),
        )
        error = relative_size(residual, size)
        return ScaledIterate(
            state, response.loss, residual, error, plastic * integrity, by_scale, gradient
        )

    def _scales(
        self, strains: tuple[FloatArray, FloatArray], response: LawResponse, start: ScaledState
    ) -> tuple[FloatArray, Real]:
        """The plastic ratio and the integrity (n, 2), and the gradients of those that vary."""
        count, mechanisms = response.inelastic.shape[:2]
        scales = np.ones((count, 2))
        gradient = np.zeros((count, mechanisms, self.unknown_count), np.float32)
        inelastics = response.inelastic, start.inelastic
        for index, softens in enumerate(self.law.mechanisms):
            at_rest = start.integrity if softens else np.ones(count)
            scales[:, int(softens)] = _scale(
                strains, inelastics, response.loss, index, softens, at_rest, gradient
            )
        return scales, gradient

    def _stress(self, strains: FloatArray, state: ScaledState) -> FloatArray:
        stress = strains.copy()
        stress[:, :6] -= total(state.inelastic)
        return stress.reshape(len(stress), -1)

    def _solve(self, iterate: ScaledIterate, vectors: FloatArray, accuracy: FloatArray) -> Real:
        """The solutions for unit `vectors` (n, r, unknowns)."""
        solution = vectors.astype(np.float32, order="C")
        sca_gmres.solve(
            self._fast_blocks,
            total(iterate.loss),
            iterate.scale,
            iterate.by_scale,
            iterate.gradient,
            solution,
            accuracy,
            min(self.unknown_count, MAX_KRYLOV),
        )
        return solution

    def stiffened(self, iterate: ScaledIterate, share: FloatArray) -> ScaledIterate:
        gradient = iterate.gradient * (1 - share[:, None, None]).astype(np.float32)
        return replace(super().stiffened(iterate, share), gradient=gradient)

    def correction(self, iterate: ScaledIterate, accuracy: FloatArray) -> FloatArray:
        # Single precision has too little range for the residuals of every system of units.
        norm = np.sqrt(square_norm(iterate.residual))[:, None]
        step = self._solve(iterate, (iterate.residual / norm)[:, None], accuracy)
        return -norm * step[:, 0]

    def slope(self, iterate: ScaledIterate, step: FloatArray) -> FloatArray:
        return np.vecdot(iterate.residual, step.astype(np.float32) @ self._inverse_interaction)

    def finish(self, iterate: ScaledIterate) -> Solution:
        state, count = iterate.state, len(iterate.scale)
        loads = self.concentration.reshape(self.components, -1)
        norms = np.sqrt(square_norm(loads))
        vectors = np.broadcast_to(loads / norms[:, None], (count, *loads.shape))
        accuracy = np.full(count, TANGENT_ACCURACY)
        rates = self._solve(iterate, vectors, accuracy)
        sensitivity, relief = _rates(rates, iterate.scale, norms, loads, total(iterate.loss))
        offset = self._stress(state.unknowns.reshape(count, -1, self.clusters), state)
        change = relief.reshape(-1, self.unknown_count) @ self.average
        tangent = self.stiffness + change.reshape(count, self.components, -1).mT
        return Solution(replace(state, offset=offset @ self.average), tangent, sensitivity)


@kernel
def _scale(
    strains: tuple[FloatArray, FloatArray],
    inelastics: tuple[FloatArray, FloatArray],
    loss: FloatArray,
    mechanism: int,
    from_origin: bool,
    at_rest: FloatArray,
    gradient: Real,
) -> FloatArray:
    """One mechanism's scale, and its `gradient` in the strains. Pairs are (now, at the start)."""
    count, _, clusters = strains[0].shape
    keep = 0.0 if from_origin else 1.0
    scale, step, inelastic = at_rest.copy(), np.empty((6, clusters)), np.empty((6, clusters))
    for n in range(count):
        square = work = 0.0
        for a in range(6):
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
        for a in range(6):
            row = gradient[n, mechanism, a * clusters :]
            for j in range(clusters):
                slope = 2 * work / square * step[a, j] - inelastic[a, j]
                for b in range(6):
                    slope -= loss[n, mechanism, b, a, j] * step[b, j]
                row[j] = slope / square
    return scale


@kernel
def _increments(
    strains: FloatArray,
    before: FloatArray,
    inelastic: FloatArray,
    inelastic_before: FloatArray,
    fade: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """`t - fade t0` and `dx` as (2, n, unknowns), and the size (n,) of the resultants."""
    count, size = len(strains), strains[0].size
    terms, scale = np.empty((2, count, size)), np.empty(count)
    for n in range(count):
        x, x0, d, d0 = (
            strains[n].ravel(),
            before[n].ravel(),
            inelastic[n].ravel(),
            inelastic_before[n].ravel(),
        )
        square = 0.0
        for i in range(size):
            t, t0 = x[i] - (d[i] if i < len(d) else 0.0), x0[i] - (d0[i] if i < len(d) else 0.0)
            terms[0, n, i], terms[1, n, i] = t - fade[n] * t0, x[i] - x0[i]
            square += max(t * t, t0 * t0) + 1e-8 * x[i] * x[i]
        scale[n] = np.sqrt(square)
    return terms, scale


@kernel
def _rates(
    solutions: Real, scale: FloatArray, norms: FloatArray, loads: FloatArray, loss: FloatArray
) -> tuple[Real, FloatArray]:
    """The derivatives of the unknowns, and of the resultants beyond the elastic ones."""
    count, components, size = solutions.shape
    clusters = loss.shape[3]
    sensitivity, relief = np.empty(solutions.shape, np.float32), np.empty(solutions.shape)
    rate = np.empty((size // clusters, clusters))
    flat = rate.ravel()
    for n in range(count):
        for load in range(components):
            for i in range(size):
                flat[i] = scale[n] * norms[load] * solutions[n, load, i]
            for i in range(size):
                sensitivity[n, load, i] = relief[n, load, i] = flat[i] - loads[load, i]
            for a in range(6):
                row = relief[n, load, a * clusters :]
                for j in range(clusters):
                    for b in range(6):
                        row[j] -= loss[n, a, b, j] * rate[b, j]
    return sensitivity, relief
