"""Choosing the next mesh of a run with a target, and measuring its error from the answer's change.

The indicators say where the error lies, but only roughly how large it is, and they may be blind to
some of it. Local passes therefore only steer. The error counts as measured after a *uniform* pass,
which halves every element. A later local pass lowers it by no more than the change that it causes.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sca_plate.toolkit import FloatArray, IntArray

from ..meshes import PlateMesh
from ..meshes.subdivision import Mask, Subdivision
from .totals import SAFETY_FACTOR, remaining_error

# The constants below are chosen, not fitted. benchmarks/accuracy.py measures their outcome.
# A local pass refines the elements whose indicator is above this fraction of the largest, but so
# many that they hold between these fractions of the sum. Fewer give leaner meshes in more passes.
MARKED_ABOVE, MARKED_FRACTIONS = 0.1, (0.4, 0.75)
# A local pass has failed if it lowers the indicators or the error by less than this fraction.
LEAST_GAIN = 0.05
# The least ratio of the errors after and before halving the elements, which are of second order.
FASTEST_RATIO = 0.25
# The error is taken as at least this fraction of the indicators, since two meshes may agree by
# chance. Their sum is seldom more than four times the true error.
LEAST_SCALE = 0.25
# A pass for the peak stress refines the elements whose stress is above this fraction of the peak.
NEAR_PEAK = 0.7


@dataclass
class _Estimates:
    indicated: float = 0.0
    """The sum of the indicators on the mesh that was solved last."""
    peak: float = 0.0
    """The largest of those indicators."""
    scale: float = 1.0
    """The error divided by that sum, as the changes of the answer have shown it."""
    measured: float | None = None
    """The error of that mesh, or None before a uniform pass."""
    has_stalled: bool = False
    """Whether the last pass was a local one that gained too little."""
    uniform_changes: list[float] = field(default_factory=list)
    """The changes of the answer in the uniform passes since the last local one."""


class MeshRefinement:
    """The meshes of a run so far. Call `refine`, solve on `mesh`, and then call `measure`."""

    def __init__(self, base: Subdivision) -> None:
        self._division, self._known = base, _Estimates()
        self._splits: list[tuple[bool, Mask]] = []
        """For each refinement: whether it was uniform, and its flags."""

    @property
    def mesh(self) -> PlateMesh:
        return self._division.mesh

    @property
    def lasting_nodes(self) -> int:
        """The number of the mesh's first nodes, which every later mesh has too."""
        return len(self._division.points)

    @property
    def is_fitted(self) -> bool:
        return self._division.shape.is_fitted

    @property
    def was_uniform(self) -> bool:
        """Whether the last refinement was uniform."""
        return self._splits[-1][0]

    @property
    def error(self) -> float | None:
        """The measured error of the mesh that was solved last, or None."""
        return self._known.measured

    @property
    def predicted(self) -> float:
        """The error that the indicators of that mesh predict."""
        return self._known.scale * self._known.indicated

    def needs_local_pass(self, goal: float) -> bool:
        """Return whether local refinement should go on before the error is measured again."""
        if self._known.has_stalled or not self.predicted:
            return False
        return self.error is not None or FASTEST_RATIO * self.predicted > goal

    def refine(self, flags: Mask, *, is_uniform: bool = False) -> None:
        """Divide the flagged elements. In a uniform pass, unflagged ones are exceptions."""
        self._splits.append((is_uniform, flags))
        self._division = self._division.split(flags, keeps_directions=is_uniform)

    def observe(self, indicators: FloatArray) -> None:
        """Take the indicators of a solve on an unchanged mesh."""
        self._known.indicated, self._known.peak = float(indicators.sum()), float(indicators.max())

    def measure(self, indicators: FloatArray, change: float) -> None:
        """Update the error after a solve on a new mesh, which has changed the answer so much."""
        known, before, peak = self._known, self._known.indicated, self._known.peak
        self.observe(indicators)
        now, is_uniform = known.indicated, self.was_uniform
        gain = 1 - now / before if before else 0.0
        ratios = [FASTEST_RATIO, 1 - gain if before else 0.0]
        if peak and (is_uniform or known.measured is not None):
            # The error at a singular point falls slowest, and may be far above its indicator.
            ratios.append(known.peak / peak)
        ratios += [change / x for x in known.uniform_changes[-1:] if x and is_uniform]
        error = max(remaining_error(change, max(ratios)), LEAST_SCALE * now)
        known.uniform_changes = [*known.uniform_changes, change] if is_uniform else []
        known.has_stalled = not is_uniform and gain < LEAST_GAIN
        if is_uniform:
            known.measured = error
        elif known.measured is not None:
            known.has_stalled |= change < LEAST_GAIN * known.measured
            known.measured = error = max(known.measured - SAFETY_FACTOR * change, error)
        known.scale = error / now if now else 1.0

    def forget_error(self) -> None:
        self._known.measured, self._known.uniform_changes = None, []

    def snapshot(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Return the state as plain values and as arrays."""
        values = asdict(self._known) | {"uniform": [each[0] for each in self._splits]}
        return values, {f"split_{i}": flags for i, (_, flags) in enumerate(self._splits)}

    def restore(self, values: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        """Repeat the refinements of a `snapshot` on the base mesh."""
        for index, is_uniform in enumerate(values.pop("uniform")):
            self.refine(arrays[f"split_{index}"], is_uniform=is_uniform)
        self._known = _Estimates(**values)


def largest(indicators: FloatArray) -> Mask:
    """Flag the largest indicators (elements, 2), for a local pass."""
    ordered = np.sort(indicators, axis=None)[::-1]
    high, low = ordered[
        np.searchsorted(ordered.cumsum(), ordered.sum() * np.array(MARKED_FRACTIONS))
    ]
    least = np.clip(MARKED_ABOVE * ordered[0], low, high)
    # Values that agree to a per cent are flagged together, so that a symmetric mesh stays so.
    return indicators > 0.99 * least


def near_peak(stresses: FloatArray) -> Mask:
    """Flag the elements whose stress (elements,) is near the largest, in both directions."""
    return np.column_stack(2 * [stresses > NEAR_PEAK * stresses.max()])


def at_their_limit(mesh: PlateMesh, thicknesses: FloatArray, nodes: IntArray) -> Mask:
    """Mask the elements (elements,) beside point forces at `nodes` that must not get any smaller.

    A point force gives a membrane or a Mindlin plate an infinite displacement, which grows with
    every halving. No real force is narrower than the plate is thick, so the elements stop there.
    """
    topology = mesh.topology
    if not len(nodes):
        return np.zeros(mesh.element_count, bool)
    sizes = np.maximum.reduceat(topology.lengths[topology.side_edge], topology.first_sides)
    distances = KDTree(mesh.points[nodes]).query(topology.centres)[0]
    return np.maximum(sizes, distances) < 2 * thicknesses
