"""The nonlinear cell with every pixel resolved, for Newton-CG.

The unknowns are the compatible strain beyond the elastic one, scaled as in `ElasticCell`. A point
costs thousands of FFTs, so looping over points costs nothing here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..online.batch import Batch
from ..online.model import Model, relative_size, square_norm, total
from ..toolkit import FloatArray
from .green import Green
from .linear import conjugate_gradients, multiply

TANGENT_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False)
class FullField(Model):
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

    def evaluate(self, start: Batch, strain: FloatArray, unknowns: FloatArray, dt: float) -> Batch:
        iterate = self.law.update(self.strains(strain, unknowns), start, dt)
        deficit = total(iterate.pop("deficit"))
        # The elastic field is in equilibrium already.
        fluctuation = unknowns.reshape(len(strain), self.components, -1)
        stress = np.array([multiply(self.pixel_stiffness, field) for field in fluctuation])
        stress[:, :6] -= deficit
        residual = self._green(stress).reshape(len(strain), -1)
        offset = -np.tensordot(deficit, self.concentration[:, :6], axes=([1, 2], [1, 2]))
        offset /= self.clusters
        resultants = strain @ self.stiffness + offset
        square = self.clusters * square_norm(resultants / np.sqrt(np.diag(self.stiffness)))
        return iterate | {
            "strain": strain,
            "unknowns": unknowns,
            "offset": offset,
            "residual": residual,
            "error": relative_size(residual, np.sqrt(square + 1e-4 * square_norm(deficit))),
        }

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

    def correction(self, iterate: Batch, accuracy: FloatArray) -> FloatArray:
        tolerance = accuracy * np.sqrt(square_norm(iterate["residual"]))
        points = zip(total(iterate["loss"]), iterate["residual"], tolerance, strict=True)
        return -np.array([self._solve(self._tangent(x), r, tol) for x, r, tol in points])

    def finish(self, iterate: Batch) -> Batch:
        tangents, rates = zip(*map(self._linearise, total(iterate["loss"])), strict=True)
        return {"tangent": np.array(tangents), "sensitivity": np.array(rates, dtype=np.float32)}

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
