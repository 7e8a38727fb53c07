"""A shell's membrane, however its loads are given and whether or not its drilling is held."""

import numpy as np
import pytest
from scipy.special import cosdg, sindg

import fe2_driver as fe
from fe2_driver.meshes import rectangle_mesh
from sca_plate import Elastic, InputError

ELEMENTS = ["quad", "triangle"]
KINDS = [*ELEMENTS, "mixed"]
STEEL = Elastic(E=200e3, nu=0.0, density=1e-8)
CLAMPED = {"on": "left", "kind": "clamped", "name": "root"}
SIDES = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}


def flat(x, y):
    return x, y, 0


def at_nodes(mesh, *lines, key="force"):
    """The point loads of linear interpolation, for pairs of a place and its load per length."""
    totals = np.zeros_like(mesh.points)
    for on, load in lines:
        edges = mesh.select(on).edges
        ends = mesh.points[edges]
        values = np.array([[load(*x) if callable(load) else load for x in pair] for pair in ends])
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)[:, None, None]
        np.add.at(totals, edges, lengths * (2 * values + values[:, ::-1]) / 6)
    is_loaded = np.abs(totals).max(axis=1) > 1e-12 * np.abs(totals).max()
    pairs = zip(mesh.points[is_loaded], totals[is_loaded], strict=True)
    return [fe.PointLoad(at=at, **{key: total}) for at, total in pairs]


def beam(kit, element, divisions=(20, 2), turn=None, thickness=1.0, **more):
    """Of length 100 and depth 10, in the x-y plane unless it is turned."""
    turn = np.eye(3) if turn is None else turn
    values = {
        "supports": [CLAMPED],
        "loads": [fe.LineLoad(on="right", force=turn @ (0, 0.1, 0))],
        "probes": {"tip": turn @ (100, 5, 0)},
    }
    return fe.Plate(
        mesh=kit.lifted(rectangle_mesh((100, 10), divisions, element), flat, turn),
        shell=True,
        section=kit.section(thickness, material=STEEL),
        direction=turn[:, 0],
        **values | more,
    )


def assert_same(ours, theirs, tolerance=1e-6):
    for name in ("displacements", "resultants"):
        first, second = getattr(ours, name), getattr(theirs, name)
        assert np.abs(first - second).max() <= tolerance * np.abs(second).max(), name


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("on", ["all", "boundary", "right", {"box": (30, 0, 0, 60, 5, 0)}])
@pytest.mark.parametrize("hold", [{"fix": {"rz": 0}}, {"spring": {"rz": 1e6}}])
def test_holding_the_drilling_rotation_changes_nothing(kit, caplog, element, on, hold):
    free = kit.last(beam(kit, element))
    held = kit.last(beam(kit, element, supports=[CLAMPED, {"on": on, **hold}]))
    assert held.probes["tip"]["v"] == pytest.approx(0.02012, rel=0.01)
    assert_same(held, free)
    assert not [x for x in caplog.records if x.levelname == "WARNING"]


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("names", [["rz"], ["rx", "ry", "rz"]])
@pytest.mark.parametrize(("key", "value"), [("fix", 0), ("spring", 1e6)])
def test_nor_does_it_on_a_tilted_shell(kit, element, names, key, value):
    hold = {"on": "all", key: dict.fromkeys(names, value)}
    held = kit.last(beam(kit, element, turn=kit.turn, supports=[CLAMPED, hold]))
    assert_same(held, kit.last(beam(kit, element, turn=kit.turn)))


@pytest.mark.parametrize("element", ELEMENTS)
def test_nor_on_a_roof_in_any_analysis(kit, element):
    roof = fe.Plate(
        cylinder={"radius": 25, "length": 50, "angle": 80},
        divisions=(6, 6),
        element=element,
        section=kit.section(0.25, material=STEEL),
        supports=[{"on": ["left", "right"], "fix": {"v": 0, "w": 0}}],
        loads=[fe.SurfaceLoad(force=(0, 0, -0.03))],
    )
    steps = [fe.Buckling(count=1), fe.Static(increments=2, large_deflection=True), fe.Frequencies()]
    held = roof.replace(supports=[*roof.supports, {"on": "all", "fix": {"rz": 0}}])
    ours, theirs = (fe.run_plate(x, steps) for x in (held, roof))
    assert_same(ours, theirs)
    for key in ("frequencies", "buckling_factors"):
        assert ours.summary[key] == pytest.approx(theirs.summary[key])


