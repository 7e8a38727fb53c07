"""The law `ply` at a point: its datasheet's values, its tangent and its invariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sca_plate as sp
from sca_plate.materials.axes import IN_PLANE
from sca_plate.materials.base import solid_points
from sca_plate.materials.plane_stress import PlaneStress

TAPE = sp.Ply(
    **dict(E1=131.6e3, E2=9240.0, nu12=0.302, nu23=0.45, G12=4830.0),
    **dict(Xt=2063.0, Xc=1484.0, Yt=63.9, Yc=268.0, S12_offset=55.2, S12=91.6),
)
UNEQUAL = TAPE.replace(E3=12e3, G13=4000.0, G23=2500.0, nu13=0.25)


def points_of(law, size, count=1):
    if size == 6:
        return solid_points(law, count)
    stiffness = np.linalg.inv(law.compliance()[np.ix_(IN_PLANE, IN_PLANE)])
    return sp.MaterialPoints(np.repeat(stiffness[:, :, None], count, axis=2), None)


def unloaded(law, size, count=1):
    return np.zeros((1, law.solid_history_size if size == 6 else law.history_size, count))


def stresses(law, component, strains):
    """Follow one strain component in plane stress, with the others at zero."""
    history, found = unloaded(law, 3), []
    for value in strains:
        strain = value * np.eye(3)[None, :, [component]]
        stress, _, history = law.update(strain, history, points_of(law, 3), 1.0)
        found.append(stress[0, component, 0])
    return np.array(found)


def random_states(law, size, count=400):
    """Return a strain and the history before it, after three random steps of up to 3 %."""
    rng, history = np.random.default_rng(size), unloaded(law, size, count)
    strains = rng.normal(size=(4, 1, size, count)) * np.geomspace(1e-3, 3e-2, count)
    for strain in strains[:-1]:
        history = law.update(strain, history, points_of(law, size, count), 1.0)[2]
    return strains[-1], history


def test_the_shear_curve_passes_through_the_datasheets_points():
    offset = 55.2 / 4830 + 0.002
    assert_allclose(stresses(TAPE, 2, [0.002, offset, 0.05, 0.2]), [9.66, 55.2, 91.6, 91.6], 1e-9)
    linear = TAPE.replace(S12_offset=None)
    assert_allclose(stresses(linear, 2, [0.018, 0.02, 0.2]), [0.018 * 4830, 91.6, 91.6], 1e-9)


def test_the_shear_curve_is_a_power_law_and_unloads_elastically():
    stress = np.linspace(5, 91.6, 60)
    exponent = np.log((0.05 - 91.6 / 4830) / 0.002) / np.log(91.6 / 55.2)
    strain = stress / 4830 + 0.002 * (stress / 55.2) ** exponent
    found = stresses(TAPE, 2, [*strain, 0.04])
    assert_allclose(found, [*stress, 91.6 - 48.3], 0.01)


def test_a_measured_shear_curve_is_followed():
    rows = [[0, 0], [0.004, 19.32], [0.008, 38.64], [0.014, 56], [0.03, 74], [0.08, 101]]
    law = TAPE.replace(S12=None, S12_offset=None, shear_curve=rows)
    strain, stress = np.transpose(rows[1:])
    assert_allclose(stresses(law, 2, strain), stress, 1e-6)
    assert stresses(law, 1, [-0.5]) == pytest.approx(-268.0)


def test_a_crack_caps_the_tension_unloads_to_the_origin_and_shuts():
    law = TAPE.replace(S12_offset=None)
    modulus = points_of(law, 3).stiffness[1, 1, 0]
    found = stresses(law, 1, [0.005, 0.02, 0.01, 0, -0.01, 0.01, 0.03, -0.2])
    expected = [0.005 * modulus, 63.9, 31.95, 0, -0.01 * modulus, 31.95, 63.9, -268]
    assert_allclose(found, expected, 1e-3, 1e-9)


@pytest.mark.parametrize("size", [3, 6])
@pytest.mark.parametrize("law", [TAPE, UNEQUAL, TAPE.replace(S12_offset=None)])
def test_the_tangent_is_the_derivative_of_the_stress(law, size):
    strain, history = random_states(law, size)
    points, step = points_of(law, size, strain.shape[2]), 2e-8
    _, tangent, new = law.update(strain, history, points, 1.0)
    assert (new[0, 2] > history[0, 2]).sum() > 50 and (new[0, 3] > history[0, 3]).sum() > 10
    for column, change in enumerate(step * np.eye(size)[:, :, None]):
        ahead, behind = (law.update(strain + x, history, points, 1.0)[0] for x in (change, -change))
        assert_allclose(tangent[:, :, column], (ahead - behind) / (2 * step), atol=1e-5 * law.E2)


@pytest.mark.parametrize("size", [3, 6])
def test_no_stress_exceeds_its_cap_and_a_repeated_step_changes_nothing(size):
    strain, history = random_states(UNEQUAL, size)
    points = points_of(UNEQUAL, size, strain.shape[2])
    stress, _, new = UNEQUAL.update(strain, history, points, 1.0)
    assert stress[0, 1 : 2 + (size == 6)].max() == pytest.approx(63.9, rel=3e-3)
    assert 0.99 * 91.6 < np.abs(stress[0, -1]).max() <= 91.6 * (1 + 1e-9)
    again, _, newer = UNEQUAL.update(strain, new, points, 1.0)
    assert_allclose(again, stress, atol=1e-7)
    assert_allclose(newer, new, atol=1e-11)


@pytest.mark.parametrize("size", [3, 6])
def test_the_test_of_elasticity_agrees_with_the_update(size):
    strain, history = (np.ascontiguousarray(x.T) for x in random_states(TAPE, size))
    points = points_of(TAPE, size)
    _, tangent, new = TAPE.update(strain, history, points, 1.0)
    is_unchanged = (new == history).all(axis=(1, 2))
    is_unchanged &= np.isclose(tangent, points.stiffness).all(axis=(1, 2, 3))
    assert 20 < is_unchanged.sum() < 380
    assert np.array_equal(TAPE.stays_elastic(strain, history, points, 1.0), is_unchanged)


def test_plane_stress_is_the_solid_law_without_stress_through_the_thickness():
    wrapped, count = PlaneStress(UNEQUAL, np.zeros(200)), 200
    own, other = unloaded(UNEQUAL, 3, count), np.zeros((1, wrapped.history_size, count))
    for strain in 0.01 * np.random.default_rng(1).normal(size=(4, 1, 3, count)):
        stress, _, own = UNEQUAL.update(strain, own, points_of(UNEQUAL, 3, count), 1.0)
        expected, _, other = wrapped.update(strain, other, None, 1.0)
        assert_allclose(stress, expected, atol=1e-4)


def test_units_do_not_matter():
    keys = "E1", "E2", "G12", "Xt", "Xc", "Yt", "Yc", "S12", "S12_offset"
    pascals = TAPE.replace(**{key: 1e6 * getattr(TAPE, key) for key in keys})
    strain, history = random_states(TAPE, 6)
    found = [x.update(strain, history, points_of(x, 6, 400), 1.0)[0] for x in (TAPE, pascals)]
    assert_allclose(found[1] / 1e6, found[0], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"S12": None}, "S12"),
        ({"S12_offset": 95.0}, "S12_offset"),
        ({"G12": 1500.0}, "S12"),
        ({"shear_curve": [[0, 0], [0.01, 48], [0.05, 90]]}, "shear_curve"),
        (
            {"shear_curve": [[0, 0], [1, 48], [5, 90]], "S12": None, "S12_offset": None},
            "shear_curve",
        ),
        ({"Yt": 300.0}, "Yt"),
        ({"E2": 125e3, "nu12": 0.05, "G23": 3000.0}, "E2"),
        ({"fibre_fraction": 60}, "fibre_fraction"),
        ({"weibull_modulus": 0.5}, "weibull_modulus"),
    ],
)
def test_mistakes_name_their_key(changes, key):
    with pytest.raises(sp.InputError) as error:
        TAPE.replace(**changes)
    assert error.value.key == key
