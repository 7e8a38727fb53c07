"""The Newton systems of the cell reference, solved by GMRES for many points at once.

The Jacobian of a point is `P T + a (I - P) + U V^T`. The interaction `P` is shared by all points
and has eigenvalues in [0, 1]; the tangent `T` is block diagonal. With `z = 2 (T + a)^-1 y` the
product is `a z + P (T - a) z + U V^T z`, which is `y` plus a contraction. So some ten iterations
do, each one block product and one row of a matrix product. That is cheaper than a factorisation
at 32 clusters, and grows with their square instead of their cube.
"""

from typing import Any, NamedTuple

import numpy as np

from ...toolkit import FloatArray
from ...toolkit.compiled import Real, inlined, kernel

# Systems that advance together: enough for a fast matrix product, and few enough for the cache.
_COLUMNS = 64
_FEW_ROWS = 96


class Interaction(NamedTuple):
    """`P` as two diagonal blocks, the head and the tail. In a mirrored cell they stretch and bend.

    A vector that has no part in one of them, as in pure bending, is not multiplied by it.
    """

    head: Real
    tail: Real
    signs: Real
    """Empty if the head is simply the first unknowns. Else the unknowns are mirror images in pairs,
    the head takes the sum of each pair with this sign, and the tail takes the difference."""
    rounding: float
    """The share of a vector's square below which a part counts as zero."""


class Jacobians(NamedTuple):
    """Those of n points."""

    loss: FloatArray
    """(n, 6, 6, clusters): `T` is 1 less this, and `shear_stiffness` in any further component."""
    shear_stiffness: float
    scale: FloatArray
    """(n,): `a`."""
    left: Real
    """(n, rank, size): `U`."""
    right: Real
    """The same for `V`."""


@kernel
def interact(interaction: Interaction, vectors: Real) -> Real:
    """`P` times `vectors` (n, size)."""
    images = np.zeros_like(vectors)
    _add_interaction(interaction, vectors, images, np.arange(len(vectors)))
    return images


@kernel
def _add_interaction(interaction: Interaction, vectors: Real, images: Real, rows: Any) -> None:
    """Add `P` times each of the `vectors` to its row of `images`."""
    count, dtype = len(rows), vectors.dtype
    heads = np.empty((count, len(interaction.head)), dtype)
    tails = np.empty((count, len(interaction.tail)), dtype)
    owners, in_head, in_tail = np.empty((2, count), np.int64), 0, 0
    for i in range(count):
        head, tail = _split(vectors[i], interaction.signs, heads[in_head], tails[in_tail])
        owners[0, in_head] = owners[1, in_tail] = rows[i]
        in_head += not head <= interaction.rounding * tail
        in_tail += not tail <= interaction.rounding * head
    heads = _product(heads[:in_head], interaction.head)
    for i in range(in_head):
        _join(heads[i], interaction.signs, 1, images[owners[0, i]])
    tails = _product(tails[:in_tail], interaction.tail)
    for i in range(in_tail):
        _join(tails[i], interaction.signs, -1, images[owners[1, i]])


@kernel
def _split(vector: Real, signs: Real, head: Real, tail: Real) -> tuple[float, float]:
    """Returns the squares of the two parts."""
    if len(signs):
        for i in range(len(signs)):
            image = signs[i] * vector[2 * i + 1]
            head[i], tail[i] = vector[2 * i] + image, vector[2 * i] - image
    else:
        rest = vector[len(head) :]
        for i in range(len(head)):
            head[i] = vector[i]
        for i in range(len(tail)):
            tail[i] = rest[i]
    return _dot(head, head), _dot(tail, tail)


@kernel
def _join(part: Real, signs: Real, side: int, vector: Real) -> None:
    """Add a head (`side` 1) or a tail (-1) to a vector."""
    if len(signs):
        factor = part.dtype.type(side)
        for i in range(len(signs)):
            vector[2 * i] += part[i]
            vector[2 * i + 1] += factor * signs[i] * part[i]
    else:
        own = vector if side > 0 else vector[len(vector) - len(part) :]
        for i in range(len(part)):
            own[i] += part[i]


