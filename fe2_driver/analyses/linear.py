"""The linear elastic solution, which grows in proportion to the load factor."""

from dataclasses import replace

from sca_plate import ConvergenceError

from ..fem.discrete_plate import DiscretePlate
from ..fem.loading import Factors, combined
from ..fem.microstates import Microstates
from ..solvers.equilibrium import Equilibrium, TrialState
from ..solvers.newton import Newton


def unit_state(discrete: DiscretePlate, factors: Factors) -> TrialState:
    """The state under loads of these factors. Newton's iterations, if any, remove rounding."""
    equilibrium = Equilibrium(
        discrete, Microstates(discrete.points, None), None, discrete.schedule({}, factors)
    )
    guess = equilibrium.rate(discrete.elastic)
    state = Newton(equilibrium).solve(guess, 1.0, 1.0, 0.0)
    if state is None:
        raise ConvergenceError(
            "Rounding spoils the linear solution, so the last converged load factor is 0. For so "
            "thin a plate use the Kirchhoff theory, and avoid very slender elements."
        )
    return state


def superposed(
    held: TrialState | None, unit: TrialState, load_factor: float, dt: float
) -> TrialState:
    names = ("displacements", "strains", "drilling", "resultants", "forces")
    arrays = {name: load_factor * getattr(unit, name) + getattr(held, name, 0.0) for name in names}
    heat = combined([(load_factor, unit.temperatures), (1.0, held.temperatures if held else None)])
    return replace(unit, load_factor=load_factor, dt=dt, temperatures=heat, **arrays)
