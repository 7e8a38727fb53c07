"""A finished solve of a plate or a cell, in the one form from which its error is estimated."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from sca_plate import LoadPath, Section
from sca_plate.toolkit import FloatArray, IntArray

from ..fem.gauss_points import GaussPoints
from ..fem.unknowns import TRANSLATIONS
from ..results.increments import AnalysisSummary, Increment, Substep
from .answers import Answer, has_peak, sensitivity

# A motion that inertia limits is taken to change by this many times an error in strength.
DYNAMIC_SENSITIVITY = 2.0
# Sets the marks of one step apart from those of the next.
STEP_MARK = 1e6


@dataclass(frozen=True, eq=False)
class Trace:
    """The answer, and every step of g points in the axes of their cells."""

    answer: Answer
    steps: Sequence[Substep]
    """They may be too large to hold at once."""
    areas: FloatArray
    """(g,)"""
    points: dict[Section, IntArray]
    """Those of each section."""
    peak: int
    """The step at which the load is largest."""
    has_inertia: bool = False

    def of_section(
        self, section: Section, steps: Iterable[int] | None = None
    ) -> Iterator["Loaded"]:
        """Step by step, at all of its points."""
        own, free = self.points[section], section.free_strains
        for step in self.steps if steps is None else (self.steps[i] for i in steps):
            strains, heat = step.strains[own], step.temperatures
            expansion = 0 * strains if heat is None or free is None else heat[own] @ free
            yield Loaded(strains - expansion, expansion, step.resultants[own])


class Loaded(NamedTuple):
    """Arrays (points, c)."""

    mechanical: FloatArray
    """The strains less the `expansion`."""
    expansion: FloatArray
    """The free thermal strains."""
    resultants: FloatArray


def plate_trace(
    points: GaussPoints,
    increments: Sequence[Increment],
    summary: AnalysisSummary,
    converged: bool,
    expected: int,
) -> Trace:
    """Of an analysis that asked for `expected` increments. Only its last step can have a limit."""
    steps = [step for increment in increments for step in increment.steps]
    count = len(increments)
    factors = np.array([each.time if each.energy else each.load_factor for each in increments])
    owners = np.array([each.step for each in increments], int)
    motion = np.array([each.displacements[:, TRANSLATIONS].copy() for each in increments])
    motion = motion.reshape(count, -1, 1) if count else np.zeros((0, 1, 1))
    softens, sizes = any(x.softens for x in points.sections), np.abs(motion).max(axis=(1, 2))
    force = np.reshape([each.driving_force or 0.0 for each in increments], (count, 1, 1))
    force = force if force.any() else force[:, :0]
    first = int(np.searchsorted(owners, owners[-1])) if count else 0
    is_driven = bool(count) and increments[-1].driving_force is not None
    is_dynamic = bool(count and increments[-1].energy)
    if is_driven:
        loads, progress = np.abs(force[first:].ravel()), np.abs(factors[first:])
    else:
        loads, progress = np.abs(factors[first:]), sizes[first:]
    # A prescribed load may fall while the plate creeps or ratchets on. That is no peak.
    can_peak = is_driven or (count != expected and not is_dynamic)
    has_limit = (can_peak and has_peak(loads, progress)) or not converged
    load = loads.max(initial=0 if is_driven or is_dynamic else abs(summary["last_load_factor"]))
    peak = first + int(loads.argmax()) if count else 0
    amplified = _sensitivity(increments[: peak if has_limit else count], factors, motion)
    if not has_limit and (first or is_dynamic):
        peak = int(np.argmax([np.vdot(x.strains, x.resultants) for x in increments]))
    marks = factors + STEP_MARK * owners
    return Trace(
        Answer(
            marks,
            motion,
            force,
            float(load),
            has_limit,
            softens,
            1.0 if softens and has_limit else amplified,
        ).with_modes(summary, increments),
        steps,
        points.areas,
        {each: np.flatnonzero(points.section_index == i) for i, each in enumerate(points.sections)},
        sum(len(each.steps) for each in increments[: peak + 1]) - 1,
        any(each.energy for each in increments),
    )


def _sensitivity(increments: Sequence[Increment], factors: FloatArray, motion: FloatArray) -> float:
    """The largest of any step. What the steps before one have applied counts as much as its own."""
    found, start = [1.0], 0
    for _, group in groupby(increments, lambda each: each.step):
        own = slice(start, start := start + len(list(group)))
        if increments[own.start].energy:
            found.append(DYNAMIC_SENSITIVITY)
        elif own.start:
            found.append(
                sensitivity(np.append(1, 1 + factors[own]), motion[own.start - 1 : own.stop])
            )
        else:
            found.append(sensitivity(factors[own], motion[own]))
    return max(found)


def cell_trace(
    section: Section,
    path: LoadPath,
    strains: FloatArray,
    resultants: FloatArray,
    stiffness: FloatArray,
) -> Trace:
    """Of the increments (k, c) of a `path` that converged.

    Sizes are roots of elastic energies by a `stiffness` that all solves to be compared share.
    """
    root = np.linalg.cholesky(stiffness)
    motion, force = (strains @ root)[:, None], (resultants @ np.linalg.inv(root).T)[:, None]
    loads, count = norm(force[:, 0], axis=1), len(strains)
    targets, is_stress = path.targets(len(root))
    is_loaded, is_moved = targets[:, is_stress].any(), targets[:, ~is_stress].any()
    has_limit = (
        bool(is_moved) and has_peak(loads, norm(motion[:, 0], axis=1))
    ) or count < path.steps
    amplified = sensitivity(loads, motion) if is_loaded else 1.0
    marks, load = np.arange(count, dtype=float), float(loads.max(initial=0))
    return Trace(
        Answer(marks, motion, force, load, has_limit, section.softens, amplified),
        [
            Substep(path.duration / path.steps, *x)
            for x in zip(strains[:, None], resultants[:, None], strict=True)
        ],
        np.ones(1),
        {section: np.zeros(1, int)},
        int(loads.argmax()) if count else 0,
    )
