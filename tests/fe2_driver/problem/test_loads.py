"""Temperature, weight, moments and springs, against closed forms."""

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp

STEEL = {"E": 200e3, "nu": 0.3, "density": 7.85e-9, "expansion": 12e-6}
ELASTIC = sp.Elastic(**STEEL)
ELEMENTS = [("quad", "mindlin"), ("quad", "kirchhoff"), ("triangle", "mindlin")]
CORNERS = [{"box": [x, y, x, y]} for x in (0, 100) for y in (0, 100)]
FEET = [fe.Support(on=CORNERS[:3], fix={"w": 0})]
RIGIDITY = 200e3 / (12 * (1 - 0.3**2))


def square(section, supports, loads, divisions=32, **more):
    grid = {"rectangle": (100, 100), "divisions": (divisions, divisions)}
    probes = {"centre": (50, 50), "corner": (100, 100)}
    return fe.Plate(**grid, section=section, supports=supports, loads=loads, probes=probes, **more)


def held_bar(section, value):
    supports = [
        fe.Support(on="boundary", fix={"w": 0}),
        fe.Support(on="left", fix={"u": 0}),
        fe.Support(on="right", fix={"u": 0}, name="end"),
    ]
    return square(section, supports, [fe.Temperature(name="heat", value=value)], 1)


@pytest.mark.parametrize(("element", "theory"), ELEMENTS)
def test_a_square_with_a_hot_top_face(kit, element, theory):
    section, hinges = kit.section(1.0, theory, ELASTIC), [fe.Support(on="boundary", kind="simple")]
    plate = square(section, hinges, [fe.Temperature(difference=10)], element=element)
    assert kit.deflection(plate) == pytest.approx(0.073671 * 1.3 * 12e-6 * 10 * 100**2, rel=0.005)


@pytest.mark.parametrize("hardening", [0.0, 20e3])
def test_a_held_bar_heated_past_yield_and_cooled(kit, hardening):
    steel = sp.Plastic(**STEEL, yield_stress=300, hardening=hardening)
    plate = held_bar(kit.section(1.0, material=steel), 200)
    results = fe.run_plate(plate, [fe.Static(loads={"heat": x}, increments=3) for x in (1, 0)])
    plastic = (200e3 * 12e-6 * 200 - 300) / (200e3 + hardening)
    stresses = results.reactions["end"][[2, 5], 0] / 100
    assert stresses == pytest.approx([-300 - hardening * plastic, 200e3 * plastic], rel=1e-3)
    inside = fe.inspect_point(results, (50, 50), 3).fields
    np.testing.assert_allclose(inside["plastic_strain"], plastic, rtol=1e-3)


def test_a_held_resin_cracks_when_it_cools(kit):
    resin = sp.ResinDamage(E=3000, nu=0.35, strength=30, beta=1.0, expansion=60e-6)
    plate = held_bar(kit.section(1.0, material=resin), -30 / (3000 * 60e-6))
    results = fe.run_plate(plate, fe.Static(factors=[0.98, 1.5], increments=2))
    assert results.resultants[1, :, 0] == pytest.approx(0.98 * 30, rel=1e-4)
    assert results.maxima["utilisation"][1] == pytest.approx(0.98, rel=1e-4)
    assert results.maxima["damage"][1].max() == 0 < results.maxima["damage"][-1].min()


@pytest.mark.parametrize("material", [ELASTIC, sp.Plastic(**STEEL, yield_stress=30)])
def test_a_linear_temperature_field_leaves_a_free_plate_without_stress(kit, material):
    heat = fe.Temperature(value=lambda x, y: 50 + x - y / 2, difference=20)
    last = kit.last(square(kit.section(1.0, material=material), FEET, [heat], 16))
    assert last.strains[:, 3] == pytest.approx(12e-6 * 20, rel=1e-3)
    assert last.strains[:, 0].mean() == pytest.approx(12e-6 * 75, rel=1e-3)
    assert last.maxima["von_mises"].max() < 0.02 * 200e3 * 12e-6 * 150


def test_a_turned_ply_expands_along_its_own_axes(kit):
    ply = kit.ply.replace(expansion=[0.0, 1e-3])
    plate = square(kit.section(1.0, material=ply), FEET, [fe.Temperature(value=2)], 2, angle=30)
    across = kit.rotation(30)[:, 1]
    expected = 2e-3 * np.array([across[0] ** 2, across[1] ** 2, 2 * across.prod()])
    np.testing.assert_allclose(kit.last(plate).strains[:, :3] / expected, 1, rtol=1e-8)


