"""How a composite plate has failed: its first crack and rupture, its peak and its energy."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sca_plate import FAILURE_MODES
from sca_plate.toolkit import FloatArray

from ..fem.model import Model
from ..fem.unknowns import TRANSLATIONS
from .increments import AnalysisSummary, FirstFailure, Increment, all_factors

# Forces have a common axis if their parts along it are more than this fraction of their sizes.
ALIGNED = 0.9
# A load against the failing one counts as a reversal from this fraction of the largest load on. A
# snap-back can end a little beyond zero.
REVERSED = 0.15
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
        own = [each for each in increments if each.step == increments[breaking[-1]].step]
        is_driven = self._is_driven(own)
        if peak := _peak(own, increments[breaking[-1]], is_driven=is_driven):
            found["peak_increment"], found["peak_load_factor"] = peak.number, peak.load_factor
            found["peak_displacement"] = self._displacement(peak, is_driven=is_driven)
            if (forces := self._forces(own, increments)) is not None:
                found["peak_load"] = forces[peak.number - increments[0].number]
                if not is_driven:
                    found["applied_force"] = forces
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
        own = [each for each in increments if each.step == after.step]
        if is_comparable and (forces := self._forces(own, [after, before or after])):
            found["load"] = (1 - rest) * forces[0] + rest * forces[1] * bool(before)
        if name == "fibre_utilisation":
            found["ply"] = abs(int(fracture["broken_ply"][row]))
        elif after.failure_mode is not None:
            found["mode"] = FAILURE_MODES[after.failure_mode[row]]
        return found

    @cached_property
    def _patterns(self) -> dict[str, FloatArray]:
        """The nodal forces (n, 3) of each name's loads, for a factor of 1."""
        model, names = self._model, self._model.layout.unit_factors
        by_node = model.layout.unknowns.by_node
        return {x: by_node(model.loading({x: 1.0}).forces)[:, TRANSLATIONS] for x in names}

    def _changing(self, step: Sequence[Increment], at: Increment) -> FloatArray:
        """Return the nodal forces (n, 3) `at` an increment, of the loads that its `step` changes.
        A step of a single increment is taken to change them all."""
        rows, factors = [all_factors(each) for each in step], all_factors(at)
        changes = {x: len(rows) == 1 or len({row[x] for row in rows}) > 1 for x in factors}
        return np.sum([changes[x] * factors[x] * each for x, each in self._patterns.items()], 0)

    def _is_driven(self, step: Sequence[Increment]) -> bool:
        """Return whether supports move in a step, and do more work than its loads."""
        if (first := step[0]).driving_force is None:
            return False
        work = np.vdot(self._changing(step, first), first.displacements[:, TRANSLATIONS])
        return bool(
            abs(first.driving_force) * self._displacement(first, is_driven=True) >= abs(work)
        )

    def _forces(self, step: Sequence[Increment], at: Sequence[Increment]) -> list[float] | None:
        """Return the load of a `step` `at` some increments: the driving force, or else the force
        along the axis of the loads that it changes. Of two opposed forces, that is the larger.
        Return None if they have no common axis, like a pressure in a tube."""
        if self._is_driven(step):
            return [each.driving_force or 0.0 for each in at]
        changing = self._changing(step, max(step, key=lambda each: abs(each.load_factor)))
        axis = np.linalg.eigh(changing.T @ changing)[1][:, -1]
        size = np.linalg.norm(changing, axis=1).sum()
        if step[0].energy or np.abs(changing @ axis).sum() <= ALIGNED * size:
            return None
        along = np.array([forces @ axis for forces in self._patterns.values()])
        nodal = (np.array([all_factors(each)[x] for x in self._patterns]) @ along for each in at)
        return [float(np.abs(each).sum() + abs(each.sum())) / 2 for each in nodal]

    def _displacement(self, increment: Increment, *, is_driven: bool) -> float:
        """Return the stroke of the supports that move, or else the largest displacement."""
        layout, moves = self._model.layout, increment.displacements[:, TRANSLATIONS]
        if not is_driven:
            return float(np.linalg.norm(moves, axis=1).max())
        factors = all_factors(increment)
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


def _preload(pair: Sequence[Increment], factors: FloatArray) -> float:
    """Return the other loads as a factor on the one that changes between two increments: the factor
    that does the same work as they do on that motion. It is zero under a change of temperature."""
    strains, areas = pair[1].strains - pair[0].strains, pair[0].points.areas
    before, after = (areas * np.vecdot(each.resultants, strains) for each in pair)
    if not (gain := (after - before).sum()) > 0.5 * np.abs(after - before).sum():
        return 0.0
    return float(before.sum() / gain * (factors[1] - factors[0]) - factors[0])


def _peak(step: Sequence[Increment], last: Increment, *, is_driven: bool) -> Increment | None:
    """Return the increment of a static step's largest load, if fibres broke after it, as they did
    in the increment `last`. It is sought since the load last had the other sign."""
    if len(step) < 2 or last.energy:
        return None
    loads = np.array([x.driving_force if is_driven else x.load_factor for x in step])
    # In a step with `loads`, the load factor is only the fraction of the way to their factors.
    named = np.array([list(each.loads.values()) for each in step])
    if not is_driven and np.ptp(named, axis=0).any():
        loads = named[:, np.ptp(named, axis=0).argmax()]
        if len(named.T) > 1:
            loads = loads + _preload(step[:2], loads[:2])
    end, least = last.number - step[0].number, REVERSED * np.abs(loads).max()
    loads *= np.sign(loads[np.flatnonzero(np.abs(loads[: end + 1]) > least).max(initial=0)])
    first = np.flatnonzero(loads[:end] < -least).max(initial=-1) + 1
    peak = first + int(loads[first:].argmax())
    return step[peak] if peak < end else None
