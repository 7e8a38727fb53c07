import numpy as np
import pytest

import sca_plate as sp


@pytest.fixture(scope="session")
def plastic_steel():
    return sp.Plastic(E=200e3, nu=0.3, yield_stress=400.0, hardening=10e3)


@pytest.fixture(scope="session")
def carbon_yarn():
    """Table 9 of the paper."""
    return sp.Hashin(
        **dict(E1=128640, E2=9560, nu12=0.28, nu23=0.33, G12=4470, G23=3450),
        **dict(Xt=2710, Xc=1630, Yt=59, Yc=260, S12=94, S23=80),
        **dict(beta_ft=9, beta_fc=7.6, beta_mt=4.7, beta_mc=4.7, beta_s=2.8),
    )


@pytest.fixture(scope="session")
def epoxy():
    return sp.ResinDamage(E=3110, nu=0.36, strength=71.3, beta=3.8)


@pytest.fixture(scope="session")
def cross_cell():
    """The paper's perforated cell, with a layer of each material."""

    def make(resolution, *materials, thickness=0.2, scale=1.0):
        return sp.Perforated(
            size=(4 * scale, 4 * scale),
            resolution=(resolution, resolution),
            layers=[sp.Layer(material=m, thickness=thickness * scale) for m in materials],
            holes=[sp.Cross(length=2.0 * scale, width=0.5 * scale)],
        )

    return make


@pytest.fixture(scope="session")
def path_error():
    """The largest distance over the largest resultant, in the norm of the compliance."""

    def error(stiffness, resultants, exact):
        scale = np.linalg.inv(np.linalg.cholesky(stiffness)).T
        distance = np.linalg.norm((resultants - exact) @ scale, axis=-1)
        return distance.max() / np.linalg.norm(exact @ scale, axis=-1).max()

    return error


@pytest.fixture(scope="session")
def drive():
    """The strains and resultants (increments, k) of a section along a path."""

    def run(section, points, **path):
        steps = list(sp.follow_path(section, sp.LoadPath(points=points, **path)))
        return np.array([s.strain for s in steps]), np.array([s.resultants for s in steps])

    return run


@pytest.fixture
def steel():
    return sp.Elastic(E=200e3, nu=0.3, name="steel")


@pytest.fixture
def resin():
    return sp.Elastic(E=3170, nu=0.35, name="resin")


@pytest.fixture
def yarn():
    return sp.Orthotropic(E1=53120, E2=14660, nu12=0.266, nu23=0.268, G12=4240, name="yarn")


@pytest.fixture
def woven(yarn, resin):
    return sp.Woven(
        weave="plain",
        spacing=1.8,
        yarn_width=1.6,
        yarn_height=0.18,
        yarn=yarn,
        matrix=resin,
        resolution=(40, 40, 12),
    )


@pytest.fixture(scope="session")
def tape():
    """AS4/8552, from NCAMP's report CAM-RP-2010-002."""
    return sp.Ply(
        **dict(E1=131.6e3, E2=9240.0, nu12=0.302, nu23=0.45, G12=4830.0, fibre_fraction=0.596),
        **dict(Xt=2063.0, Xc=1484.0, Yt=63.9, Yc=268.0, S12_offset=55.2, S12=91.6, name="tape"),
    )


@pytest.fixture(scope="session")
def fabric(tape):
    """One ply of a plain weave of that tape, on a grid that is far too coarse for its strength."""
    curve = [[0, 60], [0.005, 100], [0.02, 130], [0.2, 180]]
    return sp.Woven(
        **dict(weave="plain", spacing=2.1, yarn_width=2.04, yarn_height=0.099),
        **dict(yarn_shape="elliptical", tape=tape, fibre_fraction=0.555, resolution=(12, 12, 6)),
        matrix=sp.Plastic(E=4670.0, nu=0.35, hardening_curve=curve, name="resin"),
    )


@pytest.fixture(scope="session")
def tangent_error():
    """The largest error of the tangent at a strain (1, c), relative to the elastic stiffness."""

    def error(section, microstate, strain, step=2e-7):
        unit = np.sqrt(np.diag(section.stiffness))
        changes = np.diag(step * unit[0] / unit)
        ahead, behind = (
            np.array([microstate.trial(strain + x).resultants[0] for x in sign * changes])
            for sign in (1, -1)
        )
        expected = (ahead - behind).T / (2 * np.diag(changes))
        return np.abs((microstate.trial(strain).tangent[0] - expected) / np.outer(unit, unit)).max()

    return error
