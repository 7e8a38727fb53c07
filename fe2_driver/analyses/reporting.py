"""From converged states to increments, with warnings where the theory ceases to hold."""

import logging
from functools import cached_property

import numpy as np

from sca_plate.toolkit import FloatArray

from ..elements import strain_turning
from .outcomes import Increment
from .path import Path

logger = logging.getLogger(__name__)

# At this slope von Karman's curvature is an eighth too large.
MODERATE_SLOPE = 0.3


class Reporter:
    """Each warning is given once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._model = path.equilibrium.model
        self._warned: set[str] = set()
        layout, held = self._model.layout, self._model.layout.constraints
        if not layout.is_loaded:
            logger.warning("The plate has no load and no prescribed displacement.")
        elif not (held.prescribed.any() or (held.free.T @ layout.forces).any()):
            logger.warning(
                "All loads act on held nodes, so nothing moves. Check where the loads and supports "
                "are, or refine the mesh."
            )

    def report(self) -> Increment:
        """The last committed state, with the steps since the last report."""
        path, layout = self._path, self._model.layout
        state, progress = path.state, path.progress
        displacements = self._model.centred(state.displacements).reshape(-1, 5)
        held = layout.constraints.held
        reactions = (held @ (held.T @ state.forces)).reshape(-1, 5)
        strains, resultants = self._in_plate_axes(state.strains, state.resultants)
        self._check_range(displacements)
        progress.reported += 1
        increment = Increment(
            number=progress.reported,
            load_factor=state.load_factor,
            time=progress.time,
            iterations=path.iterations,
            displacements=displacements,
            reaction=reactions[:, :3].sum(axis=0),
            probes=layout.probe(displacements),
            points=self._model.points,
            strains=strains,
            resultants=resultants,
            maxima=path.equilibrium.histories.maxima(),
            steps=tuple(path.steps),
        )
        path.steps, path.iterations = [], 0
        return increment

    def _in_plate_axes(
        self, strains: FloatArray, resultants: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        if not self._model.points.angles.any():
            return strains, resultants
        to_cell, to_plate = self._turnings
        return np.einsum("gij,gj->gi", to_plate, strains), np.einsum(
            "gji,gj->gi", to_cell, resultants
        )

    @cached_property
    def _turnings(self) -> list[FloatArray]:
        points = self._model.points
        return [strain_turning(sign * points.angles, points.components) for sign in (1, -1)]

    def _check_range(self, displacements: FloatArray) -> None:
        slopes = self._path.state.slopes
        if slopes is None:
            thickness = min(section.cell.thickness for section in self._model.points.sections)
            if np.abs(displacements[:, 2]).max() > thickness / 2:
                self._warn(
                    "At the load factor %g the deflection passes half the thickness, where "
                    "membrane forces may start to carry the load. Set `large_deflection = true` "
                    "to include them."
                )
            return
        if np.linalg.norm(slopes, axis=1).max() > MODERATE_SLOPE:
            self._warn(
                f"At the load factor %g a slope passes {MODERATE_SLOPE}. Von Karman's theory "
                "holds for moderate rotations only."
            )
        progress = self._path.progress
        # Past a peak, or with damage, an unstable state is what the user has asked to see.
        expected = self._path.equilibrium.softens or progress.last_change * progress.direction < 0
        if not progress.stable and not expected:
            self._warn(
                "At the load factor %g the equilibrium is unstable, so a real plate would have "
                "buckled. Set an `imperfection` to follow the buckled shape."
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning(message, self._path.state.load_factor)
