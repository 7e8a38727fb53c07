"""Honeycombs and corrugated sheets, against the theory of thin walls."""

import numpy as np
import pytest

import sca_plate as sp

E, NU = 70e3, 0.33
G, ALUMINIUM = E / (2 + 2 * NU), sp.Elastic(E=E, nu=NU, density=1.0)
FACES = {side: [sp.Layer(material=ALUMINIUM, thickness=0.5)] for side in ("bottom", "top")}
HONEYCOMB = sp.Honeycomb(
    core=ALUMINIUM, core_thickness=10, wall_thickness=0.05, cell_size=6, **FACES
)
SHEET = sp.Corrugated(core=ALUMINIUM, core_thickness=4.25, wall_thickness=0.25, pitch=10, flat=2)


def stiffness(cell):
    return sp.build_section(cell, solid=True, method="fft", cache=False).stiffness


@pytest.mark.parametrize(("double", "walls"), [(True, 8 / 3), (False, 2)])
@pytest.mark.parametrize("resolution", [32, 33, 48])
def test_a_honeycombs_mass(double, walls, resolution):
    cell = HONEYCOMB.replace(double_walls=double, resolution=resolution).build()
    core = cell.volume_fractions[0] * 11 - 1
    assert core == pytest.approx(10 * walls * 0.05 / 6, rel=0.01)


@pytest.mark.parametrize(
    ("double", "along"), [(True, 1.5), pytest.param(False, 1.0, marks=pytest.mark.slow)]
)
def test_a_honeycombs_shear_stiffness_is_kelseys(double, along):
    """In a deep core that is the lower bound, G t / cell_size across the ribbons."""
    found = stiffness(HONEYCOMB.replace(double_walls=double, core_voxels=4))
    across = G * 0.05 / 6 * 10.5**2 / 10
    assert np.diag(found)[6:] == pytest.approx([along * across, across], rel=0.045)
    assert found[5, 5] == pytest.approx(G * (11**3 - 10**3) / 12, rel=0.02)


def test_faces_and_walls_keep_their_materials_and_directions(yarn, resin):
    bottom = [sp.Layer(material=yarn, thickness=0.2, angle=a) for a in (90, 30)]
    cell = HONEYCOMB.replace(
        core=yarn, bottom=bottom, top=[sp.Layer(material=resin, thickness=1)]
    ).build()
    assert np.diff(cell.heights) == pytest.approx([0.2, 0.2, 10, 1])
    assert [cell.materials[phase] for phase in cell.phases[0, 0]] == [yarn, yarn, yarn, resin]
    assert cell.fibres[0, 0, :3] == pytest.approx(
        np.array([[0, 1, 0], [0.75**0.5, 0.5, 0], [1, 0, 0]])
    )
    # A quarter of the way along each side lies the middle of a wall that rises at 60 degrees.
    assert cell.fibres[21, 12, 2] == pytest.approx([0.5, 0.75**0.5, 0])
    assert cell.fill[21 + 2, 12 + 3, 2] > 0 == cell.fill[21 + 2, 12 - 3, 2]


def test_a_trapezoidal_sheet_is_a_frame_across_its_flutes_and_a_beam_along_them():
    """Half a pitch is a flat of 2 and a slope of 3 by 4, so the sheet is 1.4 times as long."""
    compliance, t = np.linalg.inv(stiffness(SHEET)), 0.25
    second_moment = t * (2 * 2**2 + 5 * 2**2 / 3) / 5
    assert 1 / compliance[1, 1] == pytest.approx(E * t * 1.4, rel=0.005)
    assert 1 / compliance[4, 4] == pytest.approx(E * second_moment, rel=0.01)
    rigidity = E * t**3 / (12 * (1 - NU**2))
    assert 1 / compliance[3, 3] == pytest.approx(rigidity / 1.4, rel=0.04)
    assert 1 / compliance[0, 0] == pytest.approx(rigidity * t / second_moment, rel=0.04)


def test_a_sine_has_its_length_and_its_fibres_follow_it(yarn):
    cell = SHEET.replace(core=yarn, profile="sine", flat=0).build()
    x = (np.arange(len(cell.phases)) + 0.5) * 10 / len(cell.phases)
    slope = 0.4 * np.pi * np.sin(0.2 * np.pi * x)
    assert cell.volume_fractions[0] * 4.25 == pytest.approx(
        0.25 * np.hypot(1, slope).mean(), rel=0.005
    )
    middle = np.abs(cell.heights[:-1] + 2 * np.cos(0.2 * np.pi * x)[:, None]).argmin(axis=1)
    fibres = cell.fibres[np.arange(len(x)), 0, middle]
    assert fibres[:, 2] / fibres[:, 0] == pytest.approx(slope, abs=0.04)


def test_upright_webs_between_faces_carry_shear_along_the_flutes():
    found = stiffness(SHEET.replace(flat=5, **FACES))
    assert found[6, 6] < 0.1 * found[7, 7]
    # Two webs in each pitch, which are about as deep as the faces are apart.
    assert found[7, 7] == pytest.approx(2 * G * 0.25 * 4.5 / 10, rel=0.15)


@pytest.mark.parametrize(
    ("cell", "change", "message"),
    [
        (HONEYCOMB, {"top": []}, "top: .*both faces"),
        (HONEYCOMB, {"wall_thickness": 50}, "wall_thickness: .*units"),
        (HONEYCOMB, {"resolution": 8}, "resolution: "),
        (HONEYCOMB, {"resolution": 10**5}, "resolution: .*limits"),
        (SHEET, {"resolution": (40, 20)}, r"resolution: .*too thin.*\[128, 68\]"),
        (SHEET, {"wall_thickness": 1e-5}, "resolution: .*limits"),
        (SHEET, {"wall_thickness": 3}, "wall_thickness: "),
        (SHEET, {"flat": 6}, "flat: .*half the pitch"),
    ],
)
def test_bad_geometry_is_named(cell, change, message):
    with pytest.raises(sp.InputError, match=message):
        cell.replace(**change)


@pytest.mark.parametrize(("flat", "warns"), [(0, True), (None, False)])
def test_a_bond_as_narrow_as_the_grid_is_pointed_out(caplog, flat, warns):
    metal = sp.Elastic(E=70e3, nu=0.33)
    shape = {"pitch": 10, "core_thickness": 4, "wall_thickness": 0.5, "flat": flat}
    sp.Corrugated(**shape, core=metal, top=[sp.Layer(material=metal, thickness=0.5)]).build()
    assert ("`flat`" in caplog.text) == warns
