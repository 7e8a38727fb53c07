"""The lowest modes of `K x = value B x`, from the factors of the elastic stiffness K."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from sca_plate.toolkit import FloatArray, require_memory

from ..fields import under
from ..model import Model

# Lanczos may miss one of two equal values at the end of those that it is asked for.
SPARE = 2
# A problem of at most this size is solved whole.
SMALL = 600


def lowest_modes(
    model: Model, other: Callable[[FloatArray], FloatArray], count: int
) -> tuple[FloatArray, FloatArray]:
    """At most `count` positive values, rising, and their modes (5 n, k).

    `other` multiplies by B, which may be indefinite or singular. So it is the inverse values
    that are sought: there the motions on which B does no work gather harmlessly at zero.
    """
    free, elastic = model.free, model.elastic
    size = free.shape[1]
    stiffness = free.T @ elastic.matrix @ free

    def reduced(vectors: FloatArray) -> FloatArray:
        return free.T @ other(free @ vectors)

    def flexibility(forces: FloatArray) -> FloatArray:
        return free.T @ elastic.solve(free @ forces)

    if size <= max(SMALL, 4 * count):
        inverses, vectors = linalg.eigh(reduced(np.eye(size)), stiffness.toarray())
    else:
        with under("count"):
            require_memory(64.0 * size * count, f"finding {count} modes", "Ask for fewer.")
        first, inverse = (
            LinearOperator((size, size), f, dtype=float) for f in (reduced, flexibility)
        )
        start = flexibility(reduced(np.random.default_rng(0).standard_normal(size)))
        try:
            inverses, vectors = eigsh(
                first,
                count + SPARE,
                stiffness,
                Minv=inverse,
                which="LA",
                v0=start,
                tol=1e-9,
                ncv=2 * count + 30,
                maxiter=100,
            )
        except ArpackNoConvergence as partial:
            inverses, vectors = partial.eigenvalues, partial.eigenvectors
    order = np.argsort(-inverses)[:count]
    order = order[inverses[order] > 1e-12 * np.abs(inverses).max(initial=0.0)]
    return 1 / inverses[order], free @ vectors[:, order]


def normalised(modes: FloatArray) -> FloatArray:
    """(k, n, 5) from (5 n, k), with a largest displacement of 1, or rotation if nothing moves."""
    shapes = modes.T.reshape(modes.shape[1], -1, 5).copy()
    for shape in shapes:
        values = (shape[:, :3] if shape[:, :3].any() else shape).ravel()
        sizes = np.abs(values)
        # The first of equal peaks, so that rounding does not choose the sign.
        shape /= sizes.max() * np.sign(values[np.argmax(sizes > 0.999 * sizes.max())])
    return shapes
