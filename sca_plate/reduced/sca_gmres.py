"""The Newton systems of the cell reference, solved by GMRES for many points at once.

The Jacobian of a point is `P T + a (I - P) + U V^T`. The interaction `P` is shared by all points
and has eigenvalues in [0, 1]; the tangent `T` is block diagonal. With `z = 2 (T + a)^-1 y` the
product is `a z + P (T - a) z + U V^T z`, which is `y` plus a contraction. So some ten iterations
do, each one block product and one row of a matrix product. That is cheaper than a factorisation
at 32 clusters, and grows with their square instead of their cube.
"""

from typing import Any

import numpy as np

from ..toolkit import FloatArray
from ..toolkit.compiled import Real, kernel

# Systems that advance together: enough for a fast matrix product, and few enough for the cache.
_COLUMNS = 32
# Up to this many multiplications, OpenBLAS does a matrix product without first copying its factors.
_SMALL_PRODUCT = 1_000_000


@kernel
def solve(
    blocks: tuple[Real, Real],
    loss: FloatArray,
    scale: FloatArray,
    shear_stiffness: float,
    left: Real,
    right: Real,
    vectors: Real,
    tolerance: FloatArray,
    limit: int,
) -> None:
    """Replace `vectors` (n, r, size) by the solutions.

    `blocks` are the diagonal blocks of `P`; `T` is `1 - loss`, or `shear_stiffness` beyond the
    sixth component; `left` and `right`
    (n, rank, size) are `U` and `V`; `tolerance` (n,) bounds the residuals, `limit` the iterations.
    """
    count, width, size = vectors.shape
    clusters, dtype = loss.shape[3], vectors.dtype
    group = min(max(_COLUMNS // width, 1), count)
    inverse, shift = np.empty((group, 6, 6, clusters), dtype), np.empty((group, size), dtype)
    basis = np.empty((limit + 1, group * width, size), dtype)
    for first in range(0, count, group):
        last = min(first + group, count)
        for n in range(first, last):
            _invert(loss[n], scale[n], inverse[n - first], shift[n - first])
        shear = (2 / (shear_stiffness + scale[first:last])).astype(dtype)
        _iterate(
            blocks,
            (
                inverse,
                shear,
                shift,
                scale[first:last].astype(dtype),
                left[first:last],
                right[first:last],
            ),
            basis,
            vectors[first:last].reshape(-1, size),
            tolerance[first:last],
        )


@kernel
def _invert(loss: FloatArray, scale: float, inverse: Real, shift: Real) -> None:
    """`inverse = 2 (T + shift - a)^-1`. The shift is `2 a`, and more where softening needs it."""
    clusters, real = loss.shape[2], inverse.dtype.type
    pivot, factor = np.empty(clusters, inverse.dtype), np.empty(clusters, inverse.dtype)
    shift[:] = 2 * scale
    for a in range(6):
        for b in range(6):
            diagonal = (1 + scale) * (a == b)
            for j in range(clusters):
                inverse[a, b, j] = (diagonal - loss[a, b, j]) / 2
    for a in range(6):
        shifts = shift[a * clusters :]
        for j in range(clusters):
            value = max(abs(inverse[a, a, j]), real(scale / 4))
            shifts[j] += real(2) * (value - inverse[a, a, j])
            pivot[j], inverse[a, a, j] = real(1) / value, 1
        for b in range(6):
            for j in range(clusters):
                inverse[a, b, j] *= pivot[j]
        for row in range(6):
            if row != a:
                for j in range(clusters):
                    factor[j], inverse[row, a, j] = inverse[row, a, j], 0
                for b in range(6):
                    for j in range(clusters):
                        inverse[row, b, j] -= factor[j] * inverse[a, b, j]


@kernel
def _precondition(inverse: Real, shear: Any, y: Real, z: Real) -> None:
    clusters = inverse.shape[2]
    stride = np.uint64(clusters)
    for a in range(np.uint64(6)):
        for j in range(stride):
            total = inverse[a, 0, j] * y[j]
            for b in range(np.uint64(1), np.uint64(6)):
                total += inverse[a, b, j] * y[b * stride + j]
            z[a * stride + j] = total
    for i in range(np.uint64(6 * clusters), np.uint64(len(y))):
        z[i] = shear * y[i]


@kernel
def _iterate(
    blocks: tuple[Real, Real],
    systems: tuple[Real, Real, Real, Real, Real, Real],
    basis: Real,
    vectors: Real,
    tolerance: FloatArray,
) -> None:
    inverse, shear, shift, scale, left, right = systems
    columns, size = vectors.shape
    width, limit, split, dtype = (
        columns // len(scale),
        len(basis) - 1,
        len(blocks[0]),
        vectors.dtype,
    )
    head, tail = np.empty((columns, split), dtype), np.empty((columns, size - split), dtype)
    head_image, tail_image, z = np.empty_like(head), np.empty_like(tail), np.empty(size, dtype)
    triangle, rotations = np.empty((limit, columns, limit + 1)), np.empty((columns, limit, 3))
    steps, active, live = np.zeros(columns, np.int64), np.empty(columns, np.int64), 0
    norms = np.empty(columns)
    for c in range(columns):
        norms[c] = _normalise(vectors[c], basis[0, c])
        if norms[c] > tolerance[c // width]:
            active[live], live = c, live + 1

    for k in range(limit):
        if live == 0:
            break
        for row in range(live):
            c = active[row]
            n = c // width
            _precondition(inverse[n], shear[n], basis[k, c], z)
            _local_part(scale[n], left[n], right[n], z, basis[k + 1, c])
            _polarise(basis[k, c], shift[n], z, head[row], tail[row])
        _multiply(head[:live], blocks[0], head_image[:live])
        if split < size:
            _multiply(tail[:live], blocks[1], tail_image[:live])
        working, live = live, 0
        for row in range(working):
            c = active[row]
            _orthogonalise(basis, k, c, head_image[row], tail_image[row], triangle[k, c])
            norms[c] = _rotate(triangle[k, c], k, rotations[c], norms[c])
            steps[c] = k + 1
            if abs(norms[c]) > tolerance[c // width]:
                active[live], live = c, live + 1

    for c in range(columns):
        _combine(basis, c, steps[c], triangle, rotations[c, :, 2], z)
        _precondition(inverse[c // width], shear[c // width], z, vectors[c])


@kernel
def _multiply(rows: Real, block: Real, image: Real) -> None:
    """For a few rows, copying the block costs more than using it. So it is taken in panels."""
    panel = _SMALL_PRODUCT // rows.size // 16 * 16
    if panel >= len(block) or panel < 96:
        np.dot(rows, block, image)
        return
    total = image.ravel()
    total.fill(0)
    for start in range(0, len(block), panel):
        part = np.dot(rows[:, start : start + panel].copy(), block[start : start + panel]).ravel()
        for i in range(len(total)):
            total[i] += part[i]


@kernel
def _normalise(vector: Real, unit: Real) -> float:
    square = vector.dtype.type(0)
    for i in range(len(vector)):
        square += vector[i] * vector[i]
    norm = np.sqrt(square)
    factor = vector.dtype.type(1 / norm if norm > 0 else 0)
    for i in range(len(vector)):
        unit[i] = vector[i] * factor
    return float(norm)


@kernel
def _local_part(scale: Any, left: Real, right: Real, z: Real, image: Real) -> None:
    """`image = a z + U V^T z`."""
    for i in range(len(z)):
        image[i] = scale * z[i]
    for rank in range(len(left)):
        weight = z.dtype.type(0)
        for i in range(len(z)):
            weight += right[rank, i] * z[i]
        for i in range(len(z)):
            image[i] += weight * left[rank, i]


@kernel
def _polarise(y: Real, shift: Real, z: Real, head: Real, tail: Real) -> None:
    """`(T - a) z`, split as the blocks of `P` are."""
    split = np.uint64(len(head))
    for i in range(split):
        head[i] = y[i] + y[i] - shift[i] * z[i]
    for i in range(np.uint64(len(tail))):
        tail[i] = y[split + i] + y[split + i] - shift[split + i] * z[split + i]


@kernel
def _orthogonalise(basis: Real, k: int, c: int, head: Real, tail: Real, column: FloatArray) -> None:
    """Complete vector k + 1 of system c with the products of `P`, and make it orthonormal."""
    new, split = basis[k + 1, c], np.uint64(len(head))
    for i in range(split):
        new[i] += head[i]
    for i in range(np.uint64(len(tail))):
        new[split + i] += tail[i]
    for j in range(k + 1):
        overlap = new.dtype.type(0)
        for i in range(len(new)):
            overlap += basis[j, c, i] * new[i]
        for i in range(len(new)):
            new[i] -= overlap * basis[j, c, i]
        column[j] = overlap
    column[k + 1] = _normalise(new, new)


@kernel
def _rotate(column: FloatArray, k: int, rotations: FloatArray, residual: float) -> float:
    """Keep the Hessenberg matrix triangular. A rotation is (cos, sin, rotated right-hand side)."""
    for j in range(k):
        cos, sin = rotations[j, 0], rotations[j, 1]
        column[j], column[j + 1] = (
            cos * column[j] + sin * column[j + 1],
            cos * column[j + 1] - sin * column[j],
        )
    length = np.sqrt(column[k] ** 2 + column[k + 1] ** 2)
    cos, sin = column[k] / length, column[k + 1] / length
    column[k] = length
    rotations[k, 0], rotations[k, 1], rotations[k, 2] = cos, sin, cos * residual
    return -sin * residual


@kernel
def _combine(
    basis: Real, c: int, steps: int, triangle: FloatArray, weights: FloatArray, y: Real
) -> None:
    y[:] = 0
    for k in range(steps - 1, -1, -1):
        weights[k] /= triangle[k, c, k]
        for j in range(k):
            weights[j] -= triangle[k, c, j] * weights[k]
        weight = y.dtype.type(weights[k])
        for i in range(len(y)):
            y[i] += weight * basis[k, c, i]
