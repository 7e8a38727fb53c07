import numpy as np
import pytest

from fe2_driver import LineLoad, Plate, Pressure, Static, Support
from fe2_driver.meshes import PlateMesh, Selection, rectangle_mesh
from sca_plate import InputError

PULL = [LineLoad(on="left", force=(-1, 0, 0)), LineLoad(on="right", force=(1, 0, 0))]


def square(**values):
    return Plate(rectangle=(1, 1), divisions=(4, 4), **values)


def two_squares(offset):
    """Two grids, joined at the nodes that coincide."""
    grid = rectangle_mesh((1, 1), (2, 2))
    points, index = np.unique([*grid.points, *(grid.points + offset)], axis=0, return_inverse=True)
    return PlateMesh(points, index[np.vstack([grid.quads, grid.quads + 9])], grid.triangles)


@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_simple_polygon_converges_to_the_circle(kit, element, theory):
    expected = 5.3 / 1.3 / (64 * kit.rigidity(1e-3))
    plates = [
        kit.pressed(kit.disc(n, element), kit.section(1e-3, theory), "simple") for n in (8, 24)
    ]
    coarse, fine = (abs(kit.deflection(plate) / expected - 1) for plate in plates)
    assert fine < min(coarse / 3, 0.006)


def test_a_circle_supported_in_two_halves_is_the_same(kit):
    whole = kit.pressed(kit.disc(8), kit.section(0.01), "simple")
    edges = whole.geometry.boundary_edges
    sets = {"a": Selection(edges=edges[::2]), "b": Selection(edges=edges[1::2])}
    mesh = PlateMesh(whole.geometry.points, whole.geometry.quads, whole.geometry.triangles, sets)
    halves = whole.replace(mesh=mesh, supports=[Support(on=on, kind="simple") for on in sets])
    assert kit.deflection(halves) == pytest.approx(kit.deflection(whole))


@pytest.mark.parametrize("shape", ["square", "disc"])
def test_a_turned_quarter_with_rounded_coordinates_matches_the_whole(kit, shape):
    grid = rectangle_mesh((2, 2), (12, 12))
    whole = (
        kit.disc(12) if shape == "disc" else PlateMesh(grid.points - 1, grid.quads, grid.triangles)
    )
    nodes, quads = np.unique(
        whole.quads[(whole.points[whole.quads].mean(axis=1) > 0).all(axis=1)], return_inverse=True
    )
    points = whole.points[nodes]
    edges = PlateMesh(points, quads, grid.triangles).boundary_edges
    on_axes = (np.abs(points[edges]) < 1e-9).all(axis=1).any(axis=1)
    sets = {"cuts": Selection(edges=edges[on_axes]), "rim": Selection(edges=edges[~on_axes])}
    quarter = Plate(
        mesh=PlateMesh((points @ kit.rotation(33).T).round(6), quads, grid.triangles, sets),
        section=kit.section(0.02),
        supports=[Support(on="cuts", kind="symmetry"), Support(on="rim", kind="pinned")],
        loads=[Pressure(value=1e-3)],
        probes={"centre": (0, 0)},
    )
    full = kit.pressed(whole, kit.section(0.02), "pinned", 1e-3)
    found, expected = (kit.deflection(each, large_deflection=True) for each in (quarter, full))
    assert found == pytest.approx(expected, rel=1e-4)


def test_prescribed_values_grow_with_the_factor_and_give_a_beam(kit):
    plate = Plate(
        rectangle=(10, 1),
        divisions=(5, 1),
        section=kit.section(0.1, "kirchhoff"),
        supports=[
            Support(on="left", kind="Clamped"),
            Support(on=["top", "bottom"], kind="symmetry"),
            Support(on="right", fix={"w": -0.01}),
        ],
        probes={"tip": (10, 0.5)},
    )
    tip = kit.last(plate, factors=[2]).probes["tip"]
    assert (tip["w"], tip["theta_x"]) == pytest.approx((-0.02, 1.5 * 0.02 / 10))


