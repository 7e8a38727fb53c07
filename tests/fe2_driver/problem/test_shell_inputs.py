from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.special import cosdg, sindg

import fe2_driver as fe
from fe2_driver.meshes import Selection, rectangle_mesh
from sca_plate import Circle, InputError, Layer, Perforated, build_section

TUBE = {"cylinder": {"radius": 10, "length": 20}, "divisions": (4, 24)}
FLAT = {"rectangle": (2, 1), "divisions": (2, 2)}


def test_symmetry_leaves_a_pressed_drum_unbent(kit):
    """The sector's planes are not global ones, so they come from the normals of its edges."""
    flat = rectangle_mesh((1, 1), (3, 6))
    mesh = kit.lifted(
        flat, lambda x, y: (5 * x, 10 * sindg(10 + 50 * y), 10 * cosdg(10 + 50 * y)), kit.turn
    )
    plate = fe.Plate(
        mesh=mesh,
        section=kit.section(0.02),
        direction=kit.turn[:, 0],
        supports=[{"on": "boundary", "kind": "symmetry"}],
        loads=[fe.Pressure(value=1e-3)],
    )
    hoop = 1e-2 * cosdg(50 / 12)
    assert np.abs(kit.last(plate).resultants - [0.3 * hoop, hoop, 0, 0, 0, 0, 0, 0]).max() < 1e-9


def test_symmetry_on_the_curved_edges_of_a_cone_uses_their_plane(kit):
    """Its generators are straight, and no fit finds their normals exactly."""
    mesh = kit.lifted(
        rectangle_mesh((1, 90), (4, 9)),
        lambda x, a: (x, (1 + x / 4) * sindg(a), (1 + x / 4) * cosdg(a)),
    )
    supports = [{"on": ["left", "bottom", "top"], "kind": "symmetry"}]
    plate = fe.Plate(
        mesh=mesh, section=kit.section(0.02), supports=supports, loads=[fe.Pressure(value=1e-2)]
    )
    by_hand = [
        {"on": "left", "fix": {"u": 0, "ry": 0, "rz": 0}},
        {"on": "bottom", "fix": {"v": 0, "rx": 0, "rz": 0}},
        {"on": "top", "fix": {"w": 0, "rx": 0, "ry": 0}},
    ]
    expected = kit.last(plate.replace(supports=by_hand)).displacements
    assert kit.last(plate).displacements == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_simple_ends_hold_a_drum_radially_and_let_it_turn_and_shorten(kit, element):
    plate = fe.Plate(
        cylinder={"radius": 10, "length": 10},
        divisions=(30, 96),
        element=element,
        section=kit.section(0.1, "kirchhoff"),
        supports=[{"on": "boundary", "kind": "simple"}],
        loads=[fe.Pressure(value=1e-2)],
    )
    results = fe.run_plate(plate, fe.Static(increments=1))
    line, decay = results.along((0, 0, 10), (5, 0, 10), 16), (3 * 0.91) ** 0.25
    free = 1e-2 * 100 / (1000 * 0.1)
    assert line["w"] == pytest.approx(
        free * (1 - np.exp(-decay * line["x"]) * np.cos(decay * line["x"])), abs=0.02 * free
    )
    assert np.abs(results.resultants[0, :, 0].mean()) < 1e-10


def test_a_motion_that_only_grazes_fitted_normals_is_removed(kit):
    """With rounded coordinates, the drum's spin is otherwise held by next to nothing."""
    exact = fe.Plate(**TUBE).geometry
    points = exact.points + np.random.default_rng(0).uniform(-1e-3, 1e-3, exact.points.shape) * (
        0,
        1,
        1,
    )
    values = {
        "section": kit.section(0.5),
        "supports": [{"on": "boundary", "kind": "simple"}],
        "loads": [fe.Pressure(value=0.1)],
    }
    rounded, expected = (
        kit.last(fe.Plate(**x, **values)).displacements
        for x in ({"mesh": meshio.Mesh(points, {"quad": exact.quads})}, TUBE)
    )
    assert np.abs(rounded - expected).max() < 0.03 * np.abs(expected).max()


