"""The results of analyses. Shapes have n nodes, g Gauss points and c = 8 or 6 components."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray, IntArray

from ..fem.gauss_points import GaussPoints
from ..fem.microstates import Substep


class StrainHistory(NamedTuple):
    """The strains and resultants of some Gauss points over some steps, in their cells' axes."""

    strains: FloatArray
    """(steps, points, c), like the `resultants`."""
    resultants: FloatArray
    time_steps: FloatArray
    """(steps,)"""
    temperatures: FloatArray | None
    """(steps, points, 2), or None if no step has any."""


def point_history(steps: Sequence[Substep], points: IntArray) -> StrainHistory:
    """Gather the history of the Gauss points with some indices."""
    heats = [None if x is None else x[points] for x in (step.temperatures for step in steps)]
    cold, is_heated = np.zeros((len(points), 2)), any(x is not None for x in heats)
    return StrainHistory(
        np.array([step.strains[points] for step in steps]),
        np.array([step.resultants[points] for step in steps]),
        np.array([step.dt for step in steps]),
        np.array([cold if x is None else x for x in heats]) if is_heated else None,
    )


@dataclass(frozen=True, eq=False)
class Increment:
    """The plate in equilibrium at one load factor.

    Shapes have n nodes, g Gauss points and c = 8 or 6 components.
    """

    number: int
    """The increment's number, counted from 1 over all legs and steps."""
    load_factor: float
    """The factor on the loads and the prescribed displacements. In a step with `loads` it is the
    fraction of the way to them, and in a transient step the factor of the first history."""
    time: float
    """The time since the start of the analysis, in the unit of its `duration`."""
    iterations: int
    """The Newton iterations since the last increment, including abandoned steps."""
    displacements: FloatArray
    """(n, 5): u, v and w as lengths, and theta_x and theta_y in radians. A shell has (n, 6), with
    rx, ry and rz."""
    reaction: FloatArray
    """(3,): the total force of the supports on the plate, along x, y and z."""
    probes: dict[str, dict[str, float]]
    """The `displacements` at each probe, by name, as in `probes["centre"]["w"]`."""
    points: GaussPoints
    """The Gauss points and their sections."""
    strains: FloatArray
    """(g, c): the total strains, as in `STRAINS`, in the `GaussPoints.axes`."""
    resultants: FloatArray
    """(g, c): the stress resultants, as in `RESULTANTS`, in the same axes."""
    maxima: dict[str, FloatArray]
    """(g,) by name: the largest value in each point's cell of `von_mises`, of any `utilisation`,
    `fibre_utilisation` and `ligament_stress`, and of the laws' output variables, such as
    `plastic_strain` and `damage`."""
    steps: tuple[Substep, ...]
    """Every step since the last increment. Replayed in order, they give any point's history."""
    failure_mode: IntArray | None = None
    """(g,): the mode of the `utilisation`, as an index into `FAILURE_MODES`. None without one."""
    failure_material: IntArray | None = None
    """(g,): the material that has the `utilisation`, as an index into the `material_names` of the
    point's section."""
    step: int = 0
    """The index of its analysis among the run's steps, from 0."""
    loads: dict[str, float] = field(default_factory=dict)
    """The factor on each named load, and on each named support that moves."""
    reactions: dict[str, FloatArray] = field(default_factory=dict)
    """(6,) for each named support: its force on the plate, and that force's moment about the
    origin."""
    driving_force: float | None = None
    """The force with which the supports move the plate, if they do so in a static step."""
    energy: dict[str, float] = field(default_factory=dict)
    """In a transient step: the [energies](../guides/steps.md#energy), by name."""
    fracture: dict[str, NDArray[Any]] = field(default_factory=dict)
    """If fibres can break: the arrays of `Microstate.fracture` at each Gauss point, such as
    `fibre_damage` (g, plies). `dissipated_energy` and `stabilisation_energy` (g,) are added, per
    area of plate."""

    def band_widths(self, points: IntArray) -> FloatArray | None:
        """Return the `lengths` with which to `replay` some Gauss points up to this increment.

        Args:
            points: The indices of the Gauss points.
        """
        if not (fracture := self.fracture):
            return None
        # Any width serves a point whose fibres are whole.
        widths = fracture["length"][points]
        return np.where(widths > 0, widths, np.sqrt(4 * self.points.areas[points]))


@dataclass(frozen=True, eq=False)
class Modes:
    """The m lowest modes of vibration or of buckling, of a plate with n nodes."""

    values: FloatArray
    """(m,), ascending: frequencies in cycles per unit time, or buckling load factors."""
    shapes: FloatArray
    """(m, n, 5): u, v, w, theta_x and theta_y of each mode. A shell has six, with rx, ry and rz.

    Each is scaled so that its largest u, v or w is 1, and a shell's buckling mode so that its
    largest displacement has the length 1. A mode of rotations alone is scaled by its largest
    rotation.
    """
    points: GaussPoints
    """The Gauss points and their sections."""


REACTIONS = ("Fx", "Fy", "Fz", "Mx", "My", "Mz")
ModesKey = Literal["frequencies", "buckling_factors"]
MODE_VALUES: dict[ModesKey, str] = {
    "frequencies": "frequency",
    "buckling_factors": "buckling_factor",
}
"""The summary's key for the values of each kind of mode, and the name of one value."""


