"""Driving a section along a path, with mixed control of strain and stress (algorithm 3)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..paths.control import MixedControl
from ..paths.load_path import LoadPath
from ..toolkit import ConvergenceError, FloatArray
from .microstate import Microstate
from .section import Section


@dataclass(frozen=True)
class PathIncrement:
    """The converged state at the end of one increment."""

    time: float
    strain: FloatArray
    resultants: FloatArray
    microstate: Microstate
    """The one point that follows the path. It moves on with the next increment."""


def follow_path(section: Section, path: LoadPath) -> Iterator[PathIncrement]:
    """Yield each increment of a path. Raises `ConvergenceError` where the cell cannot follow."""
    path = LoadPath.from_table(path)
    targets, is_stress = path.targets(section.options.components)
    microstate, dt = section.microstate(1), path.duration / path.steps
    thickness = section.cell.thickness
    control = MixedControl(microstate, section.stiffness, thickness, is_stress, section.softens)

    def increments() -> Iterator[PathIncrement]:
        for number, target in enumerate(targets, start=1):
            if not control.reach(target, dt):
                raise ConvergenceError(
                    f"the cell found no equilibrium in increment {number} of {path.steps}. A "
                    "prescribed resultant may be beyond its strength: control that strain instead."
                )
            yield PathIncrement(number * dt, control.strain, control.resultants, microstate)

    return increments()


def replay(section: Section, strains: ArrayLike, time_steps: ArrayLike) -> Microstate:
    """The microstate of n points after the strains (steps, n, 8 or 6), `time_steps` apart."""
    history = np.asarray(strains, dtype=float)
    microstate = section.microstate(history.shape[1])
    for strain, dt in zip(history, np.asarray(time_steps, dtype=float), strict=True):
        microstate.trial(strain, dt)
        microstate.commit()
    return microstate
