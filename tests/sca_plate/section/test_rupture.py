"""Fibre rupture, against lamination theory, the full field, finite differences and invariance."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sca_plate as sp
from fe2_driver.fem.elements.rotation import strain_rotation
from sca_plate.solver.fibres import _power_means
from sca_plate.stresses.fibre_samples import ply_count

STRAIN = np.array([[0.016, 0.002, 0.011, 0.002, -0.001, 0.003, 0.001, 0.0]])
PULL = ["strain", "stress", "stress", *["strain"] * 5]


def stack(material, *angles, thickness=1.0, **options):
    layers = [
        sp.Layer(material=material, thickness=thickness / len(angles), angle=x) for x in angles
    ]
    return sp.build_section(sp.Laminate(layers=layers), **options)


def loaded(section, *strains):
    return sp.replay(section, strains, np.ones(len(strains)))


def test_the_power_mean_has_its_definition_for_whole_and_broken_exponents():
    rng = np.random.default_rng(0)
    strains, weights = rng.normal(size=(3, 2, 50)), rng.dirichlet(np.ones(50), 2)
    exponents = np.array([[25.0, 4.0], [18.5, 2.0]])
    found = _power_means(strains, np.zeros((3, 2, 0)), np.full((2, 50), -1), weights, exponents)
    signed = np.maximum(np.stack([strains, -strains], axis=2), 0)
    assert_allclose(
        found, np.vecdot(signed ** exponents[..., None], weights[:, None]) ** (1 / exponents)
    )


@pytest.mark.parametrize("solid", [False, True])
def test_a_cross_ply_breaks_as_its_plies_predict_and_leaves_the_cracked_ones(tape, drive, solid):
    section, limit = stack(tape, 0, 90, 90, 0, solid=solid), 2063 / 131.6e3
    points = np.outer([0.5, 1, 1.1, 1.25, 2], [limit, *[0] * 7])
    forces = drive(section, points, control=PULL, increments=1)[1][:, 0]
    # The transverse stress in the plies at 0 degrees adds 0.6 % to the first three.
    assert_allclose(forces, (np.array([0.5, 1, 0.5, 0, 0]) * 2063 + 63.9) / 2, rtol=0.01)


@pytest.mark.parametrize("solid", [False, True])
@pytest.mark.parametrize("layers", [1, 5, 16])
def test_a_bent_tape_breaks_when_its_face_does_however_it_is_divided(tape, layers, solid):
    section = stack(tape, *[0] * layers, thickness=2.0, solid=solid)
    moment = np.eye(8)[[3]] * 1484 * 2**2 / 6
    assert section.peaks(moment)["fibre_utilisation"] == pytest.approx(1, rel=1e-5)
    strain = np.linalg.solve(section.stiffness, moment.T).T
    damages = [loaded(section, x * strain).maxima()["fibre_damage"][0] for x in (0.99, 1.01)]
    assert damages[0] == 0 < damages[1]


def test_broken_fibres_stay_broken_through_a_snapshot_and_a_file(tape, tmp_path):
    section = stack(tape.replace(nu12=0.0), 0)
    strain = np.eye(8)[[0]] * 2063 / 131.6e3
    section.save(tmp_path / "tape.h5")
    microstate = sp.load_section(tmp_path / "tape.h5").microstate(1)
    microstate.restore(loaded(section, 1.1 * strain).snapshot())
    assert microstate.trial(0.55 * strain).N[0, 0] == pytest.approx(2063 / 4)
    microstate.commit()
    assert microstate.maxima()["fibre_damage"] == pytest.approx(1 - 0.5 / 1.1)
    assert microstate.local_fields(0).fields["stress"][..., 0] == pytest.approx(2063 / 4)


def test_a_rotated_laminate_breaks_alike(tape):
    rotation = strain_rotation(np.array([37.0]), 8)[0]
    plain = stack(tape, 0, 60, -45)
    strain = 1.08 * STRAIN / loaded(plain, STRAIN @ rotation.T).peaks()["fibre_utilisation"]
    own, turned = loaded(plain, strain @ rotation.T), loaded(stack(tape, 37, 97, -8), strain)
    assert 0.1 < max(own.maxima()["fibre_damage"]) < 0.99
    expected = own.trial(strain @ rotation.T).resultants @ rotation
    assert_allclose(turned.trial(strain).resultants[:, :6], expected[:, :6], atol=1e-3)


METHODS = [
    {},
    {"reference": "uniform", "clusters": 16},
    {"method": "modal", "modes": 12},
    {"method": "fft"},
    {"solid": True},
    {"solid": True, "method": "fft"},
    pytest.param({"solid": True, "method": "modal", "modes": 16}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_every_method_breaks_a_weave_with_the_full_field(fabric, tangent_error, options):
    weave = fabric.replace(plies=2, stacking="random", resolution=(12, 12, 12))
    section = sp.build_section(weave, **options)
    full = sp.build_section(weave, method="fft", solid=options.get("solid", False))
    found, exact = (loaded(x, 0.3 * STRAIN, 0.6 * STRAIN).peaks() for x in (section, full))
    assert found["fibre_utilisation"] == pytest.approx(exact["fibre_utilisation"], rel=0.05)
    strain = 0.6 * STRAIN / found["fibre_utilisation"]
    microstate = loaded(section, 0.5 * strain, strain)
    # A modal model is solved to 3e-6, which would spoil the differences over a shorter step.
    step = 1e-5 if "modes" in options else 2e-7
    assert tangent_error(section, microstate, 1.06 * strain, step) < 5e-3
    assert microstate.trial(1.06 * strain).tangent[0, 0, 0] < 0
    before = microstate.trial(strain).N[0]
    after = microstate.trial(1.5 * strain).N[0]
    # The warp is broken in both plies, and the fill still carries its load.
    assert abs(after[0]) < 0.01 * before[0] and after[1] > before[1] > 0


@pytest.mark.parametrize("solid", [False, True])
def test_the_tangent_of_a_breaking_laminate(tape, tangent_error, solid):
    section = stack(tape, 0, 45, -45, 90, solid=solid)
    microstate = loaded(section, 0.9 * STRAIN)
    assert tangent_error(section, microstate, 1.1 * STRAIN) < 1e-3
    microstate.commit()
    assert microstate.maxima()["fibre_damage"][0] > 0


def test_samples_give_the_weibull_mean_of_all_voxels(fabric):
    weave = fabric.replace(
        resolution=(24, 24, 12), tape=None, fibre_fraction=None, yarn=fabric.tape
    )
    sampled, full = (
        sp.build_section(weave, solid=True, clusters=2, method=x) for x in ("sca", "fft")
    )
    assert sampled._model.fibres.weights.size < full._model.fibres.weights.size / 4
    forces = np.pad(np.random.default_rng(0).normal(size=(20, 3)) * [50, 50, 5], ((0, 0), (0, 5)))
    found, exact = (x.peaks(forces)["fibre_utilisation"] for x in (sampled, full))
    assert_allclose(found, exact, rtol=0.015)
    # The same mean, from the stresses that the cell reports.
    strain = np.linalg.solve(full.stiffness, np.eye(8)[0])[None]
    local = loaded(full, strain).local_fields(0)
    is_warp = (local.cell.phases == 1) & (np.abs(local.cell.fibres[..., 0]) > 0.5)
    (x, _, z), stress = local.cell.fibres[is_warp].T, local.fields["stress"][is_warp]
    along = x**2 * stress[:, 0] + z**2 * stress[:, 2] + 2 * x * z * stress[:, 4]
    along -= 0.302 * (stress[:, :3].sum(axis=1) - along)
    expected = np.mean(np.maximum(along / along.max(), 0) ** 25) ** (1 / 25) * along.max() / 2063
    assert full.peaks(np.eye(8)[[0]])["fibre_utilisation"] == pytest.approx(expected, rel=1e-4)


def test_a_hole_breaks_a_tape_between_its_peak_stress_and_its_net_section(tape):
    layers = [sp.Layer(material=tape, thickness=0.1, angle=x) for x in (0, 90, 0)]
    cell = sp.Perforated(pitch=4, resolution=24, layers=layers, holes=[sp.Circle(diameter=2)])
    peaks = sp.build_section(cell, method="fft").peaks(np.eye(8)[[0]])
    # The Weibull mean is over the whole ply, so it lies well below the stress at the hole's edge.
    net_section = stack(tape, 0, 90, 0, thickness=0.3).peaks(2 * np.eye(8)[[0]])
    assert 1 < peaks["fibre_utilisation"] / net_section["fibre_utilisation"] < 2


@pytest.mark.parametrize("plies", [1, 2, 5])
@pytest.mark.parametrize("shape", ["elliptical", "lenticular"])
def test_the_plies_of_an_imported_textile_are_counted(fabric, plies, shape):
    weave = fabric.replace(plies=plies, resolution=(16, 16, 12 * plies), yarn_shape=shape)
    assert ply_count(replace(weave.replace(stacking="random").build(), plies=None)) == plies


def test_a_crimped_plate_cell_says_that_its_strength_is_unreliable(fabric):
    assert any("crimped yarns that can break" in x for x in sp.build_section(fabric).warnings)
