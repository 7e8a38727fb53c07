import meshio
import numpy as np
import pytest

import fe2_driver as fe
import sca_plate as sp
from fe2_driver.meshes import read_mesh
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
        "*Nse, ns=Wall, ins=Sheet-1, gen\n30, 60, 30\n",
        "* N set, N SET=Wall, inst=Sheet-1,\n** a comment\n gen\n30, 60, 30\n",
        "*Nset, nset=Wall,\nAssembly.Sheet-1.30, assembly.sheet-1.60\n",
        "*Nset, nset=30\nSheet-1.10\n*Nset, nset=Wall, instance=Sheet-1\n30, 60\n",
        "*Element, type=SPRINGA, elset=S\n1, Sheet-1.30, Sheet-1.60\n*Nset, nset=Wall, els=S\n",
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


@pytest.mark.parametrize(
    ("kind", "face", "ends"),
    [
        # From the manuals: CalculiX numbers a shell's faces as those of the brick that it becomes.
        ("S4", "S3", [(0, 0), (1, 0)]),
        ("S4", "S4", [(1, 0), (1, 1)]),
        ("S4", "S6", [(0, 0), (0, 1)]),
        ("S4", "E1", [(0, 0), (1, 0)]),
        ("M3D4", "S5", [(0, 1), (1, 1)]),
        ("CPS4", "S1", [(0, 0), (1, 0)]),
        ("CPS4", "S4", [(0, 0), (0, 1)]),
        *(("S4", face, None) for face in ("S1", "S2", "SNEG", "POS", "")),
        ("CPS4", "SP", None),
    ],
)
def test_face_numbers(kind, face, ends, read, places):
    text = f"*Node\n{NODES}*Element, type={kind}\n1, 1, 2, 3, 4\n*Surface, name=A\n1, {face}\n"
    mesh = read("b.inp", text)
    assert len(mesh.select("a").elements) == (ends is None)
    assert ends is None or places(mesh, "a") == ends


@pytest.mark.parametrize(("kind", "face"), [("S3", "EDGE"), ("CPS3", "")])
def test_a_surface_of_free_sides(kind, face, read):
    surface = f"*Surf, name=Rim, type=EL\nHoles, {face}\n*End Part"
    mesh = read("a.inp", changes={"S3": kind, "*End Part": surface})
    assert len(mesh.select("rim").edges) == 3
    assert not len(mesh.select("rim").elements)


def test_an_element_on_top_of_another_leaves_its_sides_free(read):
    more = "*Element, type=M3D4\n8, 10, 20, 50, 40\n*Surface, name=Rim\nSolid, EDGE\n*End Part"
    assert len(read("a.inp", changes={"*End Part": more}).select("rim").edges) == 3


def test_a_second_order_beam_along_two_sides(read):
    more = "*Element, type=B32, elset=Rib\n8, 10, 20, 30\n*End Part"
    assert read("a.inp", changes={"*End Part": more}).select("rib").edges.tolist() == [
        [0, 1],
        [1, 2],
    ]


def test_surfaces_keep_apart_from_sets_and_may_come_in_pieces(read, places):
    text = (
        "*Surface, name=A\nSheet-1.7, E1\n*Surface, name=A\nSheet-1.11, E1\n"
        "*Nset, nset=A\nSheet-1.60\n"
    )
    mesh = read("a.inp", changes=in_assembly(text))
    assert places(mesh, "surface a") == [(0, 0), (1, 0), (2, 0)]
    assert places(mesh, "a") == [(2, 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*Nset, nset=Left, genrate\n10, 40, 30", "parameter GENRATE"),
        ("*Nset, nset=Left, generate\n40, 10, 1", "backwards"),
        ("*Nset, nset=Left, generate\n10, 20, 10, 40", "first number, the last"),
        ("*Nset, nset=Left\n10, Later", "no set of nodes 'Later'"),
        ("*Nset, nset=Left\n10\n*Nset, nset=Left\nHoles", "no set of nodes 'Holes'"),
        ("*Nset, nset=Left, instance=None\n10", "no instance 'None'"),
        ("*Nset, nset=A, x\n10\n*Nset, nset=Left\nA, 40", "'A', which is not read"),
        ("*Surface, name=Left\n7, E4\nHoles, E4", "face E4 of a S3"),
        ("*Surface, name=Left, crop\nFace", "parameter CROP"),
        ("*Surface, name=Left, type=SEGMENTS\nSTART, 0, 0", "type SEGMENTS"),
    ],
)
def test_a_set_that_is_not_understood_cannot_be_used(text, cause, read, caplog):
    """Not in part, and not as the built-in side of that name. The other sets can."""
    mesh = read("a.inp", changes={"*End Part": f"{text}\n*End Part"})
    assert cause in caplog.text
    assert len(mesh.select("wall").nodes) == 2
    with pytest.raises(InputError, match="contains no part"):
        mesh.select("left")


