"""What a reduced model may ask of a resolved cell: strain points, weights and elastic solves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ..cells.cell import Cell, common_expansion, expands
from ..solver.cluster_law import ClusterLaw, PointGroup
from ..solver.elastic_fields import ElasticFields
from ..solver.model import CellModel
from ..solver.state import CellState
from ..toolkit import FloatArray, IntArray, Progress
from ..toolkit.progress import tracked_map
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
    """(c,): the factor on each component of a strain."""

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
    elastic_tolerance: ClassVar[float]
    """The residual of an elastic solve. The error of a stiffness is about its square."""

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

    def coarser(self, fewest: int) -> Iterator[tuple["FullField", IntArray]]:
        """This cell on grids of at least the `fewest` points, the coarsest first; and for each of
        its own points, the one that it lies in there."""
        return iter(())

    def yield_warning(self) -> str | None:
        """Why results are not to be trusted once this cell is no longer elastic."""
        return None

    @abstractmethod
    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        """The cell's stiffness (k, k), and the concentration tensor of Eq. 21 as (k, c, points):
        the scaled strain field under each unit strain of the plate."""

    def elastic_fields(self, progress: Progress | None = None) -> ElasticFields:
        """`homogenise`, and the response to temperature."""
        stiffness, concentration = self.homogenise(progress)
        fields = ElasticFields(stiffness=stiffness, concentration=concentration)
        if not expands(self.cell):
            return fields
        if (common := common_expansion(self.cell)) is not None:
            free: FloatArray = np.zeros((2, self.components))
            free[0, :2], free[1, 3:5] = common, common / self.cell.thickness
            return replace(fields, free_strains=free)
        held = np.array(tracked_map(self._held, self.eigenstrains(), progress, "thermal strain"))
        work = np.tensordot(
            [self.stress(x) * self.weights for x in held], concentration, ([1, 2], [1, 2])
        )
        free = -np.linalg.solve(stiffness, work.T / len(self.weights)).T
        thermal = held + np.tensordot(free, concentration, axes=1)
        return replace(fields, free_strains=free, thermal=thermal)

    def _held(self, eigenstrain: FloatArray) -> FloatArray:
        """The elastic strain that an eigenstrain leaves while the plate's strains are zero."""
        strain = -eigenstrain
        for block in self.blocks:
            stress = block.stress(eigenstrain[block.components])
            strain[block.components] += block.relax(stress, self.elastic_tolerance)
        return strain

    @abstractmethod
    def eigenstrains(self) -> FloatArray:
        """(2, c, points): the strain of each point on its own, under each unit temperature."""

    @abstractmethod
    def stress(self, strain: FloatArray) -> FloatArray:
        """The elastic stress of a field."""

    @property
    def solved_cell(self) -> Cell:
        """The cell on the grid of `resolution`."""
        return self.cell

    @property
    @abstractmethod
    def levels(self) -> tuple[IntArray, FloatArray]:
        """The layer of `solved_cell` and the height of each integration point along z."""

    @abstractmethod
    def face_stresses(self, fields: FloatArray, temperatures: FloatArray) -> Iterator[FloatArray]:
        """For each layer of `solved_cell`, (pixels, 6, 2, f): the elastic stress in the cell's axes
        at its lower and its upper face, under f `fields` with their `temperatures` (f, 2 or 0)."""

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
    def point_groups(self, labels: IntArray, phases: Iterable[int]) -> tuple[PointGroup, ...]:
        """The material points of these clusters, for each of some materials."""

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

    def point_law(self, points: IntArray | None = None) -> ClusterLaw:
        """The law of a cluster for each point, or for some rising ones, in the scaled strain."""
        own, labels = slice(None) if points is None else points, np.full(len(self.weights), -1)
        labels[own] = np.arange(len(labels[own]))
        stiffness = self.mean_stiffness(lambda values: values[..., own])
        return self.cluster_law(labels, stiffness, np.linalg.inv(self.root).T, 1.0)

    @abstractmethod
    def nonlinear_model(self, elastic: ElasticFields) -> ResolvedModel:
        """The inelastic equations with every point resolved."""

    @abstractmethod
    def local_fields(self, model: CellModel, state: CellState) -> LocalFields:
        """The fields of a model at the state of one Gauss point."""

    def energy(self, fields: FloatArray) -> FloatArray:
        """(f, f): the elastic work of each field on each."""
        flat = fields.reshape(len(fields), -1)
        work = np.array([flat @ (self.stress(field) * self.weights).ravel() for field in fields])
        return (work + work.T) / (2 * len(self.weights))
