"""Published shell problems, each on a mesh of quads or of triangles. The tests solve them too."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy.special import cosdg, sindg

import fe2_driver as fe
import sca_plate as sp
from sca_plate.toolkit import FloatArray

TABLES = tomllib.loads(Path(__file__).with_name("shell_tables.toml").read_text("utf-8"))

Divisions = tuple[int, int]
Surface = Callable[[Any, Any], Sequence[Any]]


def grid(surface: Surface, divisions: Divisions, element: str) -> meshio.Mesh:
    """Of `surface(s, t)` on the unit square, with the node sets s0, s1, t0 and t1 at its sides."""
    square = fe.Plate(rectangle=(1, 1), divisions=divisions, element=element).geometry
    s, t = square.points.T
    sets = {
        f"{name}{end}": np.flatnonzero(x == end)
        for name, x in (("s", s), ("t", t))
        for end in (0, 1)
    }
    cells = {element: square.quads if element == "quad" else square.triangles}
    return meshio.Mesh(np.column_stack(np.broadcast_arrays(*surface(s, t))), cells, point_sets=sets)


@dataclass(frozen=True)
class Problem:
    surface: Surface
    sheet: tuple[float, float, float]
    """Its thickness, Young's modulus and Poisson's ratio."""
    supports: dict[str, str | dict[str, float]]
    """A `kind` or a `fix`, by the side that it holds."""
    loads: Sequence[Any]
    readings: Sequence[tuple[tuple[float, float], str]]
    """Places (s, t), and the displacement that is read at each, as in "-w"."""
    divisions: Divisions
    options: dict[str, Any] = field(default_factory=dict)

    def plate(self, element: str, theory: str, divisions: Divisions | None = None) -> fe.Plate:
        thickness, modulus, poisson = self.sheet
        layer = sp.Layer(material=sp.Elastic(E=modulus, nu=poisson), thickness=thickness)
        return fe.Plate(
            mesh=grid(self.surface, divisions or self.divisions, element),
            shell=True,
            section=sp.build_section(sp.Laminate(layers=[layer]), theory=theory),
            supports=[
                {"on": side, "kind" if isinstance(held, str) else "fix": held}
                for side, held in self.supports.items()
            ],
            loads=self.loads,
            probes={str(i): self.surface(*at) for i, (at, _) in enumerate(self.readings)},
            **self.options,
        )

    def read(self, results: fe.Results) -> FloatArray:
        """(increments, readings)"""
        return np.column_stack([
            results.probes[str(i)][name[-1]] * (-1 if "-" in name else 1)
            for i, (_, name) in enumerate(self.readings)
        ])  # fmt: skip


def arc(radius: float, length: float, angle: float) -> Surface:
    """A cylinder along x, from its crown on z towards y."""
    return lambda s, t: (length * s, radius * sindg(angle * t), radius * cosdg(angle * t))


def hemisphere(force: float, divisions: Divisions) -> Problem:
    """A quarter of one with a hole of 18 degrees."""
    return Problem(
        lambda s, t: (
            10 * cosdg(72 * t) * cosdg(90 * s),
            10 * cosdg(72 * t) * sindg(90 * s),
            10 * sindg(72 * t),
        ),
        (0.04, 6.825e7, 0.3),
        {"s0": "symmetry", "s1": "symmetry"},
        [
            fe.PointLoad(at=(10, 0, 0), force=(force / 2, 0, 0)),
            fe.PointLoad(at=(0, 10, 0), force=(0, -force / 2, 0)),
        ],
        [((0, 0), "u"), ((1, 0), "-v")],
        divisions,
        {"direction": (0, 0, 1)},
    )


def twisted_beam(along: str) -> Problem:
    return Problem(
        lambda s, t: (12 * s, 1.1 * (t - 0.5) * cosdg(90 * s), 1.1 * (t - 0.5) * sindg(90 * s)),
        (0.32, 29e6, 0.22),
        {"s0": "clamped"},
        [fe.LineLoad(on="s1", force=np.eye(3)["uvw".index(along)] / 1.1)],
        [((1, 0.5), along)],
        (24, 4),
    )


def hook(s: Any, t: Any) -> Sequence[Any]:
    """Raasch's: 60 degrees of radius 14 in the first sixth of s, then 150 of 46 the other way."""
    first, second = np.minimum(360 * s, 60), 60 - np.maximum(180 * s - 30, 0)
    x = 14 * sindg(first) + 46 * (sindg(60) - sindg(second))
    return x, 14 * (1 - cosdg(first)) + 46 * (cosdg(second) - cosdg(60)), 20 * t


