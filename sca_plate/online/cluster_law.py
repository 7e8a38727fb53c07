"""The inelastic response of clusters, integrated through their thickness (Eq. 33).

The elastic stiffness of a cluster is known exactly, so the laws supply only the *deficit*: the
elastic resultants less the true ones. Its derivative is the *loss* of stiffness. Plasticity and
damage are kept apart, as *mechanisms*, because they unload differently.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..materials.axes import IN_PLANE, reduced_stiffness, stress_rotation
from ..materials.base import InelasticMaterial, MaterialPoints
from ..toolkit import FloatArray, IntArray
from .batch import Batch


class PointRule(NamedTuple):
    """The m points of one material, sorted by cluster. A point stands for several voxels."""

    first: IntArray
    """(clusters + 1,): where each cluster's points start."""
    height: FloatArray
    weight: FloatArray
    """The thickness that a point stands for, averaged over its cluster."""
    angle: FloatArray
    tilt: FloatArray


@dataclass(frozen=True, eq=False)
class PointGroup:
    """A law at its points."""

    material: InelasticMaterial
    rule: PointRule

    @cached_property
    def points(self) -> MaterialPoints:
        along_x = np.zeros_like(self.rule.tilt)
        stiffness = reduced_stiffness(self.material, along_x, self.rule.tilt)[0]
        tilts, index = np.unique(self.rule.tilt, return_inverse=True)
        rotation = stress_rotation(np.zeros_like(tilts), tilts)[:, :, IN_PLANE][index]
        return MaterialPoints(_points_last(stiffness), _points_last(rotation))

    @cached_property
    def turn(self) -> FloatArray | None:
        """(3, 3, m): turns a strain into ply axes. None where they are the cell's."""
        if not self.rule.angle.any():
            return None
        back = stress_rotation(-self.rule.angle, np.zeros_like(self.rule.angle))
        return _points_last(back[:, IN_PLANE][:, :, IN_PLANE].mT)

    @cached_property
    def stiffness(self) -> FloatArray:
        """(3, 3, m): the elastic stiffness in the cell's axes."""
        return _points_last(reduced_stiffness(self.material, self.rule.angle, self.rule.tilt)[0])

    def strains(self, cluster_strains: FloatArray) -> FloatArray:
        """(n, 3, m) in the cell's axes, from (n, 6, clusters)."""
        return _spread(cluster_strains, self.rule.first, self.rule.height)

    def in_ply_axes(self, strain: FloatArray) -> FloatArray:
        return strain if self.turn is None else _transform(self.turn, strain)

    def update(
        self, strain: FloatArray, history: FloatArray, dt: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The material's `update`, in the cell's axes."""
        results = self.material.update(self.in_ply_axes(strain), history, self.points, dt)
        stress, tangent, new_history = (np.ascontiguousarray(x, dtype=float) for x in results)
        # The kernels do not check bounds, and the law may be a user's.
        shapes = (strain.shape, (len(strain), 3, *strain.shape[1:]), history.shape)
        if (stress.shape, tangent.shape, new_history.shape) != shapes:
            raise ValueError(f"the law {self.material.law!r} must return the shapes {shapes}.")
        if self.turn is not None:
            stress, tangent = _turn_back(self.turn, stress, tangent)
        return stress, tangent, new_history


@dataclass(frozen=True, eq=False)
class ClusterLaw:
    """All inelastic points of a cell, seen from a solver's own coordinates of cluster strain."""

    basis: FloatArray
    """(6, 6, clusters): turns those coordinates into membrane strain and curvature."""
    dual: FloatArray
    """(6, 6, clusters): its transpose turns N and M into the solver's coordinates of them."""
    groups: tuple[PointGroup, ...]

    @cached_property
    def mechanisms(self) -> list[bool]:
        """For each mechanism in the cell, whether it softens. Plasticity comes first."""
        return sorted({group.material.softens for group in self.groups})

    @property
    def softens(self) -> bool:
        return any(self.mechanisms)

    def initial_history(self, count: int) -> Batch:
        return {
            f"history{index}": np.zeros(
                (count, group.material.history_size, len(group.rule.height))
            )
            for index, group in enumerate(self.groups)
        }

    def cluster_strains(self, strains: FloatArray) -> FloatArray:
        """Membrane strain and curvature (n, 6, clusters) from a solver's (n, 6 or 8, clusters)."""
        return _transform(self.basis, strains)

    def stays_elastic(self, strains: FloatArray, start: Batch, dt: float) -> NDArray[np.bool_]:
        cluster_strains = self.cluster_strains(strains)
        elastic = np.ones(len(strains), dtype=bool)
        for index, group in enumerate(self.groups):
            strain = group.in_ply_axes(group.strains(cluster_strains))
            history = start[f"history{index}"]
            elastic &= group.material.stays_elastic(strain, history, group.points, dt)
        return elastic

    def update(self, strains: FloatArray, start: Batch, dt: float) -> Batch:
        """`deficit` (n, mechanisms, 6, clusters), `loss` (n, mechanisms, 6, 6, clusters) and the
        new histories."""
        cluster_strains = self.cluster_strains(strains)
        count, _, clusters = strains.shape
        deficit = np.zeros((count, len(self.mechanisms), 6, clusters))
        loss = np.zeros((count, len(self.mechanisms), 6, 6, clusters))
        result = {"deficit": deficit, "loss": loss}
        for index, group in enumerate(self.groups):
            name = f"history{index}"
            strain = group.strains(cluster_strains)
            stress, tangent, result[name] = group.update(strain, start[name], dt)
            mechanism = self.mechanisms.index(group.material.softens)
            _integrate_stress(group.rule, group.stiffness, strain, stress, deficit, mechanism)
            _integrate_tangent(group.rule, group.stiffness, tangent, loss, mechanism)
        _to_basis(
            self.basis,
            self.dual,
            deficit.reshape(-1, 6, clusters),
            loss.reshape(-1, 6, 6, clusters),
        )
        return result

    def fields(self, state: Batch) -> list[dict[str, FloatArray]]:
        """Each group's measures (n, m) for output."""
        return [
            group.material.fields(state[f"history{index}"])
            for index, group in enumerate(self.groups)
        ]


def _points_last(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


@kernel
def _transform(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """(k, k, m) times the first k components of (n, ..., m), for each of the m."""
    size, _, m = matrices.shape
    result = np.zeros((len(vectors), size, m))
    for n in range(len(vectors)):
        for a in range(size):
            for b in range(size):
                for j in range(m):
                    result[n, a, j] += matrices[a, b, j] * vectors[n, b, j]
    return result


@kernel
def _turn_back(
    turn: FloatArray, stress: FloatArray, tangent: FloatArray
) -> tuple[FloatArray, FloatArray]:
    m = stress.shape[2]
    new_stress, new_tangent, half = np.zeros_like(stress), np.empty_like(tangent), np.empty((3, m))
    for n in range(len(stress)):
        for a in range(3):
            for b in range(3):
                for j in range(m):
                    new_stress[n, a, j] += turn[b, a, j] * stress[n, b, j]
                for j in range(m):
                    half[b, j] = 0.0
                    for c in range(3):
                        half[b, j] += turn[c, a, j] * tangent[n, c, b, j]
            for b in range(3):
                for j in range(m):
                    total = 0.0
                    for c in range(3):
                        total += half[c, j] * turn[c, b, j]
                    new_tangent[n, a, b, j] = total
    return new_stress, new_tangent


@kernel
def _spread(cluster_strains: FloatArray, first: IntArray, height: FloatArray) -> FloatArray:
    strain = np.empty((len(cluster_strains), 3, len(height)))
    for n in range(len(strain)):
        for cluster in range(len(first) - 1):
            e = cluster_strains[n, :, cluster]
            xx, yy, xy, kxx, kyy, kxy = e[0], e[1], e[2], e[3], e[4], e[5]
            for j in range(np.uint64(first[cluster]), np.uint64(first[cluster + 1])):
                z = height[j]
                strain[n, 0, j], strain[n, 1, j], strain[n, 2, j] = (
                    xx + z * kxx,
                    yy + z * kyy,
                    xy + z * kxy,
                )
    return strain


@kernel
def _integrate_stress(
    rule: PointRule,
    stiffness: FloatArray,
    strain: FloatArray,
    stress: FloatArray,
    deficit: FloatArray,
    mechanism: int,
) -> None:
    first, height, weight = rule.first, rule.height, rule.weight
    missing = np.empty((3, len(height)))
    for n in range(len(strain)):
        for a in range(3):
            for j in range(len(height)):
                elastic = 0.0
                for b in range(3):
                    elastic += stiffness[a, b, j] * strain[n, b, j]
                missing[a, j] = weight[j] * (elastic - stress[n, a, j])
        for cluster in range(len(first) - 1):
            for a in range(3):
                force = moment = 0.0
                for j in range(np.uint64(first[cluster]), np.uint64(first[cluster + 1])):
                    force += missing[a, j]
                    moment += missing[a, j] * height[j]
                deficit[n, mechanism, a, cluster] += force
                deficit[n, mechanism, a + 3, cluster] += moment


@kernel
def _integrate_tangent(
    rule: PointRule,
    stiffness: FloatArray,
    tangent: FloatArray,
    loss: FloatArray,
    mechanism: int,
) -> None:
    first, height, weight = rule.first, rule.height, rule.weight
    for n in range(len(tangent)):
        for a in range(3):
            for b in range(3):
                for cluster in range(len(first) - 1):
                    membrane = coupling = bending = 0.0
                    for j in range(np.uint64(first[cluster]), np.uint64(first[cluster + 1])):
                        missing = weight[j] * (stiffness[a, b, j] - tangent[n, a, b, j])
                        membrane += missing
                        coupling += missing * height[j]
                        bending += missing * height[j] * height[j]
                    loss[n, mechanism, a, b, cluster] += membrane
                    loss[n, mechanism, a, b + 3, cluster] += coupling
                    loss[n, mechanism, a + 3, b, cluster] += coupling
                    loss[n, mechanism, a + 3, b + 3, cluster] += bending


@kernel
def _to_basis(basis: FloatArray, dual: FloatArray, deficit: FloatArray, loss: FloatArray) -> None:
    """In place, dual^T deficit and dual^T loss basis."""
    clusters = basis.shape[2]
    vector, half = np.empty((6, clusters)), np.empty((6, 6, clusters))
    for n in range(len(deficit)):
        for a in range(6):
            for j in range(clusters):
                total = 0.0
                for c in range(6):
                    total += dual[c, a, j] * deficit[n, c, j]
                vector[a, j] = total
            for b in range(6):
                for j in range(clusters):
                    total = 0.0
                    for c in range(6):
                        total += dual[c, a, j] * loss[n, c, b, j]
                    half[a, b, j] = total
        for a in range(6):
            for j in range(clusters):
                deficit[n, a, j] = vector[a, j]
            for b in range(6):
                for j in range(clusters):
                    total = 0.0
                    for c in range(6):
                        total += half[a, c, j] * basis[c, b, j]
                    loss[n, a, b, j] = total
