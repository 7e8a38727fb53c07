"""Linear springs between the nodes and the ground."""

from collections.abc import Mapping

from scipy import sparse

from sca_plate.toolkit import FloatArray

from ...meshes import PlateMesh
from ..constraints.drilling import spring_matrix
from .base import Contribution, Response, Trial


class Springs(Contribution[Response]):
    """The springs of all supports, from the lumped stiffnesses (d n,) of each support name."""

    def __init__(self, mesh: PlateMesh, stiffnesses: Mapping[str, FloatArray]) -> None:
        self._by_name = {name: spring_matrix(mesh, each) for name, each in stiffnesses.items()}
        first, *others = self._by_name.values()
        self._matrix = sum(others, first)

    def evaluate(self, trial: Trial) -> Response:
        return Response(trial=trial, forces=self._matrix @ trial.displacements)

    def stiffness(self, response: Response, stiffening: float) -> sparse.csr_array:
        return self._matrix

    def energy(self, response: Response) -> float:
        return abs(float(response.trial.displacements @ response.forces)) / 2

    def reactions(self, response: Response) -> dict[str, FloatArray]:
        return {name: -(x @ response.trial.displacements) for name, x in self._by_name.items()}
