"""However a section is driven, its laws see the right time."""

from functools import partial

import numpy as np
import pytest

import sca_plate as sp
from sca_plate.solver import newton as cell_newton

RELAXATION_TIME = 0.3
# Uniaxial stress at 1.5 times the strength, and the damage to which that leads in the end.
STRAIN = np.array([0.015, -0.3 * 0.015, 0, 0, 0, 0, 0, 0])
DAMAGE = 1 - np.exp((1 - 1.5**2) / 2)


def sheet(**options):
    resin = sp.ResinDamage(E=1000, nu=0.3, strength=10, beta=2, relaxation_time=RELAXATION_TIME)
    layers = [sp.Layer(material=resin, thickness=1)]
    return sp.build_section(sp.Laminate(layers=layers), **options)


def relaxed(time_steps):
    """The damage after each backward Euler step at `STRAIN`."""
    return DAMAGE * (1 - np.cumprod(RELAXATION_TIME / (RELAXATION_TIME + np.array(time_steps))))


def test_a_replay_takes_each_step_in_its_own_time():
    time_steps = [0.05, 0.2, 0.0, 0.1]
    micro = sp.replay(sheet(), [[STRAIN]] * 4, time_steps)
    assert micro.maxima()["damage"] == pytest.approx(relaxed(time_steps)[-1])


def test_the_legs_of_a_path_share_its_duration():
    path = sp.LoadPath(points=[STRAIN] * 4, increments=1, duration=0.4)
    steps = list(sp.follow_path(sheet(), path))
    assert [step.time for step in steps] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert [step.resultants[0] for step in steps] == pytest.approx(15 * (1 - relaxed([0.1] * 4)))


def test_the_sub_steps_of_a_cell_share_the_time_of_the_step(monkeypatch):
    equilibrate = cell_newton.equilibrate

    def short_steps_only(model, start, goal, *rest):
        iterate = equilibrate(model, start, goal, *rest)
        iterate.error[(goal - start.strain)[:, 0] > 0.004] = 1.0
        return iterate

    monkeypatch.setattr(cell_newton, "equilibrate", short_steps_only)
    # Of four sub-steps, the last two pass the strength. Each makes up a quarter of the lag.
    third = (1 - np.exp((1 - 1.125**2) / 2)) / 4
    micro = sp.replay(sheet(), [[STRAIN]], [0.4])
    assert micro.maxima()["damage"] == pytest.approx(third + (DAMAGE - third) / 4)


def test_the_check_finds_no_error_in_the_exact_resultants():
    time_steps, strain = [0.05, 0.2, 0.1], STRAIN + 0.01 * np.eye(8)[6]
    resultants = np.zeros((3, 1, 8))
    resultants[:, 0, 0] = 15 * (1 - relaxed(time_steps))
    resultants[:, 0, 6] = 0.7 * 1000 / 2.6 * 0.01
    check = sp.full_field_error(sheet(shear_factor=0.7), [[strain]] * 3, resultants, time_steps)
    assert check.error < 1e-7


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        ("strains", [STRAIN] * 3, r"strains: its shape is \(3, 8\). Give \(steps, points, 8\)"),
        ("strains", [[STRAIN[:6]]] * 3, r"strains: its shape is \(3, 1, 6\)"),
        ("time_steps", [1, 1], r"time_steps: its shape is \(2,\). Give \(3,\)"),
        ("time_steps", [1, -1, 1], "time_steps: .* 0 or more"),
        ("temperatures", np.ones((3, 2)), r"temperatures: .* Give \(3, 1, 2\)"),
        ("temperatures", np.ones((3, 1, 2)), "no material of the cell has an `expansion`"),
    ],
)
def test_a_faulty_history_is_refused_wherever_it_is_replayed(
    cross_cell, plastic_steel, key, value, problem
):
    section = sp.build_section(cross_cell(16, plastic_steel), clusters=2)
    given = {"strains": [[STRAIN]] * 3, "time_steps": [1, 1, 1], key: value}
    for call in (
        partial(sp.replay, section),
        partial(sp.full_field_error, section, resultants=np.ones((3, 1, 8))),
        sp.SectionTrainer(section).learn,
    ):
        with pytest.raises(sp.InputError, match=problem):
            call(**given)


def test_resultants_without_the_axis_of_the_points_are_not_broadcast():
    with pytest.raises(sp.InputError, match=r"resultants: .* Give \(3, 1, 8\)"):
        sp.full_field_error(sheet(), [[STRAIN]] * 3, np.ones((3, 8)), [1, 1, 1])
