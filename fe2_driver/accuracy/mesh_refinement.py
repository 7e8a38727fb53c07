"""The meshes of a run with a target, and their errors as the changes of the answer show them.

The indicators say where the error lies, but only roughly how large it is, and they may be blind to
some of it. Local passes therefore only steer. The error counts as measured after a *uniform* pass,
which halves every element. A later local pass lowers it, before the safety factor, by no more than
the change that it causes.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from numpy.typing import NDArray

from sca_plate.toolkit import FloatArray

from ..meshes import PlateMesh
from ..meshes.subdivision import Subdivision
from ..meshes.topology import Mask
from .totals import SAFETY_FACTOR, combined, remaining_error

# The constants below are chosen, not fitted. benchmarks/accuracy.py measures their outcome.
# A local pass has failed if it lowers the indicators or the error by less than this fraction.
LEAST_GAIN = 0.05
# The least ratio of the errors after and before halving the elements, which are of second order.
FASTEST_RATIO = 0.25
# The error is taken as at least this fraction of the indicators, since two meshes may agree by
# chance. Their sum is seldom more than four times the true error.
LEAST_SCALE = 0.25


@dataclass
class _Estimates:
    indicated: float = 0.0
    """The sum of the indicators on the mesh that was solved last."""
    peak: float = 0.0
    """The largest of those indicators."""
    slowest: float = 0.0
    """The factor by which the last uniform pass has lowered the largest indicator."""
    scale: float = 1.0
    """The error divided by that sum, as the changes of the answer have shown it."""
    measured: float | None = None
    """The error of that mesh, or None before a uniform pass."""
    has_stalled: bool = False
    """Whether further local passes would gain too little."""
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
        if is_uniform:
            # The error at a singular point falls slowest, and may be far above its indicator.
            known.slowest = known.peak / peak if peak else 0.0
        ratios.append(known.slowest)
        ratios += [change / x for x in known.uniform_changes[-1:] if x and is_uniform]
        error = max(remaining_error(change, max(ratios)), LEAST_SCALE * now)
        known.uniform_changes = [*known.uniform_changes, change] if is_uniform else []
        known.has_stalled = not is_uniform and gain < LEAST_GAIN
        if is_uniform:
            known.measured = error
        elif known.measured is not None:
            known.has_stalled |= change < LEAST_GAIN * known.measured
            # If far less seems to be left than was measured, only a uniform pass can show it.
            known.has_stalled |= error < FASTEST_RATIO * known.measured
            known.measured = error = max(known.measured - SAFETY_FACTOR * change, error)
        known.scale = error / now if now else 1.0

    def keep_error(self, indicators: FloatArray, change: float) -> None:
        """Take a solve on a mesh that was refined for its peak stress, and not for its answer."""
        self.observe(indicators)
        self._known.measured = combined([self._known.measured or 0.0, change])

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
