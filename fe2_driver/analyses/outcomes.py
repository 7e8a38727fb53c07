"""What the analyses give. Shapes have n nodes, g Gauss points and c = 8 or 6 components."""

from dataclasses import dataclass
from typing import Literal, TypedDict

from sca_plate.toolkit import FloatArray

from ..fem.gauss_points import GaussPoints


@dataclass(frozen=True, eq=False)
class Substep:
    """One committed step, as the sections saw it: in the axes of each point's own cell."""

    dt: float
    strains: FloatArray
    """(g, c)"""
    resultants: FloatArray
    """(g, c)"""


@dataclass(frozen=True, eq=False)
class Increment:
    """The plate in equilibrium at one load factor."""

    number: int
    """Counted from 1 over all legs."""
    load_factor: float
    time: float
    iterations: int
    """Newton iterations since the last increment, those of abandoned steps included."""
    displacements: FloatArray
    """(n, 5): u, v, w, theta_x, theta_y."""
    reaction: FloatArray
    """(3,): the total force of the supports on the plate."""
    probes: dict[str, dict[str, float]]
    """The five unknowns, by name, at each probe."""
    points: GaussPoints
    strains: FloatArray
    """(g, c) in the plate's axes."""
    resultants: FloatArray
    """(g, c) in the plate's axes."""
    maxima: dict[str, FloatArray]
    """(g,) each: the largest `plastic_strain` or `damage` in the cell, where a law has it."""
    steps: tuple[Substep, ...]
    """Every step since the last increment. Replayed in order, they give any point's history."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The k lowest modes of vibration or of buckling."""

    values: FloatArray
    """(k,), rising: frequencies in cycles per time, or buckling factors."""
    shapes: FloatArray
    """(k, n, 5), each scaled so that its largest displacement is 1."""
    points: GaussPoints


ModesKey = Literal["frequencies", "buckling_factors"]
MODE_VALUES: dict[ModesKey, str] = {
    "frequencies": "frequency",
    "buckling_factors": "buckling_factor",
}
"""The summary's key for the values of each kind of mode, and the name of one value."""


class AnalysisSummary(TypedDict, total=False):
    """What an analysis adds to the summary of a run. Lists have an entry for each increment."""

    load_factor: list[float]
    time: list[float]
    iterations: list[int]
    reaction: list[list[float]]
    probes: dict[str, dict[str, list[float]]]
    maxima: dict[str, list[float]]
    last_load_factor: float
    driving_force: list[float]
    frequencies: list[float]
    buckling_factors: list[float]
