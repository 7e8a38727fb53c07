"""The inelastic response of clusters, summed from the laws at their material points.

A cluster's elastic stiffness is known exactly. So the laws supply only the *inelastic resultants*,
which are the elastic resultants less the true ones, and their derivative, the *tangent reduction*.
Plasticity and damage are summed separately, as two *mechanisms*, because they unload differently.

For von Mises plasticity in 3-D the tangent reduction is `along d d^T / (d . d) + across D`, where
`d` is the trial deviator and `D` is the matrix `DEVIATORIC`. Its *radial* form stores only the
eight numbers `d`, `along` and `across`. Scaling all eight scales the matrix by the same factor.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from ..materials.base import InelasticMaterial, Material, MaterialPoints
from ..materials.plane_stress import PlaneStress
from ..toolkit import FloatArray, IntArray
from ..toolkit.compiled import inlined, kernel
from .algebra import transform
from .halves import HalfClusters, Spread

Law = TypeVar("Law", bound=Material)
# Large cells are evaluated in tiles of this many clusters, to stay in the processor's cache. With a
# power of two, the rows of an array would compete for the same cache lines.
TILE = 1000
# A load or strain so small that no law yields under it, in any units.
TINY_LOAD = 1e-30
# Maps a strain to the deviatoric stress, for a unit shear modulus.
DEVIATORIC = np.diag([2.0, 2, 2, 1, 1, 1]) - np.pad(np.full((3, 3), 2 / 3), (0, 3))


class LawResponse(NamedTuple):
    """The response of the laws in n cells to their clusters' strains."""

    inelastic: FloatArray
    """(n, mechanisms, 6, clusters): the inelastic resultants."""
    tangent_reduction: FloatArray
    """(n, mechanisms, 6, 6, clusters), or (n, 1, 1, 8, clusters) in the radial form."""
    histories: tuple[FloatArray, ...]


@dataclass(frozen=True, eq=False)
class PointGroup(ABC, Generic[Law]):
    """One material's m material points. A subclass for each kind of cell links them to clusters."""

    material: Law

    @cached_property
    def law(self) -> InelasticMaterial | PlaneStress:
        """The inelastic law to call at these points: the material, or a wrapper around it."""
        return cast(InelasticMaterial, self.material)

    @cached_property
    @abstractmethod
    def points(self) -> MaterialPoints: ...

    @property
    @abstractmethod
    def history_shape(self) -> tuple[int, int]:
        """The number of history variables at each material point, and m."""

    @property
    def can_be_radial(self) -> bool:
        """Whether `respond` can write the tangent reduction in its radial form."""
        return False

    @abstractmethod
    def strains(self, cluster_strains: FloatArray, temperature: FloatArray) -> FloatArray:
        """Map the clusters' strains (n, 6, clusters) to the points' (n, c, m) in the law's axes."""

    @abstractmethod
    def volumes(self, fractions: FloatArray) -> FloatArray:
        """Return each point's volume (m,) per unit area, from the clusters' volume `fractions`."""

    @abstractmethod
    def respond(
        self,
        cluster_strains: FloatArray,
        temperature: FloatArray,
        history: FloatArray,
        dt: float,
        sums: LawResponse,
        mechanism: int,
    ) -> FloatArray:
        """Add these points' response to the `sums` of a mechanism, and return their new history."""

    @abstractmethod
    def within(self, clusters: slice) -> tuple[Self, IntArray]:
        """Return the group's part in these clusters, renumbered from 0, and its points' indices."""

    @abstractmethod
    def halved(self, half: HalfClusters) -> tuple[Self, Spread]:
        """Return the points above mid-thickness, and the map from their history to that of all."""

    def stress_and_history(
        self, strain: FloatArray, history: FloatArray, dt: float
    ) -> tuple[FloatArray, FloatArray]:
        """Update the points at a strain (n, c, m) in the law's axes, without their tangents."""
        return self.law._stress_and_history(strain, history, self.points, dt)


# A tile is a slice of clusters, their bases, and for each group in them: its index, its part in the
# tile, and the indices of that part's points, or None for all of them.
_Tile = tuple[slice, FloatArray | None, list[tuple[int, PointGroup[Any], IntArray | None]]]


