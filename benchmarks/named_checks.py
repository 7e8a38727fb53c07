"""Well-known hard cases for a coarse mesh, with their converged values. In N and mm.

Unlike the models of hurried_models.py, they were in view while the refinement was written.
"""

from hurried_models import (
    MATERIALS,
    NU,
    YIELD,
    E,
    case,
    circle,
    held,
    line,
    perforated,
    pressure,
    rectangle,
    sheet,
)
from models import Case
from patches import Patch
from scipy.special import cosdg, sindg
from shell_problems import arc, grid

HURRIED = case(
    perforated("soft", 8, 12, circle(8), pattern="triangular", resolution=24),
    rectangle(300, 300, 10, 10),
    held(clamped="boundary"),
    [pressure(0.65)],
    [(150, 150)],
    analysis={"factors": [1, 0]},
    materials={"soft": MATERIALS["ideal"] | {"yield_stress": 250, "hardening": 1000}},
)
# Extrapolated from plain runs with a solid cell and a tolerance of 0.005, on graded meshes of up to
# 64 x 64 and on two grids. They are good to about 1 %.
HURRIED_DEFLECTIONS = {"peak deflection": 4.02, "permanent set": 1.90}

_LINEAR = {"analysis": {"increments": 1}}
_DRUM = Patch(arc(500, 1, 1), [0, 1000], [0, 360]).unstructured((50, 5.6), "quad", 0)
_TUBE = {"cylinder": {"radius": 20, "length": 1000}, "divisions": [20, 16], "element": "triangle"}
_RHOMBUS = grid(lambda s, t: (100 * (s + t * cosdg(30)), 100 * t * sindg(30)), (8, 8), "quad")


def _morley(theory: str) -> tuple[Case, dict[str, float]]:
    """The 30 degree rhombus, whose centre deflects by 0.408e-3 q a^4 / D."""
    tables = _LINEAR | {"section": {"theory": theory}}
    skew = case(sheet("steel", 1), _RHOMBUS, held(simple="boundary"), [pressure(0.01)], **tables)
    return skew, {"largest_displacement": 0.408e-3 * 0.01 * 100**4 * 12 * (1 - NU**2) / E}


# Each case, with the expected values of its summary.
CHECKS: dict[str, tuple[Case, dict[str, float]]] = {
    # Membrane theory: the hoop stress is 25, and the end moves 0.0625 outward and 0.0375 axially.
    "drum of irregular quads": (
        case(sheet("steel", 2), _DRUM, held(symmetry="left"), [pressure(0.1)], **_LINEAR),
        {"largest_displacement": 0.0729, "factor_of_safety": YIELD / 25},
    ),
    # Beam theory for a tip force of 10: P L³ / (3 E pi R³ t), and a stress of P L / (pi R² t).
    # Beam theory omits the wall's bending at the clamp, which restrains the Poisson contraction. By
    # thin shell theory that raises the von Mises stress 1.37 times, within about sqrt(R t) of it.
    "tube of triangles": (
        case(
            sheet("steel", 1),
            _TUBE,
            held(clamped="left"),
            [line("right", 0, 0, 0.0795775)],
            **_LINEAR,
        ),
        {"largest_displacement": 0.663, "factor_of_safety": YIELD / 7.958},
    ),
    # A thin von Mises circle collapses at q R² / Mp = 12.552, with Mp = yield h² / 4.
    "clamped circle": (
        case(
            sheet("ideal", 1),
            {"disc": 200, "divisions": 8},
            held(clamped="boundary"),
            [pressure(0.15)],
        ),
        {"last_load_factor": 12.552 * YIELD / 4 / 100**2 / 0.15},
    ),
    "Morley's skew plate, Mindlin": _morley("mindlin"),
    "Morley's skew plate, Kirchhoff": _morley("kirchhoff"),
}
