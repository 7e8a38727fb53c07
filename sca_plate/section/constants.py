"""The engineering constants of a section."""

from typing import TypedDict

import numpy as np

from ..toolkit import FloatArray


class EngineeringConstants(TypedDict):
    """The dictionary `Section.constants`: the constants of a solid sheet of the same thickness.

    Each constant comes from a test in which all other resultants are zero, so the plate may curl.
    """

    Ex: float
    """Young's modulus along x in stretching, a stress."""
    Ey: float
    """Young's modulus along y in stretching, a stress."""
    Gxy: float
    """The shear modulus in the plane, a stress."""
    nu_xy: float
    """Poisson's ratio in stretching: the contraction along y over the strain along x, under Nxx."""
    Ex_bending: float
    """Young's modulus along x in bending, a stress."""
    Ey_bending: float
    """Young's modulus along y in bending, a stress."""
    Gxy_bending: float
    """The shear modulus in twist, a stress."""
    nu_xy_bending: float
    """Poisson's ratio in bending: minus the curvature along y over that along x, under Mxx."""


def engineering_constants(stiffness: FloatArray, thickness: float) -> EngineeringConstants:
    compliance = np.linalg.inv(stiffness[:6, :6])
    moduli = (1 / (np.diag(compliance) * np.repeat([thickness, thickness**3 / 12], 3))).tolist()
    return EngineeringConstants(
        Ex=moduli[0],
        Ey=moduli[1],
        Gxy=moduli[2],
        nu_xy=float(-compliance[1, 0] / compliance[0, 0]),
        Ex_bending=moduli[3],
        Ey_bending=moduli[4],
        Gxy_bending=moduli[5],
        nu_xy_bending=float(-compliance[4, 3] / compliance[3, 3]),
    )