@kernel
def _dot(first: Real, second: Real) -> Any:
    total = first.dtype.type(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _product(rows: Real, block: Real) -> Real:
    """With a symmetric `block`. BLAS copies it first, which takes as long as 25 rows do."""
    count, size = rows.shape
    if count > _FEW_ROWS:
        return np.dot(rows, block)
    image = np.empty_like(rows)
    # Two rows by four columns fill the registers. At the ends some are done twice.
    for i in range(0, size, 4):
        j, k, m = min(i + 1, size - 1), min(i + 2, size - 1), min(i + 3, size - 1)
        for r in range(0, count, 2):
            s = min(r + 1, count - 1)
            ri = rj = rk = rm = si = sj = sk = sm = rows.dtype.type(0)
            for n in range(size):
                x, y = rows[r, n], rows[s, n]
                a, b, c, d = block[i, n], block[j, n], block[k, n], block[m, n]
                ri, rj, rk, rm = ri + x * a, rj + x * b, rk + x * c, rm + x * d
                si, sj, sk, sm = si + y * a, sj + y * b, sk + y * c, sm + y * d
            image[r, i], image[r, j], image[r, k], image[r, m] = ri, rj, rk, rm
            image[s, i], image[s, j], image[s, k], image[s, m] = si, sj, sk, sm
    return image


@kernel
def solve(
    interaction: Interaction,
    jacobians: Jacobians,
    vectors: Real,
    guesses: Real,
    tolerance: FloatArray,
    limit: int,
) -> None:
    """Replace `vectors` (n, r, size) by the solutions.

    There may be `guesses` (n, r or fewer, size) for the first of each point. `tolerance` (n, r)
    bounds the residuals, and `limit` the iterations.
    """
    (count, width, size), (loss, stiffness, scale, left, right) = vectors.shape, jacobians
    dtype = vectors.dtype
    group = min(max(_COLUMNS // width, 1), count)
    inverse, shift = np.empty((group, *loss.shape[1:]), dtype), np.empty((group, size), dtype)
    basis = np.empty((limit + 1, group * width, size), dtype)
    for first in range(0, count, group):
        own = slice(first, min(first + group, count))
        some = Jacobians(loss[own], stiffness, scale[own], left[own], right[own])
        for n in range(len(some.scale)):
            _invert(some.loss[n], some.scale[n], inverse[n], shift[n])
        _take_off(interaction, some, guesses[own], vectors[own])
        shear = (2 / (stiffness + some.scale)).astype(dtype)
        systems = inverse, shear, shift, some.scale.astype(dtype), some.left, some.right
        _iterate(
            interaction, systems, basis, vectors[own].reshape(-1, size), tolerance[own].ravel()
        )
        for n in range(first, first + len(some.scale)):
            for r in range(guesses.shape[1]):
                for i in range(size):
                    vectors[n, r, i] += guesses[n, r, i]


@kernel
def _take_off(interaction: Interaction, jacobians: Jacobians, guesses: Real, vectors: Real) -> None:
    """Leave in `vectors` what the `guesses` have not solved. One worse than none is set to zero."""
    (count, width, size), real = guesses.shape, guesses.dtype.type
    contrasts = np.empty((count * width, size), guesses.dtype)
    images = np.empty_like(contrasts)
    for n in range(count if width else 0):
        loss, scale = jacobians.loss[n].astype(guesses.dtype), jacobians.scale[n]
        for r in range(width):
            z, row = guesses[n, r], n * width + r
            _local_part(real(scale), jacobians.left[n], jacobians.right[n], z, images[row])
            diagonal = real(1 - scale), real(jacobians.shear_stiffness - scale)
            _times(loss, real(-1), diagonal, z, contrasts[row])
    _add_interaction(interaction, contrasts, images, np.arange(len(images)))
    for row in range(len(images)):
        image, vector = images[row], vectors[row // width, row % width]
        if _dot(image, image) < 2 * _dot(image, vector):
            for i in range(size):
                vector[i] -= image[i]
        else:
            guesses[row // width, row % width] = 0


@kernel
def _times(matrices: Real, sign: Any, diagonal: tuple[Any, Any], z: Real, image: Real) -> None:
    """`image = (diagonal + sign matrices) z`, with a matrix (c, c, clusters) for each cluster.

    The second `diagonal` is that of any further component.
    """
    if len(matrices) == 3:
        _unrolled(np.uint64(3), matrices, sign, diagonal[0], z, image)
    else:
        _unrolled(np.uint64(6), matrices, sign, diagonal[0], z, image)
    for i in range(np.uint64(matrices[0].size), np.uint64(len(z))):
        image[i] = diagonal[1] * z[i]


@inlined
def _unrolled(size: Any, matrices: Real, sign: Any, diagonal: Any, z: Real, image: Real) -> None:
    stride = np.uint64(matrices.shape[2])
    for a in range(size):
        for j in range(stride):
            total = matrices[a, 0, j] * z[j]
            for b in range(np.uint64(1), size):
                total += matrices[a, b, j] * z[b * stride + j]
            image[a * stride + j] = diagonal * z[a * stride + j] + sign * total


@kernel
def relief(loss: FloatArray, solutions: Real, loads: Real) -> Real:
    """The resultants beyond the elastic ones, from the strains (n, r, size) that `loads` have
    caused. Those then are replaced by what they have beyond the `loads` (r or fewer, size)."""
    reliefs, one = np.empty_like(solutions), solutions.dtype.type(1)
    for n in range(len(solutions)):
        own = loss[n].astype(solutions.dtype)
        for r in range(solutions.shape[1]):
            _times(own, -one, (one, one), solutions[n, r], reliefs[n, r])
        for r in range(len(loads)):
            for i in range(loads.shape[1]):
                solutions[n, r, i] -= loads[r, i]
                reliefs[n, r, i] -= loads[r, i]
    return reliefs


@kernel
def _invert(loss: FloatArray, scale: float, inverse: Real, shift: Real) -> None:
    """`inverse = 2 (T + shift - a)^-1`. The shift is `2 a`, and more where softening needs it."""
    size, clusters, real = len(loss), loss.shape[2], inverse.dtype.type
    pivot, factor = np.empty(clusters, inverse.dtype), np.empty(clusters, inverse.dtype)
    shift[:] = 2 * scale
    for a in range(size):
        for b in range(size):
            diagonal = (1 + scale) * (a == b)
            for j in range(clusters):
                inverse[a, b, j] = (diagonal - loss[a, b, j]) / 2
    for a in range(size):
        shifts = shift[a * clusters :]
        for j in range(clusters):
            value = max(abs(inverse[a, a, j]), real(scale / 4))
            shifts[j] += real(2) * (value - inverse[a, a, j])
            pivot[j], inverse[a, a, j] = real(1) / value, 1
        for b in range(size):
            for j in range(clusters):
                inverse[a, b, j] *= pivot[j]
        for row in range(size):
            if row != a:
                for j in range(clusters):
                    factor[j], inverse[row, a, j] = inverse[row, a, j], 0
                for b in range(size):
                    for j in range(clusters):
                        inverse[row, b, j] -= factor[j] * inverse[a, b, j]


@inlined
def _precondition(inverse: Real, shear: Any, y: Real, z: Real) -> None:
    _times(inverse, z.dtype.type(1), (z.dtype.type(0), shear), y, z)


@kernel
def _iterate(
    interaction: Interaction,
    systems: tuple[Real, Real, Real, Real, Real, Real],
    basis: Real,
    vectors: Real,
    tolerance: FloatArray,
) -> None:
    inverse, shear, shift, scale, left, right = systems
    columns, size = vectors.shape
    width, limit = columns // len(scale), len(basis) - 1
    contrasts, z = np.empty_like(vectors), np.empty(size, vectors.dtype)
    triangle, rotations = np.empty((limit, columns, limit + 1)), np.empty((columns, limit, 3))
    steps, active, live = np.zeros(columns, np.int64), np.empty(columns, np.int64), 0
    norms = np.empty(columns)
    for c in range(columns):
        norms[c] = _normalise(vectors[c], basis[0, c])
        if norms[c] > tolerance[c]:
            active[live], live = c, live + 1

    for k in range(limit):
        if live == 0:
            break
        for row in range(live):
            c = active[row]
            n = c // width
            _precondition(inverse[n], shear[n], basis[k, c], z)
            _local_part(scale[n], left[n], right[n], z, basis[k + 1, c])
            for i in range(size):
                contrasts[row, i] = basis[k, c, i] + basis[k, c, i] - shift[n, i] * z[i]
        _add_interaction(interaction, contrasts, basis[k + 1], active[:live])
        working, live = live, 0
        for row in range(working):
            c = active[row]
            _orthogonalise(basis, k, c, triangle[k, c])
            norms[c] = _rotate(triangle[k, c], k, rotations[c], norms[c])
            steps[c] = k + 1
            if abs(norms[c]) > tolerance[c]:
                active[live], live = c, live + 1

    for c in range(columns):
        _combine(basis, c, steps[c], triangle, rotations[c, :, 2], z)
        _precondition(inverse[c // width], shear[c // width], z, vectors[c])


@kernel
def _normalise(vector: Real, unit: Real) -> float:
    norm = np.sqrt(_dot(vector, vector))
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
def _orthogonalise(basis: Real, k: int, c: int, column: FloatArray) -> None:
    """Make vector k + 1 of system c orthonormal to those before it."""
    new = basis[k + 1, c]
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
