"""The mesh of a shape without `divisions` must fit the model."""

import numpy as np
import pytest

from fe2_driver import LineLoad, Plate, PointLoad, Pressure, Region, Support
from fe2_driver.problem.plate import on_mesh, subdivision

TUBE = {"cylinder": {"radius": 50, "length": 200}}


def held(plate, number=0):
    return plate.geometry.points[plate.geometry.select(plate.supports[number].on).nodes]


def refined(plate):
    return on_mesh(plate, subdivision(plate).uniform().mesh)


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ({"rectangle": (100, 100)}, 8 * 8),
        ({"rectangle": (0.1, 0.2), "element": "triangle"}, 2 * 8 * 16),
        ({"rectangle": (1e4, 1)}, 64 * 4),
        ({"disc": 3}, 6 * 6 + 24),
        ({"cylinder": {"radius": 1, "length": 500}}, 64 * 16),
        ({"cylinder": {"radius": 25, "length": 50, "angle": 80}}, 12 * 8),
    ],
)
def test_the_start_is_coarse(shape, count):
    assert Plate(**shape).geometry.element_count == count


@pytest.mark.parametrize(
    ("shape", "box", "low", "high"),
    [
        ({"rectangle": (100, 100)}, [-1, -1, 1, 101], [0, 0], [0, 100]),
        ({"rectangle": (100, 100)}, [49, 49, 51, 51], [50, 50], [50, 50]),
        ({"rectangle": (100, 100)}, [28, -9, 38, 61], [33, 0], [33, 61]),
        ({"rectangle": (100, 100)}, [0, 48, 0, 52], [0, 48], [0, 52]),
        ({"rectangle": (100, 100)}, [-1, 20, 30, 47], [0, 20], [30, 47]),
        ({"rectangle": (100, 100), "hole": 30}, [8, -1, 10, 101], [9, 0], [9, 100]),
        ({"disc": 100}, [29, -60, 31, 60], [30, -40], [30, 40]),
        ({"disc": 100}, [-50, -60, -46, 60], [-48, -14], [-48, 14]),
        ({"disc": 100}, [29, 39, 31, 41], [30, 40], [30, 40]),
        ({"disc": 100, "shell": True}, [-51, -1, -1, -49, 1, 1], [-50, 0, 0], [-50, 0, 0]),
        (TUBE, [66, -60, -60, 68, 60, 60], [67, -50, -50], [67, 50, 50]),
        (TUBE, [-1, -2, -51, 201, 2, -49], [0, 0, -50], [200, 0, -50]),
        (TUBE, [9, 29.2, 39, 11, 30.8, 41], [10, 30, 40], [10, 30, 40]),
    ],
)
def test_a_box_with_slack_holds_one_line_or_point(shape, box, low, high, caplog):
    # The load's own lines lie within some of the boxes.
    patch = [0.5, 0.5, 29.5, 49.5] if len(box) == 4 else [0.5, -99, -99, 66.5, 99, 99]
    loads = [Pressure(on={"box": patch}, value=1)]
    plate = Plate(**shape, supports=[Support(on={"box": box}, kind="simple")], loads=loads)
    for points in (held(plate), held(refined(plate))):
        assert [*points.min(axis=0), *points.max(axis=0)] == pytest.approx(low + high, abs=0.02)
    assert not caplog.records


def test_a_grip_is_an_area_and_thin_springs_are_a_line():
    supports = [
        Support(on={"box": [0, 0, 7, 100]}, kind="clamped"),
        Support(on={"box": [59, -1, 61, 101]}, spring={"w": 1}),
    ]
    plate = Plate(rectangle=(100, 100), supports=supports)
    assert held(plate)[:, 0].max() == 7
    assert refined(plate).layout.springs[""].sum() == pytest.approx(100)


def test_lines_that_nearly_coincide_leave_no_sliver():
    supports = [Support(on={"box": [x, 0, x, 100]}, kind="simple") for x in (33.3, 33.33)]
    loads = [PointLoad(at=(x, 71), force=(0, 0, 1)) for x in (33.9, 81)]
    plate = Plate(rectangle=(100, 100), supports=supports, loads=loads)
    assert plate.geometry.topology.lengths.min() > 5
    assert np.array_equal(held(plate, 0), held(plate, 1))
    assert [81, 71] in plate.geometry.points.tolist()


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(x, marks=pytest.mark.slow) for x in range(4, 16))]
)
def test_outlines_anywhere_are_followed(seed, caplog):
    random = np.random.default_rng(seed)
    scale = 10.0 ** random.integers(-3, 3)
    shape = {"disc": 100 * scale} if seed % 2 else {"rectangle": (100 * scale, 100 * scale)}
    angles = random.uniform(0, 7) + np.arange(4) * np.pi / 2
    arms = random.uniform(25, 40, (4, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    a, b, c, d = scale * (arms + 50 * (1 - seed % 2))
    size = scale * random.uniform(1, 12)
    region = {"box": [*c, *(c + np.array([0.5, 0.2]) * size)]}
    plate = Plate(
        **shape,
        hole=20 * scale if seed % 4 > 1 else None,
        supports=[Support(on={"circle": [*a, size]}, kind="clamped")],
        regions=[Region(on=region, angle=5)],
        loads=[
            LineLoad(name="ring", on={"circle": [*b, size]}, force=(0, 0, 1 / (np.pi * size))),
            Pressure(name="patch", on={"circle": [*d, size / 5]}, value=100 / (np.pi * size**2)),
        ],
    )
    plate = refined(plate)
    mesh = plate.geometry
    totals = [each.forces.sum() for each in plate.layout.patterns.values()]
    assert totals == pytest.approx([1, 1], rel=0.005)
    area = mesh.topology.areas
    assert area[mesh.select(region).elements].sum() == pytest.approx(0.1 * size**2, rel=1e-3)
    clamped = mesh.topology.covered(mesh.select(plate.supports[0].on).nodes)
    assert area[clamped].sum() == pytest.approx(np.pi * size**2 / 4, rel=0.02)
    assert not caplog.records


def test_a_circle_on_a_cylinder_loads_its_area_and_warns_as_a_support(caplog):
    on = {"circle": [70, 30, 40, 4]}
    plate = Plate(**TUBE, loads=[Pressure(on=on, value=1)])
    total = plate.layout.patterns[""].forces[:, :3].sum(axis=0)
    assert total == pytest.approx(4 * np.pi * np.array([0, 0.6, 0.8]), abs=0.02)
    assert not caplog.records
    Plate(**TUBE, supports=[Support(on={"circle": [70, 30, 40, 9]}, kind="clamped")])
    assert "does not follow" in caplog.text
