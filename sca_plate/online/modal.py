"""The modal model: cluster strains are a few trained modes, whose amplitudes minimise the energy.

The modes are orthonormal in the elastic energy, and orthogonal to the elastic fields. So the
residual is the amplitudes less the work of the deficit on the modes. With no modes this is the
exact model of a laminate or of an elastic cell.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..compiled import kernel
from ..toolkit import FloatArray
from .batch import Batch
from .gmres import Real
from .model import Model, relative_size, square_norm, total


@dataclass(frozen=True, eq=False)
class Modal(Model):
    name: ClassVar[str] = "modal"

    modes: FloatArray
    """(modes, k, clusters)."""
    trained_range: FloatArray
    """(): the largest strain of the training, in the norm of the elastic energy."""

    @property
    def unknown_count(self) -> int:
        return len(self.modes)

    @cached_property
    def _norms(self) -> FloatArray:
        return np.sqrt(np.diag(self.stiffness))

    @cached_property
    def _fields(self) -> FloatArray:
        """(6 * clusters, modes + k): the modes, and the elastic fields at unit energy."""
        fields = np.concatenate([self.modes, self.concentration / self._norms[:, None, None]])
        return np.ascontiguousarray(fields[:, :6].reshape(len(fields), -1).T)

    @cached_property
    def _fast_fields(self) -> Real:
        """(clusters, 6, modes + k), in single precision unless cracks or exactness need double."""
        real = np.float64 if self.law.softens or not len(self.modes) else np.float32
        fields = self._fields.reshape(6, self.clusters, -1).transpose(1, 0, 2)
        return np.ascontiguousarray(fields, dtype=real)

    def fluctuation(self, unknowns: FloatArray) -> FloatArray:
        return unknowns @ self.modes.reshape(len(self.modes), self.components * self.clusters)

    def evaluate(self, start: Batch, strain: FloatArray, unknowns: FloatArray, dt: float) -> Batch:
        iterate = self.law.update(self.strains(strain, unknowns), start, dt)
        work = total(iterate.pop("deficit")).reshape(len(strain), -1) @ self._fields
        residual = unknowns - work[:, : self.unknown_count]
        offset = -work[:, self.unknown_count :]
        elastic = strain @ self.stiffness / self._norms
        size = np.sqrt(square_norm(elastic + offset) + 1e-4 * square_norm(work))
        return iterate | {
            "strain": strain,
            "unknowns": unknowns,
            "offset": offset * self._norms,
            "residual": residual,
            "error": relative_size(residual, size),
        }

    def _system(self, iterate: Batch, damping: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The loss of stiffness between all fields, and the Hessian of the amplitudes."""
        loss = _project(total(iterate["loss"]), self._fast_fields)
        count = self.unknown_count
        return loss, np.multiply.outer(1 + damping, np.eye(count)) - loss[:, :count, :count]

    def correction(self, iterate: Batch, accuracy: FloatArray, damping: FloatArray) -> FloatArray:
        _, hessian = self._system(iterate, damping)
        return -_solve(hessian, iterate["residual"][:, :, None])[:, :, 0]

    def finish(self, iterate: Batch) -> Batch:
        count = self.unknown_count
        loss, hessian = self._system(iterate, np.zeros(len(iterate["error"])))
        rates = _solve(hessian, loss[:, :count, count:])
        relief = loss[:, count:, count:] + loss[:, count:, :count] @ rates
        return {
            "tangent": self.stiffness - relief * np.outer(self._norms, self._norms),
            "sensitivity": (rates * self._norms).mT.astype(np.float32),
        }

    def outside_training(self, strain: FloatArray) -> float:
        largest = np.sqrt(np.vecdot(strain @ self.stiffness, strain).max(initial=0.0))
        return float(largest / self.trained_range)


@kernel
def _project(loss: FloatArray, fields: Real) -> Real:
    """(n, f, f): the sum over the clusters of fields^T loss fields."""
    clusters, _, count = fields.shape
    result = np.empty((len(loss), count, count), fields.dtype)
    lost, flat = np.empty_like(fields), fields.reshape(6 * clusters, count)
    real = fields.dtype.type
    for n in range(len(loss)):
        for j in range(clusters):
            for a in range(6):
                row = loss[n, a, :, j]
                c0, c1, c2, c3, c4, c5 = (
                    real(row[0]),
                    real(row[1]),
                    real(row[2]),
                    real(row[3]),
                    real(row[4]),
                    real(row[5]),
                )
                for f in range(count):
                    membrane = c0 * fields[j, 0, f] + c1 * fields[j, 1, f] + c2 * fields[j, 2, f]
                    bending = c3 * fields[j, 3, f] + c4 * fields[j, 4, f] + c5 * fields[j, 5, f]
                    lost[j, a, f] = membrane + bending
        np.dot(flat.T, lost.reshape(6 * clusters, count), result[n])
    return result


def _solve(matrices: FloatArray, right: FloatArray) -> FloatArray:
    return np.linalg.solve(matrices, right)
