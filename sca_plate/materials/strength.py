"""Failure modes, and the strengths from which a utilisation is computed."""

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
"""The failure modes' names, indexed by their numbers. The last five are Hashin's modes."""

STRENGTH_KEYS = ("Xt", "Xc", "Yt", "Yc", "S12", "S23")


class Criterion(NamedTuple):
    """The inverses of a material's strengths, with zero for a strength that it does not have."""

    von_mises: float = 0.0
    Xt: float = 0.0
    Xc: float = 0.0
    Yt: float = 0.0
    Yc: float = 0.0
    S12: float = 0.0
    S23: float = 0.0
    fibre_shear: float = 0.0
    """The weight of shear in the fibre tension criterion. It is not an inverse."""


class Constituent(NamedTuple):
    """A real material whose stresses are reported. A homogenised ply has several inside it."""

    name: str
    criterion: Criterion
    yields: bool
    """Whether its law is inelastic, so that it cannot exceed its strength elastically."""
    maps: FloatArray | None
    """(7, 6, m): inside a homogenised ply, the stresses per unit ply stress and temperature."""
