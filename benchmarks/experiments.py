"""Print the tables of docs/experiments.md: fabrics and honeycombs against measurements.

That page gives the sources of the measured values, and the assumptions. Units: N, mm.
"""

import argparse
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from parts import parse

import sca_plate as sp

# AS4/8552, from NCAMP CAM-RP-2010-002. Its nu23 and the resin's curve are assumed.
TAPE = sp.Ply(
    **dict(E1=131.6e3, E2=9240, nu12=0.302, nu23=0.45, G12=4830, fibre_fraction=0.596),
    **dict(Xt=2063, Xc=1484, Yt=63.9, Yc=268, S12_offset=55.2, S12=91.6, name="tape"),
)
RESIN = sp.Plastic(
    E=4670, nu=0.35, hardening_curve=[(0, 60), (0.005, 100), (0.02, 130), (0.2, 180)], name="resin"
)
# From Soden, Hinton and Kaddour (1998): Silenka E-glass with MY750, and T300 with 914C.
GLASS = {"fibre": sp.Elastic(E=74e3, nu=0.2), "matrix": sp.Elastic(E=3350, nu=0.35)}
T300 = {
    "fibre": sp.Orthotropic(
        E1=230e3, E2=15e3, G12=15e3, nu12=0.2, nu23=15 / 14 - 1, density=1.76e-9
    ),
    "matrix": sp.Elastic(E=4000, nu=0.35),
}
# The assumed width of a yarn over its spacing, and the number of plies in a coupon.
YARN_WIDTH, PLIES = 0.97, 12

INCH, PSI, POUNDS_PER_CUBIC_FOOT = 25.4, 6.894757e-3, 1.601846e-11
# The alloy 5052, with assumed constants.
FOIL, FOIL_DENSITY = sp.Elastic(E=70e3, nu=0.33, strength=215), 2.68e-9
# Hexcel CR III, by its cell size in inches and its density in lb/ft³. Moduli in ksi, others in psi.
HONEYCOMBS = {
    (1 / 8, 3.1): {"G_L": 45, "G_W": 22, "strength L": 210, "strength W": 130},
    (1 / 4, 1.6): {"G_L": 21, "G_W": 11, "strength L": 85, "strength W": 50},
    (3 / 8, 1.0): {"G_L": 12, "G_W": 7, "strength L": 45, "strength W": 30},
}


class Fabric(NamedTuple):
    weave: sp.Woven
    measured: dict[str, float]
    """Moduli in GPa, and strengths in MPa."""


def woven(weave: str, spacing: float, thickness: float, **keys: Any) -> sp.Woven:
    """A ply of this `thickness` in a random stack, with elliptical yarns, on the default grid."""
    yarns = {"yarn_width": round(YARN_WIDTH * spacing, 2), "yarn_height": thickness / 2}
    shape: dict[str, Any] = {"weave": weave, "yarn_shape": "elliptical", "stacking": "random"}
    return sp.Woven(spacing=spacing, **(shape | yarns | keys))


CARBON = {
    "plain": Fabric(
        woven("plain", 2.1, 0.198, tape=TAPE, matrix=RESIN, fibre_fraction=0.555),
        dict(
            Ex=66.1, Ey=66.6, Gxy=4.96, nu_xy=0.046, Xt=769, Yt=753, Xc=844, Yc=781, S12_offset=55.9
        ),
    ),
    "agp280": Fabric(
        woven("satin", 1.45, 0.289, tape=TAPE, matrix=RESIN, fibre_fraction=0.553),
        dict(Ex=67, Xt=876, Xc=924),
    ),
    "agp370": Fabric(
        woven("satin", 2.2, 0.333, tape=TAPE, matrix=RESIN, fibre_fraction=0.62),
        dict(Ex=77, Ey=75, Gxy=6.5, nu_xy=0.06, Xt=963),
    ),
}
ELASTIC = {
    "glass": Fabric(
        woven("satin", 0.46, 0.24, harness=8, fibre_fraction=0.508, **GLASS),
        dict(Ex=25.5, Ey=23.9, Gxy=4.73, nu_xy=0.157),
    ),
    "t300": Fabric(
        woven("plain", 2.01, 0.244, yarn_width=1.96, areal_weight=205e-12, **T300),
        dict(Q11=48.6, Q12=3.05, Gxy=3.86, Gxz=2.92),
    ),
}


