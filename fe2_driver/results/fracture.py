"""How a composite plate has failed: its first crack and rupture, its peak and its energy."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sca_plate import FAILURE_MODES
from sca_plate.toolkit import FloatArray

from ..fem.model import Model
from ..fem.unknowns import TRANSLATIONS
from .increments import AnalysisSummary, FirstFailure, Increment

# Loads have a common direction if their resultant is more than this fraction of the sum of their
# sizes. Chosen so that a pressure on half a cylinder has one.
ALIGNED = 0.6
NO_PEAK = (
    "The load has not peaked, so the error of the mesh says nothing about the plate's strength. On "
    "a finer mesh the plate may fail under this load. Raise the load until it fails, and compare "
    "the peak load and its error with this load."
)


class _Totals(NamedTuple):
    """The sums of an increment's `fracture` over the plate."""

    fibre_damage: float
    dissipated_energy: float
    stabilisation_energy: float


class FractureReport:
    """Caches the totals of each increment, because a run asks for its summary many times."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._totals: WeakKeyDictionary[Increment, _Totals] = WeakKeyDictionary()

    def summary(self, increments: Sequence[Increment], known: AnalysisSummary) -> AnalysisSummary:
        """Return the keys on failure, given the rest of the summary of these increments."""
        found = AnalysisSummary()
        if not (increments and increments[0].fracture):
            return found
        cracked = np.flatnonzero(np.array(known["maxima"].get("utilisation", ())) >= 1)
        if len(cracked) and (crack := self._first(increments, cracked[0], "utilisation")):
            found["first_crack"] = crack
        totals = [self._totals_of(each) for each in increments]
        grows = np.diff([each.fibre_damage for each in totals], prepend=0) > 0
        if not len(breaking := np.flatnonzero(grows)):
            return found
        if rupture := self._first(increments, breaking[0], "fibre_utilisation"):
            found["first_fibre_failure"] = rupture
        if peak := _peak(increments[: breaking[-1] + 1]):
            found["peak_increment"], found["peak_load_factor"] = peak.number, peak.load_factor
            found["peak_displacement"] = self._displacement(peak)
            if (force := self._force(increments, peak, [(1, peak)])) is not None:
                found["peak_load"] = force
        elif increments[-1].fracture["length"].any():
            found["caveats"] = [*known.get("caveats", ()), NO_PEAK]
        found["dissipated_energy"], found["stabilisation_energy"] = totals[-1][1:]
        return found

    def _totals_of(self, increment: Increment) -> _Totals:
        if increment not in self._totals:
            fields, areas = increment.fracture, self._model.points.areas
            sums = (float((areas @ fields[name]).sum()) for name in _Totals._fields)
            self._totals[increment] = _Totals(*sums)
        return self._totals[increment]

    def _first(self, increments: Sequence[Increment], index: int, name: str) -> FirstFailure | None:
        """Find where a utilisation reaches 1, on the way to the increment with this `index`.
        Return None if that was before the increments of a later step."""
        after, points = increments[index], self._model.points
        if not index and after.number > 1:
            return None
        values, fracture = after.maxima[name], after.fracture
        if name == "fibre_utilisation":
            values = values * (fracture["broken_ply"] != 0)
        # Take the first of values that are equal to rounding, as at symmetric points.
        row = int((values >= (1 - 1e-6) * values.max()).argmax())
        before = increments[index - 1] if index else None
        earlier = before.maxima[name][row] if before else 0.0
        rest = float(np.clip((values[row] - 1) / (values[row] - earlier), 0, 1))
        is_same_load = before is None or _shares_load_factor(before, after)
        start = before.load_factor if before and is_same_load else 0.0
        found = FirstFailure(
            increment=after.number,
            load_factor=(1 - rest) * after.load_factor + rest * start,
            position=points.positions[row].tolist(),
            mode="fibre tension" if fracture["broken_ply"][row] > 0 else "fibre compression",
        )
        # The driving force of the step before may be that of other supports.
        is_comparable = is_same_load or _drivers(increments[:index]) == _drivers(
            increments[: index + 1]
        )
        ends = [(1 - rest, after), *([(rest, before)] if before else [])]
        if is_comparable and (force := self._force(increments, after, ends)) is not None:
            found["load"] = force
        if name == "fibre_utilisation":
            found["ply"] = abs(int(fracture["broken_ply"][row]))
        elif after.failure_mode is not None:
            found["mode"] = FAILURE_MODES[after.failure_mode[row]]
        return found

    def _force(
        self, increments: Sequence[Increment], own: Increment, ends: list[tuple[float, Increment]]
    ) -> float | None:
        """Return the load of the step that has the increment `own`, as a weighted sum over `ends`.

        It is the driving force, or else the total reaction along the loads that the step changes.
        Return None if those have no common direction, like a pressure in a tube.
        """
        if own.driving_force is not None:
            return sum(weight * (each.driving_force or 0.0) for weight, each in ends)
        others = [each for each in increments if each.step == own.step and each is not own]
        other = max(others, key=lambda x: abs(x.load_factor - own.load_factor), default=ends[-1][1])
        layout, before = self._model.layout, _factors(other) if other is not own else {}
        changes = {name: x - before.get(name, 0) for name, x in _factors(own).items()}
        forces = layout.unknowns.by_node(layout.loading(changes).forces)[:, TRANSLATIONS]
        size = np.linalg.norm(total := forces.sum(axis=0))
        if own.energy or size <= ALIGNED * np.linalg.norm(forces, axis=1).sum():
            return None
        return float(abs(sum(weight * each.reaction @ total for weight, each in ends)) / size)

    def _displacement(self, increment: Increment) -> float:
        """Return the stroke of the supports that move, or else the largest displacement."""
        layout, moves = self._model.layout, increment.displacements[:, TRANSLATIONS]
        if increment.driving_force is None:
            return float(np.linalg.norm(moves, axis=1).max())
        factors = _factors(increment)
        prescribed = layout.constraints.prescribed(
            [factors.get(x, 0) for x in layout.support_names]
        )
        return float(
            np.linalg.norm(np.ptp(layout.unknowns.by_node(prescribed)[:, TRANSLATIONS], 0))
        )


def _shares_load_factor(before: Increment, after: Increment) -> bool:
    """Return whether two increments are of one step, or of steps that scale all loads alike."""
    return before.step == after.step or all(
        factor == each.load_factor for each in (before, after) for factor in each.loads.values()
    )


def _drivers(increments: Sequence[Increment]) -> set[str]:
    """Return the names of the supports whose driving force the last increment has."""
    last, earlier = increments[-1], increments[-2].loads if len(increments) > 1 else {}
    changed = {name for name, factor in last.loads.items() if factor != earlier.get(name, 0)}
    return set() if last.driving_force is None else changed


def _factors(increment: Increment) -> dict[str, float]:
    return {"": increment.load_factor} | increment.loads


def _preload(pair: Sequence[Increment], factors: FloatArray) -> float:
    """Return the other loads as a factor on the one that changes between two increments: the factor
    that does the same work as they do on that motion. It is zero under a change of temperature."""
    strains, areas = pair[1].strains - pair[0].strains, pair[0].points.areas
    before, after = (areas * np.vecdot(each.resultants, strains) for each in pair)
    if not (gain := (after - before).sum()) > 0.5 * np.abs(after - before).sum():
        return 0.0
    return float(before.sum() / gain * (factors[1] - factors[0]) - factors[0])


def _peak(increments: Sequence[Increment]) -> Increment | None:
    """Return the increment of the largest load, if the load has fallen while fibres broke in the
    last one. It is sought in that static step, since the load last had the other sign."""
    own = [each for each in increments if each.step == increments[-1].step and not each.energy]
    if len(own) < 2:
        return None
    loads = np.array([x.load_factor if x.driving_force is None else x.driving_force for x in own])
    # In a step with `loads`, the load factor is only the fraction of the way to their factors.
    named = np.array([list(each.loads.values()) for each in own])
    if own[0].driving_force is None and np.ptp(named, axis=0).any():
        loads = named[:, np.ptp(named, axis=0).argmax()]
        if len(named.T) > 1:
            loads = loads + _preload(own[:2], loads[:2])
    # The last load may be just beyond zero, once the plate has parted.
    loads *= np.sign(loads[-2])
    first = np.flatnonzero(loads[:-1] < 0).max(initial=-1) + 1
    peak = first + int(loads[first:].argmax())
    return own[peak] if peak < len(own) - 1 else None
