"""The stiffness of a model about the state that it has reached, for buckling and vibration."""

from dataclasses import replace

from sca_plate import ConvergenceError

from ..fem.gauss_points import NEGLIGIBLE
from ..fem.loading import combined
from ..fem.model import Responses
from ..linalg.linear_system import LinearSystem, symmetric
from .equilibrium import Equilibrium
from .state import PlateState

# To find the tangent for continued loading, the cells are strained further by this fraction of
# their last step. Chosen well above their tolerance, and too small to change their state much.
PROBE = 0.01


def prestress(state: PlateState, *, keeps_loading: bool) -> tuple[LinearSystem, Responses]:
    """Return the stable, symmetric stiffness about a state, and the responses that it comes from.

    The sections have the tangent of continued loading if `keeps_loading`, and else of unloading.
    """
    model, microstates = state.model, state.model.shells.microstates
    if not state.reported:
        return model.elastic, model.at_rest
    schedule = model.schedule(state.factors, {})
    equilibrium = Equilibrium(model, schedule, large_deflection=state.large_deflection)
    here = equilibrium.evaluate(state.displacements, 0.0, 0.0)
    if here and here.shells.slopes is not None and not here.shells.slopes.any():
        # A plate that has stayed flat can use the more accurate geometric stiffness for modes.
        here = Equilibrium(model, schedule).evaluate(state.displacements, 0.0, 0.0)
    found = (here.shells.stresses, here.shells.tangent) if here else None
    if here and keeps_loading and (trend := state.trend):
        heated = combined([(1.0, schedule.constant.temperatures), (PROBE, trend.temperatures)])
        found = microstates.trial(here.shells.strains + PROBE * trend.strains, 0.0, heated)
    if not (here and found):
        raise ConvergenceError("A cell has found no tangent stiffness at the state reached.")
    tangent = (found[1] + found[1].mT) / 2
    if not microstates.is_elastic:
        tangent += NEGLIGIBLE * model.points.stiffness
    responses = [replace(here.shells, tangent=tangent), *here.responses[1:]]
    for_modes = not here.trial.configuration.is_deformed
    geometric = symmetric(model.geometric_stiffness(responses, for_modes=for_modes))
    if not (system := model.system(model.stiffness(responses) + geometric)).is_stable:
        raise ConvergenceError(
            "The state reached is unstable, so the plate has already buckled or collapsed. Lower "
            "the loads before this step, or follow the buckling with `large_deflection` and an "
            "`imperfection`."
        )
    return system, responses
