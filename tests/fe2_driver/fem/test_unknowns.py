"""A flat plate is the shell whose normal is z and which has no rotation about it."""

import numpy as np
import pytest

from fe2_driver import Plate, Support
from fe2_driver.fem.unknowns import PLATE, SHELL
from fe2_driver.meshes import as_plate_mesh, rectangle_mesh


def test_unknowns_convert_to_space_and_back():
    # theta_x rotates the normal towards x, which is a rotation about y.
    assert PLATE.in_space(np.array([1.0, 2, 3, 4, 5])).tolist() == [1, 2, 3, -5, 4, 0]
    for unknowns in (PLATE, SHELL):
        values = np.arange(2.0 * unknowns.count).reshape(2, -1)
        assert (unknowns.generalised(*np.hsplit(unknowns.in_space(values), 2)) == values).all()


@pytest.mark.parametrize("element", ["quad", "triangle"])
def test_the_surface_of_a_flat_plate_is_that_of_a_flat_shell(element):
    mesh = rectangle_mesh((3.0, 2.0), (3, 2), element)
    flat, general = mesh.surface, as_plate_mesh(mesh, shell=True).surface
    for name in ("normals", "corner_normals", "curvatures"):
        assert getattr(flat, name) == pytest.approx(getattr(general, name))
    assert flat.element_axes(None) == pytest.approx(general.element_axes(None))
    pairs = set(zip(flat.smooth_nodes, general.smooth_nodes, strict=True))
    assert len(pairs) == len(mesh.points)


@pytest.mark.parametrize(
    ("support", "in_plane", "out_of_plane"),
    [
        ({"kind": "simple"}, 3, 1),
        ({"kind": "pinned"}, 0, 1),
        ({"kind": "symmetry"}, 1, 2),
        ({"fix": {"theta_x": 0.01}}, 3, 2),
    ],
)
def test_rigid_motions_that_one_supported_edge_leaves(support, in_plane, out_of_plane, caplog):
    supports = [Support(on="left", **support)]
    motions = Plate(rectangle=(3.0, 2.0), divisions=(3, 2), supports=supports).layout.motions
    assert (motions.removable.shape[1], motions.out_of_plane.shape[1]) == (in_plane, out_of_plane)
    assert not caplog.text
