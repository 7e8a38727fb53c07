"""The linear elastic solution, which grows in proportion to the load factor."""

from dataclasses import replace

from sca_plate import ConvergenceError

from ..model import Model
from .equilibrium import Equilibrium, State
from .histories import Histories
from .newton import Newton


def unit_state(model: Model) -> State:
    """The state at a load factor of one. Newton's iterations, if any, remove rounding."""
    equilibrium = Equilibrium(model, Histories(model.points, None), None)
    guess = equilibrium.rate(model.elastic)
    state = Newton(equilibrium).solve(guess, 1.0, 1.0, 0.0)
    if state is None:
        raise ConvergenceError(
            "Rounding spoils the linear solution, so the last converged load factor is 0. For so "
            "thin a plate use the Kirchhoff theory, and avoid very slender elements."
        )
    return state


def scaled(unit: State, load_factor: float, dt: float) -> State:
    names = ("displacements", "strains", "resultants", "forces")
    arrays = {name: load_factor * getattr(unit, name) for name in names}
    return replace(unit, load_factor=load_factor, dt=dt, **arrays)
