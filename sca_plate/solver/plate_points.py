"""The material points of a plate cell: plane stress at the strain `eps + z kappa` (Eq. 33)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..materials.axes import IN_PLANE, reduced_stiffness, stress_rotation
from ..materials.base import InelasticMaterial, MaterialPoints, checked_update
from ..materials.plane_stress import PlaneStress
from ..toolkit import FloatArray, IntArray
from ..toolkit.compiled import kernel
from .algebra import transform
from .cluster_law import LawResponse, PointGroup
from .halves import HalfClusters, Spread, mirroring, require


class PointRule(NamedTuple):
    """The quadrature rule of one material: m points, each for several voxels of one cluster.

    The points are listed as every cluster's first point, then every cluster's second, and so on.
    """

    cluster: IntArray
    height: FloatArray
    weight: FloatArray
    """The thickness that a point stands for, averaged over its cluster."""
    angle: FloatArray
    tilt: FloatArray
    """The fibre's `angle` from x and its `tilt` out of the plate are in radians."""


@dataclass(frozen=True, eq=False)
class PlyPoints(PointGroup):
    """Points through the thickness of clusters that have `eps` and `kappa`, or `kappa` alone."""

    rule: PointRule
    mismatch: FloatArray
    """(2 or 0, 3, m): under each unit temperature, the strain of a free cluster at these points
    less their own thermal strain, in the cell's axes."""

    @cached_property
    def law(self) -> InelasticMaterial | PlaneStress:
        law = self.material
        return law if 2 in law.dimensions else PlaneStress(law, self.rule.tilt)

    @property
    def history_shape(self) -> tuple[int, int]:
        return self.law.history_size, len(self.rule.height)

    @cached_property
    def points(self) -> MaterialPoints:
        along_x = np.zeros_like(self.rule.tilt)
        stiffness = reduced_stiffness(self.material, along_x, self.rule.tilt)[0]
        tilts, index = np.unique(self.rule.tilt, return_inverse=True)
        rotation = stress_rotation(np.zeros_like(tilts), tilts)[:, :, IN_PLANE][index]
        return MaterialPoints(_points_last(stiffness), _points_last(rotation))

    @cached_property
    def rotation(self) -> FloatArray | None:
        """(3, 3, m): rotates a strain into ply axes. None if those are the cell's axes."""
        if not self.rule.angle.any():
            return None
        back = stress_rotation(-self.rule.angle, np.zeros_like(self.rule.angle))
        return _points_last(back[:, IN_PLANE][:, :, IN_PLANE].mT)

    @cached_property
    def stiffness(self) -> FloatArray:
        """(3, 3, m): the elastic stiffness in the cell's axes."""
        return _points_last(reduced_stiffness(self.material, self.rule.angle, self.rule.tilt)[0])

    @cached_property
    def runs(self) -> IntArray:
        """(runs, 3): first point, first cluster and length of each run of consecutive clusters."""
        cluster = self.rule.cluster
        starts = np.flatnonzero(np.diff(cluster, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(cluster))
        return np.column_stack([starts, cluster[starts], lengths]).astype(np.uint64)

    def strains(self, cluster_strains: FloatArray, temperature: FloatArray) -> FloatArray:
        return self._in_ply_axes(self._in_cell_axes(cluster_strains, temperature))

    def _in_cell_axes(self, cluster_strains: FloatArray, temperature: FloatArray) -> FloatArray:
        strain = _point_strains(cluster_strains, self.runs, self.rule.height)
        if temperature.any():
            strain += np.tensordot(temperature, self.mismatch, axes=1)
        return strain

    def _in_ply_axes(self, strain: FloatArray) -> FloatArray:
        return strain if self.rotation is None else transform(self.rotation, strain)

    def stress_in_cell_axes(
        self, cluster_strains: FloatArray, temperature: FloatArray, history: FloatArray
    ) -> FloatArray:
        """Return the points' stress (n, 3, m) in a committed state."""
        strain = self.strains(cluster_strains, temperature)
        stress = self.stress_and_history(strain, history, 0.0)[0]
        return stress if self.rotation is None else np.einsum("bam,nbm->nam", self.rotation, stress)

    def volumes(self, fractions: FloatArray) -> FloatArray:
        return self.rule.weight * fractions[self.rule.cluster]

    def respond(
        self,
        cluster_strains: FloatArray,
        temperature: FloatArray,
        history: FloatArray,
        dt: float,
        sums: LawResponse,
        mechanism: int,
    ) -> FloatArray:
        strain = self._in_cell_axes(cluster_strains, temperature)
        results = self.law.update(self._in_ply_axes(strain), history, self.points, dt)
        stress, tangent, new_history = checked_update(self.material, results, strain, history)
        if self.rotation is not None:
            stress, tangent = _rotate_back(self.rotation, stress, tangent)
        rule = self.runs, self.rule, self.stiffness
        _integrate_stress(*rule, strain, stress, sums.inelastic, mechanism)
        _integrate_tangent(*rule, tangent, sums.tangent_reduction, mechanism)
        return new_history

    def within(self, clusters: slice) -> tuple[Self, IntArray]:
        cluster = self.rule.cluster
        points = np.flatnonzero((clusters.start <= cluster) & (cluster < clusters.stop))
        rule = PointRule._make(values[points] for values in self.rule)
        rule = rule._replace(cluster=rule.cluster - clusters.start)
        return replace(self, rule=rule, mismatch=self.mismatch[..., points]), points

    def halved(self, half: HalfClusters) -> tuple[Self, Spread]:
        rule = self.rule
        above, below = (np.flatnonzero(side * rule.height > 0) for side in (1, -1))
        require(len(above) == len(below) == len(rule.height) / 2)
        up, down = (np.lexsort((np.abs(rule.height[x]), rule.cluster[x])) for x in (above, below))
        images = np.empty_like(above)
        images[up] = below[down]
        kept, other = (PointRule._make(values[x] for values in rule) for x in (above, images))
        mirrored = other._replace(height=-other.height)
        require(all(np.allclose(a, b, 1e-12, 0) for a, b in zip(kept, mirrored, strict=True)))
        spread = mirroring(self.material._mirror_signs[3], above, images)
        return replace(self, rule=kept._replace(weight=2 * kept.weight)), spread


def _points_last(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(np.moveaxis(values, 0, -1))


@kernel
def _rotate_back(
    rotation: FloatArray, stress: FloatArray, tangent: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Rotate stresses and tangents from ply axes into the cell's axes."""
    m = stress.shape[2]
    new_stress, new_tangent, half = np.zeros_like(stress), np.empty_like(tangent), np.empty((3, m))
    for n in range(len(stress)):
        for a in range(3):
            for b in range(3):
                for j in range(m):
                    new_stress[n, a, j] += rotation[b, a, j] * stress[n, b, j]
                for j in range(m):
                    half[b, j] = 0.0
                    for c in range(3):
                        half[b, j] += rotation[c, a, j] * tangent[n, c, b, j]
            for b in range(3):
                for j in range(m):
                    total = 0.0
                    for c in range(3):
                        total += half[c, j] * rotation[c, b, j]
                    new_tangent[n, a, b, j] = total
    return new_stress, new_tangent


# The next three kernels loop over `PlyPoints.runs`. Its integers are unsigned, since numba's check
# for negative indices would keep the loops from vectorising. `first` is the row of the first
# curvature: 3, or 0 if the clusters have no membrane strain.


@kernel
def _point_strains(cluster_strains: FloatArray, runs: IntArray, height: FloatArray) -> FloatArray:
    strain = np.empty((len(cluster_strains), 3, len(height)))
    first = cluster_strains.shape[1] - 3
    for n in range(len(strain)):
        for a in range(3):
            for run in range(len(runs)):
                point, cluster = runs[run, 0], runs[run, 1]
                for j in range(runs[run, 2]):
                    bending = height[point + j] * cluster_strains[n, first + a, cluster + j]
                    membrane = cluster_strains[n, a, cluster + j] if first else 0.0
                    strain[n, a, point + j] = membrane + bending
    return strain


@kernel
def _integrate_stress(
    runs: IntArray,
    rule: PointRule,
    stiffness: FloatArray,
    strain: FloatArray,
    stress: FloatArray,
    inelastic: FloatArray,
    mechanism: int,
) -> None:
    """Add the thickness integrals of the elastic stress less the true one to `inelastic`."""
    height, weight, excess = rule.height, rule.weight, np.empty(len(rule.height))
    first = inelastic.shape[2] - 3
    for n in range(len(strain)):
        for a in range(3):
            for j in range(len(excess)):
                elastic = 0.0
                for b in range(3):
                    elastic += stiffness[a, b, j] * strain[n, b, j]
                excess[j] = weight[j] * (elastic - stress[n, a, j])
            for run in range(len(runs)):
                point, cluster = runs[run, 0], runs[run, 1]
                for j in range(runs[run, 2]):
                    moment = excess[point + j] * height[point + j]
                    inelastic[n, mechanism, first + a, cluster + j] += moment
                for j in range(runs[run, 2] if first else np.uint64(0)):
                    inelastic[n, mechanism, a, cluster + j] += excess[point + j]


@kernel
def _integrate_tangent(
    runs: IntArray,
    rule: PointRule,
    stiffness: FloatArray,
    tangent: FloatArray,
    reduction: FloatArray,
    mechanism: int,
) -> None:
    """Add the thickness integrals of the elastic stiffness less the tangent to `reduction`."""
    height, weight, clusters = rule.height, rule.weight, reduction.shape[4]
    membrane, coupling, bending = np.zeros(clusters), np.zeros(clusters), np.zeros(clusters)
    first = reduction.shape[2] - 3
    for n in range(len(tangent)):
        for a in range(3):
            for b in range(3):
                for run in range(len(runs)):
                    point, cluster = runs[run, 0], runs[run, 1]
                    for j in range(runs[run, 2]):
                        p, z = point + j, height[point + j]
                        excess = weight[p] * (stiffness[a, b, p] - tangent[n, a, b, p])
                        membrane[cluster + j] += excess
                        coupling[cluster + j] += excess * z
                        bending[cluster + j] += excess * z * z
                for j in range(clusters if first else 0):
                    reduction[n, mechanism, a, b, j] += membrane[j]
                    reduction[n, mechanism, a, b + 3, j] += coupling[j]
                    reduction[n, mechanism, a + 3, b, j] += coupling[j]
                for j in range(clusters):
                    reduction[n, mechanism, first + a, first + b, j] += bending[j]
                    membrane[j] = coupling[j] = bending[j] = 0.0
