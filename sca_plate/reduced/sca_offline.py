"""The offline stage of the cell reference: the cell's response to polarising each cluster."""

import numpy as np

from ..full_field.interface import ElasticBlock
from ..toolkit import FloatArray, Progress
from ..toolkit.progress import tracked_map
from .clustering import Clusters, restored, unit_energy
from .sca_online import CellReference

# The error of conjugate gradients in an energy is the square of that in the residual. The elastic
# answer does not depend on these solves at all.
TOLERANCE = 1e-5


def cell_reference(
    clusters: Clusters, stiffness: FloatArray, concentration: FloatArray, progress: Progress | None
) -> CellReference:
    full_field = clusters.full_field
    if full_field.has_plate_strains:
        loads = np.array([clusters.coordinates(field) for field in concentration])
        average = np.linalg.inv(clusters.basis).transpose(1, 0, 2).reshape(-1, len(stiffness))
    else:
        # The plate's resultants are the work of the clusters' stresses on the elastic fields.
        means = [clusters.coordinates(field) for field in unit_energy(stiffness, concentration)]
        loads = np.tensordot(np.linalg.cholesky(stiffness), restored(np.array(means)), axes=1)
        average = loads.reshape(len(loads), -1).T.copy()
    return CellReference(
        law=clusters.law(),
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=loads,
        interaction=_interaction(clusters, progress),
        average=average,
    )


def _interaction(clusters: Clusters, progress: Progress | None) -> FloatArray:
    full_field, count = clusters.full_field, len(clusters.fractions)
    size, mirror = len(full_field.root), full_field.mirror
    eigenstrains = full_field.root.T @ clusters.basis
    interaction = np.zeros((size, count, size, count))

    def respond(task: tuple[ElasticBlock, int]) -> None:
        block, cluster = task
        part, inside = block.components, clusters.labels == cluster
        for component in range(size)[part]:
            eigenstrain = np.outer(eigenstrains[cluster, part, component], inside)
            strain = block.relax(block.stress(eigenstrain), TOLERANCE)
            stress = clusters.mean(block.stress(strain)) * clusters.fractions
            work = np.einsum("jba,bj->aj", eigenstrains[:, part, part], stress)
            interaction[component, cluster, part] = work

    solved = range(0, count, 2 if mirror else 1)
    tasks = [(block, cluster) for cluster in solved for block in full_field.blocks]
    tracked_map(respond, tasks, progress, "interaction tensors")
    if mirror:
        signs = np.outer(mirror.signs, mirror.signs)[:, None, :, None]
        interaction[:, 1::2] = signs * interaction[:, ::2][..., np.arange(count) ^ 1]
    matrix = interaction.reshape(size * count, -1)
    return (matrix + matrix.T) / 2