def test_direction_angle_and_offset_by_region(kit):
    half = {"box": (10, -11, -11, 20, 11, 11)}
    hoop = (0, lambda x, y, z: z, lambda x, y, z: -y)
    plate = fe.Plate(
        **TUBE,
        section=kit.section(0.1, material=kit.ply),
        regions=[{"on": half, "direction": hoop, "angle": 90, "offset": 1e-9}],
        loads=[fe.Pressure(value=1e-4)],
    )
    results = fe.run_plate(plate, fe.Static(increments=1))
    inside, force = results.points.positions[:, 0] > 10, 1e-3 * cosdg(7.5)
    assert (results.points.offsets == 1e-9 * inside).all()
    # The fibres are axial in both, but each half reports in its own axes.
    assert (
        np.abs(
            results.resultants[0, :, :2] - np.where(inside[:, None], [force, 0], [0, force])
        ).max()
        < 1e-9
    )
    assert results.strains[0, inside, 0] == pytest.approx(force / 0.1, rel=1e-6)
    assert np.abs(results.nodal_resultants[0, :, :2].sum(axis=1) - force).max() < 1e-8


def test_direction_turns_the_cells_of_a_flat_plate(kit):
    values = {
        "section": kit.section(0.1, material=kit.ply),
        "supports": [{"on": "left", "kind": "clamped"}],
        "loads": [fe.Pressure(value=1e-4)],
    }
    turned, expected = (
        kit.last(fe.Plate(**FLAT, **values, **x))
        for x in ({"direction": (1, 1, 5), "angle": 10}, {"angle": 55})
    )
    assert turned.resultants == pytest.approx(expected.resultants)


def test_positions_on_the_true_surface_are_found(kit):
    """They stand off the flat elements, and beside both where those meet."""
    probes = {str(a): (7.0, 10 * sindg(a), 10 * cosdg(a)) for a in (0, 3, 7.5, 181)}
    probes["top face"] = (7.0, 0, 10.05)
    last = kit.last(
        fe.Plate(**TUBE, section=kit.section(0.4), loads=[fe.Pressure(value=1e-2)], probes=probes)
    )
    for name, (_, y, z) in probes.items():
        moves = last.probes[name]
        assert list(moves) == ["u", "v", "w", "rx", "ry", "rz"]
        assert np.array([moves["v"], moves["w"]]) == pytest.approx(
            2.5e-4 * np.array([y, z]), abs=6e-5
        )


def test_a_box_on_a_fold_selects_its_edges_and_no_more(kit):
    points = [(x, y, z) for y, z in ((0, 0), (1, 0), (2, 0), (1, 1)) for x in (0, 1, 2)]
    quads = [
        [a + i, a + i + 1, b + i + 1, b + i] for a, b in ((0, 3), (3, 6), (3, 9)) for i in (0, 1)
    ]
    mesh = fe.Plate(mesh=meshio.Mesh(points, {"quad": quads})).geometry
    assert np.sort(mesh.select({"box": (0, 1, 0, 2, 1, 0)}).edges).tolist() == [[3, 4], [4, 5]]
    assert len(mesh.select("left").edges) == 3


@pytest.mark.parametrize(
    "sided",
    [{"loads": [fe.Pressure(value=1)]}, {"loads": [fe.Temperature(difference=1)]}, {"offset": 0.1}],
)
def test_opposed_normals_are_warned_of(caplog, sided):
    points = [(x, y, z) for y, z in ((0, 0), (1, 0), (1, 1)) for x in (0, 1)]
    for second, is_warned in (([2, 3, 5, 4], False), ([2, 4, 5, 3], True)):
        fe.Plate(mesh=meshio.Mesh(points, {"quad": [[0, 1, 3, 2], second]}), **sided)
        assert ("fold at (0.5, 1, 0) point to opposite faces" in caplog.text) == is_warned


@pytest.mark.parametrize(("thickness", "is_warned"), [(0.95, False), (1.2, True)])
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_a_thick_shell_is_warned_of(kit, caplog, element, thickness, is_warned):
    kit.last(
        fe.Plate(
            **TUBE, element=element, section=kit.section(thickness), loads=[fe.Pressure(value=1e-3)]
        )
    )
    assert ("is about 10, which is only 8.3 thicknesses" in caplog.text) == is_warned
    assert bool(caplog.text) == is_warned


def test_large_cells_on_a_shell_are_warned_of(kit, caplog):
    layers, holes = [Layer(material=kit.elastic, thickness=0.2)], [Circle(diameter=1.0)]
    section = build_section(
        Perforated(size=(2.0, 2.0), resolution=(8, 8), layers=layers, holes=holes)
    )
    kit.last(fe.Plate(**TUBE, section=section, loads=[fe.Pressure(value=1e-3)]))
    assert "only 5 cells" in caplog.text


