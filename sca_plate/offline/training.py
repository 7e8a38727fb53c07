"""The training of the modal method: drive the full field, and keep its leading modes."""

import numpy as np

from ..fft.full_field import FullField
from ..fft.linear import ElasticBlock, ElasticCell, multiply
from ..load_path import LoadPath
from ..microstate import Microstate
from ..online.control import MixedControl
from ..online.model import total
from ..online.newton import equilibrate
from ..options import SectionOptions
from ..toolkit import FloatArray, InputError, Progress
from ..toolkit.progress import tracked_map

PATHS = 40
STEPS_PER_LEG = 3
# The corners of the paths lie between these multiples of the strain at which the cell yields.
AMPLITUDES = (2.0, 8.0)
# A cell has yielded when its elastic field would lose this share of its work. The first pixel to
# yield would be no guide: at a sharp corner it depends on the grid.
YIELD_LOSS = 0.1
SHEAR_WEIGHT = 0.5
# A user's path counts as much as this many of ours, and gives at most this many snapshots.
USER_WEIGHT, USER_SNAPSHOTS = 4, 30
TOLERANCE = 3e-3
# A time step in which any rate-dependent law comes to rest.
SLOW = 1e30


def train(
    elastic: ElasticCell, full: FullField, options: SectionOptions, progress: Progress | None
) -> tuple[FloatArray, FloatArray, float]:
    """Modes (modes, k, pixels) of unit energy, their sizes against the first's, and the largest
    strain of the training in the norm of the elastic energy."""
    seeds = np.random.SeedSequence(options.seed).spawn(PATHS)

    def learn(index: int) -> tuple[FloatArray, float]:
        if index < PATHS:
            path = _random_path(full, index, np.random.default_rng(seeds[index]))
            return _drive(full, path, 1, 1.0)
        path = _user_path(elastic, full, options, index - PATHS)
        return _drive(full, path, -(-len(path) // USER_SNAPSHOTS), USER_WEIGHT)

    paths = range(PATHS + len(options.training_paths))
    snapshots, sizes = zip(*tracked_map(learn, paths, progress, "training paths"), strict=True)
    found = [_block_modes(block, snapshots, options.modes) for block in elastic.blocks]
    modes, values = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(-values)[: options.modes]
    return modes[order], np.sqrt(values[order] / values.max(initial=1e-300)), max(sizes)


def _random_path(full: FullField, index: int, rng: np.random.Generator) -> FloatArray:
    """(steps, k): three legs in membrane strain, in bending with shear, or in all of them."""
    weights = np.ones(full.components)
    weights[6:] = SHEAR_WEIGHT
    if index % 4 == 0:
        weights[3:] = 0
    elif index % 4 == 1:
        weights[:3] = 0
    unit_strains = np.linalg.inv(np.linalg.cholesky(full.stiffness))
    directions = (weights * rng.normal(size=(3, full.components))) @ unit_strains
    corners = [rng.uniform(*AMPLITUDES) * _yield_strain(full, row) for row in directions]
    return LoadPath(points=tuple(map(tuple, corners)), increments=STEPS_PER_LEG).targets(
        full.components
    )[0]


def _user_path(
    elastic: ElasticCell, full: FullField, options: SectionOptions, index: int
) -> FloatArray:
    path = options.training_paths[index]
    targets, is_stress = path.targets(full.components)
    if is_stress.any():
        microstate = Microstate(elastic.cell, full, 1)
        control = MixedControl(microstate, full.stiffness, elastic.cell.thickness, is_stress)
        for target in targets:
            if not control.reach(target, path.duration / path.steps):
                problem = "the cell cannot follow this path. Lower its resultants."
                raise InputError(problem, f"training_paths.{index}")
            target[:] = control.strain
    return targets


def _yield_strain(full: FullField, direction: FloatArray) -> FloatArray:
    """The multiple of `direction` at which the cell yields, by bisection of its logarithm.

    If only a small part of the cell can yield, it is where that part has lost half of all it can.
    """
    start = full.initial_state(1)
    field = full.strains(direction[None], start["unknowns"])
    energy = direction @ full.stiffness @ direction * full.clusters

    def loss(factor: float) -> float:
        deficit = total(full.law.update(factor * field, start, SLOW)["deficit"])
        return float(np.vdot(deficit, field[:, :6]) / (factor * energy))

    strains = full.law.cluster_strains(field)
    largest = max(np.abs(group.strains(strains)).max() for group in full.law.groups)
    low, high = 1e-7 / largest, 1e3 / largest
    enough = min(YIELD_LOSS, loss(high) / 2)
    for _ in range(9):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if loss(middle) > enough else (middle, high)
    return high * direction


def _drive(
    full: FullField, strains: FloatArray, every: int, weight: float
) -> tuple[FloatArray, float]:
    """Snapshots (count, k, pixels) of the strain beyond the elastic one, and the path's size.

    A path ends early where the cell finds no equilibrium.
    """
    state, snapshots = full.initial_state(1), []
    for strain in strains:
        iterate = equilibrate(full, state, strain[None], state["unknowns"], SLOW, TOLERANCE)
        if not iterate["error"][0] <= TOLERANCE:
            break
        state = {name: iterate[name] for name in state}
        snapshots.append(state["unknowns"].astype(np.float32))
    size = float(np.sqrt(np.vecdot(strains @ full.stiffness, strains).max()))
    kept = np.array(snapshots[::-every], np.float32).reshape(-1, full.components, full.clusters)
    if size and len(kept):
        kept *= np.sqrt(weight / len(kept)) / size
    return kept, size


def _block_modes(
    block: ElasticBlock, snapshots: tuple[FloatArray, ...], count: int
) -> tuple[FloatArray, FloatArray]:
    """The leading modes in some components, and their energy in the snapshots.

    Where membrane and bending are not coupled, a snapshot turned upside down is as good as the
    snapshot. The modes of both together are those of each part alone.
    """
    parts = np.concatenate([path[:, block.components] for path in snapshots], dtype=float)
    flat = parts.reshape(len(parts), -1)
    gram = np.empty((len(parts), len(parts)))
    for start in range(0, len(parts), 32):
        stresses = [multiply(block.stiffness, field).ravel() for field in parts[start : start + 32]]
        gram[start : start + 32] = np.array(stresses) @ flat.T / parts.shape[2]
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > 1e-8)[::-1][:count]
    modes = np.zeros((len(kept), *snapshots[0].shape[1:]))
    modes[:, block.components] = np.tensordot(
        vectors[:, kept] / np.sqrt(values[kept]), parts, (0, 0)
    )
    return modes, values[kept]
