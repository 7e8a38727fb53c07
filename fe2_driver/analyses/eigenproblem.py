"""What vibration and buckling share: the lowest modes of `K x = value B x`."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from sca_plate.toolkit import Count, FloatArray, InputError, require_memory, under

from ..fem.discrete_plate import DiscretePlate
from ..fem.loading import Factors
from ..fem.unknowns import TRANSLATIONS
from ..linalg.linear_system import CentredSystem, LinearSystem
from ..linalg.projection import Projection
from ..problem.plate import Plate
from ..results.applicability import SHORT_WAVES, has_short_waves
from ..results.increments import AnalysisSummary, Increment, Modes, ModesKey
from .analysis import Analysis, Needs, Restart, Solver
from .stages import Stage

logger = logging.getLogger(__name__)

ModeCount = Annotated[Count, Field(le=500)]
Product = Callable[[FloatArray], FloatArray]

# Lanczos most often misses one of two equal values at the end of those that it is asked for.
SPARE = 2
# A problem of at most this size is solved whole.
SMALL = 600
# Of Lanczos's residuals: for a mode, and to learn whether one is missing.
TOLERANCE, ROUGH_TOLERANCE = 1e-9, 1e-4
# Values that differ by a smaller fraction are repeats, and either will do as the last one.
SAME_VALUE = 1e-7


class EigenAnalysis(Analysis):
    """An analysis of the `count` lowest modes, about the state that the steps before it reach."""

    yields: ClassVar[ModesKey]

    count: ModeCount = 6
    """The number of modes to find, up to 500."""

    @property
    def needs(self) -> Needs:
        return Needs()

    def _checked(self, plate: Plate, standing: Factors) -> Factors:
        if not (size := plate.layout.constraints.free.shape[1]):
            problem = "every node is held, so the plate has no modes. Use a finer mesh."
            raise InputError(problem, "supports")
        with under("count"):
            require_memory(
                64.0 * size * self.count, f"finding {self.count} modes", "Ask for fewer."
            )
        return standing

    def solve(self, plate: Plate) -> Modes:
        """Find the lowest modes of the unloaded, elastic plate.

        Args:
            plate: The plate, with its sections.

        Returns:
            The `count` lowest modes or, with a warning, as many as the mesh has.

        Raises:
            InputError: If `check` fails or a section is missing. Also for frequencies if a material
                has no density, and for buckling if the loads cannot buckle the plate.
        """
        return self._begin(self._first_stage(plate, None), None).modes

    def _begin(self, stage: Stage, restart: Restart | None) -> "_Solved":
        modes = self._modes(stage)
        if len(modes.values):
            _warn_of_rounding(stage.discrete.elastic.matrix, modes.shapes[0].ravel())
        for number, shape in enumerate(modes.shapes, 1):
            if has_short_waves(stage.discrete, shape):
                logger.warning("%sMode %d is the first with %s", stage.label, number, SHORT_WAVES)
                break
        if len(modes.values) < self.count:
            logger.warning("This mesh has only %d of the %d modes.", len(modes.values), self.count)
        return _Solved(modes, self._mode_summary(modes), stage)

    def _mode_summary(self, modes: Modes) -> AnalysisSummary:
        summary = AnalysisSummary()
        summary[self.yields] = modes.values.tolist()
        return summary

    @abstractmethod
    def _modes(self, stage: Stage) -> Modes: ...


class _Solved(Solver):
    """Modes are found in one go, so there is nothing to yield or to restart."""

    modes: Modes

    def __init__(self, modes: Modes, summary: AnalysisSummary, stage: Stage) -> None:
        self.points, self.modes, self._summary, self._stage = modes.points, modes, summary, stage

    def __next__(self) -> Increment:
        raise StopIteration

    def state(self) -> dict[str, NDArray[Any]]:
        return {}

    def reached(self) -> Stage:
        return self._stage

    def summary(self, increments: Sequence[Increment]) -> AnalysisSummary:
        return self._summary.copy()


def _warn_of_rounding(stiffness: sparse.csr_array, mode: FloatArray) -> None:
    """A mode's energy is what is left of large terms that cancel."""
    if 1e-14 * (stiffness.diagonal() @ mode**2) > mode @ (stiffness @ mode):
        logger.warning(
            "Rounding may spoil these modes. For so thin a plate use the Kirchhoff theory, and "
            "avoid very slender elements."
        )


