"""The paper's method on the cell of its section 3.2, against the full field."""

import numpy as np
import pytest

import sca_plate as sp

RESIN = sp.Elastic(E=3170, nu=0.35)
# A11, A12, A66, D11, D12 and D66.
ENTRIES = ([0, 0, 2, 3, 3, 5], [0, 1, 2, 3, 4, 5])


def twill(resolution, matrix=RESIN):
    return sp.Woven(
        weave="twill",
        spacing=0.8,
        yarn_width=0.72,
        yarn_height=0.2,
        yarn=sp.Orthotropic(E1=53120, E2=14660, nu12=0.266, nu23=0.268, G12=4240),
        matrix=matrix,
        resolution=resolution,
    ).build()


@pytest.mark.slow
def test_two_step_clustering_is_within_one_per_cent_at_128_clusters_and_converges():
    cell = twill((64, 64, 16))
    assert cell.thickness / cell.size[0] == pytest.approx(0.125)

    def errors(theory):
        exact = sp.build_section(cell, theory=theory, method="fft").stiffness[ENTRIES]
        options = dict(theory=theory, reference="uniform", material_clusters=8)
        sections = [sp.build_section(cell, clusters=count, **options) for count in (32, 128, 256)]
        return [np.abs(section.stiffness[ENTRIES] / exact - 1).mean() for section in sections]

    for coarse, middle, fine in map(errors, ("kirchhoff", "mindlin")):
        assert coarse > middle > fine
        assert middle <= 0.01


@pytest.mark.parametrize("shear_reference", [0.01, 0.5, 100])
def test_a_cluster_for_each_pixel_gives_the_full_field_whatever_the_reference(shear_reference):
    cell = twill((12, 8, 8))
    exact = sp.build_section(cell, method="fft").stiffness
    section = sp.build_section(
        cell, reference="uniform", clusters=96, shear_reference=shear_reference
    )
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(section.stiffness / scale, exact / scale, atol=1e-6)


def test_a_cluster_for_each_pixel_follows_the_full_field_into_yield_under_transverse_shear():
    cell = twill((12, 8, 8), sp.Plastic(E=3170, nu=0.35, yield_stress=15, hardening=300))
    strain = [[0.01, 0, 0.02, 0.03, 0, 0.02, 0.02, -0.01]]
    full = sp.build_section(cell, method="fft")
    exact = full.microstate(1).trial(strain)
    reduced = sp.build_section(cell, reference="uniform", clusters=96).microstate(1).trial(strain)
    assert exact.N[0, 2] < 0.9 * (full.stiffness @ strain[0])[2]
    for name in "NMQ":
        expected = getattr(exact, name)
        np.testing.assert_allclose(getattr(reduced, name), expected, atol=1e-5 * expected.max())
