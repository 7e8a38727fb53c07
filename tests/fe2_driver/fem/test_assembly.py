"""The geometric stiffness, against the work of membrane forces on a known deflection."""

import numpy as np
import pytest

from fe2_driver import Plate
from fe2_driver.problem.plate import discretised

MEMBRANE = np.array([[2.0, 3.0], [3.0, -5.0]])


@pytest.mark.parametrize("angle", [0, 35])
@pytest.mark.parametrize(
    ("curved", "hessian"), [(False, np.zeros((2, 2))), (True, np.array([[6, 4], [4, -7]]))]
)
def test_membrane_forces_work_on_the_slopes(kit, angle, curved, hessian):
    """Plain slopes are exact for a plane, and curved ones for a constant curvature."""
    mesh, tilt = kit.rough_square(4, "mixed"), np.array([1.0, 2.0])
    model = discretised(Plate(mesh=mesh, section=kit.section(0.1), angle=angle))
    slopes = tilt + mesh.points @ hessian
    deflection = np.vecdot(mesh.points, tilt + slopes) / 2
    shape = np.column_stack([0 * slopes, deflection, -slopes]).ravel()

    in_cell_axes = kit.rotation(angle).T @ MEMBRANE @ kit.rotation(angle)
    resultants = np.zeros((len(model.points), 8))
    resultants[:, :3] = in_cell_axes[[0, 1, 0], [0, 1, 1]]
    matrix = model.shells.assembler.geometric_stiffness(resultants, for_modes=curved)
    # The integral of grad w . N grad w over the unit square, whose second moments are 1/12.
    expected = tilt @ MEMBRANE @ tilt + np.trace(hessian @ MEMBRANE @ hessian) / 12
    assert shape @ (matrix @ shape) == pytest.approx(expected, rel=1e-10)