def lowest_modes(
    discrete: DiscretePlate, system: LinearSystem, other: Product, count: int
) -> tuple[FloatArray, FloatArray]:
    """At most `count` positive values, rising, and their modes (d n, k).

    `system` is a stable K. `other` multiplies by B, which may be indefinite or singular, so the
    inverse values are sought: the motions on which B does no work then gather harmlessly at zero.
    """
    free = discrete.free
    solve: Product = system.solve

    def reduced(product: Product) -> Product:
        return lambda vectors: free.T @ product(free @ vectors)

    if isinstance(system, CentredSystem):
        other, solve = _deflated(other, system.centred), system.solve_pinned
        product = reduced(_deflated(system.matrix.dot, system.centred))
        stiffness = LinearOperator(2 * free.shape[1:], product, matmat=product, dtype=float)
    else:
        stiffness = free.T @ system.matrix @ free
    if free.shape[1] <= max(SMALL, 4 * count):
        whole = np.eye(free.shape[1])
        inverses, vectors = linalg.eigh(reduced(other)(whole), stiffness @ whole)
    else:
        inverses, vectors = _Lanczos(stiffness, reduced(solve)).largest(reduced(other), count)
    order = np.argsort(-inverses)[:count]
    order = order[inverses[order] > 1e-14 * np.abs(inverses).max()]
    return 1 / inverses[order], free @ vectors[:, order]


class _Lanczos:
    """The largest values of `B x = value K x`, for a stiffness K and its inverse."""

    def __init__(self, stiffness: sparse.sparray | LinearOperator, flexibility: Product) -> None:
        self._stiffness, self._flexibility = stiffness, flexibility
        self._random = np.random.default_rng(0)

    def largest(self, other: Product, count: int) -> tuple[FloatArray, FloatArray]:
        """The `count` largest with all their repeats, and perhaps some more, in no order.

        One start sees only one mode of a repeated value. So the modes found are taken out, and new
        starts are made until the largest value that remains is no longer among those wanted.
        """
        values, vectors = self._search(other, count + SPARE, TOLERANCE)
        while len(values):
            least = np.sort(values)[-count] if len(values) >= count else 1e-6 * values.max()
            remaining = _deflated(other, Projection(vectors, self._stiffness))
            found = self._search(remaining, 1, ROUGH_TOLERANCE)
            if not (found[0] > max(least, 0) * (1 + SAME_VALUE)).any():
                break
            closer = self._search(remaining, count, TOLERANCE)
            if (closer[0] > found[0][0] * (1 - SAME_VALUE)).any():
                found = closer
            values, vectors = np.append(values, found[0]), np.hstack([vectors, found[1]])
        return values, vectors

    def _search(
        self, other: Product, count: int, tolerance: float
    ) -> tuple[FloatArray, FloatArray]:
        """From one random start. If fewer than `count` values exist, the rest do not converge."""
        stiffness, flexibility = self._stiffness, self._flexibility
        start = flexibility(other(self._random.standard_normal(stiffness.shape[0])))
        start /= np.abs(start).max()
        # ARPACK's tolerance is relative only for values that are not tiny.
        unit = np.abs(flexibility(other(start))).max()
        scaled = LinearOperator(stiffness.shape, lambda x: other(x) / unit, dtype=float)
        inverse = LinearOperator(stiffness.shape, flexibility, dtype=float)
        options = {
            "which": "LA",
            "v0": start,
            "tol": tolerance,
            "ncv": 2 * count + 26,
            "maxiter": 50,
        }
        try:
            values, vectors = eigsh(scaled, count, stiffness, Minv=inverse, **options)
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
        return unit * values, vectors


def _deflated(other: Product, projection: Projection) -> Product:
    return lambda vector: projection.transposed(other(projection(vector)))


def normalised(modes: FloatArray, discrete: DiscretePlate) -> FloatArray:
    """(k, n, d) from (d n, k), with a largest displacement of 1, or rotation if nothing moves."""
    layout = discrete.layout
    shapes = modes.T.reshape(-1, len(layout.mesh.points), layout.unknowns.count).copy()
    for shape in shapes:
        translations = shape[:, TRANSLATIONS]
        values = (translations if translations.any() else shape).ravel()
        sizes = np.abs(values)
        # The first of equal peaks, so that rounding does not choose the sign.
        shape /= sizes.max() * np.sign(values[np.argmax(sizes > 0.999 * sizes.max())])
    return shapes
