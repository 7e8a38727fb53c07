import h5py
import meshio
import numpy as np
import pytest

from fe2_driver.meshes import as_plate_mesh, read_mesh, rectangle_mesh
from sca_plate.toolkit import InputError

FOREIGN = {
    "annulus.msh": (98, 0.735267, {"exter": 15, "inter": 7}),
    "square.msh": (184, 1, {"left": 8, 1: 8}),
    "mixedtriquad.msh": (52, 0.386444, {"boundary": 22}),
    "quadratic_quad.msh": (237, 0.782958, {}),
    "square_bin_physnames.msh": (242, 1, {"leftside": 10, "bottomleft": 0}),
    "gmsh-qua-8node.msh": (4, 1, {}),
    "compact_tension.inp": (1046, 1604.13, {"symmetry": 53, "HOLE": 38}),
    "2D_UnitArea_Quadratic.inp": (2, 2, {"mysetname": 4}),
    "in.inp": (100, 100, {"all": 40, "plate": 40}),
    "plate.bdf": (25, 100, {1: 20, "spc 1": 5}),
    # A square of side 5, less the fan of chords that stands for a quarter of the unit hole.
    "a101x.dat": (43, 25 - np.sin(np.radians([10, 10, 15, 20, 15, 10, 10])).sum() / 2, {}),
    "block_2d.med": (22, 1, {"lower_bottom": 3}),
    "t1.med": (772, 0.03, {2: 40}),
}
# Suffix, meshio's format and its writer's options.
WRITERS = [
    *[
        (suffix, name, {"binary": binary})
        for suffix, name in [
            (".msh", "gmsh"),
            (".msh", "gmsh22"),
            (".msh", "ansys"),
            (".ply", "ply"),
            (".stl", "stl"),
            (".vtk", "vtk"),
            (".vtk", "vtk42"),
            (".vtu", "vtu"),
        ]
        for binary in (False, True)
    ],
    *[
        (suffix, None, {})
        for suffix in (
            ".avs",
            ".bdf",
            ".dat",
            ".h5m",
            ".inp",
            ".mdpa",
            ".med",
            ".mesh",
            ".meshb",
            ".obj",
            ".off",
            ".post",
            ".vol",
            ".vol.gz",
            ".wkt",
            ".xdmf",
            ".xml",
        )
    ],
]


def write_triangles(path, name, options):
    grid = rectangle_mesh((2, 1), (4, 3), "triangle")
    cells = [("triangle", grid.triangles.astype(np.int32))]
    meshio.write(path, meshio.Mesh(np.pad(grid.points, ((0, 0), (0, 1))), cells), name, **options)


@pytest.mark.parametrize("name", FOREIGN)
def test_foreign_files(name, foreign_files, areas, capfd):
    count, area, edge_counts = FOREIGN[name]
    mesh = read_mesh(foreign_files / "meshes" / name)
    assert mesh.element_count == count
    assert areas(mesh).min() > 0
    assert areas(mesh).sum() == pytest.approx(area, rel=5e-6)
    assert {on: len(mesh.select(on).edges) for on in edge_counts} == edge_counts
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("suffix", "name", "options"), WRITERS)
def test_meshio_formats_whole_and_truncated(suffix, name, options, tmp_path, areas, capfd):
    path = tmp_path / f"plate{suffix}"
    write_triangles(path, name, options)
    capfd.readouterr()
    data = path.read_bytes()
    capitals = path.rename(path.with_name(f"Plate 1.5{suffix.upper()}"))
    assert areas(read_mesh(capitals)) == pytest.approx(np.full(24, 1 / 12), rel=1e-5)
    for cut in np.random.default_rng(0).integers(len(data), size=25):
        path.write_bytes(data[:cut])
        try:
            count = read_mesh(path).element_count
        except InputError as error:
            assert path.name in str(error)
        else:
            assert count == 24 or suffix in (".obj", ".inp")  # these have no count and no end
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(deck, encoding, read, areas, caplog):
    name, text = deck
    mesh = read(name.upper(), text.replace("Wall", "Côté").replace("\n", "\r\n").encode(encoding))
    assert areas(mesh).tolist() == [1, 0.5, 0.5]
    assert name == "a.bdf" or len(mesh.select("CÔTÉ").edges) == 1
    assert not caplog.text


@pytest.mark.parametrize("suffix", [".obj", ".off", ".mesh"])
def test_byte_order_mark_before_a_meshio_format(suffix, tmp_path, read):
    write_triangles(tmp_path / f"a{suffix}", None, {})
    text = (tmp_path / f"a{suffix}").read_text().replace("\n", "\r\n")
    assert read(f"b{suffix}", text.encode("utf-8-sig")).element_count == 24


