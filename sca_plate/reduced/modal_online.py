"""The modal model: cluster strains are a few trained modes, whose amplitudes minimise the energy.

The modes are orthonormal in the elastic energy, and orthogonal to the elastic fields. So the
residual is the amplitudes less the work of the inelastic resultants on the modes. A plate cell's
transverse shear, which stays elastic, drops out. With no modes this is the exact model of an
elastic cell, or of a laminate in plane stress.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..full_field.cell_model import CellModel, relative_size, square_norm, total
from ..full_field.cell_state import CellState, Iterate, Rough, Solution
from ..toolkit import FloatArray, IntArray
from ..toolkit.compiled import Real, kernel


class _ModeTable(NamedTuple):
    """The modes, and perhaps the elastic fields after them, laid out for the Hessian's products."""

    size: int
    strains: Real
    """(clusters, 6, width), padded with zeros to whole vector registers."""
    members: tuple[IntArray, ...]
    """The fields with the first three components, and those with any further three. In most plate
    cells these, the membrane strain and the curvature, are apart."""
    weighted: tuple[Real, ...]
    """(clusters, 3 * members): those parts of those fields, times the clusters' areas."""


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
    def _mode_fields(self) -> _ModeTable:
        return self._first_fields(self.unknown_count)

    @cached_property
    def _all_fields(self) -> _ModeTable:
        return self._first_fields(len(self._strains))

    def _first_fields(self, count: int) -> _ModeTable:
        # Single precision does for Newton's steps. An exact model gets an exact tangent.
        real = np.float32 if len(self.modes) else np.float64
        strains = np.zeros((self.clusters, self.law.components, -(-count // 8) * 8), real)
        strains[:, :, :count] = self._strains[:count].T
        parts = np.split(self._weighted.T[:count], self.law.components // 3, axis=1)
        members = [np.flatnonzero(x > 1e-16 * x.max()) for x in map(square_norm, parts)]
        weighted = (
            part[own].reshape(-1, 3, self.clusters).T.reshape(self.clusters, -1).astype(real, "C")
            for part, own in zip(parts, members, strict=True)
        )
        return _ModeTable(count, strains, tuple(members), tuple(weighted))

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
        response = self.law.update(strains, self.temperature(strain), start.histories, dt)
        work = total(response.inelastic).reshape(len(strain), -1) @ self._weighted
        residual = unknowns - work[:, : self.unknown_count]
        offset = -work[:, self.unknown_count :]
        elastic = self.elastic_resultants(strain) / self._norms
        size = np.sqrt(square_norm(elastic + offset) + 1e-4 * square_norm(work))
        state = CellState(strain, offset * self._norms, unknowns, response.histories)
        return Iterate(state, response.loss, residual, relative_size(residual, size))

    def correction(self, iterate: Iterate[CellState], accuracy: FloatArray) -> FloatArray:
        steps, _ = _condense(total(iterate.loss), self._mode_fields, iterate.residual)
        return -steps[:, 0]

    def finish(self, iterate: Iterate[CellState], rough: Rough | None = None) -> Solution:
        loss, residual, k = total(iterate.loss), iterate.residual, self.components
        if rough and rough.tangent is not None:
            offset = iterate.state.offset + (rough.sensitivity @ residual[:, :, None])[:, :, 0]
            state = replace(iterate.state, offset=offset)
            return Solution.of(replace(iterate, state=state), rough.tangent, rough.sensitivity)
        rates, relief = _condense(loss, self._all_fields, residual)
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
def _condense(
    loss: FloatArray,
    fields: _ModeTable,
    residual: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Eliminate the amplitudes from the stiffness between all fields, bordered by the residual.

    Returns the solutions (n, k + 1, modes) for the k fields that are not modes and for the
    residual, and what is left (n, k, k + 1) of those rows and columns.
    """
    (count, modes), padded = residual.shape, fields.strains.shape[2]
    size = fields.size
    width = size + 1 - modes
    matrix = np.empty((size, (size // 8 + 1) * 8), fields.strains.dtype)
    lost = np.empty((3 * loss.shape[3], padded), matrix.dtype)
    room = np.empty(lost.size, matrix.dtype)
    solutions, left = np.empty((count, width, modes)), np.empty((count, width - 1, width))
    for n in range(count):
        matrix.fill(0)
        flowing = _with_loss(loss[n])
        for part in range(len(fields.members) if len(flowing) else 0):
            _lose(loss[n, 3 * part : 3 * part + 3], fields.strains, flowing, lost)
            weighted = _gathered(fields.weighted[part], flowing, room).reshape(3 * len(flowing), -1)
            product = np.dot(weighted.T, lost[: len(weighted)])
            for row, member in enumerate(fields.members[part]):
                for f in range(padded):
                    matrix[member, f] -= product[row, f]
        for mode in range(modes):
            matrix[mode, mode] += 1
            matrix[mode, size] = residual[n, mode]
        _eliminate(matrix, modes)
        for column in range(width):
            _back_substitute(matrix, modes + column, solutions[n, column])
            for row in range(width - 1):
                left[n, row, column] = matrix[modes + row, modes + column]
    return solutions, left


@kernel
def _with_loss(loss: FloatArray) -> IntArray:
    """The clusters whose `loss` (6, 6, clusters) is more than rounding."""
    sizes = np.zeros(loss.shape[2])
    for a in range(len(loss)):
        for j in range(len(sizes)):
            sizes[j] += abs(loss[a, a, j])
    return np.flatnonzero(~(sizes <= 1e-10 * sizes.max()))


@kernel
def _gathered(table: Real, rows: IntArray, room: Real) -> Real:
    chosen = room[: len(rows) * table.shape[1]].reshape(len(rows), -1)
    for i, row in enumerate(rows):
        for f in range(table.shape[1]):
            chosen[i, f] = table[row, f]
    return chosen


@kernel
def _lose(loss: FloatArray, strains: Real, clusters: IntArray, lost: Real) -> None:
    """Three rows of the `loss` (3, 6, clusters) of some clusters, times all fields."""
    real, has_six = strains.dtype.type, strains.shape[1] == 6
    for i, j in enumerate(clusters):
        for a in range(3):
            c0, c1, c2 = real(loss[a, 0, j]), real(loss[a, 1, j]), real(loss[a, 2, j])
            c3, c4, c5 = real(loss[a, -3, j]), real(loss[a, -2, j]), real(loss[a, -1, j])
            for f in range(strains.shape[2]):
                total = c0 * strains[j, 0, f] + c1 * strains[j, 1, f] + c2 * strains[j, 2, f]
                if has_six:
                    total += c3 * strains[j, 3, f] + c4 * strains[j, 4, f] + c5 * strains[j, 5, f]
                lost[3 * i + a, f] = total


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
def _back_substitute(matrix: Real, column: int, solution: FloatArray) -> None:
    solution.fill(0)
    for row in range(len(solution) - 1, -1, -1):
        known = 0.0
        for f in range(len(solution)):
            known += matrix[row, f] * solution[f]
        solution[row] = (matrix[row, column] - known) / matrix[row, row]
