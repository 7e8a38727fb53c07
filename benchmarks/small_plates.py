"""Seeded small plates that yield, for which FE² on the full field is affordable. In N and mm."""

from typing import Any

import numpy as np
from models import Case

PITCH, SIDE, MODULUS, YIELD_STRAIN = 4.0, 32.0, 200e3, 0.002
QUARTER = {"on": ["right", "top"], "kind": "symmetry"}
PRESSURE = [{"kind": "pressure", "value": 1.0}]
CLAMP = {"on": "left", "kind": "clamped"}
# The supports and loads of each structure. One without loads is moved by its last support.
STRUCTURES: dict[str, tuple[list[Case], list[Case]]] = {
    "simply supported": ([{"on": ["left", "bottom"], "kind": "simple"}, QUARTER], PRESSURE),
    "clamped": ([{"on": ["left", "bottom"], "kind": "clamped"}, QUARTER], PRESSURE),
    "corner force": ([CLAMP], [{"kind": "point", "at": [SIDE, SIDE], "force": [0, 0, 1.0]}]),
    "edge lifted": ([CLAMP, {"on": "right", "fix": {"w": 1.0}}], []),
    "edge sheared": ([CLAMP, {"on": "right", "fix": {"u": 0.5, "v": 1.0}}], []),
}
HARDENINGS = (0.0, 0.002, 0.01, 0.05)
# For each seed. A load makes the plate deflect about 2 to 6 times as far as an elastic one would,
# or 1.3 to 1.8 times without hardening. A motion is 3 to 8 times that at which the plate yields.
LOADS = (
    0.1, 0.438, 802, 3.1, 0.392, 0.488, 1.76, 658, 13.2, 0.44, 3.06,
    3.17, 66.3, 2.91, 0.474, 0.801, 0.415, 260, 15.2, 0.294, 0.19, 2.08,
    27.1, 10.4, 0.381, 0.477, 0.372, 45.3, 3.06, 0.233, 0.188, 2.08, 187,
    4.76, 0.4, 4.17, 6.49, 195, 5.96, 0.396, 3.09, 0.576, 557, 27.4,
    0.248, 2.09, 1.61, 195, 8.34, 0.397, 0.645, 1.6, 279, 11.8, 0.385,
    0.43, 9.18, 438, 15.2, 0.246, 0.148, 3.49, 636, 22.4,
)  # fmt: skip
# The methods' constants were fitted on the other seeds.
UNSEEN = range(32, 64)


def small_plate(seed: int) -> tuple[str, Case]:
    """A description and a case. The choices cycle, and the sizes are random."""
    rng = np.random.default_rng(seed)
    structure, hardening = list(STRUCTURES)[seed % 5], HARDENINGS[seed % 4]
    is_solid, is_cyclic = seed % 3 == 2, seed % 7 in (1, 4)
    law = "kinematic_hardening" if is_cyclic and seed % 2 else "hardening"
    metal = {"law": "plastic", "E": MODULUS, "nu": 0.3, "yield_stress": YIELD_STRAIN * MODULUS}
    fibre = {"E1": 10 * MODULUS, "E2": 3 * MODULUS, "nu12": 0.27, "nu23": 0.3, "G12": MODULUS}
    shape, cell = _weave() if seed % 16 in (5, 15) else _perforated(rng, is_solid)
    supports, loads = STRUCTURES[structure]
    case = {
        "materials": {
            "metal": metal | {law: hardening * MODULUS},
            "yarn": {"law": "orthotropic", **fibre},
        },
        "cell": cell,
        "section": {"solid": is_solid, "theory": "kirchhoff" if seed % 11 == 6 else "mindlin"},
        "plate": {"rectangle": [SIDE, SIDE], "divisions": [3, 2] if is_solid else [3, 3]},
        "supports": supports,
        "loads": loads,
    }
    factors = LOADS[seed] * np.array([1, -1, 0.5] if is_cyclic else [1, 0])
    case["analysis"] = {"factors": factors.tolist(), "increments": 4}
    words = ["solid" if is_solid else "plate", shape, f"hardening {hardening:g}", structure]
    return ", ".join(words + ["cycle"] * is_cyclic), case


def _perforated(rng: np.random.Generator, is_solid: bool) -> tuple[str, Case]:
    shape = str(rng.choice(["circle", "circle", "slot", "ellipse", "cross", "rectangle"]))
    length, thickness = np.round(PITCH * rng.uniform([0.45, 0.1], [0.75, 0.8]), 1).tolist()
    hole: dict[str, Any] = {"diameter": length}
    if shape != "circle":
        width = round(length * rng.uniform(0.4, 0.6), 1)
        hole = {"length": length, "width": width, "angle": float(rng.choice([0, 30]))}
    return f"{shape} {length:g}, {thickness:g} thick", {
        "kind": "perforated",
        "size": [PITCH, PITCH],
        "resolution": [16, 16] if is_solid else [20, 20],
        "voxels_per_layer": 4,
        "layers": [{"material": "metal", "thickness": thickness}],
        "holes": [{"shape": shape, **hole}],
    }


def _weave() -> tuple[str, Case]:
    geometry = {"spacing": PITCH / 2, "yarn_width": 1.6, "yarn_height": 0.3}
    materials = {"yarn": "yarn", "matrix": "metal"}
    return "weave", {
        "kind": "woven",
        "weave": "plain",
        "resolution": [12, 12, 6],
        **geometry,
        **materials,
    }
