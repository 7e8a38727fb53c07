"""What a reduced model may ask of a resolved cell: strain points, weights and elastic solves."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..toolkit import FloatArray, IntArray, Progress
from ..toolkit.progress import tracked_map
from .algebra import multiply
from .cell_model import CellModel
from .cluster_law import ClusterLaw


@dataclass(frozen=True)
class ElasticBlock(ABC):
    """The linear problem of strain components that are coupled to each other and to no others."""

    components: slice
    stiffness: FloatArray
    """(components, components, points), scaled."""

    @abstractmethod
    def relax(self, polarisation: FloatArray, tolerance: float) -> FloatArray:
        """The compatible strain whose stress, less `polarisation`, is in equilibrium."""


class FullField(ABC):
    """A cell discretised into strain points with k components each.

    Fields are (k, points), and scaled so that the mean stiffness is the identity.
    """

    components: int
    """k"""

    @property
    @abstractmethod
    def weights(self) -> FloatArray:
        """(points,): the volume that each point stands for, over the mean of all."""

    @property
    @abstractmethod
    def phases(self) -> IntArray:
        """(points, layers): the materials at each point, with -1 for void."""

    @property
    @abstractmethod
    def point_stiffness(self) -> FloatArray:
        """(points, k, k), unscaled."""

    @property
    @abstractmethod
    def blocks(self) -> Sequence[ElasticBlock]:
        """The elastic problem, in as many uncoupled parts as it has."""

    @abstractmethod
    def cluster_law(
        self,
        labels: IntArray,
        stiffness: FloatArray,
        basis: FloatArray,
        weights: FloatArray | float = 1.0,
    ) -> ClusterLaw:
        """The law of clusters with this elastic `stiffness` (clusters, k, k).

        Their strain is `basis` (k, k), or one each, times a solver's coordinates, and their work
        is multiplied by `weights`.
        """

    @abstractmethod
    def nonlinear_model(self, stiffness: FloatArray, concentration: FloatArray) -> CellModel:
        """The inelastic equations with every point resolved, from the results of `homogenise`."""

    @cached_property
    def root(self) -> FloatArray:
        """The Cholesky factor of the mean stiffness. A scaled strain is `root.T @ strain`."""
        return np.linalg.cholesky(np.average(self.point_stiffness, 0, self.weights))

    @cached_property
    def stiffness(self) -> FloatArray:
        """(k, k, points), scaled."""
        inverse = np.linalg.inv(self.root)
        return np.ascontiguousarray((inverse @ self.point_stiffness @ inverse.T).transpose(1, 2, 0))

    def point_law(self) -> ClusterLaw:
        """The law of a cluster for each point, in the scaled strain."""
        labels = np.arange(len(self.weights))
        return self.cluster_law(labels, self.point_stiffness, np.linalg.inv(self.root).T)

    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        """The cell's stiffness (k, k), and the concentration tensor of Eq. 21 as (k, k, points):
        the scaled strain field under each unit strain of the plate."""
        concentration = np.zeros_like(self.stiffness)

        def solve(task: tuple[ElasticBlock, int]) -> None:
            block, load = task
            field = concentration[load, block.components]
            field[:] = self.root[load, block.components, None]
            field -= block.relax(multiply(block.stiffness, field), 1e-10)

        loads = range(self.components)
        tasks = [(block, load) for block in self.blocks for load in loads[block.components]]
        tracked_map(solve, tasks, progress, "elastic cell")
        stresses = np.array([multiply(self.stiffness, x) * self.weights for x in concentration])
        energy = np.tensordot(concentration, stresses, axes=([1, 2], [1, 2])) / stresses.shape[2]
        return (energy + energy.T) / 2, concentration
