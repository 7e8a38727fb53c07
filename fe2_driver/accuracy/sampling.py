"""A few Gauss points that stand for a plate's, and what their replays say of its sections."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from sca_plate import ConvergenceError, Section, SectionTrainer, replay
from sca_plate.toolkit import FloatArray, IntArray

from ..analyses.prestress import PROBE
from ..analyses.sequence import HELD
from ..fem.gauss_points import NEGLIGIBLE
from ..results.increments import StrainHistory, point_history
from .traces import Loaded, Trace

# Histories of a section that are replayed in a pass. A cracking cell is slow to replay.
HISTORIES, CRACKING_HISTORIES = 14, 4
# Past the peak load, a cracking cell is replayed until its strain has grown by this factor.
BEYOND_PEAK = 1.4
# A point counts by this share of its elastic work, too: the full field may yield before a cluster.
ELASTIC_SHARE = 1e-3
# A point also counts as stressed by this share of what would hold its expansion.
HEAT_SHARE = 0.1
# Histories are told apart by this many of their steps.
LANDMARKS = 8


class Comparison(NamedTuple):
    """A section against its full field, on the histories of some points."""

    points: IntArray
    errors: FloatArray
    """As `SectionCheck.errors`."""
    excess: float
    """The work that the section's resultants do too much, over all of its points."""
    work: float
    """That which they should do."""
    is_complete: bool
    """False if the full field found no equilibrium on some history, before its peak."""
    tangent_error: float = 0.0
    """The relative error of the tangents that modes rest on, or NaN if it cannot be measured."""


def replay_sample(
    trace: Trace, section: Section, trainer: SectionTrainer, rng: np.random.Generator
) -> Comparison:
    """Teach the `trainer` new histories of a `section`, and compare the two."""
    own, root = trace.points[section], np.linalg.cholesky(section.stiffness)
    to_energy = np.linalg.inv(root).T
    ends_at_peak = trace.answer.softens and trace.answer.has_limit
    steps = slice(trace.peak + 1 if ends_at_peak else None)
    count = len(trace.steps[steps])
    work, expansion = _flow_work(trace.of_section(section, range(count)), root)
    landmarks = np.unique(np.linspace(0, count - 1, LANDMARKS).round().astype(int))
    strains = np.array([each.mechanical @ root for each in trace.of_section(section, landmarks)])
    wanted = CRACKING_HISTORIES if section.softens else HISTORIES
    chosen, shares = _draw(strains, trace.areas[own] * work, wanted, rng)
    points = own[chosen]
    if not len(points):
        return Comparison(points, np.zeros(0), 0.0, 0.0, True)

    history, resultants, time_steps, heat = point_history(trace.steps, points)
    free = 0 if heat is None or section.free_strains is None else heat @ section.free_strains
    mechanical, ours = (history - free) @ root, resultants @ to_energy
    lengths = norm(mechanical, axis=2)
    is_wanted = np.ones(lengths.shape, bool)
    if ends_at_peak:
        is_wanted = np.minimum.accumulate(lengths <= BEYOND_PEAK * lengths[steps].max(axis=0))
    # A history that is held costs nothing to replay.
    rows = np.minimum(np.arange(len(history))[:, None], is_wanted.sum(axis=0) - 1)
    held = rows, np.arange(len(points))
    exact = trainer.learn(history[held], time_steps, None if heat is None else heat[held])
    is_known = is_wanted & np.isfinite(exact).all(axis=2)
    ours, exact = (np.where(is_known[..., None], x, 0) for x in (ours, exact @ to_energy))
    scales = np.maximum(norm(exact, axis=2).max(0), expansion[chosen])
    errors = _ratio(norm((ours - exact)[steps], axis=2).max(0), scales)
    if section.softens:
        excess = _peak_excess(strains[-1, chosen] if ends_at_peak else None, ours, exact)
        has_peaked = norm(exact, axis=2).argmax(axis=0) < is_known.sum(axis=0) - 1
        is_complete = (is_known[steps].all(axis=0) | has_peaked).all()
    else:
        excess = _flow_excess(mechanical, ours, exact)
        is_complete = is_known.all()
    # Without damage, a cell unloads with its exact elastic stiffness.
    tangent_errors = [
        _tangent_error(section, trainer, point_history(trace.steps[:end], points), shares, loads_on)
        for end, loads_on in trace.answer.tangents
        if loads_on or section.softens
    ]
    return Comparison(
        points,
        errors,
        float(shares @ excess),
        shares.sum(),
        bool(is_complete),
        float(np.max(tangent_errors, initial=0)),
    )


