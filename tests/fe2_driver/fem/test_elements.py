import numpy as np
import pytest

from fe2_driver import LineLoad, Plate, PointLoad, Support
from fe2_driver.meshes import rectangle_mesh
from fe2_driver.problem.plate import discretised

KINDS = ["quad", "triangle", "mixed"]
THEORIES = ["mindlin", "kirchhoff"]
# 100 w D / (q a^4), by theory and h / a.
SQUARES = {
    ("kirchhoff", 0.01): {"simple": 0.406235, "clamped": 0.126532},
    ("mindlin", 1e-4): {"simple": 0.406235, "clamped": 0.126532},
    ("mindlin", 0.01): {"simple": 0.406446, "clamped": 0.126786},
    ("mindlin", 0.1): {"simple": 0.427284, "clamped": 0.150463},
    ("mindlin", 0.2): {"simple": 0.490431, "clamped": 0.217216},
}


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("thickness", [0.3, 0.003])
def test_patch_of_constant_strain_and_curvature(kit, kind, theory, thickness):
    exact = {
        "u": lambda x, y: 1 * x + 2 * y,
        "v": lambda x, y: 3 * x + 4 * y,
        "w": lambda x, y: -(6 * x * x + 7 * y * y + 8 * x * y) / 2 + x,
        "theta_x": lambda x, y: 6 * x + 4 * y - 1,
        "theta_y": lambda x, y: 7 * y + 4 * x,
    }
    plate = Plate(
        mesh=kit.rough_square(4, kind),
        section=kit.section(thickness, theory, kit.ply, (0.0, 60.0)),
        angle=20,
        supports=[Support(on="boundary", fix=exact)],
        probes={"any": (0.13, -0.31)},
    )
    result = kit.last(plate)
    expected = np.array([1, 4, 5, 6, 7, 8, 0, 0])[: result.strains.shape[1]]
    assert np.abs(result.strains - expected).max() < 1e-8
    assert result.probes["any"] == pytest.approx({k: f(0.13, -0.31) for k, f in exact.items()})


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("kind", KINDS)
def test_only_rigid_motions_are_free_of_energy(kit, kind, theory):
    model = discretised(Plate(mesh=kit.rough_square(3, kind), section=kit.section(0.1, theory)))
    values = np.linalg.eigvalsh(model.elastic.matrix.toarray())
    assert (values < 1e-10 * values[-1]).sum() == 6
    assert np.abs(model.elastic.matrix @ model.motions).max() < 1e-10 * values[-1]


@pytest.mark.parametrize("support", ["simple", "clamped"])
@pytest.mark.parametrize(("theory", "thickness"), SQUARES)
@pytest.mark.parametrize("kind", ["grid", *KINDS])
def test_squares_on_regular_and_on_distorted_turned_meshes(kit, kind, theory, thickness, support):
    if kind == "grid":
        mesh = rectangle_mesh((1, 1), (32, 32))
    else:
        divisions = {"quad": 32, "triangle": 22, "mixed": 27}[kind]
        mesh = kit.mapped(kit.rough_square(divisions, kind), kit.rotation(25))
    result = kit.last(kit.pressed(mesh, kit.section(thickness, theory), support))
    deflection = 100 * result.probes["centre"]["w"] * kit.rigidity(thickness)
    assert deflection == pytest.approx(SQUARES[theory, thickness][support], rel=0.005)
    assert result.reaction == pytest.approx([0, 0, -1], abs=1e-4)


@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_error_falls_with_the_square_of_the_element_size(kit, element):
    meshes = [rectangle_mesh((1, 1), (n, n), element) for n in (8, 16)]
    found = np.array([kit.deflection(kit.pressed(m, kit.section(0.1), "simple")) for m in meshes])
    coarse, fine = 100 * found * kit.rigidity(0.1) - 0.427284
    assert 3.3 < coarse / fine < 4.7


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize(("thickness", "expected"), [(0.1, 1.0219), (0.01, 0.6697)])
def test_cross_ply_laminate(kit, element, thickness, expected):
    section = kit.section(thickness, "mindlin", kit.ply, (0.0, 90.0, 0.0))
    plate = kit.pressed(rectangle_mesh((1, 1), (32, 32), element), section, "simple")
    assert 100 * kit.deflection(plate) * thickness**3 == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("kind", KINDS)
def test_central_force_inside_an_element(kit, kind):
    force = PointLoad(at=(0, 0), force=(0, 0, 1))
    section = kit.section(0.01, "kirchhoff")
    plate = kit.pressed(kit.rough_square(27, kind), section, "simple", loads=[force])
    assert kit.deflection(plate) * kit.rigidity(0.01) == pytest.approx(0.0116008, rel=0.01)


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize("thickness", [1e-4, 0.2])
def test_clamped_circle(kit, element, thickness):
    plate = kit.pressed(kit.disc(28, element), kit.section(thickness), "clamped")
    expected = (1 + 16 * thickness**2 / (5 * 0.7)) / (64 * kit.rigidity(thickness))
    assert kit.deflection(plate) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("theory", THEORIES)
@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_morley_skew_plate_converges(kit, element, theory):
    errors = []
    for divisions in (8, 16, 32):
        grid = rectangle_mesh((1, 1), (divisions, divisions), element)
        mesh = kit.mapped(grid, [[1, np.sqrt(0.75)], [0, 0.5]])
        deflection = kit.deflection(kit.pressed(mesh, kit.section(0.01, theory), "simple"))
        errors.append(abs(deflection * kit.rigidity(0.01) / 0.408e-3 - 1))
    assert errors[2] < errors[1] < errors[0]
    assert errors[2] < 0.04


@pytest.mark.parametrize("theory", THEORIES)
def test_stretching_bends_an_unsymmetric_laminate(kit, theory):
    section = kit.section(0.1, theory, kit.ply, (0.0, 90.0))
    plate = Plate(
        rectangle=(2, 1),
        divisions=(4, 3),
        section=section,
        supports=[Support(on={"box": [0, 0, 0, 0]}, kind="clamped")],
        loads=[LineLoad(on="left", force=(-1, 0, 0)), LineLoad(on="right", force=(1, 0, 0))],
    )
    expected = np.linalg.inv(section.stiffness)[0]
    assert abs(expected[3]) > 1
    assert np.abs(kit.last(plate).strains - expected).max() < 1e-8
