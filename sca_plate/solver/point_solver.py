"""The trial and commit of many Gauss points that share one cell model, in chunks on all threads."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..cells.grid import Mask
from ..toolkit import FloatArray, require_memory
from ..toolkit.machine import threaded_map
from .cluster_law import TINY_LOAD
from .model import CellModel
from .newton import advance
from .point_states import PointStates, SparseRows
from .state import CellState, Inexact, Rows

# How many numbers a thread works on at a time: enough to hide the overhead of the interpreter.
CHUNK_SIZE = 3_000_000
# A trial reuses the last tangent if its strain has changed by less than this fraction of the step.
# Chosen: halving or doubling it changes no answer of benchmarks/constants.py.
SAME_TANGENT = 0.03
# The last trial is the first guess for the next one up to this `_squared_distance`. Without damage,
# it need only be as near as the committed state, whose distance is 1. A cell with damage has
# several solutions, and a distant trial must not choose among them. Chosen: halving or doubling
# changes the answers of benchmarks/constants.py by less than 1e-6 % without damage, and by 0.13 %
# with it.
WARM_START, WARM_START_WITH_DAMAGE = 1.01, 0.05


class PointSolver:
    """Solves the Gauss points whose step is inelastic, and skips the others."""

    def __init__(self, model: CellModel, committed: PointStates) -> None:
        self.model, self.committed, count = model, committed, len(committed.strain)
        # The states of the last trial. Their histories would take most of the memory, so `commit`
        # computes them again. That is impossible after sub-steps, so those states are kept whole.
        self._trial = PointStates(replace(model.initial_state(1), histories=()), count)
        self._substepped: list[tuple[Rows, CellState]] = []
        self._strain, self.dt = committed.strain.copy(), 0.0
        # The correction, sensitivity and tangent of the last `Solution`, for the next first guess.
        k, unknowns = model.components, model.unknown_count
        shapes = (1, unknowns), (1, k, unknowns), (1, k, k)
        self._derivatives = SparseRows(count, [np.zeros(shape, np.float32) for shape in shapes])
        self._has_guess, self._has_tangent = np.zeros((2, count), dtype=bool)
        # From each point's last `_screen`: its loads, its margin (1 - yield ratio), and its offset.
        self._screened, self._margins = np.zeros((count, model.load_count)), np.zeros(count)
        self._elastic_offsets = np.zeros((count, k))
        self.solved = np.zeros(count, dtype=bool)
        """A mask of the points whose last trial was inelastic."""
        self.softening = np.zeros(count)
        """For each point: the `Response.softening` of its last trial."""
        self.is_final = True
        """Whether the last trial has met the model's own tolerance at every point."""

    def respond(
        self,
        strain: FloatArray,
        dt: float,
        tolerance: float | None,
        converged: Mask,
        lengths: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Solve a trial step, and return its `CellState.offset` (n, k) and its tangents (n, k, k).

        Only the points in the mask `converged` are solved, and those that fail are cleared in it.
        With a `tolerance`, the solves are `Inexact`. `lengths` (n,) are the widths of the crack
        bands of the points whose fibres have not broken yet.
        """
        model, count = self.model, len(strain)
        self._strain, self.dt, self._substepped, self.is_final = strain, dt, [], True
        self._lengths, self.softening = lengths, np.zeros(count)
        tangent = np.tile(model.stiffness, (count, 1, 1))
        if not model.law.groups:
            return np.zeros((count, model.components)), tangent
        # A point that has hardly moved since it was solved is unlikely to have become elastic.
        is_near = self.solved & self._has_guess & converged & (tolerance is not None)
        is_near[is_near] = self._squared_distance(np.flatnonzero(is_near)) < SAME_TANGENT**2
        self.in_chunks(partial(self._screen, converged), ~(is_near | self._is_surely_elastic()))
        self._reserve_storage()
        offset = self._elastic_offsets.copy()
        reuses = is_near & self._has_tangent & (tolerance == model.tolerance)
        chunks = [*self._chunks(self.solved & ~reuses), *self._chunks(reuses)]
        threaded_map(partial(self._solve, tolerance, reuses, (offset, tangent, converged)), chunks)
        self._has_tangent = self.solved & converged & ~reuses
        return offset, tangent

    def commit(self) -> None:
        """Make the last trial the committed state."""

        def commit(rows: Rows) -> None:
            model, state, before = self.model, self._trial.take(rows), self.committed.take(rows)
            loads = model.strains(state.strain, state.unknowns), model.temperature(state.strain)
            with np.errstate(all="ignore"):
                histories = model.law.histories(*loads, before.histories, self.dt)
            self.committed.put(rows, replace(state, histories=histories))

        self.committed.reserve(np.flatnonzero(self.solved))
        self.in_chunks(commit, self.solved)
        for rows, state in self._substepped:
            self.committed.put(rows, state)
        self.committed.strain[:], self._substepped = self._strain, []
        self._has_guess &= self.solved & (not self.model.law.softens)
        self.solved[:] = self._has_tangent[:] = False

    def in_chunks(self, work: Callable[[Rows], None], points: Mask) -> None:
        """Call `work`, which is cheaper than a solve, on chunks of these points, on all threads."""
        threaded_map(work, self._chunks(points, 2 * CHUNK_SIZE))

    def _chunks(self, points: Mask, size: int = CHUNK_SIZE) -> list[Rows]:
        """Split the points into an even number of equal chunks, or into one if they are few.

        The chunks do not depend on the number of threads, so that results do not either.
        """
        rows = np.flatnonzero(points)
        pairs = -(-len(rows) * self.model.work_size // (2 * size))
        count = 2 * pairs if len(rows) * self.model.work_size > size // 8 else 1
        return np.array_split(rows, min(count, len(rows))) if len(rows) else []

    def _screen(self, converged: Mask, rows: Rows) -> None:
        """Ask the laws which of these points are inelastic, and how far from yield the rest are."""
        start, loads = self.committed.take(rows), self._strain[rows]
        ratio = self.model.yield_ratio(start, loads, self.dt)
        self._screened[rows], self._margins[rows] = loads, 1 - ratio
        self._elastic_offsets[rows] = start.offset
        self.solved[rows] = converged[rows] & ~(ratio <= 1)

    def _is_surely_elastic(self) -> Mask:
        """Find the points that are too far from yield to need another `_screen`.

        A yield ratio is a norm of the trial stress. By the triangle inequality, a change of load
        raises it by no more than the ratio that this change alone would give an unloaded cell.
        """
        if not (self._margins > 0).any():
            return np.zeros(len(self._strain), bool)
        rise = np.abs(self._strain - self._screened) @ self._unit_yield_ratios
        return np.asarray(rise < self._margins)

    @cached_property
    def _unit_yield_ratios(self) -> FloatArray:
        new, loads = self.model.initial_state(1), TINY_LOAD * np.eye(self.model.load_count)
        ratios = [self.model.yield_ratio(new, load[None], 0.0) for load in loads]
        return np.concatenate(ratios) / TINY_LOAD

    def _reserve_storage(self) -> None:
        if (self.solved & ~self._derivatives.is_stored).any():
            count = (self._derivatives.is_stored | self.committed.is_stored | self.solved).sum()
            require_history_memory(self.model, count, f"{count:,} Gauss points that have yielded")
            self._derivatives.reserve(rows := np.flatnonzero(self.solved))
            self._trial.reserve(rows)

    def _solve(
        self,
        tolerance: float | None,
        reuses_tangent: Mask,
        results: tuple[FloatArray, FloatArray, Mask],
        rows: Rows,
    ) -> None:
        """Solve one chunk, and write its offsets, tangents and convergence into the `results`."""
        start, (offset, tangent, converged) = self.committed.take(rows), results
        is_whole = ~start.ruptures.any(axis=(1, 2))
        start.bands[is_whole, :1] = self._lengths[rows[is_whole], None]
        correction, sensitivity, last_tangent = self._derivatives.take(rows)
        guess, inexact = self._guess(rows, start, correction, sensitivity), None
        if tolerance is not None:
            reused = last_tangent if reuses_tangent[rows[0]] else None
            inexact = Inexact(tolerance, sensitivity, reused)
        new, substepped = advance(self.model, start, self._strain[rows], guess, self.dt, inexact)
        self._trial.put(rows, replace(new.state, histories=()))
        self._derivatives.put(rows, [new.correction, new.sensitivity, new.tangent])
        if len(substepped):
            self._substepped.append((rows[substepped], new.state[substepped]))
        if (new.error > self.model.tolerance).any():
            self.is_final = False
        if self.model.breaks and self.model.fibres:
            self.softening[rows] = self.model.fibres.softening(start, new.state)
        offset[rows], tangent[rows] = new.state.offset, new.tangent
        self._has_guess[rows] = converged[rows] = new.converged

    def _squared_distance(self, rows: Rows) -> FloatArray:
        """Return the energy of the change of strain since the last trial, over that of the step."""
        change, step = (self._strain[rows] - x.strain[rows] for x in (self._trial, self.committed))
        distance, length = (self.model.work(x, x) for x in (change, step))
        return np.divide(distance, length, np.where(distance > 0, np.inf, 0.0), where=length > 0)

    def _guess(
        self, rows: Rows, start: CellState, correction: FloatArray, sensitivity: FloatArray
    ) -> FloatArray:
        """Guess the unknowns from the last trial where it is near, and else from the `start`."""
        model, last, cold = self.model, self._trial.take(rows), start.unknowns
        if model.law.mechanisms == [True]:
            # With damage alone, the unknowns are proportional to the strain until it grows. The
            # guess follows that up to twice the committed strain.
            energy = np.maximum(model.work(start.strain, start.strain), np.finfo(float).tiny)
            work = np.clip(model.work(start.strain, self._strain[rows]), 0, 2 * energy)
            cold = (work / energy)[:, None] * cold
        change = self._strain[rows] - last.strain
        limit = WARM_START_WITH_DAMAGE if model.law.softens else WARM_START
        is_near = self._has_guess[rows] & (self._squared_distance(rows) <= limit)
        if model.law.softens:
            is_near &= ~model.temperature(change).any(axis=1)
        change = change[:, None, : model.components].astype(np.float32)
        warm = last.unknowns + (correction + (change @ sensitivity)[:, 0])
        return np.where(is_near[:, None], warm, cold)


def point_bytes(model: CellModel) -> int:
    """Return the bytes kept for a point that has yielded: its state, a trial and derivatives."""
    state = model.initial_state(1)
    whole, histories = (sum(x.nbytes for x in each) for each in (state.arrays(), state.histories))
    derivatives = (model.components + 1) * model.unknown_count
    return 2 * whole - histories + 4 * derivatives + 8 * model.components**2


def require_history_memory(model: CellModel, points: float, what: str) -> None:
    require_memory(
        points * point_bytes(model),
        f"the history of {what}",
        'Use a coarser mesh or fewer clusters; method = "fft" suits only a few points.',
    )
