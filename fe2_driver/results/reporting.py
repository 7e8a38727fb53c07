"""Turning the converged states of a run into increments, and the increments into a summary."""

import logging
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from weakref import WeakKeyDictionary

import numpy as np

from ..fem.loading import Loading, combined
from ..fem.microstates import Fields
from ..fem.unknowns import TRANSLATIONS
from ..problem.attachments import Attachments
from ..solvers.buckling import buckling_factor_below, largest_compression
from ..solvers.equilibrium import Equilibrium
from ..solvers.state import PlateState
from .fracture import FractureReport
from .increments import AnalysisSummary, Increment, all_factors
from .margins import (
    MEASURES,
    SAFETY_FACTORS,
    Margins,
    increment_peaks,
    is_proportional,
    largest_value,
)

logger = logging.getLogger(__name__)


class Reporter:
    """Reports on one run, over all its steps."""

    def __init__(self, state: PlateState, attachments: Attachments) -> None:
        self._state, self._model = state, state.model
        self._margins = Margins(state.model, attachments)
        self._fracture = FractureReport(state.model)
        self._warned: set[str] = set()
        self._unit_peaks: tuple[Equilibrium | None, dict[bool, Fields]] = None, {}
        """A linear step, and its peak stresses for a unit load factor of each sign."""
        self._buckling: WeakKeyDictionary[Increment, tuple[float, float | None]]
        self._buckling = WeakKeyDictionary()
        """For an increment: the factor up to which it was checked, and any buckling factor below
        that. A run asks for its summary many times, and each check costs a factorisation."""

    def increment(self, equilibrium: Equilibrium) -> Increment:
        """Report the last committed state, with the steps since the last report."""
        state, model, last = self._state, self._model, self._state.last
        shells = last.shells
        displacements = model.layout.unknowns.by_node(equilibrium.centred(last.displacements))
        reactions = model.reactions(last.responses, last.forces)
        strains, resultants = model.points.in_element_axes(shells.strains, shells.stresses)
        state.reported += 1
        increment = Increment(
            number=state.reported,
            load_factor=last.load_factor,
            time=state.time,
            iterations=state.iterations,
            displacements=displacements,
            reaction=sum(reactions.values(), np.zeros(6))[:3],
            probes=model.layout.probe(displacements),
            points=model.points,
            strains=strains,
            resultants=resultants,
            steps=tuple(state.substeps),
            step=state.step,
            loads={name: factor for name, factor in last.trial.loading.factors.items() if name},
            reactions={name: values for name, values in reactions.items() if name},
            fracture=model.shells.cracks.fields(),
            **increment_peaks(self._peaks(equilibrium), model.shells.microstates.maxima()),
        )
        state.substeps, state.iterations = [], 0
        return increment

    def _peaks(self, equilibrium: Equilibrium) -> Fields:
        """Find the cells' peak stresses. In a linear step, one search for each sign is scaled."""
        last, peaks = self._state.last, self._model.shells.microstates.peaks
        resultants, temperatures = last.shells.stresses, last.trial.loading.temperatures
        is_scaled = equilibrium.is_linear and equilibrium.schedule.constant.is_zero
        if not (is_scaled and last.load_factor):
            return peaks(resultants, temperatures)
        if self._unit_peaks[0] is not equilibrium:
            self._unit_peaks = equilibrium, {}
        size, sign, found = abs(last.load_factor), last.load_factor > 0, self._unit_peaks[1]
        if sign not in found:
            found[sign] = peaks(resultants / size, combined([(1 / size, temperatures)]))
        return {name: x * size if name in MEASURES else x for name, x in found[sign].items()}

    def warn(self, moment: str, message: str, level: int = logging.WARNING) -> None:
        """Log a warning once in a run, with the `moment` at which it arose, such as `time 0.5`."""
        if message not in self._warned:
            self._warned.add(message)
            # By `once`, a resumed run recognises a warning that its summary already has.
            label, once = self._state.label, {"once": message}
            logger.log(level, "%sAt the %s %s", label, moment, message, extra=once)

    def warn_if_nothing_moves(self, loadings: Sequence[Loading], missing: str) -> None:
        """Warn of loadings that have no effect. `missing` says what is lacking if all are zero."""
        free = self._model.layout.constraints.free
        if all(each.is_zero for each in loadings):
            logger.warning("The plate has %s.", missing)
        elif not any(
            each.prescribed.any() or each.temperatures is not None or (free.T @ each.forces).any()
            for each in loadings
        ):
            logger.warning(
                "All loads act on held nodes, so nothing moves. Check where the loads and supports "
                "are, or refine the mesh."
            )

    def summary(self, increments: Sequence[Increment], large_deflection: bool) -> AnalysisSummary:
        """Summarise the increments of one step, or of the whole run."""
        layout, last = self._model.layout, increments[-1] if increments else None
        moves = (each.displacements[:, TRANSLATIONS] for each in increments)
        summary = AnalysisSummary(
            load_factor=[each.load_factor for each in increments],
            time=[each.time for each in increments],
            iterations=[each.iterations for each in increments],
            reaction=[each.reaction.tolist() for each in increments],
            reactions={
                name: [x.reactions[name].tolist() for x in increments]
                for name in layout.support_names
                if name
            },
            probes={
                name: {
                    key: [x.probes[name][key] for x in increments] for key in layout.unknowns.names
                }
                for name in layout.probes
            },
            maxima={
                name: [float(x.maxima[name].max()) for x in increments]
                for name in (last.maxima if last else ())
            },
            worst=self._margins.worst_places(increments),
            largest_displacement=[float(np.linalg.norm(each, axis=1).max()) for each in moves],
            last_load_factor=last.load_factor if last else 0.0,
        )
        if last and last.loads:
            summary["loads"] = {name: [x.loads[name] for x in increments] for name in last.loads}
        if last and all(each.energy for each in increments):
            summary["energy"] = {name: [x.energy[name] for x in increments] for name in last.energy}
        forces = [each.driving_force for each in increments if each.driving_force is not None]
        if last and len(forces) == len(increments):
            summary["driving_force"] = forces
        worst = summary["worst"].get("utilisation")
        if (caveats := self._margins.caveats(increments)) or worst:
            summary["caveats"] = caveats
        summary |= self._fracture.summary(increments, summary)
        fibres = summary["worst"].get("fibre_utilisation")
        if fibres and fibres["value"] and "dissipated_energy" not in summary:
            summary["fibre_factor_of_safety"], caveat = self._margins.fibre_margin(increments)
            caveats += filter(None, [caveat])
            if large_deflection:
                caveats.append(
                    "With large deflection, stresses are not in proportion to the loads. The fibre "
                    "factor of safety is a factor on the resultants, and not on the loads."
                )
        if worst and worst["value"] and not large_deflection and is_proportional(increments):
            summary["factor_of_safety"] = 1 / largest_value(worst)
        factors = [summary[key] for key in SAFETY_FACTORS if key in summary]
        is_examined = factors and not large_deflection
        if is_examined and (factor := self._buckling_factor(increments, max(factors))) is not None:
            is_first = factor < summary.get("factor_of_safety", 0)
            event, kind = ("it yields or fails", "") if is_first else ("its fibres break", "fibre ")
            caveats.append(
                f"The plate buckles before {event}, at {factor:.3g} times these loads. The "
                f"{kind}factor of safety does not cover that."
            )
        return summary

    def _buckling_factor(self, increments: Sequence[Increment], limit: float) -> float | None:
        """Find the lowest buckling factor below `limit`, at each step's largest compression."""
        factors, model = [], self._model
        for _, own in groupby(increments, attrgetter("step")):
            worst = max(own, key=lambda each: largest_compression(each.steps[-1].resultants))
            checked, factor = self._buckling.get(worst, (0.0, None))
            if factor is None and checked < limit:
                loading = model.loading(all_factors(worst))
                displacements, resultants = worst.displacements.ravel(), worst.steps[-1].resultants
                factor = buckling_factor_below(limit, model, displacements, resultants, loading)
                self._buckling[worst] = limit, factor
            factors += [factor] if factor is not None and factor < limit else []
        return min(factors, default=None)
