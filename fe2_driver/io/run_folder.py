"""A plate run's folder: what is written when, and what a resumed run finds there."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sca_plate import Section
from sca_plate.toolkit import InputError, atomic_write, retry_while_held

from ..analyses import Restart
from ..meshes import PlateMesh
from ..results.frames import Frame, mode_frames, mode_value_name, shown_part, step_modes
from ..results.increments import REACTIONS
from ..results.plate import Results
from .csv_json import SUMMARY, csv_bytes, json_text
from .folder import OutputFolder, newest, output_folder, remove
from .hdf5 import FILE_NAME, open_results, read_record, section_image, write_results
from .npz import read_arrays
from .run_inputs import RunInputs
from .signals import uninterrupted
from .vtk import plate_vtu, series_pvd

logger = logging.getLogger(__name__)

_SERIES, _HISTORY, _REPORT = "plate.pvd", "history.csv", "report.png"
_FRAMES = [f"plate_{'[0-9]' * digits}.vtu" for digits in (4, 5, 6)]
_OF_STEPS = ("modes_[0-9]*.pvd", "modes_[0-9]*.png", "modes_[0-9]*_[0-9][0-9][0-9][0-9].vtu")
# Each is removed before the files that it refers to.
FILES = (SUMMARY, FILE_NAME, _SERIES, _HISTORY, _REPORT, *_FRAMES, *_OF_STEPS)
_SAVED_INCREMENTS = "saved_increments"
_MAX_LISTED_CHANGES = 8


class EarlierRun(NamedTuple):
    results: Results
    restart: Restart | None
    """The solver's state after those results, unless the run has ended."""


