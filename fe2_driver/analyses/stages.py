"""The state in which one step leaves a plate to the next."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sca_plate.toolkit import FloatArray

from ..fem.configurations import LargeDeflection
from ..fem.discrete_plate import DiscretePlate
from ..fem.loading import Factors
from ..fem.microstates import MicrostateFactory, Microstates
from ..problem.attachments import Attachments
from ..results.increments import Substep
from ..results.margins import Margins


@dataclass(frozen=True, eq=False)
class Stage:
    discrete: DiscretePlate
    margins: Margins
    microstates: Microstates
    """Shared by all steps, which change them."""
    shape: FloatArray
    """(d n,): that of the unloaded plate under large deflection."""
    displacements: FloatArray
    velocities: FloatArray
    turns: FloatArray
    """As in `LargeDeflection`. They are shared too."""
    accelerations: FloatArray | None = None
    """(d n,): those at the end of a transient step. None if the plate is at rest."""
    factors: Factors = field(default_factory=dict)
    first_factors: Factors = field(default_factory=dict)
    """The first factor, other than zero, to which an earlier static step has taken each name."""
    warned: set[str] = field(default_factory=set)
    """The warnings so far, shared by all steps."""
    large_deflection: bool = False
    time: float = 0.0
    reported: int = 0
    """The number of increments so far."""
    peak_stress: float = 0.0
    trend: Substep | None = None
    """The last change of the strains and the temperatures."""
    step: int = 0
    """The index of the step that starts here."""
    label: str = ""
    """What messages call that step. It is empty for an analysis on its own."""

    @classmethod
    def at_rest(
        cls,
        discrete: DiscretePlate,
        factory: MicrostateFactory | None,
        attachments: Attachments | None = None,
    ) -> Self:
        margins = Margins(discrete, attachments or Attachments(discrete.layout, (), ()))
        rest = np.zeros(discrete.free.shape[0])
        microstates, nodes = Microstates(discrete.points, factory), len(discrete.layout.mesh.points)
        return cls(discrete, margins, microstates, rest, rest, rest, np.zeros((2, nodes, 3)))

    def deflection(self, is_large: bool) -> LargeDeflection | None:
        return (
            LargeDeflection(self.discrete.undeformed, self.shape, self.turns) if is_large else None
        )
