"""A plate run's folder: what is written when, and what a resumed run finds there."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sca_plate import Section
from sca_plate.toolkit import InputError, atomic_write, retry_while_held

from ..analyses import Restart
from ..meshes import PlateMesh
from ..results.cell import CellResults
from ..results.frames import Frame, frames, mode_frames, step_modes
from ..results.increments import REACTIONS
from ..results.plate import Results, mode_value_name, shown_part
from .csv_json import SUMMARY, csv_bytes, json_text
from .folder import OutputFolder, newest, output_folder, remove
from .hdf5 import FILE_NAME, open_results, read_record, section_bytes, write_results
from .npz import read_arrays
from .run_inputs import RunInputs
from .signals import uninterrupted
from .throttle import Throttle
from .vtk import plate_vtu, series_pvd

logger = logging.getLogger(__name__)

_SERIES, _HISTORY, _REPORT = "plate.pvd", "history.csv", "report.png"
_FRAMES = [f"plate_{'[0-9]' * digits}.vtu" for digits in (4, 5, 6)]
_STEP_MODES = ("modes_[0-9]*.pvd", "modes_[0-9]*.png", "modes_[0-9]*_[0-9][0-9][0-9][0-9].vtu")
# The order is that of removal: each file goes before those that it refers to.
FILES = (SUMMARY, FILE_NAME, _SERIES, _HISTORY, _REPORT, *_FRAMES, *_STEP_MODES)
_SAVED_INCREMENTS, _PASS = "saved_increments", "pass"
_MAX_LISTED_CHANGES = 8
# A signal may come in the middle of an increment, when the solver has no consistent state to save.
# So the state is copied after each increment, up to this size. Chosen to bound the cost of copying.
MAX_COPIED_BYTES = 64_000_000


class EarlierRun(NamedTuple):
    results: Results
    restart: Restart | None
    """The solver's state after the last increment of `results`. None if the run has ended."""


