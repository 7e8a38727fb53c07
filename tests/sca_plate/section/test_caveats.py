"""A section says what its grid and its stresses leave out, when that matters and only then."""

import re
from pathlib import Path

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.stresses import walls

STEEL = sp.Elastic(E=200e3, nu=0.3, strength=300, name="steel")
FOIL = sp.Elastic(E=70e3, nu=0.33, strength=215, name="foil")
FOAM = sp.Elastic(E=80, nu=0.3, strength=1.5, name="foam")
METAL = sp.Plastic(E=200e3, nu=0.3, yield_stress=300, hardening=2e3)
PLY = sp.Orthotropic(
    E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4, Xt=2000, Xc=1200, Yt=50, Yc=200, S12=80, S23=60
)
# The critical stress of the foil, over its buckling coefficient and (t / b)².
EULER = np.pi**2 * 70e3 / (12 * (1 - 0.33**2))


def layer(material, thickness, angle=0):
    return sp.Layer(material=material, thickness=thickness, angle=angle)


def stack(*layers, **options):
    return sp.build_section(sp.Laminate(layers=layers), **options)


def holed(layers, *holes, pixels=24, **keys):
    return sp.Perforated(pitch=1, resolution=pixels, layers=layers, holes=holes, **keys)


def load(**values):
    return np.array([[values.get(name, 0.0) for name in sp.toolkit.RESULTANTS]])


def said(section, words, **values):
    return [text for text in section.caveats_under(load(**values)) if words in text]


def buckling_factor(section, words, **values):
    (text,) = said(section, words, **values)
    return float(re.search(r"at about (\S+) times", text)[1])


def test_stretch_bending_and_shear_peak_between_the_faces():
    z = np.linspace(-0.5, 0.5, 1001)
    exact = np.hypot(100 + 12 * 7 * z, 3**0.5 * 1.5 * 40 * (1 - 4 * z**2)).max()
    found = stack(layer(STEEL, 1)).peaks(load(Nxx=100, Mxx=7, Qx=40))["von_mises"]
    assert found == pytest.approx(exact, rel=0.01)


def test_a_core_fails_in_shear_as_sandwich_theory_says():
    sandwich = stack(layer(STEEL, 0.5), layer(FOAM, 10), layer(STEEL, 0.5))
    envelope = sp.failure_envelope(sandwich, "Qx", "Qy")
    assert np.hypot(*envelope.resultants.T) == pytest.approx(10.5 * 1.5 / 3**0.5, rel=0.002)
    assert {sandwich.material_names[x] for x in envelope.materials} == {"foam"}


@pytest.mark.parametrize(
    "layers",
    [
        [layer(PLY, 0.25, angle) for angle in (0, 45, -30, 90)],
        [layer(STEEL, 0.2), layer(FOAM.replace(strength=None), 3)],
    ],
    ids=["unsymmetric", "coated"],
)
def test_a_laminate_has_the_shear_stress_of_a_fine_solid(layers):
    loads = np.random.default_rng(0).normal(size=(20, 8)) * [1, 1, 1, 0.02, 0.02, 0.02, 3, 3]
    solid = sp.build_section(sp.Laminate(layers=layers, voxels_per_layer=32), solid=True)
    found, exact = (each.peaks(loads)["utilisation"] for each in (stack(*layers), solid))
    assert found == pytest.approx(exact, rel=0.02)


def test_a_thick_tubesheet_has_the_ligament_stress_of_the_solid():
    cell = holed([layer(STEEL, 5)], sp.Circle(diameter=0.7), pixels=20, pattern="triangular")
    loads = np.vstack([load(Qx=100), load(Mxx=100, Myy=30, Qx=100), load(Nyy=200, Qy=100)])
    plate, solid = (sp.build_section(cell, solid=x, method="fft") for x in (False, True))
    for name in ("ligament_stress", "utilisation"):
        assert plate.peaks(loads)[name] == pytest.approx(solid.peaks(loads)[name], rel=0.1)


