"""A finished solve of a plate or a cell, in the one form from which its error is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from sca_plate import LoadPath, Section
from sca_plate.toolkit import FloatArray, IntArray

from ..fem.gauss_points import GaussPoints
from ..fem.unknowns import UNKNOWNS
from .answers import Answer, has_peak, sensitivity
from .outcomes import AnalysisSummary, Increment


@dataclass(frozen=True, eq=False)
class Trace:
    """The answer, and every step of g points in the axes of their cells."""

    answer: Answer
    strains: FloatArray
    """(steps, g, c)"""
    resultants: FloatArray
    time_steps: FloatArray
    """(steps,)"""
    areas: FloatArray
    """(g,)"""
    points: dict[Section, IntArray]
    """Those of each section."""
    peak: int
    """The step at which the load is largest."""


def plate_trace(
    points: GaussPoints,
    increments: Sequence[Increment],
    summary: AnalysisSummary,
    converged: bool,
    expected: int,
) -> Trace:
    """Of an analysis that asked for `expected` increments."""
    steps = [step for increment in increments for step in increment.steps]
    shape, count = (len(steps), len(points), points.components), len(increments)
    factors = np.array(summary["load_factor"], float)
    motion = np.array([each.displacements[:, UNKNOWNS.translations] for each in increments])
    motion = motion.reshape(count, -1, 1) if count else np.zeros((0, 1, 1))
    softens = any(section.softens for section in points.sections)
    if is_driven := "driving_force" in summary:
        force = np.reshape(summary["driving_force"], (count, 1, 1))
        loads, progress = np.abs(force.ravel()), np.abs(factors)
    else:
        force = np.zeros((count, 0, 1))
        loads, progress = np.abs(factors), np.abs(motion).max(axis=(1, 2))
    # A prescribed load may fall while the plate creeps or ratchets on. That is no peak.
    can_peak = is_driven or count != expected
    has_limit = (can_peak and has_peak(loads, progress)) or not converged
    load = loads.max(initial=0 if is_driven else abs(summary["last_load_factor"]))
    peak = int(loads.argmax()) if count else 0
    rising = slice(peak if has_limit else count)
    amplified = 1.0 if softens and has_limit else sensitivity(factors[rising], motion[rising])
    return Trace(
        Answer(factors, motion, force, float(load), has_limit, softens, amplified),
        np.reshape([step.strains for step in steps], shape),
        np.reshape([step.resultants for step in steps], shape),
        np.array([step.dt for step in steps]),
        points.areas,
        {each: np.flatnonzero(points.section_index == i) for i, each in enumerate(points.sections)},
        sum(len(each.steps) for each in increments[: peak + 1]) - 1,
    )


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
        strains[:, None],
        resultants[:, None],
        np.full(count, path.duration / path.steps),
        np.ones(1),
        {section: np.zeros(1, int)},
        int(loads.argmax()) if count else 0,
    )
