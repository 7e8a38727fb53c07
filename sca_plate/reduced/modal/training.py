"""The training of the modal method: drive the full field, and keep its leading modes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...cells.cell import inelastic_phases
from ...full_field.interface import FullField
from ...full_field.nonlinear import ResolvedModel
from ...solver.cluster_law import ClusterLaw
from ...solver.elastic_fields import ElasticFields
from ...solver.model import CellModel, total
from ...toolkit import ConvergenceError, FloatArray, IntArray, Progress
from ...toolkit.progress import tracked_map
from ..snapshots import Snapshots, compressed, drive, energy_norms

PATHS = 40
# Further paths, for a cell in which temperature causes stress.
HEATED_PATHS = 12
STEPS_PER_LEG = 3
# The corners of the paths lie between these multiples of the strain at which the cell yields.
AMPLITUDES = (2.0, 8.0)
# A cell has yielded when its elastic field would lose this share of its work. The first point to
# yield would be no guide: at a sharp corner it depends on the grid.
YIELD_LOSS = 0.1
# That is judged on this many points of a larger cell.
SAMPLE = 4000
SHEAR_WEIGHT = 0.5
# A user's path counts as much as this many random ones, and gives at most this many snapshots.
USER_WEIGHT, SNAPSHOTS = 4, 30
TOLERANCE = 3e-3
# Clusters keep no finer detail than a grid of this many points has. A finer cell is trained on such
# a grid, if that changes its stiffness by less than the given share.
FEWEST_POINTS, ALIKE = 6400, 0.04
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
    for coarse, owners in full_field.coarser(FEWEST_POINTS):
        if (elastic := _if_alike(coarse, model.stiffness)) and inelastic_phases(coarse.cell):
            found = train(
                coarse, coarse.nonlinear_model(elastic), user_paths, count, seed, progress
            )
            modes = _refined(full_field, coarse, owners, found.patterns.strains, progress)
            return found._replace(patterns=Snapshots(modes, modes[:0]))
    ours = PATHS + HEATED_PATHS * bool(len(model.thermal))
    sample = _sample_of(full_field, model)
    seeds = np.random.SeedSequence(seed).spawn(ours)

    def learn(index: int) -> tuple[Snapshots, float]:
        if is_ours := index < ours:
            path = _random_path(model, sample, index, np.random.default_rng(seeds[index]))
        else:
            path = model.loads(user_paths[index - ours])
        _, snapshots = drive(model, path, np.full(len(path), SLOW), TOLERANCE, SNAPSHOTS)
        size, count = float(energy_norms(model, path).max()), len(snapshots.strains)
        if count:
            snapshots.strains[:] *= np.sqrt((1 if is_ours else USER_WEIGHT) / count) / size
        return snapshots, size

    paths = range(ours + len(user_paths))
    snapshots, sizes = zip(*tracked_map(learn, paths, progress, "training paths"), strict=True)
    return Training(compressed(full_field, snapshots, count, count), max(sizes))


def _if_alike(coarse: FullField, stiffness: FloatArray) -> ElasticFields | None:
    """Its elastic fields, if its stiffness shows that it has lost no slot or ligament."""
    try:
        elastic = coarse.elastic_fields()
        ratios = scipy.linalg.eigvalsh(elastic.stiffness, stiffness)
    except (ConvergenceError, np.linalg.LinAlgError):
        return None
    return elastic if np.abs(ratios - 1).max() <= ALIKE else None


def _refined(
    fine: FullField,
    coarse: FullField,
    owners: IntArray,
    modes: FloatArray,
    progress: Progress | None,
) -> FloatArray:
    """The compatible strains of the `fine` grid that are nearest in energy to the `modes`."""
    scaling = fine.root.T @ np.linalg.inv(coarse.root.T)

    def refine(mode: FloatArray) -> FloatArray:
        field = np.zeros((len(mode), len(owners)), np.float32)
        for block in fine.blocks:
            if mode[own := block.components].any():
                strain = (scaling[own] @ mode).take(owners, axis=1)
                field[own] = block.relax(block.stress(strain), TOLERANCE)
        return field

    refined = tracked_map(refine, modes, progress, "modes")
    return np.array(refined, np.float32).reshape(len(modes), len(scaling), len(owners))


class _Sample(NamedTuple):
    """Some of the full field's points, which are enough to tell when it yields."""

    law: ClusterLaw
    fields: FloatArray
    """(loads, c, points): their elastic strains."""


