"""Directions that supports infer from coordinates which a file has rounded."""

import numpy as np
import pytest
from scipy.special import cosdg, sindg

import fe2_driver as fe
from fe2_driver.meshes import PlateMesh, Selection, rectangle_mesh
from sca_plate import Elastic, InputError


def rounded(mesh, matrix, decimals):
    """A flat plate, turned in its plane, which keeps the names of its sides."""
    sides = {name: mesh.select(name) for name in ("left", "right", "bottom", "top")}
    sets = {name: Selection(each.nodes, each.edges) for name, each in sides.items()}
    return PlateMesh((mesh.points @ matrix.T).round(decimals), mesh.quads, mesh.triangles, sets)


@pytest.mark.parametrize(
    ("decimals", "error", "is_warned"),
    [(12, 1e-6, False), (4, 0.003, False), (3, 0.015, True), (2, 0.25, True)],
)
def test_an_oblique_sector_swells_evenly_or_is_warned_of(kit, decimals, error, is_warned):
    mesh = kit.lifted(
        rectangle_mesh((200, 30), (4, 6)),
        lambda x, a: np.round([x, 500 * sindg(10 + a), 500 * cosdg(10 + a)], decimals),
    )
    plate = fe.Plate(
        mesh=mesh,
        section=kit.section(2.0, material=Elastic(E=200e3, nu=0.3)),
        supports=[{"on": ["bottom", "top", "left"], "kind": "symmetry"}],
        loads=[fe.Pressure(value=0.1)],
    )
    results = fe.run_plate(plate, fe.Static(increments=1))
    radial = np.vecdot(results.displacements[0, :, 1:3], mesh.points[:, 1:]) / 500
    assert radial == pytest.approx(0.0625 * cosdg(2.5), rel=error)
    assert any("`normal`" in x for x in results.summary["warnings"]) == is_warned


@pytest.mark.parametrize("decimals", [12, 2])
def test_the_plane_of_a_shallow_arc_is_in_doubt_once_rounded(kit, caplog, decimals):
    exact = kit.lifted(
        rectangle_mesh((50, 20), (2, 8)), lambda x, a: (x, 100 * sindg(a), 100 * cosdg(a)), kit.turn
    )
    mesh = PlateMesh(exact.points.round(decimals), exact.quads, exact.triangles, exact.sets)
    fe.Plate(mesh=mesh, direction=kit.turn[:, 0], supports=[{"on": "left", "kind": "symmetry"}])
    assert ("is taken from the mesh" in caplog.text) == (decimals == 2)


@pytest.mark.parametrize("kind", ["simple", "symmetry"])
@pytest.mark.parametrize("shell", [None, True])
def test_slanted_edges_stay_straight(kit, kind, shell):
    """Rounding bends them by up to 0.6 degrees at a node."""
    turn, found = kit.rotation(33), []
    for decimals in (12, 2):
        pull = [*turn @ (1e-2, 0), 0]
        plate = fe.Plate(
            mesh=rounded(rectangle_mesh((20, 20), (16, 16)), turn, decimals),
            shell=shell,
            section=kit.section(2.0),
            supports=[{"on": "left", "kind": "clamped"}, {"on": ["top", "bottom"], "kind": kind}],
            loads=[fe.Pressure(value=1e-4), fe.LineLoad(on="right", force=pull)],
        )
        found.append(np.abs(kit.last(plate).displacements[:, :3]).max(axis=0))
    assert found[1] == pytest.approx(found[0], rel=0.003)


def test_a_strip_slides_freely_between_slanted_planes(kit):
    turn = kit.rotation(33)
    mesh = rounded(rectangle_mesh((20, 10), (8, 4)), turn, 2)
    widths = [np.linalg.norm(mesh.points[a] - mesh.points[a + 36]) for a in (0, 8)]
    pulls = [
        fe.LineLoad(on=on, force=[*turn @ (x / width, 0), 0])
        for on, x, width in zip(("left", "right"), (-10, 10), widths, strict=True)
    ]
    plate = fe.Plate(
        mesh=mesh,
        section=kit.section(1.0),
        supports=[
            {"on": ["top", "bottom"], "kind": "symmetry"},
            {"on": ["left", "right"], "kind": "simple"},
        ],
        loads=pulls,
    )
    along = kit.last(plate).displacements[:, :2] @ turn[:, 0]
    assert (along.min(), along.max()) == pytest.approx((-0.0091, 0.0091), rel=0.01)
    with pytest.raises(InputError, match="free to slide"):
        kit.last(plate.replace(loads=pulls[:1]))
