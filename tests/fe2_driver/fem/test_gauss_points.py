import numpy as np
import pytest

from fe2_driver import Plate
from fe2_driver.problem.plate import discretised


def centroid(corners):
    """Of a polygon, as a fan of triangles from the origin."""
    following = np.roll(corners, -1, axis=0)
    areas = np.linalg.det(np.stack([corners, following], axis=1))
    return np.average((corners + following) / 3, axis=0, weights=areas)


def test_the_mean_position_in_a_distorted_element_is_its_centroid(kit):
    mesh = kit.rough_square(4, "mixed")
    points = discretised(Plate(mesh=mesh, section=kit.section(0.1))).points
    expected = np.array([centroid(mesh.points[each]) for each in (*mesh.quads, *mesh.triangles)])
    assert points.element_means(points.positions) == pytest.approx(expected, abs=1e-12)
