import numpy as np
import pytest

from fe2_driver import Plate, Region
from fe2_driver.problem.plate import discretised


def gauss_points(section, **values):
    """Of a row of four unit squares."""
    return discretised(Plate(rectangle=(4, 1), divisions=(4, 1), section=section, **values)).points


def beyond(x):
    return {"box": [x, 0, 4, 1]}


def test_a_region_overrides_only_the_keys_that_it_gives(kit):
    regions = [
        Region(on=beyond(1), section=kit.section(0.2), angle=60),
        Region(on=beyond(2), section=kit.section(0.3)),
        Region(on=beyond(3), angle=0),
    ]
    points = gauss_points(kit.section(0.1), angle=30, regions=regions)
    square = points.positions[:, 0].astype(int)
    thickness = [points.sections[index].cell.thickness for index in points.section_index]
    assert thickness == pytest.approx(np.array([0.1, 0.2, 0.3, 0.3])[square])
    assert points.angles == pytest.approx(np.array([30, 60, 60, 0])[square])


def test_varying_angles_are_taken_at_each_gauss_point(kit):
    region = Region(on=beyond(2), angle=lambda x, y: 5 * x - 20 * y)
    points = gauss_points(kit.section(0.1), angle=lambda x, y: 10 * x + y, regions=[region])
    x, y = points.positions.T
    assert points.angles == pytest.approx(np.where(x < 2, 10 * x + y, 5 * x - 20 * y))
