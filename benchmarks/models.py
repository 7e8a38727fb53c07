"""The models that the benchmarks time, in N and mm."""

from typing import Any

import numpy as np

import sca_plate as sp

Case = dict[str, Any]

PANEL: Case = {
    "materials": {
        "steel": {"law": "plastic", "E": 200e3, "nu": 0.3, "yield_stress": 400, "hardening": 10e3}
    },
    "cell": {
        "kind": "perforated",
        "size": [5, 5],
        "resolution": [64, 64],
        "layers": [{"material": "steel", "thickness": 4}],
        "holes": [{"shape": "circle", "diameter": 3}],
    },
    "section": {"clusters": 32},
    "plate": {"rectangle": [100, 100], "divisions": [32, 32]},
    "supports": [{"on": "boundary", "kind": "clamped"}],
    "loads": [{"kind": "pressure", "value": 4}],
    "analysis": {"factors": [1, 0], "increments": 10},
    "probes": {"centre": [50, 50]},
}


def thick_square(diameter: float, thickness: float, hardening: float, pressure: float) -> Case:
    """A quarter of a simply supported square of 12 x 12 holes, loaded far into yield and unloaded.

    Its cell has whole voxels, which are those of the resolved 3-D model.
    """
    x, y, _ = (np.indices((16, 16, 6)) - 7.5) / 4
    return {
        "materials": {"steel": PANEL["materials"]["steel"] | {"hardening": hardening}},
        "cell": {
            "kind": "voxels",
            "file": np.hypot(x, y) > diameter / 2,
            "size": [4, 4, thickness],
            "phases": {0: "void", 1: "steel"},
        },
        "plate": {"rectangle": [24, 24], "divisions": [12, 12]},
        "supports": [
            {"on": ["left", "bottom"], "kind": "simple"},
            {"on": ["right", "top"], "kind": "symmetry"},
        ],
        "loads": [{"kind": "pressure", "value": pressure}],
        "analysis": {"factors": [1, 0], "increments": 8},
        "probes": {"centre": [24, 24]},
    }


# Each with its centre's deflection in the eight steps and after unloading, from an independent
# program that resolves all 144 holes in 3-D.
SQUARES = {
    "thick": (
        thick_square(2.4, 2, 10e3, 2.6),
        [0.11057, 0.22113, 0.33253, 0.46029, 0.66938, 1.162, 2.2155, 3.7257, 2.842],
    ),
    "soft": (
        thick_square(2.8, 3, 2e3, 3.6),
        [0.066974, 0.13395, 0.20112, 0.27591, 0.39495, 0.73452, 2.4049, 5.5411, 5.0057],
    ),
}
STEEL = sp.Material.from_table(PANEL["materials"]["steel"])

# The paths of the paper's elasto-plastic cell, in 25 increments a leg.
PATHS = {
    name: sp.LoadPath(points=points, increments=25)
    for name, points in {
        "stretch": [[0.01, 0, 0, 0, 0, 0]],
        "shear": [[0, 0, 0.01, 0, 0, 0]],
        "bend": [[0, 0, 0, 0.1, 0, 0]],
        "mixed": [[0.004, -0.002, 0.005, 0.03, 0.06, -0.04]],
        "cycle": [[0.01, 0, 0, 0, 0, 0], [0.01, 0, 0.01, 0, 0, 0], [0, 0, 0.01, 0, 0, 0], [0] * 6],
    }.items()
}
# Those of a thick cell with a round hole, in 10 increments a leg.
SOLID_PATHS = {
    name: sp.LoadPath(points=np.array(points) / 1000)
    for name, points in {
        "stretch": [[10, 0, 0, 0, 0, 0, 0, 0]],
        "shear": [[0, 0, 10, 0, 0, 0, 0, 0]],
        "bend": [[0, 0, 0, 10, 0, 0, 0, 0]],
        "twist": [[0, 0, 0, 0, 0, 20, 0, 0]],
        "bend and Q": [[0, 0, 0, 6, 0, 0, 10, 0]],
        "reversal": [[4, 0, 4, 0, 4, 0, 0, 3], [-2, 3, 0, 0, -4, 4, 0, 0]],
    }.items()
}


def round_holes(resolution: int) -> sp.Perforated:
    """Half as thick as their pitch."""
    return sp.Perforated(
        size=(4, 4),
        resolution=(resolution, resolution),
        layers=[sp.Layer(material=STEEL, thickness=2)],
        holes=[sp.Circle(diameter=2.4)],
    )


def cross(resolution: int, material: sp.Material = STEEL, thickness: float = 0.2) -> sp.Perforated:
    """The paper's perforated cell."""
    return sp.Perforated(
        size=(4, 4),
        resolution=(resolution, resolution),
        layers=[sp.Layer(material=material, thickness=thickness)],
        holes=[sp.Cross(length=2, width=0.5)],
    )


def plain_weave(resolution: tuple[int, int, int] = (32, 32, 16), **yarn: float) -> sp.Woven:
    """Two plies of the materials of the paper's Table 9."""
    carbon = sp.Hashin(
        **dict(E1=128640, E2=9560, nu12=0.28, nu23=0.33, G12=4470, G23=3450),
        **dict(Xt=2710, Xc=1630, Yt=59, Yc=260, S12=94, S23=80),
        **dict(beta_ft=9, beta_fc=7.6, beta_mt=4.7, beta_mc=4.7, beta_s=2.8, relaxation_time=2),
        **yarn,
    )
    epoxy = sp.ResinDamage(E=3110, nu=0.36, strength=71.3, beta=3.8, relaxation_time=2)
    geometry = {"spacing": 1.8, "yarn_width": 1.6, "yarn_height": 0.18, "plies": 2}
    return sp.Woven(weave="plain", yarn=carbon, matrix=epoxy, resolution=resolution, **geometry)


def to_failure(component: int, strain: float) -> sp.LoadPath:
    """One strain raised over 300 s, with the other membrane forces and moments at zero."""
    control = ["stress"] * 6 + ["strain"] * 2
    control[component] = "strain"
    points = [strain * np.eye(8)[component]]
    return sp.LoadPath(points=np.array(points), control=control, increments=100, duration=300)


def resultants(section: sp.Section, path: sp.LoadPath) -> np.ndarray:
    return np.array([step.resultants for step in sp.follow_path(section, path)])


def peak(section: sp.Section, path: sp.LoadPath, component: int) -> float:
    """The largest value of one resultant, before it first falls by a twentieth."""
    largest = 0.0
    for step in sp.follow_path(section, path):
        largest = max(largest, step.resultants[component])
        if step.resultants[component] < 0.95 * largest:
            break
    return largest


def path_error(stiffness: np.ndarray, ours: np.ndarray, exact: np.ndarray) -> float:
    """The largest distance over the largest resultant, in the norm of the elastic compliance."""
    scale = np.linalg.inv(np.linalg.cholesky(stiffness)).T
    distance, size = (np.linalg.norm(x @ scale, axis=-1).max() for x in (ours - exact, exact))
    return float(distance / size)
