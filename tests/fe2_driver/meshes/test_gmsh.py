import meshio
import pytest

from fe2_driver.meshes import as_plate_mesh, read_mesh
from sca_plate.toolkit import InputError

VERSIONS = pytest.mark.parametrize("name", ["v2.msh", "v4.msh"])


@VERSIONS
def test_names_and_numbers_from_text_binary_and_meshio(name, read, places, tmp_path):
    text, _ = read(name), read("v2.msh")
    source = meshio.read(tmp_path / "v2.msh", "gmsh")
    source.write(tmp_path / "binary.msh", "gmsh22", binary=True)
    for mesh in (text, as_plate_mesh(source), read_mesh(tmp_path / "binary.msh")):
        assert places(mesh, "wall") == [(0, 0), (0, 1)]
        assert mesh.select("holes").elements.tolist() == mesh.select(2).elements.tolist() == [1, 2]
        assert len(mesh.select("solid").nodes) == 4


@VERSIONS
def test_number_of_both_a_curve_and_a_surface(name, read, places):
    mesh = read(name)
    assert places(mesh, 1) == [(0, 0), (0, 1)]
    assert mesh.select(1).elements.tolist() == [0]


def test_number_of_both_a_point_and_a_curve_is_reported(read, caplog):
    mesh = read("v2.msh", changes={"$Elements\n4\n": "$Elements\n5\n2 15 2 1 1 60\n"})
    assert len(mesh.select(1).nodes) == 3
    assert "both lines and points" in caplog.text


def test_element_listed_for_each_of_its_groups(read):
    mesh = read("v2.msh", changes={"$Elements\n4\n": "$Elements\n5\n8 3 2 2 1 10 20 50 40\n"})
    assert mesh.element_count == 3
    assert mesh.select("holes").elements.tolist() == [0, 1, 2]
    assert mesh.select("solid").elements.tolist() == [0]


def test_entities_in_two_groups_or_none(read):
    mesh = read("v4.msh", changes={"1 1 0 1 1 0": "1 1 0 0 0", "2 1 0 1 2 0": "2 1 0 2 2 5 0"})
    assert mesh.element_count == 3
    assert mesh.select(5).elements.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("v2.msh", {"7 3 2": "7 4 2"}, "element 7 is a solid"),
        ("v4.msh", {"2 1 3 1": "3 1 4 1"}, "element 7 is a solid"),
        ("v4.msh", {"10 20 50 40": "10 20 40 50"}, "element 7.*inverted"),
        ("v4.msh", {"20 30 60": "20 31 60"}, "element 11 uses node 31"),
        ("v4.msh", {"2 1 0 6": "2 1 0 99999999999999"}, "less than it announces"),
        ("v4.msh", {"4.1 0": "4 0"}, "format 4.1 or 2.2"),
    ],
)
def test_refusals(name, changes, message, read):
    with pytest.raises(InputError, match=message):
        read(name, changes=changes)
