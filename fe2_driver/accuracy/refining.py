"""The passes of a job with a `tolerance`: where they start, what is kept, and what is reported."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from sca_plate import InputError, Section
from sca_plate.toolkit import Progress

from ..io.messages import Messages, collecting_messages, holding_messages
from ..results.summaries import CheckSummary, JobSummary
from .answers import Answer
from .refinement import Refinement
from .refinement_file import cached_refinement, read_refinement, write_refinement
from .traces import Trace

logger = logging.getLogger(__name__)


class _Summarised(Protocol):
    @property
    def summary(self) -> JobSummary: ...


Outcome = TypeVar("Outcome", bound=_Summarised)


class Refining:
    """The refinement of one job, whose inputs have these `contents`.

    It starts from the cache if the same job has ended before. With a `file`, it can be resumed.
    """

    def __init__(
        self,
        sections: Sequence[Section],
        tolerance: float,
        contents: Mapping[str, str],
        file: Path | None,
        progress: Progress | None,
    ) -> None:
        self.refinement = Refinement(sections, progress)
        self._tolerance, self._file = tolerance, file
        self._cached = cached_refinement(contents)
        self._uses_cache = all(section.uses_cache for section in sections)
        self._built_seconds = sum(section.offline_seconds for section in sections)

    def restore(self, resume: bool) -> bool:
        """Whether there was a state to go on from."""
        refinement, name = self.refinement, self._cached.stem
        if resume and self._file and read_refinement(self._file, refinement, name):
            return True
        if not (self._uses_cache and read_refinement(self._cached, refinement, name)):
            return False
        logger.info("This run has been refined before, so it starts from its last sections.")
        refinement.offline.seconds = refinement.online_seconds = 0.0
        return True

    def run(self, solve: Callable[[Sequence[Section], Messages], tuple[Outcome, Trace]]) -> Outcome:
        """The last pass. The warnings of the others are dropped, as their results are."""
        refinement = self.refinement
        while True:
            with holding_messages() as messages:
                outcome, trace = solve(refinement.sections, messages)
            refinement.online_seconds += outcome.summary["seconds"]["online"]
            if not refinement.is_finished:
                # The refinement's replays would repeat the warnings of the pass.
                with holding_messages():
                    refinement.advance(trace, self._tolerance)
                self._keep()
            if refinement.is_finished:
                # The refinement has measured the error that these warnings guess at.
                with collecting_messages() as of_job:
                    for each in (messages, of_job):
                        each.drop_advice("Set section.tolerance")
                messages.log()
                self._report(outcome.summary, trace.answer)
                return outcome

    def _keep(self) -> None:
        refinement, name = self.refinement, self._cached.stem
        if "change" in (last := refinement.passes[-1]):
            logger.info(
                "Pass %d has changed the answer by %.2f %%.",
                len(refinement.passes),
                100 * last["change"],
            )
        if self._file:
            write_refinement(self._file, refinement, name)
        if refinement.is_finished and self._uses_cache and len(refinement.passes) > 1:
            try:
                write_refinement(self._cached, refinement, name)
            except (OSError, InputError) as error:
                logger.warning("Cannot write to the cache (%s). Set SCA_PLATE_CACHE.", error)

    def _report(self, summary: JobSummary, answer: Answer) -> None:
        refinement, error = self.refinement, self.refinement.error
        errors, count = refinement.passes[-1]["errors"], len(refinement.passes)
        summary["seconds"]["offline"] = self._built_seconds + refinement.offline.seconds
        summary["seconds"]["online"] = refinement.online_seconds
        summary["passes"] = refinement.passes
        is_reached = error is not None and error <= self._tolerance
        if is_reached:
            advice = (
                f"The answer is within the tolerance of {100 * self._tolerance:g} %. That leaves "
                "out the errors of the mesh and of the cell's grid, which --check estimates."
            )
            if answer.softens and answer.has_limit:
                advice += " With damage, the answer is the peak load, and not what follows it."
        else:
            left = (
                "could not be measured" if error is None else f"is still about {100 * error:.2f} %"
            )
            advice = (
                f"The tolerance of {100 * self._tolerance:g} % is not reached: after {count} "
                f"pass{'es' * (count > 1)}, the error {left}."
            )
            logger.warning("%s", advice)
        summary["check"] = CheckSummary(
            error=max(errors, default=0.0),
            errors=errors,
            advice=advice,
            within_tolerance=is_reached,
        )
        if error is not None:
            summary["check"]["answer_error"] = error
