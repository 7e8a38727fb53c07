"""Thermal strain, against closed forms, an independent program and the full field."""

import numpy as np
import pytest

import sca_plate as sp

STEEL = sp.Elastic(E=200e3, nu=0.3, expansion=12e-6)
ALUMINIUM = sp.Plastic(E=70e3, nu=0.3, yield_stress=100, hardening=2e3, expansion=23e-6)
METHODS = {
    "sca": {"clusters": 16},
    "uniform": {"clusters": 16, "reference": "uniform"},
    "modal": {"method": "modal", "clusters": 24, "modes": 12},
    "fft": {"method": "fft"},
    "solid sca": {"solid": True, "clusters": 64},
    "solid modal": {"solid": True, "method": "modal", "clusters": 48, "modes": 16},
    "solid fft": {"solid": True, "method": "fft"},
}
EITHER = pytest.mark.parametrize("solid", [False, True], ids=["plate", "solid"])


def layers(*pairs):
    return [sp.Layer(material=material, thickness=thickness) for material, thickness in pairs]


def pins():
    """Steel pins through a sheet of aluminium, under a skin of steel."""
    phases = np.ones((6, 6, 2), int)
    phases[:, :, 0] = np.pad(np.ones((2, 2), int), 2)
    return sp.Cell((1, 1), [-0.15, 0.1, 0.15], phases, (ALUMINIUM, STEEL), layer_voxels=[4, 1])


@pytest.mark.parametrize("method", ["sca", "uniform", "fft", "solid sca"])
def test_one_material_with_holes_expands_freely(cross_cell, method):
    section = sp.build_section(cross_cell(8, ALUMINIUM, thickness=2.0), **METHODS[method])
    assert section.expansion == pytest.approx([23e-6, 23e-6, 0, 0, 0, 0], abs=1e-18)
    micro = section.microstate(1)
    response = micro.trial(23e-6 * np.array([[500, 500, 0, 100, 100, 0, 0, 0]]), 1, [[500, 200]])
    micro.commit()
    assert np.abs(response.resultants).max() < 1e-9
    assert micro.peaks()["von_mises"] < 1e-9


@EITHER
def test_a_bimetal_curls_as_timoshenko_says(solid):
    cell = sp.Laminate(layers=layers((STEEL, 1.0), (ALUMINIUM, 2.0)))
    m, n = 1 / 2, 200 / 70
    curvature = (
        6 * 11e-6 * (1 + m) ** 2 / (3 * (3 * (1 + m) ** 2 + (1 + m * n) * (m * m + 1 / (m * n))))
    )
    assert sp.build_section(cell, solid=solid).expansion[3:] == pytest.approx(
        [curvature] * 2 + [0], abs=1e-13
    )


@EITHER
def test_a_ply_expands_along_its_own_axes(solid):
    ply = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4, expansion=[-1e-6, 29e-6])
    cell = sp.Laminate(layers=[sp.Layer(material=ply, thickness=2, angle=30)])
    section = sp.build_section(cell, solid=solid)
    free = 1e-6 * np.array([6.5, 21.5, -15 * 3**0.5])
    assert section.expansion == pytest.approx([*free, 0, 0, 0], abs=1e-13)
    response = section.microstate(1).trial([[0, 0, 0, *(50 * free), 0, 0]], 1, [[0, 100]])
    assert np.abs(response.resultants).max() < 1e-6


def test_a_carbon_weave_agrees_with_an_independent_program(foreign_files):
    yarn = sp.Orthotropic(
        E1=159520, E2=11660, nu12=0.267, nu23=0.47, G12=3813, expansion=[-4e-7, 3e-5]
    )
    resin = sp.Elastic(E=3170, nu=0.35, expansion=60e-6)
    cell = sp.TexGen(file=foreign_files / "texgen" / "plain_20x16x8.inp", yarn=yarn, matrix=resin)
    section = sp.build_section(cell, solid=True, method="fft")
    assert section.expansion[:2] == pytest.approx([4.961e-6, 5.4763e-6], rel=1e-3)


