import pytest

from sca_plate import Elastic, Orthotropic, Woven


@pytest.fixture
def steel():
    return Elastic(E=200e3, nu=0.3, name="steel")


@pytest.fixture
def resin():
    return Elastic(E=3170, nu=0.35, name="resin")


@pytest.fixture
def yarn():
    return Orthotropic(E1=53120, E2=14660, nu12=0.266, nu23=0.268, G12=4240, name="yarn")


@pytest.fixture
def woven(yarn, resin):
    return Woven(
        weave="plain",
        spacing=1.8,
        yarn_width=1.6,
        yarn_height=0.18,
        yarn=yarn,
        matrix=resin,
        resolution=(40, 40, 12),
    )
