"""Models as a hurried user would type them, each with the way to its converged answer.

No constant of either package was fitted on them. They are in N and mm, unless a comment says not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import meshio
import numpy as np
from models import Case
from patches import Patch
from scipy.spatial import ConvexHull
from scipy.special import cosdg, sindg
from shell_problems import Divisions, Surface, arc

E, NU, YIELD = 200e3, 0.3, 300.0
_METAL = {"E": E, "nu": NU, "density": 7.85e-9, "expansion": 12e-6}
_PLASTIC = _METAL | {"law": "plastic", "yield_stress": YIELD}
MATERIALS = {
    "steel": _METAL | {"law": "elastic", "strength": YIELD},
    "ideal": _PLASTIC,
    "mild": _PLASTIC | {"hardening": 2e3},
    "hard": _PLASTIC | {"hardening": 10e3},
    "cyclic": _PLASTIC | {"kinematic_hardening": 6e3},
    "alloy": {"law": "elastic", "E": 70e3, "nu": 0.33, "density": 2.7e-9, "expansion": 23e-6},
    "foam": {"law": "elastic", "E": 80, "nu": 0.3},
    "concrete": {"law": "elastic", "E": 30e9, "nu": 0.2},  # In Pa.
    "carbon": {"law": "orthotropic", "E1": 135e3, "E2": 9e3, "nu12": 0.3, "nu23": 0.4}
    | {"G12": 5e3, "density": 1.6e-9},
}


@dataclass(frozen=True)
class Series:
    """Plain runs that converge to a model's answer. references.py makes and extrapolates them."""

    patch: Patch
    divisions: Divisions = (16, 16)
    """The divisions of the coarsest mesh. A zero keeps a strip or a wedge one element wide."""
    tables: Case = field(default_factory=dict)
    """Tables that replace the model's, such as the supports of a quarter."""
    grid: Callable[[int], Case] = lambda n: {"voxels_per_layer": 8 * n}
    """The keys of the cell on a grid that is 1, 2 or 4 times as fine as the coarsest."""


@dataclass(frozen=True)
class Model:
    case: Case
    reference: Series | dict[str, Any]
    """The runs that give the answer, or the answer from a closed form or a publication."""
    has_finite_stress: bool = False
    """Whether the factor of safety converges, so that it can be compared."""


def layers(material: str, thickness: float, angles: Sequence[float] = (0,)) -> list[Case]:
    return [{"material": material, "thickness": thickness, "angle": angle} for angle in angles]


def sheet(material: str, thickness: float, angles: Sequence[float] = (0,)) -> Case:
    return {"kind": "laminate", "layers": layers(material, thickness, angles)}


def perforated(material: str, thickness: float, pitch: float, hole: Case, **keys: Any) -> Case:
    return (
        sheet(material, thickness) | {"kind": "perforated", "pitch": pitch, "holes": [hole]} | keys
    )


def circle(diameter: float) -> Case:
    return {"shape": "circle", "diameter": diameter}


def pixels(coarsest: int, voxels: int = 4) -> Callable[[int], Case]:
    return lambda n: {"resolution": coarsest * n, "voxels_per_layer": voxels * n}


def held(**kinds: Any) -> list[Case]:
    """Supports, as in `held(clamped="left")`."""
    return [{"on": on, "kind": kind} for kind, on in kinds.items()]


def pressure(value: float, on: Any = "all", **keys: Any) -> Case:
    return {"kind": "pressure", "value": value, "on": on, **keys}


def line(on: Any, *force: float, **keys: Any) -> Case:
    return {"kind": "line", "on": on, "force": force, **keys}


def box(*corners: float) -> Case:
    return {"box": corners}


def rectangle(width: float, height: float, *divisions: int, **keys: Any) -> Case:
    return {"rectangle": [width, height], **keys} | ({"divisions": divisions} if divisions else {})


