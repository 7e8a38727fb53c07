"""The nonlinear cell with every pixel resolved, for Newton-CG.

The unknowns are the compatible strain beyond the elastic one, scaled as in `FullField`. A point
costs thousands of FFTs, so looping over points costs nothing here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...toolkit import FloatArray
from ..algebra import conjugate_gradients, multiply
from ..cell_model import CellModel, relative_size, square_norm, total
from ..cell_state import CellState, Iterate, Solution
from .green import Green

TANGENT_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False)
class PixelModel(CellModel[CellState, Iterate[CellState]]):
    name: ClassVar[str] = "fft"

    pixel_stiffness: FloatArray
    """(k, k, pixels), scaled."""
    green_matrix: FloatArray
    green_excluded: FloatArray
    grid: FloatArray

    @cached_property
    def _green(self) -> Green:
        grid = int(self.grid[0]), int(self.grid[1])
        return Green(grid, self.green_matrix, 6, self.green_excluded)

    def initial_state(self, count: int) -> CellState:
        return self._unloaded(count)

    def evaluate(
        self, start: CellState, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> Iterate[CellState]:
        response = self.law.update(self.strains(strain, unknowns), start.histories, dt)
        inelastic = total(response.inelastic)
        # The elastic field is in equilibrium already.
        fluctuation = unknowns.reshape(len(strain), self.components, -1)
        stress = np.array([multiply(self.pixel_stiffness, field) for field in fluctuation])
        stress[:, :6] -= inelastic
        residual = self._green(stress).reshape(len(strain), -1)
        offset = -np.tensordot(inelastic, self.concentration[:, :6], axes=([1, 2], [1, 2]))
        offset /= self.clusters
        resultants = strain @ self.stiffness + offset
        square = self.clusters * square_norm(resultants / np.sqrt(np.diag(self.stiffness)))
        error = relative_size(residual, np.sqrt(square + 1e-4 * square_norm(inelastic)))
        state = CellState(strain, offset, unknowns, response.histories)
        return Iterate(state, response.loss, residual, error)

    def _tangent(self, loss: FloatArray) -> FloatArray:
        tangent = self.pixel_stiffness.copy()
        tangent[:6, :6] -= loss
        return tangent

    def _solve(self, tangent: FloatArray, right: FloatArray, tolerance: float) -> FloatArray:
        def operator(field: FloatArray) -> FloatArray:
            return self._green(multiply(tangent, field.reshape(self.components, -1))).ravel()

        if not self.law.softens:
            return conjugate_gradients(operator, right.ravel(), tolerance)[0]
        # Damage makes the tangent unsymmetric and indefinite, and early restarts would stall.
        system = LinearOperator((right.size, right.size), operator, dtype=float)
        return gmres(system, right.ravel(), rtol=0, atol=tolerance, restart=150, maxiter=3)[0]

    def correction(self, iterate: Iterate[CellState], accuracy: FloatArray) -> FloatArray:
        tolerance = accuracy * np.sqrt(square_norm(iterate.residual))
        points = zip(total(iterate.loss), iterate.residual, tolerance, strict=True)
        return -np.array([self._solve(self._tangent(x), r, tol) for x, r, tol in points])

    def finish(self, iterate: Iterate[CellState]) -> Solution:
        tangents, rates = zip(*map(self._linearise, total(iterate.loss)), strict=True)
        return Solution(iterate.state, np.array(tangents), np.array(rates, dtype=np.float32))

    def _linearise(self, loss: FloatArray) -> tuple[FloatArray, FloatArray]:
        tangent = self._tangent(loss)
        tolerance = TANGENT_ACCURACY * np.sqrt(self.clusters * np.diag(self.stiffness))
        rates = np.array([
            -self._solve(tangent, self._green(multiply(tangent, field)), limit)
            for field, limit in zip(self.concentration, tolerance, strict=True)
        ])  # fmt: skip
        fields = self.concentration + rates.reshape(self.concentration.shape)
        stresses = np.array([multiply(tangent, field) for field in fields])
        # In this form the error of a symmetric tangent is the square of that of the fields.
        return np.tensordot(fields, stresses, axes=([1, 2], [1, 2])) / self.clusters, rates