class RunFolder:
    """`results.h5` always holds at least the increments that lead up to the checkpoint."""

    def __init__(self, folder: OutputFolder, inputs: RunInputs) -> None:
        self._folder = folder
        self._inputs = inputs
        self._images: dict[Section, bytes] = {}
        self._checkpoint = folder.private / "checkpoint.npz"
        self._unsaved: tuple[Results, Restart] | None = None
        self._saved_increments = 0
        """Those that lead up to the checkpoint."""
        self.private = folder.private
        self.refinement = folder.private / "refinement.npz"
        """What the passes so far have left, in a run with a tolerance."""

    def earlier_run(self) -> EarlierRun | None:
        """What there is to resume from. A run of other inputs is refused."""
        file = self._folder.settle(FILE_NAME)
        if not file.exists():
            logger.info("There is no run to resume in %s, so it starts afresh.", self._folder.path)
            return None
        (record, finished), results = read_record(file), open_results(file)
        self._refuse(self._inputs.changes(record, results, finished))
        if finished:
            logger.info("The run in %s has already ended.", self._folder.path)
            if any(newest(x) != x for x in map(self._folder.path.joinpath, (_SERIES, _HISTORY))):
                self.write_indexes(results)
            self._inputs.warn_of_resuming(results.points)
            return EarlierRun(results, None)
        if len(results.increments) == 1 and not self._checkpoint.exists():
            logger.info("The run was stopped before its first checkpoint, so it starts afresh.")
            return None
        restart = read_arrays(self._checkpoint)
        if _SAVED_INCREMENTS not in restart:
            logger.warning("The checkpoint is missing or damaged, so the run starts afresh.")
            return None
        self._saved_increments = int(restart.pop(_SAVED_INCREMENTS))
        increments = results.increments[: self._saved_increments]
        logger.info("Resuming after increment %d.", len(increments))
        self._inputs.warn_of_resuming(results.points)
        return EarlierRun(replace(results, increments=increments), restart)

    def clear(self) -> None:
        self._unsaved, self._saved_increments = None, 0
        # The checkpoint goes first, since it must not outlive its results.
        retry_while_held(lambda: self._checkpoint.unlink(missing_ok=True))
        self._folder.clear()

    def write_frame(self, mesh: PlateMesh, frame: Frame) -> None:
        self._folder.write(_frame_name(frame.number), plate_vtu(mesh, frame))

    def write_indexes(self, results: Results) -> None:
        """plate.pvd and history.csv."""
        results = shown_part(results)
        times = [frame.time for frame in mode_frames(results)] if results.modes else results.time
        files = [(at, _frame_name(number)) for number, at in enumerate(times, 1)]
        self._write_series(_SERIES, files)
        self._folder.write(_HISTORY, csv_bytes(_history(results)))

    def _write_series(self, name: str, files: Sequence[tuple[float, str]]) -> None:
        named = ((time, newest(self._folder.path / file).name) for time, file in files)
        self._folder.write(name, series_pvd(named))

    @uninterrupted()  # HDF5 would crash on an exception from its file.
    def write_results(self, results: Results, finished: bool = False) -> None:
        sections = results.points.sections
        self._images = {
            each: self._images.get(each) or section_image(each, self._folder.private)
            for each in sections
        }
        images = list(self._images.values())
        with self._folder.writing(FILE_NAME) as scratch:
            write_results(scratch, results, images, self._inputs.record, finished)
        if finished:
            self._unsaved = None

    @uninterrupted()
    def write_checkpoint(self, results: Results, restart: Restart) -> None:
        self.write_results(results)
        arrays: dict[str, Any] = {**restart, _SAVED_INCREMENTS: len(results.increments)}
        try:
            with atomic_write(self._checkpoint) as scratch:
                np.savez(scratch, **arrays)
            self._saved_increments = len(results.increments)
        except PermissionError:
            logger.warning("%s is held by another program, and is not renewed.", self._checkpoint)

    def keep(self, results: Results, restart: Restart) -> None:
        """What to save if the job is stopped before its results are written."""
        self._unsaved = results, restart

    @uninterrupted()
    def save_kept(self) -> None:
        """Write what `keep` was given. With an empty `restart`, the last checkpoint stays."""
        if self._unsaved is None:
            return
        results, restart = self._unsaved
        try:
            if restart:
                self.write_checkpoint(results, restart)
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
        from ..results.pictures.report import report_picture

        for frame in mode_frames(shown_part(results)):
            self.write_frame(results.mesh, frame)
        for stem, step in step_modes(results):
            files = [(x.time, f"{stem}_{x.number:04d}.vtu") for x in mode_frames(step)]
            for frame, (_, name) in zip(mode_frames(step), files, strict=True):
                self._folder.write(name, plate_vtu(results.mesh, frame))
            self._write_series(f"{stem}.pvd", files)
            self._folder.write(f"{stem}.png", report_picture(step))
        self.write_indexes(results)
        self._folder.write(_REPORT, report_picture(results))
        self.write_results(results, finished=True)

    def write_summary(self, results: Results) -> None:
        """The last file of a run."""
        remove(self._checkpoint)
        remove(self.refinement)
        self._folder.write(SUMMARY, json_text(results.summary).encode())

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            unlisted = len(changes) - _MAX_LISTED_CHANGES
            raise InputError(
                f"cannot resume the run in {self._folder.path}, because the case has changed: "
                f"{'; '.join(changes[:_MAX_LISTED_CHANGES])}"
                f"{f'; and {unlisted} more' if unlisted > 0 else ''}. "
                "Undo the change, or start afresh without --resume."
            )


@contextmanager
def run_folder(out: str | Path, inputs: RunInputs) -> Iterator[RunFolder]:
    with output_folder(out, FILES) as folder:
        own = RunFolder(folder, inputs)
        try:
            yield own
        except BaseException:
            own.save_kept()
            raise


def can_resume(folder: Path, inputs: RunInputs) -> bool:
    """Whether a folder holds an unfinished run of these inputs."""
    try:
        record, finished = read_record(folder)
        return not (finished or inputs.changes(record, open_results(folder), finished))
    except InputError:
        return False


def _frame_name(number: int) -> str:
    return f"plate_{number:04d}.vtu"


def _history(results: Results) -> dict[str, Any]:
    if modes := results.modes:
        return {"mode": range(1, len(modes.values) + 1), mode_value_name(results): modes.values}
    summary, increments = results.summary, results.increments
    forces = [each.driving_force for each in increments]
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
        # A probe or a support may be called "loads".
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
        **(
            {"step": [summary["steps"][x.step]["name"] for x in increments]}
            if "steps" in summary
            else {}
        ),
        **loads,
        **reactions,
        **{f"energy.{name}": [each.energy.get(name) for each in increments] for name in energies},
    }