def test_a_direction_along_the_normal_falls_back_with_a_warning(kit, caplog):
    wall = kit.lifted(rectangle_mesh((1, 1), (2, 2)), lambda y, z: (1e-6 * y * z, y, z))
    axes = fe.Plate(mesh=wall).layout.basis.axes
    assert np.abs(axes - np.roll(np.eye(3), 1, axis=1)).max() < 1e-5
    assert "`direction` is within 10 degrees of the normal in 4 elements" in caplog.text


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (TUBE | {"probes": {"a": (1, 0)}}, r"probes.a: expected \[x, y, z\] on a shell"),
        (FLAT | {"probes": {"a": (1, 0, 0)}}, r"probes.a: expected \[x, y\] on a flat plate"),
        (TUBE | {"probes": {"a": (1, 0, 0, 0)}}, r"probes.a: expected \[x, y\], or on a shell"),
        (TUBE | {"probes": {"a": (5, 0, 8)}}, r"probes.a: .*nearest node is at \[5, 0, 10\]"),
        (TUBE | {"probes": {"a": (20.1, 0, 10)}}, "probes.a: .*not on the plate"),
        (
            TUBE | {"regions": [{"on": {"box": (0, 0, 1, 1)}}]},
            r"regions.0.on: expected \[x0, y0, z0",
        ),
        (
            TUBE | {"supports": [{"on": "left", "fix": {"theta_x": 0}}]},
            "supports.0.fix.theta_x: a shell has",
        ),
        (
            FLAT | {"supports": [{"on": "left", "spring": {"rz": 1}}]},
            "supports.0.spring.rz: a flat plate has",
        ),
        (
            FLAT | {"loads": [{"kind": "point", "at": (1, 1), "moment": (0, 0, 1)}]},
            "loads.0.moment.2: ",
        ),
        (TUBE | {"loads": [fe.Pressure(value=lambda x, y: x)]}, r"loads.0.value: .*f\(x, y, z\)"),
        (TUBE | {"direction": (0, 0, 0)}, "direction: this vector is zero"),
        (
            FLAT | {"regions": [{"on": "all", "direction": (0, 0, 1)}]},
            "regions.0.direction: .*normal",
        ),
        (TUBE | {"divisions": (8, 1)}, "divisions: 1 elements around it"),
        (
            TUBE | {"supports": [{"on": "left", "kind": "symmetry", "normal": (1, 0, 1)}]},
            "supports.0.normal: the edge at",
        ),
        (
            FLAT | {"supports": [{"on": "left", "kind": "symmetry", "normal": (1, 0, 1)}]},
            "supports.0.normal: the edge at",
        ),
        (
            TUBE | {"supports": [{"on": "left", "kind": "simple", "normal": (1, 0, 0)}]},
            "supports.0.normal: this needs",
        ),
        (TUBE | {"shell": False}, "shell: a cylinder is a shell"),
        (TUBE | {"shell": "yes"}, "shell: "),
        (TUBE | {"divisions": 8}, "divisions: expected two counts"),
        (TUBE | {"divisions": (8, 2)}, "divisions: 2 elements around it"),
        (TUBE | {"rectangle": (1, 1)}, "rectangle: this cannot be combined with `cylinder`"),
        (TUBE | {"cylinder": {"radius": 1, "length": 1, "angle": 400}}, "cylinder.angle: "),
    ],
)
def test_mistakes(values, message):
    with pytest.raises(InputError, match=message):
        fe.Plate(**values)


def cone(kit, angle, count, start=0.0, tip=0.4):
    """A sector about x, whose radius falls from 1 to `tip`."""
    flat = rectangle_mesh((1, angle), (6, count))
    mesh = kit.lifted(
        flat,
        lambda x, a: (
            x,
            (1 + (tip - 1) * x) * sindg(start + a),
            (1 + (tip - 1) * x) * cosdg(start + a),
        ),
    )
    points, merged = np.unique(mesh.points.round(12), axis=0, return_inverse=True)
    return meshio.Mesh(points, {"quad": merged.ravel()[mesh.quads]})


def swelling(kit, mesh, supports):
    """The largest displacement along x of a cone under pressure, and the largest of all."""
    supports = [{"on": "left", "kind": "pinned"}, *supports]
    plate = fe.Plate(
        mesh=mesh, section=kit.section(0.004), supports=supports, loads=[fe.Pressure(value=1e-4)]
    )
    moves = kit.last(plate).displacements[:, :3]
    return np.abs(moves[:, 0]).max(), np.linalg.norm(moves, axis=1).max()


