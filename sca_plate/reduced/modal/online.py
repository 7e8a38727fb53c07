"""The modal model: cluster strains are a few trained modes, whose amplitudes minimise the energy.

The modes are orthonormal in the elastic energy, and orthogonal to the elastic fields. So the
residual is the amplitudes less the work of the inelastic resultants on the modes. A plate cell's
transverse shear, which stays elastic, drops out. With no modes this is the exact model of an
elastic cell, or of a laminate in plane stress.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...solver.cluster_law import ClusterLaw
from ...solver.model import CellModel, relative_size, square_norm, total
from ...solver.state import CellState, Inexact, Iterate, Solution
from ...toolkit import FloatArray, IntArray
from ...toolkit.compiled import Real, kernel
from .tangent import GeneralLoss, RadialLoss


@dataclass(frozen=True, eq=False)
class Modal(CellModel[CellState, Iterate[CellState]]):
    """`concentration`, `thermal` and `modes` hold the strains that the laws' groups take."""

    name: ClassVar[str] = "modal"
    # `finish` corrects the resultants for the last residual, which leaves them with its square.
    tolerance: ClassVar[float] = 3e-6
    corrects: ClassVar[bool] = True

    modes: FloatArray
    """(modes, 6, clusters)."""
    fractions: FloatArray
    trained_range: FloatArray
    """(): the largest strain of the training, in the norm of the elastic energy. Or (k, k): the
    matrix of a norm in which that is 1."""
    points: IntArray = field(default_factory=lambda: np.zeros(0, int))
    """With cubature, the one point of each cluster that has its strain and its law. Else empty."""

    @property
    def law_labels(self) -> IntArray:
        return sampled(self.labels, self.points)

    @property
    def unknown_count(self) -> int:
        return len(self.modes)

    @cached_property
    def _norms(self) -> FloatArray:
        return np.sqrt(np.diag(self.stiffness))

    @cached_property
    def _strains(self) -> FloatArray:
        """(modes + k, 6, clusters): the modes, and the elastic fields at about unit energy."""
        return np.concatenate([self.modes, self.concentration / self._norms[:, None, None]])

    @cached_property
    def _weighted(self) -> FloatArray:
        return (self._strains * self.fractions).reshape(len(self._strains), -1).T.copy()

    @cached_property
    def _law(self) -> ClusterLaw:
        """`law`, with the cheaper form of the loss where it has one."""
        is_radial = len(self.modes) > 0 and all(x.can_be_radial for x in self.law.groups)
        return replace(self.law, is_radial=is_radial)

    @cached_property
    def _lost_stiffness(self) -> GeneralLoss | RadialLoss:
        if self._law.is_radial:
            return RadialLoss(self._strains, self.fractions)
        # Single precision does for Newton's steps. An exact model gets an exact tangent.
        real = np.float32 if len(self.modes) else np.float64
        return GeneralLoss(self._strains, self.fractions, real)

    @property
    def work_size(self) -> int:
        return 80 * self.clusters if self._law.is_radial else super().work_size

    def _condensed(self, iterate: Iterate[CellState], fields: int) -> tuple[FloatArray, FloatArray]:
        lost = self._lost_stiffness.between(total(iterate.tangent_reduction), fields)
        return _condense(lost, iterate.residual)

    def strains(self, strain: FloatArray, unknowns: FloatArray) -> FloatArray:
        amplitudes = np.hstack([unknowns, strain[:, : self.components] * self._norms])
        fields = self._strains.reshape(len(self._strains), -1)
        strains = (amplitudes @ fields).reshape(len(strain), -1, self.clusters)
        if (temperature := self.temperature(strain)).any():
            strains += np.tensordot(temperature, self.thermal, axes=1)
        return strains

    def initial_state(self, count: int) -> CellState:
        return self._unloaded(count)

    def evaluate(
        self, start: CellState, strain: FloatArray, unknowns: FloatArray, dt: float
    ) -> Iterate[CellState]:
        strains = self.strains(strain, unknowns)
        response = self._law.update(strains, self.temperature(strain), start.histories, dt)
        work = total(response.inelastic).reshape(len(strain), -1) @ self._weighted
        residual = unknowns - work[:, : self.unknown_count]
        offset = -work[:, self.unknown_count :]
        elastic = self.elastic_resultants(strain) / self._norms
        size = np.sqrt(square_norm(elastic + offset) + 1e-4 * square_norm(work))
        state = CellState(strain, offset * self._norms, unknowns, response.histories)
        return Iterate(state, response.tangent_reduction, residual, relative_size(residual, size))

    def correction(self, iterate: Iterate[CellState], accuracy: FloatArray) -> FloatArray:
        steps, _ = self._condensed(iterate, self.unknown_count)
        return -steps[:, 0]

    def finish(self, iterate: Iterate[CellState], inexact: Inexact | None = None) -> Solution:
        residual, k = iterate.residual, self.components
        if inexact and inexact.tangent is not None:
            offset = iterate.state.offset + (inexact.sensitivity @ residual[:, :, None])[:, :, 0]
            state = replace(iterate.state, offset=offset)
            return Solution.of(replace(iterate, state=state), inexact.tangent, inexact.sensitivity)
        rates, relief = self._condensed(iterate, len(self._strains))
        return Solution(
            replace(iterate.state, offset=iterate.state.offset + relief[:, :, k] * self._norms),
            tangent=self.stiffness + relief[:, :, :k] * np.outer(self._norms, self._norms),
            sensitivity=(-rates[:, :k] * self._norms[:, None]).astype(np.float32),
            correction=-rates[:, k],
            error=iterate.error,
        )

    def outside_training(self, strain: FloatArray) -> float:
        strain = strain[:, : self.components]
        norm = (
            self.trained_range
            if self.trained_range.ndim
            else self.stiffness / self.trained_range**2
        )
        return float(np.sqrt(np.vecdot(strain @ norm, strain).max(initial=0.0)))


