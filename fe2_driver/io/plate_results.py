"""The results of a plate analysis."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sca_plate.toolkit import FloatArray, IntArray

from ..analyses import Increment, Modes
from ..fem.gauss_points import GaussPoints
from ..fem.unknowns import UNKNOWNS
from ..meshes import PlateMesh
from .summaries import PlateSummary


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
    """The modes of a frequency or buckling analysis. None for a static one."""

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
        """(k, n, 5): u, v and w as lengths, and theta_x and theta_y in radians."""
        return self._stacked("displacements", len(self.mesh.points), UNKNOWNS.count)

    @cached_property
    def strains(self) -> FloatArray:
        """(k, g, c): the total strains, as in `STRAINS`, in the plate's axes."""
        return self._stacked("strains", *self._point_shape)

    @cached_property
    def resultants(self) -> FloatArray:
        """(k, g, c): the stress resultants, as in `RESULTANTS`, in the plate's axes."""
        return self._stacked("resultants", *self._point_shape)

    @cached_property
    def maxima(self) -> dict[str, FloatArray]:
        """(k, g) by name: the largest value in each point's cell of the laws' output variables,
        such as `plastic_strain` and `damage`."""
        names = self.increments[0].maxima if self.increments else ()
        return {name: np.array([each.maxima[name] for each in self.increments]) for name in names}

    @cached_property
    def probes(self) -> dict[str, dict[str, FloatArray]]:
        """(k,) by probe and component of `displacements`, as in `probes["centre"]["w"]`."""
        return {
            name: {unknown: np.array(values) for unknown, values in probe.items()}
            for name, probe in self.summary.get("probes", {}).items()
        }

    @property
    def _point_shape(self) -> tuple[int, int]:
        return len(self.points), self.points.components

    def _stacked(self, name: str, *shape: int) -> FloatArray:
        return np.array([getattr(each, name) for each in self.increments], float).reshape(
            -1, *shape
        )


class StrainHistory(NamedTuple):
    """What some points went through, in the axes of their cells."""

    strains: FloatArray
    """(steps, points, c)"""
    resultants: FloatArray
    time_steps: FloatArray
    """(steps,)"""


def point_history(increments: tuple[Increment, ...], points: IntArray) -> StrainHistory:
    steps = [step for increment in increments for step in increment.steps]
    return StrainHistory(
        np.array([step.strains[points] for step in steps]),
        np.array([step.resultants[points] for step in steps]),
        np.array([step.dt for step in steps]),
    )
