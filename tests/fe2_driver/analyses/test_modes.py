import numpy as np
import pytest
from scipy.optimize import brentq

from fe2_driver import Buckling, Frequencies, LineLoad, Plate, Pressure, Region, Support
from sca_plate import Elastic, InputError, Laminate, Layer, build_section

ELEMENTS = [("quad", "mindlin"), ("quad", "kirchhoff"), ("triangle", "mindlin")]
SUPPORTS = {
    "free": [],
    "simple": [Support(on="boundary", kind="simple")],
    "clamped": [Support(on="boundary", fix={"w": 0, "theta_x": 0, "theta_y": 0})],
}


def square(section, support, divisions=32, side=1.0, **more):
    grid = {"rectangle": (side, side), "divisions": (divisions, divisions)}
    return Plate(**grid, section=section, supports=SUPPORTS[support], **more)


def compression(x, y, shear):
    forces = {"left": (x, -shear), "right": (-x, shear), "bottom": (-shear, y), "top": (shear, -y)}
    return [LineLoad(on=side, force=(*force, 0)) for side, force in forces.items()]


@pytest.mark.parametrize(("element", "theory"), ELEMENTS)
@pytest.mark.parametrize(
    ("support", "expected"),
    [
        ("simple", [19.7392, 49.3480, 49.3480, 78.9568, 98.6960, 98.6960]),
        ("clamped", [35.9852, 73.3938, 73.3938]),
        ("free", [13.468, 19.596, 24.270]),
    ],
)
def test_frequencies_of_thin_squares(kit, element, theory, support, expected):
    plate = square(kit.section(1e-3, theory), support, element=element)
    modes = Frequencies(count=len(expected)).solve(plate)
    scale = 2 * np.pi * np.sqrt(1e-3 / kit.rigidity(1e-3))
    assert modes.values * scale == pytest.approx(expected, rel=0.005)
    assert np.abs(modes.shapes[..., 2]).max(axis=1) == pytest.approx(1)


def test_a_thick_unsymmetric_strip_has_rotary_and_coupled_inertia(kit):
    heavy = Elastic(E=100.0, nu=0.3, density=20.0)
    layers = [Layer(material=each, thickness=0.1) for each in (kit.elastic, heavy)]
    section = build_section(Laminate(layers=layers))
    supports = [
        Support(on=["left", "right"], kind="simple"),
        Support(on=["top", "bottom"], kind="symmetry"),
    ]
    plate = Plate(rectangle=(1, 0.02), divisions=(100, 1), section=section, supports=supports)
    # With u and theta_x as cos(pi x) and w as sin(pi x), the strip has three unknowns.
    strains = np.zeros((8, 3))
    strains[0, 0], strains[3, 2], strains[6, 1:] = -np.pi, -np.pi, (np.pi, 1)
    mass, moment, rotary = section.inertia()
    inertia = np.array([[mass, 0, moment], [0, mass, 0], [moment, 0, rotary]])
    squares = np.linalg.eigvals(np.linalg.solve(inertia, strains.T @ section.stiffness @ strains))
    expected = np.sqrt(squares.min()) / (2 * np.pi)
    assert Frequencies(count=1).solve(plate).values[0] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("along", ["u", "v"])
def test_a_bar_with_a_heavy_half_vibrates_with_the_mass_of_each_region(kit, along):
    light, heavy = (kit.section(0.1, material=Elastic(E=1, nu=0, density=d)) for d in (1, 9))
    order, root = (1, "left") if along == "u" else (-1, "bottom")
    others = {name: 0 for name in ("u", "v", "w", "theta_x", "theta_y") if name != along}
    plate = Plate(
        rectangle=(2, 0.1)[::order],
        divisions=(80, 1)[::order],
        section=light,
        regions=[Region(on={"box": [*(1, 0)[::order], 2, 2]}, section=heavy)],
        supports=[Support(on=root, kind="clamped"), Support(on="all", fix=others)],
    )
    # The halves have the wave speeds 1 and 1/3, and meet with equal displacement and force.
    omega = brentq(lambda omega: 3 * np.tan(omega) * np.tan(3 * omega) - 1, 0, 0.5)
    assert 2 * np.pi * Frequencies(count=1).solve(plate).values == pytest.approx([omega], rel=1e-4)


def test_a_free_beam_vibrates_about_its_centre_of_mass(kit):
    section = kit.section(1e-3, "kirchhoff", kit.elastic.replace(nu=0))
    plate = Plate(rectangle=(1, 0.02), divisions=(50, 1), section=section)
    deflection = Frequencies(count=1).solve(plate).shapes[0, :, 2]
    # Euler and Bernoulli's first free mode, measured from the middle.
    x, k = plate.geometry.points[:, 0] - 0.5, 4.73004
    expected = (np.cos(k * x) / np.cos(k / 2) + np.cosh(k * x) / np.cosh(k / 2)) / 2
    assert deflection == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("element", "theory"), ELEMENTS)
