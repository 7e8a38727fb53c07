"""What `summary.json` holds, which to a script is a plain dictionary. See docs/file-formats.md."""

from typing import NotRequired, TypedDict

from ..analyses.outcomes import AnalysisSummary


class Seconds(TypedDict):
    """The wall time of a job, without imports, compilation and output."""

    offline: float
    """The seconds spent building or loading the sections."""
    online: float
    """The seconds spent in the solver, over all parts of a resumed run."""


class Ending(TypedDict):
    converged: bool
    """Whether the job reached its end."""
    failure: NotRequired[str]
    """Why the job did not reach its end. Absent if it did."""
    seconds: Seconds
    """The wall time of the offline and the online stage."""


class CheckSummary(TypedDict):
    """The reduced model's error against the full-field cell.

    For a plate, it is the check of the section with the largest error.
    """

    error: float
    """The largest of `errors`, a fraction."""
    errors: list[float]
    """The resultant error of each checked point, a fraction, as in `SectionCheck.errors`."""
    advice: str
    """A sentence that says which options to change if the error is above 3 %."""
    positions: NotRequired[list[list[float]]]
    """(points, 2): the x and y of the checked Gauss points, as lengths. Only for a plate."""


class JobSummary(Ending):
    """What the summaries of a plate and of a cell share."""

    warnings: list[str]
    """The warnings that the job logged."""
    notices: list[str]
    """The notices that the job logged."""
    check: NotRequired[CheckSummary]
    """The error against the full-field cell. Present only if a check was asked for and ran."""


class PlateSummary(JobSummary, AnalysisSummary):
    """The dictionary `Results.summary`, which is also a plate's `summary.json`.

    Lists over the increments have no entry for the unloaded start.
    """

    elements: int
    """The number of elements."""
    gauss_points: int
    """The number of Gauss points."""


class CellResponse(TypedDict, total=False):
    """What a cell's summary has only where there are densities, or a path."""

    mass_per_area: float
    """The mass per area of plate. Present only if every material has a density."""
    time: list[float]
    """The time at the end of each increment. Present only with a path."""
    strain: list[list[float]]
    """(increments, c): the total strains, as in `STRAINS`. Present only with a path."""
    resultants: list[list[float]]
    """(increments, c): the stress resultants, as in `RESULTANTS`. Present only with a path."""


class CellSummary(JobSummary, CellResponse):
    """The dictionary `CellResults.summary`, which is also a cell's `summary.json`.

    Its arrays are nested lists, with c = 8 or 6 components.
    """

    stiffness: list[list[float]]
    """(c, c): the elastic ABD-S matrix, as in `Section.stiffness`."""
    size: NotRequired[list[float]]
    """The cell's lengths along x and y. Absent for a laminate."""
    resolution: list[int]
    """The number of voxels along x, y and z."""
    thickness: float
    """The total thickness, a length."""
    volume_fractions: dict[str, float]
    """The fraction of the cell's volume, by material name."""
    void_fraction: float
    """The fraction of the cell's volume that is void."""
    yarn_fraction: NotRequired[float]
    """The yarn volume fraction. Present only for a textile."""