def sampled(labels: IntArray, points: IntArray) -> IntArray:
    """The labels of some `points`, and -1 elsewhere. No points mean all."""
    return np.where(np.isin(np.arange(len(labels)), points), labels, -1) if len(points) else labels


@kernel
def _condense(matrices: Real, residual: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eliminate the amplitudes from the stiffness between some fields, bordered by the residual.

    `matrices` are as from `between`, and are overwritten. Returns the solutions (n, k + 1, modes)
    for the k fields that are not modes and for the residual, and what is left (n, k, k + 1) of
    those rows and columns.
    """
    (count, modes), size = residual.shape, matrices.shape[1]
    width = size + 1 - modes
    solutions, left = (
        np.empty((count, width, modes), matrices.dtype),
        np.empty((count, width - 1, width)),
    )
    for n in range(len(matrices)):
        matrix = matrices[n]
        for mode in range(modes):
            matrix[mode, mode] += 1
            matrix[mode, size] = residual[n, mode]
        _eliminate(matrix, modes)
        _back_substitute(matrix, solutions[n])
        for column in range(width):
            for row in range(width - 1):
                left[n, row, column] = matrix[modes + row, modes + column]
    return solutions.astype(np.float64), left


@kernel
def _eliminate(matrix: Real, pivots: int) -> None:
    """Gaussian elimination on whole rows, which at this size beats LAPACK several times over."""
    pivot_row = np.empty(matrix.shape[1], matrix.dtype)
    for pivot in range(pivots):
        inverse = matrix.dtype.type(1) / matrix[pivot, pivot]
        for f in range(len(pivot_row)):
            pivot_row[f] = matrix[pivot, f] * inverse
        for row in range(pivot + 1, len(matrix)):
            factor = matrix[row, pivot]
            for f in range(len(pivot_row)):
                matrix[row, f] -= factor * pivot_row[f]


@kernel
def _back_substitute(matrix: Real, solutions: Real) -> None:
    """For the columns that follow those of the modes."""
    width, modes = solutions.shape
    solutions.fill(0)
    for row in range(modes - 1, -1, -1):
        for column in range(width):
            known = matrix.dtype.type(0)
            for f in range(modes):
                known += matrix[row, f] * solutions[column, f]
            solutions[column, row] = (matrix[row, modes + column] - known) / matrix[row, row]
