"""Refining a run's sections on its own strain histories, until its answer holds."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from sca_plate import Section, SectionTrainer, build_section
from sca_plate.toolkit import Progress, Stopwatch

from .answers import Answer
from .sampling import Comparison, replay_sample
from .traces import Trace

MAX_PASSES = 7
# About this many steps of a long run stand for the range of its strains.
STEPS = 32
# With damage, there is no pass after this many, or after one with this many clusters.
MAX_CRACKING_PASSES, MAX_CRACKING_CLUSTERS = 5, 400


class PassSummary(TypedDict):
    """One solve of a run that refines its sections."""

    points: int
    """The largest number of clusters or cubature points in a section."""
    change: NotRequired[float]
    """How far the answer is from that of the last pass, a fraction. Absent in the first."""
    errors: list[float]
    """The resultant error of each history that was then replayed on the full field, a fraction."""
    replayed: list[int]
    """The index of each of those Gauss points."""
    excess_strength: NotRequired[float]
    """By how much the sections are too strong on those histories, a fraction. Absent if the full
    field could not follow them."""
    tangent_error: NotRequired[float]
    """The error of the sections' tangent stiffness on those histories, a fraction. Present if a
    later step's modes rest on that tangent."""
    answer_error: NotRequired[float]
    """The largest of `change`, `tangent_error` and the error that `excess_strength` causes. Absent
    without `change` or `excess_strength`."""


class Refinement:
    """The sections to solve with next, and what the solves so far have shown."""

    def __init__(self, sections: Sequence[Section], progress: Progress | None) -> None:
        self.sections = list(sections)
        self.passes: list[PassSummary] = []
        self.is_finished = False
        self.offline = Stopwatch()
        """The time of the replays and the training."""
        self.online_seconds = 0.0
        """That of the solves of the `passes`, which their caller adds."""
        self._trainers = {
            index: SectionTrainer(section, progress)
            for index, section in enumerate(sections)
            if not (section.is_exact or section.is_linear or section.cell.is_laminate)
        }
        self._previous: Answer | None = None

    @property
    def error(self) -> float | None:
        """That of the last pass's answer against the full field, if it has been measured."""
        return self.passes[-1].get("answer_error")

    def measure(self, trace: Trace) -> None:
        """Add the pass that gave this `trace` with the present sections."""
        comparisons = self.learn(trace, self.sections)
        summary = PassSummary(
            points=max(section.size["points"] for section in trace.points),
            errors=[error for each in comparisons for error in each.errors.tolist()],
            replayed=[point for each in comparisons for point in each.points.tolist()],
        )
        tangent_error = float(np.max([each.tangent_error for each in comparisons], initial=0))
        if trace.steps and all(x.is_complete for x in comparisons) and np.isfinite(tangent_error):
            if tangent_error:
                summary["tangent_error"] = tangent_error
            work = sum(each.work for each in comparisons)
            summary["excess_strength"] = float(
                sum(each.excess for each in comparisons) / (work or 1)
            )
        if self._previous:
            summary["change"] = self._previous.distance(trace.answer)
        if all(section.is_exact for section in trace.points):
            summary["answer_error"] = 0.0
        elif "change" in summary and "excess_strength" in summary:
            summary["answer_error"] = max(summary["change"], replay_error(summary, trace.answer))
        self.passes.append(summary)
        self._previous = trace.answer

    def learn(self, trace: Trace, solved_with: Sequence[Section]) -> list[Comparison]:
        """Replay new histories of the sections that the `trace` has in the place of ours."""
        rng = np.random.default_rng([solved_with[0].options.seed, len(self.passes)])
        with self.offline.running():
            return [
                replay_sample(trace, solved_with[index], trainer, rng)
                for index, trainer in self._trainers.items()
                if solved_with[index] in trace.points and trace.steps
            ]

    def train(self, trace: Trace, solved_with: Sequence[Section], level: int) -> None:
        """Replace the sections by some that follow all that they have learnt."""
        with self.offline.running():
            for index, section in enumerate(self.sections):
                if solved_with[index] not in trace.points or section.is_exact:
                    continue
                if trainer := self._trainers.get(index):
                    steps = {trace.peak, *range(0, len(trace.steps), -(-len(trace.steps) // STEPS))}
                    strains = [
                        x.mechanical for x in trace.of_section(solved_with[index], sorted(steps))
                    ]
                    self.sections[index] = trainer.refined(level, strains)
                else:
                    options: dict[str, Any] = dict(section.options) | {
                        "method": "fft",
                        "tolerance": None,
                    }
                    self.sections[index] = build_section(section.cell, **options)

    def advance(self, trace: Trace, tolerance: float) -> None:
        """`measure` a pass, and then either finish or `train`."""
        self.measure(trace)
        is_stuck = not trace.steps or len(self.passes) >= MAX_PASSES
        if trace.answer.softens and len(self.passes) > 1:
            is_stuck |= len(self.passes) >= MAX_CRACKING_PASSES
            is_stuck |= self.passes[-1]["points"] >= MAX_CRACKING_CLUSTERS
        self.is_finished = is_stuck or (self.error is not None and self.error <= tolerance)
        if not self.is_finished:
            self.train(trace, self.sections, len(self.passes))

    def state(self) -> dict[str, NDArray[Any]]:
        """Plain arrays from which one of the same inputs goes on, with these `sections`."""
        values = self.passes, self.is_finished, self.offline.seconds, self.online_seconds
        arrays: dict[str, NDArray[Any]] = {"progress": np.array(json.dumps(values))}
        if self._previous and not self.is_finished:
            arrays |= _prefixed("answer", self._previous.arrays())
            for index, trainer in self._trainers.items():
                arrays |= _prefixed(f"trainer_{index}", trainer.snapshot())
        return arrays

    def restore(self, sections: Sequence[Section], arrays: Mapping[str, NDArray[Any]]) -> None:
        self.sections = list(sections)
        values = json.loads(arrays["progress"].item())
        self.passes, self.is_finished, self.offline.seconds, self.online_seconds = values
        if not self.is_finished:
            self._previous = Answer.from_arrays(_part("answer", arrays))
            for index, trainer in self._trainers.items():
                trainer.restore(_part(f"trainer_{index}", arrays))


def replay_error(summary: PassSummary, answer: Answer) -> float:
    """The error of a pass's answer that its replays predict, or infinity if they have failed."""
    caused = abs(summary.get("excess_strength", np.inf)) * answer.sensitivity
    return max(caused, summary.get("tangent_error", 0.0))


def _prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def _part(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    parts = ((*name.partition("."), values) for name, values in arrays.items())
    return {name: values for head, _, name, values in parts if head == prefix}
