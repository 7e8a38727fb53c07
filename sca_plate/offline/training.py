"""The offline stage of the modal method: drive the full field, and keep its leading modes."""

import numpy as np

from ..fft.full_field import FullField
from ..fft.linear import ElasticBlock, ElasticCell, multiply
from ..load_path import LoadPath
from ..online.cluster_law import ClusterLaw
from ..online.modal import Modal
from ..online.model import total
from ..online.newton import equilibrate
from ..options import SectionOptions
from ..progress import Progress, tracked_map
from ..toolkit import ConvergenceError, FloatArray
from .clustering import Clusters, find_clusters, unit_energy, yield_features

PATHS = 40
STEPS_PER_LEG = 3
# The corners of the paths lie between these multiples of the strain at which the cell yields.
AMPLITUDES = (2.0, 8.0)
# A cell has yielded when its elastic field would lose this share of its work. The first pixel to
# yield would be no guide: at a sharp corner it depends on the grid.
YIELD_LOSS = 0.1
TOLERANCE = 3e-3
MODE_WEIGHT = 1.0
SPLIT = True


def modal(
    elastic: ElasticCell, full: FullField, options: SectionOptions, progress: Progress | None
) -> Modal:
    rng = np.random.default_rng(options.seed)
    paths = [_random_path(full, index, rng) for index in range(PATHS)]
    paths += [_strain_path(full, path) for path in options.training_paths]
    snapshots = tracked_map(lambda path: _drive(full, path), paths, progress, "training paths")
    modes, weights = _leading_modes(elastic, np.concatenate(snapshots), options.modes)
    fields = unit_energy(full.stiffness, full.concentration)
    features = np.concatenate([yield_features(elastic, fields), MODE_WEIGHT * weights[:, None, None] * modes])
    clusters = find_clusters(elastic, features, options)
    strains = np.concatenate(paths)
    trained_range = np.sqrt(np.vecdot(strains @ full.stiffness, strains).max())
    return modal_on_clusters(clusters, full.stiffness, full.concentration, modes, trained_range)


def modal_on_clusters(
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
    # Few clusters cannot tell many modes apart.
    while len(means) > size and np.linalg.eigvalsh(means @ means.T)[0] < 0.1:
        means = means[:-1]
    left, _, right = np.linalg.svd(means, full_matrices=False)
    restored = (left @ right).reshape(len(means), size, -1)
    restored[np.abs(restored) < 1e-13] = 0.0  # Membrane and bending stay apart where they were.
    law = clusters.law()
    restored = law.cluster_strains(restored)
    return Modal(
        law=ClusterLaw(law.groups),
        fractions=clusters.fractions,
        labels=clusters.labels,
        stiffness=stiffness,
        concentration=np.tensordot(np.linalg.cholesky(stiffness), restored[:size], axes=1),
        modes=restored[size:],
        trained_range=np.array(trained_range),
    )


def _random_path(full: FullField, index: int, rng: np.random.Generator) -> FloatArray:
    """(steps, k): three legs in membrane strain, in bending with shear, or in both."""
    size = full.components
    weights = np.ones(size)
    weights[6:] = 0.5
    if index % 4 == 0:
        weights[3:] = 0
    elif index % 4 == 1:
        weights[:3] = 0
    root = np.linalg.cholesky(full.stiffness)
    directions = np.linalg.solve(root.T, (weights * rng.normal(size=(3, size))).T).T
    amplitudes = rng.uniform(*AMPLITUDES, size=3)
    corners = [a * _yield_strain(full, d) for a, d in zip(amplitudes, directions, strict=True)]
    return LoadPath(points=np.array(corners), increments=STEPS_PER_LEG).targets(size)[0]


def _strain_path(full: FullField, path: LoadPath) -> FloatArray:
    return path.targets(full.components)[0]


def _yield_strain(full: FullField, direction: FloatArray) -> FloatArray:
    """The multiple of `direction` at which the cell yields, by bisection of its logarithm."""
    start = full.initial_state(1)
    field = full.strains(direction[None], start["unknowns"])
    energy = direction @ full.stiffness @ direction * full.clusters
    largest = np.abs(full.law.cluster_strains(field)).max()
    low, high = np.log(1e-7 / largest), np.log(1e3 / largest)
    for _ in range(10):
        factor = np.exp((low + high) / 2)
        deficit = total(full.law.update(factor * field, start, 1e30)["deficit"])
        if np.vdot(deficit, field[:, :6]) > YIELD_LOSS * factor * energy:
            high = np.log(factor)
        else:
            low = np.log(factor)
    return np.exp(high) * direction


def _drive(full: FullField, strains: FloatArray) -> FloatArray:
    """(steps, k, pixels): the strain beyond the elastic one along a path, over the path's size."""
    state, snapshots = full.initial_state(1), []
    for strain in strains:
        iterate = equilibrate(full, state, strain[None], state["unknowns"], 1e30, TOLERANCE)
        if not iterate["error"][0] <= TOLERANCE:
            raise ConvergenceError("training failed")
        state = {name: iterate[name] for name in state}
        snapshots.append(state["unknowns"].reshape(full.components, -1).astype(np.float32))
    size = np.sqrt(np.vecdot(strains @ full.stiffness, strains).max())
    return np.array(snapshots) / np.float32(size)


def _leading_modes(
    elastic: ElasticCell, snapshots: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """Modes (count, k, pixels) of unit energy, and their share of the snapshots."""
    modes, values = [], []
    for block in (
        elastic.blocks
        if SPLIT
        else [ElasticBlock(slice(0, elastic.components), elastic.stiffness, elastic.green)]
    ):
        part = snapshots[:, block.components].astype(float)
        stresses = np.array([multiply(block.stiffness, field) for field in part])
        gram = np.tensordot(part, stresses, axes=([1, 2], [1, 2])) / part.shape[2]
        eigenvalues, vectors = np.linalg.eigh(gram)
        eigenvalues, vectors = eigenvalues[::-1][:count], vectors[:, ::-1][:, :count]
        keep = eigenvalues > 1e-10 * len(part)
        fields = np.zeros((keep.sum(), *snapshots.shape[1:]))
        fields[:, block.components] = np.tensordot(
            (vectors[:, keep] / np.sqrt(eigenvalues[keep])).T, part, axes=1
        )
        modes.append(fields)
        values.append(eigenvalues[keep])
    all_values = np.concatenate(values)
    order = np.argsort(-all_values)[:count]
    return np.concatenate(modes)[order], np.sqrt(all_values[order] / all_values.max(initial=1e-300))