def test_the_fields_of_a_plate_cell_have_its_peak_in_shear():
    micro = sp.replay(stack(layer(STEEL, 1)), [1e-4 * load(Qx=1)], [1])
    peak = micro.local_fields(0).fields["peak_von_mises"].max()
    assert peak == pytest.approx(1.5 * 3**0.5 * 5 / 6 * 200e3 / 2.6 * 1e-4)


def test_a_file_without_shear_stresses_finds_them():
    old = sp.load_section(Path(__file__).with_name("format_4") / "uniform.h5")
    new = sp.build_section(old.cell, **dict(old.options))
    assert old.peaks(load(Qx=1))["utilisation"] == pytest.approx(
        new.peaks(load(Qx=1))["utilisation"]
    )


@pytest.mark.parametrize("solid", [False, True])
def test_a_kirchhoff_section_says_when_shear_would_govern(solid):
    sheet = stack(layer(STEEL, 1), theory="kirchhoff", solid=solid)
    # Shear governs where 1.5 sqrt(3) Q / h passes 6 M / h².
    assert not sheet.caveats_under(load(Mxx=1, Qx=2.2))
    assert said(sheet, "mindlin", Mxx=1, Qx=2.6)
    layers = layer(STEEL, 0.5), layer(FOAM, 10), layer(STEEL, 0.5)
    assert said(stack(*layers, theory="kirchhoff", solid=solid), "mindlin", Mxx=100, Qx=1)


def test_a_plate_cell_says_when_it_should_have_yielded_in_shear():
    sheet = stack(layer(METAL, 1))
    assert said(sheet, "neither yields", Qx=150)
    assert said(sheet, "neither yields", Mxx=60, Qx=80)
    assert not sheet.caveats_under(np.vstack([load(Mxx=70, Qx=20), load(Qx=100)]))
    assert not said(stack(layer(METAL, 1), solid=True), "neither yields", Qx=150)


def test_bonds_are_named_where_their_shear_counts():
    plies = stack(*(layer(PLY, 0.25, angle) for angle in (0, 90, 90, 0)))
    assert said(plies, "bonds", Mxx=2, Qx=1)
    assert not said(plies, "bonds", Mxx=50, Qx=1)
    assert not said(stack(layer(STEEL, 1), layer(STEEL, 1, 45)), "bonds", Qx=1)
    assert any("bonds" in text for text in sp.failure_envelope(plies, "Mxx", "Qx").caveats)


def test_crossed_plies_at_a_hole_need_the_solid():
    cell = holed([layer(PLY, 0.1, x) for x in (0, 90, 0)], sp.Circle(diameter=0.6), pixels=12)
    plate, solid = (sp.build_section(cell, solid=x, method="fft") for x in (False, True))
    assert ["unlike plies" in str(each.caveats) for each in (plate, solid)] == [True, False]
    assert solid.peaks(load(Nxy=1))["utilisation"] > 1.1 * plate.peaks(load(Nxy=1))["utilisation"]


@pytest.mark.parametrize(
    ("hole", "words"),
    [
        (sp.Rectangle(length=0.63, width=0.63), "corners"),
        (sp.Ellipse(length=0.8, width=0.6), "end of a hole is about 22 pixels"),
    ],
)
def test_a_wide_hole_may_have_a_sharp_end(hole, words):
    cell = holed([layer(STEEL, 0.01)], hole, pixels=48)
    assert words in sp.build_section(cell, method="fft", theory="kirchhoff").caveats[0]


def test_the_errors_beyond_yield_are_told_beyond_yield(epoxy):
    cell = holed([layer(METAL.replace(hardening=0), 0.01)], sp.Circle(diameter=0.5), pixels=12)
    clusters = sp.build_section(cell, clusters=4)
    assert not clusters.caveats_under(load(Nxx=0.5))
    assert said(clusters, "limit load", Nxx=3) and said(clusters, "averages", Nxx=3)
    assert not said(sp.build_section(cell, clusters=4, tolerance=0.01), "limit load", Nxx=3)
    assert not sp.build_section(cell, method="fft").caveats_under(load(Nxx=3))
    assert said(stack(layer(epoxy, 1)), "depend on the mesh", Nxx=72)
    assert not stack(layer(epoxy, 1)).caveats_under(load(Nxx=50))


