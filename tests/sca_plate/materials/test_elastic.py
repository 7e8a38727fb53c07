"""Each of an orthotropic solid's nine constants, as a sheet of it shows them."""

import numpy as np
import pytest

import sca_plate as sp

SOLID = sp.Orthotropic(E1=100, E2=20, E3=10, nu12=0.3, nu13=0.2, nu23=0.4, G12=7, G13=5, G23=3)


def stiffness(material, fibre, **options):
    """Of a sheet of unit thickness."""
    cell = sp.Cell((1, 1), [-0.5, 0.5], [[[0]]], [material], [[[fibre]]])
    return sp.build_section(cell, **options).stiffness


@pytest.mark.parametrize(
    ("fibre", "moduli", "coupling", "shear"),
    [
        ((1, 0, 0), (100, 20, 7), 0.3 / 100, (5, 3)),
        ((0, 1, 0), (20, 100, 7), 0.3 / 100, (3, 5)),
        ((0, 0, 1), (10, 20, 3), 0.4 / 20, (5, 7)),
    ],
)
def test_fibres_along_each_axis_of_the_plate(fibre, moduli, coupling, shear):
    found = stiffness(SOLID, fibre, shear_factor=0.7)
    compliance = np.diag(1 / np.array(moduli))
    compliance[0, 1] = compliance[1, 0] = -coupling
    assert np.linalg.inv(found[:3, :3]) == pytest.approx(compliance)
    assert found[6:, 6:] == pytest.approx(0.7 * np.diag(shear))


def test_tilted_fibres_have_the_off_axis_modulus():
    cos, sin = np.cos(0.4), np.sin(0.4)
    expected = cos**4 / 100 + sin**4 / 10 + (1 / 5 - 2 * 0.2 / 100) * (cos * sin) ** 2
    assert np.linalg.inv(stiffness(SOLID, (cos, 0, sin)))[0, 0] == pytest.approx(expected)