def case(
    cell: Case,
    plate: Case | meshio.Mesh,
    supports: list[Case],
    loads: list[Case],
    probes: Sequence[Sequence[float]] = (),
    **tables: Any,
) -> Case:
    return {
        "materials": MATERIALS,
        "cell": cell,
        "plate": plate if isinstance(plate, dict) else {"mesh": plate},
        "supports": supports,
        "loads": loads,
        "probes": {f"p{index}": [float(x) for x in at] for index, at in enumerate(probes)},
        **tables,
    }


def flat(x: Sequence[float], y: Sequence[float]) -> Patch:
    return Patch(lambda s, t: (s, t), x, y)


def polar(radius: Any, angle: Any) -> Sequence[Any]:
    return radius * cosdg(angle), radius * sindg(angle)


def around_hole(half: tuple[float, float], radius: float, centre: Sequence[float]) -> Surface:
    """From a hole at s = 0 to a rectangle at s = 1. Its corners are at t = 45, 135 and so on."""

    def surface(s: Any, t: Any) -> Sequence[Any]:
        ray = np.array(polar(1, t))
        outline = np.array(half)[:, None] * ray / np.abs(ray).max(axis=0)
        return np.array(centre)[:, None] + (1 - s) * radius * ray + s * outline

    return surface


def revolved(meridian: Callable[[Any], Sequence[Any]]) -> Surface:
    """The x and radius at s, turned by t degrees about x, from z towards y. Normals point out."""
    return lambda s, t: (meridian(s)[0], *polar(meridian(s)[1], t)[::-1])


def wedge(radii: Sequence[float], supports: list[Case], **keys: Any) -> Series:
    """One degree of a disc. The set "core" is the part within its second radius."""
    patch = Patch(polar, radii, [0, 1], {"core": (0, 0, radii[1], 1)})
    tables = {"supports": supports + held(symmetry=["t0", "t1"])} | keys.pop("tables", {})
    return Series(patch, (24, 0), tables, **keys)


def gore(surface: Surface, s: Sequence[float], supports: list[Case], **keys: Any) -> Series:
    """Half a degree of a shell of revolution."""
    planes = [
        {"on": on, "kind": "symmetry", "normal": [0, cosdg(angle), -sindg(angle)]}
        for on, angle in (("t0", 0), ("t1", 0.5))
    ]
    return Series(Patch(surface, s, [0, 0.5]), (48, 0), {"supports": supports + planes}, **keys)


def quarter(x: float, y: float, kind: str, divisions: Divisions = (8, 8), **keys: Any) -> Series:
    """The quarter at the origin of a rectangle whose edges are all of one `kind`."""
    supports = held(**{kind: ["s0", "t0"]}, symmetry=["s1", "t1"])
    return Series(flat([0, x], [0, y]), divisions, {"supports": supports}, **keys)


UNLOAD = {"factors": [1, 0]}
SIDES = ["bottom", "top"]
MODELS: dict[str, Model] = {}

# Flat and elastic.

