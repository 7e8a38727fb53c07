"""The keys of `summary.json` and their types. To a script, a summary is a plain dictionary."""

from typing import NotRequired, TypedDict

from sca_plate import EngineeringConstants

from .increments import AnalysisSummary

SOURCES = {
    "mesh": "the plate's mesh",
    "cell_model": "the plate cell",
    "reduction": "the reduction to clusters or modes",
    "grid": "the cell's grid",
    "time_step": "the increments and time steps",
}
"""The parts of a summary's `error`, and what messages call them."""


class Seconds(TypedDict):
    """The wall time of a job, without imports, compilation and output."""

    offline: float
    """The seconds spent building, loading and refining the sections."""
    online: float
    """The seconds spent in the solver, over all passes and all parts of a resumed run."""


class Ending(TypedDict):
    """How a job ended."""

    converged: bool
    """Whether the job reached its end."""
    failure: NotRequired[str]
    """Why the job did not reach its end. Absent if it did."""
    seconds: Seconds
    """The wall time of the offline and the online stage."""


class CheckSummary(TypedDict):
    """The errors of a job, as fractions. An error that has not been measured is absent."""

    answer_error: NotRequired[float]
    """The estimated error of the [answer](../guides/accuracy.md#the-answer) against the full
    field of the solid cell. With a tolerance and no check, against the section's own full field."""
    reduction_error: NotRequired[float]
    """The part of `answer_error` that comes from clusters or modes."""
    plate_cell_error: NotRequired[float]
    """The part of `answer_error` that comes from the plate cell. It may cancel the other part."""
    mesh_error: NotRequired[float]
    """An approximate estimate of the further error from the plate's mesh."""
    grid_error: NotRequired[float]
    """An approximate estimate of the further error from the cell's grid."""
    within_tolerance: NotRequired[bool]
    """Whether the refinement has reached `section.tolerance`. Absent without one."""
    advice: str
    """A sentence that names the largest error and the key to change, if one is too large."""
    error: float
    """The largest of `errors`."""
    errors: list[float]
    """The resultant error of each replayed point, as in `SectionCheck.errors`. For a checked
    plate, the points are those of the section with the largest error."""
    positions: NotRequired[list[list[float]]]
    """The x and y of each replayed point, and on a shell its z. Only with a plate's check."""


class ErrorSummary(TypedDict, total=False):
    """The error of a plate's [answer](../guides/accuracy.md#the-answer), as fractions.

    Every run has `mesh`. The others need a target or a check.
    """

    total: float
    """The error against the converged plate with a solid cell: the root of the sum of the squares
    of the five parts, without any that are `unmeasured`."""
    mesh: float
    """The part from the plate's mesh. Without a target or a check it is a rough estimate."""
    cell_model: float
    """The part from a plate cell in place of the solid cell."""
    reduction: float
    """The part from clusters or modes."""
    grid: float
    """The part from the cell's grid."""
    time_step: float
    """The part from the size of the increments and time steps."""
    stress: float
    """The error of the peak stress or utilisation, from the mesh and the grid. It is not part of
    the `total`, and is absent if the peak is singular."""
    unmeasured: list[str]
    """The names of the parts that could not be measured. Absent if there is none."""
    target: float
    """The target of the run."""
    within_target: bool
    """Whether all parts have been measured, and their `total` meets the `target`."""


class PassSummary(TypedDict):
    """One solve of a run that has a tolerance or a target."""

    refined: NotRequired[str]
    """With a target: what this pass has refined, as a part of `error`. Absent in the first pass."""
    elements: NotRequired[int]
    """With a target: the number of elements."""
    substeps: NotRequired[int]
    """With a target: the number of parts into which each increment or time step was divided."""
    points: int
    """The largest number of clusters or cubature points in a section."""
    change: NotRequired[float]
    """The relative change of the answer since the previous pass. Absent in the first pass."""
    errors: list[float]
    """The resultant error of each history that was then replayed on the full field, a fraction."""
    replayed: list[int]
    """The index of the Gauss point of each replayed history."""
    excess_strength: NotRequired[float]
    """By how much the sections are too strong on the replayed histories, a fraction. Absent if the
    full field could not follow them."""
    tangent_error: NotRequired[float]
    """The error of the sections' tangent stiffness on the replayed histories, a fraction. Present
    if a later step's modes depend on that tangent."""
    answer_error: NotRequired[float]
    """The largest of `change`, `tangent_error` and the error that `excess_strength` causes. Absent
    without `change` or `excess_strength`."""


