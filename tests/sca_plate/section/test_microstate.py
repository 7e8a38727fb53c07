"""What a plate code may rely on, whichever method is behind the microstate."""

import logging

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.solver import newton as cell_newton

METHODS = {
    "sca": {"clusters": 10},
    "kirchhoff": {"clusters": 10, "theory": "kirchhoff"},
    "uniform": {"clusters": 10, "reference": "uniform"},
    "modal": {"clusters": 12, "modes": 10, "method": "modal"},
    "fft": {"method": "fft"},
    "solid": {"clusters": 12, "solid": True},
    "solid kirchhoff": {"clusters": 12, "solid": True, "theory": "kirchhoff"},
    "solid modal": {"clusters": 16, "modes": 10, "method": "modal", "solid": True},
    "solid fft": {"method": "fft", "solid": True},
}


def cell_for(name, cell):
    """A solid cell is given few voxels, to be quick."""
    if "solid" not in name:
        return cell
    return cell.replace(
        resolution=(8, 8), voxels_per_layer=3, holes=[sp.Circle(diameter=cell.size[0] / 2)]
    )


@pytest.fixture(scope="module", params=[*METHODS, "laminate", "two layers"])
def section(request, cross_cell, plastic_steel):
    soft = sp.Plastic(E=70e3, nu=0.33, yield_stress=150.0, kinematic_hardening=2e3)
    if request.param == "laminate":
        return sp.build_section(sp.Laminate(layers=[sp.Layer(material=plastic_steel, thickness=2)]))
    if request.param == "two layers":
        return sp.build_section(cross_cell(16, plastic_steel, soft, thickness=1.0), clusters=10)
    cell = cell_for(request.param, cross_cell(16, plastic_steel, thickness=2.0))
    return sp.build_section(cell, **METHODS[request.param])


def strains(section, seed, count=3, size=0.003):
    return size * np.random.default_rng(seed).normal(size=(count, len(section.stiffness)))


def loaded(section, count=3):
    micro = section.microstate(count)
    micro.trial(strains(section, 0, count))
    micro.commit()
    return micro


def tangent_error(section, micro, strain, dt=1.0):
    tangent = micro.trial(strain, dt).tangent
    columns = [
        micro.trial(strain + step, dt).resultants - micro.trial(strain - step, dt).resultants
        for step in 2e-7 * np.eye(strain.shape[1])
    ]
    unit = np.sqrt(np.diag(section.stiffness))
    return np.abs((np.stack(columns, axis=-1) / 4e-7 - tangent) / np.outer(unit, unit)).max()


