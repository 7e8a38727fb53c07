"""The results of a plate analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from sca_plate import Section
from sca_plate.toolkit import (
    RESULTANTS,
    Count,
    FloatArray,
    InputError,
    IntArray,
    Spec,
    Whole,
    under,
)

from ..fem.bases import PlateBasis
from ..fem.elements.interpolation import interpolation
from ..fem.gauss_points import GaussPoints
from ..fem.unknowns import unknowns_of
from ..meshes import PlateMesh
from ..meshes.on import Position
from .increments import MODE_VALUES, AnalysisSummary, Increment, Modes
from .smoothing.edge_moments import ResultantSmoothing
from .summaries import PlateSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The results of a plate, from `run_plate`, `run_case` or `open_results`.

    Shapes have k increments, n nodes, g Gauss points and c = 8 or 6 components. A frequency or
    buckling analysis has `modes`, and no increments.
    """

    summary: PlateSummary
    """The contents of `summary.json`."""
    mesh: PlateMesh
    """The nodes and elements. Results opened from a file have no sets."""
    points: GaussPoints
    """The Gauss points and their sections."""
    increments: tuple[Increment, ...] = ()
    """The k converged increments, without the unloaded start."""
    modes: Modes | None = None
    """The modes of a frequency or buckling analysis. None for other kinds, and for steps."""
    _step_modes: Mapping[int, Modes] = field(default_factory=dict)

    @cached_property
    def sections(self) -> tuple[Section, ...]:
        """The sections that gave these results. After a run with a `tolerance` they are the refined
        ones, and have no tolerance of their own, so another `Plate` uses them as they are.

        The plate's own section comes first, then those of its regions in order. A section that is
        shared appears once, and one that no element uses is left out. Gauss point `i` has
        `sections[points.section_index[i]]`.
        """
        if "passes" not in self.summary:
            return self.points.sections
        # An exact section is never replaced. Its tolerance would start a refinement of all others.
        return tuple(
            replace(x, options=x.options.replace(tolerance=None)) if x.options.tolerance else x
            for x in self.points.sections
        )

    @cached_property
    def steps(self) -> dict[str, "Results"]:
        """The results of each step that has begun, by name and in order. Empty without steps."""
        shared: Any = {
            key: x for key, x in self.summary.items() if key not in AnalysisSummary.__annotations__
        }
        return {
            summary["name"]: Results(
                shared | summary,
                self.mesh,
                self.points,
                tuple(each for each in self.increments if each.step == index),
                self._step_modes.get(index),
            )
            for index, summary in enumerate(self.summary.get("steps", ()))
        }

    @cached_property
    def reactions(self) -> dict[str, FloatArray]:
        """(k, 6) for each named support: its force on the plate, and the moment about the
        origin."""
        return {
            name: np.reshape(x, (-1, 6)) for name, x in self.summary.get("reactions", {}).items()
        }

    @cached_property
    def load_factor(self) -> FloatArray:
        """(k,): the load factor of each increment."""
        return self._stacked("load_factor")

    @cached_property
    def time(self) -> FloatArray:
        """(k,): the time at the end of each increment."""
        return self._stacked("time")

    @cached_property
    def iterations(self) -> IntArray:
        """(k,): the number of Newton iterations of each increment."""
        return self._stacked("iterations").astype(int)

    @cached_property
    def reaction(self) -> FloatArray:
        """(k, 3): the total force of the supports on the plate, along x, y and z."""
        return self._stacked("reaction", 3)

    @cached_property
    def displacements(self) -> FloatArray:
        """(k, n, 5): u, v and w as lengths, and theta_x and theta_y in radians. A shell has (k, n,
        6), with rx, ry and rz."""
        return self._stacked("displacements", len(self.mesh.points), unknowns_of(self.mesh).count)

    @cached_property
    def strains(self) -> FloatArray:
        """(k, g, c): the total strains, as in `STRAINS`, in the `GaussPoints.axes`."""
        return self._stacked("strains", len(self.points), self.points.components)

    @cached_property
    def resultants(self) -> FloatArray:
        """(k, g, c): the stress resultants, as in `RESULTANTS`, in the `GaussPoints.axes`."""
        return self._stacked("resultants", len(self.points), self.points.components)

    @cached_property
    def maxima(self) -> dict[str, FloatArray]:
        """(k, g) by name: the largest value in each point's cell, as in `Increment.maxima`."""
        names = self.increments[0].maxima if self.increments else ()
        return {name: np.array([each.maxima[name] for each in self.increments]) for name in names}

    @cached_property
    def probes(self) -> dict[str, dict[str, FloatArray]]:
        """(k,) by probe and component of `displacements`, as in `probes["centre"]["w"]`."""
        return {
            name: {unknown: np.array(values) for unknown, values in probe.items()}
            for name, probe in self.summary.get("probes", {}).items()
        }

    @cached_property
    def nodal_resultants(self) -> FloatArray:
        """(k, n, c): the `resultants`, smoothed and extrapolated to the nodes."""
        smoothing = ResultantSmoothing(self.mesh, self.points)
        values = [smoothing.nodal(each.resultants) for each in self.increments]
        return np.reshape(values, (-1, len(self.mesh.points), self.points.components))

    def along(
        self,
        start: tuple[float, ...],
        end: tuple[float, ...],
        points: int = 101,
        increment: int | None = None,
    ) -> dict[str, FloatArray]:
        """Sample the results of a static or transient run along a straight line.

        Args:
            start: The x and y of the line's start, as lengths, and on a shell its z.
            end: The coordinates of the line's end.
            points: The number of equally spaced points, from 2 to 10,000.
            increment: The increment's number, from 1 or backwards from -1. None means the last.

        Returns:
            An array (points,) for `distance`, `x`, `y` and a shell's `z`, for each component of
            `displacements` and of `nodal_resultants`, and for the element's largest value of each
            of the `maxima`. They are NaN where the line is off the plate.

        Raises:
            InputError: If there is no such increment, or the line misses the plate.
        """
        line = _Line(start=start, end=end, points=points)
        return _line_values(self.mesh, chosen_increment(self, increment), line)

    def plot(self, name: str | None = None, increment: int | None = None) -> "Figure":
        """Draw the results. A notebook shows the figure, and its `savefig` writes it to a file.

        Args:
            name: A quantity to map: one of the `maxima`, a resultant such as `"Mxx"`, a
                component of `displacements` such as `"w"`, or `"mesh_error"`, which modes have too.
                None draws `report.png`.
            increment: For a map: the increment's number, from 1 or backwards from -1. None means
                the last.

        Raises:
            InputError: If there is no such quantity or increment.
        """
        from .pictures.report import map_figure, mode_error_figure, mode_figure, report_figure

        shown = shown_part(self)
        if name == "mesh_error" and shown.modes and increment is None:
            return mode_error_figure(self.mesh, shown.modes)
        if name is not None:
            return map_figure(self.mesh, self.summary, name, chosen_increment(self, increment))
        if shown.modes:
            return mode_figure(self.mesh, shown.modes, mode_value_name(shown))
        return report_figure(self.mesh, self.summary, self.increments)

    def _stacked(self, name: str, *shape: int) -> FloatArray:
        values = [getattr(each, name) for each in self.increments]
        return np.array(values, float).reshape(-1, *shape)


