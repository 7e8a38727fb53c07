"""The training of the modal method: drive the full field, and keep its leading modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..full_field.cell_model import CellModel, total
from ..full_field.interface import FullField
from ..full_field.nonlinear import ResolvedModel
from ..paths.load_path import LoadPath
from ..toolkit import FloatArray, Progress
from ..toolkit.progress import tracked_map
from .snapshots import Snapshots, compressed, drive, energy_norms

PATHS = 40
STEPS_PER_LEG = 3
# The corners of the paths lie between these multiples of the strain at which the cell yields.
AMPLITUDES = (2.0, 8.0)
# A cell has yielded when its elastic field would lose this share of its work. The first point to
# yield would be no guide: at a sharp corner it depends on the grid.
YIELD_LOSS = 0.1
SHEAR_WEIGHT = 0.5
# A user's path counts as much as this many of ours, and gives at most this many snapshots.
USER_WEIGHT, SNAPSHOTS = 4, 30
TOLERANCE = 3e-3
# A time step in which any rate-dependent law comes to rest.
SLOW = 1e30


class Training(NamedTuple):
    patterns: Snapshots
    """The leading ones, each of its size in the snapshots. Those of the strain are the modes."""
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

    def learn(index: int) -> tuple[Snapshots, float]:
        if is_ours := index < PATHS:
            path = _random_path(model, index, np.random.default_rng(seeds[index]))
        else:
            path = user_paths[index - PATHS]
        _, snapshots = drive(model, path, np.full(len(path), SLOW), TOLERANCE, SNAPSHOTS)
        size, count = float(energy_norms(model, path).max()), len(snapshots.strains)
        if count:
            snapshots.strains[:] *= np.sqrt((1 if is_ours else USER_WEIGHT) / count) / size
        return snapshots, size

    paths = range(PATHS + len(user_paths))
    snapshots, sizes = zip(*tracked_map(learn, paths, progress, "training paths"), strict=True)
    return Training(compressed(full_field, snapshots, count, count), max(sizes))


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
