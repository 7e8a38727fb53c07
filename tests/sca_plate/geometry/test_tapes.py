"""Yarns that are scaled from a tape, and the grids of weaves that have them."""

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.geometry import woven
from sca_plate.materials.unidirectional import repacked

RESIN = sp.Elastic(E=4670, nu=0.35, density=1.3e-9, expansion=50e-6)
CARBON = sp.Orthotropic(
    E1=230e3, E2=15e3, G12=15e3, nu12=0.2, nu23=0.07, density=1.8e-9, expansion=[-7e-7, 12e-6]
)
GLASS = sp.Elastic(E=74e3, nu=0.2, density=2.55e-9, expansion=5e-6)
STRENGTHS = dict(Xt=2063, Xc=1484, Yt=63.9, Yc=268, S12_offset=55.2, S12=91.6)
TAPE = sp.Ply(
    **dict(E1=131.6e3, E2=9240, nu12=0.302, nu23=0.45, G12=4830, density=1.598e-9),
    **dict(STRENGTHS, fibre_fraction=0.596),
)
CURVE = dict(S12=None, S12_offset=None, shear_curve=[[0, 0], [0.01, 48.3], [0.02, 70], [0.05, 90]])
WEAVE = sp.Woven(
    **dict(weave="plain", spacing=2.1, yarn_width=2.04, yarn_height=0.099, yarn_shape="elliptical"),
    **dict(tape=TAPE, matrix=RESIN, fibre_fraction=0.555, resolution=(24, 24, 12)),
)
FROM_FIBRE = dict(tape=None, fibre=CARBON, yarn_strengths=STRENGTHS)
UD = dict(fibre=CARBON, matrix=RESIN, fibre_fraction=0.6, **STRENGTHS)


def numbers(material):
    return {key: x for key, x in material if isinstance(x, float)}


def test_a_tape_at_its_own_packing_is_itself():
    for tape in (TAPE, TAPE.replace(**CURVE, G23=3000, weibull_modulus=40)):
        yarn = repacked(tape, RESIN, 0.596)
        assert numbers(tape) == pytest.approx({key: getattr(yarn, key) for key in numbers(tape)})
        assert yarn.compliance() == pytest.approx(tape.compliance(), rel=1e-9)
    assert np.allclose(yarn.shear_curve, CURVE["shear_curve"])
    assert repacked(TAPE, RESIN, 0.7).G23 is None


@pytest.mark.parametrize("fibre", [CARBON, GLASS])
@pytest.mark.parametrize("seed", range(4))
def test_a_tape_of_known_fibres_scales_as_they_do(fibre, seed):
    tape, direct = (
        sp.Unidirectional(**UD | {"fibre": fibre, "fibre_fraction": x}).ply
        for x in np.random.default_rng(seed).uniform(0.4, 0.8, 2)
    )
    yarn = repacked(tape, RESIN, direct.fibre_fraction)
    assert yarn.compliance() == pytest.approx(direct.compliance(), rel=1e-8)
    assert (yarn.density, *yarn.expansion) == pytest.approx(
        (direct.density, *direct.expansion), rel=1e-8, abs=0
    )
    assert (yarn.Xt / yarn.E1, yarn.Xc / yarn.E1) == pytest.approx((2063 / tape.E1, 1484 / tape.E1))

    # The mean stresses and strains of fibre and matrix add up to those of the ply.
    in_fibre, in_resin = (x.compliance()[5, 5] for x in (fibre, RESIN))
    before, after = (
        np.array([x.S12_offset, x.S12, x.Yc])
        * (1 / x.G12 - in_fibre)
        / ((1 - x.fibre_fraction) * (in_resin - in_fibre))
        for x in (tape, yarn)
    )
    assert after == pytest.approx(before)
    assert yarn.Yt == 63.9


def test_a_scaled_shear_curve_keeps_its_plastic_strains():
    yarn = repacked(TAPE.replace(**CURVE), RESIN, 0.727)
    (strain, stress), (given, load) = np.transpose(
        [yarn.shear_curve, CURVE["shear_curve"]], (0, 2, 1)
    )
    assert stress == pytest.approx(1.07 * load, rel=0.005)
    assert strain - stress / yarn.G12 == pytest.approx(given - load / 4830)


def test_a_measured_glass_tape_scales_like_the_rule_of_halpin_and_tsai(caplog):
    tape = TAPE.replace(E1=45.6e3, E2=16.2e3, G12=5830, nu12=0.278, nu23=0.4, fibre_fraction=0.6)
    yarn = repacked(tape, RESIN.replace(E=3350), 0.75)
    ratio = (16.2e3 - 3350) / (16.2e3 + 2 * 3350) * 0.75 / 0.6
    assert pytest.approx(3350 * (1 + 2 * ratio) / (1 - ratio), rel=0.15) == yarn.E2
    assert pytest.approx(3350 + (45.6e3 - 3350) * 0.75 / 0.6, rel=0.015) == yarn.E1
    assert not caplog.records