def test_no_truncation_loses_elements_in_silence(deck, read, caplog):
    name, text = deck
    for cut in range(len(text) - 1):
        caplog.clear()
        try:
            count = read(name, text[:cut]).element_count
        except InputError as error:
            assert name in str(error)
        else:
            assert count == 3 or (name == "a.bdf" and "ENDDATA" in caplog.text)


@pytest.mark.parametrize("suffix", [*meshio.extension_to_filetypes, ".step", ""])
@pytest.mark.parametrize("content", [b"", b"Dear Sir,\nno mesh.\n", bytes(range(256))])
def test_empty_and_foreign_files(suffix, content, read, capfd):
    with pytest.raises(InputError, match=f"junk{suffix}"):
        read(f"junk{suffix}", content)
    assert capfd.readouterr() == ("", "")


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match=r"no file.*a\.msh"):
        read_mesh(tmp_path / "a.msh")
    with (tmp_path / "a.msh").open("wb") as file:
        file.truncate(2**29 + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_mesh(tmp_path / "a.msh")


def test_integer_arrays_are_sets(tmp_path):
    grid = rectangle_mesh((3, 1), (3, 1))
    source = meshio.Mesh(grid.points, [("quad", grid.quads)], cell_data={"zone": [[4, 9, 4]]})
    source.write(tmp_path / "a.vtu")
    mesh = read_mesh(tmp_path / "a.vtu")
    assert mesh.select(4).elements.tolist() == mesh.select("zone=4").elements.tolist() == [0, 2]


def test_sets_keep_the_order_that_stopped_runs_recorded(tmp_path):
    grid = rectangle_mesh((2, 1), (2, 1))
    cells = [("line", [[0, 1]]), ("quad", grid.quads)]
    meshio.Mesh(grid.points, cells, cell_data={"a": [[8], [5, 2]]}).write(tmp_path / "a.vtu")
    assert list(read_mesh(tmp_path / "a.vtu").sets) == ["a=8", "a=2", "a=5", "8", "2", "5"]


def test_med_groups_and_families_in_no_group(tmp_path, places):
    grid = rectangle_mesh((2, 1), (2, 1))
    source = meshio.Mesh(
        grid.points,
        [("quad", grid.quads), ("line", [[2, 5]])],
        point_data={"point_tags": [1, 0, 0, 0, 0, 0]},
        cell_data={"cell_tags": [[-1, -2], [-3]]},
    )
    source.point_tags = {1: ["pin"]}
    source.cell_tags = {-1: ["both", "first"], -2: ["both"], -3: ["G_1D_8"]}
    source.write(tmp_path / "a.med")
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file.create_group("FAS/mesh/ELEME/bare").attrs["NUM"] = -4
    for mesh in (read_mesh(tmp_path / "a.med"), as_plate_mesh(source)):
        assert mesh.select("both").elements.tolist() == [0, 1]
        assert mesh.select("first").elements.tolist() == [0]
        assert places(mesh, ["pin", "G_1D_8"]) == [(0, 0), (2, 0), (2, 1)]
    assert len(read_mesh(tmp_path / "a.med").select(8).edges) == 1


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("a.bdf", {"ENDDATA": "CQUAD4,8,3,20,50,40,10\nENDDATA"}),
        ("a.inp", {"*Element, type=S3": "8, 20, 50, 40, 10\n*Element, type=S3"}),
        ("v2.msh", {"$Elements\n4": "$Elements\n5\n8 3 2 2 1 10 20 50 40"}),
    ],
)
def test_only_gmsh_files_are_told_of_gmsh(name, changes, read, caplog):
    assert read(name, changes=changes).element_count == 3
    (message,) = caplog.messages
    assert ("Gmsh" in message, "8. Each counts once" in message) == (
        name == "v2.msh",
        name != "v2.msh",
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("b.bdf", "GRID,1,,0.,0.\nGRID,2,,1.,0.\nCROD,1,1,1,2\n"),
        ("b.obj", "v 0 0 0\nv 1 0 0\nl 1 2\n"),
        ("b.msh", "$NOD\n2\n1 0 0 0\n2 1 0 0\n$ENDNOD\n$ELM\n1\n1 1 1 1 2 1 2\n$ENDELM\n"),
    ],
)
def test_advice_on_a_missing_surface_suits_the_format(name, text, read):
    with pytest.raises(InputError, match="Mesh the plate's surface") as refusal:
        read(name, text)
    assert ("Gmsh" in str(refusal.value)) == (name == "b.msh")


def test_a_deck_names_the_cards_that_the_case_replaces(read, caplog):
    caplog.set_level("INFO")
    read("a.bdf")
    assert not caplog.records
    read("a.bdf", changes={"ENDDATA": "PSHELL,1,1,2.\nPSHELL,2,1,3.\nPLOAD2,1,1.,7\nENDDATA"})
    assert "come from the case, and not from: PSHELL, PLOAD2." in caplog.text
