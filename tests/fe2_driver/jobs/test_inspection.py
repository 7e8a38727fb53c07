"""The cell that is rebuilt at a point has gone through that point's steps, in their own times."""

import numpy as np
import pytest

from fe2_driver import LineLoad, Plate, Static, Support, inspect_point, run_plate
from sca_plate import ResinDamage

RESIN = ResinDamage(E=1000, nu=0.3, strength=10, beta=2, relaxation_time=0.3)


def square(kit, **values):
    section = kit.section(1.0, material=RESIN)
    return Plate(rectangle=(1, 1), divisions=(1, 1), section=section, **values)


@pytest.mark.parametrize(("increment", "steps"), [(1, 1), (-2, 3), (None, 4)])
def test_damage_has_relaxed_for_the_time_up_to_the_increment(kit, increment, steps):
    ends = [Support(on=side, fix={"u": u, "w": 0}) for side, u in (("left", 0), ("right", 0.015))]
    analysis = Static(factors=[1] * 4, increments=1, duration=0.4)
    view = inspect_point(run_plate(square(kit, supports=ends), analysis), (0.3, 0.8), increment)
    # Each backward Euler step of 0.1 leaves 3/4 of the damage's lag.
    damage = (1 - np.exp((1 - 1.5**2) / 2)) * (1 - 0.75**steps)
    assert view.fields["damage"] == pytest.approx(damage, rel=1e-4)
    assert view.fields["stress"][..., 0] == pytest.approx(15 * (1 - damage), rel=1e-4)


def test_the_stress_balances_the_load_after_an_increment_of_unequal_steps(kit):
    pulls = [LineLoad(on="left", force=(-14, 0, 0)), LineLoad(on="right", force=(14, 0, 0))]
    plate = square(kit, supports=[Support(on="all", fix={"w": 0})], loads=pulls)
    results = run_plate(plate, Static(increments=1, duration=0.4, arc_length=True))
    assert len({step.dt for step in results.increments[-1].steps}) > 1
    view = inspect_point(results, (0.3, 0.8))
    assert view.fields["damage"].min() > 0.05
    assert view.fields["stress"][..., 0] == pytest.approx(14, rel=1e-4)
