"""The state that a run has reached, which each step takes over from the one before."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, InputError

from ..fem.loading import Factors
from ..fem.microstates import Substep
from ..fem.model import Model
from .equilibrium import Equilibrium, TrialState
from .newton import Newton

Restart = Mapping[str, NDArray[Any]]
"""The arrays of a checkpoint, by name. The names are part of its file format."""

IMPERFECTION, ROTATION_ORIGINS = "unloaded_shape", "turns"
# A shell's checkpoint has this key if its supports left the drilling rotation free. Releases that
# constrained that rotation solved slightly different equations.
FREE_DRILLING = "free_drilling"

_SAVED = ("displacements", "time", "peak_stress", "reported", "targets_reached")
_FOREIGN = "this is not the state of a solver of this plate. Start from the beginning."


class PassChanges(NamedTuple):
    """How a solve that measures or lowers an error differs from the analysis as it was given."""

    parts: int = 1
    """The least number of steps in each increment, or in each given time step."""
    imperfection: FloatArray = np.zeros((0, 0))
    """(first nodes, d): the imperfect shape on an earlier mesh. A mode with equal peaks has no
    natural sign, so it takes this one's."""


class PlateState:
    """The last converged state of a model, whose contributions hold the rest of the history."""

    last: TrialState
    """The trial that was last committed."""

    def __init__(self, model: Model, changes: PassChanges | None = None) -> None:
        self.model, self.changes = model, changes or PassChanges()
        self.displacements = self.velocities = np.zeros(model.constraints.free.shape[0])
        self.accelerations: FloatArray | None = None
        """The accelerations at the end of a transient step. None if the plate is at rest."""
        self.time = self.peak_stress = 0.0
        """The time over all steps, and the largest `Equilibrium.stress_norm` so far."""
        self.reported = self.targets_reached = 0
        """The increments so far: all reported in the run, and the targets reached in this step."""
        self.substeps: list[Substep] = []
        self.iterations = 0
        """The committed steps and the Newton iterations since the last reported increment."""
        self.step, self.label = 0, ""
        """The index of the present step, and the words with which messages about it begin."""
        self.factors: Factors = {}
        self.large_deflection = False
        """The factors on the loads, and the theory, at the end of the previous step."""
        self.first_factors: Factors = {}
        """The first non-zero factor that an earlier static step has given to each name."""
        self.trend: Substep | None = None
        """The last change of the strains and temperatures in an earlier step."""

    def commit(self, newton: Newton, state: TrialState) -> None:
        """Accept the state that `newton` has last evaluated."""
        trial, shells = state.trial, state.shells
        for contribution, response in self.model.paired(state.responses):
            contribution.commit(response)
        self.model.geometry.commit(trial.configuration)
        self.last, self.displacements = state, state.displacements
        self.time += trial.dt
        self.peak_stress = max(self.peak_stress, newton.equilibrium.stress_norm(state))
        self.substeps.append(
            Substep(trial.dt, shells.strains, shells.stresses, trial.loading.temperatures)
        )
        # The step of a linear plate is one scaled solution, which counts as one iteration.
        self.iterations += max(newton.iterations, 1)
        newton.iterations = 0
        newton.start_from(state)

    def end_step(self, equilibrium: Equilibrium, load_factor: float) -> None:
        """Make the end of a step the start of the next, with the plate at rest."""
        self.displacements = equilibrium.centred(self.displacements)
        self.velocities, self.accelerations = np.zeros_like(self.displacements), None
        self.factors = equilibrium.schedule.loading(load_factor, equilibrium.time).factors
        self.large_deflection, self.targets_reached = equilibrium.large_deflection, 0

    def snapshot(self, *, large_deflection: bool) -> dict[str, NDArray[Any]]:
        """Return the arrays that a static or a transient step needs in order to continue."""
        arrays, geometry = {x: np.array(getattr(self, x)) for x in _SAVED}, self.model.geometry
        if large_deflection:
            arrays[IMPERFECTION] = geometry.imperfection.copy()
        if (origins := geometry.rotation_origins) is not None:
            arrays |= {ROTATION_ORIGINS: origins.copy(), FREE_DRILLING: np.array(True)}
        for contribution in self.model.contributions:
            arrays |= contribution.snapshot()
        return arrays

    def restore(self, arrays: Restart) -> None:
        """Continue from a `snapshot`. The imperfection is restored before the step begins."""
        for name in _SAVED:
            setattr(self, name, restored(arrays, name, getattr(self, name)))
        if (origins := self.model.geometry.rotation_origins) is not None:
            origins[:] = restored(arrays, ROTATION_ORIGINS, origins)
        try:
            for contribution in self.model.contributions:
                contribution.restore(arrays)
        except InputError as error:
            raise InputError(_FOREIGN, "restart") if error.key == "snapshot" else error from None


def restored(arrays: Restart, name: str, like: Any) -> Any:
    """Return an array or a number from a checkpoint, after checking that it has the right shape."""
    if name not in arrays or np.shape(arrays[name]) != np.shape(like):
        raise InputError(_FOREIGN, "restart")
    return np.array(arrays[name]) if np.ndim(like) else np.array(arrays[name]).item()


def without_prefix(prefix: str, arrays: Restart) -> dict[str, Any]:
    """Return the arrays whose names start with `prefix`, under the rest of their names."""
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
