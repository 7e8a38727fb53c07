"""The largest stress in a cell and its margin, against closed forms and against every voxel."""

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.stresses import hot_spots

STEEL = sp.Elastic(E=200e3, nu=0.3, strength=300, name="steel")
MODULI = dict(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)
STRENGTHS = dict(Xt=2000, Xc=1200, Yt=50, Yc=200, S12=80, S23=60)
BETAS = dict(beta_ft=9, beta_fc=7, beta_mt=4, beta_mc=4, beta_s=3)
PLY = sp.Orthotropic(**MODULI, **STRENGTHS, name="ply")
EITHER = pytest.mark.parametrize("solid", [False, True], ids=["plate", "solid"])


def stack(material, *angles, thickness=1.0):
    return [sp.Layer(material=material, thickness=thickness, angle=x) for x in angles or [0]]


def sheet(material=STEEL, diameter=0.6, pixels=24, thickness=0.01, **keys):
    layers, holes = stack(material, thickness=thickness), [sp.Circle(diameter=diameter)]
    return sp.Perforated(pitch=1, resolution=pixels, layers=layers, holes=holes, **keys)


def alone(*values):
    return np.diag(np.pad(np.array(values, float), (0, 8 - len(values))))[np.flatnonzero(values)]


@EITHER
def test_a_sheet_has_the_stress_of_its_faces(solid):
    section = sp.build_section(sp.Laminate(layers=stack(STEEL, thickness=2)), solid=solid)
    peaks = section.peaks([[0, 0, 0, 100, 0, 0, 0, 0], [-100, 0, 0, 100, 0, 0, 0, 0], np.eye(8)[5]])
    assert peaks["von_mises"] == pytest.approx([150, 200, 1.5 * 3**0.5], rel=1e-6)
    assert peaks["utilisation"] == pytest.approx(peaks["von_mises"] / 300)
    assert sp.FAILURE_MODES[peaks["failure_mode"][0]] == "von Mises"
    assert "ligament_stress" not in peaks


@EITHER
def test_a_sheet_has_the_parabola_of_shear(solid):
    section = sp.build_section(sp.Laminate(layers=stack(STEEL)), solid=solid)
    assert section.peaks(np.eye(8)[6:])["von_mises"] == pytest.approx([1.5 * 3**0.5] * 2, rel=0.025)


@pytest.mark.parametrize(
    ("diameter", "pixels", "exact", "bound"),
    [
        (0.5, 64, 3.278, 0.06),
        (0.6, 64, 3.608, 0.06),
        (0.8, 64, 5.774, 0.06),
        pytest.param(0.6, 256, 3.608, 0.03, marks=pytest.mark.slow),
    ],
)
def test_the_peak_at_round_holes(diameter, pixels, exact, bound):
    cell = sheet(diameter=diameter, pixels=pixels)
    peaks = sp.build_section(cell, theory="kirchhoff", method="fft").peaks(0.01 * np.eye(6)[:2])
    assert peaks["von_mises"] == pytest.approx([exact] * 2, rel=bound)
    assert peaks["ligament_stress"] == pytest.approx([1 / (1 - diameter)] * 2, rel=0.005)


def test_ligaments_of_a_triangular_pattern_and_of_slots_are_in_equilibrium():
    staggered = sp.build_section(sheet(pixels=40, pattern="triangular"), method="fft")
    even = staggered.peaks([[0.01, 0.01, 0, 0, 0, 0, 0, 0]])
    assert even["ligament_stress"] == pytest.approx(1 / 0.4, rel=0.01)
    slots = sheet(pixels=20).replace(holes=[sp.Rectangle(length=0.8, width=0.4)])
    found = sp.build_section(slots, method="fft").peaks(0.01 * np.eye(8)[:2])["ligament_stress"]
    assert found == pytest.approx([1 / 0.6, 1 / 0.2], rel=1e-4)


