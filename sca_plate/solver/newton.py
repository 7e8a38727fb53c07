"""Newton's method on a batch of cells, each with its own line search and sub-steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..toolkit import FloatArray
from .model import CellModel
from .state import CellState, Inexact, Iterate, Rows, Solution

MAX_ITERATIONS = 150
# A plastic cell that needs more is near a limit point of its self-consistent scale factor.
EASY_ITERATIONS = 10
HALVINGS = 5
SUBSTEPS = (4, 16, 64)


def advance(
    model: CellModel,
    start: CellState,
    strain: FloatArray,
    guess: FloatArray,
    dt: float,
    inexact: Inexact | None = None,
) -> tuple[Solution, Rows]:
    """The state at `strain`, and the rows that one step did not get there.

    Those are tried again in ever more sub-steps. Their tangent is the last sub-step's.
    """
    solution = _step(model, start, strain, guess, dt, inexact)
    hard = np.flatnonzero(~solution.converged)
    for count in SUBSTEPS:
        failed = np.flatnonzero(~solution.converged)
        if not len(failed):
            break
        _in_substeps(model, start.take(failed), strain[failed], dt, count, solution, failed)
    return solution, hard


def states_along(
    model: CellModel, strains: FloatArray, time_steps: FloatArray, tolerance: float
) -> Iterator[CellState]:
    """One cell after each of the `strains` (steps, loads), without tangents, until it fails."""
    state = before = model.initial_state(1)
    for strain, dt in zip(strains[:, None], time_steps, strict=True):
        if model.yield_ratio(state, strain, dt)[0] <= 1:
            before = state = replace(state, strain=strain)
            yield state
            continue
        guess = _extrapolated(model, before, state, strain)
        attempts = (_reach(model, state, strain, guess, dt, n, tolerance) for n in (1, *SUBSTEPS))
        if (reached := next(filter(None, attempts), None)) is None:
            return
        before, state = state, reached
        yield state


def _extrapolated(
    model: CellModel, before: CellState, state: CellState, strain: FloatArray
) -> FloatArray:
    last = (state.strain - before.strain)[0]
    if model.law.softens or not (energy := model.work(last, last)) > 0:
        return state.unknowns
    share = np.clip(model.work(last, (strain - state.strain)[0]) / energy, 0, 3)
    return state.unknowns + share * (state.unknowns - before.unknowns)


def _reach(
    model: CellModel,
    state: CellState,
    strain: FloatArray,
    guess: FloatArray,
    dt: float,
    count: int,
    tolerance: float,
) -> CellState | None:
    for left in range(count, 0, -1):
        goal = strain - (strain - state.strain) * (left - 1) / left
        start = guess if count == 1 else state.unknowns
        iterate = equilibrate(model, state, goal, start, dt / count, tolerance)
        if not iterate.error[0] <= tolerance:
            return None
        state = model.final_state(iterate)
    return state


def _in_substeps(
    model: CellModel,
    state: CellState,
    strain: FloatArray,
    dt: float,
    count: int,
    result: Solution,
    rows: Rows,
) -> None:
    """Write into `rows` of `result` those points that get to `strain` in `count` equal steps."""
    for left in range(count, 0, -1):
        goal = strain - (strain - state.strain) * (left - 1) / left
        solution = _step(model, state, goal, state.unknowns, dt / count)
        alive = np.flatnonzero(solution.converged)
        if not len(alive):
            return
        solution, strain, rows = solution.take(alive), strain[alive], rows[alive]
        state = solution.state
    result.put(rows, solution)


def _step(
    model: CellModel,
    start: CellState,
    strain: FloatArray,
    guess: FloatArray,
    dt: float,
    inexact: Inexact | None = None,
) -> Solution:
    tolerance = inexact.tolerance if inexact else model.tolerance
    iterate = equilibrate(model, start, strain, guess, dt, tolerance)
    converged = np.flatnonzero(iterate.error <= tolerance)
    if len(converged) == len(strain):
        return model.finish(iterate, inexact)
    solution = Solution.failed(iterate.state)
    if len(converged):
        own = inexact.take(converged) if inexact else None
        solution.put(converged, model.finish(iterate.take(converged), own))
    return solution


def equilibrate(
    model: CellModel,
    start: CellState,
    strain: FloatArray,
    guess: FloatArray,
    dt: float,
    tolerance: float,
) -> Iterate:
    """The last iterate of each point. It has converged if its `error` is within `tolerance`."""
    caution = np.zeros(len(strain))
    with np.errstate(all="ignore"):
        iterate = model.evaluate(start, strain.copy(), guess.copy(), dt)
        for iteration in range(MAX_ITERATIONS):
            rows = np.flatnonzero(iterate.error > tolerance)
            if not len(rows):
                break
            old, may_snap = iterate.take(rows), model.law.softens or iteration >= EASY_ITERATIONS
            accuracy = np.clip(np.maximum(old.error, 0.2 * tolerance / old.error), 1e-4, 0.05)
            # Far from the solution, points flip between loading and unloading, and Newton's steps
            # overshoot. A share of the unloading stiffness cures that, and vanishes at the end.
            share = np.clip(np.minimum(old.error, 10 * old.error**2), caution[rows], 1.0)
            step = model.correction(model.stiffened(old, share), accuracy)
            if may_snap:
                _make_downhill(model, old, step, accuracy, share)
            new, length = _line_search(model, start.take(rows), old, step, dt, share == 1)
            if may_snap:
                caution[rows] = np.where(length < 0.3, _more(share), share / 3)
            iterate = iterate.merged(rows, new)
    return iterate


def _more(share: FloatArray) -> FloatArray:
    return np.minimum(2 * share + 0.15, 1.0)


def _make_downhill(
    model: CellModel, iterate: Iterate, step: FloatArray, accuracy: FloatArray, share: FloatArray
) -> None:
    """Raise `share` until each `step` leads downhill, so that a cell that snaps falls to a stable
    state. At a share of 1 this is the secant method, whose steps always do."""
    while len(rows := np.flatnonzero((share < 1) & ~(model.slope(iterate, step) < 0))):
        share[rows] = _more(share[rows])
        stiffer = model.stiffened(iterate.take(rows), share[rows])
        step[rows] = model.correction(stiffer, accuracy[rows])


def _line_search(
    model: CellModel, start: CellState, old: Iterate, step: FloatArray, dt: float, is_safe: Rows
) -> tuple[Iterate, FloatArray]:
    """Halve each step until the residual falls or the step no longer overshoots the minimum."""
    new = model.evaluate(start, old.state.strain, old.state.unknowns + step, dt)
    length = np.ones(len(step))
    rows = np.flatnonzero(~is_safe)
    for _ in range(HALVINGS):
        rows = rows[~(new.error[rows] < old.error[rows])]
        if len(rows):
            before = model.slope(old.take(rows), step[rows])
            rows = rows[~(model.slope(new.take(rows), step[rows]) < -0.5 * np.minimum(before, 0))]
        if not len(rows):
            break
        length[rows] /= 2
        unknowns = old.state.unknowns[rows] + length[rows, None] * step[rows]
        new.put(rows, model.evaluate(start.take(rows), old.state.strain[rows], unknowns, dt))
    return new, length
