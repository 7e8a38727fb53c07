"""From full-field modes to the modal model on clusters."""

import numpy as np

from ..full_field.cell_model import CellModel
from ..full_field.cluster_law import ClusterLaw
from ..full_field.interface import FullField
from ..toolkit import FloatArray
from .clustering import (
    ClusterOptions,
    Clusters,
    find_clusters,
    restored,
    unit_energy,
    yield_features,
)
from .modal_online import Modal
from .modal_training import Training

# Modes are dropped while some combination of them keeps less of its energy on the clusters.
LEAST_ENERGY = 0.1


def trained_modal(
    full_field: FullField, model: CellModel, training: Training, options: ClusterOptions
) -> Modal:
    """`model` is the nonlinear full field that gave the `training`."""
    modes, sizes, trained_range = training
    features = yield_features(full_field, unit_energy(model.stiffness, model.concentration))
    features = np.concatenate([features, sizes[:, None, None] * modes])
    clusters = find_clusters(full_field, features, options)
    return modal(clusters, model.stiffness, model.concentration, modes, trained_range)


def resolved_elastic(
    full_field: FullField, stiffness: FloatArray, concentration: FloatArray
) -> Modal:
    """Every point resolved, for a cell that needs no modes and so has no unknowns to keep."""
    law, fractions = full_field.point_law(), full_field.weights / len(full_field.weights)
    strains, labels = law.cluster_strains(concentration), np.arange(len(fractions))
    return Modal(
        ClusterLaw(law.groups), labels, stiffness, strains, strains[:0], fractions, np.array(np.inf)
    )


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
    means = np.array([clusters.coordinates(field) for field in fields])
    overlaps = np.tensordot(means, means, axes=([1, 2], [1, 2]))
    count = len(means)
    while count > size and np.linalg.eigvalsh(overlaps[:count, :count])[0] < LEAST_ENERGY:
        count -= 1
    law = clusters.law()
    strains = law.cluster_strains(restored(means[:count]))
    return Modal(
        law=ClusterLaw(law.groups),
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=np.tensordot(np.linalg.cholesky(stiffness), strains[:size], axes=1),
        modes=strains[size:],
        fractions=clusters.fractions,
        trained_range=np.array(trained_range),
    )