@EITHER
def test_the_peak_does_not_depend_on_the_method(solid):
    metal = sp.Plastic(E=200e3, nu=0.3, yield_stress=300)
    loads = 0.1 * np.random.default_rng(0).normal(size=(5, 8))
    found = [
        sp.build_section(sheet(material, pixels=12, thickness=0.5), solid=solid, **options).peaks(
            loads
        )
        for material, options in ((STEEL, {"method": "fft"}), (metal, {"clusters": 2}))
    ]
    assert found[1]["utilisation"] == pytest.approx(found[0]["utilisation"], rel=1e-9)


@EITHER
@pytest.mark.parametrize(
    "ply", [PLY, sp.Hashin(**MODULI, **STRENGTHS, **BETAS)], ids=["ply", "law"]
)
def test_a_ply_fails_in_each_mode_at_its_strength(ply, solid):
    section = sp.build_section(sp.Laminate(layers=stack(ply)), solid=solid)
    peaks = section.peaks(np.vstack([alone(2000, 50, 80), alone(-1200, -200)]))
    assert peaks["utilisation"] == pytest.approx(1, rel=1e-6)
    assert [sp.FAILURE_MODES[mode] for mode in peaks["failure_mode"]] == [
        *("fibre tension", "matrix tension", "shear", "fibre compression", "matrix compression")
    ]


def test_a_cross_ply_fails_as_laminate_theory_says():
    q = np.linalg.inv([[1 / 140e3, -0.3 / 140e3], [-0.3 / 140e3, 1 / 10e3]])
    strain = np.linalg.solve(2 * (q + q[::-1, ::-1]), [1, 0])
    across = (q @ strain[::-1])[1]
    section = sp.build_section(sp.Laminate(layers=stack(PLY, 0, 90, 90, 0)))
    peaks = section.peaks(alone(1))
    assert peaks["utilisation"] == pytest.approx(across / 50, rel=1e-9)
    assert sp.FAILURE_MODES[peaks["failure_mode"][0]] == "matrix tension"


@pytest.mark.parametrize("fibre_shear", [0, 1])
def test_damage_starts_where_the_utilisation_is_one(fibre_shear):
    law = sp.Hashin(**MODULI, **STRENGTHS, **BETAS, fibre_shear=fibre_shear)
    section = sp.build_section(sp.Laminate(layers=stack(law, 30)))
    strains = np.random.default_rng(0).normal(size=(60, 8)) * np.repeat([1, 0], [3, 5])
    utilisation = section.peaks(strains @ section.stiffness)["utilisation"]
    assert section.peaks(3 * strains @ section.stiffness)["utilisation"] == pytest.approx(
        3 * utilisation
    )
    for factor in (0.999, 1.001):
        micro = sp.replay(section, [factor * strains / utilisation[:, None]], [1])
        assert ((micro.maxima()["damage"] > 0) == (factor > 1)).all()
        assert micro.peaks()["utilisation"] == pytest.approx(factor)


@EITHER
def test_screening_finds_the_peak_of_all_voxels(solid, monkeypatch):
    """Heat stresses every ply of this stack alike, and so tells no two points apart."""
    ply = PLY.replace(expansion=(0, 3e-5))
    cell = sheet(pixels=16 if solid else 32).replace(
        layers=stack(ply, 0, 45, -45, 90, 90, -45, 45, 0, thickness=0.04)
    )
    screened = sp.build_section(cell, solid=solid, method="fft", cache=False)
    for name in ("screened", "covering"):
        monkeypatch.setattr(hot_spots, name, lambda maps, *_, **__: maps)
    whole = sp.build_section(cell, solid=solid, method="fft", cache=False)
    rng = np.random.default_rng(0)
    masks = np.repeat([np.ones(8), np.arange(8) < 3, np.arange(8) >= 3], 100, axis=0)
    loads = (masks * rng.normal(size=(300, 8))) @ np.linalg.cholesky(whole.stiffness).T
    heat = 100 * rng.normal(size=(300, 2)) * (np.arange(300) < 50)[:, None]
    found, exact = screened.peaks(loads, heat), whole.peaks(loads, heat)
    for name in ("von_mises", "utilisation", "ligament_stress"):
        missed = np.abs(found[name] / exact[name] - 1)
        assert missed.mean() < 1e-4
        assert missed.max() < 0.01


