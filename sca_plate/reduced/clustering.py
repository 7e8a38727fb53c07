"""Clusters of a cell's points, found by k-means in the energy norm so that units do not matter."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from ..full_field.interface import FullField
from ..solver.cluster_law import ClusterLaw
from ..solver.elastic_fields import ElasticFields
from ..solver.model import CellModel
from ..toolkit import FloatArray, IntArray

# k-means is fitted to a random sample of this many points, or of 40 a cluster if that is more.
# Chosen, not fitted: a larger sample takes longer.
SAMPLE = 20_000
# Fraction of the clusters that voids get with the `uniform` reference. An eighth doubles the error,
# see "Differences from the paper" in docs/paper.md.
VOID_FRACTION = 1 / 4
# Weight of the elastic fields of transverse shear as features. At the other fields' weight of 1,
# they would split every cluster of a symmetric cell in two. Chosen: halving or doubling it changes
# a deflection in benchmarks/constants.py by 0.5 %.
SHEAR_WEIGHT = 0.1


@dataclass(frozen=True)
class ClusterOptions:
    """The keys of `[section]` that control the clustering."""

    clusters: int
    material_clusters: int | None
    seed: int


@dataclass(frozen=True, eq=False)
class Clusters:
    """A partition of a cell's points, and the averages over its clusters."""

    full_field: FullField
    labels: IntArray
    """(points,): each point's cluster, or -1 for none. In a solid cell that is symmetric about its
    mid-plane, cluster 2 j + 1 is the mirror image of cluster 2 j."""
    weights: FloatArray | None = None
    """(points,): cubature weights, which replace the full field's weights."""

    @cached_property
    def _sum(self) -> scipy.sparse.csr_array:
        points = np.flatnonzero(self.labels >= 0)
        weights = (self.full_field.weights if self.weights is None else self.weights)[points]
        shape = (self.labels.max() + 1, len(self.labels))
        return scipy.sparse.csr_array((weights, (self.labels[points], points)), shape)

    @cached_property
    def fractions(self) -> FloatArray:
        return self._sum.sum(axis=1) / len(self.labels)

    def mean(self, fields: FloatArray) -> FloatArray:
        """Average `fields` (..., points) over each cluster, giving (..., clusters)."""
        sums = (self._sum @ fields.reshape(-1, len(self.labels)).T).T
        return sums.reshape(*fields.shape[:-1], -1) / (self.fractions * len(self.labels))

    @cached_property
    def stiffness(self) -> FloatArray:
        """(clusters, c, c): the mean of the points' stiffness."""
        return self.full_field.mean_stiffness(self.mean)

    @cached_property
    def basis(self) -> FloatArray:
        """(clusters, c, c): the maps to a cluster's strain from the energy coordinates `e` of
        docs/theory.md, in which the cell's elastic energy is `e . e / 2`."""
        root = np.linalg.cholesky(self.fractions[:, None, None] * self.stiffness)
        return np.linalg.inv(root).mT

    def law(self) -> ClusterLaw:
        """Build the clusters' inelastic law in energy coordinates."""
        return self.full_field.cluster_law(self.labels, self.stiffness, self.basis, self.fractions)

    def coordinates(self, field: FloatArray) -> FloatArray:
        """Return the cluster strains `e` (c, clusters) that have the mean stress of a field."""
        stress = self.full_field.root @ self.mean(self.full_field.stress(field))
        return np.einsum("jba,bj->aj", self.basis, stress * self.fractions)


def thermal_means(clusters: Clusters, elastic: ElasticFields, fields: FloatArray) -> FloatArray:
    """Average the thermal fields over the clusters, and project out some orthonormal `fields`.

    In the full field, thermal fields do no work on any compatible strain. If they did on the
    clusters, a yielded cell would gain resultants for as long as it was heated.
    """
    if not len(elastic.thermal):
        return elastic.thermal
    means = np.array(list(map(clusters.coordinates, elastic.thermal)))
    return means - np.tensordot(np.tensordot(means, fields, ([1, 2], [1, 2])), fields, axes=1)


def orthonormalised(means: FloatArray) -> FloatArray:
    """Return the orthonormal fields that are nearest to the cluster `means` (f, c, clusters) of
    orthonormal fields. This restores the elastic energy that averaging removes."""
    left, _, right = np.linalg.svd(means.reshape(len(means), -1), full_matrices=False)
    return (left @ right).reshape(means.shape)


def unit_energy(stiffness: FloatArray, concentration: FloatArray) -> FloatArray:
    """Return combinations of the elastic fields that are orthonormal in the cell's energy."""
    return np.tensordot(np.linalg.inv(np.linalg.cholesky(stiffness)), concentration, axes=1)


def yield_features(full_field: FullField, fields: FloatArray) -> FloatArray:
    """Return the features for clustering an inelastic cell: the weighted `unit_energy` fields and,
    in a plate cell, the pixels' stiffness, which separates the yarn stacks of a weave."""
    weighted = np.where(np.arange(len(fields)) < 6, 1, SHEAR_WEIGHT)[:, None, None] * fields
    if not full_field.has_plate_strains:
        return weighted
    return np.concatenate([weighted, full_field.material_stiffness(np.arange(fields.shape[2]))])


