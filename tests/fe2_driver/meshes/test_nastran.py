import logging

import pytest

from sca_plate.toolkit import InputError

CORNER = "GRID    60              2.      1.      0.\n"


@pytest.mark.parametrize(
    "cards",
    [
        "grid,60,,2.,1.\n",
        "GRID\t60\t\t2.\t1. $ tabs\n",
        "GRID          60        20.000-1.10000+1\n",
        f"GRID*   {60:<16}{'':16}{'2.0D+00':>16}{'1.':>16}*A\n*A      0.\n",
        "GRID*,60,,2.,1.,*A\n*A,0.\n",
        "GRID*,60,5,0.,1.,+\n+,2.\nCORD2R,5,,0.,0.,0.,1.,0.,0.\n,0.,0.,-1.\n",
        "=(1),*10,=,*(1.),==\n",
        "=1      *10     =       *1.     ==\n",
        "# OptiStruct's\n// comments, too\nGRID,60,,2.,\n1.,0.\n",
        "=,*10,=,*(1.),==\n",
        f"GRID*   {60:<16}{'':16}{'2.':16}{'1.':16}*A\nPARAM,POST,0\n*A      0.\n",
        # Rectangular, with its x along the basic y.
        "GRID,60,5,1.,-1.\nCORD2R,5,,1.,0.,0.,1.,0.,1.,+\n+,1.,1.,0.\n",
        # Cylindrical, given in that rectangular one.
        "GRID,60,6,1.,-90.\nCORD2C,6,5,1.,,,1.,,1.\n,2.\nCORD2R,5,,1.,0.,0.,1.,0.,1.,1.,1.,0.\n",
        # Spherical, on grid points, with its pole along the basic x.
        "GRID,60,7,1.4142135623731,45.,0.\nCORD1S,7,20,30,50\n",
    ],
)
def test_field_formats_and_coordinate_systems(cards, read, places):
    mesh = read("a.bdf", changes={CORNER: cards})
    assert places(mesh, "top") == [(0, 1), (1, 1), (2, 1)]


def test_default_coordinate_system(read):
    mesh = read("a.bdf", changes={CORNER: f"{CORNER}GRDSET,,5\nCORD2R,5,,3.,,,3.,,1.\n,4.\n"})
    assert mesh.points.min(axis=0).tolist() == [3, 0]


def test_properties_sets_and_other_elements(read, places, caplog):
    cards = (
        "SPC1,4,123,10,THRU,35\nSET1,8,11,15\nSET3,9,GRID,40\n,50\n"
        "CBAR,90,3,30,60\nRBE2,91,10,123,40\nENDDATA"
    )
    mesh = read("a.bdf", changes={"ENDDATA": cards})
    assert mesh.select(2).elements.tolist() == mesh.select("set 8").elements.tolist() == [1, 2]
    assert places(mesh, "SPC 4") == [(0, 0), (1, 0), (2, 0)]
    assert places(mesh, "set 9") == [(0, 1), (1, 1)]
    assert places(mesh, 3) == [(2, 0), (2, 1)]
    assert "1 CBAR, 1 RBE2" in caplog.text


FULL = "SPC1    1       123     10      10      10      10      10      10      "


@pytest.mark.parametrize(
    "cards",
    [
        f"{FULL}+A\nMAT1    1       1.\n+A      40\n",
        f"+B      40\n{FULL}XA\nSET1,7,20,,,,,,,+C\n+A{'':70}+B\n+C,30\n",
        f"{FULL}00000120\n        40\n",
        "SPC1,1,123,10,,,,,,+A,\nPARAM,A,1\n+A,40\n",
        "SPC1,1,123,10,\n40\n",
        "SPC1*,1,123,10\n+,40\n",
        "SPCADD,1,2,3\nSPC,2,10,1\nSPC1,3,1,40,THRU,45\n",
        "SPC,1,7,123\n,GSET\nSET,7,GRID,LIST\n,10,40\n",
    ],
)
def test_continuations_and_constraints(cards, read, places, caplog):
    mesh = read("a.bdf", changes={"ENDDATA": f"{cards}ENDDATA"})
    assert places(mesh, "spc 1") == [(0, 0), (0, 1)]
    assert not caplog.messages


