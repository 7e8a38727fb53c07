"""Running an analysis, and recording what it gives."""

from dataclasses import replace
from functools import partial

import numpy as np

from sca_plate.toolkit import Progress

from ..analyses import Analysis, Increment, Restart, Solver
from ..fem.microstates import MicrostateFactory
from ..io.messages import Messages
from ..io.run_folder import EarlierRun, RunFolder
from ..io.signals import uninterrupted
from ..io.spool import Spool
from ..io.throttle import Throttle
from ..problem.plate import Plate
from ..results.frames import increment_frame
from ..results.plate import Results
from ..results.smoothing.edge_moments import ResultantSmoothing
from ..results.summaries import PlateSummary
from .watch import UNFINISHED, Watch

# A signal comes in the middle of an increment, when the solver has no consistent state to save. So
# the state is copied after each increment, unless it is larger than this and would cost too much.
MAX_KEPT_BYTES = 64_000_000


class Recording:
    """One solve of a plate whose sections are built. Without a folder, nothing is written."""

    def __init__(
        self, plate: Plate, folder: RunFolder | None, messages: Messages, progress: Progress | None
    ) -> None:
        self._plate = plate
        self._folder = folder
        self._messages = messages
        self._watch = Watch(progress)
        self._increments: list[Increment] = []
        self._spool = Spool(folder.private if folder else None)
        self._indexes, self._checkpoints = Throttle(), Throttle()
        self._is_small = True
        self._state: Restart = {}
        """The solver's state after the last increment. Empty if large, or in the checkpoint."""

    def run(
        self, analysis: Analysis, earlier: EarlierRun | None, microstates: MicrostateFactory | None
    ) -> Results:
        """The whole analysis, or what an `earlier` run has left of it."""
        folder, expected = self._folder, analysis.needs.increments
        with self._watch.online.running():
            solver = analysis.start(self._plate, microstates, earlier.restart if earlier else None)
        smoothing = ResultantSmoothing(self._plate.geometry, solver.points)
        is_heated = any(x.temperatures is not None for x in self._plate.layout.patterns.values())
        frame_of = partial(increment_frame, smoothing=smoothing, is_heated=is_heated)
        if earlier:
            self._increments += map(self._spool.kept, solver.completed(earlier.results.increments))
            self._watch.online.seconds += earlier.results.summary["seconds"]["online"]
            self._messages.extend(earlier.results.summary)
        elif folder:
            folder.clear()
        known = len(self._increments)
        try:
            for increment in self._watch.increments(solver, known, expected):
                if folder:
                    folder.write_frame(self._plate.geometry, frame_of(increment))
                    self._save(folder, solver, increment, is_last=increment.number == expected)
                else:
                    self._increments.append(self._spool.kept(increment))
        finally:
            if folder and len(self._increments) > known:
                with uninterrupted():
                    folder.keep(_unfinished(self._results(solver)), self._state)
        return self._results(solver)

    def _save(self, folder: RunFolder, solver: Solver, increment: Increment, is_last: bool) -> None:
        """Add an increment, and write the checkpoint and the indexes if they are due."""
        if self._checkpoints.is_due and not is_last:
            with self._checkpoints.writing():
                self._add(increment, state := solver.state())
                folder.write_checkpoint(self._results(solver), state)
            self._state = {}
        else:
            self._add(increment, solver.state() if self._is_small else {})
        if self._indexes.is_due and not is_last:
            with self._indexes.writing():
                folder.write_indexes(self._results(solver))

    @uninterrupted()
    def _add(self, increment: Increment, state: Restart) -> None:
        self._is_small = 0 < sum(values.nbytes for values in state.values()) <= MAX_KEPT_BYTES
        self._state = {name: x.copy() for name, x in state.items()} if self._is_small else {}
        self._increments.append(self._spool.kept(increment))

    def _results(self, solver: Solver) -> Results:
        mesh, points, increments = self._plate.geometry, solver.points, tuple(self._increments)
        summary: PlateSummary = {
            **self._watch.ending(sum(section.offline_seconds for section in points.sections)),
            "elements": mesh.element_count,
            "gauss_points": len(points),
            **solver.summary(increments),
            **self._messages.summary(),
        }
        if "failure" in summary:
            summary.pop("factor_of_safety", None)
        if all(each.density for section in points.sections for each in section.cell.materials):
            per_area = np.array([section.inertia()[0] for section in points.sections])
            summary["mass"] = float(points.areas @ per_area[points.section_index])
        return Results(summary, mesh, points, increments, solver.modes, dict(solver.step_modes))


def _unfinished(results: Results) -> Results:
    """A solve that has ended may be only one pass of the job."""
    summary = results.summary.copy()
    summary.update({"converged": False, "failure": UNFINISHED})
    summary["seconds"] = summary["seconds"].copy()
    summary.pop("factor_of_safety", None)
    return replace(results, summary=summary)