def test_a_fold_keeps_its_hold_and_a_bent_wall_is_warned_of(kit, caplog):
    angle = kit.lifted(
        rectangle_mesh((4, 2), (4, 4)), lambda x, s: (x, np.minimum(s, 1), np.maximum(s - 1, 0))
    )
    plate = fe.Plate(
        mesh=angle,
        section=kit.section(0.1),
        supports=[CLAMPED, {"on": "all", "fix": {"rz": 0}}],
        loads=[fe.LineLoad(on="right", force=(0, 1e-3, 0))],
    )
    rz, on_wall = kit.last(plate).displacements[:, 5], angle.points[:, 1] == 1
    assert not rz[on_wall].any() and rz[~on_wall].any()
    assert "supports.1.fix constrains a rotation that bends the shell at 10 nodes" in caplog.text


def test_holds_that_cannot_do_what_they_seem_to_are_told_of(kit, caplog):
    beam(kit, "quad", turn=kit.turn, supports=[CLAMPED, {"on": "right", "fix": {"rz": 0}}])
    assert "oblique to the shell" in caplog.text
    turned = {"u": lambda x, y, z: -1e-3 * y, "v": 0.1, "rz": 1e-3}
    beam(kit, "quad", supports=[CLAMPED, {"on": "right", "fix": turned}])
    assert "prescribes" not in caplog.text
    beam(kit, "quad", supports=[CLAMPED, {"on": "right", "fix": {"rz": 1e-3}}])
    assert "supports.1 prescribes a rotation about the shell's normal" in caplog.text
    with pytest.raises(InputError, match="constrained only by displacements at two nodes"):
        kit.last(beam(kit, "quad", supports=[CLAMPED | {"on": {"box": (0, 0, 0, 0, 0, 0)}}]))


def test_tension_as_nodal_forces_is_uniform(kit):
    plate = fe.Plate(
        rectangle=(10, 10),
        divisions=(2, 2),
        element="triangle",
        shell=True,
        section=kit.section(1.0, material=STEEL),
        supports=[CLAMPED],
        loads=[
            fe.PointLoad(at=(10, y, 0), force=(x, 0, 0)) for y, x in ((0, 250), (5, 500), (10, 250))
        ],
    )
    last = kit.last(plate)
    assert np.abs(last.resultants - 100 * np.eye(8)[0]).max() < 1e-6
    assert last.displacements[:, 0] == pytest.approx(5e-4 * plate.geometry.points[:, 0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("divisions", [1, 2, 5])
@pytest.mark.parametrize("is_clamped", [False, True])
def test_the_patch_test_with_nodal_forces(kit, kind, divisions, is_clamped):
    """With uneven sides, and shear that rotates the membrane at a clamped edge."""
    stress, turn = np.array([[3.0, 1], [1, 0 if is_clamped else -2]]), kit.turn
    square = kit.rough_square(divisions, kind)
    mesh = kit.lifted(square, lambda x, y: (x + 0.4 * x * x, y - 0.5 * y * y, 0), turn)
    plate = fe.Plate(
        mesh=mesh,
        shell=True,
        section=kit.section(0.1, material=STEEL),
        direction=turn[:, 0],
        supports=[CLAMPED] * is_clamped,
        loads=at_nodes(mesh, *((on, turn[:, :2] @ stress @ n) for on, n in SIDES.items())),
    )
    expected = [stress[0, 0], stress[1, 1], stress[0, 1], 0, 0, 0, 0, 0]
    assert np.abs(kit.last(plate).resultants - expected).max() < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["line", "nodes", "fix", "spring"])
def test_the_stress_jumps_cleanly_at_an_inner_line(kit, kind, way):
    square = kit.rough_square(4, kind)
    points = square.points.copy()
    points[np.abs(points[:, 0]) < 0.1, 0] = 0
    mesh = kit.lifted(type(square)(points, square.quads, square.triangles), flat)
    line, pull = {"box": (0, -1, 0, 0, 1, 0)}, (2.0, 0, 0)
    values = {
        "line": {"loads": [fe.LineLoad(on=line, force=pull)]},
        "nodes": {"loads": at_nodes(mesh, (line, pull))},
        "fix": {"supports": [CLAMPED, {"on": line, "fix": {"u": 2 * 0.5 / 2e4}}]},
        "spring": {
            "supports": [{"on": line, "spring": {"u": 1e4}}],
            "loads": [fe.LineLoad(on="left", force=(-2, 0, 0))],
        },
    }[way]
    section = kit.section(0.1, material=STEEL)
    last = kit.last(
        fe.Plate(mesh=mesh, shell=True, section=section, **{"supports": [CLAMPED]} | values)
    )
    expected = np.outer(2 * (last.points.positions[:, 0] < 0), np.eye(8)[0])
    assert np.abs(last.resultants - expected).max() < 1e-6


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("on", "force"),
    [
        ("right", (20.0, 30.0, 0.01)),
        ("right", (lambda x, y, z: 50 * (y - 5), 0, 0)),
        ("top", (0, lambda x, y, z: 0.1 * (x + 10), 0)),
    ],
)
def test_nodal_forces_are_as_their_line_load(kit, on, force, large):
    plate = beam(kit, "triangle", (6, 2), thickness=3.0, loads=[fe.LineLoad(on=on, force=force)])
    loads = at_nodes(plate.mesh, (on, lambda *at: [x(*at) if callable(x) else x for x in force]))
    ours, theirs = (
        kit.last(x, large_deflection=large) for x in (plate.replace(loads=loads), plate)
    )
    assert_same(ours, theirs, 1e-5)