def test_a_label_that_no_card_has_is_reported(read, caplog):
    read("a.bdf", changes={"ENDDATA": f"{FULL}+A\n+B      40\nENDDATA"})
    assert "line 14" in caplog.text


def test_replication(read, areas):
    text = "GRID,1,,0.,0.\n=,*1,,*.5,==\n=3\nGRID,11,,0.,1.\n=,*(1),,*(.5),=\n=(3)\n"
    mesh = read("b.bdf", text + "CQUAD4,1,1,1,2,12,11\n=,*1,=,*1,*1,*1,*1\n=2\n")
    assert areas(mesh).tolist() == [0.5] * 4


def test_a_set_that_fits_grids_and_bars_is_of_the_grids(read, places, caplog):
    caplog.set_level(logging.INFO)
    mesh = read("a.bdf", changes={"ENDDATA": "CBAR,10,3,30,60\nSET1,8,10\nENDDATA"})
    assert places(mesh, "set 8") == [(0, 0)]
    assert "SET1 8 fit both grids and elements" in caplog.text


@pytest.mark.parametrize("place", ["BEGIN BULK\n", CORNER])
def test_sets_of_the_case_control_are_reported(place, read, caplog):
    caplog.set_level(logging.INFO)
    assert read("a.bdf", changes={place: f"SET 5 = 10,\n 40,\n{place}"}).element_count == 3
    assert "SET 5 of the case control is not read" in caplog.text


@pytest.mark.parametrize("card", ["PLPLANE,2,1", "PLPLANE,+02,1", "PLCOMP,2", "PSHELL,2,1,1.,-1"])
def test_a_property_may_make_a_shell_plane_strain(card, read, caplog):
    changes = {"ENDDATA": f"{card}\nENDDATA", "CQUAD4 ": "CQUAD4K"}
    assert read("a.bdf", changes=changes).element_count == 1
    assert "2 CTRIA3 in plane strain" in caplog.text


def test_a_blank_property_is_the_elements_number(read):
    cards = "CBAR,90,,30,60\nBAROR,,5\nCROD,91,,10,40\nCONM2,7,10\nENDDATA"
    mesh = read("a.bdf", changes={"CQUAD4  7       1": "CQUAD4  2        ", "ENDDATA": cards})
    assert len(mesh.select(2).elements) == 3
    assert len(mesh.select(5).edges) == len(mesh.select(91).edges) == 1


