"""Warnings about limits of a section's laws and method that show only as it is loaded."""

import logging
from functools import cached_property, partial

import numpy as np

from ..cells.grid import Mask
from ..full_field.interface import FullField
from ..full_field.plate_cell.validity import is_crimped_with_damage
from ..reduced.modal.training import SLOW
from ..solver.model import CellModel
from ..solver.newton import equilibrate
from ..solver.point_solver import PointSolver
from ..solver.state import Rows
from ..toolkit import FloatArray
from .load_caveats import BEYOND_PEAK

logger = logging.getLogger(__name__)

# The thresholds in this file are chosen, not fitted. They decide only when a message is logged.
# The fraction of a peak load that viscous regularisation may carry without a warning.
VISCOUS_FRACTION = 0.05
# The relative residual to which a cell is solved again without its viscosity.
RELAXED_TOLERANCE = 1e-3
# Checks that evaluate the laws again use only this many of the most strained points, to save time.
EXAMINED = 16
# A cell counts as inelastic once its resultants differ from the elastic ones by this fraction.
NOTABLE = 0.02
# A cell is past its peak once its load has fallen by this fraction under a growing strain.
PEAK_FALL = 0.1
# A strain counts as reversed once it reaches this fraction of its largest value with opposite sign.
REVERSAL = 0.5
# A strain of this many times the largest strain of the training gets a warning.
FAR_OUTSIDE_TRAINING = 3.0

VISCOUS = (
    f"Viscosity carries over {100 * VISCOUS_FRACTION:g} % of a cell's peak load, because "
    "damage lags by the `relaxation_time`. Unless that rate effect is real, the strength is too "
    "high: lower `relaxation_time`, or load more slowly, with a longer `duration`."
)
RELAXING = (
    'A law depends on time, but the reference medium of "sca" is made for rate-independent '
    "plasticity. The resultants of a cell that relaxes or creeps can be 60 % off. Set "
    'section.tolerance, or section.method = "fft".'
)
UNTRIED = (
    'The training of "modal" is made for von Mises plasticity. With a law that yields in a single '
    'component it has been 40 % too strong. Set section.tolerance, or section.method = "fft".'
)
UNCAPPED = (
    "A cell has yielded, and the law {!r} has no `strength`. The peak von Mises stress is then "
    "at least that of an elastic cell under the same resultants, which can be far too high. If "
    "the law has a von Mises yield stress, subclass Elastic and give that stress as `strength`."
)
REVERSED = (
    "The strain of a damaged cell has been reversed. Its cracks do not close in compression, so it "
    "may be too soft from here on."
)
SOFTENED = (
    "A cell has passed its peak load, and its softening has no fracture energy. "
    f"{BEYOND_PEAK} and clusters."
)
COLLAPSED = (
    "A weave has passed its peak load with no fibre broken, because `hashin` and `resin_damage` "
    "let the matrix between its crimped yarns lose all stiffness. Its real strength is probably "
    'much higher. Give the weave a `tape` with law = "ply", and a plastic resin.'
)
HEATED_LAYER = (
    "A layer that is made from a cell is heated or cooled. Its utilisations include the thermal "
    "stresses between that cell's own materials, but its flow and its cracks leave them out."
)
RUPTURED = (
    "Fibres have broken. They soften without a fracture energy, so from there on the results of a "
    "plate depend on its mesh. A broken ply does not recover its stiffness in compression."
)
CRACKED = (
    "Fibres have broken. Their crack runs through all plies, without delamination. It does not "
    "close in compression, and it still carries transverse shear."
)
TOO_WIDE = (
    "Fibres have broken in a band {:.3g} wide, and their fracture energy allows at most {:.3g}. "
    "The crack then dissipates too much, so the loads from here on can be too high. Use narrower "
    "elements there, or set accuracy.target. For a single point, give a smaller `length`."
)