MODELS["thick_square"] = Model(
    case(
        sheet("steel", 20),
        rectangle(200, 200, 4, 4),
        held(clamped="boundary"),
        [pressure(5)],
        [(100, 100)],
    ),
    quarter(100, 100, "clamped"),
    has_finite_stress=True,
)
MODELS["balcony"] = Model(
    case(
        sheet("steel", 8),
        rectangle(600, 400, 4, 3, element="triangle"),
        held(clamped="left", simple="bottom"),
        [line("right", 0, 0, -1)],
        [(600, 400), (300, 400)],
    ),
    Series(flat([0, 600], [0, 400])),
)
MODELS["two_bays"] = Model(
    case(
        sheet("steel", 10),
        rectangle(1000, 500, 5, 4),
        [*held(simple="boundary"), {"on": box(600, 0, 600, 500), "fix": {"w": 0}}],
        [pressure(0.05)],
        [(300, 250), (800, 250)],
    ),
    Series(flat([0, 600, 1000], [0, 500])),
    has_finite_stress=True,
)
MODELS["four_posts"] = Model(
    case(
        sheet("steel", 6),
        rectangle(800, 600, 4, 4),
        [{"on": [box(x, y, x, y) for x in (200, 600) for y in (150, 450)], "fix": {"w": 0}}],
        [pressure(-0.01)],
        [(0, 0), (400, 300)],
        section={"theory": "kirchhoff"},
    ),
    Series(flat([0, 200, 600, 800], [0, 150, 450, 600]), (6, 6)),
)
# In N and m.
MODELS["column_head"] = Model(
    case(
        sheet("concrete", 0.22),
        rectangle(3, 3, 10, 10),
        held(clamped=box(0, 0, 0.3, 0.3), symmetry="boundary"),
        [pressure(-12e3)],
        [(3, 3), (3, 0)],
    ),
    Series(flat([0, 0.3, 3], [0, 0.3, 3]), (8, 8)),
)
_patch = flat([0, 120, 180, 400], [0, 100, 160, 300])
MODELS["patch_load"] = Model(
    case(
        sheet("steel", 5),
        _patch.unstructured((70, 70), "triangle", 1),
        held(simple="boundary"),
        [pressure(0.5, box(120, 100, 180, 160))],
        [(150, 130)],
    ),
    Series(_patch, (6, 6)),
    has_finite_stress=True,
)
_patch = flat([0, 200, 500], [0, 300])
MODELS["stepped"] = Model(
    case(
        sheet("steel", 4),
        _patch.unstructured((70, 70), "mixed", 2),
        held(clamped=["left", "right"], simple="bottom"),
        [pressure(0.02)],
        [(350, 300), (200, 150)],
        cells={"thick": sheet("steel", 9)},
        regions=[{"on": box(0, 0, 200, 300), "cell": "thick"}],
    ),
    Series(_patch, (12, 16)),
)
MODELS["open_hole"] = Model(
    case(
        sheet("steel", 3),
        rectangle(160, 100, 8, 6, hole=50),
        held(simple=["left", "right"]),
        [line("left", -100, 0, 0), line("right", 100, 0, 0)],
        [(160, 50), (80, 75), (105, 50)],
    ),
    Series(Patch(around_hole((80, 50), 25, (80, 50)), [0, 1], range(0, 361, 45)), (8, 6)),
    has_finite_stress=True,
)
_patch = Patch(around_hole((200, 150), 70, (0, 0)), [0, 1], [0, 45, 90])
MODELS["manhole"] = Model(
    case(
        sheet("steel", 6),
        _patch.unstructured((0.25, 22), "quad", 3, order=2),
        held(clamped="s1", symmetry=["t0", "t1"]),
        [pressure(0.1)],
        [(70, 0), (0, 70)],
    ),
    Series(_patch, (16, 8)),
    has_finite_stress=True,
)
_core = {"circle": [0, 0, 120]}
MODELS["boss"] = Model(
    case(
        sheet("steel", 5),
        {"disc": 400, "rings": [120], "divisions": 8},
        held(simple="boundary"),
        [pressure(0.2, _core)],
        [(0, 0), (60, 0)],
        cells={"thick": sheet("steel", 12)},
        regions=[{"on": _core, "cell": "thick"}],
    ),
    wedge(
        [0, 60, 200],
        # On a single straight edge, `simple` and the two planes of symmetry would clamp the rim.
        [{"on": "s1", "fix": {"w": 0}}],
        tables={"loads": [pressure(0.2, "core")], "regions": [{"on": "core", "cell": "thick"}]},
    ),
    has_finite_stress=True,
)
MODELS["hub"] = Model(
    case(
        sheet("steel", 4),
        {"disc": 300, "hole": 50},
        held(clamped="hole"),
        [pressure(0.01)],
        [(150, 0)],
    ),
    wedge([25, 150], held(clamped="s0")),
    has_finite_stress=True,
)
_patch = Patch(lambda s, t: (s + 0.6 * t, t), [0, 150], [0, 250])
MODELS["swept_fin"] = Model(
    case(
        sheet("carbon", 0.8, (30, -45, 0, -45, 30)),
        _patch.unstructured((40, 40), "quad", 4),
        held(clamped="t0"),
        [pressure(0.002)],
        [(150, 250), (300, 250)],
    ),
    Series(_patch),
)
MODELS["bracket"] = Model(
    case(
        sheet("steel", 5),
        rectangle(300, 60, 10, 2, element="triangle"),
        [*held(clamped="left"), {"on": "right", "fix": {"v": 0.5}}],
        [],
        [(300, 60), (150, 30)],
    ),
    Series(flat([0, 300], [0, 60]), (32, 8)),
)
MODELS["foundation"] = Model(
    case(
        sheet("steel", 12),
        rectangle(1200, 1200, 6, 6),
        [{"on": "all", "spring": {"w": 0.2}}],
        [pressure(-0.5, box(0, 400, 200, 600))],
        [(0, 500), (200, 600)],
    ),
    Series(flat([0, 200, 1200], [0, 400, 600, 1200]), (10, 8)),
)
# An L whose arms meet in a mitre at t = 1.
_patch = Patch(
    lambda s, t: (
        np.where(t < 1, 400 + t * (s - 400), s),
        np.where(t < 1, s, s + (t - 1) * (400 - s)),
    )[::-1],
    [0, 200],
    [0, 1, 2],
)
MODELS["l_shape"] = Model(
    case(
        sheet("steel", 8),
        _patch.unstructured((65, 0.25), "mixed", 5),
        held(clamped="boundary"),
        [pressure(0.2)],
        [(100, 100), (250, 100)],
    ),
    Series(_patch),
)
MODELS["bimetal"] = Model(
    case(
        {"kind": "laminate", "layers": layers("steel", 1) + layers("alloy", 1.5)},
        rectangle(80, 60, 4, 3),
        held(clamped="left", simple="top"),
        [{"kind": "temperature", "value": 60, "difference": 10}],
        [(80, 0), (40, 0)],
    ),
    Series(flat([0, 80], [0, 60])),
)
MODELS["foam_core"] = Model(
    case(
        {
            "kind": "laminate",
            "layers": layers("alloy", 1) + layers("foam", 20) + layers("alloy", 1),
        },
        rectangle(900, 600),
        held(clamped="boundary"),
        [pressure(0.02)],
        [(450, 300)],
    ),
    quarter(450, 300, "clamped", grid=lambda n: {"voxels_per_layer": 4 * n}),
)

