"""Strengths, and the modes of failure."""

from typing import NamedTuple

from ..toolkit import FloatArray

FAILURE_MODES = (
    "none",
    "von Mises",
    "fibre tension",
    "fibre compression",
    "matrix tension",
    "matrix compression",
    "shear",
)
"""The names of the failure modes, by their numbers. Those after `"von Mises"` are Hashin's."""

STRENGTH_KEYS = ("Xt", "Xc", "Yt", "Yc", "S12", "S23")


class Criterion(NamedTuple):
    """The inverses of a material's strengths. Those that it does not have are zero."""

    von_mises: float = 0.0
    Xt: float = 0.0
    Xc: float = 0.0
    Yt: float = 0.0
    Yc: float = 0.0
    S12: float = 0.0
    S23: float = 0.0
    fibre_shear: float = 0.0
    """Not an inverse: the weight of shear in fibre tension."""


class Constituent(NamedTuple):
    """A real material, whose stresses are worth reporting."""

    name: str
    criterion: Criterion
    yields: bool
    """Whether its law keeps it from passing its von Mises strength elastically."""
    maps: FloatArray | None
    """(PLY_LOADS, 6, m): inside a homogenised ply, its stresses under each of the ply's loads."""
