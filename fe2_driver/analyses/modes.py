"""The base class of the frequency and buckling analyses."""

import logging
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, cast

from pydantic import Field

from sca_plate.toolkit import Count, InputError, require_memory, under

from ..fem.loading import Factors
from ..problem.plate import Plate
from ..results.increments import AnalysisSummary, Increment, Modes, ModesKey
from ..results.reporting import Reporter
from ..results.validity import SHORT_WAVES, has_short_waves
from ..solvers.state import PlateState, Restart
from .analysis import Analysis, Needs, Solver

logger = logging.getLogger(__name__)

ModeCount = Annotated[Count, Field(le=500)]
# Lanczos's method and the results hold about eight vectors of doubles for each mode.
BYTES_PER_UNKNOWN_AND_MODE = 64.0


class EigenAnalysis(Analysis):
    """An analysis of the `count` lowest modes, about the state that the steps before it reach."""

    yields: ClassVar[ModesKey]
    """The summary's key for the values of the modes."""

    count: ModeCount = 6
    """The number of modes to find, up to 500."""

    @property
    def needs(self) -> Needs:
        return Needs()

    def _checked(self, plate: Plate, factors: Factors) -> Factors:
        if not (size := plate.layout.constraints.free.shape[1]):
            problem = (
                "every node is held by a support, so the plate has no modes. Use a finer mesh."
            )
            raise InputError(problem, "supports")
        with under("count"):
            needed = BYTES_PER_UNKNOWN_AND_MODE * size * self.count
            require_memory(needed, f"finding {self.count} modes", "Ask for fewer.")
        return factors

    def solve(self, plate: Plate) -> Modes:
        """Find the lowest modes of the unloaded, elastic plate.

        Args:
            plate: The plate, with its sections.

        Returns:
            The `count` lowest modes or, with a warning, as many as the mesh has.

        Raises:
            InputError: If `check` fails or a section is missing. Also for frequencies if a material
                has no density, and for buckling if the loads cannot buckle the plate.
        """
        return cast(Modes, self.start(plate, None, None).modes)

    def _begin(self, state: PlateState, reporter: Reporter, restart: Restart | None) -> Solver:
        solver, stiffness = Solver(self, state, reporter), state.model.elastic.matrix
        solver.modes = modes = self._modes(state)
        # Large terms cancel in a mode's energy, and leave an error of about 100 machine epsilons.
        for mode in modes.shapes[:1].reshape(-1, stiffness.shape[0]):
            if 1e-14 * (stiffness.diagonal() @ mode**2) > mode @ (stiffness @ mode):
                logger.warning(
                    "Rounding may spoil these modes. For so thin a plate use the Kirchhoff theory, "
                    "and avoid very slender elements."
                )
        for number, shape in enumerate(modes.shapes, 1):
            if has_short_waves(state.model, shape):
                logger.warning("%sMode %d is the first with %s", state.label, number, SHORT_WAVES)
                break
        if len(modes.values) < self.count:
            logger.warning("This mesh has only %d of the %d modes.", len(modes.values), self.count)
        return solver

    def _summary(
        self, reporter: Reporter, increments: Sequence[Increment], modes: Modes | None
    ) -> AnalysisSummary:
        summary = AnalysisSummary()
        if modes:
            summary[self.yields] = modes.values.tolist()
        return summary

    @abstractmethod
    def _modes(self, state: PlateState) -> Modes:
        """Find the modes about the state that the plate has reached."""