# Modes, steps and large deflection.

MODELS["fin_modes"] = Model(
    case(
        sheet("carbon", 0.5, (45, 0, 0, 45)),
        rectangle(240, 120, 6, 3),
        held(clamped="left"),
        [],
        analysis={"kind": "frequencies"},
    ),
    Series(flat([0, 240], [0, 120]), (24, 12)),
)
_patch = Patch(polar, [40, 150], range(0, 361, 90))
MODELS["saw_modes"] = Model(
    case(
        sheet("steel", 2),
        _patch.unstructured((36, 30), "triangle", 6, order=2),
        held(clamped="s0"),
        [],
        analysis={"kind": "frequencies", "count": 5},
    ),
    Series(_patch, (8, 10)),
)
MODELS["shear_web"] = Model(
    case(
        sheet("steel", 3),
        rectangle(600, 400, 6, 4),
        held(simple="boundary"),
        [
            *(line("top", 1, 0, 0), line("bottom", -1, 0, 0)),
            *(line("right", 0, 1, 0), line("left", 0, -1, 0)),
        ],
        analysis={"kind": "buckling", "count": 2},
    ),
    Series(flat([0, 600], [0, 400]), (24, 16)),
)
_patch = flat([0, 500], [0, 350])
MODELS["preloaded"] = Model(
    case(
        sheet("steel", 3),
        _patch.unstructured((70, 70), "mixed", 7),
        [*held(simple="boundary"), {"on": "left", "fix": {"u": 0}}],
        [line("right", -100, 0, 0, name="thrust"), pressure(0.002, name="wind")],
        [(250, 175)],
        steps=[
            {"loads": {"thrust": 1, "wind": 1}},
            {"kind": "frequencies", "count": 2},
            {"kind": "buckling", "loads": {"thrust": 1}, "count": 1},
        ],
    ),
    Series(_patch, (20, 16)),
)
MODELS["diaphragm"] = Model(
    case(
        sheet("steel", 1),
        rectangle(300, 200, 6, 4),
        held(clamped="boundary"),
        [pressure(0.05)],
        [(150, 100)],
        analysis={"large_deflection": True},
    ),
    quarter(150, 100, "clamped"),
)
MODELS["postbuckling"] = Model(
    case(
        sheet("steel", 2),
        rectangle(200, 200, 4, 4),
        [
            *held(simple="boundary"),
            {"on": "left", "fix": {"u": 0}},
            {"on": "right", "fix": {"u": -0.2}},
        ],
        [],
        [(100, 100)],
        analysis={"large_deflection": True, "imperfection": 0.2},
    ),
    Series(flat([0, 200], [0, 200]), (12, 12)),
)

