"""Refining a run's sections on its own strain histories, until the answer meets a tolerance."""

import hashlib
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sca_plate import InputError, Section, SectionTrainer, build_section
from sca_plate.toolkit import Progress, Stopwatch, atomic_write, cache_file

from ..io.hdf5 import section_bytes, section_from_bytes
from ..io.messages import withholding_messages
from ..io.npz import read_arrays
from ..results.summaries import CheckSummary, JobSummary, PassSummary
from ..solvers.state import without_prefix
from .answers import Answer
from .records import SolveRecord
from .replays import Comparison, replay_sample

logger = logging.getLogger(__name__)

# The most passes of a refinement. Chosen to bound the time: the median plate of
# benchmarks/accuracy.py takes three.
MAX_PASSES = 7
# With damage each pass doubles the clusters, so refinement also ends after this many passes, or
# after a pass with this many clusters. Both are chosen to bound the time.
MAX_DAMAGE_PASSES, MAX_DAMAGE_CLUSTERS = 5, 400
# About this many substeps give the range of strains beyond which a refined section warns. Chosen:
# more would take more memory, and fewer could miss a short excursion.
RANGE_STEPS = 32


class BaseRefinement:
    """Base class of the refinements to a tolerance and to a target. It trains the sections.

    With a record of the job's `inputs`, a finished refinement is cached. With a `file` too, a
    stopped one can resume.
    """

    def __init__(
        self,
        sections: Iterable[Section | None],
        progress: Progress | None,
        tolerance: float = 0.0,
        inputs: Mapping[str, str] | None = None,
        file: Path | None = None,
    ) -> None:
        self.initial_sections = list(dict.fromkeys(filter(None, sections)))
        self._progress = progress
        self._start_from(self.initial_sections.copy())
        self.passes: list[PassSummary] = []
        self.is_finished = False
        self._tolerance, self._file = tolerance, file
        self._offline = Stopwatch()
        """The time of the replays and the training."""
        self._online_seconds = 0.0
        self._previous: Answer | None = None
        self._name, self._cache_file = "", None
        if inputs:
            key = hashlib.sha256(json.dumps(sorted(inputs.items())).encode()).hexdigest()
            cached = cache_file(key, "fe2_driver").with_suffix(".npz")
            # The name covers the inputs and the code, so no other run reads this run's state.
            self._name = cached.stem
            self._cache_file = cached if all(each.uses_cache for each in self.sections) else None

    def _start_from(self, sections: list[Section]) -> None:
        self.sections = sections
        self._trainers = {
            index: SectionTrainer(section, self._progress)
            for index, section in enumerate(sections)
            if not (section.is_exact or section.is_linear or section.cell.is_laminate)
        }

    def _save(self) -> None:
        """Write the state for resuming and, once it is final, to the cache."""
        if self._file:
            self._write(self._file)
        if self.is_finished and self._cache_file and len(self.passes) > 1:
            try:
                self._write(self._cache_file)
            except (OSError, InputError) as error:
                logger.warning("Cannot write to the cache (%s). Set SCA_PLATE_CACHE.", error)

    def compare(self, record: SolveRecord) -> PassSummary:
        """Replay a sample of a solve with the current sections, and summarise their errors."""
        comparisons = self.learn(record, self.sections)
        summary = PassSummary(
            points=max(section.size["points"] for section in record.points),
            errors=[error for each in comparisons for error in each.errors.tolist()],
            replayed=[point for each in comparisons for point in each.points.tolist()],
        )
        tangent_error = float(np.max([each.tangent_error for each in comparisons], initial=0))
        if record.steps and all(x.is_complete for x in comparisons) and np.isfinite(tangent_error):
            if tangent_error:
                summary["tangent_error"] = tangent_error
            work = sum(each.work for each in comparisons) or 1
            summary["excess_strength"] = float(sum(x.excess_work for x in comparisons) / work)
        return summary

    def learn(self, record: SolveRecord, solved_with: Sequence[Section]) -> list[Comparison]:
        """Replay a sample of a solve's strain histories on the full field, for later training.

        `solved_with` are the sections that the solve used, in the order of `sections`.
        """
        rng = np.random.default_rng([solved_with[0].options.seed, len(self.passes)])
        with self._offline.running():
            return [
                replay_sample(record, solved_with[index], trainer, rng)
                for index, trainer in self._trainers.items()
                if solved_with[index] in record.points and record.steps
            ]

    def train(self, record: SolveRecord, solved_with: Sequence[Section], level: int) -> None:
        """Replace each inexact section by one trained on all replays, or by its full field."""
        count = len(record.steps)
        with self._offline.running():
            for index, section in enumerate(self.sections):
                if solved_with[index] not in record.points or section.is_exact:
                    continue
                if trainer := self._trainers.get(index):
                    steps = sorted({record.peak, *range(0, count, -(-count // RANGE_STEPS))})
                    strains = list(record.mechanical_strains(solved_with[index], steps))
                    self.sections[index] = trainer.refined(level, strains)
                else:
                    options = section.options.replace(method="fft", tolerance=None)
                    self.sections[index] = build_section(section.cell, **dict(options))

    def _report_passes(self, summary: JobSummary) -> None:
        building = sum(section.offline_seconds for section in self.initial_sections)
        summary["seconds"]["offline"] = building + self._offline.seconds
        summary["seconds"]["online"] = self._online_seconds
        summary["passes"] = self.passes

    def restore(self, resume: bool, *, is_same_run: bool = False) -> bool:
        """Load the state of a stopped run, or else a cached one. Return whether there was any.

        `is_same_run` says that the stopped run is known to have these inputs, in any version.
        """
        if resume and self._file and self._read(self._file, is_same_run):
            return True
        if not (self._cache_file and self._read(self._cache_file)):
            return False
        logger.info("This run has been refined before, so it starts from its last pass.")
        self._offline.seconds = self._online_seconds = 0.0
        return True

    def _write(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        arrays = self._snapshot(file.parent)
        with atomic_write(file) as scratch, scratch.open("wb") as stream:
            np.savez(stream, **arrays)

    def _snapshot(self, folder: Path) -> dict[str, Any]:
        """Return the state as arrays. Sections pass through scratch files in the `folder`."""
        progress = self.passes, self.is_finished, self._offline.seconds, self._online_seconds
        arrays: dict[str, Any] = {"name": self._name, "progress": json.dumps(progress)}
        if self._previous and not self.is_finished:
            arrays |= {f"answer.{name}": x for name, x in vars(self._previous).items()}
            for index, trainer in self._trainers.items():
                arrays |= {f"trainer_{index}.{name}": x for name, x in trainer.snapshot().items()}
        for index, section in enumerate(self.sections):
            arrays[f"section_{index}"] = section_bytes(section, folder)
        return arrays

    def _read(self, file: Path, is_same_run: bool = False) -> bool:
        """Load the state from a file, unless that is missing, damaged or from another run."""
        arrays = read_arrays(file)
        try:
            if arrays["name"] != self._name and not is_same_run:
                return False
            saved = [section_from_bytes(arrays[f"section_{i}"]) for i in range(len(self.sections))]
        except (OSError, KeyError, InputError):
            return False
        self._restore(arrays, saved)
        return True

    def _restore(self, arrays: Mapping[str, Any], saved: Sequence[Section]) -> None:
        # A saved cell has lost the description that it was built from, so keep the current cell,
        # unless refinement has given its layers other models.
        restored = []
        for section, current in zip(saved, self.sections, strict=True):
            pairs = zip(section.cell.materials, current.cell.materials, strict=False)
            is_same = all(a == b for a, b in pairs if b.is_homogenised and b.is_inelastic)
            cell = current.cell if is_same else section.cell
            restored.append(replace(section, cell=cell, uses_cache=current.uses_cache))
        self.sections = restored
        values = json.loads(arrays["progress"].item())
        self.passes, self.is_finished, self._offline.seconds, self._online_seconds = values
        if not self.is_finished:
            answer = without_prefix("answer.", arrays)
            self._previous = Answer(**{key: x if x.ndim else x.item() for key, x in answer.items()})
            for index, trainer in self._trainers.items():
                trainer.restore(without_prefix(f"trainer_{index}.", arrays))


class Refinement(BaseRefinement):
    """A job solves with these `sections` and calls `advance`, until `is_finished`."""

    @property
    def error(self) -> float | None:
        """The error of the last pass's answer against the full field, if it has been measured."""
        return self.passes[-1].get("answer_error")

    def advance(self, record: SolveRecord, seconds: float) -> None:
        """Measure a pass whose solve took `seconds`. Then finish, or train the next sections."""
        self._online_seconds += seconds
        if self.is_finished:  # It was restored in its final state.
            return
        with withholding_messages():  # The replays would repeat the warnings of the pass.
            self.measure(record)
            count = len(self.passes)
            gives_up = not record.steps or count >= MAX_PASSES
            if record.answer.softens and count > 1:
                gives_up |= count >= MAX_DAMAGE_PASSES
                gives_up |= self.passes[-1]["points"] >= MAX_DAMAGE_CLUSTERS
            self.is_finished = gives_up or self._meets_tolerance
            if not self.is_finished:
                self.train(record, self.sections, count)
        if (change := self.passes[-1].get("change")) is not None:
            logger.info("Pass %d has changed the answer by %.2f %%.", count, 100 * change)
        self._save()

    @property
    def _meets_tolerance(self) -> bool:
        return self.error is not None and self.error <= self._tolerance

    def measure(self, record: SolveRecord) -> None:
        """Estimate the error of a solve with the current sections, and append it to `passes`."""
        summary = self.compare(record)
        if self._previous:
            summary["change"] = self._previous.distance(record.answer)
        if all(section.is_exact for section in record.points):
            summary["answer_error"] = 0.0
        elif "change" in summary and "excess_strength" in summary:
            summary["answer_error"] = max(summary["change"], replay_error(summary, record.answer))
        self.passes.append(summary)
        self._previous = record.answer

    def report(self, summary: JobSummary, answer: Answer) -> None:
        """Add the passes, their total time and the error reached to the last pass's summary."""
        error, errors, count = self.error, self.passes[-1]["errors"], len(self.passes)
        self._report_passes(summary)
        if self._meets_tolerance:
            advice = (
                f"The answer is within the tolerance of {100 * self._tolerance:g} %. That leaves "
                "out the errors of the mesh and of the cell's grid, which --check estimates."
            )
            if answer.softens and answer.has_limit:
                advice += " With damage, the tolerance covers the peak load, but nothing after it."
        else:
            outcome = (
                "could not be measured" if error is None else f"is still about {100 * error:.2f} %"
            )
            advice = (
                f"The tolerance of {100 * self._tolerance:g} % is not reached: after {count} "
                f"pass{'es' * (count > 1)}, the error {outcome}."
            )
            logger.warning("%s", advice)
        summary["check"] = CheckSummary(
            error=max(errors, default=0.0),
            errors=errors,
            advice=advice,
            within_tolerance=self._meets_tolerance,
        )
        if error is not None:
            summary["check"]["answer_error"] = error


def replay_error(summary: PassSummary, answer: Answer) -> float:
    """Return the error of the answer that a pass's replays predict, or infinity if they failed."""
    from_strength = abs(summary.get("excess_strength", np.inf)) * answer.sensitivity
    return max(from_strength, summary.get("tangent_error", 0.0))