def honeycomb(cell_size, wall, face, foil=FOIL):
    faces = [layer(foil, face)]
    sizes = dict(cell_size=cell_size, wall_thickness=wall, core_thickness=15, resolution=32)
    cell = sp.Honeycomb(**sizes, core=foil, bottom=faces, top=faces, core_voxels=3)
    return sp.build_section(cell, solid=True, method="fft")


def test_a_light_honeycomb_buckles_before_it_yields(tmp_path):
    """Its cells are 3/8 inch, in a foil of 0.0007 inch."""
    honeycomb(9.525, 0.0178, 0.2).save(tmp_path / "a.h5")
    section, side = sp.load_section(tmp_path / "a.h5"), 9.525 / 3**0.5
    critical = (5.35 + 4 * (side / 15) ** 2) * EULER * (0.0178 / side) ** 2
    # Across the ribbons the single walls carry all shear: Q = tau t d / (sqrt(3) side).
    shear = critical * 0.0178 * 15.2 / 9.525
    assert buckling_factor(section, "walls", Qy=1) == pytest.approx(shear, rel=0.2)
    dimple = 2 * 70e3 / (1 - 0.33**2) * (0.2 / 9.525) ** 2
    assert buckling_factor(section, "dimple", Nxx=-0.4) == pytest.approx(dimple, rel=0.1)
    assert not section.caveats_under(load(Nxx=1))
    assert re.search(r"buckling.*Qx at .*Qy at [2-4]\.?\d* %", section.caveats[-1])


def test_a_honeycomb_that_yields_first_has_no_such_caveat():
    section = honeycomb(9.525, 0.0178, 0.2, FOIL.replace(strength=4))
    assert "buckl" not in str(section.caveats)
    assert not section.caveats_under(load(Mxx=100, Qx=10))


def test_the_faces_of_a_corrugated_core_buckle_between_its_crests():
    faces = [layer(FOIL, 0.3)]
    sizes = dict(pitch=16, core_thickness=4, wall_thickness=0.5)
    cell = sp.Corrugated(**sizes, core=FOIL, bottom=faces, top=faces)
    section = sp.build_section(cell, solid=True, method="fft")
    # Along the flutes, the whole section has one stress.
    area, critical = cell.build().volume_fractions[0] * 4.6, 4 * EULER * (0.3 / 15) ** 2
    assert buckling_factor(section, "walls", Nyy=-area) == pytest.approx(critical, rel=0.2)
    assert not section.caveats_under(load(Nyy=1))


@pytest.mark.parametrize("turned", [False, True])
def test_a_skin_is_found_between_its_ribs(turned):
    phases = np.zeros((80, 1, 2), int)
    phases[np.arange(80) % 40 > 1, :, 1] = -1
    cell = sp.Cell((40, 40), [-3, -2.5, 3], phases.swapaxes(0, int(turned)), [FOIL])
    for panel in (panels := list(walls._panels(cell))):
        thickness, sides = panel.critical.args
        assert (thickness, sides[0]) == pytest.approx((0.5, 20), rel=0.05)
    assert panels