@pytest.mark.parametrize("kind", ["R3D3", "SFM3D3", "CAX3", "AC2D3", "M3D3", "CPE3", "COH3D6"])
def test_only_shells_make_the_plate(kind, read, caplog):
    assert read("a.inp", changes={"S3": kind}).element_count == 1
    assert f"2 {kind}" in caplog.text


@pytest.mark.parametrize(
    ("quad", "triangle", "warnings"),
    [("CPS4R", "US3", 0), ("M3D4", "CPS3", 1), ("CPE4", "CPE3", 1)],
)
def test_types_that_meshers_write_for_a_surface(quad, triangle, warnings, read, caplog):
    assert read("a.inp", changes={"S4R": quad, "S3": triangle}).element_count == 3
    assert len(caplog.messages) == warnings


def test_meshio_writes_types_that_mean_only_shapes(read, tmp_path, caplog):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0.0]]
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    meshio.write(tmp_path / "m.inp", meshio.Mesh(points, cells))
    assert read("b.inp", (tmp_path / "m.inp").read_text()).element_count == 2
    assert not caplog.messages


def test_elements_over_lines_and_a_beam_with_a_third_node(read, places):
    changes = {
        "20, 50, 40": "20\n50, 40",
        "*Nset": "*Elem, type=B31, els=Rib\n1, 10, 20, 50\n*Nset",
    }
    assert places(read("a.inp", changes=changes), "rib") == [(0, 0), (1, 0)]


@pytest.mark.parametrize(
    ("system", "corner"),
    [
        ("*System\n5, 6, 7\n*Node\n", [7, 7, 7]),
        ("*System\n5, 6, 7, 5, 9, 11\n*Node\n", [4, 8, 7]),
        ("*System\n5, 6, 7, 5, 9, 7\n5, 0, 9\n*Node\n", [5, 8, 8]),
        ("*Sys\n5, 6, 7\n*System\n*Node\n", [2, 1, 0]),
        ("*System\n5, 6, 7\n*End Part\n*Part, name=B\n*Node\n", [2, 1, 0]),
        ("*System\n5, 6, 7\n*End Part\n*Instance, name=B, part=A\n*Node\n", [2, 1, 0]),
        ("*Node, system=C\n", [2 * np.cos(np.radians(1)), 2 * np.sin(np.radians(1)), 0]),
    ],
)
def test_local_coordinates(system, corner, tmp_path):
    nodes = "1, 1, 0\n2, 2, 0\n3, 2, 1\n*Element, type=S3\n1, 1, 2, 3\n"
    (tmp_path / "b.inp").write_text(f"*Part, name=A\n{system}{nodes}*End Part\n*End Instance\n")
    assert read_mesh(tmp_path / "b.inp", shell=True).points[2] == pytest.approx(corner)


@pytest.mark.parametrize(
    "card",
    [
        "*Tie, name=T\nA, B",
        "*Imperfection, system=R\n10, 0, 0, 1",
        "*Rigid Body, ref node=10, elset=Holes",
        "*Shell Section, elset=Solid, off=SPOS\n1.",
        "*Step\n*Model Change, remove\nHoles\n*End Step",
        "*Shell Section, elset=Solid, offset=-1\n1.",
        "*Morph",
    ],
)
def test_keywords_that_may_change_the_model_are_reported(card, read, caplog):
    read("a.inp", changes=in_assembly(f"{card}\n"))
    (message,) = caplog.messages
    assert card.removeprefix("*Step\n").split(",")[0] + " (line " in message


def test_materials_sections_and_steps_are_passed_over(read, caplog):
    model = (
        "*Shell Section, elset=Solid, offset=0.0E+00\n1.\n*Material, name=A\n*Elas\n1., .3\n"
        "*Crushable Foam\n*Eos\n*Step\n"
        "*Static\n*Node Output\nU\n*Element Output\nS\n*El Print\n*End Step\n"
    )
    assert read("a.inp", changes=in_assembly(model)).element_count == 3
    assert not caplog.messages


def test_includes(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "mesh.inp").write_text("*Node,\n inp=nodes.txt\n*Element, type=S4\n")
    (tmp_path / "sub" / "nodes.txt").write_text(NODES)
    assert read("b.inp", "*Include, input=sub\\mesh.inp\n1, 1, 2, 3, 4\n").element_count == 1
    (tmp_path / "nodes.txt").write_text(NODES)
    with pytest.raises(InputError, match="both beside this file and beside the main one"):
        read("b.inp", "*Include, input=sub/mesh.inp\n")
    (tmp_path / "sub" / "nodes.txt").write_text("*Include, input=../b.inp\n")
    (tmp_path / "nodes.txt").unlink()
    with pytest.raises(InputError, match=r"line 1 of nodes\.txt.*cycle"):
        read("b.inp", "*Include, input=sub/mesh.inp\n")


