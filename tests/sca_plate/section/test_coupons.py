"""Virtual coupons, against datasheet values, lamination theory and netting analysis."""

import logging

import numpy as np
import pytest

from sca_plate import (
    Elastic,
    Hashin,
    InputError,
    Laminate,
    Layer,
    LoadPath,
    Orthotropic,
    Plastic,
    Ply,
    ResinDamage,
    Woven,
    build_section,
    coupon_tests,
    follow_path,
)
from sca_plate.paths.control import MixedControl

MODULI = {"E1": 131.6e3, "E2": 9240.0, "nu12": 0.302, "nu23": 0.45, "G12": 4830.0}
STRENGTHS = {"Xt": 2063.0, "Xc": 1484.0, "Yt": 63.9, "Yc": 268.0, "S12": 91.6}
BETAS = {"beta_ft": 8, "beta_fc": 8, "beta_mt": 1, "beta_mc": 1, "beta_s": 1}
CARBON = Ply(**MODULI, **STRENGTHS, S12_offset=55.2)
GLASS = Ply(
    E1=45.6e3, E2=16.2e3, nu12=0.278, nu23=0.4, G12=5830, Xt=1280, Xc=800, Yt=40, Yc=145, S12=73
)
STEEL = Plastic(E=2e5, nu=0.3, yield_stress=250)


def laminate(*plies, **options):
    layers = [Layer(material=law, thickness=t, angle=angle) for law, t, angle in plies]
    return build_section(Laminate(layers=layers), **options)


def strengths(coupons):
    return {name: each.strength for name, each in coupons.items()}


@pytest.mark.parametrize(
    ("tape", "options"),
    [
        (CARBON, {}),
        (CARBON, {"solid": True}),
        (GLASS, {"theory": "kirchhoff"}),
        (CARBON.replace(E2=4000.0), {}),  # It reaches Yc at 8 % strain.
    ],
)
def test_a_tape_gives_back_its_datasheet(tape, options, caplog):
    with caplog.at_level(logging.INFO):
        coupons = coupon_tests(laminate((tape, 0.7, 0), **options))
    assert strengths(coupons) == pytest.approx({x: getattr(tape, x) for x in STRENGTHS}, rel=2e-3)
    assert coupons["S12"].offset_stress == pytest.approx(tape.S12_offset or tape.S12, rel=2e-3)
    moduli = [each.modulus for each in coupons.values()]
    assert moduli == pytest.approx([tape.E1, tape.E1, tape.E2, tape.E2, tape.G12], rel=1e-4)
    modes = [each.mode for each in coupons.values()]
    assert modes[:4] == ["fibre tension", "fibre compression", "matrix", "matrix"]
    assert max(len(each.curve) for each in coupons.values()) <= 15
    assert not caplog.records


def test_a_turned_tape_with_a_shear_curve():
    curve = [[0, 0], [40 / 4830, 40], [0.002 + 60 / 4830, 60], [0.05, 90], [0.08, 100]]
    tape = CARBON.replace(S12=None, S12_offset=None, shear_curve=curve)
    coupons = coupon_tests(laminate((tape, 1, 90)))
    expected = {"Xt": 63.9, "Xc": 268, "Yt": 2063, "Yc": 1484, "S12": 90}
    assert strengths(coupons) == pytest.approx(expected, rel=2e-3)
    assert coupons["S12"].offset_stress == pytest.approx(60, rel=5e-3)
    assert coupons["S12"].mode == "no failure by 5 % strain"


def test_a_hybrid_rises_again_after_its_carbon_has_broken():
    glass = GLASS.replace(nu12=0.302)
    coupon = coupon_tests(laminate((glass, 0.4, 0), (CARBON, 0.2, 0), (glass, 0.4, 0)))["Xt"]
    assert coupon.strength == pytest.approx(0.8 * 1280, rel=2e-3)
    at_first_rupture = np.interp(2063 / 131.6e3, *coupon.curve.T)
    assert at_first_rupture == pytest.approx(2063 * (0.2 + 0.8 * 45.6 / 131.6), rel=2e-3)