def test_units_do_not_change_the_utilisation():
    loads = np.random.default_rng(0).normal(size=(20, 8))
    small = sp.Perforated(
        pitch=1e-3,
        resolution=16,
        layers=stack(STEEL.replace(E=200e9, strength=300e6), thickness=3e-4),
        holes=[sp.Circle(diameter=6e-4)],
    )
    first, second = (
        sp.build_section(x, method="fft") for x in (sheet(pixels=16, thickness=0.3), small)
    )
    in_metres = second.peaks(loads * np.repeat([1e3, 1, 1e3], [3, 3, 2]))
    assert in_metres["utilisation"] == pytest.approx(first.peaks(loads)["utilisation"], rel=1e-6)


@EITHER
def test_beyond_yield_the_stress_follows_the_law_and_the_utilisation_the_load(solid):
    metal = sp.Plastic(E=200e3, nu=0.3, yield_stress=300, hardening=5e3)
    section = sp.build_section(sp.Laminate(layers=stack(metal)), solid=solid)
    path = sp.LoadPath(points=[[450, 0, 0, 0, 0, 0], [0] * 6], control=["stress"] * 6, increments=3)
    peaks = [each.microstate.peaks() for each in sp.follow_path(section, path)]
    expected = np.array([150, 300, 450, 300, 150, 0])
    assert [each["von_mises"][0] for each in peaks] == pytest.approx(expected, abs=0.01)
    assert [each["utilisation"][0] for each in peaks] == pytest.approx(expected / 300, abs=1e-4)


def test_no_stress_passes_a_yield_stress_without_hardening():
    section = sp.build_section(
        sheet(sp.Plastic(E=200e3, nu=0.3, yield_stress=300), pixels=16), clusters=4
    )
    strains = np.outer(np.linspace(0, 4e-3, 30), np.eye(8)[0])
    micro = sp.replay(section, [strains], [1])
    peaks, is_elastic = micro.peaks(), micro.maxima()["plastic_strain"] == 0
    assert (is_elastic & (peaks["utilisation"] > 1)).any()
    assert peaks["von_mises"] == pytest.approx(300 * np.minimum(peaks["utilisation"], 1))


@EITHER
def test_an_elastic_skin_takes_the_load_that_its_core_sheds(solid):
    core = sp.Plastic(E=200e3, nu=0.3, yield_stress=1)
    layers = [*stack(STEEL), *stack(core), *stack(STEEL)]
    section = sp.build_section(sp.Laminate(layers=layers), solid=solid, method="fft")
    strain = 1e-3 * np.array([1, -0.3, 0, 0.2, -0.06, 0, 0, 0])
    peaks = sp.replay(section, [[strain]], [1]).peaks()
    # A solid cell's points lie a little inside its faces.
    assert peaks["von_mises"] == pytest.approx(200 * 1.3, rel=0.015 if solid else 1e-9)


@EITHER
def test_an_elastic_cell_shows_its_full_field_and_its_peak(solid):
    strain = [[1e-4 * np.array([1, 0, 2, 9, -3, 1, 0, 0])]]
    cell = sheet(pixels=16, thickness=0.3)
    few, full = (
        sp.replay(sp.build_section(cell, solid=solid, **x), strain, [1])
        for x in ({"clusters": 2}, {"method": "fft"})
    )
    fields = few.local_fields(0).fields
    resolved = full._full_field.local_fields(full._model, full._committed.take(np.arange(1))).fields
    assert fields["stress"] == pytest.approx(resolved["stress"], abs=1e-6)
    assert fields["peak_von_mises"].max() == pytest.approx(few.peaks()["von_mises"][0], rel=1e-3)
    assert fields["utilisation"] == pytest.approx(fields["peak_von_mises"] / 300)


def test_a_foil_that_is_thinner_than_its_voxels_counts():
    faces = stack(sp.Elastic(E=200e3, nu=0.3), thickness=0.5)
    cell = sp.Honeycomb(
        cell_size=6,
        wall_thickness=0.05,
        core_thickness=10,
        core=STEEL,
        bottom=faces,
        top=faces,
        resolution=32,
        core_voxels=2,
    )
    peaks = sp.build_section(cell, solid=True, method="fft").peaks(np.eye(8)[7:])
    # Across the ribbons the single walls carry all shear: Q = tau t d / s.
    assert 300 * peaks["utilisation"] == pytest.approx(3**0.5 * 6 / (0.05 * 10.5), rel=0.25)


