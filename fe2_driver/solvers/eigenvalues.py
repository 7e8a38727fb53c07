"""The lowest modes of `K x = value B x`, for vibration and for buckling."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from sca_plate.toolkit import FloatArray

from ..fem.model import Model
from ..fem.unknowns import TRANSLATIONS
from ..linalg.linear_system import CentredSystem, LinearSystem, Projection

Product = Callable[[FloatArray], FloatArray]

# The extra eigenvalues asked of Lanczos's method, which tends to miss a repeat of its last value.
EXTRA_VALUES = 2
# A problem of at most this size is solved as a dense one. Chosen for speed only.
DENSE_SIZE = 600
# The tolerance of Lanczos's method for a mode, and a looser one to learn whether a mode is missing.
# Both are chosen: the error of a value is about the square of its tolerance.
TOLERANCE, SEARCH_TOLERANCE = 1e-9, 1e-4
# Values that differ by a smaller fraction count as repeated. Chosen above SEARCH_TOLERANCE^2.
SAME_VALUE = 1e-7
# Peaks of a mode within this fraction of the largest count as equal, and the first of them sets the
# sign. Rounding then cannot choose between the peaks of a symmetric mode.
EQUAL_PEAK = 0.999


def lowest_modes(
    model: Model, system: LinearSystem, times_b: Product, count: int
) -> tuple[FloatArray, FloatArray]:
    """Return at most `count` positive values in rising order, and their modes (d n, k).

    `system` is a positive definite K. B may be indefinite or singular, so the inverse eigenvalues
    are computed. They are zero, and not infinite, for motions on which B does no work.
    """
    free = model.constraints.free
    solve: Product = system.solve

    def reduced(product: Product) -> Product:
        return lambda vectors: free.T @ product(free @ vectors)

    if isinstance(system, CentredSystem):
        times_b, solve = _deflated(times_b, system.centred), system.solve_pinned
        product = reduced(_deflated(system.matrix.dot, system.centred))
        stiffness = LinearOperator(2 * free.shape[1:], product, matmat=product, dtype=float)
    else:
        stiffness = free.T @ system.matrix @ free
    if free.shape[1] <= max(DENSE_SIZE, 4 * count):
        whole = np.eye(free.shape[1])
        inverses, vectors = linalg.eigh(reduced(times_b)(whole), stiffness @ whole)
    else:
        # The coordinates are a left inverse of T, so they carry forces and displacements across.
        coordinates = model.constraints.coordinates
        inverses, vectors = _largest_values(
            stiffness, lambda x: coordinates.T @ solve(coordinates @ x), reduced(times_b), count
        )
    order = np.argsort(-inverses)[:count]
    # Inverse values at the level of rounding belong to motions on which B does no work.
    order = order[inverses[order] > 1e-14 * np.abs(inverses).max()]
    return 1 / inverses[order], free @ vectors[:, order]


def _largest_values(
    stiffness: sparse.sparray | LinearOperator, solve: Product, times_b: Product, count: int
) -> tuple[FloatArray, FloatArray]:
    """Return at least the `count` largest values of `B x = value K x` with all repeats, unsorted.

    One run of Lanczos's method sees only one mode of a repeated value. So the modes found are taken
    out, and it is run again until the largest value that remains is not among those wanted.
    """
    random, size = np.random.default_rng(0), stiffness.shape[0]
    inverse = LinearOperator(stiffness.shape, solve, dtype=float)

    def lanczos(product: Product, number: int, tolerance: float) -> tuple[FloatArray, FloatArray]:
        start = solve(product(random.standard_normal(size)))
        start /= np.abs(start).max()
        # ARPACK's tolerance is relative only for values that are not tiny.
        unit = np.abs(solve(product(start))).max()
        scaled = LinearOperator(stiffness.shape, lambda x: product(x) / unit, dtype=float)
        options = {"v0": start, "tol": tolerance, "ncv": 2 * number + 26, "maxiter": 50}
        try:
            values, vectors = eigsh(scaled, number, stiffness, Minv=inverse, which="LA", **options)
        except ArpackNoConvergence as partial:
            # If fewer values exist than were asked for, the rest do not converge.
            values, vectors = partial.eigenvalues, partial.eigenvectors
        return unit * values, vectors

    values, vectors = lanczos(times_b, count + EXTRA_VALUES, TOLERANCE)
    while len(values):
        least = np.sort(values)[-count] if len(values) >= count else 1e-6 * values.max()
        remaining = _deflated(times_b, Projection(vectors, stiffness))
        found = lanczos(remaining, 1, SEARCH_TOLERANCE)
        if not (found[0] > max(least, 0) * (1 + SAME_VALUE)).any():
            break
        closer = lanczos(remaining, count, TOLERANCE)
        if (closer[0] > found[0][0] * (1 - SAME_VALUE)).any():
            found = closer
        values, vectors = np.append(values, found[0]), np.hstack([vectors, found[1]])
    return values, vectors


def _deflated(product: Product, projection: Projection) -> Product:
    return lambda vector: projection.transposed(product(projection(vector)))


def normalised(modes: FloatArray, model: Model) -> FloatArray:
    """Reshape modes (d n, k) to (k, n, d), scaled to a largest translation, or rotation, of 1."""
    layout = model.layout
    shapes = modes.T.reshape(-1, len(layout.mesh.points), layout.unknowns.count).copy()
    for shape in shapes:
        translations = shape[:, TRANSLATIONS]
        values = (translations if translations.any() else shape).ravel()
        sizes = np.abs(values)
        shape /= sizes.max() * np.sign(values[np.argmax(sizes > EQUAL_PEAK * sizes.max())])
    return shapes