def z_section(s: Any, t: Any) -> Sequence[Any]:
    return (
        10 * s,
        np.interp(t, [1 / 3, 2 / 3], [-1, 1]),
        np.interp(t, [0, 1 / 3, 2 / 3, 1], [-1, 0, 0, 1]),
    )


LINEAR = {
    "Scordelis-Lo roof": (
        Problem(
            arc(25, 25, 40),
            (0.25, 4.32e8, 0),
            {"s0": "symmetry", "t0": "symmetry", "s1": {"v": 0, "w": 0}},
            [fe.SurfaceLoad(force=(0, 0, -90))],
            [((0, 1), "-w")],
            (16, 16),
        ),
        0.302,
    ),
    "pinched cylinder": (
        Problem(
            arc(300, 300, 90),
            (3, 3e6, 0.3),
            {"s0": "symmetry", "t0": "symmetry", "t1": "symmetry", "s1": {"v": 0, "w": 0}},
            [fe.PointLoad(at=(0, 0, 300), force=(0, 0, -1 / 4))],
            [((0, 0), "-w")],
            (32, 32),
        ),
        1.8249e-5,
    ),
    "hemisphere": (hemisphere(2, (16, 16)), 0.094),
    "twisted beam, along the tip": (twisted_beam("w"), 5.424e-3),
    "twisted beam, across the tip": (twisted_beam("v"), 1.754e-3),
    "Raasch hook": (
        Problem(
            hook,
            (2, 3300, 0.35),
            {"s0": "clamped"},
            [fe.LineLoad(on="s1", force=(0, 0, 1 / 20))],
            [((1, 0.5), "w")],
            (144, 20),
            {"direction": (0, 0, 1)},
        ),
        5.02,
    ),
}

# NAFEMS LE5, with the stress at mid-thickness at the edge of a flange, at x = 2.5.
LE5 = Problem(
    z_section,
    (0.1, 210e9, 0.3),
    {"s0": "clamped"},
    [fe.LineLoad(on={"box": (10, y, -1, 10, y, 1)}, force=(0, 0, 0.6e6 * y)) for y in (-1, 1)],
    [],
    (32, 12),
)


def le5_error(plate: fe.Plate) -> float:
    line = fe.run_plate(plate, fe.Static(increments=1)).along((2.5, 1, 1), (2.5, 1, 0), 2)
    return float(line["Nxx"][0] / 0.1 / -108e6 - 1)


def linear_error(name: str, element: str, theory: str, divisions: Divisions | None = None) -> float:
    problem, reference = LINEAR[name]
    results = fe.run_plate(problem.plate(element, theory, divisions), fe.Static(increments=1))
    return float(problem.read(results)[0, 0] / reference - 1)


# A quarter of a cylinder that is half as long as its radius of 200 thicknesses.
BUCKLING = Problem(
    arc(200, 50, 180),
    (1, 200e3, 0.3),
    {"s0": "symmetry", "t0": "symmetry", "t1": "symmetry", "s1": {"v": 0, "w": 0}},
    [fe.LineLoad(on="s1", force=(-1, 0, 0))],
    [],
    (16, 96),
)


def cylinder_buckling_error(element: str, theory: str) -> float:
    """Against the classical stress."""
    force = fe.Buckling(count=1).solve(BUCKLING.plate(element, theory)).values[0]
    return float(force / (200e3 / 200 / np.sqrt(3 * (1 - 0.3**2))) - 1)