def coupon_section(weave: sp.Woven) -> sp.Section:
    thickness = PLIES * 2 * float(np.mean(weave.yarn_height))
    return sp.build_section(sp.Laminate(layers=[sp.Layer(cell=weave, thickness=thickness)]))


def moduli(section: sp.Section) -> dict[str, float]:
    """The engineering constants in the plane, in GPa."""
    constants = section.constants
    return {key: constants[key] / 1e3 for key in ("Ex", "Ey", "Gxy")} | {
        "nu_xy": constants["nu_xy"]
    }


def print_row(name: str, value: float, measured: Mapping[str, float], note: str = "") -> None:
    test = measured.get(name)
    against = f"{test:8g} {100 * (value / test - 1):+6.1f} %" if test else ""
    print(f"  {name:11} {value:8.4g} {against:17}  {note}".rstrip(), flush=True)


def carbon(name: str) -> None:
    weave, measured = CARBON[name]
    print(f"{name}, from the tape: computed, measured, error, end of the test", flush=True)
    start = time.process_time()
    section = coupon_section(weave)
    built = time.process_time()
    coupons = sp.coupon_tests(section)
    for key, value in moduli(section).items():
        print_row(key, value, measured)
    for key, coupon in coupons.items():
        note = f"{coupon.mode}, peak at {100 * coupon.curve[coupon.curve[:, 1].argmax(), 0]:.2f} %"
        print_row(key, coupon.strength or np.nan, measured, note)
    print_row("S12_offset", coupons["S12"].offset_stress or np.nan, measured)
    crack = (coupons["Xt"].first_failure or np.nan) / coupons["Xt"].modulus
    print_row("first crack", 100 * crack, measured, "% strain along x")
    print(f"  CPU: offline {built - start:.0f} s, coupons {time.process_time() - built:.0f} s")


def elastic(name: str) -> None:
    weave, measured = ELASTIC[name]
    print(f"{name}, from its fibre and resin: computed, measured, error", flush=True)
    section = coupon_section(weave)
    stiffness = section.stiffness / section.cell.thickness / 1e3
    # The transverse shear stiffness of a uniform layer holds the factor 5/6.
    more = {"Q11": stiffness[0, 0], "Q12": stiffness[0, 1], "Gxz": stiffness[6, 6] * 6 / 5}
    for key, value in (moduli(section) | more).items():
        if key in measured:
            print_row(key, value, measured)


def core_properties(inches: float, density: float, resolution: int = 48) -> dict[str, float]:
    """A honeycomb's shear moduli and its stresses at first yield, in the units of `HONEYCOMBS`."""
    size, depth, face = inches * INCH, 0.625 * INCH, 0.5
    # With double walls along the ribbons, foil fills 8 t / (3 size) of the core.
    wall = 3 / 8 * size * density * POUNDS_PER_CUBIC_FOOT / FOIL_DENSITY
    faces = [sp.Layer(material=sp.Elastic(E=FOIL.E, nu=FOIL.nu), thickness=face)]
    core: dict[str, Any] = {"core": FOIL, "core_thickness": depth, "wall_thickness": wall}
    cell = sp.Honeycomb(cell_size=size, bottom=faces, top=faces, resolution=resolution, **core)
    section = sp.build_section(cell, solid=True, method="fft")
    # With thin faces a distance d apart, S = G d² / depth, and the core's stress is Q / d.
    shear = np.diag(section.stiffness)[6:] * depth / (depth + face) ** 2 / (1e3 * PSI)
    strengths = 1 / section.peaks(np.eye(8)[6:])["utilisation"] / (depth + face) / PSI
    return dict(zip(("G_L", "G_W", "strength L", "strength W"), (*shear, *strengths), strict=True))


def honeycombs() -> None:
    for (inches, density), measured in HONEYCOMBS.items():
        print(f"honeycomb of {inches} inch and {density} lb/ft³: computed, measured, error")
        for key, value in core_properties(inches, density).items():
            print_row(key, value, measured)


def main() -> None:
    parts: dict[str, Callable[[], None]] = {name: partial(carbon, name) for name in CARBON}
    parts |= {name: partial(elastic, name) for name in ELASTIC} | {"honeycombs": honeycombs}
    parser = argparse.ArgumentParser(description=__doc__)
    for name in parse(parser, parts).parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
