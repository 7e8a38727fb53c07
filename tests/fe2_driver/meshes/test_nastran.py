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


def test_includes_and_the_dat_suffix(read, decks, tmp_path):
    (tmp_path / "Corner Node.bdf").write_text(CORNER)
    assert read("a.dat", decks["a.bdf"], {CORNER: "include 'Corner Node.bdf'\n"}).element_count == 3


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("", "element 11 uses node 60"),
        ("GRID,60,5,2.,1.\n", "line 9: coordinate system 5 is undefined"),
        ("GRID,60,5,2.,1.\nCORD1R,5,10,20,60\n", "through itself"),
        ("GRID,60,5,2.,1.\nCORD2R,5\n", "no axes"),
        ("GRID 60 0 2. 1. 0.\n", "8 columns"),
        ("=,*10,=,*1.\n", "not read"),
        ("CHEXA,3,1\n", "element 3 is a solid"),
        ("INCLUDE 'a.bdf'\n", "cycle"),
    ],
)
def test_refusals(cards, message, read):
    with pytest.raises(InputError, match=message):
        read("a.bdf", changes={CORNER: cards})