def cantilever(length: float, **load: Any) -> Problem:
    return Problem(
        lambda s, t: (length * s, t, 0 * s),
        (0.1, 1.2e6, 0),
        {"s0": "clamped"},
        [fe.LineLoad(on="s1", **load)],
        [((1, 0.5), "-u"), ((1, 0.5), "w")],
        (16, 1),
    )


def hinged_roof(thickness: float) -> Problem:
    return Problem(
        arc(2540, 254, np.degrees(0.1)),
        (thickness, 3102.75, 0.3),
        {"s0": "symmetry", "t0": "symmetry", "t1": "pinned"},
        [fe.PointLoad(at=(0, 0, 2540), force=(0, 0, -3000 / 4))],
        [((0, 0), "-w")],
        (12, 12),
    )


# The slit is open by a hair, so that its two lips are told apart.
_ROUND = 359.99
NONLINEAR = {
    "cantilever_force": cantilever(10, force=(0, 0, 4)),
    "cantilever_moment": cantilever(12, moment=(0, -50 * np.pi / 3, 0)),
    "slit_annulus": Problem(
        lambda s, t: ((6 + 4 * s) * cosdg(_ROUND * t), (6 + 4 * s) * sindg(_ROUND * t), 0 * s),
        (0.03, 21e6, 0),
        {"t0": "clamped"},
        [fe.LineLoad(on="t1", force=(0, 0, 0.8))],
        [((0, 1), "w"), ((1, 1), "w")],
        (6, 60),
    ),
    "pinched_hemisphere": hemisphere(400, (32, 32)),
    "pull_out": Problem(
        arc(4.953, 10.35 / 2, 90),
        (0.094, 10.5e6, 0.3125),
        {"s0": "symmetry", "t0": "symmetry", "t1": "symmetry"},
        [fe.PointLoad(at=(0, 0, 4.953), force=(0, 0, 40_000 / 4))],
        [((0, 0), "w"), ((0, 1), "-v"), ((1, 1), "-v")],
        (16, 24),
    ),
    "semi_cylinder": Problem(
        arc(1.016, 3.048, 90),
        (0.03, 2.0685e7, 0.3),
        {"s0": "clamped", "t0": "symmetry", "t1": {"w": 0, "rx": 0}},
        [fe.PointLoad(at=(3.048, 0, 1.016), force=(0, 0, -2000 / 2))],
        [((1, 0), "-w")],
        (24, 24),
    ),
    "thick_roof": hinged_roof(12.7),
    "thin_roof": hinged_roof(6.35),
}


def follow(
    name: str, element: str, theory: str, divisions: Divisions | None = None
) -> tuple[float, fe.Results]:
    """The largest error, over the largest displacement.

    A roof's path turns back, so there it is the distance of each published point from our path,
    with the load factor on the same scale.
    """
    problem, table = NONLINEAR[name], np.array(TABLES[name])
    plate, size = problem.plate(element, theory, divisions), np.abs(table[:, 1:]).max()
    if "roof" not in name:
        analysis = fe.Static(factors=table[:, 0], increments=1, large_deflection=True)
        results = fe.run_plate(plate, analysis)
        assert results.summary["converged"], results.summary["failure"]
        return float(np.abs(problem.read(results) - table[:, 1:]).max() / size), results
    analysis = fe.Static(factors=[1.1], increments=30, large_deflection=True, arc_length=True)
    results = fe.run_plate(plate, analysis)
    path = np.vstack([[0, 0], np.column_stack([results.load_factor, problem.read(results) / size])])
    steps, arms = np.diff(path, axis=0), (table / (1, size))[:, None] - path[:-1]
    along = (np.vecdot(arms, steps) / np.vecdot(steps, steps)).clip(0, 1)
    misses = np.linalg.norm(arms - along[..., None] * steps, axis=2).min(axis=1)
    return float(misses.max()), results
