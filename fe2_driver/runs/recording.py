"""Running an analysis, and recording what it gives."""

from typing import Any

from sca_plate.toolkit import Progress

from ..analyses import Analysis, Buckling, Frequencies, Increment, Static, StaticSolver
from ..analyses.histories import MicrostateFactory
from ..fields import UNKNOWNS
from ..gauss_points import GaussPoints
from ..plate import Plate
from ..results.frames import frames, increment_frame
from ..results.plate import Results
from .drive import driving_force
from .messages import Messages
from .store import RunStore, State, Throttle
from .watch import Watch


class Recording:
    """One solve of a plate whose sections are built. Without a store, nothing is written."""

    def __init__(
        self, plate: Plate, store: RunStore | None, messages: Messages, progress: Progress | None
    ) -> None:
        self._plate = plate
        self._store = store
        self._messages = messages
        self._watch = Watch(progress)
        self._increments: list[Increment] = []
        self._driving_forces: list[float] = []
        self._indexes, self._checkpoints = Throttle(), Throttle()

    def modes(self, analysis: Analysis) -> Results:
        assert isinstance(analysis, Frequencies | Buckling)
        with self._watch.online.running():
            modes = analysis.solve(self._plate)
        self._watch.end()
        key = "frequencies" if isinstance(analysis, Frequencies) else "buckling_factors"
        summary = self._summary(modes.points, {key: modes.values.tolist()})
        results = Results(summary, self._plate.geometry, modes.points, modes=modes)
        if store := self._store:
            store.clear()
            for frame in frames(results):
                store.write_frame(results.mesh, frame)
            store.write_ending(results)
        return results

    def static(
        self,
        analysis: Static,
        earlier: Results | None,
        state: State | None,
        microstates: MicrostateFactory | None,
    ) -> Results:
        """All increments, or those after the `earlier` ones that led to `state`."""
        with self._watch.online.running():
            solver = analysis.solve(self._plate, microstates=microstates, restart=state)
        drive = driving_force(self._plate, analysis, solver.points)
        if earlier:
            self._increments += earlier.increments
            self._driving_forces += map(drive, earlier.increments) if drive else ()
            self._watch.online.seconds += earlier.summary["seconds"]["online"]
            self._messages.extend(earlier.summary)
        elif self._store:
            self._store.clear()
        try:
            done, total = len(self._increments), solver.expected_increments
            for increment in self._watch.increments(solver, done, total):
                self._driving_forces += [drive(increment)] if drive else ()
                self._increments.append(increment)
                if self._store:
                    self._save_increment(self._store, solver)
        except KeyboardInterrupt:
            if self._store and self._increments:
                self._store.write_frame(self._plate.geometry, increment_frame(self._increments[-1]))
                self._store.write_indexes(results := self._results(solver))
                self._store.write_results(results)
            raise
        results = self._results(solver)
        if self._store:
            self._store.write_ending(results)
        return results

    def _save_increment(self, store: RunStore, solver: StaticSolver) -> None:
        increment = self._increments[-1]
        store.write_frame(self._plate.geometry, increment_frame(increment))
        if increment.number == solver.expected_increments:
            return
        if self._checkpoints.is_due:
            with self._checkpoints.writing():
                store.write_checkpoint(self._results(solver), solver.state())
        if self._indexes.is_due:
            with self._indexes.writing():
                store.write_indexes(self._results(solver))

    def _results(self, solver: StaticSolver) -> Results:
        increments = tuple(self._increments)
        lists = {
            **{
                key: [getattr(each, key) for each in increments]
                for key in ("load_factor", "time", "iterations")
            },
            "reaction": [each.reaction.tolist() for each in increments],
            "probes": {
                name: {key: [each.probes[name][key] for each in increments] for key in UNKNOWNS}
                for name in self._plate.probes
            },
            "maxima": {
                name: [float(each.maxima[name].max()) for each in increments]
                for name in (increments[0].maxima if increments else ())
            },
            "last_load_factor": solver.load_factor,
        }
        if self._driving_forces:
            lists["driving_force"] = self._driving_forces[: len(increments)]
        return Results(
            self._summary(solver.points, lists), self._plate.geometry, solver.points, increments
        )

    def _summary(self, points: GaussPoints, values: dict[str, Any]) -> dict[str, Any]:
        return {
            **self._watch.summary(sum(section.offline_seconds for section in points.sections)),
            "elements": self._plate.geometry.element_count,
            "gauss_points": len(points),
            **values,
            **self._messages.summary(),
        }