@pytest.mark.parametrize("thickness", [0.02, 1.0])
def test_a_tube_of_triangles_is_pulled_evenly(kit, thickness):
    """The sides of the thin one are nearly straight, and so take next to no drilling moment."""
    mesh = kit.lifted(
        rectangle_mesh((10, 1), (3, 8), "triangle"),
        lambda x, s: (x, 10 * sindg(60 * s * (1 + s)), 10 * cosdg(60 * s * (1 + s))),
    )
    lines = ("left", (-1.0, 0, 0)), ("right", (1.0, 0, 0))
    for loads in at_nodes(mesh, *lines), [fe.LineLoad(on=on, force=x) for on, x in lines]:
        plate = fe.Plate(mesh=mesh, section=kit.section(thickness, material=STEEL), loads=loads)
        assert np.abs(kit.last(plate).resultants - np.eye(8)[0]).max() < 1e-6


def test_a_pull_stays_uniform_once_the_strip_has_turned_into_it(kit):
    hinge = {
        "on": "left",
        "fix": dict.fromkeys(["u", "v", "w", "rx", "rz"], 0) | {"ry": -np.pi / 2},
    }
    plate = beam(
        kit,
        "triangle",
        (4, 2),
        supports=[hinge | {"name": "hinge"}],
        loads=[fe.LineLoad(on="right", force=(0, 0, 10), name="pull")],
    )
    steps = [
        fe.Static(loads={x: 1}, increments=2, large_deflection=True) for x in ("hinge", "pull")
    ]
    assert np.abs(fe.run_plate(plate, steps).resultants[-1] - 10 * np.eye(8)[0]).max() < 1e-3


@pytest.mark.parametrize(
    ("element", "divisions", "error"),
    [
        *(("quad", x, 1e-6) for x in ((10, 1), (10, 2), (30, 6))),
        ("triangle", (10, 2), 0.025),
        ("triangle", (30, 6), 0.01),
    ],
)
def test_a_moment_about_the_normal_bends_a_beam(kit, element, error, divisions):
    moment = kit.turn @ (0, 0, 0.5)
    plate = beam(
        kit, element, divisions, kit.turn, 0.1, loads=[fe.LineLoad(on="right", moment=moment)]
    )
    last, curvature = kit.last(plate), 5 / (200e3 * 0.1 * 1000 / 12)
    moves, turns = np.reshape(list(last.probes["tip"].values()), (2, 3)) @ kit.turn
    assert (moves[1], turns[2]) == pytest.approx((5000 * curvature, 100 * curvature), rel=error)
    nodal = at_nodes(plate.mesh, ("right", moment), key="moment")
    assert_same(kit.last(plate.replace(loads=nodal)), last)


def test_the_rotation_of_a_thin_strip_under_that_moment(kit):
    plate = fe.Plate(
        rectangle=(200, 20),
        divisions=(10, 2),
        shell=True,
        section=kit.section(0.2, material=STEEL.replace(nu=0.3)),
        supports=[CLAMPED],
        loads=[fe.LineLoad(on="right", moment=(0, 0, 0.5))],
    )
    assert kit.last(plate).displacements[:, 5].max() == pytest.approx(7.5e-5, rel=0.005)


