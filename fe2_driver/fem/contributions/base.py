"""What every part of a model provides. Vectors are (d n,), for n nodes with d unknowns each."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar, cast

from numpy.typing import NDArray
from scipy import sparse

from sca_plate.toolkit import FloatArray

from ..configurations import Configuration
from ..loading import Loading


@dataclass(frozen=True, eq=False)
class Trial:
    """A displacement and a loading at which the contributions are evaluated."""

    displacements: FloatArray
    configuration: Configuration
    loading: Loading
    dt: float = 0.0
    """The time since the last committed step."""
    cell_tolerance: float | None = None
    """The tolerance for one `Microstate.iterate` of the cells. None solves them completely."""
    is_elastic: bool = False
    """Whether to ignore all history, and respond as the elastic model would."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """The result of one contribution at a trial. A subclass adds what its tangent needs."""

    superposed: ClassVar[tuple[str, ...]] = ("forces", "stresses")
    """The fields that are proportional to the loads in a linear analysis."""

    trial: Trial
    forces: FloatArray
    """The internal forces less the applied loads."""
    stresses: Any = 0.0
    """The array of stress resultants on which the geometric stiffness depends, if there is any."""
    is_final: bool = True
    """False while a local iteration, such as that of the cells, has not yet converged."""


R = TypeVar("R", bound=Response)


class Contribution(ABC, Generic[R]):
    """One part of a model. The solvers only ever sum over these.

    A subclass must write `evaluate`. The other defaults are those of a part that has no stiffness,
    mass or history. A method that returns a matrix returns None where it has nothing to add.
    """

    is_linear = True
    """Whether the forces are linear in the displacements, as long as those are small."""
    softens = False
    """Whether the material stiffness can become negative."""
    has_rotating_mass = False
    """Whether the mass matrix changes under finite rotations."""
    neighbours: sparse.csr_array | None = None
    """(n, n), not zero for two different nodes that the stiffness couples."""

    @abstractmethod
    def evaluate(self, trial: Trial) -> R | None:
        """Return the response without changing the history, or None if a local solve fails."""

    def at_rest(self, trial: Trial) -> R:
        """Return the elastic response to a trial with no displacement and no load."""
        return cast(R, self.evaluate(trial))

    def commit(self, response: R) -> None:
        """Accept the last trial, whose response this is, as the new history."""

    def snapshot(self) -> dict[str, NDArray[Any]]:
        """Return the history for a checkpoint, under names that no other contribution uses."""
        return {}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take the history from a checkpoint."""

    def stiffness(self, response: R, stiffening: float) -> sparse.csr_array | None:
        """Return the material tangent stiffness, plus `stiffening` times the elastic stiffness."""
        return None

    def is_elastic(self, response: R) -> bool:
        """Return whether the material tangent of a response is the elastic one."""
        return True

    def geometric_stiffness(self, response: R, *, for_modes: bool) -> sparse.csr_array | None:
        """Return the geometric stiffness of a response's stresses, or its load stiffness.

        It completes the exact tangent under large deflection. With `for_modes` a more accurate
        form for buckling and vibration may be used.
        """
        return None

    def perturbed(self, response: R, change: Trial) -> R:
        """Linearise about a response, for a small change of the displacements and of the loading.

        The result has the change as its trial, and the change of the stresses as its stresses. It
        serves `geometric_stiffness`, and its other fields have no meaning.
        """
        return replace(response, trial=change)

    def load_forces(self, response: R, loading: Loading) -> FloatArray | float:
        """Return the nodal forces that a small extra loading exerts, at fixed displacements."""
        return 0.0

    def mass(self, configuration: Configuration) -> sparse.csr_array | None:
        """Return the mass matrix in a configuration."""
        return None

    def centripetal_forces(
        self, configuration: Configuration, velocities: FloatArray
    ) -> FloatArray | float:
        """Return the inertial forces of a rotating mass that do not depend on the acceleration."""
        return 0.0

    def damping_matrix(self, response: R) -> sparse.csr_array | None:
        """Return the elastic stiffness about a rotated shape, for damping of the strain rates."""
        return None

    def damping_forces(self, before: R, after: R) -> FloatArray | float:
        """Return the elastic forces of the change of strain in a step, for the same damping."""
        return 0.0

    def energy(self, response: R) -> float:
        """Return the energy that the stresses of a response would store in an elastic material."""
        return 0.0

    def work(self, before: R, after: R) -> tuple[float, float]:
        """Return the internal and the external work of a step, by the trapezoidal rule."""
        step = after.trial.displacements - before.trial.displacements
        return float(step @ (before.forces + after.forces)) / 2, 0.0

    def reactions(self, response: R) -> dict[str, FloatArray]:
        """Return the nodal forces that the ground exerts through this part, by support name."""
        return {}