def test_an_angle_ply_shears_in_tension_and_breaks_in_shear():
    coupons = coupon_tests(laminate(*((CARBON, 0.2, x) for x in (45, -45, -45, 45))))
    assert coupons["Xt"].strength == pytest.approx(2 * 91.6, rel=0.01)
    # By netting analysis half the plies reach Xc. The matrix adds a little.
    assert 1 < coupons["S12"].strength / (1484 / 2) < 1.05
    assert coupons["S12"].mode == "fibre compression"
    assert len(coupons["S12"].curve) <= 15


def test_metals_yield_or_harden():
    coupons = coupon_tests(laminate((STEEL, 2, 0)))
    assert [*strengths(coupons).values()] == pytest.approx([250] * 4 + [250 / 3**0.5], rel=1e-4)
    assert {each.mode for each in coupons.values()} == {"yield"}
    coupon = coupon_tests(laminate((STEEL.replace(hardening=2000.0), 2, 0)))["Yc"]
    assert coupon.strength == pytest.approx((250 + 2000 * 0.05) / (1 + 2000 / 2e5), rel=1e-4)
    assert (coupon.mode, coupon.first_failure) == ("no failure by 5 % strain", pytest.approx(250))


def test_an_elastic_material_ends_the_test_at_its_strength():
    tape = Orthotropic(**MODULI, **STRENGTHS, S23=80)
    coupons = coupon_tests(laminate((tape, 1, 0)))
    assert strengths(coupons) == pytest.approx(STRENGTHS, rel=1e-4)
    assert coupons["Yt"].mode == "first failure: matrix tension"
    coupon = coupon_tests(laminate((tape, 1, 0), (STEEL, 1, 0)))["S12"]
    assert coupon.strength == pytest.approx((91.6 + 250 / 3**0.5) / 2, rel=1e-3)


def test_a_material_without_a_strength_gives_none():
    glass = Elastic(E=7e4, nu=0.3)
    with pytest.raises(InputError, match="no material has a strength"):
        coupon_tests(laminate((glass, 1, 0)))
    assert coupon_tests(laminate((glass, 1, 0), (STEEL, 1, 0)))["Xt"].strength is None


def test_a_smooth_peak_is_that_of_a_path_in_fine_steps(caplog):
    tape = Hashin(**MODULI, **STRENGTHS, S23=80, **BETAS | {"beta_ft": 0.4})
    section = laminate((tape, 1, 0), (tape, 2, 90), (tape, 1, 0))
    control = ["strain", "stress", "stress"] + ["strain"] * 3
    path = LoadPath(points=[[0.04, 0, 0, 0, 0, 0]], control=control, increments=200)
    peak = max(each.resultants[0] for each in follow_path(section, path)) / 4
    coupon = coupon_tests(section)["Xt"]
    assert (coupon.strength, coupon.mode) == (pytest.approx(peak, rel=2e-3), "fibre tension")
    assert "weave" not in caplog.text


def test_a_cell_that_finds_no_equilibrium_has_no_strength(monkeypatch):
    reach = MixedControl.reach
    monkeypatch.setattr(MixedControl, "reach", lambda x, to, dt: to[0] < 0.01 and reach(x, to, dt))
    coupon = coupon_tests(laminate((CARBON, 1, 0)))["Xt"]
    assert (coupon.strength, coupon.mode) == (None, "no equilibrium")


def test_a_weave_that_collapses_with_its_fibres_intact_names_the_law_to_use(caplog):
    weave = Woven(
        weave="plain",
        spacing=2,
        yarn_width=1.8,
        yarn_height=0.2,
        yarn=Hashin(**MODULI, **STRENGTHS, S23=80, **BETAS),
        matrix=ResinDamage(E=3500, nu=0.35, strength=80, beta=1),
        resolution=(8, 8, 4),
    )
    section = build_section(weave, solid=True, theory="kirchhoff", clusters=6)
    control = ["stress", "stress"] + ["strain"] * 4
    path = LoadPath(points=[[0, 0, 0.06, 0, 0, 0]], control=control, increments=8)
    for load in (lambda: list(follow_path(section, path)), lambda: coupon_tests(section)):
        caplog.clear()
        load()
        (warning,) = (text for text in caplog.messages if "no fibre broken" in text)
        assert all(x in warning for x in ('law = "ply"', "`tape`", "much higher"))
