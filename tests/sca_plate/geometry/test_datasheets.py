"""Plies from their constituents, weaves from their weight, cells as layers, and hole patterns."""

import numpy as np
import pytest

import sca_plate as sp

GLASS = sp.Elastic(E=74e3, nu=0.2, density=2.55e-9, expansion=5e-6, name="glass")
CARBON = sp.Orthotropic(
    E1=230e3, E2=15e3, G12=15e3, nu12=0.2, nu23=0.07, density=1.76e-9, expansion=[-7e-7, 12e-6]
)
RESIN = sp.Elastic(E=3350, nu=0.35, density=1.2e-9, expansion=58e-6, strength=80, name="resin")
STRENGTHS = dict(Xt=2000, Xc=1200, Yt=50, Yc=200, S12=80)
WEAVE = sp.Woven(
    **dict(weave="plain", spacing=2, yarn_width=1.9, yarn_height=0.15, yarn_shape="elliptical"),
    **dict(fibre=CARBON, matrix=RESIN, fibre_fraction=0.5, yarn_strengths=STRENGTHS),
    resolution=(12, 12, 6),
)
SHEET = [sp.Layer(material=sp.Elastic(E=1, nu=0.3), thickness=0.01)]


def test_a_ply_has_the_constants_of_hashins_cylinders_and_levins_expansion():
    f, m = 0.6, 0.4
    ply = sp.Unidirectional(fibre=GLASS, matrix=RESIN, fibre_fraction=f).ply
    gf, gm = (x.E / (2 + 2 * x.nu) for x in (GLASS, RESIN))
    kf, km = gf / (1 - 2 * GLASS.nu), gm / (1 - 2 * RESIN.nu)
    below = m / kf + f / km + 1 / gm
    assert pytest.approx(f * 74e3 + m * 3350 + 4 * f * m * 0.15**2 / below) == ply.E1
    assert ply.nu12 == pytest.approx(f * 0.2 + m * 0.35 - f * m * 0.15 * (1 / km - 1 / kf) / below)
    assert pytest.approx(gm * (gf * (1 + f) + gm * m) / (gf * m + gm * (1 + f))) == ply.G12
    assert (
        pytest.approx(gm + f / (1 / (gf - gm) + m * (km + 2 * gm) / (2 * gm * (km + gm))))
        == ply.G23
    )
    swelling = [(1 - 2 * x.nu) / x.E for x in (GLASS, RESIN)]
    shares = (ply.compliance()[:3, :3].sum(axis=1) - swelling[1]) / (swelling[0] - swelling[1])
    assert ply.expansion == pytest.approx(58e-6 - 53e-6 * shares, rel=1e-9)
    assert ply.density == pytest.approx(f * 2.55e-9 + m * 1.2e-9, rel=1e-9, abs=0)


def test_a_ply_is_elastic_or_cracks_by_its_keys():
    ply = sp.Unidirectional(fibre=CARBON, matrix=RESIN, fibre_fraction=0.6, **STRENGTHS, name="a")
    betas = dict.fromkeys(("beta_ft", "beta_fc", "beta_mt", "beta_mc", "beta_s"), 4)
    for material, law in ((ply, sp.Orthotropic), (ply.replace(**betas, S23=60), sp.Hashin)):
        (kept,) = sp.Laminate(layers=[sp.Layer(material=material, thickness=1)]).build().materials
        assert (type(kept), kept.name, kept.Yt) == (law, "a", 50)


@pytest.mark.parametrize(
    "keys", [{}, {"fibre_fraction": None, "areal_weight": 0.5 * 0.3 * 1.76e-9, "plies": 2}]
)
def test_a_weave_holds_the_fibre_that_it_is_given(keys):
    cell = WEAVE.replace(**keys, resolution=(12, 12, 12)).build()
    density = cell.volume_fractions @ [each.density for each in cell.materials]
    assert density == pytest.approx((1.76e-9 + 1.2e-9) / 2, rel=1e-9, abs=0)
    assert cell.materials[1].Xt == 2000


