"""What acts on a plate, and how that changes in the course of a step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sca_plate.toolkit import FloatArray

Factors = Mapping[str, float]
"""The factor on the loads and supports of each name. Unnamed ones have the name "", and a name that
is not listed has the factor 0."""


@dataclass
class LoadPattern:
    """The loads of one name at a factor of 1, before the sections are known."""

    forces: FloatArray
    """(n, d)"""
    accelerations: FloatArray | None = None
    """(g, 3)"""
    temperatures: FloatArray | None = None
    """(g, 2): the rise at mid-thickness, and top less bottom."""
    pressures: FloatArray | None = None
    """(g,): the follower pressures of a shell. The `forces` include them."""
    nodal: FloatArray | None = None
    """(n, 6): the point forces at a shell's nodes, and all its moments. `forces` has them too."""
    edges: FloatArray | None = None
    """(edges, 4, 3): the loads along a shell's edges, as in `side_loads`."""


@dataclass(frozen=True, eq=False)
class Loading:
    """The loads and the prescribed values at one moment."""

    forces: FloatArray
    """(d n,)"""
    prescribed: FloatArray
    temperatures: FloatArray | None
    pressures: FloatArray | None
    sides: FloatArray | None = None
    """(sides, 4, 3): as in `side_loads`. The `forces` include those of the undeformed shell."""
    weight_arms: FloatArray | None = None
    """(n, 3, 3): for a shell's weight along each global axis, that force times the arm from the
    node to its centre of mass. The `forces` include the moments of the undeformed shell."""

    @property
    def is_zero(self) -> bool:
        return not (self.forces.any() or self.prescribed.any()) and self.temperatures is None


def combined(terms: Sequence[tuple[float, FloatArray | None]]) -> FloatArray | None:
    """The sum of some arrays times their factors, or None if there is nothing to add."""
    scaled = [factor * values for factor, values in terms if factor and values is not None]
    return sum(scaled[1:], scaled[0]) if scaled else None


class Ramp(NamedTuple):
    """A loading, times a function of a step's load factor or of its time."""

    amplitude: Callable[[float], float]
    factors: Factors
    loading: Loading


@dataclass(frozen=True, eq=False)
class Schedule:
    """The first of the `ramps` is held, and the others move."""

    ramps: tuple[Ramp, ...]

    @property
    def held(self) -> Loading:
        return self.ramps[0].loading

    @property
    def direction(self) -> Loading:
        """In a static step: the change with the load factor."""
        return self.ramps[-1].loading

    def factors(self, at: float) -> dict[str, float]:
        names = dict.fromkeys(name for ramp in self.ramps for name in ramp.factors)
        return {
            name: sum(x.amplitude(at) * x.factors.get(name, 0.0) for x in self.ramps)
            for name in names
        }

    def loading(self, at: float) -> Loading:
        terms = [(ramp.amplitude(at), ramp.loading) for ramp in self.ramps[1:]]
        whole = (1.0, self.held), *terms
        return Loading(
            sum((factor * each.forces for factor, each in terms), self.held.forces),
            sum((factor * each.prescribed for factor, each in terms), self.held.prescribed),
            *(
                combined([(factor, getattr(each, name)) for factor, each in whole])
                for name in ("temperatures", "pressures", "sides", "weight_arms")
            ),
        )
