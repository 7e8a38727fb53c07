"""The reduced models against the full field."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.reduced.sca import offline as sca_offline

PATHS = {
    "stretch": [[0.01, 0, 0, 0, 0, 0]],
    "shear": [[0, 0, 0.01, 0, 0, 0]],
    "bend": [[0, 0, 0, 0.1, 0, 0]],
    "mixed": [[0.004, -0.002, 0.005, 0.03, 0.06, -0.04]],
    "cycle": [[0.01, 0, 0, 0, 0, 0], [0.01, 0, 0.01, 0, 0, 0], [0, 0, 0.01, 0, 0, 0], [0] * 6],
}


@pytest.fixture(scope="module")
def cross_errors(cross_cell, plastic_steel, drive, path_error):
    """A section's error on each path of the paper's elasto-plastic cell."""
    table = np.loadtxt(Path(__file__).with_name("cross_plastic.txt"), dtype=str, skiprows=2)
    cell = cross_cell(80, plastic_steel)
    stiffness = sp.build_section(cell, theory="kirchhoff", method="fft").stiffness

    def errors(names=PATHS, **options):
        section = sp.build_section(cell, **{"theory": "kirchhoff"} | options)
        return {
            name: path_error(
                stiffness,
                drive(section, PATHS[name], increments=25)[1][:, :6],
                table[table[:, 0] == name, 1:].astype(float),
            )
            for name in names
        }

    return errors


@pytest.mark.parametrize("name", [*list(PATHS)[:-1], pytest.param("cycle", marks=pytest.mark.slow)])
def test_the_full_field_follows_an_independent_one(cross_cell, plastic_steel, name):
    table = np.loadtxt(Path(__file__).with_name("cross_plastic.txt"), dtype=str, skiprows=2)
    theirs = table[table[:, 0] == name, None, 1:].astype(float)
    strains = sp.LoadPath(points=PATHS[name], increments=25).targets(6)[0][:, None]
    section = sp.build_section(cross_cell(80, plastic_steel), theory="kirchhoff", method="fft")
    assert sp.full_field_error(section, strains, theirs, np.ones(len(theirs))).error < 0.01


@pytest.mark.parametrize(
    ("options", "straight", "cycle"),
    [
        ({}, 0.03, 0.06),
        pytest.param({"theory": "mindlin"}, 0.03, 0.06, marks=pytest.mark.slow),
        pytest.param({"method": "modal"}, 0.02, 0.03, marks=pytest.mark.slow),
    ],
)
def test_reduced_models_at_their_defaults(cross_errors, options, straight, cycle):
    errors = cross_errors(**options)
    assert errors.pop("cycle") < cycle
    assert max(errors.values()) < straight


@pytest.mark.slow
def test_the_uniform_reference_converges_with_more_clusters(cross_errors):
    names = ["stretch", "shear", "bend", "mixed"]
    errors = [cross_errors(names, reference="uniform", clusters=n) for n in (16, 48, 128)]
    for name in names:
        assert errors[0][name] > errors[1][name] > errors[2][name]


@pytest.mark.parametrize("theory", ["kirchhoff", "mindlin"])
@pytest.mark.parametrize("reference", ["cell", "uniform"])
def test_a_cluster_for_each_pixel_is_the_full_field(plastic_steel, drive, theory, reference):
    rng = np.random.default_rng(0)
    soft = sp.Plastic(E=70e3, nu=0.33, yield_stress=150.0, hardening=2e3)
    phases = rng.integers(2, size=(5, 3, 2))
    cell = sp.Cell((3.0, 2.0), np.array([-0.3, 0.1, 0.3]), phases, (plastic_steel, soft))
    options = {"clusters": 60, "reference": reference}
    points = 0.005 * rng.normal(size=(2, 8))[:, : 8 if theory == "mindlin" else 6]
    ours, exact = (
        drive(sp.build_section(cell, theory=theory, **extra), points, increments=3)[1]
        for extra in (options, {"method": "fft"})
    )
    assert ours == pytest.approx(exact, abs=2e-4 * np.abs(exact).max())


@pytest.mark.parametrize("solid", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("theory", ["kirchhoff", "mindlin"])
def test_the_fitted_reference_is_exact_with_a_cluster_for_each_point(
    plastic_steel, drive, monkeypatch, theory, solid
):
    """Such a section gets a plainer reference, which is replaced here by that of all others."""
    monkeypatch.setattr(sca_offline, "PLAIN_FLOW", sca_offline.FLOW)
    rng = np.random.default_rng(0)
    soft = sp.Plastic(E=70e3, nu=0.33, yield_stress=150.0, hardening=2e3)
    phases = rng.integers(2, size=(4, 3, 2))
    phases[1, 1] = -1
    cell = sp.Cell((3.0, 2.0), np.array([-0.6, 0.2, 0.6]), phases, (plastic_steel, soft))
    options = {"theory": theory, "solid": solid, "cache": False}
    section, few = (sp.build_section(cell, clusters=n, **options) for n in (512, 4))
    model = section._model
    assert model.clusters == (model.labels >= 0).sum()
    assert (*model.flow, model.decay_rate) == (*few._model.flow, few._model.decay_rate)
    assert model.flow.all()
    assert (model.shear_stiffness < 1) == (theory == "mindlin" and not solid)
    points = 0.005 * rng.normal(size=(2, section.options.components))
    exact = drive(sp.build_section(cell, method="fft", **options), points, increments=3)[1]
    for each, is_exact in ((section, True), (few, False)):
        error = np.abs(drive(each, points, increments=3)[1] - exact).max() / np.abs(exact).max()
        assert (error < 2e-4) == is_exact


@pytest.mark.parametrize("theory", ["kirchhoff", "mindlin"])
def test_points_that_move_freely_inside_a_hole_are_held(plastic_steel, drive, theory):
    """Such motions made the equations singular, and rounding chose the strains of the voids."""
    phases = np.zeros((6, 5, 1), int)
    phases[1:5, 1:4] = -1
    points = (
        0.005 * np.random.default_rng(0).normal(size=(2, 8))[:, : 6 + 2 * (theory == "mindlin")]
    )
    options = {"theory": theory, "reference": "uniform", "clusters": 120}
    cell, other = (
        sp.Cell((3.0, 2.0), np.array([-0.3, 0.3]), phases, (material,))
        for material in (plastic_steel, sp.Elastic(E=1.7, nu=plastic_steel.nu))
    )
    section = sp.build_section(cell, **options)
    exact = drive(sp.build_section(cell, theory=theory, method="fft"), points, increments=3)[1]
    ours = drive(section, points, increments=3)[1]
    assert ours == pytest.approx(exact, abs=2e-4 * np.abs(exact).max())
    strains = [
        each._model.concentration[..., each._model.labels]
        for each in (section, sp.build_section(other, **options))
    ]
    assert strains[0] == pytest.approx(strains[1], abs=1e-8)


@pytest.mark.parametrize("clusters", [1, 3, 20])
@pytest.mark.parametrize("kind", ["holes", "weave"])
def test_default_sca_is_exact_while_elastic(cross_cell, plastic_steel, carbon_yarn, kind, clusters):
    cell = cross_cell(16, plastic_steel, sp.Elastic(E=70e3, nu=0.33))
    if kind == "weave":
        cell = plain_weave(carbon_yarn, plastic_steel.replace(E=3e3), (12, 12, 4))
    exact = sp.build_section(cell, method="fft").stiffness
    section = sp.build_section(cell, clusters=clusters)
    assert section.stiffness == pytest.approx(exact, rel=1e-9, abs=1e-8)
    # The solver's own equations give the same, without the short cut for elastic points.
    model, strain = section._model, 1e-5 * np.random.default_rng(0).normal(size=(1, 8))
    start = model.initial_state(1)
    iterate = model.evaluate(start, strain, start.unknowns, 1.0)
    assert iterate.error < 1e-12
    resultants = model.strains(strain, start.unknowns).ravel() @ model.average
    assert resultants == pytest.approx(exact @ strain[0], abs=1e-9)


def test_a_cell_without_hardening_reaches_its_limit_load(cross_cell, plastic_steel, drive):
    cell = cross_cell(32, plastic_steel.replace(hardening=0), thickness=2.0)
    sections = [sp.build_section(cell, theory="kirchhoff", method=m) for m in ("sca", "fft")]
    for component in (0, 3, 5):
        ours, exact = (drive(x, [0.02 * np.eye(6)[component]])[1][-1, component] for x in sections)
        assert ours == pytest.approx(exact, rel=0.07)


@pytest.mark.slow
def test_without_hardening_a_stretch_with_lateral_strain(plastic_steel, drive):
    """Strain must not run away into a few clusters, as it does once the reference has softened."""
    layers = [sp.Layer(material=plastic_steel.replace(hardening=0), thickness=2)]
    cell = sp.Perforated(
        size=(4, 4), resolution=(32, 32), layers=layers, holes=[sp.Circle(diameter=2.4)]
    )
    section = sp.build_section(cell)
    strains, resultants = drive(section, [[0.01, -0.003, 0, 0, 0, 0]])
    assert (
        sp.full_field_error(section, strains[:, None], resultants[:, None], np.ones(10)).error
        < 0.08
    )


def test_a_thick_cell_twists_as_the_full_field_does_and_has_its_tangent(plastic_steel, drive):
    """Its ligaments shear, and stay elastic in that while they yield in bending."""
    layers = [sp.Layer(material=plastic_steel.replace(hardening=2e3), thickness=3)]
    cell = sp.Perforated(
        size=(4, 4), resolution=(16, 16), layers=layers, holes=[sp.Circle(diameter=2.8)]
    )
    section = sp.build_section(cell)
    strains, resultants = drive(section, [[0, 0, 0, 0.002, 0.002, 0.03, 0.002, 0]], increments=6)
    assert (
        sp.full_field_error(section, strains[:, None], resultants[:, None], np.ones(6)).error < 0.04
    )
    micro, step = section.microstate(1), 1e-7 * np.arange(1, 9)
    ahead, behind = (micro.trial([strains[0] + x]).resultants[0] for x in (step, -step))
    predicted = micro.trial([strains[0]]).tangent[0] @ step
    assert (ahead - behind) / 2 == pytest.approx(predicted, abs=1e-3 * np.abs(predicted).max())


def plain_weave(yarn, matrix, resolution):
    geometry = {"spacing": 1.8, "yarn_width": 1.6, "yarn_height": 0.18, "plies": 2}
    return sp.Woven(weave="plain", yarn=yarn, matrix=matrix, resolution=resolution, **geometry)


def pull(section, component, end, increments=40):
    control = ["stress"] * 6 + ["strain"] * 2
    control[component] = "strain"
    points = np.outer(end, np.eye(8)[component])
    path = sp.LoadPath(points=points, control=control, increments=increments, duration=300.0)
    for step in sp.follow_path(section, path):
        yield step.resultants[component]


def peak(values):
    largest = 0.0
    for value in values:
        if value < 0.95 * largest:
            return largest
        largest = max(largest, value)
    raise AssertionError("the path has no peak")


@pytest.mark.slow
@pytest.mark.parametrize(("component", "end"), [(0, 0.03), (3, 0.15)])
def test_the_strength_of_a_weave(carbon_yarn, epoxy, component, end):
    laws = [law.replace(relaxation_time=2.0) for law in (carbon_yarn, epoxy)]
    cell = plain_weave(*laws, (32, 32, 16))
    ours, exact = (
        peak(pull(sp.build_section(cell, method=m), component, [end])) for m in ("sca", "fft")
    )
    assert ours == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("options", [{}, {"method": "fft"}])
def test_a_damaged_weave_unloads_straight_to_the_origin(carbon_yarn, epoxy, options):
    section = sp.build_section(plain_weave(carbon_yarn, epoxy, (12, 12, 8)), **options)
    force = np.array(list(pull(section, 0, [0.014, 0.0], increments=7)))
    assert force[6] / 7 < 0.96 * force[0]
    assert force[7:] == pytest.approx(force[6] * np.arange(6, -1, -1) / 7, abs=1e-5 * force[6])


@pytest.mark.parametrize("mixed", [False, True])
def test_a_weave_goes_through_its_peak_and_down(carbon_yarn, epoxy, mixed):
    resin = sp.Plastic(E=3110, nu=0.36, yield_stress=40, hardening=200) if mixed else epoxy
    section = sp.build_section(plain_weave(carbon_yarn, resin, (16, 16, 8)), clusters=24)
    force = np.array(list(pull(section, 0, [0.03], increments=30)))
    assert 10 < force.argmax() < 25
    assert force[-1] < 0.4 * force.max()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 6))]
)
def test_a_brittle_weave_that_snaps_in_bending_finds_its_equilibrium(carbon_yarn, epoxy, seed):
    section = sp.build_section(plain_weave(carbon_yarn, epoxy, (16, 16, 8)), clusters=24, seed=seed)
    path = sp.LoadPath(
        points=[[0, 0, 0, 0.15, 0, 0]],
        control=3 * ["stress"] + ["strain"] + 2 * ["stress"],
        increments=30,
    )
    resultants = np.array([step.resultants for step in sp.follow_path(section, path)])
    assert resultants[-1, 3] < 0.5 * resultants[:, 3].max()
    assert np.abs(resultants[:, [0, 1, 2, 4, 5]]).max() < 1e-5 * resultants[:, 3].max()


@pytest.mark.parametrize("reference", ["cell", "uniform"])
def test_an_elastic_section_is_called_exact_only_if_it_is(cross_cell, reference):
    cell = cross_cell(16, sp.Elastic(E=200e3, nu=0.3))
    section = sp.build_section(cell, reference=reference, clusters=8)
    exact = sp.build_section(cell, method="fft").stiffness
    assert section.is_exact == np.allclose(np.diag(section.stiffness), np.diag(exact), rtol=1e-6)


def test_modal_refuses_damage(carbon_yarn, epoxy):
    with pytest.raises(sp.InputError, match=r'method: .*Use "sca"'):
        sp.build_section(plain_weave(carbon_yarn, epoxy, (12, 12, 8)), method="modal")


def test_the_check_measures_the_error_and_advises(cross_cell, plastic_steel, drive, path_error):
    cell = cross_cell(16, plastic_steel)
    coarse, full = sp.build_section(cell, clusters=2), sp.build_section(cell, method="fft")
    strains, resultants = drive(coarse, PATHS["mixed"], increments=4)
    exact = drive(full, PATHS["mixed"], increments=4)[1]
    check = sp.full_field_error(coarse, strains[:, None], resultants[:, None], np.ones(4))
    assert check.error == pytest.approx(path_error(full.stiffness, resultants, exact))
    assert "clusters from 2 to 4" in check.advice
    assert sp.full_field_error(full, strains[:, None], exact[:, None], np.ones(4)).error < 1e-7


def test_a_cut_pixel_yields_with_its_solid_fraction(plastic_steel, drive):
    """Diluting every pixel by half must halve every resultant."""
    whole = sp.Cell((2.0, 2.0), [-0.5, 0.5], np.zeros((2, 2, 1), int), (plastic_steel,))
    half = replace(whole, fill=np.full((2, 2, 1), 0.5))
    ours, exact = (drive(sp.build_section(x), PATHS["mixed"])[1] for x in (half, whole))
    assert ours == pytest.approx(exact / 2, abs=1e-4)