@pytest.mark.parametrize("element", ELEMENTS)
def test_moments_along_a_beam_and_at_a_point(kit, element):
    rigidity = 200e3 * 0.1 * 1000 / 12
    for load, expected in (
        (fe.LineLoad(on="top", moment=(0, 0, 1)), 100**3 / 3),
        (fe.PointLoad(at=(50, 5, 0), moment=(0, 0, 1)), 50 * 75),
        (fe.PointLoad(at=(52, 6, 0), moment=(0, 0, 1)), 52 * 74),
    ):
        last = kit.last(beam(kit, element, thickness=0.1, loads=[load]))
        assert last.probes["tip"]["v"] == pytest.approx(expected / rigidity, rel=0.02)


@pytest.mark.parametrize("element", ELEMENTS)
def test_that_moment_rolls_a_strip_up_in_its_plane(kit, element):
    moment = np.pi * 200e3 * 0.1 / 12 / 100
    plate = fe.Plate(
        rectangle=(100, 1),
        divisions=(50, 2),
        element=element,
        shell=True,
        section=kit.section(0.1, material=STEEL),
        supports=[CLAMPED, {"on": "all", "fix": dict.fromkeys(["w", "rx", "ry", "rz"], 0)}],
        loads=[fe.LineLoad(on="right", moment=(0, 0, moment))],
        probes={"tip": (100, 0.5, 0)},
    )
    last = kit.last(plate, increments=6, large_deflection=True)
    tip = last.probes["tip"]
    assert (tip["u"], tip["v"], tip["rz"]) == pytest.approx((-100, 200 / np.pi, np.pi), rel=0.02)
    assert last.reactions["root"][5] == pytest.approx(-moment, rel=1e-5)


@pytest.mark.parametrize("length", [1, 4])
def test_slender_triangles_among_quads_are_warned_of(kit, caplog, length):
    plate = fe.Plate(
        mesh=kit.lifted(kit.rough_square(8, "mixed"), lambda x, y: (length * x, y, 0)),
        shell=True,
        section=kit.section(0.1, material=STEEL),
        supports=[CLAMPED],
        loads=[fe.LineLoad(on="right", force=(0, 1e-3, 0))],
    )
    kit.last(plate)
    assert ("Slender triangles border quads" in caplog.text) == (length == 4)


def test_a_force_that_is_moved_onto_the_mesh_is_warned_of(kit, caplog):
    beam(kit, "quad", loads=[fe.PointLoad(at=(100, 5, 0.5), force=(0, 0, 1))])
    on_drum = fe.PointLoad(at=(1, 10 * sindg(15), 10 * cosdg(15)), force=(1, 0, 0))
    fe.Plate(cylinder={"radius": 10, "length": 4}, divisions=(4, 12), loads=[on_drum])
    assert "lever arm" not in caplog.text
    beam(kit, "quad", loads=[fe.PointLoad(at=(100, 5, 0.5), force=(1, 0, 0))])
    assert "loses a lever arm of 0.5" in caplog.text


@pytest.mark.parametrize("shape", ["disc", "skew"])
def test_the_patch_test_where_the_outline_bends_at_every_node(kit, shape):
    square = rectangle_mesh((1, 1), (1, 1), "triangle")
    mesh = kit.disc(4, "triangle") if shape == "disc" else square
    x, y = mesh.points.T
    points = np.column_stack([x + 0.3 * x * y, y - 0.2 * x * y, 0 * x])
    chords, forces = np.diff(points[mesh.boundary_edges], axis=1), np.zeros_like(points)
    stress = np.array([[3, 1, 0], [1, -2, 0], [0, 0, 0]])
    np.add.at(forces, mesh.boundary_edges, np.cross(chords, (0, 0, 0.5)) @ stress)
    plate = fe.Plate(
        mesh=type(mesh)(points, mesh.quads, mesh.triangles),
        shell=True,
        section=kit.section(0.1, material=STEEL),
        loads=[fe.PointLoad(at=at, force=x) for at, x in zip(points, forces, strict=True)],
    )
    assert np.abs(kit.last(plate).resultants[:, :3] - [3, -2, 1]).max() < 1e-9


def test_nodal_forces_of_different_names_are_one_row(kit):
    forces = {0: 0.25, 5: 0.5, 10: 0.25}
    plate = fe.Plate(
        **dict(rectangle=(40, 10), divisions=(4, 2), element="triangle", shell=True),
        section=kit.section(1.0),
        supports=[fe.Support(on="left", fix={"u": 0}), fe.Support(on="all", fix={"w": 0})],
        loads=[
            fe.PointLoad(name=f"F{y}", at=(40, y, 0), force=(f, 0, 0)) for y, f in forces.items()
        ],
    )
    assert kit.last(plate).resultants[:, 0] == pytest.approx(0.1, rel=1e-5)