def trained_clusters(
    full_field: FullField, model: CellModel, patterns: FloatArray, options: ClusterOptions
) -> Clusters:
    """Cluster by the elastic fields of the full-field `model` and by trained strain `patterns`. The
    patterns keep their relative sizes from the training, and the first is the largest."""
    features = yield_features(full_field, unit_energy(model.stiffness, model.concentration))
    if len(patterns):
        features = np.concatenate([features, patterns / np.sqrt(full_field.energy(patterns[:1]))])
    return find_clusters(full_field, features, options)


def find_clusters(
    full_field: FullField, fields: FloatArray, options: ClusterOptions, with_voids: bool = False
) -> Clusters:
    """Group the points by material, and then by their scaled strain `fields` (f, c, points).

    The clusters keep a symmetry about the mid-plane, or else bending would cause membrane forces.
    """
    rng, images = np.random.default_rng(options.seed), full_field.mirror_images
    is_void, everywhere = full_field.importance == 0, np.arange(fields.shape[2])
    with_voids = with_voids and bool(is_void.any())
    void_count = max(round(VOID_FRACTION * options.clusters), 1) if with_voids else 0
    count, chosen = max(options.clusters - void_count, 1), np.flatnonzero(~is_void)
    if images is not None:
        count, chosen = max(count // 2, 1), np.flatnonzero(everywhere > images)
    groups = _material_groups(full_field, chosen, count, options, rng)
    work = list(zip(groups, _cluster_counts([len(group) for group in groups], count), strict=True))
    if void_count:
        work.append((np.flatnonzero(is_void), void_count))

    labels = np.full(len(is_void), -1)
    for points, own_count in work:
        features = np.moveaxis(fields, 2, 0)[points]
        if full_field.has_plate_strains and not is_void[points[0]]:
            stiffness = full_field.material_stiffness(points).mean(axis=2)
            features = features @ np.linalg.cholesky(stiffness)
        rows, weights = features.reshape(len(points), -1), full_field.importance[points]
        labels[points] = labels.max() + 1 + _k_means(rows, own_count, rng, weights)
    if images is not None:
        labels[chosen] *= 2
        labels[images[chosen]] = labels[chosen] + 1
    return Clusters(full_field, labels)


def _material_groups(
    full_field: FullField,
    points: IntArray,
    count: int,
    options: ClusterOptions,
    rng: np.random.Generator,
) -> list[IntArray]:
    """Split `points` by k-means on their stiffness if asked to, or else by their materials."""

    def stiffness() -> FloatArray:
        return full_field.material_stiffness(points).reshape(-1, len(points)).T

    labels, phases = np.zeros(len(points), dtype=int), full_field.phases(points)
    if options.material_clusters:
        own_count = min(options.material_clusters, count)
        labels = _k_means(stiffness(), own_count, rng, full_field.importance[points])
    elif full_field.has_plate_strains:
        stacks = _distinct(np.hstack([phases, stiffness()]), rng)
        # Chosen limits: with more distinct stacks, too few clusters would be left for each.
        labels = stacks if stacks.max() < max(count // 4, min(count, 8)) else labels
    if not full_field.has_plate_strains:
        labels = labels + (labels.max() + 1) * phases[:, 0]
    return [points[labels == label] for label in np.unique(labels)]


def _cluster_counts(sizes: list[int], count: int) -> list[int]:
    """Divide `count` clusters among groups by the square roots of their sizes, at least 1 each."""
    counts = np.ones(len(sizes), dtype=int)
    for _ in range(count - len(sizes)):
        counts[np.argmax(np.sqrt(sizes) / counts * (counts < sizes))] += 1
    return counts.tolist()


def _distinct(features: FloatArray, rng: np.random.Generator) -> IntArray:
    """Label the rows of `features`. Rows within 1e-7, the solver's error, get the same label."""
    signature = features @ rng.normal(size=features.shape[1])
    order = np.argsort(signature)
    labels = np.empty(len(features), dtype=int)
    labels[order] = np.cumsum(np.diff(signature[order], prepend=signature[order[0]]) > 1e-7)
    return labels


def import_clustering() -> None:
    """Import k-means now, since a limit on threads applies only to libraries already loaded."""
    import sklearn.cluster  # noqa: F401


def _k_means(
    features: FloatArray, count: int, rng: np.random.Generator, weights: FloatArray
) -> IntArray:
    labels = _distinct(features, rng)
    if labels.max() < count:
        return labels
    # scikit-learn takes a second and 80 MB to import, and a laminate does not need it.
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    # A symmetric cell has many equal distances. Seeded noise, far above rounding, breaks the ties.
    features = features + rng.normal(scale=1e-5 * features.std(), size=features.shape)
    sample = rng.permutation(len(features))[: max(SAMPLE, 40 * count)]
    # The best of four starts is kept. Chosen, not fitted: each start takes as long again.
    k_means = KMeans(count, n_init=4, random_state=int(rng.integers(2**32)))
    counts = weights[sample] if np.ptp(weights) else None
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = k_means.fit(features[sample], sample_weight=counts).predict(features)
    return np.unique(labels, return_inverse=True)[1]
