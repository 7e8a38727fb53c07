"""Measuring the mesh error of a linear elastic problem, by solving it on a mesh twice as fine."""

from functools import cached_property

import numpy as np

from sca_plate.toolkit import FloatArray

from ..analyses import Buckling, Frequencies
from ..fem.loading import Factors
from ..fem.model import Model
from ..fem.unknowns import TRANSLATIONS
from ..io.messages import withholding_messages
from ..problem.plate import Plate, discretised, on_mesh, subdivision
from ..solvers.state import PlateState
from .indicators import Estimator, is_still

LinearProblem = Factors | Frequencies | Buckling
"""The factors on the loads of a static problem, or an analysis of the unloaded plate's modes."""

# The error that remains on the finer mesh, over the change between the two. It is 1/3 for a smooth
# solution and 1 or more for a singular one. Chosen between them.
REMAINING = 0.5


class FinerMesh:
    """A plate with every element halved in both directions. It is built when first needed."""

    def __init__(self, plate: Plate, estimator: Estimator) -> None:
        self._plate, self._estimator = plate, estimator
        self._known: dict[str, tuple[float, float] | None] = {}

    @cached_property
    def _models(self) -> tuple[Model, Model]:
        finer = on_mesh(self._plate, subdivision(self._plate).uniform().mesh)
        return self._estimator.model, discretised(finer)

    def errors(self, problem: LinearProblem | None) -> tuple[float, float] | None:
        """Return a problem's measured and estimated error, or None if it has no solution."""
        if problem is not None and (key := repr(problem)) not in self._known:
            try:
                with withholding_messages():
                    if isinstance(problem, Frequencies | Buckling):
                        self._known[key] = self._of_modes(problem)
                    else:
                        self._known[key] = self._of_loads(problem)
            except Exception:  # A user's function may raise anything at the new positions.
                self._known[key] = None
        return self._known.get(repr(problem))

    def _of_modes(self, analysis: Frequencies | Buckling) -> tuple[float, float] | None:
        coarse, fine = (analysis._modes(PlateState(model)) for model in self._models)
        if not (len(coarse.values) and len(fine.values)):
            return None
        vibrates = isinstance(analysis, Frequencies)
        estimated = self._estimator.of_modes(coarse, None, vibrates=vibrates)
        return max(map(_error, coarse.values[:, None], fine.values[:, None])), estimated.sum()

    def _of_loads(self, factors: Factors) -> tuple[float, float] | None:
        estimator = self._estimator
        if (loading := estimator.model.loading(factors)).is_zero:
            return None
        (coarse, work), (fine, finer_work) = (_static(model, factors) for model in self._models)
        errors = estimator.elastic_errors(coarse, loading.temperatures)
        if is_still(estimator.points, errors.state, coarse):
            measured = float(not is_still(estimator.points, errors.state, fine))
        else:
            measured = _error(coarse[:, TRANSLATIONS], fine[: len(coarse), TRANSLATIONS])
        estimated = estimator.of_displacements(errors, coarse, is_driven=bool(work))
        return max(measured, _error(np.array(work), np.array(finer_work))), estimated.sum()


def _static(model: Model, factors: Factors) -> tuple[FloatArray, float]:
    """Return the displacements (n, d), and the work of the supports on their own motion."""
    loading, rest, stiffness = model.loading(factors), model.at_rest, model.elastic.matrix
    displacements = model.linear_response(model.elastic, rest, loading)
    loads = sum(each.load_forces(own, loading) for each, own in model.paired(rest))
    work = float(loading.prescribed @ (stiffness @ displacements - loads))
    # Large terms cancel in that sum, and leave only rounding if the supports move a rigid body.
    if abs(work) < 1e-13 * (stiffness.diagonal() @ loading.prescribed**2):
        work = 0.0
    return model.layout.unknowns.by_node(model.centred(displacements)), work


def _error(coarse: FloatArray, fine: FloatArray) -> float:
    """Return the largest error of some `coarse` values, over the largest extrapolated value."""
    exact = fine + REMAINING * (fine - coarse)
    # The extrapolation of a very large error, such as a dent, is rough. It must neither take away
    # most of the values, nor overshoot into a dent of the opposite sign.
    before, after = np.abs(coarse).max(), np.abs(fine).max()
    size = np.clip(np.abs(exact).max(), after / 2, after + REMAINING * max(after - before, 0))
    return float(np.abs(exact - coarse).max() / size) if size else 0.0