# Plastic sheets, and transients.

MODELS["hatch"] = Model(
    case(
        sheet("hard", 5),
        rectangle(240, 240, 8, 8),
        held(clamped="boundary"),
        [pressure(1.6)],
        [(120, 120)],
        analysis=UNLOAD,
    ),
    quarter(120, 120, "clamped", (6, 6)),
)
MODELS["continuous_strip"] = Model(
    case(
        sheet("cyclic", 4),
        rectangle(300, 20, 6, 1),
        [
            *held(simple=["left", "right"], symmetry=SIDES),
            {"on": box(200, 0, 200, 20), "fix": {"w": 0}},
        ],
        [pressure(0.46)],
        [(100, 0), (250, 0)],
        analysis={"factors": [1, -1, 0]},
    ),
    Series(flat([0, 200, 300], [0, 20]), (16, 0)),
)
_patch = Patch(around_hole((60, 40), 15, (0, 0)), [0, 1], [0, 45, 90])
MODELS["pulled_hole"] = Model(
    case(
        sheet("hard", 2),
        _patch.unstructured((0.25, 15), "mixed", 8),
        [*held(symmetry=["t0", "t1"]), {"on": "right", "fix": {"u": 0.25, "w": 0}}],
        [],
        [(15, 0), (0, 15), (0, 40)],
    ),
    Series(_patch, (8, 4)),
)
MODELS["bursting_disc"] = Model(
    case(
        sheet("mild", 1.5),
        {"disc": 150, "divisions": 8},
        held(clamped="boundary"),
        [pressure(0.9)],
        [(0, 0)],
        analysis=UNLOAD | {"large_deflection": True},
    ),
    wedge([0, 75], held(clamped="s1")),
)
MODELS["heated_strip"] = Model(
    case(
        sheet("mild", 6),
        rectangle(150, 15, 5, 1),
        held(clamped="left", symmetry=["right", *SIDES]),
        [pressure(0.25, name="load"), {"kind": "temperature", "difference": 220, "name": "heat"}],
        [(150, 0)],
        steps=[{"loads": {"load": 1}}, {"loads": {"heat": 1}, "factors": [1, 0]}],
    ),
    Series(flat([0, 150], [0, 15]), (24, 0)),
)
# A propped cantilever in plane strain: q L² = (6 + 4 sqrt(2)) Mp, with Mp = yield h² / (2 sqrt(3)).
MODELS["propped_limit"] = Model(
    case(
        sheet("ideal", 2),
        rectangle(400, 40, 8, 1),
        held(clamped="left", simple="right", symmetry=SIDES),
        [pressure(0.04)],
    ),
    {"limit": (6 + 4 * 2**0.5) * YIELD * 2**2 / (2 * 3**0.5) / 400**2 / 0.04},
)
MODELS["pulse"] = Model(
    case(
        sheet("steel", 4),
        rectangle(400, 300, 6, 4),
        held(simple="boundary"),
        [pressure(0.02, name="pulse")],
        [(200, 150)],
        analysis={"kind": "transient", "duration": 0.012, "increments": 30}
        | {"loads": {"pulse": [[0, 0], [0.0012, 1], [0.004, 0]]}},
    ),
    quarter(200, 150, "simple", (6, 6)),
)
MODELS["blast_strip"] = Model(
    case(
        sheet("hard", 5),
        rectangle(150, 15, 6, 1),
        held(clamped="left", symmetry=["right", *SIDES]),
        [pressure(0.7, name="blast")],
        [(150, 0)],
        analysis={"kind": "transient", "duration": 0.004, "increments": 20}
        | {"loads": {"blast": [[0, 0], [0.0004, 1], [0.002, 0]]}},
    ),
    Series(flat([0, 150], [0, 15]), (12, 0)),
)

