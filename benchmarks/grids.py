"""Compare the stated error of a cell's grid with the true one. See docs/guides/cells.md.

The true answer is extrapolated from solves on grids two and four times as fine in every direction.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from parts import parse
from scipy.interpolate import PchipInterpolator

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.accuracy.answers import Answer, sensitivity
from fe2_driver.accuracy.grids import ORDER, finer_cell, grid_error
from fe2_driver.accuracy.records import SolveRecord, plate_record
from fe2_driver.results.increments import Substep

ELASTIC = sp.Elastic(E=200e3, nu=0.3)
PLASTIC = sp.Plastic(E=200e3, nu=0.3, yield_stress=250, hardening=1000)
YARN = sp.Orthotropic(E1=130e3, E2=9.5e3, G12=4.5e3, nu12=0.28, nu23=0.33)
# Directions of strain, with curvatures per half thickness.
DIRECTIONS = {"stretching": [1, -0.3, 0.5, 0, 0, 0, 0, 0], "bending": [0, 0, 0, 1, 0.3, 0.5, 0, 0]}

Solve = Callable[[sp.Section], tuple[float, SolveRecord]]


def sheets(material: sp.Material) -> Iterator[tuple[str, sp.CellSpec, bool]]:
    """Yield a name, a cell, and whether it is solid."""
    holes = {
        "round": (sp.Circle(diameter=6), 12),
        "large round": (sp.Circle(diameter=7), 16),
        "slot": (sp.Slot(length=7, width=2.6, angle=30), 16),
        "cross": (sp.Cross(length=6, width=2.2), 16),
    }
    for name, (hole, pixels) in holes.items():
        for word, thickness in (("thin", 1), ("thick", 8)):
            layers = [sp.Layer(material=material, thickness=thickness)]
            shape = {"pitch": 10, "holes": [hole], "layers": layers, "voxels_per_layer": 4}
            yield f"{word} {name}", sp.Perforated(resolution=pixels, **shape), thickness > 1


def elastic_plate(section: sp.Section) -> tuple[float, SolveRecord]:
    """A clamped square plate under pressure, ten times as wide as it is thick."""
    plate = fe.Plate(
        rectangle=(10 * section.cell.thickness,) * 2,
        divisions=(6, 6),
        section=section,
        supports=[fe.Support(on="boundary", kind="clamped")],
        loads=[fe.Pressure(value=1e-3)],
    )
    results = fe.run_plate(plate, fe.Static(increments=1))
    return results.summary["largest_displacement"][-1], plate_record(results, 1)


def curve(section: sp.Section, direction: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    strains = sizes[:, None, None] * direction
    steps = np.ones(len(sizes))
    return sp.full_field_error(section, strains, strains, steps, residual=3e-4).resultants[:, 0]


def yielding_point(section: sp.Section, direction: list[float]) -> Solve:
    """A point that can strain in one direction only. It is loaded until 1 % more load strains it
    4 % more, as in a plate that is well beyond first yield."""
    unit = np.multiply(direction, np.repeat([1, 2 / section.cell.thickness, 1], [3, 3, 2])) / 800
    sizes = np.geomspace(0.2, 4, 25)
    slopes = np.diff(np.log(sizes)) / np.diff(np.log(curve(section, unit, sizes) @ unit))
    sizes = sizes[:-1][slopes > 4][0] * np.array([0.4, 0.6, 0.75, 0.87, 0.95, 1, 1.1, 1.5])
    resultants = curve(section, unit, sizes[:6])
    loads, motion = resultants @ unit, sizes[:6, None, None]
    slope = sensitivity(loads, motion)
    answer = Answer(loads, motion, motion[:, :0], loads[-1], False, False, slope)
    steps = [Substep(1.0, x * unit[None], y[None]) for x, y in zip(sizes, resultants, strict=False)]
    record = SolveRecord(answer, steps, np.ones(1), {section: np.zeros(1, int)}, 5)
    return lambda x: (PchipInterpolator(curve(x, unit, sizes) @ unit, sizes)(loads[-1]), record)


def compare(
    name: str, cell: sp.CellSpec, solid: bool, solver: Callable[[sp.Section], Solve]
) -> None:
    section = sp.build_section(cell, solid=solid, method="fft", cache=False)
    solve = solver(section)
    own, record = solve(section)
    fine, finest = (
        solve(sp.build_section(finer_cell(section, x), solid=solid, method="fft", cache=False))[0]
        for x in (2, 4)
    )
    limit = finest + (finest - fine) / (2**ORDER - 1)
    true, stated = abs(own / limit - 1), grid_error(record, None).error
    changes = f"{100 * (fine / own - 1):+.2f} %, {100 * (finest / own - 1):+.2f} %"
    said = f"true {100 * true:.2f} %, stated {100 * stated:.2f} %, ratio {stated / true:.2f}"
    print(f"{name:32} changes {changes}; {said}", flush=True)


def elastic() -> None:
    face = [sp.Layer(material=ELASTIC, thickness=0.5)]
    core = {"core": ELASTIC, "bottom": face, "top": face, "core_thickness": 4}
    weave = {"spacing": 1.8, "yarn_width": 1.6, "yarn_height": 0.18, "yarn": YARN}
    resin = sp.Elastic(E=3100, nu=0.36)
    others = {
        "weave": sp.Woven(weave="plain", matrix=resin, resolution=(16, 16, 6), **weave),
        "truss core": sp.Corrugated(pitch=10, wall_thickness=0.8, **core),
        "honeycomb": sp.Honeycomb(
            cell_size=6, wall_thickness=0.1, resolution=32, core_voxels=2, **core
        ),
    }
    for name, cell, solid in (*sheets(ELASTIC), *((*each, True) for each in others.items())):
        compare(name, cell, solid, lambda _: elastic_plate)


def plastic() -> None:
    plain = sp.Laminate(layers=[sp.Layer(material=PLASTIC, thickness=1)])
    for name, cell, solid in (
        ("plain", plain, False),
        ("plain solid", plain, True),
        *sheets(PLASTIC),
    ):
        # A plain sheet stretches uniformly, so its grid has no error in that direction.
        for word in ["bending"] if cell is plain else DIRECTIONS:
            solver = partial(yielding_point, direction=DIRECTIONS[word])
            compare(f"{name}, {word}", cell, solid, solver)


if __name__ == "__main__":
    parts = {"elastic": elastic, "plastic": plastic}
    for part in parse(argparse.ArgumentParser(description=__doc__), parts).parts or parts:
        parts[part]()