class RunFolder:
    """Writes a plate's files. `results.h5` always has at least the increments of the checkpoint."""

    def __init__(self, folder: OutputFolder, inputs: RunInputs) -> None:
        self._folder = folder
        self._inputs = inputs
        self._section_files: dict[Section, NDArray[np.uint8]] = {}
        self._checkpoint = folder.private / "checkpoint.npz"
        self.private = folder.private
        self.refinement = folder.private / "refinement.npz"
        """The file for the state of the refinement, in a run with a tolerance or a target."""
        self.pass_number = 0
        """In a run with a target: the pass that the files and the checkpoint belong to."""
        self._start_solve()

    def _start_solve(self) -> None:
        self.checkpoints, self.indexes = Throttle(), Throttle()
        self.copies_state = True
        """False once the solver's state has proved too large to copy after each increment."""
        self._state: Restart = {}
        """The state after the last increment. Empty if it is too large, or in the checkpoint."""
        self.unsaved: Results | None = None
        """The results to save if the job stops before it has written its final ones."""
        self._saved_increments = 0
        """The number of increments before the checkpoint."""

    def earlier_run(self) -> EarlierRun | None:
        """Return the run to resume, if there is one. Raise an `InputError` if its inputs differ."""
        file = self._folder.restore_name(FILE_NAME)
        if not file.exists():
            if not self.refinement.exists():
                logger.info(
                    "There is no run to resume in %s, so it starts afresh.", self._folder.path
                )
            return None
        (record, finished), results = read_record(file), open_results(file)
        if changes := self._inputs.changes(record, results, finished):
            unlisted = len(changes) - _MAX_LISTED_CHANGES
            raise InputError(
                f"cannot resume the run in {self._folder.path}, because the case has changed: "
                f"{'; '.join(changes[:_MAX_LISTED_CHANGES])}"
                f"{f'; and {unlisted} more' if unlisted > 0 else ''}. "
                "Undo the change, or start afresh without --resume."
            )
        if finished:
            logger.info("The run in %s has already ended.", self._folder.path)
            if any(newest(x) != x for x in map(self._folder.path.joinpath, (_SERIES, _HISTORY))):
                self.write_indexes(results)
            self._inputs.warn_of_resuming(results.points)
            return EarlierRun(results, None)
        part = "its last pass" if self.refinement.exists() else "it"
        if len(results.increments) == 1 and not self._checkpoint.exists():
            logger.info(
                "The run was stopped before its first checkpoint, so %s starts afresh.", part
            )
            return None
        restart = read_arrays(self._checkpoint)
        if _SAVED_INCREMENTS not in restart:
            logger.warning("The checkpoint is missing or damaged, so %s starts afresh.", part)
            return None
        self._saved_increments = int(restart.pop(_SAVED_INCREMENTS))
        self.pass_number = int(restart.pop(_PASS, 0))
        increments = results.increments[: self._saved_increments]
        logger.info("Resuming after increment %d.", len(increments))
        self._inputs.warn_of_resuming(results.points)
        return EarlierRun(replace(results, increments=increments), restart)

    def clear(self) -> None:
        """Remove the files of an earlier run or pass."""
        self._start_solve()
        # The checkpoint goes first, since it must not outlive its results.
        retry_while_held(lambda: self._checkpoint.unlink(missing_ok=True))
        self._folder.clear()

    def rewrite(self, results: Results) -> None:
        """Replace the frames of an abandoned pass by those of earlier results."""
        self.clear()
        for frame in islice(frames(results), len(results.increments)):
            self.write_frame(results.mesh, frame)

    def write_frame(self, mesh: PlateMesh, frame: Frame) -> None:
        self._folder.write(_frame_name(frame.number), plate_vtu(mesh, frame))

    def write_indexes(self, results: Results) -> None:
        """Write plate.pvd and history.csv."""
        results = shown_part(results)
        times = range(1, len(results.modes.values) + 1) if results.modes else results.time
        files = [(at, _frame_name(number)) for number, at in enumerate(times, 1)]
        self._write_series(_SERIES, files)
        self._folder.write(_HISTORY, csv_bytes(_history(results)))

    def _write_series(self, name: str, files: Sequence[tuple[float, str]]) -> None:
        named = ((time, newest(self._folder.path / file).name) for time, file in files)
        self._folder.write(name, series_pvd(named))

    @uninterrupted()  # HDF5 would crash if a signal raised an exception while it writes.
    def write_results(self, results: Results, finished: bool = False) -> None:
        sections, known = results.points.sections, self._section_files
        files = [known[x] if x in known else section_bytes(x, self.private) for x in sections]
        self._section_files = dict(zip(sections, files, strict=True))
        with self._folder.writing(FILE_NAME) as scratch:
            write_results(scratch, results, files, self._inputs.record, finished)
        if finished:
            self.unsaved = None

    @uninterrupted()
    def write_checkpoint(self, results: Results, restart: Restart) -> None:
        self.write_results(results)
        arrays: dict[str, Any] = {**restart, _SAVED_INCREMENTS: len(results.increments)}
        arrays |= {_PASS: self.pass_number} if self.pass_number else {}
        try:
            with atomic_write(self._checkpoint) as scratch:
                np.savez(scratch, **arrays)
            self._saved_increments = len(results.increments)
        except PermissionError:
            logger.warning("%s is open in another program, and is not updated.", self._checkpoint)
        self._state = {}

    def copy_state(self, state: Restart) -> None:
        """Keep a copy of the solver's state after an increment, unless it is too large."""
        self.copies_state = 0 < sum(each.nbytes for each in state.values()) <= MAX_COPIED_BYTES
        self._state = {name: x.copy() for name, x in state.items()} if self.copies_state else {}

    @uninterrupted()
    def save_after_stop(self) -> None:
        """Write the `unsaved` results, with a checkpoint if the state was copied."""
        if (results := self.unsaved) is None:
            return
        try:
            if self._state:
                self.write_checkpoint(results, self._state)
            else:
                self.write_results(results)
                self._warn_if_behind(len(results.increments))
            self.write_indexes(results)
        except (OSError, InputError) as error:
            logger.warning("Cannot save the last increments: %s", error)

    def _warn_if_behind(self, increments: int) -> None:
        if self._saved_increments < increments:
            logger.warning(
                "The results have %d increments, but --resume will solve again from increment %d: "
                "this plate's state is too large to keep a copy between checkpoints.",
                increments,
                self._saved_increments + 1,
            )

    def write_ending(self, results: Results) -> None:
        """Write the modes, the index files, the pictures and the final `results.h5`."""
        for frame in mode_frames(shown_part(results)):
            self.write_frame(results.mesh, frame)
        for stem, step in step_modes(results):
            files = []
            for frame in mode_frames(step):
                files.append((frame.time, name := f"{stem}_{frame.number:04d}.vtu"))
                self._folder.write(name, plate_vtu(results.mesh, frame))
            self._write_series(f"{stem}.pvd", files)
            self._folder.write(f"{stem}.png", picture(step))
        self.write_indexes(results)
        self._folder.write(_REPORT, picture(results))
        self.write_results(results, finished=True)

    def write_summary(self, results: Results) -> None:
        """Write the last file of a run, and remove the files that only resuming needs."""
        remove(self._checkpoint)
        remove(self.refinement)
        self._folder.write(SUMMARY, json_text(results.summary).encode())