class WorstPlace(TypedDict):
    """The largest value of a measure of stress, over all Gauss points and increments."""

    value: float
    """The largest value."""
    increment: int
    """The number of its increment, from 1."""
    position: list[float]
    """The x and y of its Gauss point, and on a shell its z."""
    material: NotRequired[str]
    """For the utilisation: the name of the material that is nearest to failure."""
    mode: NotRequired[str]
    """For the utilisation: how it would fail, as in `FAILURE_MODES`."""
    edge_value: NotRequired[float]
    """The largest value of any increment under the smoothed resultants, at the plate's edges and
    wherever the resultants have a kink or a jump. Present if it is larger than `value`, as at a
    clamped edge or over an interior support."""
    edge_position: NotRequired[list[float]]
    """The x and y of the node that has the `edge_value`, and on a shell its z."""
    edge_increment: NotRequired[int]
    """The number of the increment that has the `edge_value`."""
    edge_material: NotRequired[str]
    """For the utilisation: the material that has the `edge_value`."""
    edge_mode: NotRequired[str]
    """For the utilisation: how that material would fail."""


def all_factors(increment: Increment) -> dict[str, float]:
    """Return the factor of each name's loads, with the empty name for those that have none."""
    return {"": increment.load_factor} | increment.loads


class FirstFailure(TypedDict):
    """Where and when the matrix first cracks or yields, or fibres first break, at a Gauss point."""

    increment: int
    """The number of the first increment that shows it."""
    load_factor: float
    """The load factor, interpolated within that increment."""
    load: NotRequired[float]
    """The force at that load factor, of the same kind as `peak_load`."""
    position: list[float]
    """The x and y of the Gauss point, and on a shell its z."""
    ply: NotRequired[int]
    """For fibres: the number of the layer, or of the weave's ply, from 1 at the bottom."""
    mode: str
    """How it fails, as in `FAILURE_MODES`."""


class AnalysisSummary(TypedDict, total=False):
    """What an analysis adds to the summary of a run. Lists have an entry for each increment, and so
    are absent for modes."""

    load_factor: list[float]
    """The load factor of each increment."""
    time: list[float]
    """The time at the end of each increment."""
    iterations: list[int]
    """The number of Newton iterations of each increment."""
    reaction: list[list[float]]
    """(increments, 3): the total x, y, z force of the supports on the plate."""
    reactions: dict[str, list[list[float]]]
    """(increments, 6) for each named support: Fx, Fy and Fz on the plate, and Mx, My and Mz about
    the origin."""
    loads: dict[str, list[float]]
    """The factor of each named load and moving support, in each increment. Absent without any."""
    energy: dict[str, list[float]]
    """Transient only: the [energies](../guides/steps.md#energy) in each increment, by name."""
    steps: list["StepSummary"]
    """With steps: the summary of each that has begun. The lists beside it run through all steps,
    and the modes are those of the last step of their kind."""
    probes: dict[str, dict[str, list[float]]]
    """A value for each increment, by probe and degree of freedom. `u`, `v` and `w` are
    lengths, and `theta_x` and `theta_y`, or a shell's `rx`, `ry` and `rz`, are in radians."""
    maxima: dict[str, list[float]]
    """The plate's largest `von_mises`, `utilisation`, `plastic_strain`, `damage` and
    so on, in each increment."""
    worst: dict[str, WorstPlace]
    """Where and when `von_mises`, both utilisations and `ligament_stress` are largest."""
    factor_of_safety: float
    """The inverse of the largest utilisation, including any `edge_value`. Present only
    while the stresses are in proportion to the loads. It is the margin against the first crack or
    yield."""
    fibre_factor_of_safety: float
    """The factor on the resultants at which fibres break, where `fibre_utilisation` is largest.
    Present if fibres have a strength, also after the first crack. Once they have broken, it is the
    load factor of `first_fibre_failure` over the largest of the `factors`, and only a first static
    step has it."""
    first_crack: FirstFailure
    """The first crack or yield, in a plate whose fibres can break."""
    first_fibre_failure: FirstFailure
    """The first rupture of fibres. The next seven keys are present only once they have broken."""
    peak_load: float
    """The largest `driving_force` or `applied_force`. Like the next three keys, it is present if
    the load has fallen while fibres broke."""
    peak_load_factor: float
    """The load factor at the peak load."""
    peak_displacement: float
    """The stroke of the moving supports at the peak load or, without any, the largest
    displacement."""
    peak_increment: int
    """The number of the increment at the peak load."""
    applied_force: list[float]
    """If loads have broken the plate, and not moving supports: the size of the total force in each
    increment, along the loads that the step with the peak changes. Of two opposed forces it is the
    larger."""
    dissipated_energy: float
    """The energy that cracks and flow have dissipated since the start of the run."""
    stabilisation_energy: float
    """The part of that which was dissipated in [forced steps](../theory.md#following-a-crack),
    out of equilibrium. It is usually zero."""
    caveats: list[str]
    """Why the largest stress or utilisation may be wrong, as sentences. Present if there is a
    utilisation or a caveat."""
    largest_displacement: list[float]
    """The length of the largest displacement of any node, in each increment."""
    last_load_factor: float
    """The last converged load factor, which may lie beyond the last increment."""
    driving_force: list[float]
    """The force with which the supports move the plate, in each increment.

    Present only if a support prescribes a non-zero `u`, `v` or `w`. It is the work of the support
    forces on those displacements, divided by the largest movement of one support relative to
    another. If all supports move together, it is the reaction along their movement.
    """
    frequencies: list[float]
    """Frequency analysis only: the frequencies, ascending, in cycles per unit time."""
    buckling_factors: list[float]
    """Buckling analysis only: the buckling load factors, ascending."""


class StepSummary(AnalysisSummary):
    """One entry of a summary's `steps`."""

    name: str
    """The step's name, or `step_1` and so on."""
    kind: str
    """The step's kind of analysis."""
    converged: bool
    """Whether the step reached its end."""