@pytest.mark.slow
def test_a_woven_layer_is_the_limit_of_a_thick_stack():
    layer = sp.build_section(sp.Laminate(layers=[sp.Layer(cell=WEAVE)]))
    one, thick, thicker = (
        sp.build_section(
            WEAVE.replace(plies=n, resolution=(12, 12, 6 * n)),
            solid=True,
            method="fft",
            theory="kirchhoff",
        )
        for n in (1, 32, 48)
    )
    # The free faces add a constant to the stiffness of a stack.
    inner = (thicker.stiffness[:3, :3] - thick.stiffness[:3, :3]) / 16
    assert layer.stiffness[:3, :3] == pytest.approx(inner, abs=2e-3 * inner[0, 0])
    assert one.constants["Ex"] < 0.85 * layer.constants["Ex"]
    assert layer.expansion[:2] == pytest.approx(thicker.expansion[:2], rel=0.02)
    assert layer.inertia()[0] == pytest.approx(one.inertia()[0], rel=1e-9, abs=0)
    shear = [
        x.peaks([x.cell.thickness * np.eye(x.options.components)[2]]) for x in (layer, thicker)
    ]
    assert shear[0]["utilisation"] == pytest.approx(shear[1]["utilisation"], rel=0.02)


@pytest.mark.parametrize("solid", [False, True])
def test_a_cross_ply_as_a_layer_keeps_its_stresses_at_any_angle(solid, tmp_path):
    ply = sp.Unidirectional(fibre=CARBON, matrix=RESIN, fibre_fraction=0.6, **STRENGTHS, name="ply")

    def cross(angle):
        return sp.Laminate(
            layers=[sp.Layer(material=ply, thickness=0.25, angle=angle + x) for x in (0, 90, 90, 0)]
        )

    sp.build_section(sp.Laminate(layers=[sp.Layer(cell=cross(0), angle=30)]), solid=solid).save(
        tmp_path / "a.h5"
    )
    layered, plain = sp.load_section(tmp_path / "a.h5"), sp.build_section(cross(30))
    rng = np.random.default_rng(0)
    loads, heat = (
        100 * rng.normal(size=(20, 8)) * (np.arange(8) < 3),
        rng.normal(size=(20, 2)) * [50, 0],
    )
    assert layered.stiffness[:3, :3] == pytest.approx(plain.stiffness[:3, :3], rel=1e-6)
    assert layered.material_names == ("ply",)
    for name, values in plain.peaks(loads, heat).items():
        assert layered.peaks(loads, heat)[name] == pytest.approx(values, rel=1e-5)


def test_a_laminate_of_weaves_is_quasi_isotropic():
    layers = [
        sp.Layer(cell=WEAVE, angle=x, thickness=0.25) for x in (0, 45, -45, 90, 90, -45, 45, 0)
    ]
    section = sp.build_section(sp.Laminate(layers=layers))
    constants = section.constants
    assert section.cell.thickness == pytest.approx(2)
    assert constants["Gxy"] == pytest.approx(constants["Ex"] / (2 + 2 * constants["nu_xy"]))
    assert section.material_names == ("resin", "yarn")


def test_a_triangular_pattern_has_its_published_constants():
    cell = sp.Perforated(
        pattern="Triangular",
        pitch=5,
        resolution=40,
        layers=SHEET,
        holes=[sp.Circle(diameter=4, center=(1, 2))],
    )
    section = sp.build_section(
        cell.replace(layers=[SHEET[0].replace(thickness=0.05)]), theory="kirchhoff", method="fft"
    )
    found = [section.constants[name] for name in ("Ex", "Ey", "nu_xy")]
    assert found == pytest.approx([0.146, 0.146, 0.489], rel=0.015)
    assert section.cell.summary()["void_fraction"] == pytest.approx(
        np.pi / 12**0.5 * 0.64, rel=3e-3
    )
    assert section.cell.finer().phases.shape[0] == 80


