"""The limits of a section's laws and method that only its loading can show. Each is logged once."""

import logging

import numpy as np

from ..cells.grid import Mask
from ..reduced.modal.online import Modal
from ..reduced.modal.training import SLOW
from ..reduced.sca.online import CellReference
from ..reduced.uniform.online import UniformReference
from ..solver.model import CellModel
from ..solver.newton import equilibrate
from ..solver.point_solver import PointSolver
from ..solver.state import Rows
from ..toolkit import FloatArray

logger = logging.getLogger(__name__)

# The fraction of a peak load that viscous regularisation may carry without a warning.
VISCOUS_FRACTION = 0.05
# The residual to which a cell is solved again without its viscosity.
RELAXED_TOLERANCE = 1e-3
# Checks that evaluate the laws again do so at only this many of the most strained points.
EXAMINED = 16
# A cell is notably inelastic once it has lost this fraction of its elastic resultants.
NOTABLE = 0.02
# A cell is past its peak once its load has fallen by this fraction under a growing strain.
PEAK_FALL = 0.1
# A strain is reversed once it has gone this fraction of its farthest value the other way.
REVERSAL = 0.5

VISCOUS = (
    f"Viscosity carries over {100 * VISCOUS_FRACTION:g} % of a cell's peak load, because "
    "damage lags by the `relaxation_time`. Unless that rate effect is real, the strength is too "
    "high: lower `relaxation_time`, or load more slowly, with a longer `duration`."
)
RELAXING = (
    'A law depends on time, and the reference medium of "sca" is made for plasticity that does '
    "not. The resultants of a cell that relaxes or creeps can be 60 % off. Set section.tolerance, "
    'or section.method = "fft".'
)
UNTRIED = (
    'The training of "modal" is made for von Mises plasticity. With a law that yields in a single '
    'component it has been 40 % too strong. Set section.tolerance, or section.method = "fft".'
)
REVERSED = (
    "The strain of a damaged cell has been reversed. Its cracks do not close in compression, so it "
    "may be too soft from here on."
)
SOFTENED = (
    "A cell has passed its peak load. Its softening has no fracture energy, so what follows "
    "depends on the cell's grid, its clusters and any mesh."
)


