"""Equal bays between clamped lines each have the modes of one bay."""

import numpy as np
import pytest

from fe2_driver import Buckling, Frequencies, LineLoad, Plate, Support

FLAT = {"w": 0, "theta_x": 0, "theta_y": 0}


def bays(section, across, up, divisions):
    lines = [[i, 0, i, up] for i in range(across + 1)] + [[0, j, across, j] for j in range(up + 1)]
    return Plate(
        rectangle=(across, up),
        divisions=(divisions * across, divisions * up),
        section=section,
        supports=[Support(on=[{"box": line} for line in lines], fix=FLAT)],
        loads=[LineLoad(on="left", force=(1, 0, 0)), LineLoad(on="right", force=(-1, 0, 0))],
    )


@pytest.mark.parametrize("count", [1, 4, 9, 12, 20])
@pytest.mark.parametrize(
    ("across", "up", "divisions"), [(4, 1, 8), (3, 2, 6), (3, 3, 6), (5, 4, 4)]
)
@pytest.mark.parametrize("analysis", [Frequencies, Buckling])
def test_every_repeat_is_found(kit, analysis, across, up, divisions, count):
    section = kit.section(0.002)
    of_one = analysis(count=-(-count // (across * up))).solve(bays(section, 1, 1, divisions)).values
    modes = analysis(count=count).solve(bays(section, across, up, divisions))
    assert modes.values == pytest.approx(of_one.repeat(across * up)[:count], rel=1e-6)
    assert np.linalg.matrix_rank(modes.shapes.reshape(count, -1), tol=1e-3) == count
