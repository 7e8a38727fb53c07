import pytest

from sca_plate.toolkit import InputError

NODES = "1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"


def in_assembly(text):
    return {"*End Assembly": f"{text}*End Assembly"}


def test_node_and_element_set_of_one_name(read, places):
    mesh = read("a.inp")
    assert places(mesh, "WALL") == places(mesh, "sheet-1.wall") == [(0, 0), (0, 1)]
    assert mesh.select("wall").elements.tolist() == [0]
    assert mesh.select("holes").elements.tolist() == [1, 2]


def test_instances_are_moved_then_turned(read, places):
    second = "*Instance, name=Other, part=SHEET\n5., 0., 0.\n1., 0., 0., 1., 0., 1., 90.\n"
    mesh = read("a.inp", changes=in_assembly(f"{second}*End Instance\n"))
    assert mesh.element_count == 6
    assert places(mesh, "other.wall") == [(0, 4), (1, 4)]
    assert len(mesh.select("wall").nodes) == 4


@pytest.mark.parametrize(
    "text",
    [
        "*Nset, nset=Wall, instance=SHEET-1\n30, 60\n",
        "*Nset, nset=Wall, instance=Sheet-1, generate\n30, 999999999999, 30\n",
        "*NSET,\n NSET=wall,\n GENERATE, INSTANCE=Sheet-1\n30, 60, 30\n",
        '*Nset, nset="a, b"\nSheet-1.30\n*Nset, nset=Wall\n"A, B"\n*Nset, nset=Wall\nsheet-1.60,\n',
    ],
)
def test_assembly_sets_come_before_those_of_parts(text, read, places):
    assert places(read("a.inp", changes=in_assembly(text)), "wall") == [(2, 0), (2, 1)]


def test_surfaces_and_nodes_of_element_sets(read, places):
    text = (
        "*Surface, type=ELEMENT, name=Lip\nSheet-1.Solid, E3\nSheet-1.15, E2\n"
        "*Surface, name=Face\nSheet-1.Holes, SPOS\n*Nset, nset=Corners, elset=Sheet-1.Solid\n"
    )
    mesh = read("a.inp", changes=in_assembly(text))
    assert places(mesh, "lip") == [(0, 1), (1, 1), (2, 1)]
    assert mesh.select("face").elements.tolist() == [1, 2]
    assert len(mesh.select("corners").nodes) == 4


def test_second_order_elements_and_sets_on_node_blocks(read, caplog):
    mesh = read(
        "b.inp",
        f"*NODE, NSET=Every\n{NODES}*node, nset=every\n5,.5\n6,1,.5\n7,.5,1\n8,,5D-1\n"
        "*Element, type=S8R\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
        "*Element, type=B32, elset=Rib\n2, 1, 5, 2\n",
    )
    assert (len(mesh.select("every").elements), len(mesh.select("rib").edges)) == (1, 1)
    assert len(caplog.messages) == 2
    assert "second-order" in caplog.text
    assert "1 B32" in caplog.text


def test_includes(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "mesh.inp").write_text("*Node, input=nodes.txt\n*Element, type=S4\n")
    (tmp_path / "sub" / "nodes.txt").write_text(NODES)
    assert read("b.inp", "*Include, input=sub\\mesh.inp\n1, 1, 2, 3, 4\n").element_count == 1
    (tmp_path / "sub" / "nodes.txt").write_text("*Include, input=../b.inp\n")
    with pytest.raises(InputError, match=r"line 1 of nodes\.txt.*cycle"):
        read("b.inp", "*Include, input=sub/mesh.inp\n")


def test_flat_file_that_may_be_cut_is_reported(read, caplog):
    read("b.inp", f"*Node\n{NODES}*Element, type=S3\n1, 1, 2, 3\n")
    assert "truncated" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"S4R": "C3D4"}, "element 7 is a solid"),
        ({"S4R": "U1"}, "unknown type U1"),
        ({"50, 40": "40, 50"}, r"element Sheet-1\.7.*inverted"),
        ({"20, 30, 60": "20, 30"}, "line 13.*element 11"),
        ({"30, 2., 0.": "30, <width>, 0."}, "line 6.*<width>"),
        ({"30, 2., 0.": "20, 2., 0."}, "node 20 is defined twice"),
        ({"*Heading": "*Ngen"}, "NGEN is not read"),
        ({"*Heading": "*Include, input=gone.inp"}, r"no file.*gone\.inp"),
        ({"part=Sheet": "part=Plate"}, "part 'Plate'"),
    ],
)
def test_refusals(changes, message, read):
    with pytest.raises(InputError, match=message):
        read("a.inp", changes=changes)
