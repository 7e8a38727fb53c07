"""Inelastic solid cells: closed forms, and the reduced models against the full field."""

from typing import ClassVar

import numpy as np
import pytest

import sca_plate as sp

E, NU, YIELD = 200e3, 0.3, 400.0
PERFECT = sp.Plastic(E=E, nu=NU, yield_stress=YIELD)


def sheet(material, **options):
    layers = [sp.Layer(material=material, thickness=2)]
    return sp.build_section(sp.Laminate(layers=layers), **{"solid": True} | options)


def round_holes(material, pixels=12):
    layers = [sp.Layer(material=material, thickness=2)]
    holes = [sp.Circle(diameter=2.4)]
    return sp.Perforated(
        size=(4, 4), resolution=(pixels, pixels), layers=layers, holes=holes, voxels_per_layer=6
    )


@pytest.mark.parametrize("method", ["sca", "modal", "fft"])
def test_a_sheet_yields_in_transverse_shear(drive, method):
    """Its middle voxels do, in which the parabola's mean is 47/48 of its peak."""
    shear = drive(sheet(PERFECT, method=method), [0.05 * np.eye(8)[6]])[1][:, 6]
    assert shear[-1] == pytest.approx(2 / 3 * 2 * YIELD / 3**0.5 * 48 / 47)
    assert (
        sheet(PERFECT, solid=False).microstate(1).trial([0.05 * np.eye(8)[6]]).Q.max()
        > 10 * shear[-1]
    )


def test_a_sheet_on_a_grid_of_pixels_is_the_laminate(drive, plastic_steel):
    """The one is solved by Newton-CG on displacements, and the other by SCA."""
    layers = [sp.Layer(material=plastic_steel, thickness=2)]
    grid = sp.Perforated(size=(3, 3), resolution=(3, 2), layers=layers, holes=[])
    points = 0.004 * np.random.default_rng(0).normal(size=(2, 8))
    expected = drive(sheet(plastic_steel), points, increments=3)[1]
    found = drive(sp.build_section(grid, solid=True, method="fft"), points, increments=3)[1]
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


PATHS = {
    "stretch": [[0.01, 0, 0, 0, 0, 0, 0, 0]],
    "twist": [[0, 0, 0, 0, 0, 0.02, 0, 0]],
    "shear and bending": [[0, 0, 0, 0.006, 0, 0, 0.01, 0]],
    "reversal": [
        [0.004, 0, 0.004, 0, 0.004, 0, 0, 0.003],
        [-0.002, 0.003, 0, 0, -0.004, 0.004, 0, 0],
    ],
}


@pytest.fixture(scope="module")
def full_field(plastic_steel, drive):
    section = sp.build_section(round_holes(plastic_steel), solid=True, method="fft")
    return {name: drive(section, points, increments=4)[1] for name, points in PATHS.items()}


