"""The stiffness that a modal model has lost between its fields: the sum of `e^T loss e`.

There is a class for each form of the clusters' loss. Each is made from the fields' strains (fields,
6, clusters) and the clusters' areas. Its `between(loss, size)` is the change of stiffness (n, size,
width) between the first `size` fields, with at least one further column of zeros.
"""

from typing import NamedTuple

import numpy as np

from ...solver.cluster_law import DEVIATORIC
from ...solver.model import square_norm
from ...toolkit import FloatArray, IntArray
from ...toolkit.compiled import Real, kernel


def _zeros(count: int, size: int, real: type) -> Real:
    """Rows are padded to whole passes of a vectorised loop."""
    return np.zeros((count, size, (size // 32 + 1) * 32), real)


class _FieldTable(NamedTuple):
    strains: Real
    """(clusters, 6, width), padded with zeros."""
    members: tuple[IntArray, ...]
    """The fields with the first three components, and those with any further three. In most plate
    cells these, the membrane strain and the curvature, are apart."""
    weighted: tuple[Real, ...]
    """(clusters, 3 * members): those parts of those fields, times the clusters' areas."""


class GeneralLoss:
    """For a loss (n, 6, 6, clusters)."""

    def __init__(self, strains: FloatArray, fractions: FloatArray, real: type) -> None:
        self._strains, self._fractions, self._real = strains, fractions, real
        self._tables: dict[int, _FieldTable] = {}

    def between(self, loss: FloatArray, size: int) -> Real:
        if size not in self._tables:
            self._tables[size] = self._table(self._strains[:size])
        matrices = _zeros(len(loss), size, self._real)
        _subtract_general(loss, self._tables[size], matrices)
        return matrices

    def _table(self, fields: FloatArray) -> _FieldTable:
        (count, components, clusters), real = fields.shape, self._real
        strains: Real = np.zeros((clusters, components, -(-count // 8) * 8), real)
        strains[:, :, :count] = fields.T
        parts = np.split(fields * self._fractions, components // 3, axis=1)
        members = [np.flatnonzero(x > 1e-16 * x.max()) for x in map(square_norm, parts)]
        weighted: list[Real] = [
            part[own].T.reshape(clusters, -1).astype(real, "C")
            for part, own in zip(parts, members, strict=True)
        ]
        return _FieldTable(strains, tuple(members), tuple(weighted))


class RadialLoss:
    """For a radial loss (n, 1, 8, clusters), which takes a third of the operations.

    The part `across` is one product with a stored matrix for each cluster. The part `along` has
    rank one in each.
    """

    def __init__(self, strains: FloatArray, fractions: FloatArray) -> None:
        self._strains = (strains * np.sqrt(fractions)).astype(np.float32)
        stresses = DEVIATORIC.astype(np.float32) @ self._strains
        rows = (np.einsum("aj,faj->fj", x, self._strains[: i + 1]) for i, x in enumerate(stresses))
        self._triangles = np.concatenate(list(rows)).T.copy()
        """(clusters, entries): the lower triangle of `e^T D e`, row by row."""

    def between(self, loss: FloatArray, size: int) -> Real:
        across = loss[:, 0, 7].astype(np.float32) @ self._triangles[:, : size * (size + 1) // 2]
        matrices = _zeros(len(loss), size, np.float32)
        _subtract_radial(loss, self._strains[:size], across, matrices)
        return matrices


@kernel
def _subtract_general(loss: FloatArray, fields: _FieldTable, matrices: Real) -> None:
    lost = np.empty((3 * loss.shape[3], fields.strains.shape[2]), matrices.dtype)
    room = np.empty(lost.size, matrices.dtype)
    for n in range(len(matrices)):
        matrix = matrices[n]
        flowing = _with_loss(loss[n])
        for part in range(len(fields.members) if len(flowing) else 0):
            _lose(loss[n, 3 * part : 3 * part + 3], fields.strains, flowing, lost)
            weighted = _gathered(fields.weighted[part], flowing, room).reshape(3 * len(flowing), -1)
            product = np.dot(weighted.T, lost[: len(weighted)])
            for row, member in enumerate(fields.members[part]):
                for f in range(lost.shape[1]):
                    matrix[member, f] -= product[row, f]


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
def _subtract_radial(loss: FloatArray, strains: Real, across: Real, matrices: Real) -> None:
    size, _, clusters = strains.shape
    directions = np.empty((7, clusters), np.float32)
    parts = np.empty((size, clusters), np.float32)
    weighted = np.empty_like(parts)
    for n in range(len(matrices)):
        matrix = matrices[n]
        _unit_directions(loss[n, 0], directions)
        for f in range(size):
            for j in range(clusters):
                part = directions[0, j] * strains[f, 0, j]
                for a in range(1, 6):
                    part += directions[a, j] * strains[f, a, j]
                parts[f, j], weighted[f, j] = part, part * directions[6, j]
        _lower_product(parts, weighted, matrix)
        for f in range(size):
            stored = across[n, f * (f + 1) // 2 :]
            for g in range(f + 1):
                matrix[f, g] = matrix[g, f] = -matrix[f, g] - stored[g]


@kernel
def _unit_directions(loss: FloatArray, directions: Real) -> None:
    """`d / |d|`, and `along` below them."""
    factors = np.empty(loss.shape[1])
    for j in range(len(factors)):
        square = 0.0
        for a in range(6):
            square += loss[a, j] ** 2
        factors[j] = 1 / np.sqrt(square) if square > 0 else 0.0
    for a in range(7):
        for j in range(len(factors)):
            directions[a, j] = loss[a, j] * (factors[j] if a < 6 else 1.0)


@kernel
def _lower_product(left: Real, right: Real, product: Real) -> None:
    """At least the lower triangle of `left right^T`, which at this size is faster than BLAS."""
    last = len(left) - 1
    # Three rows by three columns fill the registers. At the ends some are done twice.
    for r in range(0, last + 1, 3):
        s, t = min(r + 1, last), min(r + 2, last)
        for i in range(0, r + 1, 3):
            j, k = min(i + 1, last), min(i + 2, last)
            ri = rj = rk = si = sj = sk = ti = tj = tk = np.float32(0)
            for n in range(left.shape[1]):
                x, y, z = left[r, n], left[s, n], left[t, n]
                a, b, c = right[i, n], right[j, n], right[k, n]
                ri, rj, rk = ri + x * a, rj + x * b, rk + x * c
                si, sj, sk = si + y * a, sj + y * b, sk + y * c
                ti, tj, tk = ti + z * a, tj + z * b, tk + z * c
            product[r, i], product[r, j], product[r, k] = ri, rj, rk
            product[s, i], product[s, j], product[s, k] = si, sj, sk
            product[t, i], product[t, j], product[t, k] = ti, tj, tk