@pytest.mark.parametrize(
    ("support", "load", "expected"),
    [
        ("simple", (1, 0, 0), [4, 6.25, 100 / 9]),
        ("simple", (1, 1, 0), [2, 5, 5, 8]),
        ("simple", (0, 0, 1), [9.3245]),
        ("clamped", (1, 0, 0), [10.0739]),
        ("clamped", (1, 1, 0), [5.3036]),
        ("clamped", (0, 0, 1), [14.6420]),
    ],
)
def test_buckling_of_thin_squares(kit, element, theory, support, load, expected):
    plate = square(kit.section(1e-3, theory), support, element=element, loads=compression(*load))
    factors = Buckling(count=len(expected)).solve(plate).values
    assert factors / (np.pi**2 * kit.rigidity(1e-3)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("element", "theory"), ELEMENTS)
def test_an_isotropic_plate_buckles_alike_at_any_angle_of_its_cell(kit, element, theory):
    """In the axes of the rotated cell, the compression is partly shear."""
    plate = square(kit.section(0.01, theory), "simple", 6, element=element)
    plate = plate.replace(loads=compression(1, 0, 0))
    upright, rotated = (Buckling(count=2).solve(plate.replace(angle=a)).values for a in (0, 30))
    assert rotated == pytest.approx(upright, rel=1e-7)


def test_shear_buckles_a_plate_sooner_if_it_compresses_the_weak_diagonal(kit):
    """Positive shear stretches the diagonal at +45 degrees, along which the fibres lie."""
    plate = square(kit.section(0.01, "kirchhoff", kit.ply, (45.0,)), "simple", 10)
    positive, negative = (
        Buckling(count=1).solve(plate.replace(loads=compression(0, 0, shear))).values[0]
        for shear in (1, -1)
    )
    assert 2 * positive < negative


def test_a_thick_plate_buckles_in_its_first_mode_and_no_spurious_one(kit):
    plate = square(kit.section(0.2), "simple", loads=compression(1, 1, 0))
    thin = np.array([2, 5, 5]) * np.pi**2 * kit.rigidity(0.2)
    expected = 1 / (1 / thin + 1 / plate.section.stiffness[6, 6])
    assert Buckling(count=3).solve(plate).values == pytest.approx(expected, rel=0.005)


def test_buckling_under_mostly_tension(kit):
    plate = square(kit.section(1e-3), "simple", loads=compression(1, -4, 0))
    factor = Buckling(count=1).solve(plate).values[0] / (np.pi**2 * kit.rigidity(1e-3))
    assert factor == pytest.approx(20, rel=0.01)  # (m^2 + 1)^2 / (m^2 - 4) at m = 3


@pytest.mark.parametrize(
    ("loads", "words"),
    [
        (compression(-1, 0, 0), "nothing in the plate is compressed"),
        ([Pressure(value=1)], "nothing in the plate is compressed"),
        (compression(1e-4, -1, 0), "does not buckle"),
        ([], "needs a load"),
    ],
)
def test_a_plate_that_cannot_buckle_is_refused(kit, loads, words):
    with pytest.raises(InputError, match=words):
        Buckling().solve(square(kit.section(0.01), "simple", 4, loads=loads))


def test_a_coarse_mesh_gives_the_modes_that_it_has(kit, caplog):
    plate = square(kit.section(0.01), "free", 2)
    plate = plate.replace(supports=[Support(on="boundary", kind="clamped")])
    assert len(Frequencies(count=9).solve(plate).values) == 5
    assert "only 5 of the 9" in caplog.text
    with pytest.raises(InputError, match="every node is held"):
        Frequencies().check(plate.replace(divisions=(1, 1)))


@pytest.mark.parametrize("divisions", [6, 16])
@pytest.mark.parametrize(("analysis", "support"), [(Frequencies(), "free"), (Buckling(), "simple")])
def test_modes_do_not_depend_on_units(kit, analysis, support, divisions):
    values = []
    for length, stress, density in ((1.0, 1.0, 1.0), (1e-3, 1e6, 1e12), (1e3, 1e-12, 1e-18)):
        material = Elastic(E=2e5 * stress, nu=0.3, density=8e-9 * density)
        section = kit.section(0.01 * length, "mindlin", material)
        loads = compression(stress * length, 0, 0)
        values.append(
            analysis.solve(square(section, support, divisions, length, loads=loads)).values
        )
    assert np.array(values[1:]) == pytest.approx(np.array([values[0]] * 2), rel=1e-7)


@pytest.mark.parametrize(("thickness", "warns"), [(1e-5, False), (1e-7, True)])
def test_warns_where_rounding_spoils_the_modes(kit, caplog, thickness, warns):
    Frequencies(count=1).solve(square(kit.section(thickness), "simple", 16))
    assert ("Rounding" in caplog.text) == warns