CALCULIX = """*Part, name=P
*Node
1, 0, 0
2, 10, 0
3, 10, 10
4, 0, 10
*Element, type=S4, elset=E
1, 1, 2, 3, 4
*Nset, nset=Wall
1, 4
"""
MODEL = "*Material, name=M\n*Shell section, elset=E, material=M\n1.\n*Step\n*Cload\n*End step\n"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"*Part, name=P": "*Part"},
        {"*Element": "*Part, name=Q\n*Element"},
        {"*Material": "*Assembly, name=A\n*Instance, name=I, part=P\n*Material"},
    ],
)
def test_calculix_needs_no_ends(changes, read, caplog):
    caplog.set_level("INFO")
    mesh = read("b.inp", CALCULIX + MODEL, changes)
    assert (mesh.element_count, len(mesh.select("wall").edges)) == (1, 1)
    (notice,) = caplog.records
    assert notice.levelname == "INFO"
    assert notice.getMessage().endswith("not from: *Material, *Shell section, *Cload.")


def test_a_part_without_an_end_stretches_as_a_bar(read):
    layers = [sp.Layer(material=sp.Elastic(E=200e3, nu=0), thickness=1)]
    plate = fe.Plate(
        mesh=read("b.inp", CALCULIX + MODEL),
        section=sp.build_section(sp.Laminate(layers=layers)),
        supports=[fe.Support(on="wall", kind="clamped")],
        loads=[fe.LineLoad(on="right", force=(100, 0, 0))],
        probes={"tip": (10, 5)},
    )
    assert fe.run_plate(plate, fe.Static()).probes["tip"]["u"][-1] == pytest.approx(
        100 * 10 / 200e3
    )


def test_a_part_with_neither_an_end_nor_a_model_may_be_cut(read, caplog):
    assert read("b.inp", CALCULIX).element_count == 1
    assert "not truncated" in caplog.text
    with pytest.raises(InputError, match="add that line if it is whole"):
        read("b.inp", CALCULIX.partition("*Nset")[0])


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
        ({"*Heading": "*Elg"}, "ELGEN is not read"),
        ({"*Heading": "*Import, state=NO"}, "IMPORT is not read"),
        ({"*Heading": "*Include"}, "no INPUT="),
        ({"*Heading": "*Include, input=a.inp, password=x"}, "parameter PASSWORD"),
        ({"*Heading": "*System\n0, 0, 0, 0, 0, 1"}, "line 1.*no axes"),
        ({"*Element, type=S3": "*Elemnt, type=S3"}, r"line 12.*Did you mean \*ELEMENT"),
        ({"*Node": "*Node, scale=2"}, "line 3.*parameter SCALE"),
        ({"*Node": "*Node, system=S"}, "SYSTEM=S is not read"),
        ({"part=Sheet": "part=Sheet, library=old"}, "parameter LIBRARY"),
        ({"S4R": "CAX4", "S3": "R3D3"}, "no shell elements, only 1 CAX4, 2 R3D3"),
    ],
)
def test_refusals(changes, message, read):
    with pytest.raises(InputError, match=message):
        read("a.inp", changes=changes)


def test_a_set_of_shells_and_a_beam_has_all_their_nodes(read, places, caplog):
    mesh = read(
        "a.inp", changes={"*End Part": "*Element, type=B31, elset=Solid\n9, 20, 30\n*End Part"}
    )
    caplog.clear()
    assert places(mesh, "solid") == [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)]
    assert not caplog.text


def test_heat_transfer_shells_beside_shells_are_left_out(read, caplog):
    assert read("a.inp", changes={"type=S3": "type=DS3"}).element_count == 1
    assert "2 DS3" in caplog.text


@pytest.mark.parametrize("use", ["*Nset, nset=N, elset=Solid", "*Elset, elset=B\nsolid", ""])
def test_a_set_that_grows_after_its_use_is_reported(use, read, caplog):
    read("a.inp", changes={"*Element, type=S3": f"{use}\n*Element, type=S3, elset=Solid"})
    assert ("'Solid' grows on line" in caplog.text) == bool(use)


def test_contact_in_a_step_is_reported(read, decks, caplog):
    read("a.inp", decks["a.inp"] + "*Step\n*Contact Output\n*Contact Pair\nA, B\n*End Step\n")
    assert "model: *Contact Pair (line 28)." in caplog.text


def test_a_flat_deck_may_close_its_part_with_a_bare_end(tmp_path, caplog):
    text = f"*Part, name=A\n*Node\n{NODES}*Element, type=S4\n1, 1, 2, 3, 4\n*End\n"
    (tmp_path / "b.inp").write_text(text)
    assert read_mesh(tmp_path / "b.inp").element_count == 1
    assert "*Part has no *End Part" in caplog.text