@EITHER
def test_two_isotropic_phases_obey_levin(solid):
    """A fibre and a matrix of one bulk modulus in the plane expand by the rule of mixtures."""
    inner = STEEL.replace(expansion=30e-6)
    cell = sp.Cell(
        (1, 1),
        [-0.1, 0.1],
        np.pad(np.ones((3, 3, 1), int), ((1, 2), (1, 2), (0, 0))),
        (STEEL, inner),
    )
    found = sp.build_section(cell, solid=solid, method="fft").expansion
    assert found[:2] == pytest.approx([12e-6 + 18e-6 / 4] * 2, rel=1e-6)


@EITHER
def test_a_held_sheet_yields_when_heated_and_is_left_in_tension(solid):
    metal = ALUMINIUM.replace(hardening=0)
    micro = sp.build_section(sp.Laminate(layers=layers((metal, 2.0))), solid=solid).microstate(1)
    modulus = 70e3 / 0.7 * 23e-6
    for rise, stress in ((20, -20 * modulus), (60, -100), (0, 60 * modulus - 100)):
        response = micro.trial(np.zeros((1, 8)), 1, [[rise, 0]])
        micro.commit()
        assert response.N[0] == pytest.approx([2 * stress, 2 * stress, 0], abs=1e-4)
        assert micro.peaks()["von_mises"] == pytest.approx(abs(stress))


@EITHER
@pytest.mark.parametrize(
    "core",
    [
        ALUMINIUM.replace(hardening=0),
        sp.ResinDamage(E=70e3, nu=0.3, strength=100, beta=2, expansion=23e-6),
    ],
    ids=["plastic", "damage"],
)
def test_a_core_between_held_skins_has_its_own_thermal_strain(core, solid):
    cell = sp.Laminate(layers=layers((STEEL, 0.5), (core, 1.0), (STEEL, 0.5)))
    micro = sp.build_section(cell, solid=solid).microstate(1)
    response = micro.trial(np.zeros((1, 8)), 1, [[60, 0]])
    micro.commit()
    ratio, skin = 70e3 / 0.7 * 23e-6 * 60 / 100, 200e3 / 0.7 * 12e-6 * 60
    stress = 100 * (ratio * np.exp((1 - ratio**2) / 2) if core.softens else 1)
    assert response.N[0, :2] == pytest.approx([-skin - stress] * 2, rel=1e-6)
    local = micro.local_fields(0)
    expected = np.where(local.cell.phases == 0, -skin, -stress)
    assert local.fields["stress"][..., 0] == pytest.approx(expected, rel=1e-6)


def heated_and_cooled(section):
    micro, found = section.microstate(1), []
    for share in (0.1, 0.5, 1, 0.5, 0):
        strain = share * np.array([[3, 1, 1, -4, 2, 0, 0, 0]]) * 1e-3
        found.append(micro.trial(strain, 1, [[200 * share, 60 * share]]).resultants[0])
        micro.commit()
    return np.array(found)


@pytest.fixture(scope="module")
def resolved():
    return {
        x: heated_and_cooled(sp.build_section(pins(), method="fft", solid=x)) for x in (False, True)
    }


@pytest.mark.parametrize("method", [name for name in METHODS if "fft" not in name])
@pytest.mark.slow
def test_every_method_follows_the_full_field_and_survives_a_file(
    method, resolved, path_error, tmp_path
):
    section = sp.build_section(pins(), **METHODS[method])
    found, exact = heated_and_cooled(section), resolved[section.options.solid]
    assert path_error(section.stiffness, found, exact) < 0.03
    assert path_error(section.stiffness, found[:1], exact[:1]) < (
        0.01 if method == "uniform" else 1e-6
    )
    section.save(tmp_path / "section.h5")
    assert heated_and_cooled(sp.load_section(tmp_path / "section.h5")) == pytest.approx(found)


