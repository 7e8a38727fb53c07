"""A plate's stresses, its smoothed resultants and its discs, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.results.margins import with_peaks
from fe2_driver.results.smoothing.patches import Smoothing

STEEL = sp.Elastic(E=200e3, nu=0.3, strength=300, density=8e-9, name="steel")
PLY = sp.Orthotropic(
    E1=140e3,
    E2=10e3,
    nu12=0.3,
    G12=5e3,
    nu23=0.4,
    Xt=2000,
    Xc=1200,
    Yt=50,
    Yc=200,
    S12=80,
    name="ply",
)
CLAMPED = dict(
    supports=[fe.Support(on="boundary", kind="clamped")], loads=[fe.Pressure(value=0.01)]
)


def sheet(material=STEEL, thickness=1.0):
    return sp.build_section(sp.Laminate(layers=[sp.Layer(material=material, thickness=thickness)]))


def pulled(section, force, **keys):
    return fe.Plate(
        **dict(rectangle=(40, 20), divisions=(4, 2), section=section),
        supports=[fe.Support(on="left", fix={"u": 0}), fe.Support(on="all", fix={"w": 0})],
        loads=[fe.LineLoad(on="right", force=(force, 0, 0))],
        **keys,
    )


@pytest.fixture(scope="module")
def square():
    plate = fe.Plate(rectangle=(100, 100), divisions=(16, 16), section=sheet(), **CLAMPED)
    return fe.run_plate(plate, fe.Static(factors=[1, 0.5], increments=1))


def test_every_gauss_point_has_the_stress_of_its_moments(square):
    x, y, xy = 6 * np.moveaxis(square.resultants[..., 3:6], 2, 0)
    stress = np.sqrt(x * x - x * y + y * y + 3 * xy * xy)
    assert square.maxima["von_mises"] == pytest.approx(stress)
    assert square.summary["maxima"]["utilisation"] == pytest.approx(stress.max(axis=1) / 300)
    assert square.summary["mass"] == pytest.approx(8e-5)
    assert square.summary["largest_displacement"] == pytest.approx(
        square.displacements[:, :, 2].max(axis=1)
    )


def test_the_moment_at_a_clamped_edge(square):
    line = square.along((0, 50), (100, 50), points=3, increment=1)
    assert line["Mxx"] == pytest.approx(np.array([-5.133, 2.291, -5.133]), rel=0.02)
    assert line["w"][1] == pytest.approx(square.summary["largest_displacement"][0])
    worst = square.summary["worst"]["utilisation"]
    assert (worst["increment"], worst["material"], worst["mode"]) == (1, "steel", "von Mises")
    assert worst["edge_value"] == pytest.approx(
        6 * 5.133 * (1 - 0.3 + 0.09) ** 0.5 / 300, rel=0.015
    )
    assert sorted(np.abs(np.subtract(worst["edge_position"], 50))) == [0, 50]


def test_a_line_that_leaves_the_plate(square):
    assert np.isnan(square.along((-50, 50), (50, 50), points=5)["w"]).tolist() == [1, 1, 0, 0, 0]
    with pytest.raises(sp.InputError, match="misses the plate"):
        square.along((200, 0), (300, 0))


@pytest.mark.parametrize("element", ["quad", "triangle"])
@pytest.mark.parametrize(
    "shape", [{"disc": 10, "divisions": 9}, {"rectangle": (90, 2), "divisions": (7, 5)}]
)
def test_smoothing_keeps_a_linear_field(shape, element):
    plate = fe.Plate(**shape, element=element, section=sheet(), **CLAMPED)
    points = fe.Static().solve(plate).points
    found = Smoothing(plate.geometry, points).nodal(3 + points.positions)
    assert found == pytest.approx(3 + plate.geometry.points, abs=2e-3 * np.ptp(found))


def test_smoothing_stops_at_the_edge_of_a_region():
    region = fe.Region(on={"box": [0, 0, 20, 20]}, section=sheet(thickness=2))
    results = fe.run_plate(pulled(sheet(), 1, regions=[region]), fe.Static(increments=1))
    found = Smoothing(results.mesh, results.points).nodal(
        1.0 * (results.points.positions[:, :1] > 20)
    )
    assert found[:, 0] == pytest.approx(np.sign(results.mesh.points[:, 0] - 20) / 2 + 0.5, abs=1e-9)


@pytest.mark.parametrize("large_deflection", [False, True])
def test_the_margin_of_a_ply_follows_its_angle_and_the_sign_of_the_load(large_deflection):
    analysis = fe.Static(factors=[1, -1, 0], increments=2, large_deflection=large_deflection)
    results = fe.run_plate(pulled(sheet(PLY), 10, angle=90), analysis)
    assert results.summary["maxima"]["utilisation"] == pytest.approx(
        [0.1, 0.2, 0, 0.05, 0.025, 0], abs=1e-6
    )
    modes = [sp.FAILURE_MODES[results.increments[i].failure_mode[0]] for i in (1, 3)]
    assert modes == ["matrix tension", "matrix compression"]
    assert "edge_value" not in results.summary["worst"]["utilisation"]


def test_the_edge_of_a_turned_ply_is_in_its_own_axes():
    plate = fe.Plate(rectangle=(100, 60), divisions=(8, 6), section=sheet(PLY), angle=30, **CLAMPED)
    laid = sp.build_section(
        sp.Laminate(layers=[sp.Layer(material=PLY, thickness=1, angle=30)]), shear_factor=1
    )
    turned = plate.replace(section=sp.build_section(plate.section.cell, shear_factor=1))
    first, second = (
        fe.run_plate(x, fe.Static(increments=1)).summary["worst"]["utilisation"]
        for x in (turned, plate.replace(section=laid, angle=0))
    )
    assert [first["value"], first["edge_value"]] == pytest.approx(
        [second["value"], second["edge_value"]]
    )


def test_increments_that_were_saved_without_stresses_get_them():
    metal = sp.Plastic(E=200e3, nu=0.3, yield_stress=300, hardening=5e3)
    results = fe.run_plate(pulled(sheet(metal), 400), fe.Static(factors=[1, 0.5], increments=1))
    bare = [
        replace(x, maxima={"plastic_strain": x.maxima["plastic_strain"]})
        for x in results.increments
    ]
    found = [each.maxima["von_mises"].max() for each in with_peaks(bare, results.points)]
    assert found == pytest.approx([400, 200], rel=1e-5)


@pytest.mark.parametrize(("element", "divisions"), [("quad", 24), ("quad", 25), ("triangle", 24)])
@pytest.mark.parametrize(("kind", "factor"), [("clamped", 1), ("simple", 5.3 / 1.3)])
def test_a_disc(element, divisions, kind, factor):
    keys = CLAMPED | {"supports": [fe.Support(on="boundary", kind=kind)]}
    plate = fe.Plate(
        disc=100,
        divisions=divisions,
        element=element,
        section=sheet(),
        probes={"centre": (0, 0)},
        **keys,
    )
    results = fe.run_plate(plate, fe.Static(increments=1))
    exact = 0.01 * 50**4 / (64 * 200e3 / 10.92) * (factor + 16 / 50**2 / 3.5)
    assert results.probes["centre"]["w"] == pytest.approx(exact, rel=0.01)
    assert results.points.areas.sum() == pytest.approx(np.pi * 50**2, rel=0.002)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"disc": 1, "divisions": (4, 4)}, "divisions: expected one count"),
        ({"disc": 1, "divisions": 2}, "divisions: a disc takes from 3"),
        ({"rectangle": (1, 1), "divisions": 4}, "divisions: expected two"),
        ({"rectangle": (1, 1), "disc": 1, "divisions": 4}, "rectangle: .*`disc`"),
    ],
)
def test_bad_discs(keys, message):
    with pytest.raises(sp.InputError, match=message):
        fe.Plate(**keys)


@pytest.mark.parametrize(("side", "thickness"), [(1.0, 2.0), (1000.0, 0.002)])
def test_a_thickness_in_other_units_than_the_plate(side, thickness):
    plate = fe.Plate(
        rectangle=(side, side), divisions=(2, 2), section=sheet(thickness=thickness), **CLAMPED
    )
    assert "same units" in fe.run_plate(plate, fe.Static(increments=1)).summary["warnings"][0]


def test_figures_show_in_a_notebook(square):
    for figure in (square.plot(), square.plot("Mxx"), square.plot("utilisation", 1)):
        assert figure._repr_png_().startswith(b"\x89PNG")
    assert "steel: von Mises" in figure.axes[0].get_title()
    with pytest.raises(sp.InputError, match="Did you mean 'Mxx'"):
        square.plot("mxx")


def test_a_factor_of_safety_needs_proportion_and_names_what_it_leaves_out():
    bare = fe.Region(
        on={"box": [0, 0, 20, 20]}, section=sheet(STEEL.replace(strength=None, name="bare"))
    )
    plate = pulled(sheet(), 100, regions=[bare])
    summary = fe.run_plate(plate, fe.Static(increments=1)).summary
    assert summary["factor_of_safety"] == pytest.approx(3)
    assert "no strength: bare" in summary["caveats"][0]
    assert "factor_of_safety" not in fe.run_plate(plate, fe.Static(large_deflection=True)).summary