def _sample_of(full_field: FullField, model: CellModel) -> _Sample:
    count = model.clusters
    if count <= 2 * SAMPLE:
        return _Sample(model.law, model.load_fields)
    points = np.random.default_rng(0).choice(count, SAMPLE, replace=False)
    # Each material needs a point, however little there is of it.
    phases = full_field.phases(np.arange(count))
    firsts = np.unique(phases, return_index=True)[1] // phases.shape[1]
    points = np.union1d(points, firsts)
    return _Sample(full_field.point_law(points), model.load_fields[..., points])


def _random_path(
    model: CellModel, sample: _Sample, index: int, rng: np.random.Generator
) -> FloatArray:
    """(steps, loads): three legs in membrane strain, in bending with shear, or in all of them."""
    weights = np.ones(model.components)
    weights[6:] = SHEAR_WEIGHT
    if index % 4 == 0:
        weights[3:] = 0
    elif index % 4 == 1:
        weights[:3] = 0
    unit_strains = np.linalg.inv(np.linalg.cholesky(model.stiffness))
    directions = model.loads((weights * rng.normal(size=(3, model.components))) @ unit_strains)
    corners = np.array(
        [rng.uniform(*AMPLITUDES) * _yield_strain(model, sample, row) for row in directions]
    )
    if index >= PATHS:
        corners = np.array([_heated(model, corner, rng) for corner in corners])
    starts = np.vstack([np.zeros(model.load_count), corners[:-1]])
    share = np.arange(1, STEPS_PER_LEG + 1)[:, None] / STEPS_PER_LEG
    return ((1 - share) * starts[:, None] + share * corners[:, None]).reshape(-1, model.load_count)


def _heated(model: CellModel, loads: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A part of some loads, with temperatures that strain the materials as much as all of them."""
    heating = np.append(np.zeros(model.components), rng.normal(size=2))
    size = _largest_strain(model, heating)
    # A mismatch that is rounding must not be scaled up.
    if size < 1e-6 * np.abs(model.free_strains[0, :3]).max():
        return loads
    return rng.uniform(0.1, 0.7) * loads + heating * _largest_strain(model, loads) / size


def _largest_strain(model: CellModel, loads: FloatArray) -> float:
    """At the inelastic points of the cell, while it is elastic."""
    state = replace(model.initial_state(1), strain=loads[None])
    strains = model.law_strains(state), model.temperature(state.strain)
    return max(np.abs(group.strains(*strains)).max() for group in model.law.groups)


def _yield_strain(model: CellModel, sample: _Sample, direction: FloatArray) -> FloatArray:
    """The multiple of `direction` at which the cell yields, by bisection of its logarithm.

    If only a small part of the cell can yield, it is where that part has lost half of all it can.
    """
    field, unloaded = (
        np.tensordot(direction[None], sample.fields, 1),
        sample.law.initial_histories(1),
    )
    energy = model.work(direction, direction) * field.shape[2]
    cold = model.temperature(0 * direction[None])

    def loss(factor: float) -> float:
        response = sample.law.update(factor * field, cold, unloaded, SLOW)
        inelastic = total(response.inelastic)
        return float(np.vdot(inelastic, field[:, :6]) / (factor * energy))

    largest = _largest_strain(model, direction)
    low, high = 1e-7 / largest, 1e3 / largest
    enough = min(YIELD_LOSS, loss(high) / 2)
    for _ in range(9):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if loss(middle) > enough else (middle, high)
    return high * direction
