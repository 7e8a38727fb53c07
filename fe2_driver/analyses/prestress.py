"""The stiffness of a plate about the state that it has reached."""

import logging
from typing import NamedTuple

import numpy as np

from sca_plate import ConvergenceError
from sca_plate.toolkit import FloatArray

from ..fem.configurations import Configuration, Deflected
from ..fem.discrete_plate import DiscretePlate
from ..fem.gauss_points import NEGLIGIBLE, couples
from ..fem.loading import combined
from ..linalg.linear_system import LinearSystem, symmetric
from ..solvers.equilibrium import Equilibrium
from .stages import Stage

logger = logging.getLogger(__name__)

# The fraction of its last step by which a plate is strained on, to find its tangent.
PROBE = 0.01
# A point has yielded once its tangent has lost this fraction of an elastic stiffness.
YIELDED = 0.01


class Prestress(NamedTuple):
    system: LinearSystem
    """Stable, and with the geometric stiffness of the state."""
    tangent: FloatArray
    """(g, c, c)"""
    configuration: Configuration
    is_coupled: bool


def unloaded(discrete: DiscretePlate) -> Prestress:
    return Prestress(
        discrete.elastic, discrete.points.stiffness, discrete.undeformed, discrete.is_coupled
    )


def prestress(stage: Stage, *, keeps_loading: bool) -> Prestress:
    """With the sections' tangent if the plate `keeps_loading`, and else with that of unloading."""
    if not stage.reported:
        return unloaded(stage.discrete)
    discrete, deflection = stage.discrete, stage.deflection(stage.large_deflection)
    held = Equilibrium(
        discrete, stage.microstates, deflection, discrete.schedule(stage.factors, {})
    )
    state = held.evaluate(stage.displacements, 0.0, 0.0)
    response = (state.resultants, state.tangent) if state else None
    if state and keeps_loading and (trend := stage.trend):
        heat = combined([(1.0, state.temperatures), (PROBE, trend.temperatures)])
        response = stage.microstates.trial(state.strains + PROBE * trend.strains, 0.0, heat)
    if not (state and response):
        raise ConvergenceError("A cell has found no tangent at the state reached.")
    elastic, about = discrete.points.stiffness, state.configuration
    tangent = (response[1] + response[1].mT) / 2
    if not stage.microstates.is_elastic:
        tangent += NEGLIGIBLE * elastic
    if isinstance(about, Deflected) and not about.slopes.any():
        about = discrete.undeformed
    matrix = discrete.stiffness(tangent, about) + symmetric(
        about.stress_stiffness(
            state.resultants, state.drilling, held.schedule.held, for_modes=not about.is_deflected
        )
    )
    is_coupled = about.is_deflected or couples(tangent, elastic)
    if not (system := discrete.system(matrix, coupled=is_coupled)).is_stable:
        raise ConvergenceError(
            "The state reached is unstable, so the plate has already buckled or collapsed. Lower "
            "the loads before this step, or follow the buckling with `large_deflection` and an "
            "`imperfection`."
        )
    if keeps_loading:
        _warn_of_reduced_tangent(stage, state.resultants, state.temperatures, tangent)
    return Prestress(system, tangent, about, is_coupled)


def _warn_of_reduced_tangent(
    stage: Stage, resultants: FloatArray, temperatures: FloatArray | None, tangent: FloatArray
) -> None:
    points = stage.discrete.points
    is_reduced = np.array([not (x.is_exact or x.is_linear) for x in points.sections])
    if stage.microstates.is_elastic or not is_reduced.any():
        return
    kept = np.einsum("gii->gi", tangent) / np.einsum("gii->gi", points.stiffness)
    # The full field yields before the clusters do.
    utilisation = stage.microstates.peaks(resultants, temperatures).get("utilisation", 0)
    has_yielded = (kept.min(axis=1) < 1 - YIELDED) | (utilisation > 1)
    if is_reduced[points.section_index[has_yielded]].any():
        logger.warning(
            "%sThe buckling factors rest on the tangent stiffness of a reduced model that has "
            "yielded. They have been 30 %% too high with the default clusters, and can be further "
            "off with fewer, or near zero. Set section.tolerance.",
            stage.label,
        )