def test_the_tangent_is_the_derivative_of_the_resultants(section):
    assert tangent_error(section, loaded(section), strains(section, 1)) < 5e-4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference": "uniform"},
        {"method": "fft"},
        {"solid": True},
        pytest.param({"solid": True, "method": "fft"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("mixed", [False, True])
def test_so_it_is_with_damage(carbon_yarn, epoxy, options, mixed):
    resin = sp.Plastic(E=3110, nu=0.36, yield_stress=20, hardening=200) if mixed else epoxy
    yarn = carbon_yarn.replace(relaxation_time=2.0)
    geometry = {"spacing": 1.8, "yarn_width": 1.6, "yarn_height": 0.18, "resolution": (8, 8, 4)}
    cell = sp.Woven(weave="plain", yarn=yarn, matrix=resin, **geometry)
    section = sp.build_section(cell, clusters=8, **options)
    micro, strain = section.microstate(1), np.array([[9, 2, 12, 10, -5, 8, 1, 2]]) * 1e-3
    micro.trial(0.9 * strain)
    micro.commit()
    assert micro.maxima()["damage"] > 0.1
    assert tangent_error(section, micro, strain) < 5e-4


def test_an_elastic_step_has_the_elastic_stiffness(section):
    strain = strains(section, 0, size=1e-5)
    response = section.microstate(3).trial(strain)
    assert response.resultants == pytest.approx(strain @ section.stiffness.T)
    assert response.tangent[1] == pytest.approx(section.stiffness)
    assert np.hstack([response.N, response.M, response.Q]) == pytest.approx(response.resultants)


def test_trials_leave_no_trace_and_points_do_not_see_each_other(section):
    strain = strains(section, 1)
    expected = loaded(section).trial(strain).resultants
    close = pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
    micro = loaded(section)
    for other in (strains(section, 2, size=0.02), 1.05 * strain, 0 * strain):
        micro.trial(other)
        assert micro.trial(strain).resultants == close
    singles = [section.microstate(1) for _ in range(3)]
    for single, row in zip(singles, loaded(section).snapshot(), strict=True):
        single.restore(row[None])
    assert (
        np.vstack([m.trial([e]).resultants for m, e in zip(singles, strain, strict=True)]) == close
    )


def test_a_trial_at_the_committed_strain_repeats_the_resultants(section):
    micro, strain = section.microstate(3), strains(section, 0)
    first = micro.trial(strain).resultants
    micro.commit()
    assert micro.trial(strain).resultants == pytest.approx(first, abs=1e-6 * np.abs(first).max())
    assert (micro.maxima()["plastic_strain"] > 0).all()


@pytest.mark.slow
def test_closed_cycles_take_work(section):
    corners = np.array([0 * strains(section, 0), *(strains(section, seed) for seed in (1, 2))])
    legs = np.linspace(corners, np.roll(corners, -1, axis=0), 9, axis=1)
    path, micro, resultants = np.r_[corners[:1], *legs[:, 1:]], section.microstate(3), []
    for strain in path:
        resultants.append(micro.trial(strain).resultants)
        micro.commit()
    assert (np.trapezoid(resultants, path, axis=0).sum(axis=1) > 0).all()


def test_a_point_that_cannot_be_solved_is_flagged_and_blocks_the_commit(section):
    micro, strain = loaded(section), strains(section, 1)
    expected = micro.trial(strain).resultants
    strain[1, 0] = np.nan
    response = micro.trial(strain)
    assert response.converged.tolist() == [True, False, True]
    assert np.isnan(response.resultants[1]).all()
    assert response.resultants[::2] == pytest.approx(
        expected[::2], abs=1e-6 * np.abs(expected).max()
    )
    with pytest.raises(sp.ConvergenceError, match="1 of 3 points"):
        micro.commit()


def test_a_hard_step_is_taken_in_sub_steps_or_else_flagged(cross_cell, plastic_steel, monkeypatch):
    section = sp.build_section(cross_cell(16, plastic_steel, thickness=2.0), clusters=10)
    strain = np.outer([0.003, 0.03, 0.3], [1, 0, 0.5, 0.5, 0, 0, 0, 0])
    expected = [
        sp.replay(section, np.linspace([0 * row], [row], n + 1)[1:], np.ones(n)).trial([row])
        for row, n in zip(strain, (1, 16), strict=False)
    ]
    equilibrate = cell_newton.equilibrate

    def short_steps_only(model, start, goal, *rest):
        iterate = equilibrate(model, start, goal, *rest)
        iterate.error[np.abs(goal - start.strain)[:, 0] > 0.004] = 1.0
        return iterate

    monkeypatch.setattr(cell_newton, "equilibrate", short_steps_only)
    response = section.microstate(3).trial(strain)
    assert response.converged.tolist() == [True, True, False]
    exact = np.vstack([each.resultants for each in expected])
    assert response.resultants[:2] == pytest.approx(exact, abs=1e-6 * np.abs(exact).max())


def test_the_thread_count_changes_nothing(cross_cell, plastic_steel, monkeypatch):
    answers = []
    for threads in "13":
        monkeypatch.setenv("SCA_PLATE_THREADS", threads)
        section = sp.build_section(cross_cell(16, plastic_steel), clusters=10, cache=False)
        answers.append(section.microstate(400).trial(strains(section, 0, 400)).resultants)
    assert answers[0] == pytest.approx(answers[1], rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    "name",
    [
        "sca",
        "uniform",
        "modal",
        "fft",
        "solid",
        pytest.param("solid modal", marks=pytest.mark.slow),
        "solid fft",
    ],
)
def test_metres_and_pascals_give_the_same_answer(cross_cell, plastic_steel, drive, name):
    si_steel = sp.Plastic(E=200e9, nu=0.3, yield_stress=400e6, hardening=10e9)
    points = 0.004 * np.random.default_rng(0).normal(size=(2, 8))
    cells = (
        cross_cell(16, plastic_steel, thickness=2),
        cross_cell(16, si_steel, thickness=2, scale=1e-3),
    )
    millimetres, metres = (
        sp.build_section(cell_for(name, cell), **METHODS[name]) for cell in cells
    )
    expected = drive(millimetres, points, increments=3)[1]
    per_length = np.array([1, 1, 1, 1e3, 1e3, 1e3, 1, 1])
    ours = drive(metres, points * per_length, increments=3)[1] * per_length * 1e-3
    assert ours == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_local_stresses_add_up_to_the_resultants(section):
    if section.options.method == "modal" or section.options.solid:
        pytest.skip("its resultants are the work on the elastic fields, not the plain mean")
    micro = section.microstate(2)
    resultants = micro.trial(strains(section, 0, 2)).resultants
    micro.commit()
    local = micro.local_fields(1)
    force = local.fields["stress"].mean(axis=(0, 1)).T @ np.diff(local.cell.heights)
    assert force == pytest.approx(resultants[1, :3], abs=1e-6 * np.abs(resultants).max())
    assert local.fields["plastic_strain"].max() == micro.maxima()["plastic_strain"][1]
    assert not local.fields["von_mises"][local.cell.phases < 0].any()


@pytest.mark.parametrize("yield_stresses", [(100, 400), (400, 100)])
def test_maxima_are_over_all_materials(plastic_steel, yield_stresses):
    steels = [plastic_steel.replace(yield_stress=each) for each in yield_stresses]
    cell = sp.Laminate(layers=[sp.Layer(material=steel, thickness=1) for steel in steels])
    micro = sp.replay(sp.build_section(cell), [[0.01 * np.eye(8)[2]]], [1])
    # The weaker layer's, in pure shear with linear hardening.
    shear = 200e3 / 2.6
    expected = (3**0.5 * shear * 0.01 - 100) / (3 * shear + 10e3)
    assert micro.maxima()["plastic_strain"] == pytest.approx(expected)


@pytest.mark.slow
def test_modal_says_when_it_is_far_outside_its_training(cross_cell, plastic_steel, caplog):
    cell, far = cross_cell(16, plastic_steel, thickness=2.0), [[0.2, 0, 0, 0, 0, 0, 0, 0]]
    extended = {"training_paths": [sp.LoadPath(points=far, control=["strain"] + ["stress"] * 7)]}
    for options, warnings in (({}, 1), (extended, 0)):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            sp.replay(sp.build_section(cell, **METHODS["modal"], **options), [far, far], [1, 1])
        assert caplog.text.count("section.training_paths") == warnings


def test_stress_control_meets_its_targets_or_says_that_it_cannot(cross_cell, plastic_steel, drive):
    cell = cross_cell(16, plastic_steel.replace(hardening=0))
    section = sp.build_section(cell, theory="kirchhoff", clusters=16)
    points = [[30.0, 0, 5.0, 0.5, 0, 0], [0] * 6]
    strain, resultants = drive(section, points, control=["stress"] * 6, increments=4)
    assert resultants[[3, 7]] == pytest.approx(np.array(points), abs=1e-4)
    assert strain[-1, 0] > 1e-6
    # The ligament is half of the cell, so even in plane strain it carries under 47.
    with pytest.raises(sp.ConvergenceError, match="beyond its strength"):
        drive(section, [[80.0, 0, 0, 0, 0, 0]], control=["stress"] * 6)


def test_points_of_an_elastic_full_field_cell_take_no_room(cross_cell):
    section = sp.build_section(cross_cell(32, sp.Elastic(E=200e3, nu=0.3)), method="fft")
    assert section.bytes_per_point < 1000
    micro = sp.replay(section, [[[1e-3, 0, 0, 0, 0, 0, 0, 0]]], [1.0])
    force = 0.2 * micro.local_fields(0).fields["stress"][..., 0].mean()
    assert force == pytest.approx(1e-3 * section.stiffness[0, 0])


def test_wrong_calls_are_named(cross_cell, plastic_steel):
    section = sp.build_section(cross_cell(16, plastic_steel), theory="kirchhoff", clusters=4)
    for call, message in [
        (lambda: section.microstate(2).trial(np.zeros((2, 8))), r"Give \(2, 6\)"),
        (lambda: section.microstate(2).trial(np.zeros((2, 6)), dt=-1), "dt: -1"),
        (lambda: section.microstate(2).restore(np.zeros((2, 3))), "snapshot"),
        (lambda: section.microstate(10**12), "GB of memory"),
        (lambda: section.inertia(), "density"),
        (lambda: sp.follow_path(section, sp.LoadPath(points=[[1e-3] * 8])), "no transverse shear"),
        (lambda: sp.LoadPath(points=[[0.0] * 5]), "points.0"),
        (lambda: sp.LoadPath(points=[[0.0] * 6], increments=10**7), "limit"),
        (lambda: sp.build_section(section.cell, cluster=3), "Did you mean 'clusters'"),
        (lambda: sp.build_section(section.cell, clusters=10**6), "2048"),
    ]:
        with pytest.raises(sp.InputError, match=message):
            call()
    assert section.microstate(0).trial(np.zeros((0, 6))).resultants.shape == (0, 6)