HOLES = dict(layers=SHEET, holes=[sp.Circle(diameter=0.5)])
UD = dict(fibre=CARBON, matrix=RESIN, fibre_fraction=0.6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sp.Perforated(**HOLES, resolution=8), "size: .*missing"),
        (lambda: sp.Perforated(**HOLES, resolution=8, size=(1, 1)), "resolution: expected two"),
        (lambda: sp.Perforated(**HOLES, resolution=8, size=(1, 1), pitch=1), "size: .*`pitch`"),
        (
            lambda: sp.Perforated(**HOLES, resolution=(8, 8), size=(1, 1), pattern="triangular"),
            "pitch: ",
        ),
        (lambda: sp.Perforated(layers=SHEET, holes=[], resolution=8, pitch=1), "holes: .*one hole"),
        (lambda: sp.Perforated(**HOLES, resolution=0, pitch=1), "resolution: "),
        (lambda: sp.Unidirectional(**UD | {"fibre_fraction": 60}), "fibre_fraction: .*such as 0.6"),
        (lambda: sp.Unidirectional(**UD | {"matrix": CARBON}), "matrix: .*isotropic"),
        (
            lambda: sp.Unidirectional(**UD | {"matrix": sp.Elastic(E=3e3, nu=0.3)}),
            "matrix: .*expansion",
        ),
        (lambda: sp.Unidirectional(**UD, Xt=2000), "Xc: .*missing"),
        (lambda: sp.Unidirectional(**UD, **STRENGTHS, S23=60, beta_ft=3), "beta_fc: .*missing"),
        (lambda: WEAVE.replace(yarn=CARBON), "goes with `fibre`"),
        (lambda: WEAVE.replace(areal_weight=2e-10), "either this or `areal_weight`"),
        (lambda: WEAVE.replace(fibre_fraction=0.75).build(), "fibre_fraction: .*Widen"),
        (
            lambda: WEAVE.replace(fibre_fraction=None, areal_weight=200).build(),
            "areal_weight: .*units",
        ),
        (lambda: WEAVE.replace(yarn_strengths={"XT": 1}), r"yarn_strengths.XT: .*'Xt'"),
        (lambda: WEAVE.replace(yarn_strengths={"Xt": 1}).build(), "yarn_strengths.Xc: "),
        (lambda: sp.Layer(cell=WEAVE, material=RESIN), "cell: .*`material`"),
        (lambda: sp.Layer(thickness=1), "material: .*missing"),
        (lambda: sp.Layer(material=RESIN), "thickness: .*missing"),
        (lambda: RESIN.replace(expansion=[1e-6, 2e-6]), "expansion: .*no axes"),
        (lambda: CARBON.replace(expansion=[1e-6] * 4), "expansion: .*two or three"),
        (lambda: sp.Plastic(E=200e3, nu=0.3, yield_stress=300, strength=400), "strength: "),
    ],
)
def test_mistakes_name_their_key(make, message):
    with pytest.raises(sp.InputError, match=message):
        make()


def test_what_a_weave_needs_said(caplog):
    caplog.set_level("INFO")
    cracking = WEAVE.replace(
        matrix=sp.ResinDamage(E=3350, nu=0.35, strength=80, beta=3, expansion=0)
    )
    sp.Laminate(layers=[sp.Layer(cell=cracking)]).build()
    assert "stays elastic" in caplog.text
    assert "alone" not in caplog.text
    WEAVE.build()
    assert "alone is much softer" in caplog.text


def test_a_layer_has_the_temperature_of_its_own_faces():
    section = sp.build_section(sp.Laminate(layers=[sp.Layer(cell=WEAVE)]))
    rise, difference = section.peaks(np.zeros((2, 8)), [[50, 0], [0, 100]])["von_mises"]
    assert difference == pytest.approx(rise)
    assert rise > 1
