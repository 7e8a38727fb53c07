import struct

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
        ("v4.msh", {"2 1 0 6": "2 1 0 99999999999999"}, "less than it declares"),
        ("v4.msh", {"4.1 0": "3 0"}, "format 3 is not read.*4.1 or 2.2"),
        ("v4.msh", {"20 30 60": "20 30.5 60"}, "30.5 stands where a whole number"),
        ("v2.msh", {"7 3 2": "7 34 2"}, "type 34, which is not read"),
        (
            "v2.msh",
            {"$Elements": "$Nodes\n1\n60 2 2 0\n$EndNodes\n$Elements"},
            "60 is defined twice",
        ),
        ("v2.msh", {'2 2 "Holes"': '"Holes"'}, "PhysicalNames"),
    ],
)
def test_refusals(name, changes, message, read):
    with pytest.raises(InputError, match=message):
        read(name, changes=changes)


ODD_NAME = 'a "b" $EndNodes é'


@pytest.mark.parametrize(
    "name",
    [
        "1.msh",
        "1_parametric.msh",
        "2.2_parametric_ghosts.msh",
        "2.2_binary_parametric_partition_groups.msh",
        "4.0_parametric_ghosts.msh",
        "4.1_binary_parametric_ghosts.msh",
        "4.1_partition_groups.msh",
        "4.1_order_6.msh",
    ],
)
def test_files_of_gmsh_itself(name, sample, read, areas, caplog):
    mesh = read(name, sample(name))
    assert areas(mesh) == pytest.approx([100] * 8)
    # The bottom is curve 9, and the plate is surface 9, which a partition cuts at x = 20.
    assert mesh.points[mesh.select(9).edges][..., 1].tolist() == [[0, 0]] * 4
    assert len(mesh.select(9).elements) == 8
    assert mesh.points[mesh.select(7).edges][..., 0].tolist() == [[0, 0]] * 2
    assert mesh.points[mesh.select(3).nodes].tolist() == [[40, 20]]
    if not name.startswith("1"):
        assert [len(mesh.sets[x].edges) for x in ("wall", "sheet", ODD_NAME)] == [2, 0, 4]
    assert bool(caplog.text) == ("order" in name)


@pytest.mark.parametrize(
    ("name", "saved_as"),
    [
        ("2.2_split_1.msh", "plate_1.msh"),
        ("2.2_ghosts_split_1.msh", "plate.msh"),
        ("4.1_ghosts_split_1.msh", "plate.msh"),
    ],
)
def test_one_file_of_a_split_mesh(name, saved_as, sample, read):
    with pytest.raises(InputError, match=r"one piece.*PartitionSplitMeshFiles"):
        read(saved_as, sample(name))


def test_renamed_piece_with_no_ghosts_is_reported(sample, read, caplog):
    assert read("plate.msh", sample("2.2_split_1.msh")).element_count == 4
    assert "in partition 1" in caplog.text


def test_cut_between_partitions_does_not_take_its_surfaces_number(sample, read):
    """As older versions of Gmsh write it."""
    cut = "$Elements\n1 1\n11 1 1 1\n99 6 14\n$EndElements\n"
    changes = {"20 0 0 2 10 -9": "20 0 1 9 2 10 -9", "$EndElements\n": "$EndElements\n" + cut}
    mesh = read("a.msh", sample("4.0_parametric_ghosts.msh").decode(), changes)
    assert len(mesh.select(9).edges) == 4


def binary(version, order, size):
    """One quad of 40 x 20."""
    count = {4: "I", 8: "Q"}[size]
    corners = [(0, 0, 0), (40, 0, 0), (40, 20, 0), (0, 20, 0)]

    def pack(form, *values):
        return struct.pack(order + form.replace("n", count), *values)

    rows = b"".join(pack("i3d", number, *point) for number, point in enumerate(corners, 1))
    nodes, elements = {
        "2.2": (b"4\n" + rows, b"1\n" + pack("10i", 3, 1, 2, 1, 5, 1, 1, 2, 3, 4)),
        "4.0": (
            pack("2n3in", 1, 4, 1, 2, 0, 4) + rows,
            pack("2n3in5i", 1, 1, 1, 2, 3, 1, 1, 1, 2, 3, 4),
        ),
        "4.1": (
            pack("4n3i5n12d", 1, 4, 1, 4, 2, 1, 0, 4, 1, 2, 3, 4, *sum(corners, ())),
            pack("4n3i6n", 1, 1, 1, 1, 2, 1, 3, 1, 1, 1, 2, 3, 4),
        ),
    }[version]
    heading = f"{version} 1 {size}\n".encode() + pack("i", 1)
    sections = {b"MeshFormat": heading, b"Nodes": nodes, b"Elements": elements}
    return b"".join(b"$%s\n%s\n$End%s\n" % (name, body, name) for name, body in sections.items())


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("version", "size"), [("2.2", 8), ("4.0", 8), ("4.1", 8), ("4.1", 4)])
def test_byte_orders_and_sizes(version, order, size, read, areas):
    assert areas(read("a.msh", binary(version, order, size))).tolist() == [800]


def test_repeated_sections_and_comments(read, areas, caplog):
    changes = {
        "$MeshFormat": "$Comments\n$Nodes\n0\n$EndNodes\n$EndComments\n$MeshFormat",
        "6\n10 0": "3\n10 0",
        "40 0 1 0": "$EndNodes\n$Nodes\n4\n30 2 0 0\n40 0 1 0",
        "4\n1 1 2": "2\n1 1 2",
        "15 2 2": "$EndElements\n$Elements\n2\n15 2 2",
    }
    mesh = read("v2.msh", changes=changes)
    assert areas(mesh).tolist() == [1, 0.5, 0.5]
    assert mesh.select("holes").elements.tolist() == [1, 2]
    assert not caplog.text


def test_unknown_section_is_reported(read, caplog):
    read("v2.msh", changes={"$Nodes\n": "$Sets\n1\n$EndSets\n$Nodes\n"})
    assert "Sets" in caplog.text


def test_results_that_are_cut_short_leave_the_mesh(read, caplog):
    assert (
        read("v2.msh", changes={"$EndElements\n": "$EndElements\n$NodeData\n1"}).element_count == 3
    )
    assert "$NodeData has no end" in caplog.text


def test_names_without_dimensions(read):
    names = '3\n1 1 "Wall"\n2 1 "Solid"\n2 2 "Holes"'
    mesh = read("v2.msh", changes={"2.2 0": "2 0", names: '1\n2 "Holes"'})
    assert mesh.select("holes").elements.tolist() == [1, 2]


@pytest.mark.parametrize(
    "name",
    [
        "1.msh",
        "2.2_parametric_ghosts.msh",
        "2.2_binary_parametric_partition_groups.msh",
        "4.0_parametric_ghosts.msh",
        "4.1_binary_parametric_ghosts.msh",
    ],
)
def test_damage(name, sample, fuzz):
    fuzz(name, sample(name), 50)


def test_groups_that_saving_all_elements_has_emptied_are_reported(read, caplog):
    tags = {"1 1 2 1": "1 1 2 0", "1 2 2 2": "1 2 2 0", "5 2 2 2": "5 2 2 0", "7 3 2 1": "7 3 2 0"}
    assert read("v2.msh", changes=tags).element_count == 3
    assert "Mesh.SaveAll" in caplog.text