@pytest.mark.parametrize(
    ("cards", "nodes", "elements"),
    [
        ("SET,1,GRID,LIST\n,10,40", [10, 40], []),
        ("SET,1,GRID\n,10,THRU,50,EXCEPT,20,30,60", [10, 40, 50, 60], []),
        ("SET,1,GRID\n,10,THRU,50,EXCEPT,20,30,ENDTHRU,30", [10, 30, 40, 50], []),
        ("SET,1,GRID\n,ALL,EXCEPT,20", [10, 30, 40, 50, 60], []),
        ("SET3,1,GRID,10,THRU,60,BY,20", [10, 30, 50], []),
        ("SET*,1,GRID\n+,20", [20], []),
        ("SET,1,ELEM,LIST\n,7,15", [], [0, 2]),
        ("SET,1,ELEM,PROP\n,2", [], [1, 2]),
        ("SET3,1,PROP,1", [], [0]),
        *(
            (f"SET,1,ELEM,{rule}\n,2,B\nSET,2,ELEM\n,7,11\nSET,B,ELEM\n,11", [], elements)
            for rule, elements in {"OR": [0, 1], "AND": [1], "MINUS": [0], "NOT": [2]}.items()
        ),
    ],
)
def test_sets(cards, nodes, elements, read):
    found = read("a.bdf", changes={"ENDDATA": f"{cards}\nENDDATA"}).sets["set 1"]
    assert (10 * found.nodes + 10).tolist() == nodes
    assert found.elements.tolist() == elements


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("SET,1,GRID,BBOX\n,0.,0.,0.,1.,1.,1.", "by BBOX"),
        ("SET,1,GRIDC\n,10,T1", "GRIDC"),
        ("SET,1,GRID,LIST,10", "options"),
        ("SET,1,GRID,OR\n,1", "through itself"),
        ("SET,1,GRID,OR\n,2", "uses set 2, which no card"),
        ("SET,1,GRID\n,10,THRU,50,EXCEPT,30,20", "not in ascending order"),
        ("SET1,1,10,40,THRU,20", "backwards"),
        ("SET1,1,10,THRU", "whole number"),
        ("SET3,1,PROP,1,THRU,2", "range of properties"),
    ],
)
def test_a_set_that_is_not_understood_cannot_be_used(cards, cause, read, caplog):
    mesh = read("a.bdf", changes={"ENDDATA": f"{cards}\nENDDATA"})
    assert cause in caplog.text
    with pytest.raises(InputError, match="contains no part"):
        mesh.select("set 1")


@pytest.mark.parametrize(
    ("cards", "reported"),
    [
        ("MPC,1,10,1,1.,20,1,-1.", "MPC (line 13)"),
        ("CQAUD4,8,1,10,20,50,40", "CQAUD4"),
        ("CTRIA3,11,2,20,30,60,,.5", "ZOFFS"),
        ("CTRIA3,11,2,20,30,60,45.,0.0+0", ""),
        ("PCOMP,1,0.\n,1,.5", "Z0"),
        ("PCOMPP,1,0.", "Z0"),
        ("PSHELL,1,1,1.\n,,,,,TOP", "ZOFFS of PSHELL"),
        ("DEQATN  1       F(A) = A;\n        G = MAX(F, 1.)", ""),
        ("PCOMP,1,-1.,,,,,,SYM\n,1,.5,,,1", ""),
        ("CSHEAR,8,1,10,20,60,40", "1 CSHEAR"),
        ("PSHELL,1,1,1.\nMAT1,1,1.\nFORCE,1,10\nDEQATN  1       F(A) = A\n        *2", ""),
    ],
)
def test_what_may_change_the_model_is_reported(cards, reported, read, caplog):
    assert read("a.bdf", changes={"ENDDATA": f"{cards}\nENDDATA"}).element_count == 3
    assert len(caplog.messages) == bool(reported)
    assert reported in caplog.text


def test_a_deck_without_enddata_is_read_unless_it_shows_a_cut(read, decks, caplog):
    text = decks["a.bdf"].removesuffix("ENDDATA\n")
    assert read("a.bdf", text).element_count == 3
    assert "no ENDDATA" in caplog.text
    with pytest.raises(InputError, match=r"truncated.*2 grids.*add ENDDATA"):
        read("a.bdf", text[: text.index("CTRIA3")])


def test_an_included_deck_with_its_own_begin_and_end(read, decks, tmp_path, caplog):
    (tmp_path / "mesh.bdf").write_text(decks["a.bdf"].replace(CORNER, "").partition("CEND\n")[2])
    assert read("b.bdf", f"{CORNER}INCLUDE mesh.bdf\nENDDATA\n").element_count == 3
    assert not caplog.messages
    read("b.bdf", f"BEGIN BULK\n{CORNER}INCLUDE mesh.bdf\nSPC1,1,1,10\n")
    assert "nothing from line 4 on is read" in caplog.text