@pytest.mark.parametrize("method", METHODS)
def test_the_tangent_holds_at_a_temperature_and_a_snapshot_keeps_it(method):
    section = sp.build_section(pins(), **METHODS[method])
    strain, step = (
        1e-3 * np.array([3, 1, 1, -4, 2, 0, 1, 0]),
        1e-7 * np.array([1, -2, 1, 3, 1, 2, 1, 1]),
    )
    micro = section.microstate(3)
    response = micro.trial([strain, strain + step, strain - step], 1, [[200, 60]] * 3)
    change = (response.resultants[1] - response.resultants[2]) / 2
    assert response.tangent[0] @ step == pytest.approx(change, abs=0.01 * np.abs(change).max())
    micro.commit()
    copy = section.microstate(3)
    copy.restore(micro.snapshot())
    assert copy.peaks()["von_mises"] == pytest.approx(micro.peaks()["von_mises"])


def test_bad_temperatures():
    still = sp.Elastic(E=70e3, nu=0.3, name="still")
    cold = sp.build_section(sp.Laminate(layers=layers((still, 1))))
    assert cold.expansion is None
    with pytest.raises(sp.InputError, match=r"temperature.*`expansion`"):
        cold.microstate(1).trial(np.zeros((1, 8)), 1, [[1, 0]])
    mixed = sp.build_section(sp.Laminate(layers=layers((still, 1), (STEEL, 1))))
    assert "no `expansion` in still" in mixed.warnings[0]
    with pytest.raises(sp.InputError, match=r"temperature.*\(1, 2\)"):
        mixed.microstate(1).trial(np.zeros((1, 8)), 1, [1])
    assert not mixed.microstate(1).trial(np.zeros((1, 8)), 1, [[np.nan, 0]]).converged[0]


def test_a_held_bimetal_yields_under_a_difference_as_its_layers_do():
    """Nothing strains, so the stress at each height follows from its own temperature."""
    cell = sp.Laminate(layers=layers((STEEL, 1.0), (ALUMINIUM.replace(hardening=0), 1.0)))
    section = sp.build_section(cell)
    held = section.microstate(1).trial(np.zeros((1, 8)), 1, [[100, 60]]).resultants
    assert held[0, 0] == pytest.approx(-200e3 / 0.7 * 12e-6 * 85 - 100, rel=1e-6)
    elastic = section.microstate(1).trial(np.zeros((1, 8)), 1, [[0, 10]]).resultants
    assert section.peaks(elastic, [[0, 10]])["von_mises"] == pytest.approx(200e3 / 0.7 * 12e-6 * 5)


@pytest.mark.parametrize("method", ["modal", "solid modal"])
def test_a_free_cell_relaxes_its_own_stresses_however_hot(method):
    found = []
    for options in (METHODS[method], {"method": "fft", "solid": "solid" in method}):
        section = sp.build_section(pins(), **options)
        micro = section.microstate(1)
        for rise in (300, 1000, 3000):
            response = micro.trial([np.append(rise * section.expansion, [0, 0])], 1, [[rise, 0]])
            micro.commit()
        found.append(response.N[0, 0])
    assert found[0] == pytest.approx(found[1], rel=0.05)


def test_a_stack_that_has_yielded_in_heat_reports_the_stress_that_is_left():
    core = ALUMINIUM.replace(hardening=0, yield_stress=50)
    section = sp.build_section(sp.Laminate(layers=layers((STEEL, 1), (core, 1), (STEEL, 1))))
    micro, strain = section.microstate(1), 12e-6 * 200 + 25 * 0.7 / 200e3
    assert (
        pytest.approx(0, abs=1e-4)
        == micro.trial([[strain, strain, 0, 0, 0, 0, 0, 0]], 1, [[200, 0]]).N
    )
    micro.commit()
    assert micro.peaks()["von_mises"] == pytest.approx(50)
