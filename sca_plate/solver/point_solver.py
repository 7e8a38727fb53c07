"""The steps of many Gauss points of one model, in chunks on all threads."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..cells.grid import Mask
from ..toolkit import FloatArray, require_memory
from ..toolkit.machine import threaded_map
from .elastic_reserves import ElasticReserves
from .model import CellModel
from .newton import advance
from .point_states import PointStates
from .sparse_rows import SparseRows
from .state import CellState, Inexact, Rows, Solution

# The numbers that one thread works on at a time. Small chunks stay in the cache; large ones spread
# the interpreter's overhead.
CHUNK_SIZE = 3_000_000
# A trial keeps the last one's tangent if it is within this share of the step from it.
SAME_TANGENT = 0.03


class _Slopes(NamedTuple):
    """Of the last `Solution`, in single precision. They give the next trial its first guess."""

    correction: FloatArray
    sensitivity: FloatArray
    tangent: FloatArray


class PointSolver:
    def __init__(self, model: CellModel, committed: PointStates) -> None:
        self.model, self.committed, count = model, committed, len(committed.strain)
        # The last trial, at the points that it has solved. It lacks their histories, which are the
        # bulk of a state and which `commit` can find again.
        self._trial = PointStates(replace(model.initial_state(1), histories=()), count)
        self._reserves = ElasticReserves(model, count)
        self._substepped: list[tuple[Rows, CellState]] = []
        self._strain, self.dt = committed.strain.copy(), 0.0
        k, unknowns = model.components, model.unknown_count
        shapes = (1, unknowns), (1, k, unknowns), (1, k, k)
        self._slopes = SparseRows(count, [np.zeros(shape, np.float32) for shape in shapes])
        self._is_warm, self._has_tangent = np.zeros((2, count), dtype=bool)
        self.solved = np.zeros(count, dtype=bool)
        """The points whose last trial was not elastic."""
        self.is_final = True
        """Whether that trial has met the model's own tolerance."""

    def respond(
        self, strain: FloatArray, dt: float, tolerance: float | None, converged: Mask
    ) -> tuple[FloatArray, FloatArray]:
        """The offsets and tangents at the points that are `converged`, which it then updates.

        With a `tolerance` the steps are `Inexact`.
        """
        model, count = self.model, len(strain)
        self._strain, self.dt, self._substepped, self.is_final = strain, dt, [], True
        offset, tangent = (
            np.zeros((count, model.components)),
            np.tile(model.stiffness, (count, 1, 1)),
        )
        if not model.law.groups:
            return offset, tangent

        def screen(rows: Rows) -> None:
            is_elastic = self._reserves.measure(rows, self.committed.take(rows), strain[rows], dt)
            self.solved[rows] = converged[rows] & ~is_elastic

        def solve(rows: Rows) -> None:
            solution = self._solve(rows, tolerance, keeps[rows[0]])
            offset[rows], tangent[rows] = solution.state.offset, solution.tangent
            self._is_warm[rows] = converged[rows] = solution.converged

        # These have hardly moved since they were solved, and are unlikely to have become elastic.
        is_near = self.solved & self._is_warm & converged & (tolerance is not None)
        is_near[is_near] = self._distances(np.flatnonzero(is_near)) < SAME_TANGENT**2
        self.in_chunks(screen, ~(is_near | self._reserves.cover(strain)))
        offset[:] = self._reserves.offsets
        self._make_room()
        keeps = is_near & self._has_tangent & (tolerance == model.tolerance)
        threaded_map(solve, [*self._chunks(self.solved & ~keeps), *self._chunks(keeps)])
        self._has_tangent = self.solved & converged & ~keeps
        return offset, tangent

    def commit(self) -> None:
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
        self._is_warm &= self.solved & (not self.model.law.softens)
        self.solved[:] = self._has_tangent[:] = False

    def in_chunks(self, work: Callable[[Rows], None], points: Mask) -> None:
        """Do some light `work` on these points, in chunks."""
        threaded_map(work, self._chunks(points, 2 * CHUNK_SIZE))

    def _chunks(self, points: Mask, size: int = CHUNK_SIZE) -> list[Rows]:
        """Equal chunks, which do not depend on the number of threads, so that results do not."""
        rows = np.flatnonzero(points)
        pairs = -(-len(rows) * self.model.work_size // (2 * size))
        count = 2 * pairs if len(rows) * self.model.work_size > size // 8 else 1
        return np.array_split(rows, min(count, len(rows))) if len(rows) else []

    def _make_room(self) -> None:
        if (self.solved & ~self._slopes.is_stored).any():
            count = int((self._slopes.is_stored | self.committed.is_stored | self.solved).sum())
            require_history_memory(self.model, count, f"{count:,} Gauss points that have yielded")
            self._slopes.reserve(rows := np.flatnonzero(self.solved))
            self._trial.reserve(rows)

    def _solve(self, rows: Rows, tolerance: float | None, keeps_tangent: bool) -> Solution:
        start, last = self.committed.take(rows), _Slopes(*self._slopes.take(rows))
        guess, inexact = self._guess(rows, start, last), None
        if tolerance is not None:
            inexact = Inexact(tolerance, last.sensitivity, last.tangent if keeps_tangent else None)
        solution, hard = advance(self.model, start, self._strain[rows], guess, self.dt, inexact)
        self._trial.put(rows, replace(solution.state, histories=()))
        self._slopes.put(rows, [solution.correction, solution.sensitivity, solution.tangent])
        if len(hard):
            self._substepped.append((rows[hard], solution.state[hard]))
        if (solution.error > self.model.tolerance).any():
            self.is_final = False
        return solution

    def _distances(self, rows: Rows) -> FloatArray:
        """The energy of the change of strain since the last trial, over that of the step."""
        change, step = (self._strain[rows] - x.strain[rows] for x in (self._trial, self.committed))
        distance, length = (self.model.work(x, x) for x in (change, step))
        return np.divide(distance, length, np.where(distance > 0, np.inf, 0.0), where=length > 0)

    def _guess(self, rows: Rows, start: CellState, slopes: _Slopes) -> FloatArray:
        """The last solution, extrapolated, where it is nearer than the committed one."""
        model, last = self.model, self._trial.take(rows)
        change = self._strain[rows] - last.strain
        # A softening cell has several solutions, and an earlier trial must not choose among them.
        is_near = self._is_warm[rows] & (
            self._distances(rows) <= (0.05 if model.law.softens else 1.01)
        )
        if model.law.softens:
            is_near &= ~model.temperature(change).any(axis=1)
        change = change[:, None, : model.components].astype(np.float32)
        guess = last.unknowns + (slopes.correction + (change @ slopes.sensitivity)[:, 0])
        return np.where(is_near[:, None], guess, self._cold_guess(rows, start))

    def _cold_guess(self, rows: Rows, start: CellState) -> FloatArray:
        """At fixed damage the fluctuation is proportional to the strain. Plastic strain stays."""
        if self.model.law.mechanisms != [True]:
            return start.unknowns
        energy = np.maximum(self.model.work(start.strain, start.strain), np.finfo(float).tiny)
        work = np.clip(self.model.work(start.strain, self._strain[rows]), 0, 2 * energy)
        return (work / energy)[:, None] * start.unknowns


def point_bytes(model: CellModel) -> int:
    """What a microstate holds for a point that has yielded: its state, a trial and its slopes."""
    state = model.initial_state(1)
    whole, histories = (sum(x.nbytes for x in each) for each in (state.arrays(), state.histories))
    slopes = (model.components + 1) * model.unknown_count
    return 2 * whole - histories + 4 * slopes + 8 * model.components**2


def require_history_memory(model: CellModel, points: float, what: str) -> None:
    require_memory(
        points * point_bytes(model),
        f"the history of {what}",
        'Use a coarser mesh or fewer clusters; method = "fft" suits only a few points.',
    )