def test_faces_wrinkle_on_a_light_foam_in_any_direction_and_units():
    hoff = 0.5 * (200e3 / 0.91 * 30 * 30 / 2.6) ** (1 / 3)
    for mm in (1, 1e-3):
        skin, foam = (
            STEEL.replace(E=x / mm**2, strength=y / mm**2) for x, y in ((2e5, 600), (30, 9))
        )
        section = stack(layer(skin, 0.5 * mm), layer(foam, 60 * mm), layer(skin, 0.5 * mm))
        for forces in ({"Nxx": -1}, {"Nxy": 1}):
            scaled = {name: x / mm for name, x in forces.items()}
            assert buckling_factor(section, "wrinkle", **scaled) == pytest.approx(hoff, rel=0.04)
    thin = stack(layer(STEEL, 0.5), layer(FOAM.replace(E=30), 5), layer(STEEL, 0.5))
    assert buckling_factor(thin, "crimp", Nxx=-1) == pytest.approx(30 / 2.6 * 5.5**2 / 5, rel=0.02)


def test_thin_ribs_without_a_closed_form_are_named():
    phases = np.zeros((24, 24, 2), int)
    phases[1:, 1:, 1] = -1
    waffle = sp.Cell((48, 48), [-2, -1.7, 2], phases, [FOIL])
    assert "leaves out their buckling" in sp.build_section(waffle, method="fft").caveats[-1]


def slit_sheet(pixels, *holes):
    cell = sp.Perforated(
        size=(10, 10), resolution=(pixels, pixels), layers=[layer(STEEL, 0.03)], holes=holes
    )
    return sp.build_section(cell, method="fft", theory="kirchhoff")


