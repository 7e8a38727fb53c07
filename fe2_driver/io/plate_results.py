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
    """A run, with arrays over k increments, n nodes, g Gauss points and c = 8 or 6 components.

    A frequency or buckling analysis has `modes`, and no increments.
    """

    summary: PlateSummary
    mesh: PlateMesh
    points: GaussPoints
    increments: tuple[Increment, ...] = ()
    modes: Modes | None = None

    @cached_property
    def load_factor(self) -> FloatArray:
        """(k,)"""
        return self._stacked("load_factor")

    @cached_property
    def time(self) -> FloatArray:
        """(k,)"""
        return self._stacked("time")

    @cached_property
    def iterations(self) -> IntArray:
        """(k,)"""
        return self._stacked("iterations").astype(int)

    @cached_property
    def reaction(self) -> FloatArray:
        """(k, 3): the total force of the supports on the plate."""
        return self._stacked("reaction", 3)

    @cached_property
    def displacements(self) -> FloatArray:
        """(k, n, 5): u, v, w, theta_x, theta_y."""
        return self._stacked("displacements", len(self.mesh.points), UNKNOWNS.count)

    @cached_property
    def strains(self) -> FloatArray:
        """(k, g, c) in the plate's axes."""
        return self._stacked("strains", *self._point_shape)

    @cached_property
    def resultants(self) -> FloatArray:
        """(k, g, c) in the plate's axes."""
        return self._stacked("resultants", *self._point_shape)

    @cached_property
    def maxima(self) -> dict[str, FloatArray]:
        """(k, g) each: the largest `plastic_strain` or `damage` in the cell, if a law has it."""
        names = self.increments[0].maxima if self.increments else ()
        return {name: np.array([each.maxima[name] for each in self.increments]) for name in names}

    @cached_property
    def probes(self) -> dict[str, dict[str, FloatArray]]:
        """(k,) by probe and unknown, as in `probes["centre"]["w"]`."""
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