@pytest.mark.parametrize(("element", "theory"), ELEMENTS)
def test_a_plate_on_a_foundation(kit, element, theory):
    supports = [
        fe.Support(on="boundary", kind="simple"),
        fe.Support(on={"box": [0, 0, 100, 100]}, spring={"w": 0.2}, name="soil"),
    ]
    section = kit.section(1.0, theory, ELASTIC)
    last = kit.last(square(section, supports, [fe.Pressure(value=0.01)], element=element))
    m, n = np.meshgrid(*[np.arange(1, 200, 2)] * 2)
    terms = 0.16 / (np.pi**2 * m * n * (RIGIDITY * (np.pi / 100) ** 4 * (m**2 + n**2) ** 2 + 0.2))
    centre = (terms * (-1.0) ** ((m + n) // 2 - 1)).sum()
    assert last.probes["centre"]["w"] == pytest.approx(centre, rel=0.005)
    carried = 0.2 * (terms * 4 * 100**2 / (np.pi**2 * m * n)).sum()
    assert last.reactions["soil"][2] == pytest.approx(-carried, rel=0.005)


def test_springs_are_per_length_on_edges_and_per_node_at_points(kit):
    section = kit.section(1.0, material=ELASTIC.replace(nu=0.0))
    hinge = fe.Support(on="left", fix={"w": 0, "u": 0, "v": 0}, spring={"theta_x": 500.0})
    last = kit.last(square(section, [hinge], [fe.LineLoad(on="right", moment=(0, -0.1, 0))], 4))
    expected = 0.1 * 100 / 500 + 0.1 * 100**2 / (2 * 200e3 / 12)
    assert last.probes["corner"]["w"] == pytest.approx(expected, rel=1e-8)
    feet = [fe.Support(on=CORNERS, spring={"w": 5.0})]
    last = kit.last(square(section, feet, [fe.Pressure(value=1e-5)], 4))
    assert last.probes["corner"]["w"] == pytest.approx(0.1 / 20, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["quad", "triangle", "mixed"])
def test_the_supports_balance_the_loads(kit, kind, seed):
    layers = [sp.Layer(material=kit.elastic.replace(density=x), thickness=0.05) for x in (1, 5)]
    section = sp.build_section(
        sp.Laminate(layers=layers), theory=["mindlin", "kirchhoff"][seed % 2]
    )
    g, traction, line, turn, force, moment, at = np.random.default_rng(seed).normal(size=(7, 3)) / 9
    turn[2] = moment[2] = at[2] = 0
    loads = [
        fe.Gravity(acceleration=tuple(g)),
        fe.SurfaceLoad(force=(traction[0], traction[1], lambda x, y: traction[2] * x)),
        fe.LineLoad(on="top", force=tuple(line), moment=tuple(turn)),
        fe.PointLoad(at=tuple(at[:2]), force=tuple(force), moment=tuple(moment)),
    ]
    supports = [
        fe.Support(on="left", kind="clamped", name="wall"),
        fe.Support(on="bottom", kind="symmetry", name="mirror"),
        fe.Support(on="right", fix={"w": 0.001}, spring={"u": 30, "theta_x": 1}, name="jack"),
    ]
    mesh = kit.rough_square(4, kind)
    last = kit.last(fe.Plate(mesh=mesh, section=section, supports=supports, loads=loads))
    mass, first_moment, _ = section.inertia()
    forces = mass * g + traction * (1, 1, 0) + line + force
    moments = np.cross([0, 0, first_moment], g) - np.array([0, traction[2] / 12, 0])
    moments += np.cross([0, 0.5, 0], line) + turn + np.cross(at, force) + moment
    assert sum(last.reactions.values()) == pytest.approx(-np.r_[forces, moments], abs=1e-10)
    assert last.reaction == pytest.approx(-forces, abs=1e-10)


def test_moments_balance_on_the_deflected_plate(kit):
    loads = [fe.LineLoad(on="right", force=(0.5, 0, 0.02))]
    wall = [fe.Support(on="left", kind="clamped", name="wall")]
    plate = square(kit.section(1.0, material=ELASTIC.replace(nu=0.0)), wall, loads, 8)
    last = kit.last(plate, large_deflection=True)
    expected = 100 * (0.02 * 100 - 0.5 * last.probes["corner"]["w"])
    assert last.reactions["wall"][4] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "keys", "key"),
    [
        (fe.LineLoad, {"on": "top"}, "force"),
        (fe.Gravity, {"acceleration": -9810}, "acceleration"),
        (fe.Support, {"on": "top", "spring": {"z": 1}}, "spring.z"),
    ],
)
def test_mistakes(kind, keys, key):
    with pytest.raises(sp.InputError) as caught:
        kind(**keys)
    assert caught.value.key == key


@pytest.mark.parametrize(
    ("load", "word"),
    [(fe.Temperature(value=1), "expansion"), (fe.Gravity(acceleration=(0, 0, 1)), "density")],
)
def test_a_load_names_the_constant_that_it_needs(kit, load, word):
    section = kit.section(1.0, material=kit.steel())
    with pytest.raises(sp.InputError, match=word):
        kit.last(square(section, [fe.Support(on="left", kind="clamped")], [load], 2))


def test_a_spring_is_positive(kit):
    with pytest.raises(sp.InputError, match="above zero"):
        kit.last(square(kit.section(1.0), [fe.Support(on="left", spring={"w": -1})], [], 2))


def test_the_stress_at_an_edge_includes_that_between_the_layers(kit):
    layers = [sp.Layer(material=ELASTIC.replace(expansion=x), thickness=1) for x in (0, 1e-5)]
    section = sp.build_section(sp.Laminate(layers=layers))
    walls = [fe.Support(on="boundary", kind="clamped")]

    def worst(heat):
        plate = square(section, walls, [fe.Pressure(value=0.01), fe.Temperature(value=heat)], 8)
        return fe.run_plate(plate, fe.Static(increments=1)).summary["worst"]["von_mises"]

    hot, cold = worst(100), worst(0)
    held = 200e3 / (1 - 0.3) * 100 * 1e-5
    assert held < hot["value"] < hot["edge_value"] < held + cold["edge_value"]


def test_free_expansion_has_no_mesh_error(kit):
    plate = square(kit.section(1.0, material=ELASTIC), FEET, [fe.Temperature(value=100)], 4)
    check = fe.run_plate(plate, fe.Static(increments=1), check=True).summary["check"]
    assert check["mesh_error"] < 1e-6