@pytest.mark.parametrize("large_deflection", [False, True])
def test_unloaded_motions_in_the_plane_are_removed(kit, large_deflection):
    plate = square(
        section=kit.section(0.1), supports=[Support(on="boundary", kind="simple")], loads=PULL
    )
    result = kit.last(plate, large_deflection=large_deflection)
    expected = (plate.geometry.points - 0.5) * (1, -0.3) / 100
    assert np.abs(result.displacements[:, :2] - expected).max() < 1e-8
    assert np.abs(result.reaction).max() < 1e-8


@pytest.mark.parametrize("offset", [(2, 0), (1, 1)])
def test_pieces_that_are_apart_or_hinged_are_each_held(kit, offset):
    section = kit.section(0.1, "mindlin", kit.ply, (0.0, 90.0))
    result = kit.last(kit.pressed(two_squares(offset), section, "simple", probes={}))
    assert result.reaction == pytest.approx([0, 0, -2], abs=1e-9)
    assert np.abs(result.displacements[:, :2]).max() < np.abs(result.displacements[:, 2]).max()


@pytest.mark.parametrize("large_deflection", [False, True])
def test_a_rigid_settlement_converges_without_stress(kit, large_deflection):
    plate = square(section=kit.section(0.1), supports=[Support(on="boundary", fix={"w": 0.01})])
    result = kit.last(plate, large_deflection=large_deflection)
    assert result.displacements[:, 2] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("plate", "words"),
    [
        (lambda: square(), "lift or tilt"),
        (lambda: square(supports=[Support(on="left", kind="pinned")]), "lift or tilt"),
        (lambda: square(supports=[Support(on="boundary", kind="simple")], loads=PULL[:1]), "slide"),
        (
            lambda: Plate(mesh=two_squares((2, 0)), supports=[Support(on="left", kind="clamped")]),
            r"lift or tilt, most of all at \([23]",
        ),
        (
            lambda: Plate(
                mesh=two_squares((1, 1)), supports=[Support(on="left", kind="clamped")], loads=PULL
            ),
            "slide or rotate",
        ),
    ],
)
def test_any_other_freedom_is_refused_without_a_section(plate, words):
    with pytest.raises(InputError, match=f"supports: .*{words}"):
        Static().check(plate())


@pytest.mark.parametrize(
    ("supports", "words"),
    [
        (
            [{"on": "left", "kind": "clamped"}, {"on": "top", "fix": {"w": -1}}],
            r"supports.1: .*\(0, 1\).*supports.0 holds w at 0, supports.1 holds w at -1",
        ),
        ([{"on": "left", "fix": {"thetax": 0}}], "supports.0.fix.thetax: .*'theta_x'"),
        ([{"on": "left", "fix": {"w": "1"}}], "supports.0.fix.w: expected a number"),
        ([{"on": "left", "kind": "clampd"}], "supports.0.kind: .*'clamped'"),
        ([{"on": "left"}], "supports.0.kind: give"),
        ([{"on": "left", "kind": "simple", "fix": {"u": 0}}], "not both"),
        ([{"on": "lefft", "kind": "simple"}], "supports.0.on: .*'left'"),
        ([{"on": {"box": [0, 0, 0, 0]}, "kind": "symmetry"}], "contains no edges"),
        ([{"on": {"box": [0.1, 0.1, 0.2, 0.2]}, "kind": "simple"}], "contains no nodes"),
    ],
)
def test_mistakes_are_named(supports, words):
    with pytest.raises(InputError, match=words):
        square(supports=supports)


def test_a_large_stretch_does_not_hide_a_small_conflict_in_the_deflection():
    supports = [Support(on="left", kind="clamped"), Support(on="top", fix={"w": 1e-5})]
    with pytest.raises(InputError, match="holds w at 1e-05"):
        square(supports=[*supports, Support(on="right", fix={"u": 1})])


def test_the_name_that_other_programs_give_to_w_leads_to_w():
    with pytest.raises(InputError, match="'w'"):
        Support(on="all", fix={"uz": 0})
