"""Buckling analysis, and the warnings of buckling factors that yield makes unsafe."""

import logging
from collections.abc import Sequence

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, Number

from ..fem.contributions.shells import ShellResponse
from ..fem.layout import Layout
from ..fem.loading import Factors, Loading, combined
from ..fem.microstates import Microstates
from ..problem.plate import Plate
from ..results.increments import AnalysisSummary, Increment, Modes
from ..results.reporting import Reporter
from ..solvers.buckling import buckling_modes, load_perturbation
from ..solvers.prestress import prestress
from ..solvers.state import PlateState
from .modes import EigenAnalysis

logger = logging.getLogger(__name__)

# After yield, warn if the utilisation at buckling is this many times the present utilisation.
# Chosen: within a tenth of the present load, the tangent stiffness changes little.
FURTHER_YIELD = 1.1
# A point counts as yielded once its tangent is this fraction below the elastic stiffness. Chosen.
YIELDED = 0.01
# A folded plate has a few distinct normals. A mesh with more than this many counts as curved.
MOST_FLAT_FACES = 4


class Buckling(EigenAnalysis):
    """Linear buckling: the lowest positive factors on the loads and prescribed displacements.

    After other steps, the loads are added to the state reached, and the sections have the tangent
    stiffness of that state.
    """

    kind = "buckling"
    yields = "buckling_factors"

    loads: dict[str, Number] | None = None
    """The named loads and supports that are multiplied, each with a factor. None means all."""

    def _factors(self, layout: Layout) -> Factors:
        return layout.unit_factors if self.loads is None else self.loads

    def _checked(self, plate: Plate, factors: Factors) -> Factors:
        if self.loads == {}:
            raise InputError("name the loads to multiply, as in `loads = {wind = 1.0}`.", "loads")
        plate.layout.require_held(self._factors(plate.layout))
        plate.layout.require_loaded(self._factors(plate.layout))
        return super()._checked(plate, factors)

    def _modes(self, state: PlateState) -> Modes:
        model = state.model
        system, about = prestress(state, keeps_loading=True)
        _warn_of_reduced_tangent(state, about[0])
        loading = model.loading(self._factors(model.layout))
        added = load_perturbation(model, system, about, loading)
        modes = Modes(*buckling_modes(model, system, added, self.count), model.points)
        if len(modes.values):
            _warn_of_earlier_yield(state, loading, added[0].stresses, modes.values[0])
        return modes

    def _summary(
        self, reporter: Reporter, increments: Sequence[Increment], modes: Modes | None
    ) -> AnalysisSummary:
        summary = super()._summary(reporter, increments, modes)
        if modes:
            normals = modes.points.axes[:, 2]
            if len(np.unique(np.abs(normals @ normals[0]).round(3))) > MOST_FLAT_FACES:
                summary["caveats"] = [
                    "A curved shell is sensitive to imperfections, and may collapse far below its "
                    "buckling factor. Follow it with `large_deflection` and an `imperfection`."
                ]
        return summary


def _warn_of_reduced_tangent(state: PlateState, about: ShellResponse) -> None:
    """Warn if the tangent stiffness comes from a reduced model that has yielded."""
    points, microstates = state.model.points, state.model.shells.microstates
    is_reduced = np.array([not (x.is_exact or x.is_linear) for x in points.sections])
    if not state.reported or microstates.is_elastic or not is_reduced.any():
        return
    kept = np.einsum("gii->gi", about.tangent) / np.einsum("gii->gi", points.stiffness)
    # The utilisation comes from the full field, which yields before the clusters do.
    peaks = microstates.peaks(about.stresses, about.trial.loading.temperatures)
    has_yielded = (kept.min(axis=1) < 1 - YIELDED) | (peaks.get("utilisation", 0) > 1)
    if is_reduced[points.section_index[has_yielded]].any():
        logger.warning(
            "%sThe buckling factors come from the tangent stiffness of a reduced model that has "
            "yielded. They have been 30 %% too high with the default clusters, and can be further "
            "off with fewer, or near zero. Set section.tolerance.",
            state.label,
        )


def _warn_of_earlier_yield(
    state: PlateState, loading: Loading, added: FloatArray, factor: float
) -> None:
    """Warn if the resultants that a loading has `added` cause yield below the buckling `factor`."""
    elastic = Microstates(state.model.points, None)
    present = state.trend.resultants if state.trend else 0 * added
    temperatures = state.model.loading(state.factors).temperatures
    before, after = (
        elastic.peaks(present + x * added, combined([(1, temperatures), (x, loading.temperatures)]))
        .get("utilisation", np.zeros(1))
        .max()
        for x in (0.0, factor)
    )
    if before < 1 < after:
        logger.warning(
            "%sThe plate yields or fails at a factor of about %.3g, below its buckling factor of "
            "%.3g, which assumes that it stays elastic. The real load is lower. To find it, use a "
            "static analysis with `large_deflection` and an `imperfection`.",
            state.label,
            factor * (1 - before) / (after - before),
            factor,
        )
    elif after > FURTHER_YIELD * before >= FURTHER_YIELD:
        logger.warning(
            "%sThe buckling factor ignores any further yield or damage on the way to it, so it may "
            "be too high. Raise the load of the step before it until the factor is small.",
            state.label,
        )
