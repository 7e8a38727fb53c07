"""The results of a study."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from sca_plate.toolkit import InputError

from .outputs import Output, default_outputs, evaluate
from .values import Parameters, plain, scalar
from .variants import Summary

if TYPE_CHECKING:
    import pandas

logger = logging.getLogger(__name__)

OWN_COLUMNS = (
    "variant",
    "status",
    "seconds",
    "offline_seconds",
    "online_seconds",
    "cause",
    "folder",
)


class VariantSummary(TypedDict):
    parameters: Parameters
    status: str
    summary: Summary | None
    cause: str | None
    outputs: dict[str, Any]
    folder: str | None
    reused: bool


class StudySummary(TypedDict):
    failed: int
    runs: list[VariantSummary]


@dataclass(frozen=True, eq=False)
class VariantRun:
    number: int
    """Counted from 1."""
    parameters: Parameters
    summary: Summary | None
    """That of a single run. None if the variant was invalid, or stopped with an error."""
    cause: str | None
    seconds: float | None
    folder: Path | None
    reused: bool
    """Whether it is the result of an earlier study in the same folder."""

    @property
    def status(self) -> str:
        return "failed" if self.cause else "ok"


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults:
    """A run for each variant, and the table with a row for each."""

    runs: tuple[VariantRun, ...]
    _chosen: Mapping[str, Output]

    @cached_property
    def parameters(self) -> dict[str, list[Any]]:
        """Columns by key. A variant that does not set a key has None."""
        keys = dict.fromkeys(key for run in self.runs for key in run.parameters)
        return {key: [scalar(run.parameters.get(key)) for run in self.runs] for key in keys}

    @cached_property
    def outputs(self) -> dict[str, list[Any]]:
        """Columns by name. A variant that does not have an output has None."""
        summaries = [run.summary for run in self.runs if run.summary]
        chosen = self._chosen or {name: name for s in summaries for name in default_outputs(s)}
        taken = {*OWN_COLUMNS, *self.parameters}
        return {
            f"output.{name}" if name in taken else name: [_value(output, run) for run in self.runs]
            for name, output in chosen.items()
        }

    @cached_property
    def table(self) -> dict[str, list[Any]]:
        """The columns of `study.csv`."""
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
                "parameters": plain(run.parameters),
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

    def to_pandas(self) -> "pandas.DataFrame":
        try:
            import pandas
        except ImportError:
            raise InputError("this needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame(self.table).set_index("variant")


def _value(output: Output, run: VariantRun) -> Any:
    if run.summary is None:
        return None
    try:
        return evaluate(output, run.summary)
    except Exception as error:  # A user's function must not cost the study its table.
        logger.warning("An output of variant %d failed with %r.", run.number, error)
        return None


def _relative_folder(run: VariantRun) -> str | None:
    return f"{run.folder.parent.name}/{run.folder.name}" if run.folder else None
