"""The nonlinear cell with every strain point resolved, for Newton-CG.

The unknowns give the compatible strain beyond the elastic one, scaled as in `FullField`. A Gauss
point costs thousands of FFTs, so looping over Gauss points costs nothing here.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ..solver.algebra import conjugate_gradients, multiply
from ..solver.model import CellModel, relative_size, square_norm, total
from ..solver.state import CellState, Inexact, Iterate, Solution
from ..toolkit import FloatArray
from ..toolkit.machine import threaded_map

TANGENT_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False)
class ResolvedModel(CellModel[CellState, Iterate[CellState]]):
    """The unknowns are scaled so that their square is near the sum of the points' energies."""

    @property
    @abstractmethod
    def weights(self) -> FloatArray | float:
        """As in `FullField`."""

    @property
    @abstractmethod
    def elastic_tangent(self) -> FloatArray:
        """(c, c, points), scaled."""

    @abstractmethod
    def fluctuation(self, unknowns: FloatArray) -> FloatArray:
        """(c, points): the strain of one Gauss point's unknowns."""

    @abstractmethod
    def forces(self, stress: FloatArray) -> FloatArray:
        """(unknowns,): the work of a stress (c, points) on each unknown."""

    def strains(self, strain: FloatArray, unknowns: FloatArray) -> FloatArray:
        return self._with_elastic(strain, np.array(list(map(self.fluctuation, unknowns))))

    def _with_elastic(self, strain: FloatArray, fluctuations: FloatArray) -> FloatArray:
        return super().strains(strain, fluctuations.reshape(len(strain), -1))

    def initial_state(self, count: int) -> CellState:
        return self._unloaded(count)

    def evaluate(
        self, start: CellState, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> Iterate[CellState]:
        fluctuations = np.array(list(map(self.fluctuation, unknowns)))
        strains = self._with_elastic(strain, fluctuations)
        response = self.law.update(strains, self.temperature(strain), start.histories, dt)
        inelastic = total(response.inelastic)
        # The elastic field is in equilibrium already.
        stress = np.array([multiply(self.elastic_tangent, field) for field in fluctuations])
        stress[:, :6] -= inelastic
        residual = np.array(list(map(self.forces, stress)))
        offset = -self._work(inelastic, self.concentration[:, :6])
        resultants = self.elastic_resultants(strain) + offset
        square = self.clusters * square_norm(resultants / np.sqrt(np.diag(self.stiffness)))
        error = relative_size(residual, np.sqrt(square + 1e-4 * square_norm(inelastic)))
        state = CellState(strain, offset, unknowns, response.histories)
        return Iterate(state, response.tangent_reduction, residual, error)

    def _work(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Between each of the `first` fields and each of the `second`."""
        return np.tensordot(first * self.weights, second, axes=([1, 2], [1, 2])) / self.clusters

    def _tangent(self, loss: FloatArray) -> FloatArray:
        tangent = self.elastic_tangent.copy()
        tangent[:6, :6] -= loss
        return tangent

    def _solve(self, tangent: FloatArray, right: FloatArray, tolerance: float) -> FloatArray:
        def operator(unknowns: FloatArray) -> FloatArray:
            return self.forces(multiply(tangent, self.fluctuation(unknowns)))

        if not self.law.softens:
            return conjugate_gradients(operator, right, tolerance)[0]
        # Damage makes the tangent unsymmetric and indefinite. Plain restarts of GMRES would stall.
        system = LinearOperator((right.size, right.size), operator, dtype=float)
        return gcrotmk(system, right, rtol=0, atol=tolerance, m=20, k=10, maxiter=25)[0]

    def correction(self, iterate: Iterate[CellState], accuracy: FloatArray) -> FloatArray:
        tolerance = accuracy * np.sqrt(square_norm(iterate.residual))
        points = zip(total(iterate.tangent_reduction), iterate.residual, tolerance, strict=True)
        return -np.array([self._step(*each) for each in points])

    def _step(self, loss: FloatArray, residual: FloatArray, tolerance: float) -> FloatArray:
        return self._solve(self._tangent(loss), residual, tolerance)

    def stress(self, state: CellState) -> FloatArray:
        """(c, points), scaled: that of the first Gauss point."""
        strains = self.strains(state.strain, state.unknowns)
        stress = multiply(self.elastic_tangent, strains[0])
        stress[:6] -= total(self.unloading(state).inelastic)[0]
        return stress

    def rates(self, iterate: Iterate[CellState]) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The tangent (k, k) of the first Gauss point, and the rates (k, c, points) of its
        fluctuation and its stress in each of the plate's strains."""
        loss = total(iterate.tangent_reduction)[0]
        (tangent, rates), local = self._linearise(loss), self._tangent(loss)
        fluctuations = np.array(list(map(self.fluctuation, rates)))
        stresses = [multiply(local, field) for field in self.concentration + fluctuations]
        return tangent, fluctuations, np.array(stresses)

    def final_state(self, iterate: Iterate[CellState]) -> CellState:
        return iterate.state

    def finish(self, iterate: Iterate[CellState], inexact: Inexact | None = None) -> Solution:
        tangents, rates = zip(*map(self._linearise, total(iterate.tangent_reduction)), strict=True)
        return Solution.of(iterate, np.array(tangents), np.array(rates))

    def _linearise(self, loss: FloatArray) -> tuple[FloatArray, FloatArray]:
        tangent = self._tangent(loss)
        tolerance = TANGENT_ACCURACY * np.sqrt(self.clusters * np.diag(self.stiffness))

        def rate(load: int) -> FloatArray:
            forces = self.forces(multiply(tangent, self.concentration[load]))
            return -self._solve(tangent, forces, tolerance[load])

        rates = np.array(threaded_map(rate, range(self.components)))
        fields = self.strains(np.eye(self.components, self.load_count), rates)
        # In this form the error of a symmetric tangent is the square of that of the fields.
        return self._work(fields, np.array([multiply(tangent, field) for field in fields])), rates