class _Chosen(Spec):
    increment: Whole


def chosen_increment(results: Results, number: int | None) -> Increment:
    """Return an increment by its number, from 1 or backwards from -1. None means the last."""
    asked = _Chosen(increment=-1 if number is None else number).increment
    count = len(results.increments)
    if count == 0:
        raise InputError("this run has no increments to choose from. Use a static analysis.")
    if not 1 <= abs(asked) <= count:
        problem = f"the run has no increment {asked}. Choose from 1 to {count}."
        raise InputError(problem, "increment")
    return results.increments[asked - (asked > 0)]


def shown_part(results: Results) -> Results:
    """Return the results to display: for steps without any increment, the last step with modes."""
    with_modes = [each for each in results.steps.values() if each.modes]
    return with_modes[-1] if with_modes and not results.increments else results


def mode_value_name(results: Results) -> str:
    """Return `"frequency"` or `"buckling_factor"`, for results that have modes."""
    return next(name for key, name in MODE_VALUES.items() if key in results.summary)


class _Line(Spec):
    start: Position
    end: Position
    points: Annotated[Count, Field(ge=2, le=10_000)]


def _line_values(mesh: PlateMesh, increment: Increment, line: _Line) -> dict[str, FloatArray]:
    """Sample an increment along a line. `Results.along` describes the arrays that it returns."""
    for key in ("start", "end"):
        with under(key):
            mesh.require_coordinates(len(getattr(line, key)))
    positions, basis = np.linspace(line.start, line.end, line.points), PlateBasis(mesh)
    gauss = increment.points
    resultants = ResultantSmoothing(mesh, gauss).at_corners(increment.resultants)
    maxima = {name: gauss.element_maxima(values) for name, values in increment.maxima.items()}
    names = [*basis.unknowns.names, *RESULTANTS[: gauss.components], *maxima]
    rows = np.full((line.points, len(names)), np.nan)
    for row, position in zip(rows, positions, strict=True):
        try:
            element, nodes, weights = interpolation(basis, tuple(position), is_strict=True)
        except InputError:
            continue
        corners = mesh.topology.first_sides[element] + np.arange(len(nodes))
        row[:] = np.concatenate([
            (weights * increment.displacements[nodes]).sum(axis=(1, 2)),
            weights[0, :, 0] @ resultants[corners],
            [values[element] for values in maxima.values()],
        ])  # fmt: skip
    if np.isnan(rows).all():
        span = ", ".join(f"{x:g}" for x in (*mesh.points.min(axis=0), *mesh.points.max(axis=0)))
        raise InputError(f"the line misses the plate, which spans [{span}]. Move it.")
    distance = np.linalg.norm(positions - positions[0], axis=1)
    headings = ["distance", *"xyz"[: len(line.start)], *names]
    return dict(zip(headings, [distance, *positions.T, *rows.T], strict=True))