def test_envelopes_are_those_of_von_mises_and_of_hashin():
    ellipse = sp.failure_envelope(sp.build_section(sp.Laminate(layers=stack(STEEL))), "nxx", "Nyy")
    x, y = ellipse.resultants.T
    assert ellipse.names == ("Nxx", "Nyy")
    assert x * x - x * y + y * y == pytest.approx(300**2)
    assert np.ptp(np.unwrap(np.arctan2(y, x))) == pytest.approx(2 * np.pi)
    box = sp.failure_envelope(sp.build_section(sp.Laminate(layers=stack(PLY))), "Nxx", "Nyy")
    assert [*box.resultants.min(0), *box.resultants.max(0)] == pytest.approx(
        [-1200, -200, 2000, 50]
    )
    assert set(box.modes) == {2, 3, 4, 5}


@pytest.mark.parametrize(
    ("material", "names", "message"),
    [
        (STEEL, ("Nxx", "Nx"), "not a resultant"),
        (STEEL, ("Mxx", "mxx"), "twice"),
        (STEEL, ("Mxx", "Qx"), "no shear forces"),
        (STEEL.replace(strength=None), ("Nxx", "Nyy"), "no material has a strength"),
    ],
)
def test_impossible_envelopes(material, names, message):
    section = sp.build_section(sp.Laminate(layers=stack(material)), theory="kirchhoff")
    with pytest.raises(sp.InputError, match=message):
        sp.failure_envelope(section, *names)


def test_what_a_utilisation_leaves_out_is_said():
    foam = sp.Elastic(E=80, nu=0.3, strength=1, name="foam")
    skin = stack(sp.Elastic(E=70e3, nu=0.3, name="skin"))
    sandwich = sp.build_section(sp.Laminate(layers=[*skin, *stack(foam, thickness=10), *skin]))
    assert not sandwich.warnings
    assert sandwich.caveats[0] == "The utilisation leaves out materials with no strength: skin."
    metal = sp.Plastic(E=200e3, nu=0.3, yield_stress=300)
    holes = {
        "about 10 pixels across": sp.Slot(length=0.8, width=0.31),
        "corners or steps": sp.Rectangle(length=0.5, width=0.5),
    }
    for words, hole in holes.items():
        assert (
            words
            in sp.build_section(
                sheet(metal, pixels=32).replace(holes=[hole]), method="fft"
            ).caveats[0]
        )
    assert not sp.build_section(sheet(pixels=52), method="fft").caveats


def test_an_oblique_ligament_carries_its_share_of_stretch_and_of_shear():
    """Holes in a square pattern that is turned by 45 degrees."""
    side = 2**0.5
    holes = [sp.Circle(diameter=0.6), sp.Circle(diameter=0.6, center=(0, 0))]
    cell = sp.Perforated(
        size=(side, side), resolution=(32, 32), layers=stack(STEEL, thickness=4), holes=holes
    )
    loads = 4 * np.array([[0.5, 0.5, 0.5, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1 / side, 1 / side]])
    plate, solid = (
        sp.build_section(cell, solid=x, method="fft").peaks(loads) for x in (False, True)
    )
    assert plate["ligament_stress"][0] == pytest.approx(1 / 0.4, rel=0.01)
    for each in (plate, solid):
        assert each["ligament_stress"][1] == pytest.approx(1.5 * 3**0.5 / 0.4, rel=0.04)


@EITHER
def test_a_brittle_layer_takes_the_load_that_yielding_ones_shed(solid):
    metal = sp.Plastic(E=200e3, nu=0.3, yield_stress=200)
    section = sp.build_section(
        sp.Laminate(layers=[*stack(metal), *stack(STEEL), *stack(metal)]), solid=solid
    )
    peaks = sp.replay(section, [[[6e-3, -1.8e-3, 0, 0, 0, 0, 0, 0]]], [1]).peaks()
    assert peaks["utilisation"] == pytest.approx(4)
    assert section.material_names[peaks["failure_material"][0]] == "steel"
