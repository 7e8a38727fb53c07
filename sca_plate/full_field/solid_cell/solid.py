"""The solid cell as a `FullField`, with two points in each voxel, and its elastic solves."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg

from ...cells.cell import Cell, solid_layers, subdivided
from ...materials.axes import IN_PLANE
from ...solver.elastic_fields import ElasticFields
from ...solver.model import CellModel
from ...solver.solid_points import ClusterPoints
from ...solver.state import CellState
from ...toolkit import FloatArray, IntArray, Progress
from ...toolkit.progress import tracked_map
from ..interface import FullField
from ..local_fields import LocalFields, von_mises
from .fluctuations import Fluctuations, VoxelModel
from .preconditioner import factorise
from .voxel_element import GAUSS
from .voxel_mesh import VoxelMesh

# The stress components that act on a cut normal to x, and on a cut normal to y.
_TRACTIONS = ([0, 5, 4], [5, 1, 3])


@dataclass(frozen=True, eq=False)
class SolidCell(FullField):
    """The strain is `eps + z kappa` plus that of a periodic displacement, in six components."""

    has_plate_strains: ClassVar[bool] = False
    # Chosen: halving or doubling it changes the answers of benchmarks/constants.py by less than
    # 0.001 %.
    elastic_tolerance: ClassVar[float] = 1e-6

    subdivision: tuple[int, int] = (1, 1)
    """The number of parts into which each of the cell's voxels is divided, along x and y."""
    _solved: list[FloatArray] = field(default_factory=list, init=False, repr=False)

    @cached_property
    def layer_voxels(self) -> IntArray:
        return solid_layers(self.cell)

    @property
    def resolution(self) -> tuple[int, ...]:
        nx, ny = np.multiply(self.cell.phases.shape[:2], self.subdivision).tolist()
        return nx, ny, int(self.layer_voxels.sum())

    @cached_property
    def mesh(self) -> VoxelMesh:
        is_whole = self.resolution == self.cell.phases.shape
        parts = *self.subdivision, self.layer_voxels
        return VoxelMesh(self.cell if is_whole else subdivided(self.cell, *parts))

    @cached_property
    def weights(self) -> FloatArray:
        return np.repeat(self.mesh.elements.volumes, 2)

    @property
    def importance(self) -> FloatArray:
        return self.weights

    @property
    def root(self) -> FloatArray:
        return np.eye(6)

    @property
    def mirror_images(self) -> IntArray | None:
        return self.mesh.mirror_images

    @cached_property
    def periodic(self) -> Fluctuations:
        """The space of all periodic displacements, without constraints."""
        elements, (nx, ny, nz) = self.mesh.elements, self.resolution
        stiffness = self.mesh.layer_stiffness()
        factors = factorise(self.cell.size, (nx, ny), elements.thicknesses, stiffness)
        count = 6 * (nz + 1) * factors.shape[-1] + 3 * len(elements.volumes)
        return Fluctuations(slice(0, 6), elements, (nx, ny), factors, np.zeros((0, count)))

    @cached_property
    def blocks(self) -> list[Fluctuations]:
        """One block: the periodic displacements that do not change the plate's shear strain, which
        is their work on the elastic fields of transverse shear."""
        shear = [self.periodic.forces(strain) for strain in self.homogenise()[1][6:]]
        if not shear:
            return [self.periodic]
        return [replace(self.periodic, excluded=np.linalg.qr(np.transpose(shear))[0].T.copy())]

    def homogenise(self, progress: Progress | None = None) -> tuple[FloatArray, FloatArray]:
        if not self._solved:
            fields = np.empty((self.components, 6, len(self.weights)))
            stiffness = self._stretch_and_bend(fields[:6], progress)
            if self.components == 8:
                shear = self._shear(stiffness, fields, progress)
                stiffness = scipy.linalg.block_diag(stiffness, shear)
            self._solved.extend([stiffness, fields])
        return self._solved[0], self._solved[1]

    def _stretch_and_bend(self, fields: FloatArray, progress: Progress | None) -> FloatArray:
        """Solve for the six `fields` of membrane strain and curvature, in place. Return ABD."""
        space = self.periodic

        def solve(load: int) -> None:
            fields[load] = self.mesh.imposed_strain(IN_PLANE[load % 3], load >= 3)
            fields[load] -= space.relax(fields[load], self.elastic_tolerance)

        tracked_map(solve, range(6), progress, "elastic cell")
        return self.energy(fields)

    def _shear(self, abd: FloatArray, fields: FloatArray, progress: Progress | None) -> FloatArray:
        """Solve for the last two `fields`, of transverse shear, in place. Return its stiffness S.

        A unit shear force is a unit gradient of the bending moment along its axis. That gradient
        leaves the moment's stresses on a cut across the axis unbalanced, as a body force.
        """

        def solve(axis: int) -> FloatArray:
            stress = np.tensordot(np.linalg.inv(abd)[3 + axis], fields[:6], axes=1)
            forces = self.periodic.body_forces(self.mesh.in_cell_axes(stress)[_TRACTIONS[axis]])
            # The error in `stress` loads the zero-energy modes, so allow ten times the residual.
            tolerance = 10 * self.elastic_tolerance * float(np.linalg.norm(forces))
            return self.periodic.response(forces, tolerance)

        under_unit_forces = np.array(tracked_map(solve, range(2), progress, "transverse shear"))
        shear = np.linalg.inv(self.energy(under_unit_forces))
        fields[6:] = np.tensordot(shear, under_unit_forces, axes=1)
        return (shear + shear.T) / 2

    def stress(self, strain: FloatArray) -> FloatArray:
        return strain

    def eigenstrains(self) -> FloatArray:
        heights = self.levels[1].reshape(-1, 2)[self.mesh.index[2]].ravel()
        free = self.mesh.free_strain()
        return np.array([free, free * heights / self.cell.thickness])

    @property
    def solved_cell(self) -> Cell:
        return self.mesh.cell

    @property
    def levels(self) -> tuple[IntArray, FloatArray]:
        faces = self.mesh.cell.heights
        heights = faces[:-1, None] + np.outer(np.diff(faces), [1 - GAUSS, 1 + GAUSS]) / 2
        return np.arange(len(heights)).repeat(2), heights.ravel()

    @property
    def level_thicknesses(self) -> FloatArray:
        return np.diff(self.mesh.cell.heights).repeat(2) / 2

    def point_owners(self, labels: IntArray, phase: int) -> IntArray:
        is_own = (np.repeat(self.mesh.phases, 2) == phase) & (labels >= 0)
        return np.where(is_own, labels - labels[is_own].min(), -1)[:, None]

    def on_levels(self, owners: IntArray) -> IntArray:
        grid = self.mesh.on_grid(owners[:, 0].astype(float), -1.0)
        return grid.astype(int).reshape(-1, grid.shape[2])

    def face_stresses(self, fields: FloatArray, temperatures: FloatArray) -> Iterator[FloatArray]:
        return self.mesh.face_stresses(fields)

    def mean_stiffness(self, mean: Callable[[FloatArray], FloatArray]) -> FloatArray:
        return np.broadcast_to(np.eye(6), (len(mean(self.weights)), 6, 6))

    def material_stiffness(self, points: IntArray) -> FloatArray:
        scalings = self.mesh.elements.scalings[self.mesh.elements.indices[points // 2, 3]]
        stiffness = scalings.mT @ scalings
        return np.moveaxis(stiffness / np.abs(stiffness).max(), 0, -1)

    def phases(self, points: IntArray) -> IntArray:
        return self.mesh.phases[points // 2, None]

    def _cluster_phases(self, labels: IntArray) -> IntArray:
        phases = np.zeros(labels.max() + 1, dtype=int)
        phases[labels[labels >= 0]] = np.repeat(self.mesh.phases, 2)[labels >= 0]
        return phases

    def point_groups(self, labels: IntArray, phases: Iterable[int]) -> tuple[ClusterPoints, ...]:
        materials, thickness = self.cell.materials, self.mesh.solid_thickness
        starts = np.searchsorted(self._cluster_phases(labels), range(len(materials) + 1)).tolist()
        return tuple(
            ClusterPoints(materials[phase], slice(*starts[phase : phase + 2]), thickness)
            for phase in phases
        )

    def _law_basis(self, labels: IntArray, stiffness: FloatArray, basis: FloatArray) -> FloatArray:
        return np.linalg.inv(self.mesh.roots)[self._cluster_phases(labels)] @ basis

    def nonlinear_model(self, elastic: ElasticFields) -> VoxelModel:
        (space,) = self.blocks
        return VoxelModel(
            law=self.point_law(),
            labels=np.arange(len(self.weights)),
            **elastic.elastic_arrays(),
            **space.elements._asdict(),
            grid=np.array(space.grid),
            factors=space.factors,
            excluded=space.excluded,
            ties=space.ties,
        )

    def local_fields(self, model: CellModel, state: CellState) -> LocalFields:
        labels, strains = model.labels, model.law_strains(state)
        mesh, phases = self.mesh, self._cluster_phases(labels)
        scaled = np.einsum("jab,bj->aj", mesh.roots[phases], strains[0])
        values: dict[str, FloatArray] = {}
        for group, history in zip(model.law.groups, state.histories, strict=True):
            assert isinstance(group, ClusterPoints)
            strain = group.strains(strains, model.temperature(state.strain))
            stress = group.stress_and_history(strain, history, 0.0)[0][0]
            root = mesh.roots[phases[group.clusters.start]]
            scaled[:, group.clusters] = np.linalg.solve(root.T, mesh.solid_thickness * stress)
            for name, measure in group.material.fields(history).items():
                values.setdefault(name, np.zeros(len(phases)))[group.clusters] = measure[0]
        stress = mesh.on_grid(mesh.in_cell_axes(scaled[:, labels]) / mesh.solid_thickness)
        fields = {"stress": stress} | {key: mesh.on_grid(x[labels]) for key, x in values.items()}
        fields |= {"von_mises": von_mises(stress), "cluster": mesh.on_grid(labels * 1.0, -1.0)}
        return LocalFields(subdivided(mesh.cell, 1, 1, 2), fields)