@pytest.mark.parametrize(
    ("angle", "count", "start"), [(90, 6, 0), (30, 4, 0), (30, 2, 7), (1.5, 2, 0)]
)
@pytest.mark.parametrize("tip", [0.4, 0.0])
@pytest.mark.slow
def test_the_sector_of_a_cone_is_as_the_whole(kit, caplog, angle, count, start, tip):
    sector = fe.Plate(mesh=cone(kit, angle, count, start, tip), shell=True).geometry
    sides = sector.boundary_edges[np.ptp(sector.points[sector.boundary_edges, 0], axis=1) > 0]
    sector = replace(sector, sets={"cuts": Selection(np.unique(sides), sides)})
    whole = cone(kit, 360, round(count * 360 / angle), tip=tip)
    assert swelling(kit, sector, [{"on": "cuts", "kind": "symmetry"}]) == pytest.approx(
        swelling(kit, whole, []), rel=1e-3
    )
    assert "symmetry" not in caplog.text


def test_a_stated_plane_serves_a_single_row_and_a_rounded_mesh(kit):
    mesh = kit.lifted(
        rectangle_mesh((1, 5), (4, 1)), lambda x, a: np.round([x, sindg(20 + a), cosdg(20 + a)], 5)
    )
    supports = [
        {"on": side, "kind": "symmetry", "normal": (0, cosdg(a), -sindg(a))}
        for side, a in (("bottom", 20), ("top", 25))
    ]
    plate = fe.Plate(
        mesh=mesh, section=kit.section(0.01), supports=supports, loads=[fe.Pressure(value=1e-3)]
    )
    assert kit.last(plate).resultants[:, 1] == pytest.approx(1e-3 * cosdg(2.5), rel=1e-3)


def test_a_halved_ridge_is_warned_of_and_needs_its_plane(kit, caplog):
    slope = kit.lifted(rectangle_mesh((2, 1), (4, 4)), lambda x, y: (x, y, -0.5 * y))
    ridge = fe.Support(on="bottom", kind="symmetry")
    values = {"mesh": slope, "section": kit.section(0.02), "loads": [fe.Pressure(value=1e-4)]}
    supports = [{"on": "top", "kind": "pinned"}]
    stated, by_hand = (
        kit.last(fe.Plate(**values, supports=[*supports, x])).displacements
        for x in (
            ridge.replace(normal=(0, 2, 0)),
            {"on": "bottom", "fix": {"v": 0, "rx": 0, "rz": 0}},
        )
    )
    assert stated == pytest.approx(by_hand, abs=1e-14) and not caplog.text
    fe.Plate(**values, supports=[*supports, ridge])
    assert "is taken from the mesh" in caplog.text


def test_symmetry_on_a_twisted_line_is_warned_of(kit, caplog):
    mesh = kit.lifted(
        rectangle_mesh((1, 120), (2, 8)), lambda x, a: (x + (a / 120) ** 3, sindg(a), cosdg(a))
    )
    fe.Plate(mesh=mesh, supports=[{"on": "left", "kind": "symmetry"}])
    assert "lie in no plane" in caplog.text


def test_a_line_keeps_the_sides_of_a_fold_apart(kit):
    """Each leg of an angle is pulled along x, which is the y of the upright one."""
    mesh = kit.lifted(
        rectangle_mesh((2, 2), (2, 4)), lambda x, s: (x, np.minimum(s, 1), np.maximum(s - 1, 0))
    )
    plate = fe.Plate(
        mesh=mesh,
        section=kit.section(0.02),
        regions=[{"on": {"box": (0, 1, 0, 2, 1, 1)}, "direction": (0, 0, 1)}],
        loads=[fe.LineLoad(on=on, force=(x, 0, 0)) for on, x in (("left", -1e-3), ("right", 1e-3))],
    )
    line = fe.run_plate(plate, fe.Static(increments=1)).along((1, 1, 0.1), (1, 1, 1), 4)
    assert line["Nyy"] == pytest.approx(1e-3) and np.abs(line["Nxx"]).max() < 1e-12


def test_the_check_counts_flat_elements_on_a_curve(kit):
    plate = fe.Plate(
        **TUBE | {"divisions": (2, 12)}, section=kit.section(0.1), loads=[fe.Pressure(value=1e-3)]
    )
    check = fe.run_plate(plate, fe.Static(increments=1), check=True).summary["check"]
    assert check["mesh_error"] == pytest.approx(1 - cosdg(15), rel=0.02)


def test_a_prism_and_a_far_offset_are_warned_of(kit, caplog):
    fe.Plate(**TUBE | {"divisions": (2, 8)})
    assert "a prism with folds. Use 11 or more" in caplog.text
    kit.last(fe.Plate(**TUBE, offset=-2, section=kit.section(0.1), loads=[fe.Pressure(value=1e-3)]))
    assert "only 5 times the offset" in caplog.text
