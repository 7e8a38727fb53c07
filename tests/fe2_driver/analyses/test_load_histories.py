"""Supports that follow a table in time."""

import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.fem.load_histories import LoadHistory


def shaken(rows, substeps, size=500):
    steel = sp.Layer(material=sp.Elastic(E=200e3, nu=0.3, density=7.85e-9), thickness=3)
    plate = fe.Plate(
        rectangle=(size, size),
        divisions=(6, 6),
        section=sp.build_section(sp.Laminate(layers=[steel])),
        supports=[fe.Support(name="frame", on="boundary", fix={"w": 0.2})],
    )
    analysis = fe.Transient(
        duration=0.1, substeps=substeps, damping={"stiffness": 1.1e-4}, loads={"frame": rows}
    )
    return fe.run_plate(plate, analysis)


def wave(rows):
    times = np.linspace(0, 0.1, rows + 1)
    return np.column_stack([times, 1 - np.cos(40 * np.pi * times)]).tolist()


@pytest.mark.parametrize("substeps", [1, 2, 4, 8])
def test_the_reaction_does_not_depend_on_the_rows_between_the_time_steps(substeps):
    """With a row at every time step it is 26.4, and falls to 25.5 as the time steps shorten."""
    results = shaken(wave(100), substeps)
    peak = np.abs(results.reaction[:, 2]).max()
    assert peak == pytest.approx({1: 26.4, 2: 25.77}.get(substeps, 25.55), rel=0.005)
    assert results.summary["warnings"] == []


def test_a_stiff_plate_takes_its_mass_times_the_acceleration_of_a_coarse_table():
    results = shaken(wave(34), 3, size=50)
    force = results.summary["mass"] * 0.2 * (40 * np.pi) ** 2 * np.cos(40 * np.pi * results.time)
    assert results.reaction[10:-10, 2] == pytest.approx(force[10:-10], abs=0.02 * force.max())


def test_a_real_corner_is_kept_and_reported():
    results = shaken([[0, 0], [0.05, 1], [0.2, 1]], 1)
    assert results.summary["loads"]["frame"] == pytest.approx(np.minimum(results.time / 0.05, 1))
    assert sum("which is an impact" in text for text in results.summary["warnings"]) == 1


@pytest.mark.parametrize("seed", range(20))
def test_a_history_passes_through_its_rows_and_stays_near_its_straight_lines(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([0.01, 0.3, 1, 5], 40))
    factors = np.sin(times / 8) + random.normal(0, 0.02, 40) * (seed % 2)
    history = LoadHistory(np.column_stack([times, factors]), moves_support=True)
    assert list(map(history, times)) == pytest.approx(factors)
    between = np.linspace(-1, times[-1] + 1, 999)
    lines = np.interp(between, times, factors)
    assert list(map(history, between)) == pytest.approx(lines, abs=0.04 * np.ptp(factors))


def test_a_table_with_too_few_digits_is_reported():
    rows = np.column_stack([np.array(wave(400))[:, 0], np.array(wave(400))[:, 1].round(2)])
    assert any("too few digits" in text for text in shaken(rows.tolist(), 4).summary["warnings"])


def test_a_transient_that_is_split_in_two_steps_gives_the_same_motion(kit):
    plate = kit.pressed(kit.rough_square(4, "mixed"), kit.section(0.05), "clamped")
    plate = plate.replace(loads=[fe.Pressure(name="p", value=0.01)])

    def displacements(count):
        step = fe.Transient(duration=0.4 / count, increments=8 // count, loads={"p": 1})
        return fe.run_plate(plate, [step] * count).displacements

    assert displacements(2) == pytest.approx(displacements(1), rel=1e-6, abs=1e-12)