@pytest.mark.parametrize("options", [{}, pytest.param({"method": "modal"}, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_reduced_models_follow_the_full_field(
    plastic_steel, full_field, drive, path_error, options
):
    """On cubature points `modal` is up to 3.7 % off here, where clusters are 2.7 % off. It is
    closer in a plate's deflection, which test_solid_plates.py holds it to."""
    section = sp.build_section(round_holes(plastic_steel), solid=True, **options)
    for name, points in PATHS.items():
        found = drive(section, points, increments=4)[1]
        assert path_error(section.stiffness, found, full_field[name]) < 0.04, name


@pytest.mark.parametrize("method", ["sca", pytest.param("modal", marks=pytest.mark.slow)])
def test_bending_a_symmetric_cell_causes_no_membrane_force(plastic_steel, method):
    options = {"solid": True, "method": method, "clusters": 16, "modes": 8}
    section = sp.build_section(round_holes(plastic_steel, 8), **options)
    response = section.microstate(1).trial([[0, 0, 0, 0.01, -0.004, 0.006, 0.002, 0]])
    assert np.abs(response.N).max() < 1e-4 * np.abs(response.M).max()


@pytest.mark.parametrize("material", ["plastic", "elastic"])
def test_the_six_stresses_add_up_to_the_resultants(plastic_steel, carbon_yarn, material):
    lower = plastic_steel if material == "plastic" else sp.Elastic(E=E, nu=NU)
    ply = sp.Orthotropic(E1=140e3, E2=10e3, nu12=0.3, G12=5e3, nu23=0.4)
    layers = [sp.Layer(material=lower, thickness=1), sp.Layer(material=ply, thickness=1, angle=30)]
    section = sp.build_section(round_holes(lower).replace(layers=layers), solid=True, method="fft")
    micro = section.microstate(1)
    resultants = micro.trial([[3e-3, -1e-3, 2e-3, 2e-3, 1e-3, -3e-3, 2e-3, -1e-3]]).resultants[0]
    micro.commit()
    local = micro.local_fields(0)
    layers = (local.fields["stress"] * local.cell.fill[..., None]).mean(axis=(0, 1))
    faces = local.cell.heights
    z = (faces[1::2, None] + np.outer(np.diff(faces[::2]), [-0.5, 0.5]) / 3**0.5).ravel()
    force, moment = np.diff(faces) @ layers, (z * np.diff(faces)) @ layers
    expected = pytest.approx(resultants, abs=1e-4 * np.abs(resultants).max())
    assert np.r_[force[[0, 1, 5]], moment[[0, 1, 5]], force[[4, 3]]] == expected
    assert np.abs(layers[:, 2]).max() < 1e-4 * np.abs(layers).max()
    if material == "plastic":
        yielded = local.fields["plastic_strain"] > 0
        hardened = YIELD + 10e3 * local.fields["plastic_strain"][yielded]
        assert local.fields["von_mises"][yielded] == pytest.approx(hardened)


@pytest.mark.parametrize("material_clusters", [None, 3])
def test_a_cluster_holds_one_material(carbon_yarn, epoxy, material_clusters):
    geometry = {"spacing": 1.8, "yarn_width": 1.6, "yarn_height": 0.18, "resolution": (8, 8, 6)}
    cell = sp.Woven(weave="plain", yarn=carbon_yarn, matrix=epoxy, **geometry)
    section = sp.build_section(cell, solid=True, clusters=9, material_clusters=material_clusters)
    local = section.microstate(1).local_fields(0)
    pairs = np.unique([local.fields["cluster"].ravel(), local.cell.phases.ravel()], axis=1)
    assert pairs[0].tolist() == list(range(9))


class Viscous(sp.Elastic, sp.InelasticMaterial):
    """Every stress relaxes at the same rate."""

    law: ClassVar[str] = "viscous solid"
    history_size: ClassVar[int] = 3
    solid_history_size: ClassVar[int] = 6
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    def update(self, strain, history, points, dt):
        flow = (history + dt * strain) / (1 + dt)
        stress = np.einsum("abm,nbm->nam", points.stiffness, strain - flow)
        return stress, np.tile(points.stiffness / (1 + dt), (len(strain), 1, 1, 1)), flow


def test_a_users_law_in_a_solid():
    section = sp.build_section(round_holes(Viscous(E=E, nu=NU), 8), solid=True, method="fft")
    strain = 1e-3 * np.arange(1, 9)
    found = section.microstate(1).trial([strain], dt=3.0).resultants[0]
    assert found == pytest.approx(section.stiffness @ strain / 4, rel=1e-4)


def test_a_law_is_used_only_where_it_was_written_for():
    class Flat(sp.Plastic):
        law: ClassVar[str] = "flat"

        def update(self, *arguments):
            return super().update(*arguments)

    class Deep(Viscous):
        law: ClassVar[str] = "deep"
        dimensions: ClassVar[tuple[int, ...]] = (3,)

    class Renamed(sp.Plastic):
        law: ClassVar[str] = "renamed"

    with pytest.raises(sp.InputError, match=r"solid: .*'flat'.*dimensions = \(2, 3\)"):
        sheet(Flat(E=E, nu=NU, yield_stress=YIELD))
    assert not sheet(Deep(E=E, nu=NU), solid=False).is_linear
    assert not sheet(Flat(E=E, nu=NU, yield_stress=YIELD), solid=False).is_linear
    assert not sheet(Renamed(E=E, nu=NU, yield_stress=YIELD)).is_linear


def test_the_unsymmetric_tangent_of_a_damaged_solid(carbon_yarn):
    layers = [sp.Layer(material=carbon_yarn, thickness=2, angle=20)]
    cell = round_holes(carbon_yarn, 6).replace(layers=layers)
    micro = sp.build_section(cell, solid=True, clusters=12).microstate(1)
    strain = 1.8e-3 * np.array([1, 2.5, 1, 0.3, 0.5, -0.4, 1, 0.5])
    tangent = micro.trial([strain]).tangent[0]
    ahead, behind = (
        np.array([micro.trial([strain + step]).resultants[0] for step in size * np.eye(8)])
        for size in (1e-6, -1e-6)
    )
    scale = np.sqrt(np.outer(*2 * [np.abs(np.diag(tangent))]))
    assert np.abs((tangent - tangent.T) / scale).max() > 0.01
    assert (ahead - behind).T / 2e-6 / scale == pytest.approx(tangent / scale, abs=2e-3)


def test_the_check_replays_a_solid_on_a_solid(drive):
    section = sheet(PERFECT)
    strains, resultants = drive(section, [0.01 * np.eye(8)[6]], increments=2)
    assert sp.full_field_error(section, strains[:, None], resultants[:, None], [1, 1]).error < 1e-3