@dataclass(frozen=True, eq=False)
class ClusterLaw:
    """All inelastic material points of a cell, as one law in a method's own strain coordinates."""

    groups: tuple[PointGroup[InelasticMaterial], ...]
    bases: FloatArray | None = None
    """(2, 6, 6, clusters). The first basis maps the method's coordinates to the groups' strains.
    The transpose of the second maps the groups' resultants back. None means the identity."""
    components: int = 6
    """The number of strains that the laws see: 6, or the 3 curvatures in half a plate cell."""
    is_radial: bool = False
    """Whether to use the radial form. It needs groups that `can_be_radial`, and no `bases`."""

    @cached_property
    def mechanisms(self) -> list[bool]:
        """For each mechanism in the cell, whether it softens. Plasticity comes first."""
        return sorted({group.material.softens for group in self.groups})

    @property
    def softens(self) -> bool:
        return any(self.mechanisms)

    @cached_property
    def users_laws(self) -> list[InelasticMaterial]:
        """The laws that are not built in, which may be viscous or nonlinear elastic."""
        return [x.material for x in self.groups if not x.material._is_built_in]

    @cached_property
    def unknown_yield_stresses(self) -> list[str]:
        """The names of the laws that yield, but give no `strength` to cap the reported stress."""
        names = []
        for group in self.groups:
            law = group.material
            if not (law._is_built_in or law.softens or law._criterion().von_mises):
                # A viscoelastic law has no elastic range, and its stress needs no cap.
                strain = np.full((1, *group.points.stiffness.shape[1:]), TINY_LOAD)
                history = np.zeros((1, *group.history_shape))
                if group.law._yield_ratio(strain, history, group.points, 1.0)[0] <= 1:
                    names.append(law.law)
        return names

    def initial_histories(self, count: int) -> tuple[FloatArray, ...]:
        return tuple(np.zeros((count, *group.history_shape)) for group in self.groups)

    def cluster_strains(self, strains: FloatArray) -> FloatArray:
        """Map a method's strains (n, 6 or 8, clusters) to the groups' strains (n, 6, clusters)."""
        return strains if self.bases is None else transform(self.bases[0], strains)

    def yield_ratio(
        self,
        strains: FloatArray,
        temperature: FloatArray,
        histories: Sequence[FloatArray],
        dt: float,
    ) -> FloatArray:
        """Return each cell's largest yield ratio (n,). A value over 1 is only a lower bound."""
        largest = np.zeros(len(strains))
        for clusters, bases, groups in self._tiles:
            cluster_strains = _tile_strains(strains, clusters, bases)
            for index, group, points in groups:
                strain = group.strains(cluster_strains, temperature)
                history = _at(histories[index], points)
                ratio = group.law._yield_ratio(strain, history, group.points, dt)
                largest = np.maximum(largest, ratio)
            if (largest > 1).all():
                break
        return largest

    def update(
        self,
        strains: FloatArray,
        temperature: FloatArray,
        histories: Sequence[FloatArray],
        dt: float,
    ) -> LawResponse:
        """Evaluate all laws at the clusters' `strains`, a time `dt` after the `histories`."""
        count, c, is_tiled = len(strains), self.components, len(self._tiles) > 1
        whole = self._sums(np.empty, count, strains.shape[2]) if is_tiled else None
        new = [np.empty_like(history) if is_tiled else history for history in histories]
        for clusters, bases, groups in self._tiles:
            own = _tile_strains(strains, clusters, bases)
            inelastic, reduction, _ = sums = self._sums(np.zeros, count, size := own.shape[2])
            for index, group, points in groups:
                history = _at(histories[index], points)
                mechanism = self.mechanisms.index(group.material.softens)
                history = group.respond(own, temperature, history, dt, sums, mechanism)
                if points is None:
                    new[index] = history
                else:
                    _scatter(history, points, new[index])
            if bases is not None:
                _to_basis(bases, inelastic.reshape(-1, c, size), reduction.reshape(-1, c, c, size))
            if whole:
                whole.inelastic[..., clusters], whole.tangent_reduction[..., clusters] = sums[:2]
        return (whole or sums)._replace(histories=tuple(new))

    def _sums(self, make: Callable[..., FloatArray], count: int, clusters: int) -> LawResponse:
        shape, c = (count, len(self.mechanisms)), self.components
        matrix = (1, 8) if self.is_radial else (c, c)
        return LawResponse(make((*shape, c, clusters)), make((*shape, *matrix, clusters)), ())

    @cached_property
    def _tiles(self) -> list[_Tile]:
        if self.bases is None or self.bases.shape[3] <= 2 * TILE:
            return [(slice(None), self.bases, [(i, x, None) for i, x in enumerate(self.groups)])]
        tiles: list[_Tile] = []
        for start in range(0, self.bases.shape[3], TILE):
            own = slice(start, start + TILE)
            bases = np.ascontiguousarray(self.bases[..., own])
            # Most tiles of a full field have equal bases. One shared array stays in the cache.
            last = tiles[-1][1] if tiles else None
            bases = last if last is not None and np.array_equal(bases, last) else bases
            parts = ((i, *group.within(own)) for i, group in enumerate(self.groups))
            tiles.append((own, bases, [part for part in parts if len(part[2])]))
        return tiles

    def histories(
        self, strains: FloatArray, temperature: FloatArray, before: Sequence[FloatArray], dt: float
    ) -> tuple[FloatArray, ...]:
        """Return only the new histories that `update` would give, which is cheaper."""
        cluster_strains = self.cluster_strains(strains)
        return tuple(
            group.stress_and_history(group.strains(cluster_strains, temperature), history, dt)[1]
            for group, history in zip(self.groups, before, strict=True)
        )

    def fields(self, histories: Sequence[FloatArray]) -> list[dict[str, FloatArray]]:
        """Return each group's output variables (n, m), such as `plastic_strain`, by name."""
        return [x.law.fields(history) for x, history in zip(self.groups, histories, strict=True)]

    def maxima(self, histories: Sequence[FloatArray]) -> dict[str, FloatArray]:
        """Return each cell's largest value (n,) of each of the `fields`."""
        maxima: dict[str, FloatArray] = {}
        for fields in self.fields(histories):
            for name, values in fields.items():
                maxima[name] = np.maximum(values.max(axis=1), maxima.get(name, -np.inf))
        return maxima


