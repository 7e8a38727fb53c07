"""The error of an answer against the full field of its own cells, and of solid ones."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sca_plate import Section, build_section
from sca_plate.toolkit import Progress

from .answers import Answer
from .refinement import Refinement, replay_error
from .traces import Trace

Solve = Callable[[Sequence[Section]], Trace]
"""Solves the same problem again, with other sections in the order of `Trace.points`."""

# A better answer will do once its own error is this share of the error sought, or is negligible.
SHARE, NEGLIGIBLE = 0.4, 0.004
# The error that the replays alone predict has been too low by up to this factor.
REPLAY_MARGIN = 4.0
MAX_SOLVES = 4


class BestAnswer(NamedTuple):
    answer: Answer
    doubt: float
    """An error that it is known to have still, which has not been corrected."""

    def error_of(self, answer: Answer) -> float:
        return answer.distance(self.answer) + self.doubt


def own_full_field(trace: Trace, solve: Solve, progress: Progress | None) -> BestAnswer | None:
    """What the run would give without reduction, or None if that cannot be told."""
    if all(section.is_exact for section in trace.points):
        return BestAnswer(trace.answer, 0.0)
    refinement = Refinement(list(trace.points), progress)
    refinement.measure(trace)
    if trace.answer.softens:
        return _corrected(refinement, trace)
    refinement.train(trace, list(trace.points), 1)
    return _converged(refinement, trace.answer, solve)


def solid_full_field(trace: Trace, solve: Solve, progress: Progress | None) -> BestAnswer | None:
    """What it would give with solid cells.

    Raises:
        InputError: If a cell cannot be solved as a solid.
    """
    refinement = Refinement([_solid(section, progress) for section in trace.points], progress)
    if trace.answer.softens:
        refinement.measure(solid := solve(refinement.sections))
        return _corrected(refinement, solid)
    refinement.learn(trace, list(trace.points))
    refinement.train(trace, list(trace.points), 1)
    return _converged(refinement, trace.answer, solve)


def _solid(section: Section, progress: Progress | None) -> Section:
    """One to start from. Without damage it is trained at once, so a few clusters will do."""
    if section.options.solid:
        return section
    options: dict[str, Any] = {"theory": section.options.theory, "seed": section.options.seed}
    if section.cell.is_laminate:
        options["method"] = "fft"
    elif not section.softens:
        options["clusters"] = 2
    return build_section(
        section.cell, cache=section.uses_cache, progress=progress, solid=True, **options
    )


def _converged(refinement: Refinement, first: Answer, solve: Solve) -> BestAnswer | None:
    for count in range(1, MAX_SOLVES + 1):
        trace = solve(refinement.sections)
        refinement.measure(trace)
        enough = max(SHARE * first.distance(trace.answer), NEGLIGIBLE)
        predicted = REPLAY_MARGIN * replay_error(refinement.passes[-1], trace.answer)
        if min(predicted, np.inf if refinement.error is None else refinement.error) <= enough:
            return BestAnswer(trace.answer, 0.0)
        if count < MAX_SOLVES:
            refinement.train(trace, refinement.sections, count + 1)
    return None if refinement.error is None else BestAnswer(trace.answer, refinement.error)


def _corrected(refinement: Refinement, trace: Trace) -> BestAnswer | None:
    """With damage more clusters converge too slowly, so the replays alone say what is left."""
    last = refinement.passes[-1]
    if (excess := last.get("excess_strength")) is None:
        return None
    if trace.answer.has_limit:
        return BestAnswer(trace.answer.weakened(excess), last.get("tangent_error", 0.0))
    return BestAnswer(trace.answer, replay_error(last, trace.answer))
