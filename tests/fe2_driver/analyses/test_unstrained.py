"""Loads that strain nothing give a path no length to follow."""

import numpy as np
import pytest

from fe2_driver import LineLoad, Plate, PointLoad, Static, Support

CLAMPED = Support(on="boundary", kind="clamped")
UNSTRAINED = {
    "line load on a held edge": ([CLAMPED], [LineLoad(on="left", force=(1, 0, 1))]),
    "point load on a held node": ([CLAMPED], [PointLoad(at=(0.5, 0.5), force=(0, 0, 1))]),
    "settlement": ([Support(on="boundary", fix={"w": 0.1})], []),
    "sliding": ([Support(on="boundary", fix={"u": 0.3, "v": -0.1, "w": 0})], []),
}


@pytest.mark.parametrize("large_deflection", [False, True])
@pytest.mark.parametrize("theory", ["mindlin", "kirchhoff"])
@pytest.mark.parametrize("name", UNSTRAINED)
def test_arc_length_reports_the_factors_and_times_of_load_control(
    kit, name, theory, large_deflection
):
    supports, loads = UNSTRAINED[name]
    section = kit.section(0.02, theory, kit.steel())
    plate = Plate(
        mesh=kit.rough_square(5, "mixed"), section=section, supports=supports, loads=loads
    )
    analysis = Static(factors=[1, -1], increments=2, large_deflection=large_deflection)
    increments = list(analysis.replace(arc_length=True).solve(plate))
    assert [each.load_factor for each in increments] == [0.5, 1, 0, -1]
    assert [each.time for each in increments] == [0.25, 0.5, 0.75, 1]
    moves = [supports[0].fix.get(name, 0) for name in "uvw"]
    assert np.abs(increments[1].displacements[:, :3] - moves).max() < 1e-10
