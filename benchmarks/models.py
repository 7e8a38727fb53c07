"""The models that the benchmarks time, in N and mm."""

from typing import Any

import numpy as np

import sca_plate as sp

PANEL: dict[str, Any] = {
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
# A quarter of a thick square near collapse, on which `sca` has its largest known error.
THICK_SQUARE: dict[str, Any] = {
    "materials": {"steel": PANEL["materials"]["steel"] | {"hardening": 2e3}},
    "cell": {
        "kind": "perforated",
        "size": [4, 4],
        "resolution": [16, 16],
        "layers": [{"material": "steel", "thickness": 3}],
        "holes": [{"shape": "circle", "diameter": 2.8}],
    },
    "plate": {"rectangle": [24, 24], "divisions": [6, 6]},
    "supports": [
        {"on": ["left", "bottom"], "kind": "simple"},
        {"on": ["right", "top"], "kind": "symmetry"},
    ],
    "loads": [{"kind": "pressure", "value": 3.6}],
    "analysis": {"factors": [1, 0], "increments": 8},
    "probes": {"centre": [24, 24]},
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
