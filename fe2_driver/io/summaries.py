"""What `summary.json` holds, which to a script is a plain dictionary. See docs/file-formats.md."""

from typing import NotRequired, TypedDict

from ..analyses.outcomes import AnalysisSummary


class Seconds(TypedDict):
    offline: float
    online: float


class Ending(TypedDict):
    converged: bool
    failure: NotRequired[str]
    seconds: Seconds


class CheckSummary(TypedDict):
    error: float
    errors: list[float]
    advice: str
    positions: NotRequired[list[list[float]]]


class JobSummary(Ending):
    """What the summaries of a plate and of a cell share."""

    warnings: list[str]
    notices: list[str]
    check: NotRequired[CheckSummary]


class PlateSummary(JobSummary, AnalysisSummary):
    elements: int
    gauss_points: int


class CellResponse(TypedDict, total=False):
    """What a cell's summary has only where there are densities, or a path."""

    mass_per_area: float
    time: list[float]
    strain: list[list[float]]
    resultants: list[list[float]]


class CellSummary(JobSummary, CellResponse):
    stiffness: list[list[float]]
    size: NotRequired[list[float]]
    resolution: list[int]
    thickness: float
    volume_fractions: dict[str, float]
    void_fraction: float
    yarn_fraction: NotRequired[float]
