"""What a reduced model may ask of a resolved cell: strain points, weights and elastic solves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..cells.cell import Cell
from ..toolkit import FloatArray, IntArray, Progress
from .cell_model import CellModel
from .cluster_law import ClusterLaw, PointGroup
from .local_fields import LocalFields
from .nonlinear import ResolvedModel


@dataclass(frozen=True)
class ElasticBlock(ABC):
    """The linear problem of strain components that are coupled to each other and to no others."""

    components: slice

    @abstractmethod
    def stress(self, strain: FloatArray) -> FloatArray:
        """Both are (components, points), scaled."""

    @abstractmethod
    def relax(self, polarisation: FloatArray, tolerance: float) -> FloatArray:
        """The compatible strain whose stress, less `polarisation`, is in equilibrium."""


class Mirror(NamedTuple):
    """The symmetry of a cell that is the same upside down, where that exchanges its points."""

    images: IntArray
    """(points,)"""
    signs: FloatArray
    """(c,): those that a strain's components take."""

    def __call__(self, fields: FloatArray) -> FloatArray:
        return self.signs[:, None].astype(fields.dtype) * fields[..., self.images]


@dataclass(frozen=True, eq=False)
class FullField(ABC):
    """A cell discretised into strain points with c components each.

    Fields are (c, points). They are scaled so that the mean stiffness is the identity, and the
    weighted mean of stress times strain is a work per area of the plate.
    """

    cell: Cell
    components: int
    """k: the strains of the plate."""

    has_plate_strains: ClassVar[bool]
    """True if a point is a stack of materials with the plate's strains, whose mean is the plate's.
    If not, it is one material, and the clusters of each material must have consecutive labels."""

    @property
    @abstractmethod
    def resolution(self) -> tuple[int, ...]:
        """The voxels along x, y and z."""

    @property
    @abstractmethod
    def weights(self) -> FloatArray:
        """(points,): the volume that each point stands for, over the mean of all."""

    @property
    @abstractmethod
    def importance(self) -> FloatArray:
        """(points,): in proportion to the material at each point, and 0 for a void."""

    @property
    @abstractmethod
    def root(self) -> FloatArray:
        """(c, c): a scaled strain is `root.T @ strain`."""

    @property
    @abstractmethod
    def blocks(self) -> Sequence[ElasticBlock]:
        """The elastic problem, in as many uncoupled parts as it has."""

    @property
    def mirror(self) -> Mirror | None:
        return None

    def stiffer_in_elastic_shear(self, factor: float) -> "FullField":
        """This cell with any transverse shear that cannot yield made stiffer, or else itself."""
        return self

    def yield_warning(self) -> str | None:
        """Why results are not to be trusted once this cell is no longer elastic."""
        return None

    @abstractmethod
    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        """The cell's stiffness (k, k), and the concentration tensor of Eq. 21 as (k, c, points):
        the scaled strain field under each unit strain of the plate."""

    @abstractmethod
    def stress(self, strain: FloatArray) -> FloatArray:
        """The elastic stress of a field."""

    @abstractmethod
    def mean_stiffness(self, mean: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """(clusters, c, c), unscaled, given the clusters' `mean` of values (..., points)."""

    @abstractmethod
    def material_stiffness(self, points: IntArray) -> FloatArray:
        """(c, c, len(points)): in the cell's axes and of order 1, for telling points apart."""

    @abstractmethod
    def phases(self, points: IntArray) -> IntArray:
        """(len(points), layers): the materials at some points, with -1 for void."""

    @abstractmethod
    def point_groups(self, labels: IntArray) -> tuple[PointGroup, ...]:
        """The material points of these clusters, for each inelastic material."""

    @abstractmethod
    def cluster_law(
        self,
        labels: IntArray,
        stiffness: FloatArray,
        basis: FloatArray,
        weights: FloatArray | float,
    ) -> ClusterLaw:
        """The law of clusters with this elastic `stiffness` (clusters, c, c).

        Their strain is `basis` (c, c), or one each, times a solver's coordinates, and their work
        is multiplied by `weights`.
        """

    def point_law(self) -> ClusterLaw:
        """The law of a cluster for each point, in the scaled strain."""
        labels, stiffness = np.arange(len(self.weights)), self.mean_stiffness(lambda values: values)
        return self.cluster_law(labels, stiffness, np.linalg.inv(self.root).T, 1.0)

    @abstractmethod
    def nonlinear_model(self, stiffness: FloatArray, concentration: FloatArray) -> ResolvedModel:
        """The inelastic equations with every point resolved, from the results of `homogenise`."""

    @abstractmethod
    def local_fields(
        self, model: CellModel, strains: FloatArray, histories: Sequence[FloatArray]
    ) -> LocalFields:
        """The fields of one Gauss point, whose clusters have these `strains` (1, 6, clusters)."""

    def energy(self, fields: FloatArray) -> FloatArray:
        """(f, f): the elastic work of each field on each."""
        flat = fields.reshape(len(fields), -1)
        work = np.array([flat @ (self.stress(field) * self.weights).ravel() for field in fields])
        return (work + work.T) / (2 * len(self.weights))
