"""The linear elastic solution, which grows in proportion to the load factor."""

from dataclasses import replace

from sca_plate import ConvergenceError

from ..fem.discrete_plate import DiscretePlate
from .equilibrium import Equilibrium, TrialState
from .microstates import Microstates
from .newton import Newton


def unit_state(discrete: DiscretePlate) -> TrialState:
    """The state at a load factor of one. Newton's iterations, if any, remove rounding."""
    equilibrium = Equilibrium(discrete, Microstates(discrete.points, None), None)
    guess = equilibrium.rate(discrete.elastic)
    state = Newton(equilibrium).solve(guess, 1.0, 1.0, 0.0)
    if state is None:
        raise ConvergenceError(
            "Rounding spoils the linear solution, so the last converged load factor is 0. For so "
            "thin a plate use the Kirchhoff theory, and avoid very slender elements."
        )
    return state


def scaled(unit: TrialState, load_factor: float, dt: float) -> TrialState:
    names = ("displacements", "strains", "resultants", "forces")
    arrays = {name: load_factor * getattr(unit, name) for name in names}
    return replace(unit, load_factor=load_factor, dt=dt, **arrays)