class JobSummary(Ending):
    """The keys that the summaries of a plate and of a cell share."""

    warnings: list[str]
    """The warnings that the job logged."""
    notices: list[str]
    """The notices that the job logged."""
    check: NotRequired[CheckSummary]
    """The error against the full-field cell. Present only with a check or a tolerance."""
    passes: NotRequired[list[PassSummary]]
    """Each solve of a job with a tolerance or a target. The results are those of the last."""


class PlateSummary(JobSummary, AnalysisSummary):
    """The dictionary `Results.summary`, which is also a plate's `summary.json`.

    Lists over the increments have no entry for the unloaded start.
    """

    elements: int
    """The number of elements."""
    gauss_points: int
    """The number of Gauss points."""
    error: NotRequired[ErrorSummary]
    """The error of the answer. Absent while a run is unfinished."""
    mass: NotRequired[float]
    """The mass of the plate. Present only if every material has a density."""


class CellResponse(TypedDict, total=False):
    """The keys of a cell's summary that need densities, expansions, strengths or loads."""

    mass_per_area: float
    """The mass per area of plate. Present only if every material has a density."""
    expansion: list[float]
    """The six free strains per degree, as in `Section.expansion`. Present only with an
    expansion."""
    first_failure: dict[str, list[float]]
    """For each resultant on its own: the negative and the positive value at which the utilisation
    is 1. Present only with a strength."""
    fibre_failure: dict[str, list[float]]
    """For each resultant on its own: the negative and the positive value at which fibres break,
    as in `fibre_limits`. A resultant is left out if the matrix gives way first."""
    coupons: dict[str, float]
    """The strengths `Xt`, `Xc`, `Yt`, `Yc`, `S12_offset` and `S12` that the `coupon_tests` have
    found, as positive stresses. Present only with `--coupons`, like the next three keys."""
    coupon_modes: dict[str, str]
    """What ended each test, as in `Coupon.mode`."""
    coupon_moduli: dict[str, float]
    """The initial slope of each test's curve, a stress."""
    coupon_first_failure: dict[str, float]
    """The stress at the first crack or yield in each test."""
    time: list[float]
    """The time at the end of each increment. Present only with a path."""
    strain: list[list[float]]
    """(increments, c): the total strains, as in `STRAINS`. Present only with a path."""
    resultants: list[list[float]]
    """(increments, c): the stress resultants, as in `RESULTANTS`. Present only with a path."""
    maxima: dict[str, list[float]]
    """The cell's largest `von_mises`, `utilisation`, `plastic_strain` and so on, in each increment.
    Present only with a path."""
    last_strain: list[float]
    """(c,): the last converged strains, which after a failure may lie beyond the last increment.
    Present only with a path."""
    last_resultants: list[float]
    """(c,): the resultants at `last_strain`."""
    last_maxima: dict[str, float]
    """The `maxima` at `last_strain`."""
    caveats: list[str]
    """Why `first_failure`, `fibre_failure` or `coupons` may be wrong, as in `Section.caveats`."""


class CellSummary(JobSummary, CellResponse):
    """The dictionary `CellResults.summary`, which is also a cell's `summary.json`.

    Its arrays are nested lists, with c = 8 or 6 components.
    """

    stiffness: list[list[float]]
    """(c, c): the elastic ABD-S matrix, as in `Section.stiffness`."""
    constants: EngineeringConstants
    """The engineering constants, as in `Section.constants`."""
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