def _tangent_error(
    section: Section,
    trainer: SectionTrainer,
    history: StrainHistory,
    weights: FloatArray,
    keeps_loading: bool,
) -> float:
    """Teach the `trainer` the tangents that `prestress` finds at the end of a `history`.

    Returns the section's mean relative error in them: the larger of stretching and bending.
    """
    strains, _, time_steps, heat = history
    heat = np.zeros((*strains.shape[:2], 2)) if heat is None else heat
    root = np.linalg.cholesky(section.stiffness)
    changes, heating = (np.diff(x, axis=0, prepend=0) for x in (strains, heat))
    moves = norm(changes @ root, axis=(1, 2)) > HELD * norm(strains @ root, axis=(1, 2))
    last = np.flatnonzero(moves | heating.any(axis=(1, 2))).max(initial=0)
    strain, temperature = (
        x[-1] + keeps_loading * PROBE * change[last]
        for x, change in ((strains, changes), (heat, heating))
    )
    exact = trainer.learn_tangents([*strains, strain], [*time_steps, 0.0], [*heat, temperature])
    try:
        ours = replay(section, strains, time_steps, heat).trial(strain, 0.0, temperature).tangent
    except ConvergenceError:
        return np.nan
    ours, exact = (
        (np.einsum("nii->ni", x) / np.diag(section.stiffness))[:, :6].reshape(-1, 2, 3).sum(axis=2)
        for x in (ours, exact)
    )
    errors = (ours - exact) / np.maximum(np.abs(exact), NEGLIGIBLE)
    return float(np.abs(np.average(errors, 0, weights)).max())


def _flow_work(steps: Iterable[Loaded], root: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each point: about the work that it has dissipated, and its largest expansion's share."""
    to_energy = np.linalg.inv(root).T
    work = largest = most_expansion = before = np.zeros(())
    for step in steps:
        stresses = step.resultants @ to_energy
        # A cell that is free to expand may yield within itself, without any resultant.
        expansion = HEAT_SHARE * norm(step.expansion @ root, axis=1)
        sizes, inelastic = (
            np.maximum(norm(stresses, axis=1), expansion),
            step.mechanical @ root - stresses,
        )
        work, before = work + sizes * norm(inelastic - before, axis=1), inelastic
        largest, most_expansion = np.maximum(largest, sizes), np.maximum(most_expansion, expansion)
    return work + ELASTIC_SHARE * largest**2, most_expansion


def _flow_excess(strains: FloatArray, ours: FloatArray, exact: FloatArray) -> FloatArray:
    """(n,): the relative error of the resultants along the plastic flow."""
    flow = np.diff(strains - ours, axis=0, prepend=0)
    flow += (
        ELASTIC_SHARE * np.diff(strains, axis=0, prepend=0) * (np.vecdot(ours, ours) > 0)[..., None]
    )
    return _ratio(np.vecdot(ours - exact, flow).sum(0), np.abs(np.vecdot(exact, flow)).sum(0))


def _peak_excess(directions: FloatArray | None, ours: FloatArray, exact: FloatArray) -> FloatArray:
    """(n,): the relative error of the largest resultants, along the strains at the peak load."""
    peaks = [
        (norm(x, axis=2) if directions is None else np.vecdot(x, directions)).max(axis=0)
        for x in (ours, exact)
    ]
    return _ratio(peaks[0] - peaks[1], peaks[1])


def _ratio(part: FloatArray, whole: FloatArray) -> FloatArray:
    return part / np.where(whole > 0, whole, np.inf)


def _draw(
    strains: FloatArray, weights: FloatArray, count: int, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """One point from each of `count` groups of like histories, by weight; and the groups' weights.

    The group with the largest weighted spread is split at its mean, along its longest axis.
    """
    features = strains.swapaxes(0, 1).reshape(len(weights), -1)
    # The direction of a history matters more than its length.
    features = _ratio(features, np.sqrt(norm(features, axis=1, keepdims=True)))

    def offsets(group: IntArray) -> FloatArray:
        return features[group] - np.average(features[group], 0, weights[group])

    groups = [group for group in [np.flatnonzero(weights > 0)] if len(group)]
    while 0 < len(groups) < count:
        spreads = [weights[group] @ (offsets(group) ** 2).sum(axis=1) for group in groups]
        widest = groups[index := int(np.argmax(spreads))]
        if spreads[index] <= 1e-8 * (weights @ (features**2).sum(axis=1)):
            break
        centred = offsets(widest)
        is_ahead = centred @ np.linalg.eigh((weights[widest] * centred.T) @ centred)[1][:, -1] > 0
        groups[index : index + 1] = widest[is_ahead], widest[~is_ahead]
    totals = np.array([weights[group].sum() for group in groups])
    drawn = [rng.choice(group, p=weights[group] / weights[group].sum()) for group in groups]
    return np.array(drawn, int), totals
