"""From full-field modes to the modal model on clusters."""

import numpy as np

from ..fft.full_field import FullField
from ..fft.linear import ElasticCell
from ..online.cluster_law import ClusterLaw
from ..online.modal import Modal
from ..options import SectionOptions
from ..toolkit import FloatArray, Progress
from .clustering import Clusters, find_clusters, unit_energy, yield_features
from .training import train

# Modes are dropped while some combination of them keeps less of its energy on the clusters.
LEAST_ENERGY = 0.1


def trained_modal(
    elastic: ElasticCell, full: FullField, options: SectionOptions, progress: Progress | None
) -> Modal:
    modes, sizes, trained_range = train(elastic, full, options, progress)
    features = yield_features(elastic, unit_energy(full.stiffness, full.concentration))
    features = np.concatenate([features, sizes[:, None, None] * modes])
    clusters = find_clusters(elastic, features, options)
    return modal(clusters, full.stiffness, full.concentration, modes, trained_range)


def modal(
    clusters: Clusters,
    stiffness: FloatArray,
    concentration: FloatArray,
    modes: FloatArray,
    trained_range: float = np.inf,
) -> Modal:
    """Average the fields over the clusters, and restore the elastic energy that this loses."""
    size = len(stiffness)
    fields = [*unit_energy(stiffness, concentration), *modes]
    means = np.array([clusters.coordinates(field).ravel() for field in fields])
    while len(means) > size and np.linalg.eigvalsh(means @ means.T)[0] < LEAST_ENERGY:
        means = means[:-1]
    left, _, right = np.linalg.svd(means, full_matrices=False)
    restored = (left @ right).reshape(len(means), size, -1)
    law = clusters.law()
    strains = law.cluster_strains(restored)
    return Modal(
        law=ClusterLaw(law.groups),
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=np.tensordot(np.linalg.cholesky(stiffness), strains[:size], axes=1),
        modes=strains[size:],
        fractions=clusters.fractions,
        trained_range=np.array(trained_range),
    )
