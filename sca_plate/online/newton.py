"""Newton's method on a batch of cells, each with its own line search and sub-steps."""

import numpy as np

from ..toolkit import FloatArray
from .batch import Batch, Rows, merged, put, take
from .model import Model

MAX_ITERATIONS = 150
# A plastic cell that needs more is near a fold of its self-consistent scale.
EASY_ITERATIONS = 10
HALVINGS = 5
SUBSTEPS = (4, 16, 64)


def advance(model: Model, start: Batch, strain: FloatArray, guess: FloatArray, dt: float) -> Batch:
    """The state at `strain`, with `tangent`, `sensitivity` and `converged`.

    Points that fail are tried again in ever more sub-steps. Their tangent is the last sub-step's.
    """
    result = _step(model, start, strain, guess, dt)
    for count in SUBSTEPS:
        failed = np.flatnonzero(~result["converged"])
        if len(failed):
            _in_substeps(model, take(start, failed), strain[failed], dt, count, result, failed)
    return result


def _in_substeps(
    model: Model,
    state: Batch,
    strain: FloatArray,
    dt: float,
    count: int,
    result: Batch,
    rows: Rows,
) -> None:
    """Write into `rows` of `result` those points that get to `strain` in `count` equal steps."""
    for left in range(count, 0, -1):
        goal = strain - (strain - state["strain"]) * (left - 1) / left
        state = _step(model, state, goal, state["unknowns"], dt / count)
        alive = np.flatnonzero(state["converged"])
        if not len(alive):
            return
        state, strain, rows = take(state, alive), strain[alive], rows[alive]
    put(result, rows, state)


def _step(model: Model, start: Batch, strain: FloatArray, guess: FloatArray, dt: float) -> Batch:
    iterate = equilibrate(model, start, strain, guess, dt, model.tolerance)
    converged = iterate["error"] <= model.tolerance
    count, size = strain.shape
    result = {name: iterate[name] for name in model.initial_state(0) if name in iterate}
    if converged.all():
        result |= model.finish(iterate)
    else:
        result = model.initial_state(count) | result
        result["tangent"] = np.full((count, size, size), np.nan)
        result["sensitivity"] = np.zeros((count, size, model.unknown_count), dtype=np.float32)
        if len(rows := np.flatnonzero(converged)):
            put(result, rows, model.finish(take(iterate, rows)))
    converged &= np.isfinite(result["tangent"]).all(axis=(1, 2))
    return result | {"converged": converged}


def equilibrate(
    model: Model,
    start: Batch,
    strain: FloatArray,
    guess: FloatArray,
    dt: float,
    tolerance: float,
) -> Batch:
    """The last iterate of each point. It has converged if its `error` is within `tolerance`."""
    caution = np.zeros(len(strain))
    with np.errstate(all="ignore"):
        iterate = model.evaluate(start, strain.copy(), guess.copy(), dt)
        for iteration in range(MAX_ITERATIONS):
            rows = np.flatnonzero(iterate["error"] > tolerance)
            if not len(rows):
                break
            old, may_snap = take(iterate, rows), model.law.softens or iteration >= EASY_ITERATIONS
            accuracy = np.clip(np.maximum(old["error"], 0.2 * tolerance / old["error"]), 1e-4, 0.05)
            # Far from the solution, points flip between loading and unloading, and Newton's steps
            # overshoot. A share of the unloading stiffness cures that, and vanishes at the end.
            share = np.clip(np.minimum(old["error"], 10 * old["error"] ** 2), caution[rows], 1.0)
            step = model.correction(model.stiffened(old, share), accuracy)
            if may_snap:
                _make_downhill(model, old, step, accuracy, share)
            new, length = _line_search(model, take(start, rows), old, step, dt, share == 1)
            if may_snap:
                caution[rows] = np.where(length < 0.3, _more(share), share / 3)
            iterate = merged(iterate, rows, new)
    return iterate


def _more(share: FloatArray) -> FloatArray:
    return np.minimum(2 * share + 0.15, 1.0)


def _make_downhill(
    model: Model, iterate: Batch, step: FloatArray, accuracy: FloatArray, share: FloatArray
) -> None:
    """Raise `share` until each `step` leads downhill, so that a cell that snaps falls to a stable
    state. At a share of 1 this is the secant method, whose steps always do."""
    while len(rows := np.flatnonzero((share < 1) & ~(model.slope(iterate, step) < 0))):
        share[rows] = _more(share[rows])
        stiffer = model.stiffened(take(iterate, rows), share[rows])
        step[rows] = model.correction(stiffer, accuracy[rows])


def _line_search(
    model: Model, start: Batch, old: Batch, step: FloatArray, dt: float, is_safe: Rows
) -> tuple[Batch, FloatArray]:
    """Halve each step until the residual falls or the step no longer overshoots the valley."""
    new = model.evaluate(start, old["strain"], old["unknowns"] + step, dt)
    length = np.ones(len(step))
    rows = np.flatnonzero(~is_safe)
    for _ in range(HALVINGS):
        rows = rows[~(new["error"][rows] < old["error"][rows])]
        if len(rows):
            before = model.slope(take(old, rows), step[rows])
            rows = rows[~(model.slope(take(new, rows), step[rows]) < -0.5 * np.minimum(before, 0))]
        if not len(rows):
            break
        length[rows] /= 2
        unknowns = old["unknowns"][rows] + length[rows, None] * step[rows]
        put(new, rows, model.evaluate(take(start, rows), old["strain"][rows], unknowns, dt))
    return new, length