def _tile_strains(strains: FloatArray, clusters: slice, bases: FloatArray | None) -> FloatArray:
    own = np.ascontiguousarray(strains[..., clusters])
    return own if bases is None else transform(bases[0], own)


def _at(history: FloatArray, points: IntArray | None) -> FloatArray:
    return history if points is None else history.take(points, axis=2, mode="clip")


@kernel
def _scatter(part: FloatArray, points: Any, whole: FloatArray) -> None:
    for n in range(len(part)):
        for a in range(part.shape[1]):
            for j, point in enumerate(points):
                whole[n, a, point] = part[n, a, j]


@kernel
def _to_basis(bases: FloatArray, inelastic: FloatArray, reduction: FloatArray) -> None:
    """Compute `dual^T inelastic` and `dual^T reduction basis` in place, for each cluster."""
    if inelastic.shape[1] == 3:
        _transform(3, bases, inelastic, reduction)
    else:
        _transform(6, bases, inelastic, reduction)


@inlined
def _transform(size: int, bases: FloatArray, inelastic: FloatArray, reduction: FloatArray) -> None:
    """Do the work of `_to_basis`. A constant `size` lets the compiler unroll the inner loops."""
    basis, dual, clusters = bases[0], bases[1], bases.shape[3]
    vector, half = np.empty((size, clusters)), np.empty((size, size, clusters))
    for n in range(len(inelastic)):
        for a in range(size):
            for j in range(clusters):
                total = 0.0
                for c in range(size):
                    total += dual[c, a, j] * inelastic[n, c, j]
                vector[a, j] = total
            for b in range(size):
                for j in range(clusters):
                    total = 0.0
                    for c in range(size):
                        total += dual[c, a, j] * reduction[n, c, b, j]
                    half[a, b, j] = total
        for a in range(size):
            for j in range(clusters):
                inelastic[n, a, j] = vector[a, j]
            for b in range(size):
                for j in range(clusters):
                    total = 0.0
                    for c in range(size):
                        total += half[a, c, j] * basis[c, b, j]
                    reduction[n, a, b, j] = total