class ModelLimits:
    """Follows the commits of one microstate."""

    def __init__(self, model: CellModel, count: int) -> None:
        self._model, self._compliance = model, np.linalg.inv(model.stiffness)
        self._told: set[str] = set()
        self._is_viscous = any(getattr(x.material, "relaxation_time", 0) for x in model.law.groups)
        # With damage: each point's largest load, that without viscosity, and its farthest strain.
        count *= model.law.softens
        self._peaks, self._relaxed_peaks = np.zeros((2, count))
        self._farthest, self._total = np.zeros((count, model.load_count)), 0.0

    def _tell(self, message: str, level: int = logging.WARNING) -> None:
        if message not in self._told:
            self._told.add(message)
            logger.log(level, "%s", message)

    def commit(self, solver: PointSolver, loads: FloatArray) -> None:
        """Commit the `solver`'s trial at these `loads`, with the checks before and after that."""
        solved = solver.solved.copy()
        if solved.any() and any(not law.softens for law in self._model.law.users_laws):
            self._check_users_law(solver, loads)
        solver.commit()
        self._check_curves(solver, solved)
        self.follow_damage(solver, checks=True)

    def _check_users_law(self, solver: PointSolver, loads: FloatArray) -> None:
        model = self._model
        if isinstance(model, Modal) and len(model.modes) and not model.trained_range.ndim:
            self._tell(UNTRIED)
        is_sca = isinstance(model, CellReference | UniformReference)
        if not is_sca or model.clusters >= (model.labels >= 0).sum() or RELAXING in self._told:
            return
        rows = self._most_strained(loads, solver.solved)
        start, loads = solver.committed.take(rows), loads[rows]
        timed, instant = (
            model.offset(model.evaluate(start, loads, start.unknowns, dt).state)
            for dt in (solver.dt, 0.0)
        )
        lost = self._size(timed)
        is_notable = lost > NOTABLE * self._size(model.elastic_resultants(loads))
        if (is_notable & (self._size(timed - instant) > model.tolerance * lost)).any():
            self._tell(RELAXING)

    def _check_curves(self, solver: PointSolver, solved: Mask) -> None:
        """A curve that ends level is meant to be perfectly plastic."""
        laws = {
            index: (law, end)
            for index, law in enumerate(x.material for x in solver.model.law.groups)
            if (end := law._hardening_end()) is not None
        }
        passed: set[int] = set()

        def check(rows: Rows) -> None:
            histories = solver.committed.take(rows).histories
            for index, (law, end) in laws.items():
                if law.fields(histories[index])["plastic_strain"].max(initial=0) > end:
                    passed.add(index)

        if laws:
            solver.in_chunks(check, solved)
        for law, end in (laws[index] for index in sorted(passed)):
            self._tell(
                f"The plastic strain of {law.name or 'a material'} has passed {end:.3g}, where its "
                "curve ends, and its yield stress stays constant from there. If it hardens "
                "further, extend the curve."
            )

    def follow_damage(self, solver: PointSolver, *, checks: bool) -> None:
        """Record the committed loads of cells with damage. Restored ones have no `checks`."""
        model, strains = self._model, solver.committed.strain
        if not model.law.softens:
            return
        offsets = np.zeros((len(strains), model.components))

        def gather(rows: Rows) -> None:
            offsets[rows] = solver.committed.take(rows).offset

        solver.in_chunks(gather, solver.committed.is_stored)
        elastic = model.elastic_resultants(strains)
        sizes, loads = self._size(elastic), self._size(elastic + offsets)
        reach = model.work(self._farthest, self._farthest)
        is_damaged, is_farther = checks & (self._size(offsets) > NOTABLE * sizes), sizes**2 > reach
        if (is_damaged & (model.work(strains, self._farthest) < -REVERSAL * reach)).any():
            self._tell(REVERSED)
        if (is_damaged & is_farther & (loads < (1 - PEAK_FALL) * self._peaks)).any():
            self._tell(SOFTENED, logging.INFO)
        self._farthest[is_farther] = strains[is_farther]

        # Once the load of all points together has peaked, their lag no longer adds to that peak.
        relaxed, total = loads.copy(), float(np.linalg.norm(loads))
        is_examined = (loads > self._peaks) & solver.committed.is_stored & (total >= self._total)
        if checks and self._is_viscous and is_examined.any() and VISCOUS not in self._told:
            rows = self._most_strained(strains, is_examined)
            relaxed[rows] *= self._relaxed_fraction(solver, rows)
        rises, self._total = loads > self._peaks, max(total, self._total)
        self._peaks[rises] = loads[rises]
        self._relaxed_peaks[rises] = np.maximum(self._relaxed_peaks, relaxed)[rises]
        if (self._relaxed_peaks < (1 - VISCOUS_FRACTION) * self._peaks).any():
            self._tell(VISCOUS)

    def _relaxed_fraction(self, solver: PointSolver, rows: Rows) -> FloatArray:
        """The fraction of each point's load that is left once its damage has caught up.

        The cell is solved again, since viscosity mainly delays the localisation of its damage. The
        overstress at held local strains can be a hundredth of that effect.
        """
        model, state = self._model, solver.committed.take(rows)
        relaxed = equilibrate(model, state, state.strain, state.unknowns, SLOW, RELAXED_TOLERANCE)
        elastic = model.work(state.strain, state.strain)
        work, left = (
            elastic + np.vecdot(offset, state.strain[:, : model.components])
            for offset in (state.offset, model.offset(relaxed.state))
        )
        # A cell that is free to expand has resultants that are only the error of its solve.
        is_loaded = (work > RELAXED_TOLERANCE * elastic) & np.isfinite(left)
        return np.divide(left, work, np.ones(len(rows)), where=is_loaded)

    def _size(self, resultants: FloatArray) -> FloatArray:
        """(n,): their energy norm."""
        return np.sqrt(np.vecdot(resultants @ self._compliance, resultants))

    def _most_strained(self, loads: FloatArray, among: Mask) -> Rows:
        rows = np.flatnonzero(among)
        return np.sort(rows[np.argsort(-self._model.work(loads[rows], loads[rows]))[:EXAMINED]])
