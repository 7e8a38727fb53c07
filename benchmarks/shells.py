"""The figures of docs/elements.md: errors in %, against published values and against CalculiX."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import shell_problems as problems
from calculix_decks import BrickModel, Bricks, version
from parts import parse
from scipy.special import cosdg, sindg

import fe2_driver as fe
import sca_plate as sp
from sca_plate.toolkit import FloatArray

ELEMENTS = list(product(("quad", "triangle"), ("mindlin", "kirchhoff")))
HEADS = ["problem", "mesh", "MITC4", "DKQ", "DKMT", "DKT"]
STEEL = sp.Plastic(E=200e3, nu=0.3, yield_stress=300.0, hardening=5e3)
# Its nominal stress against its engineering strain, since CalculiX takes true ones.
NOMINAL = STEEL.replace(hardening=STEEL.hardening - STEEL.yield_stress)
# Each is a quarter: from the middle to an end, and from the crown round by an angle.
RADIUS, THICKNESS, FIRST, INCREMENTS = 100.0, 1.0, 0.1, 20
ROOF = {"length": 100.0, "angle": 40.0, "weight": 0.28}
DRUM = {"length": 30.0, "angle": 90.0, "pressure": 4.6}

Row = Sequence[str]


def row(name: str, divisions: Sequence[int], errors: Sequence[float], form: str = "+.1f") -> Row:
    return [name, "{} x {}".format(*divisions), *(format(100 * x, form) for x in errors)]


def linear() -> Iterator[Row]:
    """Linear problems."""
    for name, (problem, _) in problems.LINEAR.items():
        yield row(name, problem.divisions, [problems.linear_error(name, *x) for x in ELEMENTS])
    for divisions in ((8, 3), problems.LE5.divisions):
        plates = (problems.LE5.plate(*x, divisions) for x in ELEMENTS)
        yield row("NAFEMS LE5", divisions, list(map(problems.le5_error, plates)))
    errors = [problems.cylinder_buckling_error(*x) for x in ELEMENTS]
    yield row("buckling of a cylinder", problems.BUCKLING.divisions, errors)


def nonlinear() -> Iterator[Row]:
    """The problems of Sze, Liu and Lo."""
    for name, problem in problems.NONLINEAR.items():
        errors = [problems.follow(name, *x)[0] for x in ELEMENTS]
        yield row(name.replace("_", " "), problem.divisions, errors, ".1f")


def their_deflections(
    length: float, angle: float, divisions: Sequence[int], weight: float = 0, pressure: float = 0
) -> FloatArray:
    """Of quadratic bricks, four through the thickness, at the middle of the side or of the
    crown."""
    counts = np.array([*divisions, 4])
    grid = Bricks.of(np.ones(counts, bool), 1.0, "C3D20R")
    s, t, depth = (grid.nodes / counts).T
    radii = RADIUS + THICKNESS * (depth - 0.5)
    nodes = np.column_stack([length * s, radii * sindg(angle * t), radii * cosdg(angle * t)])
    held = np.full(nodes.shape, np.nan)
    held[s == 0, 0] = held[t == 0, 1] = held[(s == 1) & (depth == 0.5), 1:] = 0
    if pressure:
        held[t == 1, 2] = held[s == 1, 0] = held[s == 1, 1:] = 0
    inner = np.flatnonzero(depth[grid.connectivity[:, 0]] == 0)
    # Theirs is on the inner face, and ours on the mid-surface.
    on_face = (inner, pressure * RADIUS / (RADIUS - THICKNESS / 2)) if pressure else None
    model = BrickModel(replace(grid, nodes=nodes), STEEL, held, -weight / THICKNESS, on_face, True)
    moves = model.solve(FIRST, INCREMENTS, "U")
    return moves[:, (s == 0) & (t == (not pressure)) & (depth == 0.5), 2].ravel()


def our_deflections(
    element: str,
    theory: str,
    steel: sp.Plastic,
    length: float,
    angle: float,
    divisions: tuple[int, int],
    weight: float = 0,
    pressure: float = 0,
) -> FloatArray:
    sides = {"t1": "symmetry", "s1": "clamped"} if pressure else {"s1": {"v": 0, "w": 0}}
    problem = problems.Problem(
        problems.arc(RADIUS, length, angle),
        (THICKNESS, STEEL.E, STEEL.nu),
        {"s0": "symmetry", "t0": "symmetry", **sides},
        [fe.Pressure(value=pressure), fe.SurfaceLoad(force=(0, 0, -weight))],
        [((0, not pressure), "w")],
        divisions,
    )
    sheet = sp.Laminate(layers=[sp.Layer(material=steel, thickness=THICKNESS)])
    plate = problem.plate(element, theory).replace(section=sp.build_section(sheet, theory=theory))
    factors = [FIRST, *np.linspace(FIRST, 1, INCREMENTS + 1)[1:]]
    results = fe.run_plate(plate, fe.Static(factors=factors, increments=1, large_deflection=True))
    return problem.read(results)[[0, -1], 0]


def calculix() -> Iterator[Row]:
    """Plastic shells under large deflection, against CalculiX."""
    for name, shape, theirs, ours in (
        ("roof", ROOF, (12, 12), (24, 24)),
        ("drum", DRUM, (30, 6), (30, 24)),
    ):
        expected = their_deflections(divisions=theirs, **shape)
        same, nominal = (
            np.array([our_deflections(*x, steel, divisions=ours, **shape) for x in ELEMENTS]).T
            for steel in (STEEL, NOMINAL)
        )
        yield row(f"{name}, elastic: {expected[0]:.4g}", ours, same[0] / expected[0] - 1)
        yield row(f"{name}, plastic: {expected[1]:.4g}", ours, nominal[1] / expected[1] - 1)
        yield row(f"{name}, with the true stress taken as nominal", ours, same[1] / expected[1] - 1)


def main() -> None:
    parts = {part.__name__: part for part in (linear, nonlinear, calculix)}
    chosen = parse(argparse.ArgumentParser(description=__doc__), parts).parts or list(parts)
    if "calculix" in chosen:
        print(f"CalculiX {version()}")
    for name in chosen:
        print(f"\n{parts[name].__doc__}\n\n| {' | '.join(HEADS)} |\n{'|---' * len(HEADS)}|")
        for each in parts[name]():
            print(f"| {' | '.join(each)} |", flush=True)


if __name__ == "__main__":
    main()
