"""The Newton systems of `sca`, solved by GMRES for many Gauss points at once.

In the symbols of docs/theory.md, a point's Jacobian is `J = D T + a q (I - D) + U V^T`. All points
share `D`, whose eigenvalues lie in [0, 1]. The tangent `T` has one block for each cluster. With the
preconditioner `z = 2 (T + a q)^-1 y`, the product is

    J z = a q z + D (T - a q) z + U V^T z

which is `y` plus a contraction. So about ten iterations suffice, each with one product by `D`. At
32 clusters that is cheaper than a factorisation, and it grows with their square, not their cube.
"""

from typing import Any, NamedTuple

import numpy as np

from ...toolkit import FloatArray
from ...toolkit.compiled import Real, inlined, kernel

# Systems that are solved together: enough for a fast matrix product, and few enough for the cache.
_COLUMNS = 64
# Up to this many rows, `_product` uses its own loop and not BLAS. Both affect only the speed.
_FEW_ROWS = 96
# A part of a vector below this many machine epsilons of the rest is taken as rounding.
_ROUNDING = 30


class Interaction(NamedTuple):
    """`D` as two diagonal blocks, the head and the tail.

    In a cell that is symmetric about its mid-plane, the head is stretching and the tail is bending.
    A block is skipped for a vector that has no part in it, as in pure bending.
    """

    head: Real
    tail: Real
    signs: Real
    """Empty if the head is simply the first unknowns. Otherwise the unknowns are pairs of mirror
    images. The head then acts on `first + sign second` of each pair, and the tail on the
    difference."""
    rounding: float
    """The ratio of the squared norms of the two parts below which the smaller counts as zero."""


def in_blocks(D: FloatArray, clusters: int, real: type[np.floating]) -> Interaction:
    """Split `D` into its two blocks. In an unsymmetric cell, all of `D` is the head."""
    tail: FloatArray = np.zeros((0, 0))
    head, signs, split = D, np.zeros(0), 3 * clusters
    if not D[:split, split:].any():
        head, tail = D[:split, :split], D[split:, split:]
    elif clusters % 2 == 0:
        # In a symmetric solid cell, cluster 2 i + 1 is the image of cluster 2 i.
        same, images, pairs = D[::2, ::2], D[1::2, 1::2], clusters // 2
        agreement = (same * images)[:pairs].reshape(pairs, -1, pairs).sum(axis=(0, 2))
        parity = np.where(agreement < 0, -1.0, 1.0).repeat(pairs)
        across = D[::2, 1::2] * parity
        asymmetry = np.outer(parity, parity) * images - same, across - across.T
        if np.abs(asymmetry).max() < 1e-13:  # Rounding, since D is of order 1.
            head, tail, signs = (same + across) / 2, (same - across) / 2, parity
    parts: list[Real] = [np.array(x, real, order="C") for x in (head, tail, signs)]
    return Interaction(parts[0], parts[1], parts[2], float(_ROUNDING * np.finfo(real).eps) ** 2)


class Jacobians(NamedTuple):
    """The terms of `J` for n points. `aq` is (n,), and `U` and `V` are (n, ratios, unknowns)."""

    reduction: FloatArray
    """(n, 6, 6, clusters): the tangent reduction `I - T`."""
    shear_stiffness: float
    """`T` in the components of transverse shear, which follow the first six."""
    aq: FloatArray
    U: Real
    V: Real


@kernel
def interact(D: Interaction, vectors: Real) -> Real:
    """Return `D` times each of the `vectors` (n, unknowns)."""
    images = np.zeros_like(vectors)
    _add_interaction(D, vectors, images, np.arange(len(vectors)))
    return images


@kernel
def _add_interaction(D: Interaction, vectors: Real, images: Real, rows: Any) -> None:
    """Add `D` times `vectors[i]` to `images[rows[i]]`, for each of the `rows`."""
    count, dtype = len(rows), vectors.dtype
    heads = np.empty((count, len(D.head)), dtype)
    tails = np.empty((count, len(D.tail)), dtype)
    owners, in_head, in_tail = np.empty((2, count), np.int64), 0, 0
    for i in range(count):
        head, tail = _split(vectors[i], D.signs, heads[in_head], tails[in_tail])
        owners[0, in_head] = owners[1, in_tail] = rows[i]
        in_head += not head <= D.rounding * tail
        in_tail += not tail <= D.rounding * head
    heads = _product(heads[:in_head], D.head)
    for i in range(in_head):
        _join(heads[i], D.signs, 1, images[owners[0, i]])
    tails = _product(tails[:in_tail], D.tail)
    for i in range(in_tail):
        _join(tails[i], D.signs, -1, images[owners[1, i]])


