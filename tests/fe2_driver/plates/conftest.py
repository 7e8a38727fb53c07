from functools import cache

import numpy as np
import pytest

from fe2_driver import Plate, Pressure, Static, Support
from fe2_driver.meshes import PlateMesh, rectangle_mesh
from sca_plate import Elastic, Laminate, Layer, Orthotropic, Plastic, build_section


class Kit:
    """Sections, meshes and plates that many tests use."""

    elastic = Elastic(E=1000.0, nu=0.3, density=1.0)
    ply = Orthotropic(E1=25.0, E2=1.0, nu12=0.25, nu23=0.25, G12=0.5, G23=0.2, density=1.0)

    @staticmethod
    def steel(hardening=10e3):
        return Plastic(E=200e3, nu=0.3, yield_stress=400.0, hardening=hardening)

    @staticmethod
    @cache
    def section(thickness, theory="mindlin", material=elastic, angles=(0.0,)):
        each = thickness / len(angles)
        layers = [Layer(material=material, thickness=each, angle=angle) for angle in angles]
        return build_section(Laminate(layers=layers), theory=theory)

    @staticmethod
    def rigidity(thickness):
        return 1000.0 * thickness**3 / (12 * (1 - 0.3**2))

    @staticmethod
    def turning(degrees):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[cos, -sin], [sin, cos]])

    @staticmethod
    def mapped(mesh, matrix):
        return PlateMesh(mesh.points @ np.transpose(matrix), mesh.quads, mesh.triangles)

    @staticmethod
    def rough_square(divisions, kind):
        """The unit square about the origin, with its inner nodes moved at random."""
        random = np.random.default_rng(0)
        grid = rectangle_mesh((1, 1), (divisions, divisions))
        points = grid.points - 0.5
        inner = np.abs(points).max(axis=1) < 0.499
        points[inner] += random.uniform(-0.24, 0.24, (inner.sum(), 2)) / divisions
        split = random.random(divisions**2) < {"quad": 0, "triangle": 1, "mixed": 0.4}[kind]
        halved = grid.quads[split]
        halved = np.where(random.random((len(halved), 1)) < 0.5, halved, np.roll(halved, 1, 1))
        return PlateMesh(points, grid.quads[~split], halved[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))

    @staticmethod
    def disc(divisions, element="quad", graded=False):
        """The unit circle. A graded one has thinner elements towards its rim."""
        grid = rectangle_mesh((2, 2), (divisions, divisions), element)
        x, y = (grid.points - 1).T
        if graded:
            x, y = (0.25 * each + 0.75 * np.sin(np.pi / 2 * each) for each in (x, y))
        points = np.column_stack([x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)])
        return PlateMesh(points, grid.quads, grid.triangles)

    @staticmethod
    def pressed(mesh, section, kind, pressure=1.0, **more):
        """Supported all round, with a probe in the middle."""
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        values = {
            "supports": [Support(on="boundary", kind=kind)],
            "loads": [Pressure(value=pressure)],
            "probes": {"centre": (low + high) / 2},
        }
        return Plate(mesh=mesh, section=section, **values | more)

    @staticmethod
    def last(plate, **analysis):
        *_, increment = Static(**{"increments": 1} | analysis).solve(plate)
        return increment

    def deflection(self, plate, **analysis):
        return self.last(plate, **analysis).probes["centre"]["w"]


@pytest.fixture(scope="session")
def kit():
    return Kit()
