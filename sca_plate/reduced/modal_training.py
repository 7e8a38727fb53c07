"""The training of the modal method: drive the full field, and keep its leading modes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..full_field.cell_model import CellModel, total
from ..full_field.cell_newton import equilibrate
from ..full_field.interface import ElasticBlock, FullField
from ..full_field.nonlinear import ResolvedModel
from ..paths.load_path import LoadPath
from ..toolkit import FloatArray, Progress
from ..toolkit.progress import tracked_map

PATHS = 40
STEPS_PER_LEG = 3
# The corners of the paths lie between these multiples of the strain at which the cell yields.
AMPLITUDES = (2.0, 8.0)
# A cell has yielded when its elastic field would lose this share of its work. The first point to
# yield would be no guide: at a sharp corner it depends on the grid.
YIELD_LOSS = 0.1
SHEAR_WEIGHT = 0.5
# A user's path counts as much as this many of ours, and gives at most this many snapshots.
USER_WEIGHT, USER_SNAPSHOTS = 4, 30
TOLERANCE = 3e-3
# A time step in which any rate-dependent law comes to rest.
SLOW = 1e30


class Training(NamedTuple):
    modes: FloatArray
    """(modes, c, points), of unit energy."""
    sizes: FloatArray
    """(modes,): the size of each in the snapshots, over that of the first."""
    largest_strain: float
    """Of all paths, in the norm of the elastic energy."""


def train(
    full_field: FullField,
    model: ResolvedModel,
    user_paths: Sequence[FloatArray],
    count: int,
    seed: int,
    progress: Progress | None,
) -> Training:
    """The `count` leading modes of the full field's nonlinear `model`, on random paths and on the
    strains (steps, k) of the `user_paths`."""
    seeds = np.random.SeedSequence(seed).spawn(PATHS)

    def learn(index: int) -> tuple[FloatArray, float]:
        if index < PATHS:
            path = _random_path(model, index, np.random.default_rng(seeds[index]))
            return _drive(model, path, 1, 1.0)
        path = user_paths[index - PATHS]
        return _drive(model, path, -(-len(path) // USER_SNAPSHOTS), USER_WEIGHT)

    paths = range(PATHS + len(user_paths))
    snapshots, sizes = zip(*tracked_map(learn, paths, progress, "training paths"), strict=True)
    found = [
        _block_modes(block, full_field.weights, part, count)
        for part in _by_parity(full_field, snapshots)
        for block in full_field.blocks
    ]
    modes, values = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(-values)[:count]
    return Training(modes[order], np.sqrt(values[order] / values.max(initial=1e-300)), max(sizes))


def _random_path(model: CellModel, index: int, rng: np.random.Generator) -> FloatArray:
    """(steps, k): three legs in membrane strain, in bending with shear, or in all of them."""
    weights = np.ones(model.components)
    weights[6:] = SHEAR_WEIGHT
    if index % 4 == 0:
        weights[3:] = 0
    elif index % 4 == 1:
        weights[:3] = 0
    unit_strains = np.linalg.inv(np.linalg.cholesky(model.stiffness))
    directions = (weights * rng.normal(size=(3, model.components))) @ unit_strains
    corners = [rng.uniform(*AMPLITUDES) * _yield_strain(model, row) for row in directions]
    return LoadPath(points=tuple(map(tuple, corners)), increments=STEPS_PER_LEG).targets(
        model.components
    )[0]


def _yield_strain(model: CellModel, direction: FloatArray) -> FloatArray:
    """The multiple of `direction` at which the cell yields, by bisection of its logarithm.

    If only a small part of the cell can yield, it is where that part has lost half of all it can.
    """
    start = model.initial_state(1)
    field = model.strains(direction[None], start.unknowns)
    energy = direction @ model.stiffness @ direction * model.clusters

    def loss(factor: float) -> float:
        inelastic = total(model.law.update(factor * field, start.histories, SLOW).inelastic)
        return float(np.vdot(inelastic, field[:, :6]) / (factor * energy))

    strains = model.law.cluster_strains(field)
    largest = max(np.abs(group.strains(strains)).max() for group in model.law.groups)
    low, high = 1e-7 / largest, 1e3 / largest
    enough = min(YIELD_LOSS, loss(high) / 2)
    for _ in range(9):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if loss(middle) > enough else (middle, high)
    return high * direction


def _drive(
    model: ResolvedModel, strains: FloatArray, every: int, weight: float
) -> tuple[FloatArray, float]:
    """Snapshots (count, c, points) of the strain beyond the elastic one, and the path's size.

    A path ends early where the cell finds no equilibrium.
    """
    state, snapshots = model.initial_state(1), []
    for strain in strains:
        iterate = equilibrate(model, state, strain[None], state.unknowns, SLOW, TOLERANCE)
        if not iterate.error[0] <= TOLERANCE:
            break
        state = iterate.state
        snapshots.append(model.fluctuation(state.unknowns[0]).astype(np.float32))
    size = float(np.sqrt(np.vecdot(strains @ model.stiffness, strains).max()))
    kept = np.array(snapshots[::-every], np.float32).reshape(-1, *model.concentration.shape[1:])
    if size and len(kept):
        kept *= np.sqrt(weight / len(kept)) / size
    return kept, size


def _by_parity(
    full_field: FullField, snapshots: Sequence[FloatArray]
) -> Iterator[Sequence[FloatArray]]:
    """The snapshots or, in a cell with a mirror, their even and then their odd part."""
    if not (mirror := full_field.mirror):
        yield snapshots
        return
    for sign in (1, -1):
        yield [(path + sign * mirror(path)) / 2 for path in snapshots]


def _block_modes(
    block: ElasticBlock, weights: FloatArray, snapshots: Sequence[FloatArray], count: int
) -> tuple[FloatArray, FloatArray]:
    """The leading modes in some components, and their energy in the snapshots.

    Where membrane and bending are not coupled, a snapshot turned upside down is as good as the
    snapshot. The modes of both together are those of each part alone.
    """
    parts = np.concatenate([path[:, block.components] for path in snapshots], dtype=float)
    flat = parts.reshape(len(parts), -1)
    gram = np.empty((len(parts), len(parts)))
    for start in range(0, len(parts), 32):
        stresses = [weights * block.stress(x) for x in parts[start : start + 32]]
        gram[start : start + 32] = np.reshape(stresses, (len(stresses), -1)) @ flat.T
    gram /= len(weights)
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > 1e-8)[::-1][:count]
    modes = np.zeros((len(kept), *snapshots[0].shape[1:]))
    modes[:, block.components] = np.tensordot(
        vectors[:, kept] / np.sqrt(values[kept]), parts, (0, 0)
    )
    return modes, values[kept]