def test_a_scaled_tape_does_not_depend_on_the_units():
    stresses = ("E1", "E2", "G12", *STRENGTHS)
    pascals = TAPE.replace(density=1598, **{key: 1e6 * getattr(TAPE, key) for key in stresses})
    yarn = repacked(pascals, RESIN.replace(E=4670e6, density=1300), 0.75)
    expected = repacked(TAPE, RESIN, 0.75)
    for key in stresses:
        assert getattr(yarn, key) == pytest.approx(1e6 * getattr(expected, key))


@pytest.mark.parametrize("keys", [{}, FROM_FIBRE])
@pytest.mark.parametrize("resolution", [(20, 20, 10), (24, 26, 13)])
def test_a_weave_holds_its_fibres_on_any_grid(keys, resolution):
    weave = WEAVE.replace(**keys, resolution=resolution, yarn_height=(0.11, 0.088))
    for spec in (weave, weave.replace(fibre_fraction=None, areal_weight=0.555 * 0.198 * 1.8e-9)):
        cell = spec.build()
        resin, yarn = cell.materials
        assert (type(yarn), cell.plies) == (sp.Ply, 1)
        assert yarn.fibre_fraction * cell.yarn_fraction == pytest.approx(0.555)
        density = cell.volume_fractions @ [resin.density, yarn.density]
        assert density == pytest.approx(0.555 * 1.8e-9 + 0.445 * 1.3e-9, rel=1e-9, abs=0)


def test_yarn_strengths_take_a_shear_curve_from_a_file(tmp_path):
    (tmp_path / "shear.csv").write_text("strain,stress\n0,0\n0.005,30\n0.02,70\n0.05,90\n")
    strengths = dict(Xt=2000, Xc=1500, Yt=60, Yc=250, weibull_modulus=40)
    keys = FROM_FIBRE | {"yarn_strengths": strengths | {"shear_curve": tmp_path / "shear.csv"}}
    weave = WEAVE.replace(**keys)
    (tmp_path / "shear.csv").unlink()
    yarn = weave.replace(plies=1).build().materials[1]
    assert (yarn.shear_curve[-1], yarn.weibull_modulus) == ((0.05, 90), 40)


@pytest.mark.parametrize("keys", [{}, FROM_FIBRE])
def test_tight_yarns_and_coarse_grids_get_a_warning(keys, caplog):
    weave = WEAVE.replace(**keys)
    weave.build()
    assert "WARNING" not in caplog.text
    weave.replace(fibre_fraction=0.64).build()
    assert "rarely exceed 80 %" in caplog.text
    weave.replace(resolution=(32, 16, 12)).build()
    assert "too low, or more. Raise `resolution` from [32, 16, 12] to [32, 32, 16]" in caplog.text


def test_the_default_grid_suits_the_strength_and_stays_near_its_limit(monkeypatch, caplog):
    weave = WEAVE.replace(stacking="random", plies=4, resolution=None)
    assert (weave.build().phases.shape >= 12 * np.array([2, 2, 4])).all()
    assert "WARNING" not in caplog.text
    monkeypatch.setattr(woven, "STRENGTH_MOST_VOXELS", 12_000)
    assert weave.build().phases.size == pytest.approx(12_000, rel=0.35)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WEAVE.replace(tape=CARBON), 'tape: .*"ply"'),
        (lambda: WEAVE.replace(tape=TAPE.replace(fibre_fraction=None)), "tape: .*`fibre_fraction`"),
        (lambda: WEAVE.replace(fibre=CARBON), "fibre: .*in place of `tape`"),
        (lambda: WEAVE.replace(yarn=TAPE), "tape: .*in place of `yarn`"),
        (lambda: WEAVE.replace(yarn_strengths=STRENGTHS), "yarn_strengths: .*with `fibre`"),
        (lambda: WEAVE.replace(fibre_fraction=None), "fibre_fraction: give either"),
        (lambda: WEAVE.replace(matrix=CARBON), "matrix: .*isotropic"),
        (
            lambda: WEAVE.replace(matrix=RESIN.replace(E=500)).build(),
            "tape: .*not positive definite. Check that `matrix`",
        ),
        (
            lambda: WEAVE.replace(
                fibre_fraction=None, areal_weight=2e-10, tape=TAPE.replace(density=None)
            ),
            "areal_weight: .*`density`",
        ),
        (lambda: WEAVE.replace(tape=TAPE.replace(density=4e-10)).build(), "tape: .*densities"),
        (
            lambda: WEAVE.replace(**FROM_FIBRE | {"yarn_strengths": {"shear_curve": 5}}),
            "yarn_strengths.shear_curve: ",
        ),
        (lambda: sp.Unidirectional(**UD, beta_s=3), "beta_s: .*`S12_offset`"),
        (
            lambda: sp.Unidirectional(**UD | {"S12_offset": None}, weibull_modulus=20),
            "weibull_modulus: .*`S12_offset`",
        ),
    ],
)
def test_mistakes_name_their_key(make, message):
    with pytest.raises(sp.InputError, match=f"^{message}"):
        make()