@kernel
def _split(vector: Real, signs: Real, head: Real, tail: Real) -> tuple[float, float]:
    """Write a vector's two parts to `head` and `tail`, and return their squared norms."""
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
    """Return `rows @ block`, for a symmetric `block`. BLAS would first copy the block, which takes
    as long as multiplying 25 rows."""
    count, size = rows.shape
    if count > _FEW_ROWS:
        return np.dot(rows, block)
    image = np.empty_like(rows)
    # Two rows by four columns fill the registers. At the edges, some entries are computed twice.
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
    D: Interaction, J: Jacobians, vectors: Real, guesses: Real, tolerance: FloatArray, limit: int
) -> None:
    """Overwrite the right-hand sides `vectors` (n, systems, unknowns) with the solutions.

    `guesses` has starting values for each point's first few systems, or for none. `tolerance`
    (n, systems) bounds the residuals, and `limit` the number of iterations.
    """
    (count, width, size), (reduction, stiffness, aq, U, V) = vectors.shape, J
    dtype = vectors.dtype
    group = min(max(_COLUMNS // width, 1), count)
    inverse, shift = np.empty((group, *reduction.shape[1:]), dtype), np.empty((group, size), dtype)
    basis = np.empty((min(limit, size) + 1, group * width, size), dtype)
    for first in range(0, count, group):
        own = slice(first, min(first + group, count))
        some = Jacobians(reduction[own], stiffness, aq[own], U[own], V[own])
        for n in range(len(some.aq)):
            _invert(some.reduction[n], some.aq[n], inverse[n], shift[n])
        _apply_guesses(D, some, guesses[own], vectors[own])
        shear = (2 / (stiffness + some.aq)).astype(dtype)
        systems = inverse, shear, shift, some.aq.astype(dtype), some.U, some.V
        _iterate(D, systems, basis, vectors[own].reshape(-1, size), tolerance[own].ravel())
        for n in range(first, first + len(some.aq)):
            for r in range(guesses.shape[1]):
                for i in range(size):
                    vectors[n, r, i] += guesses[n, r, i]


@kernel
def _apply_guesses(D: Interaction, J: Jacobians, guesses: Real, vectors: Real) -> None:
    """Subtract `J guesses` from `vectors`. A guess that would raise the residual is set to zero."""
    (count, width, size), real = guesses.shape, guesses.dtype.type
    polarisations = np.empty((count * width, size), guesses.dtype)
    images = np.empty_like(polarisations)
    for n in range(count if width else 0):
        reduction, aq = J.reduction[n].astype(guesses.dtype), J.aq[n]
        for r in range(width):
            z, row = guesses[n, r], n * width + r
            _local_part(real(aq), J.U[n], J.V[n], z, images[row])
            diagonal = real(1 - aq), real(J.shear_stiffness - aq)
            _times(reduction, real(-1), diagonal, z, polarisations[row])
    _add_interaction(D, polarisations, images, np.arange(len(images)))
    for row in range(len(images)):
        image, vector = images[row], vectors[row // width, row % width]
        if _dot(image, image) < 2 * _dot(image, vector):
            for i in range(size):
                vector[i] -= image[i]
        else:
            guesses[row // width, row % width] = 0


@kernel
def _times(matrices: Real, sign: Any, diagonal: tuple[Any, Any], z: Real, image: Real) -> None:
    """Compute `image = (diagonal[0] + sign matrices) z`, with one matrix for each cluster.

    `matrices` is (c, c, clusters). Any further components of `z` are multiplied by `diagonal[1]`.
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
def subtract_elastic(reduction: FloatArray, de: Real, A: Real) -> Real:
    """Return the stresses `ds = T de` (n, systems, unknowns), minus the elastic fields `A` in each
    point's first rows. `A` is also subtracted from `de`, in place."""
    ds, one = np.empty_like(de), de.dtype.type(1)
    for n in range(len(de)):
        own = reduction[n].astype(de.dtype)
        for r in range(de.shape[1]):
            _times(own, -one, (one, one), de[n, r], ds[n, r])
        for r in range(len(A)):
            for i in range(A.shape[1]):
                de[n, r, i] -= A[r, i]
                ds[n, r, i] -= A[r, i]
    return ds


@kernel
def _invert(reduction: FloatArray, aq: float, inverse: Real, shift: Real) -> None:
    """Compute the preconditioner `inverse = 2 (T + shift - a q)^-1` by Gauss-Jordan elimination.

    The `shift` is `2 a q`, plus whatever keeps a softening cluster's pivots above `a q / 2`.
    """
    size, clusters, real = len(reduction), reduction.shape[2], inverse.dtype.type
    pivot, factor = np.empty(clusters, inverse.dtype), np.empty(clusters, inverse.dtype)
    shift[:] = 2 * aq
    for a in range(size):
        for b in range(size):
            diagonal = (1 + aq) * (a == b)
            for j in range(clusters):
                inverse[a, b, j] = (diagonal - reduction[a, b, j]) / 2
    for a in range(size):
        shifts = shift[a * clusters :]
        for j in range(clusters):
            value = max(abs(inverse[a, a, j]), real(aq / 4))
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
    D: Interaction,
    systems: tuple[Real, Real, Real, Real, Real, Real],
    basis: Real,
    vectors: Real,
    tolerance: FloatArray,
) -> None:
    """Run preconditioned GMRES on all `vectors` together. A system drops out once it converges."""
    inverse, shear, shift, aq, U, V = systems
    columns, size = vectors.shape
    width, limit = columns // len(aq), len(basis) - 1
    polarisations, z = np.empty_like(vectors), np.empty(size, vectors.dtype)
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
            _local_part(aq[n], U[n], V[n], z, basis[k + 1, c])
            for i in range(size):
                polarisations[row, i] = basis[k, c, i] + basis[k, c, i] - shift[n, i] * z[i]
        _add_interaction(D, polarisations, basis[k + 1], active[:live])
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
def _local_part(aq: Any, U: Real, V: Real, z: Real, image: Real) -> None:
    """Compute `image = a q z + U V^T z`, the part of `J z` that needs no product by `D`."""
    for i in range(len(z)):
        image[i] = aq * z[i]
    for rank in range(len(U)):
        weight = z.dtype.type(0)
        for i in range(len(z)):
            weight += V[rank, i] * z[i]
        for i in range(len(z)):
            image[i] += weight * U[rank, i]


@kernel
def _orthogonalise(basis: Real, k: int, c: int, column: FloatArray) -> None:
    """Orthonormalise Krylov vector k + 1 of system c, and write its Hessenberg `column`."""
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
    """Make a Hessenberg `column` triangular by Givens rotations, and return the new residual. Each
    of the `rotations` is (cos, sin, rotated right-hand side)."""
    for j in range(k):
        cos, sin = rotations[j, 0], rotations[j, 1]
        upper, lower = column[j], column[j + 1]
        column[j], column[j + 1] = cos * upper + sin * lower, cos * lower - sin * upper
    length = np.sqrt(column[k] ** 2 + column[k + 1] ** 2)
    cos, sin = column[k] / length, column[k + 1] / length
    column[k] = length
    rotations[k, 0], rotations[k, 1], rotations[k, 2] = cos, sin, cos * residual
    return -sin * residual


@kernel
def _combine(
    basis: Real, c: int, steps: int, triangle: FloatArray, weights: FloatArray, y: Real
) -> None:
    """Solve system c's triangular least-squares problem, and sum its Krylov vectors into `y`."""
    y[:] = 0
    for k in range(steps - 1, -1, -1):
        weights[k] /= triangle[k, c, k]
        for j in range(k):
            weights[j] -= triangle[k, c, j] * weights[k]
        weight = y.dtype.type(weights[k])
        for i in range(len(y)):
            y[i] += weight * basis[k, c, i]