# Shells.

_patch = Patch(arc(3000, 1, 1), [0, 4000], [0, 35])
MODELS["vault"] = Model(
    case(
        sheet("steel", 25),
        _patch.unstructured((500, 6), "quad", 9),
        [*held(symmetry=["s0", "t0"]), {"on": "s1", "fix": {"v": 0, "w": 0}}],
        [{"kind": "gravity", "acceleration": [0, 0, -9810]}],
        [_patch.surface(0, 35), _patch.surface(0, 0)],
    ),
    Series(_patch),
)
MODELS["tank"] = Model(
    case(
        sheet("steel", 4),
        {"cylinder": {"radius": 300, "length": 400}, "divisions": [5, 16]},
        held(clamped="left"),
        [pressure(1)],
        [(400, 0, 300), (40, 0, 300)],
    ),
    gore(arc(300, 1, 1), [0, 40, 400], held(clamped="left")),
    has_finite_stress=True,
)
_surface = revolved(lambda s: (-1000 * cosdg(s), 1000 * sindg(s)))
MODELS["dome"] = Model(
    case(
        sheet("steel", 12),
        Patch(_surface, [15, 60], [0, 90]).unstructured((9, 15), "triangle", 10, order=2),
        held(pinned="s1", symmetry=["t0", "t1"]),
        [pressure(-0.2), line("s0", 10, 0, 0)],
        [_surface(15, 0)],
    ),
    gore(_surface, [15, 60], held(pinned="s1")),
)
_surface = revolved(lambda s: (s, 400 - s / 2))
MODELS["hopper"] = Model(
    case(
        sheet("steel", 6),
        Patch(_surface, [0, 400], [0, 360]).unstructured((70, 15), "mixed", 11),
        held(clamped="s0"),
        [pressure(0.8)],
        [_surface(400, 0)],
    ),
    gore(_surface, [0, 400], held(clamped="s0")),
    has_finite_stress=True,
)


def ball(radius: float, count: int, seed: int) -> meshio.Mesh:
    """Triangles on the jittered points of a Fibonacci spiral, with their normals outward."""
    heights = (2 * np.arange(count) + 1) / count - 1
    points = np.column_stack([*polar(np.sqrt(1 - heights**2), 137.508 * np.arange(count)), heights])
    points += np.random.default_rng(seed).normal(0, 0.4 / np.sqrt(count), points.shape)
    points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices
    is_outward = np.linalg.det(points[triangles])[:, None] > 0
    return meshio.Mesh(points, {"triangle": np.where(is_outward, triangles, triangles[:, ::-1])})


