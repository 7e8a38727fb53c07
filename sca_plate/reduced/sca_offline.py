"""The offline stage of the cell reference: the cell's response to polarising each cluster."""

import numpy as np

from ..full_field.algebra import multiply
from ..full_field.interface import ElasticBlock
from ..toolkit import FloatArray, Progress
from ..toolkit.progress import tracked_map
from .clustering import Clusters
from .sca_online import CellReference

# The error of conjugate gradients in an energy is the square of that in the residual. The elastic
# answer does not depend on these solves at all.
TOLERANCE = 1e-5


def cell_reference(
    clusters: Clusters, stiffness: FloatArray, concentration: FloatArray, progress: Progress | None
) -> CellReference:
    full_field, basis = clusters.full_field, clusters.basis
    average = np.linalg.inv(basis).transpose(1, 0, 2)
    return CellReference(
        law=clusters.law(),
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=np.array([clusters.coordinates(field) for field in concentration]),
        interaction=_interaction(clusters, progress),
        average=average.reshape(-1, full_field.components),
    )


def _interaction(clusters: Clusters, progress: Progress | None) -> FloatArray:
    full_field, count = clusters.full_field, len(clusters.fractions)
    size = full_field.components
    eigenstrains = full_field.root.T @ clusters.basis
    interaction = np.zeros((size, count, size, count))

    def respond(task: tuple[ElasticBlock, int]) -> None:
        block, cluster = task
        part, inside = block.components, clusters.labels == cluster
        for component in range(size)[part]:
            eigenstrain = np.outer(eigenstrains[cluster, part, component], inside)
            strain = block.relax(multiply(block.stiffness, eigenstrain), TOLERANCE)
            stress = clusters.mean(multiply(block.stiffness, strain)) * clusters.fractions
            work = np.einsum("jba,bj->aj", eigenstrains[:, part, part], stress)
            interaction[component, cluster, part] = work

    tasks = [(block, cluster) for cluster in range(count) for block in full_field.blocks]
    tracked_map(respond, tasks, progress, "interaction tensors")
    matrix = interaction.reshape(size * count, -1)
    return (matrix + matrix.T) / 2
