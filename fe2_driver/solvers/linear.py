"""Linear elastic solutions, and their superposition."""

from dataclasses import replace
from typing import Any

from sca_plate import ConvergenceError

from ..fem.loading import Loading, Schedule
from ..fem.model import Model
from .equilibrium import Equilibrium, TrialState
from .newton import Newton

# A motion is rigid if its energy is below this fraction of the energy of moving each unknown alone.
# The value is machine precision. Rounding alone gives a rigid motion about the square of that.
RIGID = 1e-16


def linear_state(model: Model, loading: Loading) -> TrialState:
    """Solve the elastic model under a loading. Newton's iterations, if any, remove rounding."""
    schedule = Schedule(model.at_rest[0].trial.loading, loading)
    equilibrium = Equilibrium(model, schedule, is_elastic=True)
    state = Newton(equilibrium).solve(equilibrium.elastic_rate, 1.0, 1.0, 0.0)
    if state is None:
        raise ConvergenceError(
            "Rounding spoils the linear solution, so the last converged load factor is 0. For so "
            "thin a plate use the Kirchhoff theory, and avoid very slender elements."
        )
    return state


def superposed(
    schedule: Schedule, constant: TrialState | None, unit: TrialState, load_factor: float, dt: float
) -> TrialState:
    """Add a multiple of the solution for a unit load factor to that for the constant loads."""

    def added(scaled: object, kept: object, *names: str) -> dict[str, Any]:
        return {x: load_factor * getattr(scaled, x) + getattr(kept, x, 0.0) for x in names}

    loading = schedule.loading(load_factor)
    trial = replace(unit.trial, loading=loading, dt=dt, **added(unit, constant, "displacements"))
    kept = constant.responses if constant else [None] * len(unit.responses)
    responses = [
        replace(own, trial=trial, **added(own, other, *own.superposed))
        for own, other in zip(unit.responses, kept, strict=True)
    ]
    return TrialState(trial, load_factor, responses, **added(unit, constant, "forces"))


def strains_the_model(equilibrium: Equilibrium) -> bool:
    """Return whether the load factor strains the elastic model, so that a path has an arc length.

    It does not if the loads act on constrained nodes, or if the supports move a rigid body.
    """
    model, rate = equilibrium.model, equilibrium.elastic_rate
    # The energy comes from the strains, since large terms cancel in u^T K u and leave rounding.
    trial = replace(model.at_rest[0].trial, displacements=rate)
    energy = model.energy([each.evaluate(trial) for each in model.contributions])
    return bool(2 * energy > RIGID * (model.elastic.matrix.diagonal() @ rate**2))