# Membrane theory: the stress is p R / (2 t).
MODELS["ball"] = Model(
    case(sheet("steel", 10), ball(500, 150, 12), [], [pressure(2)], analysis={"increments": 1}),
    {"largest": [50 * (1 - NU) / E * 500], "safety": YIELD / 50},
    has_finite_stress=True,
)
_patch = Patch(
    lambda s, t: (s, np.abs(t).clip(50) - 50, t.clip(-50, 50)), [0, 600], [-110, -50, 50, 110]
)
MODELS["channel"] = Model(
    case(
        sheet("steel", 4),
        _patch.unstructured((60, 35), "mixed", 13),
        held(clamped="s0"),
        [line(box(600, 0, -50, 600, 0, 50), 0, 0, -10)],
        [(600, 60, 50), (600, 0, -50)],
    ),
    Series(_patch, (16, 6)),
)
_patch = Patch(lambda s, t: (s, t, s * t / 1500), [-400, 400], [-400, 400])
MODELS["saddle"] = Model(
    case(
        sheet("steel", 8),
        _patch.unstructured((100, 100), "triangle", 14),
        held(clamped=["s0", "s1"]),
        [{"kind": "surface", "force": [0, 0, -0.02]}],
        [(0, 400, 0), (0, 0, 0)],
    ),
    Series(_patch, (20, 20)),
)
_patch = Patch(arc(400, 1, 1), [0, 300], [-20, 20])
MODELS["blade_modes"] = Model(
    case(
        sheet("steel", 3),
        _patch.unstructured((75, 10), "quad", 15, order=2),
        held(clamped="s0"),
        [],
        analysis={"kind": "frequencies", "count": 4},
    ),
    Series(_patch),
)
MODELS["vacuum_panel"] = Model(
    case(
        sheet("steel", 3),
        {"cylinder": {"radius": 250, "length": 400, "angle": 90}, "divisions": [4, 8]},
        [*held(symmetry=SIDES), {"on": ["left", "right"], "fix": {"v": 0, "w": 0}}],
        [pressure(-1)],
        analysis={"kind": "buckling", "count": 1},
    ),
    Series(
        Patch(arc(250, 1, 1), [0, 400], [-45, 45]),
        (8, 32),
        {
            "supports": [
                {"on": "t0", "kind": "symmetry", "normal": [0, 1, 1]},
                {"on": "t1", "kind": "symmetry", "normal": [0, 1, -1]},
                {"on": ["left", "right"], "fix": {"v": 0, "w": 0}},
            ]
        },
    ),
)
_patch = Patch(arc(100, 1, 1), [0, 30], [-60, 60])
MODELS["curved_spring"] = Model(
    case(
        sheet("steel", 0.8),
        _patch.unstructured((15, 15), "triangle", 16),
        held(clamped="t0"),
        [line("t1", 0, 0.2, 0.3)],
        [_patch.surface(0, 60)],
        analysis={"large_deflection": True},
    ),
    Series(_patch, (3, 16)),
)
MODELS["swollen_pipe"] = Model(
    case(
        sheet("hard", 3),
        {"cylinder": {"radius": 100, "length": 80, "angle": 30}, "divisions": [4, 2]},
        held(clamped="left", symmetry=["right", *SIDES]),
        [pressure(11.5)],
        [(80, 0, 100), (20, 0, 100)],
        analysis=UNLOAD,
    ),
    gore(arc(100, 1, 1), [0, 80], held(clamped="left", symmetry="right")),
)

# Elastic cells with holes or a core.

# A triangular pattern is isotropic in its plane, so a wedge stands for the disc.
MODELS["tubesheet"] = Model(
    case(
        perforated("steel", 30, 25, circle(18), pattern="triangular", resolution=16),
        {"disc": 800},
        held(clamped="boundary"),
        [pressure(1)],
        [(0, 0)],
    ),
    wedge([0, 400], held(clamped="s1"), grid=pixels(15)),
)
MODELS["screen_modes"] = Model(
    case(
        perforated("steel", 1.5, 10, {"shape": "slot", "length": 7.5, "width": 3}),
        rectangle(300, 200),
        held(clamped="boundary"),
        [],
        analysis={"kind": "frequencies", "count": 3},
    ),
    Series(flat([0, 300], [0, 200]), (20, 16), grid=pixels(20)),
)
MODELS["grille_buckling"] = Model(
    case(
        perforated("steel", 3, 8, {"shape": "rectangle", "length": 5, "width": 5}, resolution=16),
        rectangle(320, 240, 6, 4),
        held(simple="boundary"),
        [line("left", 1, 0, 0), line("right", -1, 0, 0)],
        analysis={"kind": "buckling", "count": 1},
    ),
    Series(flat([0, 320], [0, 240]), grid=pixels(16)),
)
MODELS["basket"] = Model(
    case(
        perforated("steel", 3, 8, circle(5), resolution=12),
        {"cylinder": {"radius": 200, "length": 200, "angle": 90}, "divisions": [4, 6]},
        held(clamped="left", symmetry=SIDES),
        [pressure(0.5)],
        [(200, 0, 200), (25, 0, 200)],
    ),
    gore(arc(200, 1, 1), [0, 25, 200], held(clamped="left"), grid=pixels(16)),
)
MODELS["truss_core"] = Model(
    case(
        {"kind": "corrugated", "pitch": 16, "core_thickness": 8, "wall_thickness": 1}
        | {"core": "alloy", "bottom": layers("alloy", 1), "top": layers("alloy", 1)},
        rectangle(400, 600, 4, 6),
        held(simple="boundary"),
        [pressure(0.1)],
        [(200, 300)],
    ),
    quarter(200, 300, "simple", grid=lambda n: {"resolution": [96 * n, 48 * n]}),
)
MODELS["honeycomb_floor"] = Model(
    case(
        {"kind": "honeycomb", "cell_size": 6, "core_thickness": 12, "wall_thickness": 0.05}
        | {"core": "alloy", "bottom": layers("alloy", 0.8), "top": layers("alloy", 0.8)},
        rectangle(300, 200, 6, 4),
        held(clamped="boundary"),
        [pressure(0.1)],
        [(150, 100)],
    ),
    quarter(150, 100, "clamped", grid=lambda n: {"resolution": 32 * n, "core_voxels": 2 * n}),
)


