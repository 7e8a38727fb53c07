"""k-means on the pixels, in the energy metric, so that units do not matter."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from ..fft.linear import ElasticCell, multiply
from ..online.cluster_law import ClusterLaw
from ..options import SectionOptions
from ..toolkit import FloatArray, IntArray
from .points import cluster_law

# Centres are fitted to a sample of this many pixels, or of 40 a cluster.
SAMPLE = 20_000
# With the uniform reference, voids need this share of the clusters.
VOID_SHARE = 1 / 4
LOAD_WEIGHTS = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.1, 0.1)


@dataclass(frozen=True, eq=False)
class Clusters:
    """A partition of a cell's pixels."""

    elastic: ElasticCell
    labels: IntArray
    """(pixels,): -1 for a void in no cluster."""

    @cached_property
    def _sum(self) -> scipy.sparse.csr_array:
        pixels = np.flatnonzero(self.labels >= 0)
        shape = (self.labels.max() + 1, len(self.labels))
        return scipy.sparse.csr_array((np.ones(len(pixels)), (self.labels[pixels], pixels)), shape)

    @cached_property
    def fractions(self) -> FloatArray:
        return self._sum.sum(axis=1) / len(self.labels)

    def mean(self, fields: FloatArray) -> FloatArray:
        """(..., clusters) from (..., pixels)."""
        sums = (self._sum @ fields.reshape(-1, len(self.labels)).T).T
        return sums.reshape(*fields.shape[:-1], -1) / (self.fractions * len(self.labels))

    @cached_property
    def stiffness(self) -> FloatArray:
        """(clusters, k, k): the mean of the pixels' stiffness."""
        return np.ascontiguousarray(self.mean(self.elastic.pixel_stiffness.T).T)

    @cached_property
    def basis(self) -> FloatArray:
        """(clusters, k, k): the strain of unit coordinates in which the energy is `x . x / 2`."""
        root = np.linalg.cholesky(self.fractions[:, None, None] * self.stiffness)
        return np.linalg.inv(root).mT

    def law(self) -> ClusterLaw:
        """The clusters' inelastic response in the coordinates of `basis`."""
        return cluster_law(
            self.elastic.cell, self.labels, self.stiffness, self.basis, self.fractions
        )

    def coordinates(self, field: FloatArray) -> FloatArray:
        """(k, clusters): the uniform cluster strains with the same resultants as a scaled field."""
        stress = self.elastic.root @ self.mean(multiply(self.elastic.stiffness, field))
        return np.einsum("jba,bj->aj", self.basis, stress * self.fractions)


def unit_energy(stiffness: FloatArray, concentration: FloatArray) -> FloatArray:
    """The elastic fields, combined so that they are orthonormal in the cell's energy."""
    return np.tensordot(np.linalg.inv(np.linalg.cholesky(stiffness)), concentration, axes=1)


def yield_features(elastic: ElasticCell, fields: FloatArray) -> FloatArray:
    """The `unit_energy` fields weighted for inelastic accuracy, and the pixels' own stiffness.

    Transverse shear carries little of a plate's energy, yet at full weight would split every
    cluster of a symmetric cell in two. The stiffness tells the yarns' layouts apart, which decide
    the strength of a weave.
    """
    weights = np.array(LOAD_WEIGHTS[: len(fields)])
    return np.concatenate([weights[:, None, None] * fields, elastic.stiffness])


def find_clusters(
    elastic: ElasticCell, fields: FloatArray, options: SectionOptions, with_voids: bool = False
) -> Clusters:
    """Group pixels by material stack, and then by their scaled strain `fields` (f, k, pixels)."""
    rng = np.random.default_rng(options.seed)
    features = np.ascontiguousarray(fields.reshape(-1, fields.shape[2]).T)
    is_void = (elastic.cell.phases < 0).all(axis=2).ravel()
    void_count = max(round(VOID_SHARE * options.clusters), 1) if with_voids and is_void.any() else 0
    count = max(options.clusters - void_count, 1)
    groups = _material_groups(elastic, np.flatnonzero(~is_void), count, options, rng)
    work = list(zip(groups, _shares([len(group) for group in groups], count), strict=True))
    if void_count:
        work.append((np.flatnonzero(is_void), void_count))

    labels = np.full(len(is_void), -1)
    for pixels, share in work:
        stiffness = elastic.stiffness[:, :, pixels].mean(axis=2)
        metric = np.linalg.cholesky(stiffness) if stiffness.any() else np.eye(len(stiffness))
        weighted = features[pixels].reshape(len(pixels), len(fields), -1) @ metric
        labels[pixels] = labels.max() + 1 + _k_means(weighted.reshape(len(pixels), -1), share, rng)
    return Clusters(elastic, labels)


def _material_groups(
    elastic: ElasticCell,
    pixels: IntArray,
    count: int,
    options: SectionOptions,
    rng: np.random.Generator,
) -> list[IntArray]:
    """The first step: by stiffness if asked for, or else by stack where there are only a few."""
    stiffness = elastic.stiffness[:, :, pixels].reshape(-1, len(pixels)).T
    if options.material_clusters:
        labels = _k_means(stiffness, min(options.material_clusters, count), rng)
    else:
        stacks = elastic.cell.phases.reshape(-1, elastic.cell.phases.shape[2])[pixels]
        labels = _distinct(np.hstack([stacks, stiffness]), rng)
        if labels.max() >= max(count // 4, min(count, 8)):
            labels = np.zeros_like(labels)
    return [pixels[labels == label] for label in range(labels.max() + 1)]


def _shares(sizes: list[int], count: int) -> list[int]:
    """`count` clusters dealt out to groups, at least one each, more to the larger."""
    shares = np.ones(len(sizes), dtype=int)
    for _ in range(count - len(sizes)):
        shares[np.argmax(np.sqrt(sizes) / shares)] += 1
    return shares.tolist()


def _distinct(features: FloatArray, rng: np.random.Generator) -> IntArray:
    """Labels that are equal for rows that differ only by the solver's error."""
    signature = features @ rng.normal(size=features.shape[1])
    order = np.argsort(signature)
    labels = np.empty(len(features), dtype=int)
    labels[order] = np.cumsum(np.diff(signature[order], prepend=signature[order[0]]) > 1e-7)
    return labels


def _k_means(features: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    labels = _distinct(features, rng)
    if labels.max() < count:
        return labels
    # A symmetric cell is full of ties, which rounding must not be left to decide.
    features = features + rng.normal(scale=1e-5 * features.std(), size=features.shape)
    sample = rng.permutation(len(features))[: max(SAMPLE, 40 * count)]
    k_means = KMeans(count, n_init=4, random_state=int(rng.integers(2**32)))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = k_means.fit(features[sample]).predict(features)
    return np.unique(labels, return_inverse=True)[1]
