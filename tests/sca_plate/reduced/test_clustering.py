import numpy as np
import pytest

import sca_plate as sp

# Two similar materials, scattered at random round a hole.
PHASES = np.random.default_rng(0).integers(2, size=(12, 12, 1))
PHASES[4:8, 4:8] = -1


@pytest.fixture(scope="module")
def clusters():
    """The cluster of each pixel. Fibres that waver give every pixel a stiffness of its own."""
    plies = [sp.Orthotropic(E1=e, E2=10, nu12=0.3, nu23=0.3, G12=4) for e in (20, 22)]
    angles = np.random.default_rng(1).normal(scale=0.002, size=PHASES.shape)
    fibres = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    cell = sp.Cell((1, 1), [-0.1, 0.1], PHASES, plies, fibres)

    def labels(**options):
        section = sp.build_section(cell, clusters=8, cache=False, **options)
        return section.microstate(1).local_fields(0).fields["cluster"][..., :1]

    return labels


def test_the_seed_decides_the_clusters(clusters):
    first, again, other = (clusters(seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("material_clusters", "mixes"), [(None, True), (2, False)])
def test_material_clusters_keep_similar_materials_apart(clusters, material_clusters, mixes):
    labels = clusters(material_clusters=material_clusters)
    assert bool(set(labels[PHASES == 0]) & set(labels[PHASES == 1])) == mixes