def waffle(n: int) -> Case:
    """A skin with ribs along x and y, from 8 x 8 x 4 voxels that are each divided n times."""
    x, y, z = np.indices((8 * n, 8 * n, 4 * n)) // n
    return {"file": (x < 2) | (y < 2) | (z == 3)}


MODELS["waffle"] = Model(
    case(
        {"kind": "voxels", "size": [16, 16, 8], "phases": {0: "void", 1: "alloy"}} | waffle(1),
        rectangle(480, 320, 6, 4),
        held(clamped="left", simple="right"),
        [pressure(0.02)],
        [(280, 0), (280, 160)],
    ),
    Series(flat([0, 280, 480], [0, 320]), (8, 12), grid=lambda n: waffle(2 * n)),
)

# Cells that yield.

MODELS["drilled_strip"] = Model(
    case(
        perforated("hard", 4, 6, circle(3.6), resolution=16),
        rectangle(90, 12, 6, 1),
        held(clamped="left", symmetry=["right", *SIDES]),
        [pressure(0.36)],
        [(90, 0)],
        analysis=UNLOAD,
    ),
    Series(flat([0, 90], [0, 12]), (16, 0), grid=pixels(12)),
)
MODELS["strainer"] = Model(
    case(
        perforated("hard", 3, 5, circle(2.5)),
        rectangle(60, 60, 3, 3),
        held(simple=["left", "bottom"], symmetry=["right", "top"]),
        [pressure(0.75)],
        [(60, 60)],
    ),
    Series(flat([0, 60], [0, 60]), (6, 6), grid=pixels(12)),
)
MODELS["lifted_tab"] = Model(
    case(
        perforated("mild", 2, 5, {"shape": "ellipse", "length": 3.5, "width": 2}, resolution=16),
        rectangle(60, 10, 4, 1),
        [*held(clamped="left", symmetry=SIDES), {"on": "right", "fix": {"w": 6}}],
        [],
        [(30, 0)],
        analysis={"factors": [1, 0.5]},
    ),
    Series(flat([0, 30, 60], [0, 10]), (12, 0), grid=pixels(12)),
)
MODELS["corrugated_deck"] = Model(
    case(
        {"kind": "corrugated", "pitch": 12, "core_thickness": 5, "wall_thickness": 1}
        | {"core": "hard", "bottom": layers("hard", 1), "top": layers("hard", 1)},
        rectangle(180, 20, 5, 1),
        held(simple="left", symmetry=["right", *SIDES]),
        [pressure(0.14)],
        [(180, 0)],
    ),
    Series(flat([0, 180], [0, 20]), (12, 0), grid=lambda n: {"resolution": [48 * n, 20 * n]}),
)
