"""The tangent reduction `dp/de` of docs/theory.md, projected on the fields of a modal model.

There is one class for each form of `dp/de`. Each takes the fields `F` (fields, 6, clusters) and the
clusters' volume fractions. `between(reduction, size)` returns `-F^T (dp/de) F` for the first `size`
fields, as (n, size, width), with at least one more column of zeros.
"""

from typing import Any

import numpy as np

from ...solver.cluster_law import DEVIATORIC
from ...solver.model import square_norm
from ...toolkit import FloatArray, IntArray
from ...toolkit.compiled import Real, kernel


def _zeros(count: int, size: int, real: type) -> Real:
    """Return zero matrices whose rows are padded to whole passes of a vectorised loop."""
    return np.zeros((count, size, (size // 32 + 1) * 32), real)


class GeneralReduction:
    """The projection of a tangent reduction (n, 6, 6, clusters)."""

    def __init__(self, strains: FloatArray, fractions: FloatArray, real: type) -> None:
        self._strains, self._fractions, self._real = strains, fractions, real
        self._tables: dict[int, tuple[Real, tuple[IntArray, ...], tuple[Real, ...]]] = {}

    def between(self, reduction: FloatArray, size: int) -> Real:
        if size not in self._tables:
            self._tables[size] = self._table(self._strains[:size])
        matrices = _zeros(len(reduction), size, self._real)
        _subtract_general(reduction, *self._tables[size], matrices)
        return matrices

    def _table(self, fields: FloatArray) -> tuple[Real, tuple[IntArray, ...], tuple[Real, ...]]:
        """Return the fields as (clusters, 6, padded width) and, for each three components, the
        fields that have them and their weighted values (clusters, 3 * such fields). In most plate
        cells, a field has either membrane strain or curvature."""
        (count, components, clusters), real = fields.shape, self._real
        strains: Real = np.zeros((clusters, components, -(-count // 8) * 8), real)
        strains[:, :, :count] = fields.T
        parts = np.split(fields * self._fractions, components // 3, axis=1)
        members = [np.flatnonzero(x > 1e-16 * x.max()) for x in map(square_norm, parts)]
        weighted: list[Real] = [
            part[own].T.reshape(clusters, -1).astype(real, "C")
            for part, own in zip(parts, members, strict=True)
        ]
        return strains, tuple(members), tuple(weighted)


class RadialReduction:
    """The projection of the radial form (n, 1, 8, clusters), in a third of the operations.

    `solver.cluster_law` defines this form. Its term `across` needs one product with a stored matrix
    for each cluster, and its term `along` has rank one.
    """

    def __init__(self, strains: FloatArray, fractions: FloatArray) -> None:
        self._strains = (strains * np.sqrt(fractions)).astype(np.float32)
        stresses = DEVIATORIC.astype(np.float32) @ self._strains
        rows = (np.einsum("aj,faj->fj", x, self._strains[: i + 1]) for i, x in enumerate(stresses))
        self._triangles = np.concatenate(list(rows)).T.copy()
        """(clusters, entries): the lower triangle of `F^T DEVIATORIC F`, row by row."""

    def between(self, reduction: FloatArray, size: int) -> Real:
        triangles = self._triangles[:, : size * (size + 1) // 2]
        across = reduction[:, 0, 7].astype(np.float32) @ triangles
        matrices = _zeros(len(reduction), size, np.float32)
        _subtract_radial(reduction, self._strains[:size], across, matrices)
        return matrices


@kernel
def _subtract_general(
    reduction: FloatArray, strains: Real, members: Any, weighted_fields: Any, matrices: Real
) -> None:
    stresses = np.empty((3 * reduction.shape[3], strains.shape[2]), matrices.dtype)
    buffer = np.empty(stresses.size, matrices.dtype)
    for n in range(len(matrices)):
        matrix = matrices[n]
        yielding = _yielding(reduction[n])
        for part in range(len(members) if len(yielding) else 0):
            _times_fields(reduction[n, 3 * part : 3 * part + 3], strains, yielding, stresses)
            rows = _gathered(weighted_fields[part], yielding, buffer).reshape(3 * len(yielding), -1)
            product = np.dot(rows.T, stresses[: len(rows)])
            for row, member in enumerate(members[part]):
                for f in range(stresses.shape[1]):
                    matrix[member, f] -= product[row, f]


@kernel
def _yielding(reduction: FloatArray) -> IntArray:
    """Return the clusters whose `reduction` (6, 6, clusters) is more than rounding."""
    sizes = np.zeros(reduction.shape[2])
    for a in range(len(reduction)):
        for j in range(len(sizes)):
            sizes[j] += abs(reduction[a, a, j])
    return np.flatnonzero(~(sizes <= 1e-10 * sizes.max()))


@kernel
def _gathered(table: Real, rows: IntArray, buffer: Real) -> Real:
    chosen = buffer[: len(rows) * table.shape[1]].reshape(len(rows), -1)
    for i, row in enumerate(rows):
        for f in range(table.shape[1]):
            chosen[i, f] = table[row, f]
    return chosen


@kernel
def _times_fields(rows: FloatArray, strains: Real, clusters: IntArray, stresses: Real) -> None:
    """Multiply all fields by three `rows` (3, 6, clusters) of some clusters' tangent reduction."""
    real, has_six = strains.dtype.type, strains.shape[1] == 6
    for i, j in enumerate(clusters):
        for a in range(3):
            c0, c1, c2 = real(rows[a, 0, j]), real(rows[a, 1, j]), real(rows[a, 2, j])
            c3, c4, c5 = real(rows[a, -3, j]), real(rows[a, -2, j]), real(rows[a, -1, j])
            for f in range(strains.shape[2]):
                total = c0 * strains[j, 0, f] + c1 * strains[j, 1, f] + c2 * strains[j, 2, f]
                if has_six:
                    total += c3 * strains[j, 3, f] + c4 * strains[j, 4, f] + c5 * strains[j, 5, f]
                stresses[3 * i + a, f] = total


@kernel
def _subtract_radial(reduction: FloatArray, strains: Real, across: Real, matrices: Real) -> None:
    size, _, clusters = strains.shape
    directions = np.empty((7, clusters), np.float32)
    parts = np.empty((size, clusters), np.float32)
    weighted = np.empty_like(parts)
    for n in range(len(matrices)):
        matrix = matrices[n]
        _unit_directions(reduction[n, 0], directions)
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
def _unit_directions(reduction: FloatArray, directions: Real) -> None:
    """Write each cluster's unit deviator to rows 0 to 5, and its factor `along` to row 6."""
    factors = np.empty(reduction.shape[1])
    for j in range(len(factors)):
        square = 0.0
        for a in range(6):
            square += reduction[a, j] ** 2
        factors[j] = 1 / np.sqrt(square) if square > 0 else 0.0
    for a in range(7):
        for j in range(len(factors)):
            directions[a, j] = reduction[a, j] * (factors[j] if a < 6 else 1.0)


@kernel
def _lower_product(left: Real, right: Real, product: Real) -> None:
    """Compute at least the lower triangle of `left right^T`. At this size BLAS is slower."""
    last = len(left) - 1
    # Three rows by three columns fill the registers. At the edges, some are computed twice.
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
