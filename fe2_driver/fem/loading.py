"""What acts on a plate, and how that changes in the course of a step.

Shapes have n nodes with d unknowns each, and g Gauss points.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from sca_plate.toolkit import FloatArray

Factors = Mapping[str, float]
"""The factor on the loads and supports of each name. Unnamed ones have the name "", and a name that
is not listed has the factor 0."""


@dataclass
class LoadPattern:
    """The loads of one name at a factor of 1, before the sections are known."""

    forces: FloatArray
    """(n, d): the nodal forces and moments."""
    accelerations: FloatArray | None = None
    """(g, 3): the acceleration of gravity."""
    temperatures: FloatArray | None = None
    """(g, 2): the temperature rise at mid-thickness, and that of the top less the bottom."""
    pressures: FloatArray | None = None
    """(g,): the follower pressures of a shell. The `forces` include them."""
    nodal: FloatArray | None = None
    """(n, 6): the point forces at a shell's nodes, and all its moments. `forces` has them too."""
    edges: FloatArray | None = None
    """(edges, 4, 3): the loads along a shell's edges, in the form that `side_loads` defines."""


@dataclass(frozen=True, eq=False)
class Loading:
    """The loads and the prescribed displacements at one instant."""

    factors: Factors
    forces: FloatArray
    """(d n,): all nodal forces and moments on the undeformed structure."""
    prescribed: FloatArray
    """(d n,): the term g of the constraint map u = T q + g."""
    temperatures: FloatArray | None = None
    pressures: FloatArray | None = None
    sides: FloatArray | None = None
    """(sides, 4, 3): the loads along the sides of a shell's elements."""
    weight_arms: FloatArray | None = None
    """(n, 3, 3): for a shell's weight along each global axis, that force times the arm from the
    node to its centre of mass."""

    @property
    def is_zero(self) -> bool:
        return not (self.forces.any() or self.prescribed.any()) and self.temperatures is None

    def plus(self, factor: float, other: "Loading") -> "Loading":
        """Return this loading plus a multiple of another."""
        own = self.factors
        added = {name: own.get(name, 0.0) + factor * x for name, x in other.factors.items()}
        optional = ("temperatures", "pressures", "sides", "weight_arms")
        return Loading(
            {**own, **added},
            self.forces + factor * other.forces,
            self.prescribed + factor * other.prescribed,
            *(combined([(1.0, getattr(self, x)), (factor, getattr(other, x))]) for x in optional),
        )


def combined(terms: Sequence[tuple[float, FloatArray | None]]) -> FloatArray | None:
    """Return the sum of some arrays times their factors, or None if there is nothing to add."""
    scaled = [factor * values for factor, values in terms if factor and values is not None]
    return sum(scaled[1:], scaled[0]) if scaled else None


@dataclass(frozen=True, eq=False)
class Schedule:
    """The loading of one step, as a function of its load factor and of the time since its start."""

    constant: Loading
    direction: Loading
    """The part that the load factor multiplies. It is zero in a transient step."""
    histories: Sequence[tuple[Callable[[float], float], Loading]] = ()
    """The parts that a function of time multiplies, each with that function."""

    def loading(self, load_factor: float, time: float = 0.0) -> Loading:
        total = self.constant.plus(load_factor, self.direction)
        for amplitude, loading in self.histories:
            total = total.plus(amplitude(time), loading)
        return total