class ModelLimits:
    """Checks each commit of one microstate, and logs each limit the first time it is reached."""

    def __init__(self, model: CellModel, full_field: FullField, count: int) -> None:
        self._model, self._compliance = model, np.linalg.inv(model.stiffness)
        self._full_field = full_field
        self._logged: set[str] = set()
        self._has_yielded = self._has_left_training = self._is_too_wide = False
        self._has_broken = np.zeros(count, bool)
        self._is_viscous = any(getattr(x.material, "relaxation_time", 0) for x in model.law.groups)
        # Only with damage, for each point: its peak load, that peak without viscosity, and its
        # strain of largest energy.
        count *= model.law.softens
        self._peaks, self._relaxed_peaks = np.zeros((2, count))
        self._farthest, self._total = np.zeros((count, model.load_count)), 0.0

    def _log_once(self, message: str, level: int = logging.WARNING) -> None:
        if message not in self._logged:
            self._logged.add(message)
            logger.log(level, "%s", message)

    def commit(self, solver: PointSolver, loads: FloatArray) -> None:
        """Commit the `solver`'s trial at these `loads`, with checks before and after the commit."""
        solved = solver.solved.copy()
        self._has_broken |= solver.softening > 0
        if solved.any() and not self._has_yielded:
            self._has_yielded = True
            if warning := self._full_field.yield_warning():
                self._log_once(warning)
        # The strain within a crack is far beyond any training, and the cell there carries little.
        self._check_training(loads[solved & ~self._has_broken])
        has_layers = any(each.material.is_homogenised for each in self._model.law.groups)
        if has_layers and self._model.temperature(loads).any():
            self._log_once(HEATED_LAYER)
        if solved.any() and any(not law.softens for law in self._model.law.users_laws):
            self._check_users_law(solver, loads)
        solver.commit()
        self._check_curves(solver, solved)
        if self._model.breaks and not self._is_too_wide:
            self._check_ruptures(solver, solved & (solver.softening > 0))
        self.follow_damage(solver, checks=True)

    def _check_ruptures(self, solver: PointSolver, softens: Mask) -> None:
        if not softens.any():
            return
        bands = np.zeros((len(solver.solved), 2 * self._model.has_fracture_energy))

        def gather(own: Rows) -> None:
            bands[own] = solver.committed.take(own).bands

        solver.in_chunks(gather, softens)
        self._log_once(CRACKED if bands.any() else RUPTURED, logging.INFO)
        if bands.size and (worst := bands[bands[:, 1].argmax()])[1] > 1:
            self._is_too_wide = True
            self._log_once(TOO_WIDE.format(worst[0], worst[0] / worst[1]))

    def _check_training(self, loads: FloatArray) -> None:
        factor = self._model.outside_training(loads)
        if factor > FAR_OUTSIDE_TRAINING and not self._has_left_training:
            self._has_left_training = True
            # A refined section has learnt from a run, and not from any `training_paths`.
            is_refined = self._model.trained_on == "run"
            other_fix = "" if is_refined else ", or add such a path to section.training_paths"
            self._log_once(
                f"The strain has reached {factor:.1f} times the largest of its kind that the "
                f"section was trained on. Set section.tolerance{other_fix}."
            )

    def _check_users_law(self, solver: PointSolver, loads: FloatArray) -> None:
        """Warn if a user's law has no strength, or does not suit the reduced method."""
        model = self._model
        for name in model.law.unknown_yield_stresses:
            self._log_once(UNCAPPED.format(name))
        if model.trained_on == "paths":
            self._log_once(UNTRIED)
        is_reduced = model.has_reference_medium and model.clusters < (model.labels >= 0).sum()
        if not is_reduced or RELAXING in self._logged:
            return
        rows = self._most_strained(loads, solver.solved)
        start, loads = solver.committed.take(rows), loads[rows]
        timed, instant = (
            model.offset(model.evaluate(start, loads, start.unknowns, dt).state)
            for dt in (solver.dt, 0.0)
        )
        inelastic = self._size(timed)
        is_notable = inelastic > NOTABLE * self._size(model.elastic_resultants(loads))
        if (is_notable & (self._size(timed - instant) > model.tolerance * inelastic)).any():
            self._log_once(RELAXING)

    def _check_curves(self, solver: PointSolver, solved: Mask) -> None:
        """Warn when the plastic strain passes the end of a hardening curve that is still rising."""
        groups = solver.model.law.groups
        ends = {i: end for i, x in enumerate(groups) if (end := x.material._hardening_end())}
        passed: set[int] = set()

        def check(rows: Rows) -> None:
            histories = solver.committed.take(rows).histories
            for index, end in ends.items():
                plastic = groups[index].law.fields(histories[index])["plastic_strain"]
                if plastic.max(initial=0) > end:
                    passed.add(index)

        if ends:
            solver.in_chunks(check, solved)
        for law, end in ((groups[index].material, ends[index]) for index in sorted(passed)):
            self._log_once(
                f"The plastic strain of {law.name or 'a material'} has passed {end:.3g}, where its "
                "curve ends, and its yield stress stays constant from there. If it hardens "
                "further, extend the curve."
            )

    def follow_damage(self, solver: PointSolver, *, checks: bool) -> None:
        """Record the peak loads of cells with damage. With `checks`, also log their limits."""
        model, strains = self._model, solver.committed.strain
        if not model.law.softens:
            return
        offsets = np.zeros((len(strains), model.components))

        def gather(rows: Rows) -> None:
            offsets[rows] = solver.committed.take(rows).offset

        solver.in_chunks(gather, solver.committed.is_stored)
        elastic = model.elastic_resultants(strains)
        sizes, loads = self._size(elastic), self._size(elastic + offsets)
        energy = model.work(self._farthest, self._farthest)
        is_damaged, is_farther = checks & (self._size(offsets) > NOTABLE * sizes), sizes**2 > energy
        if (is_damaged & (model.work(strains, self._farthest) < -REVERSAL * energy)).any():
            self._log_once(REVERSED)
        if (has_fallen := is_damaged & is_farther & (loads < (1 - PEAK_FALL) * self._peaks)).any():
            self._log_once(SOFTENED, logging.INFO)
            if COLLAPSED not in self._logged and self._is_crimped:
                solver.in_chunks(partial(self._check_collapse, solver), has_fallen)
        self._farthest[is_farther] = strains[is_farther]

        # After the total load of all points has peaked, viscous lag no longer adds to that peak.
        relaxed, total = loads.copy(), float(np.linalg.norm(loads))
        is_examined = (loads > self._peaks) & solver.committed.is_stored & (total >= self._total)
        if checks and self._is_viscous and is_examined.any() and VISCOUS not in self._logged:
            rows = self._most_strained(strains, is_examined)
            relaxed[rows] *= self._relaxed_fraction(solver, rows)
        rises, self._total = loads > self._peaks, max(total, self._total)
        self._peaks[rises] = loads[rises]
        self._relaxed_peaks[rises] = np.maximum(self._relaxed_peaks, relaxed)[rises]
        if (self._relaxed_peaks < (1 - VISCOUS_FRACTION) * self._peaks).any():
            self._log_once(VISCOUS)

    @cached_property
    def _is_crimped(self) -> bool:
        return is_crimped_with_damage(self._full_field.cell)

    def _check_collapse(self, solver: PointSolver, rows: Rows) -> None:
        """Warn if the fibres are intact in any of these cells, which have passed their peak."""
        state = solver.committed.take(rows)
        is_intact = ~state.ruptures.any(axis=(1, 2))
        for fields in solver.model.law.fields(state.histories):
            if "fibre_damage" in fields:
                is_intact &= fields["fibre_damage"].max(axis=1, initial=0) < NOTABLE
        if is_intact.any():
            self._log_once(COLLAPSED)

    def _relaxed_fraction(self, solver: PointSolver, rows: Rows) -> FloatArray:
        """Return the fraction of each point's load that remains once its damage has caught up.

        The cell is solved again, because viscosity mainly delays the localisation of damage. The
        viscous stress at fixed local strains can be only a hundredth of that effect.
        """
        model, state = self._model, solver.committed.take(rows)
        relaxed = equilibrate(model, state, state.strain, state.unknowns, SLOW, RELAXED_TOLERANCE)
        elastic = model.work(state.strain, state.strain)
        work, left = (
            elastic + np.vecdot(offset, state.strain[:, : model.components])
            for offset in (state.offset, model.offset(relaxed.state))
        )
        # The resultants of a cell that expands freely are only solver error, so it is left out.
        is_loaded = (work > RELAXED_TOLERANCE * elastic) & np.isfinite(left)
        return np.divide(left, work, np.ones(len(rows)), where=is_loaded)

    def _size(self, resultants: FloatArray) -> FloatArray:
        """Return the energy norm (n,) of the resultants."""
        return np.sqrt(np.vecdot(resultants @ self._compliance, resultants))

    def _most_strained(self, loads: FloatArray, among: Mask) -> Rows:
        rows = np.flatnonzero(among)
        return np.sort(rows[np.argsort(-self._model.work(loads[rows], loads[rows]))[:EXAMINED]])