def test_includes_and_the_dat_suffix(read, decks, tmp_path):
    (tmp_path / "Corner Node.bdf").write_text(CORNER)
    for line in ("include 'Corner Node.bdf'\n", "INCLUDE './\n   Corner Node \n .bdf' $ it's\n"):
        assert read("a.dat", decks["a.bdf"], {CORNER: line}).element_count == 3


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("", "element 11 uses node 60"),
        ("GRID,60,5,2.,1.\n", "line 9: coordinate system 5 is undefined"),
        ("GRID,60,5,2.,1.\nCORD1R,5,10,20,60\n", "through itself"),
        ("GRID,60,5,2.,1.\nCORD2R,5\n", "no axes"),
        ("GRID 60 0 2. 1. 0.\n", "8 columns"),
        ("SPC1 1 123 10\n", "8 columns"),
        ("SET1,1\n,10\n=,*10\n", "not read"),
        ("=,*10,=,*1.,==\n=2000000\n", "limit of 1,000,000"),
        ("GRID,60,5,2.,1.\nCORD2R,5,,1.,1.,1.,0.,0.,1.\n", "no axes"),
        ("GRID,60,5,2.,1.\nCORD1R,5,10,20,50\nCORD1R,5,20,30,50\n", "5 is defined twice"),
        (f"        {CORNER}", "first column"),
        ("CTRIA3,1,1,10,20,50\n        CTRIA3  2\n", "indented"),
        ("SET1,1,,,,,,,,+A\nSET1,2,,,,,,,,+A\nPARAM,A\n+A,10\n", "line 12.*which card"),
        ("BEGIN SUPER=1\n", "BEGIN SUPER"),
        ("BEGIN BULK AUXMODEL=1\n", "not read"),
        ("INCLUDE 'a\n", "closing quote"),
        ("CHEXA,3,1\n", "element 3 is a solid"),
        ("INCLUDE 'a.bdf'\n", "cycle"),
    ],
)
def test_refusals(cards, message, read):
    with pytest.raises(InputError, match=message):
        read("a.bdf", changes={CORNER: cards})


def test_shells_of_a_rigid_material_are_left_out(read, caplog):
    assert read("a.bdf", changes={"ENDDATA": "PSHELL,2,5,.1\nMATRIG,5\nENDDATA"}).element_count == 1
    assert "2 CTRIA3 of a rigid material" in caplog.text


def test_a_coordinate_that_slips_past_its_field_is_refused(read):
    with pytest.raises(InputError, match=r"GRID 60 has '1\.' in the field after z"):
        read("a.bdf", changes={CORNER: "GRID\t60\t\t2.\t1.000000\t1.\n"})


@pytest.mark.parametrize(
    ("place", "cards"),
    [
        (CORNER, "SET,left,GRID,LIST\n,30,60\n"),
        (CORNER, '$HMSET        5        1 "Left" 18\nSET,5,GRID,LIST\n,30,60\n'),
        ("BEGIN BULK\n", 'SET 5 = 30,\n  60\n$HMSET        5        1 "left"\n'),
        ("BEGIN BULK\n", 'SET5=30 THRU 60 EXCEPT 40,50\n$HMSET 5 1 "left" 18\n'),
    ],
)
def test_labels_and_hypermeshs_names_of_sets(place, cards, read, places):
    assert places(read("a.bdf", changes={place: cards + place}), "left") == [(2, 0), (2, 1)]


def test_a_set_of_the_case_control_is_not_mixed_with_a_card_of_its_number(read, places):
    changes = {"CEND\n": 'CEND\nSET 5 = 30\n$HMSET 5 1 "pin"\n', "ENDDATA": "SET1,5,10\nENDDATA"}
    mesh = read("a.bdf", changes=changes)
    assert places(mesh, "set 5") == [(0, 0)]
    assert "pin" not in mesh.sets


def test_a_bar_stands_for_a_shared_property_but_not_for_a_set(read):
    mesh = read("a.bdf", changes={"ENDDATA": "CBAR,9,1,10,40\nSET3,5,ELEM,7,9\nENDDATA"})
    assert [len(mesh.select(on).nodes) for on in (1, "set 5")] == [2, 4]
