"""The models of mesh_error.py. Each is a map of the unit square, so that any mesh of it can be
compared with one fine mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import meshio
import numpy as np
import shell_problems as shells
from scipy.special import cosdg, sindg

import fe2_driver as fe
import sca_plate as sp
from sca_plate.toolkit import FloatArray

STEEL = sp.Elastic(E=200e3, nu=0.3, density=7.85e-9, expansion=12e-6)
PLY = sp.Orthotropic(E1=130e3, E2=9e3, nu12=0.3, nu23=0.4, G12=5e3, G23=3.2e3, density=1.6e-9)
ONCE, PRESSURE = fe.Static(increments=1), [fe.Pressure(value=1e-3)]
SIDES = ("s0", "s1", "t0", "t1")


@dataclass(frozen=True)
class Model:
    surface: shells.Surface
    supports: dict[str, Any]
    """A `kind` or a `fix`, by the side that it holds. The line s = 1/2 is "middle"."""
    loads: Sequence[Any] = ()
    meshes: Sequence[tuple[int, int]] = ((2, 2), (4, 4), (8, 8), (16, 16))
    fine: tuple[int, int] = (64, 64)
    thickness: float = 1.0
    material: sp.Material = STEEL
    analysis: Any = ONCE
    options: dict[str, Any] = field(default_factory=dict)
    is_thick: bool = False
    """Whether transverse shear matters so much that the Kirchhoff theory has another answer."""

    def plate(self, divisions: tuple[int, int], kind: str) -> tuple[fe.Plate, FloatArray]:
        """Return the plate on one kind of mesh, and the s and t of its nodes.

        A "mixed" mesh has irregular quads and a few triangles. A "graded" one is fine at its sides.
        """
        square = fe.Plate(rectangle=(1, 1), divisions=divisions).geometry
        random, local = np.random.default_rng(sum(divisions)), square.points.round(12)
        is_movable = ~np.isin(local, [0, 0.5, 1])
        if kind == "graded":
            local = local - is_movable * 0.8 * np.sin(2 * np.pi * local) / (2 * np.pi)
        elif kind == "mixed":
            local = local + is_movable * random.uniform(-0.25, 0.25, local.shape) / divisions
        is_split = random.random(len(square.quads)) < {"triangles": 1, "mixed": 0.1}.get(kind, 0)
        triangles = square.quads[is_split][:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        cells = ("quad", square.quads[~is_split]), ("triangle", triangles)
        s, t = local.T
        lines = zip((*SIDES, "middle"), (s == 0, s == 1, t == 0, t == 1, s == 0.5), strict=True)
        sets = {name: np.flatnonzero(x) for name, x in lines if x.any()}
        points = np.column_stack(np.broadcast_arrays(*self.surface(s, t)))
        if "right" in self.supports:
            sets["right"] = np.flatnonzero(np.isclose(points[:, 0], points[:, 0].max()))
        cell = sp.Laminate(layers=[sp.Layer(material=self.material, thickness=self.thickness)])
        plate = fe.Plate(
            mesh=meshio.Mesh(points, [x for x in cells if len(x[1])], point_sets=sets),
            section=sp.build_section(cell, theory=kind if kind == "kirchhoff" else "mindlin"),
            supports=[
                {"on": side, "kind" if isinstance(held, str) else "fix": held}
                for side, held in self.supports.items()
            ],
            loads=self.loads,
            **self.options,
        )
        return plate, local


def rectangle(length: float, width: float) -> shells.Surface:
    return lambda s, t: (length * s, width * t)


def holed(s: Any, t: Any) -> Sequence[Any]:
    """A quarter of a square of side 200 with a hole of diameter 60. The hole is at t = 0."""
    x, y = cosdg(90 * s), sindg(90 * s)
    radius = 30 * (100 / np.maximum(x, y) / 30) ** t
    return radius * y, radius * x


def ring(s: Any, t: Any) -> Sequence[Any]:
    """A quarter of a disc of radius 100 with a small hole."""
    return (10 + 90 * s) * cosdg(90 * t), (10 + 90 * s) * sindg(90 * t)


def all_round(kind: str) -> dict[str, Any]:
    return dict.fromkeys(SIDES, kind)


def quarter(kind: str) -> dict[str, Any]:
    return {"s0": kind, "t0": kind, "s1": "symmetry", "t1": "symmetry"}


def published(problem: shells.Problem, *meshes: tuple[int, int], fine: tuple[int, int]) -> Model:
    thickness, modulus, poisson = problem.sheet
    material = sp.Elastic(E=modulus, nu=poisson)
    given = problem.surface, problem.supports, problem.loads, meshes, fine, thickness, material
    return Model(*given, options=problem.options | {"shell": True})


def yielding(model: Model, hardening: float, **changes: Any) -> Model:
    """The model in a steel that yields at 250, which is loaded and then unloaded."""
    steel = sp.Plastic(E=200e3, nu=0.3, yield_stress=250.0, hardening=hardening, density=7.85e-9)
    analysis = fe.Static(factors=[1, 0], increments=8)
    defaults = {"thickness": 4.0, "meshes": ((3, 3), (6, 6), (12, 12)), "fine": (28, 28)}
    return replace(model, material=steel, **defaults | {"analysis": analysis} | changes)


def pressure(value: float) -> list[fe.Pressure]:
    return [fe.Pressure(value=value)]


SQUARE, MIRRORS = rectangle(100, 100), {"t0": "symmetry", "t1": "symmetry"}
CLAMPED, SIMPLE = (Model(SQUARE, all_round(x), PRESSURE) for x in ("clamped", "simple"))
CLAMPED_QUARTER, SIMPLE_QUARTER = (Model(SQUARE, quarter(x)) for x in ("clamped", "simple"))
BEAM = Model(
    rectangle(200, 20), {"s0": "clamped"}, [], ((2, 1), (5, 1), (10, 2), (20, 4)), (160, 16)
)
DISC = Model(ring, MIRRORS | {"s1": "clamped"}, PRESSURE)
DRUM = Model(
    shells.arc(500, 600, 180),
    MIRRORS | {"s0": "symmetry"},
    pressure(0.1),
    ((4, 10), (12, 32), (24, 64)),
    (16, 128),
    thickness=2.0,
)
TUBE = Model(
    shells.arc(20, 1000, 180),
    MIRRORS | {"s0": "clamped"},
    [fe.LineLoad(on="s1", force=(0, 0, 0.08))],
    ((6, 6), (20, 8), (60, 12)),
    (160, 32),
)
ROOF = published(
    shells.LINEAR["Scordelis-Lo roof"][0], (2, 2), (4, 4), (8, 8), (16, 16), fine=(64, 64)
)
PUSHED = [fe.LineLoad(on="s1", force=(-1, 0, 0)), fe.LineLoad(on="s0", force=(1, 0, 0))]
MODES = {"meshes": ((4, 4), (8, 8), (16, 16)), "fine": (48, 48)}
PULSE = fe.Transient(duration=3e-3, increments=60, loads={"p": [(0, 0), (3e-4, 1), (6e-4, 0)]})

# The constants of the estimate were set on these models.
FITTED = {
    "clamped square": CLAMPED,
    "simple square": SIMPLE,
    "thick clamped square": replace(CLAMPED, thickness=15.0, is_thick=True),
    "point load": replace(SIMPLE, loads=[fe.PointLoad(at=(50, 50), force=(0, 0, 1))]),
    "cantilever": replace(BEAM, loads=PRESSURE),
    "in-plane bending": replace(BEAM, loads=[fe.LineLoad(on="s1", force=(0, 1, 0))]),
    "two spans": Model(
        rectangle(200, 100),
        all_round("simple") | {"middle": {"w": 0}},
        PRESSURE,
        ((4, 2), (8, 4), (16, 8)),
    ),
    "Morley's skew plate": Model(
        lambda s, t: (100 * (s + cosdg(30) * t), 50 * t),
        {side: {"w": 0} for side in SIDES},
        PRESSURE,
        fine=(96, 96),
    ),
    "clamped disc": DISC,
    "pulled hole": Model(
        holed,
        {"s0": "symmetry", "s1": "symmetry", "t1": {"w": 0}},
        [fe.LineLoad(on={"box": (100, 0, 100, 100)}, force=(1, 0, 0))],
    ),
    "heated square": replace(
        SIMPLE, loads=[fe.Temperature(value=lambda x, y: x / 10, difference=lambda x, y: y / 100)]
    ),
    "pushed edge": Model(SQUARE, {"s0": "clamped", "s1": {"u": 0, "v": 0.01}}),
    "roof": ROOF,
    "pinched cylinder": published(
        shells.LINEAR["pinched cylinder"][0], (4, 4), (8, 8), (16, 16), (32, 32), fine=(64, 64)
    ),
    "hemisphere": published(
        shells.LINEAR["hemisphere"][0], (2, 2), (4, 4), (8, 8), (16, 16), fine=(48, 48)
    ),
    "drum": DRUM,
    "tube": TUBE,
    "clamped tank": replace(DRUM, supports=MIRRORS | {"s0": "clamped"}, fine=(48, 96)),
    "plastic clamped, hardening 1000": yielding(CLAMPED_QUARTER, 1e3, loads=pressure(1.15)),
    "plastic clamped, hardening 20000": yielding(CLAMPED_QUARTER, 2e4, loads=pressure(1.5)),
    "plastic simple, hardening 2000": yielding(SIMPLE_QUARTER, 2e3, loads=pressure(0.62)),
    "limit load of a disc": yielding(DISC, 0, loads=pressure(2), analysis=fe.Static()),
    "von Karman": replace(
        CLAMPED,
        loads=pressure(0.8),
        analysis=fe.Static(increments=4, large_deflection=True),
        **MODES,
    ),
    "inflated drum": replace(DRUM, analysis=fe.Static(increments=2, large_deflection=True)),
    "clamped frequencies": replace(CLAMPED, analysis=fe.Frequencies(), **MODES),
    "free frequencies": Model(SQUARE, {}, analysis=fe.Frequencies(count=3), **MODES),
    "roof frequencies": replace(
        ROOF, material=STEEL.replace(nu=0), analysis=fe.Frequencies(count=4), **MODES
    ),
    "simple buckling": replace(SIMPLE, loads=PUSHED, analysis=fe.Buckling(count=2), **MODES),
    "cylinder buckling": replace(
        published(shells.BUCKLING, (4, 24), (8, 48), fine=(24, 128)), analysis=fe.Buckling(count=1)
    ),
    "pulse": replace(SIMPLE, loads=[fe.Pressure(value=1e-3, name="p")], analysis=PULSE, **MODES),
    "twisted beam": published(
        shells.twisted_beam("v"), (3, 1), (6, 1), (12, 2), (24, 4), fine=(96, 16)
    ),
    "Raasch hook": replace(
        published(shells.LINEAR["Raasch hook"][0], (12, 1), (18, 3), (36, 6), fine=(144, 20)),
        is_thick=True,
    ),
    "cone": replace(
        DRUM,
        surface=lambda s, t: (
            400 * s,
            (300 - 100 * s) * sindg(180 * t),
            (300 - 100 * s) * cosdg(180 * t),
        ),
        supports=MIRRORS | {"s0": {"u": 0}},
        thickness=1.0,
        fine=(32, 128),
    ),
    "plastic cantilever": yielding(
        BEAM, 3e3, loads=pressure(0.06), meshes=((4, 1), (10, 2), (24, 3)), fine=(80, 6)
    ),
    "plastic disc": yielding(DISC, 5e3, loads=pressure(1.3)),
    "plastic two spans": yielding(
        Model(rectangle(200, 50), {"s0": "simple", "middle": {"w": 0}, "s1": "simple"} | MIRRORS),
        500,
        loads=pressure(1.25),
        meshes=((8, 1), (16, 2), (40, 2)),
        fine=(400, 1),
    ),
    "limit load of a square": yielding(CLAMPED_QUARTER, 0, loads=pressure(2), analysis=fe.Static()),
    "punch": yielding(
        Model(SQUARE, {"s0": "clamped", "t0": "symmetry", "s1": {"w": 20}}),
        1e3,
        analysis=fe.Static(),
    ),
    "pulled hole, moving edge": yielding(
        Model(holed, {"s0": "symmetry", "s1": "symmetry", "t1": {"w": 0}, "right": {"u": 0.4}}),
        200,
        analysis=fe.Static(increments=6),
        meshes=((4, 4), (8, 8), (16, 16)),
        fine=(32, 32),
    ),
}

# No constant was set on these.
UNSEEN = {
    "oblong, one edge free": Model(
        rectangle(150, 60), dict.fromkeys(SIDES[:3], "clamped"), PRESSURE
    ),
    "angled ply": replace(SIMPLE, material=PLY, options={"angle": 30.0}),
    "very thin, point load": replace(
        CLAMPED, thickness=0.1, loads=[fe.PointLoad(at=(50, 50), force=(0, 0, 1e-3))]
    ),
    "overhang": Model(SQUARE, {"s0": "simple", "middle": "simple"}, PRESSURE),
    "bent hole": Model(holed, {"s0": "symmetry", "s1": "symmetry", "t1": {"w": 0}}, PRESSURE),
    "hot spot": replace(
        CLAMPED,
        loads=[fe.Temperature(value=lambda x, y: np.exp(-((x - 40) ** 2 + (y - 50) ** 2) / 600))],
    ),
    "settled edge": Model(
        SQUARE, {"s0": "clamped", "t0": "simple", "middle": {"w": lambda x, y: y / 1e3}}
    ),
    "angle section": Model(
        lambda s, t: (400 * s, 80 * np.minimum(t, 0.5), 60 * np.maximum(t - 0.5, 0)),
        {"s0": "clamped"},
        [fe.LineLoad(on="s1", force=(0, 0, 1))],
        ((2, 2), (6, 2), (12, 4), (32, 8)),
        (96, 24),
    ),
    "dome": Model(
        shells.hemisphere(0, (1, 1)).surface,
        {"s0": "symmetry", "s1": "symmetry", "t0": "pinned"},
        [fe.SurfaceLoad(force=(0, 0, -1e-3))],
        thickness=0.1,
        options={"direction": (0, 0, 1)},
    ),
    "bent far": replace(
        published(shells.NONLINEAR["cantilever_force"], (2, 1), (4, 1), (16, 1), fine=(64, 2)),
        analysis=fe.Static(large_deflection=True),
    ),
    "membrane": replace(
        SIMPLE,
        supports=all_round("pinned"),
        thickness=0.2,
        loads=pressure(0.02),
        analysis=fe.Static(increments=4, large_deflection=True),
        **MODES,
    ),
    "ply frequencies": replace(SIMPLE, material=PLY, analysis=fe.Frequencies(count=10), **MODES),
    "tube frequencies": replace(TUBE, analysis=fe.Frequencies(count=3), fine=(120, 24)),
    "clamped buckling": replace(
        SIMPLE,
        supports=all_round("simple") | {"t0": {"w": 0, "theta_y": 0}},
        loads=PUSHED,
        analysis=fe.Buckling(count=1),
        **MODES,
    ),
    "preload and frequencies": replace(
        SIMPLE,
        loads=PUSHED,
        analysis=[fe.Static(factors=[50], increments=1), fe.Frequencies(count=2)],
        **MODES,
    ),
    "sudden load": replace(CLAMPED, analysis=fe.Transient(duration=2e-3, increments=50), **MODES),
    "thick soft square": Model(
        SQUARE, {side: {"w": 0} for side in SIDES}, PRESSURE, thickness=10.0, is_thick=True
    ),
    "saddle": Model(
        lambda s, t: (100 * s, 100 * t, 30 * s * t),
        {"s0": "clamped", "t0": "clamped"},
        PRESSURE,
        thickness=0.5,
    ),
    "bent pipe": replace(
        TUBE,
        surface=lambda s, t: (
            (200 + 40 * cosdg(180 * t)) * sindg(90 * s),
            40 * sindg(180 * t),
            (200 + 40 * cosdg(180 * t)) * cosdg(90 * s),
        ),
        meshes=((6, 6), (12, 12), (24, 24)),
        fine=(64, 64),
        options={"direction": (1, 0, -1)},
    ),
    "plastic oblong": yielding(
        replace(CLAMPED_QUARTER, surface=rectangle(160, 80)), 3e3, loads=pressure(1.25)
    ),
    "plastic ring": yielding(
        replace(DISC, supports=MIRRORS | {"s1": {"w": 0}}), 1e3, loads=pressure(0.66)
    ),
    "plastic pulled hole": yielding(
        FITTED["pulled hole"],
        4e3,
        loads=[fe.LineLoad(on={"box": (100, 0, 100, 100)}, force=(760, 0, 0))],
        meshes=((4, 4), (8, 8), (16, 16)),
        fine=(40, 40),
    ),
    "plastic roof": yielding(
        ROOF, 4e3, thickness=0.25, loads=[fe.SurfaceLoad(force=(0, 0, -0.25))]
    ),
    "plastic large deflection": yielding(
        CLAMPED_QUARTER,
        2e3,
        loads=pressure(1.6),
        analysis=fe.Static(increments=8, large_deflection=True),
    ),
}