@contextmanager
def run_folder(out: str | Path, inputs: RunInputs) -> Iterator[RunFolder]:
    """Lock a run's folder. If an exception or a signal ends the block, save the increments."""
    with output_folder(out, FILES) as folder:
        own = RunFolder(folder, inputs)
        try:
            yield own
        except BaseException:
            own.save_after_stop()
            raise


def can_resume(folder: Path, inputs: RunInputs) -> bool:
    """Return whether a folder holds an unfinished run of these inputs."""
    try:
        record, finished = read_record(folder)
        return not (finished or inputs.changes(record, open_results(folder), finished))
    except InputError:
        return False


def picture(results: Results | CellResults) -> bytes:
    """Return the default plot of results as a PNG file."""
    from ..results.pictures.figures import png_bytes

    return png_bytes(results.plot())


def _frame_name(number: int) -> str:
    return f"plate_{number:04d}.vtu"


def _history(results: Results) -> dict[str, Any]:
    """Return the columns of history.csv."""
    if modes := results.modes:
        return {"mode": range(1, len(modes.values) + 1), mode_value_name(results): modes.values}
    summary, increments = results.summary, results.increments
    forces = [each.driving_force for each in increments]
    names = [step["name"] for step in summary.get("steps", ())]
    energies = next((each.energy for each in increments if each.energy), ())
    probes = {
        f"{name}.{unknown}": values
        for name, probe in summary["probes"].items()
        for unknown, values in probe.items()
    }
    reactions = {
        f"{name}.{component}": column
        for name, values in results.reactions.items()
        for component, column in zip(REACTIONS, values.T, strict=True)
    }
    loads: dict[str, Any] = {}
    for name, values in summary.get("loads", {}).items():
        # A probe or a support may itself be called "loads", so this name may be taken.
        key = f"loads.{name}"
        while key in probes or key in reactions or key in loads:
            key += ".factor"
        loads[key] = values
    return {
        "increment": range(1, len(results.increments) + 1),
        "time": summary["time"],
        "load_factor": summary["load_factor"],
        "iterations": summary["iterations"],
        **({"driving_force": forces} if any(each is not None for each in forces) else {}),
        **{f"reaction_{axis}": results.reaction[:, i] for i, axis in enumerate("xyz")},
        **{f"max_{name}": values for name, values in summary["maxima"].items()},
        **probes,
        "largest_displacement": summary["largest_displacement"],
        **({"step": [names[each.step] for each in increments]} if names else {}),
        **loads,
        **reactions,
        **{f"energy.{name}": [each.energy.get(name) for each in increments] for name in energies},
    }
