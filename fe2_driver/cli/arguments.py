"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

CaseFile = Annotated[Path, Argument(metavar="CASE.toml", help="The case file.")]
ResultsFile = Annotated[
    Path, Argument(metavar="RESULTS", help="A run's results.h5, or the folder that holds it.")
]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="The output folder. [default: CASE_out]")
]
OutBesideResults = Annotated[
    Path | None, Option("--out", metavar="DIR", help="The output folder. [default: the run's]")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the case, as in section.clusters=32. May be repeated.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print only the summary, as JSON.")]
Save = Annotated[
    Path | None, Option("--save", metavar="FILE.h5", help="Keep the section in a file.")
]
Check = Annotated[
    bool, Option("--check", help="Estimate the error of the answer, and its sources.")
]
SchedulerAddress = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on the workers of this Dask scheduler."),
]


def out_folder(out: Path | None, case: Path) -> Path:
    return out or Path(f"{case.stem}_out")


def results_folder(out: Path | None, results: Path) -> Path:
    return out or (results if results.is_dir() else results.parent)


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """The values of `--set` by key, in the order in which they take effect."""
    from ..io.case.overrides import parse_setting

    values: dict[str, Any] = {}
    for key, value in map(parse_setting, settings or ()):
        values.pop(key, None)
        values[key] = value
    return values