def test_slits_one_pixel_wide_are_told():
    places = {(2.5, 2.5): 0, (7.5, 7.5): 0, (7.5, 2.5): 90, (2.5, 7.5): 90}
    slits = [sp.Rectangle(length=8, width=0.25, center=x, angle=a) for x, a in places.items()]
    coarse, fine = slit_sheet(40, *slits), slit_sheet(80, *slits)
    assert "void fraction is 8 %, not 16 %, and its stiffness" in coarse.warnings[0]
    assert not fine.warnings
    assert fine.cell.summary()["void_fraction"] == pytest.approx(0.08)
    assert fine.constants["Ex"] * 3500 / 200e3 == pytest.approx(80, rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_hole_is_right_or_told(seed):
    rng = np.random.default_rng(seed)
    width, angle = rng.uniform(0.5, 1.5), rng.uniform(0, 90) * (seed % 2)
    slit = sp.Slot(length=7, width=width, angle=angle, center=5 + rng.random(2))
    coarse, fine = slit_sheet(20, slit), slit_sheet(100, slit)
    errors = [fine.constants[name] / coarse.constants[name] - 1 for name in ("Ex", "Ey", "Gxy")]
    area = (7 - width) * width + np.pi * width**2 / 4
    error = np.abs([*errors, 100 * coarse.cell.summary()["void_fraction"] / area - 1]).max()
    assert error > 0.03 if coarse.warnings else error < 0.1


def test_a_ligament_that_falls_between_the_pixels_is_told(caplog):
    holes = [sp.Rectangle(length=3, width=3, center=(x, 5)) for x in (3.42, 6.58)]
    assert "ligaments that this grid loses" in slit_sheet(20, *holes).warnings[0]
    ply = sp.Perforated(size=(10, 10), resolution=(20, 20), layers=[layer(STEEL, 1)], holes=holes)
    sp.Laminate(layers=[sp.Layer(cell=ply, thickness=4)]).build()
    assert caplog.text.count("ligaments that this grid loses") == 2


def test_a_drawing_with_ligaments_of_one_pixel_is_told():
    grid = np.zeros((12, 12), int)
    grid[0] = grid[:, 0] = 1
    cell = sp.Voxels(file=grid, size=(12, 12, 0.03), phases={0: "void", 1: STEEL})
    wide = cell.replace(file=np.kron(grid | np.roll(grid, (1, 1), (0, 1)), np.ones((4, 4), int)))
    options = {"method": "fft", "theory": "kirchhoff"}
    assert "too narrow" in sp.build_section(cell, **options).warnings[0]
    assert not sp.build_section(wide, **options).warnings


def test_the_layers_of_a_stack_give_each_message_once(epoxy, caplog):
    def weave(shift):
        sizes = dict(spacing=2, yarn_width=1.8, yarn_height=0.1, resolution=(8, 8, 3))
        return sp.Woven(weave="plain", yarn=PLY, matrix=epoxy, ply_shifts=[(shift, 0)], **sizes)

    layers = [sp.Layer(cell=weave(2 * (number % 2))) for number in range(8)]
    sizes = dict(pitch=8, core_thickness=3, wall_thickness=0.5)
    for cell in (
        sp.Laminate(layers=layers),
        sp.Corrugated(**sizes, core=FOIL, bottom=layers, top=layers),
    ):
        caplog.clear()
        cell.build()
        assert len(caplog.messages) == len(set(caplog.messages)) == 2


def test_one_row_among_many_is_found():
    rows = np.random.default_rng(0).normal(size=(20_000, 8))
    sheet = stack(layer(METAL, 1))
    assert not sheet.caveats_under(rows)
    rows[12_345] = load(Qy=-150)
    assert "neither yields" in sheet.caveats_under(rows)[0]


def test_a_thick_plate_of_a_weave_needs_the_solid():
    sizes = dict(spacing=2, yarn_width=1.8, yarn_height=0.05, resolution=(8, 8, 4))
    weave = sp.Woven(weave="plain", yarn=PLY, matrix=FOIL.replace(E=3e3), **sizes)
    section = sp.build_section(weave, method="fft")
    assert said(section, "a third too high", Mxx=0.1, Qx=1)
    assert not said(section, "a third too high", Mxx=1, Qx=1)


def test_a_perforated_sandwich_says_that_its_faces_bend_under_a_shear_force():
    face, hole = layer(FOIL.replace(strength=None), 0.05), sp.Circle(diameter=0.6)
    layers = [face, layer(FOAM.replace(strength=None), 0.5), face]
    cell, words = holed(layers, hole, pixels=12), "perforated sandwich"
    plate, solid = (sp.build_section(cell, solid=x, method="fft") for x in (False, True))
    assert solid.peaks(load(Qx=1))["von_mises"] > 3 * plate.peaks(load(Qx=1))["von_mises"]
    assert said(plate, words, Mxx=1, Qx=1)[0].endswith("Set solid = true.")
    assert "mindlin" in said(sp.build_section(cell, theory="kirchhoff"), words, Qy=1)[0]
    assert not said(plate, words, Mxx=1000, Qx=1)
    plain = sp.build_section(holed([face], hole, pixels=12))
    assert not any(said(each, words, Qx=1) for each in (solid, plain, stack(*layers)))


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize(
    ("hardening", "strain", "free", "is_said"),
    [(0, 0.01, 5, True), (20, 0.01, 5, False), (0, 0.001, 5, False), (0, 0.01, 2, False)],
)
def test_a_path_names_the_strains_that_a_yield_plateau_leaves_open(
    caplog, solid, unit, hardening, strain, free, is_said
):
    law = sp.Plastic(E=200e3 * unit, nu=0.3, yield_stress=300 * unit, hardening=hardening * unit)
    control = ["strain"] + ["stress"] * free + ["strain"] * (5 - free)
    path = sp.LoadPath(points=[[strain, 0, 0, 0, 0, 0]], control=control)
    list(sp.follow_path(stack(layer(law, unit**-0.5), solid=solid), path))
    assert caplog.text.count("yield plateau") == is_said
    assert ("determine kappa_xx, kappa_yy." in caplog.text) == is_said


def test_a_grid_that_could_not_be_doubled_still_has_its_warnings_and_caveats():
    layers = [sp.Layer(material=sp.Elastic(E=200e3, nu=0.3, strength=300), thickness=3)]
    cell = sp.Perforated(size=(1025, 1), resolution=(4100, 4), layers=layers, holes=[])
    section = sp.build_section(cell, method="fft", theory="kirchhoff", cache=False)
    assert section.warnings == ()
    assert not any("pixels across" in caveat for caveat in section.caveats)
