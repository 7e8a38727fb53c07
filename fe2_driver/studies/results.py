"""The results of a study."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from sca_plate.toolkit import InputError

from .outputs import Output, default_outputs, evaluate
from .values import Parameters, json_value, scalar
from .variants import Summary

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

# The columns of every study's table. A parameter or an output cannot have one of these names.
FIXED_COLUMNS = (
    *("variant", "status", "cause", "folder"),
    *("seconds", "offline_seconds", "online_seconds"),
)


class VariantSummary(TypedDict):
    """One variant in a study's `summary.json`."""

    parameters: Parameters
    """The variant's values, by key."""
    status: str
    """`"ok"` or `"failed"`."""
    summary: Summary | None
    """The summary of the variant's own run, as in `VariantRun.summary`."""
    cause: str | None
    """Why the variant failed, or None."""
    outputs: dict[str, Any]
    """The value of each output, by name. It is None where the variant has none."""
    folder: str | None
    """The variant's folder relative to the study's, or None without `out`."""
    reused: bool
    """Whether the result comes from an earlier study in the same folder."""


class StudySummary(TypedDict):
    """The dictionary `StudyResults.summary`, which is also a study's `summary.json`."""

    failed: int
    """The number of variants that failed."""
    runs: list[VariantSummary]
    """An entry for each variant, in order."""


@dataclass(frozen=True, eq=False)
class VariantRun:
    """The outcome of one variant of a study."""

    number: int
    """The variant's number, counted from 1."""
    parameters: Parameters
    """The variant's values, by key."""
    summary: Summary | None
    """A `PlateSummary`, a `CellSummary`, or the dictionary that the function returned.

    A function's single number is under the key `value`. The summary is None if the variant was
    invalid, or stopped with an error.
    """
    cause: str | None
    """Why the variant failed, or None."""
    seconds: float | None
    """The variant's wall time in seconds, or None if no worker reported one."""
    folder: Path | None
    """The folder of the variant's files, or None without `out`."""
    reused: bool
    """Whether the result comes from an earlier study in the same folder."""

    @property
    def status(self) -> str:
        """`"ok"`, or `"failed"` if there is a `cause`."""
        return "failed" if self.cause else "ok"


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    """The results of `run_study`. A column is a list with an entry for each variant."""

    runs: tuple[VariantRun, ...]
    """The outcome of each variant, in order."""
    _chosen: Mapping[str, Output]

    @cached_property
    def parameters(self) -> dict[str, list[Any]]:
        """A column for each varied key, with None where a variant does not set it.

        Values that are lists or tables appear as JSON text.
        """
        keys = dict.fromkeys(key for run in self.runs for key in run.parameters)
        return {key: [scalar(run.parameters.get(key)) for run in self.runs] for key in keys}

    @cached_property
    def outputs(self) -> dict[str, list[Any]]:
        """A column for each output, by name, with None where a variant does not have it.

        An output whose name is taken by another column of `table` is called `output.NAME`.
        """
        summaries = [run.summary for run in self.runs if run.summary]
        # The first columns are printed, so they come from a variant that has failed, if any has.
        summaries.sort(key=lambda summary: "peak_increment" not in summary)
        chosen = self._chosen or {name: name for s in summaries for name in default_outputs(s)}
        taken = {*FIXED_COLUMNS, *self.parameters}
        return {
            f"output.{name}" if name in taken else name: [_value(output, run) for run in self.runs]
            for name, output in chosen.items()
        }

    @cached_property
    def table(self) -> dict[str, list[Any]]:
        """The columns of `study.csv`, by name.

        They are `variant`, the parameters, `status`, the outputs, `seconds`, `offline_seconds`,
        `online_seconds`, `cause` and `folder`.
        """
        seconds = ((run.summary or {}).get("seconds") for run in self.runs)
        times = [each if isinstance(each, dict) else {} for each in seconds]
        return {
            "variant": [run.number for run in self.runs],
            **self.parameters,
            "status": [run.status for run in self.runs],
            **self.outputs,
            "seconds": [run.seconds for run in self.runs],
            **{f"{part}_seconds": [t.get(part) for t in times] for part in ("offline", "online")},
            "cause": [run.cause for run in self.runs],
            "folder": list(map(_relative_folder, self.runs)),
        }

    @cached_property
    def summary(self) -> StudySummary:
        """The contents of `summary.json`."""
        runs: list[VariantSummary] = [
            {
                "parameters": json_value(run.parameters),
                "status": run.status,
                "summary": run.summary,
                "cause": run.cause,
                "outputs": {name: values[row] for name, values in self.outputs.items()},
                "folder": _relative_folder(run),
                "reused": run.reused,
            }
            for row, run in enumerate(self.runs)
        ]
        return {"failed": sum(run.status == "failed" for run in self.runs), "runs": runs}

    def plot(self) -> "Figure":
        """Draw `study.png`. A notebook shows the figure, and its `savefig` writes it to a file."""
        from .picture import study_figure

        return study_figure(self.table, self.parameters, self.outputs)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return `table` as a data frame, indexed by the variant's number.

        Raises:
            InputError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError:
            raise InputError("this needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame(self.table).set_index("variant")


def _value(output: Output, run: VariantRun) -> Any:
    if run.summary is None:
        return None
    try:
        return evaluate(output, run.summary, run.parameters)
    except Exception as error:  # An error in a user's function must not lose the whole table.
        logger.warning("An output of variant %d failed with %r.", run.number, error)
        return None


def _relative_folder(run: VariantRun) -> str | None:
    return f"{run.folder.parent.name}/{run.folder.name}" if run.folder else None
