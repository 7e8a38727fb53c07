import io

import numpy as np
import pytest
from scipy.io import netcdf_file
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

from fe2_driver.meshes import read_mesh
from sca_plate.toolkit import InputError

# The plate [0, 2] x [0, 1], with nodes 1 to 3 at the bottom and 4 to 6 at the top.
POINTS = np.array([[0, 1, 2, 0, 1, 2], [0, 0, 0, 1, 1, 1], [0] * 6], float)
QUADS = [[1, 2, 5, 4], [2, 3, 6, 5]]
TRIANGLES = [[1, 2, 5], [1, 5, 4], [2, 3, 6], [2, 6, 5]]
TABLES = {
    "eb": ("num_el_blk", "num_el_in_blk", ["connect"]),
    "ns": ("num_node_sets", "num_nod_ns", ["node_ns"]),
    "ss": ("num_side_sets", "num_side_ss", ["elem_ss", "side_ss"]),
    "els": ("num_elem_sets", "num_ele_els", ["elem_els"]),
}


def exodus(*, dimension=3, version=2, sizes=(), extras=(), **tables):
    """Written by SciPy. A table has rows of a number, a name, a block's type, and the arrays."""
    stream = io.BytesIO()
    file = netcdf_file(stream, "w", version=version)
    file.createDimension("time_step", None)
    file.version = file.api_version = np.float32(5.1)
    file.floating_point_word_size, file.file_size, file.title = 8, version - 1, "plate"

    def put(name, values, *axes):
        values = np.asarray(values)
        values = values.astype("i4") if values.dtype.kind == "i" else values
        axes = axes or [f"{name}_{axis}" for axis in range(values.ndim)]
        for axis, size in zip(axes, values.shape, strict=True):
            if axis not in file.dimensions:
                file.createDimension(axis, size)
        variable = file.createVariable(name, values.dtype, axes)
        variable[:] = values
        return variable

    count = sum(len(row[3]) for row in tables["eb"] if np.ndim(row[3]) == 2)
    for name, size in ({"num_dim": dimension, "num_elem": count} | dict(sizes)).items():
        file.createDimension(name, size)
    if version == 1:
        put("coord", POINTS[:dimension], "num_dim", "num_nodes")
    for axis, values in zip("xyz"[: dimension * (version - 1)], POINTS, strict=False):
        put(f"coord{axis}", values, "num_nodes")
    for prefix, rows in tables.items():
        counter, length, arrays = TABLES[prefix]
        put(f"{prefix}_prop1", [row[0] for row in rows], counter).name = "ID"
        put(f"{prefix}_status", [int(len(row[-1]) > 0) for row in rows], counter)
        names = np.array([row[1] for row in rows], "S33").view("S1").reshape(-1, 33)
        put(f"{prefix}_names", names, counter, "len_name")
        for i, row in enumerate(rows, 1):
            for array, values in zip(arrays, row[-len(arrays) :], strict=True):
                if len(values):
                    axes = [f"{length}{i}", f"num_nod_per_el{i}"][: np.ndim(values)]
                    variable = put(f"{array}{i}", values, *axes)
                    if prefix == "eb":
                        variable.elem_type = row[2]
    for name, values in dict(extras).items():
        put(name, values)
    file.flush()
    return stream.getvalue()


def block(kind, rows):
    return [(10, "", kind, rows)]


def ends(mesh, on):
    return sorted(sorted(map(tuple, edge)) for edge in mesh.points[mesh.select(on).edges].tolist())


FULL = {
    "eb": [
        (10, "near", "SHELL4", QUADS[:1]),
        (15, "none", "NULL", []),
        (20, "", "shell", QUADS[1:]),
    ],
    "ns": [(1, "", [1, 4]), (2, "", [3, 6]), (3, "empty", [])],
    "ss": [(5, "", [1, 2], [3, 3]), (6, "face", [2], [1])],
    "els": [(8, "chosen", [1])],
    "extras": {"elem_num_map": [2, 1], "node_num_map": [6, 5, 4, 3, 2, 1]},
}


@pytest.mark.parametrize("version", [1, 2])
def test_every_kind_of_set(version, read, places, centres, caplog):
    mesh = read("a.exo", exodus(version=version, **FULL))
    for on in ("near", 10, "block 10", "chosen", "elemset 8"):
        assert centres(mesh, on) == [(0.5, 0.5)]
    for on in (20, "face", "sideset 6"):
        assert centres(mesh, on) == [(1.5, 0.5)]
    assert places(mesh, 1) == [(0, 0), (0, 1)]
    assert places(mesh, "nodeset 2") == [(2, 0), (2, 1)]
    assert ends(mesh, 5) == [[(0, 0), (1, 0)], [(1, 0), (2, 0)]]
    with pytest.raises(InputError, match="contains no part"):
        mesh.select("empty")
    assert not caplog.text


@pytest.mark.parametrize("name", ["cdf5.exo", "netcdf4.exo"])
def test_files_of_the_netcdf_library(name, sample, read, areas, places, centres):
    mesh = read(name, sample(name))
    assert areas(mesh).tolist() == [100] * 8
    assert places(mesh, "wall") == [(0, 0), (0, 10), (0, 20)]
    assert places(mesh, "bottom") == [(0, 0), (10, 0), (20, 0)]
    assert centres(mesh, "upper") == [(x, 15) for x in (5, 15, 25, 35)]


@pytest.mark.parametrize(
    ("kind", "dimension", "sides"),
    [
        ("QUAD4", 2, [1, 2, 3, 4]),
        ("QUAD", 3, [1, 2, 3, 4]),
        ("SHELL4", 3, [3, 4, 5, 6]),
        ("TRI3", 2, [1, 2, 3]),
        ("TRI3", 3, [3, 4, 5]),
        ("TRISHELL3", 3, [3, 4, 5]),
    ],
)
def test_sides_are_those_of_the_exodus_library(kind, dimension, sides, tmp_path):
    rows = TRIANGLES if "TRI" in kind else QUADS
    sets = [(side, "", [2], [side]) for side in sides]
    (tmp_path / "a.e").write_bytes(exodus(dimension=dimension, eb=block(kind, rows), ss=sets))
    reader = vtkExodusIIReader()
    reader.SetFileName(str(tmp_path / "a.e"))
    reader.UpdateInformation()
    for index in range(len(sides)):
        reader.SetObjectStatus(reader.SIDE_SET, index, 1)
    reader.Update()
    mesh = read_mesh(tmp_path / "a.e")
    for index, side in enumerate(sides):
        points = vtk_to_numpy(reader.GetOutput().GetBlock(4).GetBlock(index).GetPoints().GetData())
        assert ends(mesh, side) == [sorted(map(tuple, points[:, :2].tolist()))]


BOTTOM, LEFT = [[(0, 0), (1, 0)], [(1, 0), (2, 0)]], [[(0, 0), (0, 1)]]


@pytest.mark.parametrize(
    ("kind", "elements", "sides", "edges", "warning"),
    [
        ("TRI3", [1, 3], [1, 1], BOTTOM, "first edge"),  # as MOOSE writes it
        ("TRI3", [2], [3], LEFT, "first edge"),
        ("TRI3", [1, 3], [3, 3], BOTTOM, "faces"),
        ("TRISHELL", [1, 3], [3, 3], BOTTOM, ""),
        ("SHELL3", [2], [5], LEFT, ""),
        ("QUAD4", [1], [6], LEFT, ""),
    ],
)
def test_sides_that_writers_number_differently(kind, elements, sides, edges, warning, read, caplog):
    rows = QUADS if kind == "QUAD4" else TRIANGLES
    mesh = read("a.e", exodus(eb=block(kind, rows), ss=[(1, "", elements, sides)]))
    assert ends(mesh, 1) == edges
    assert warning in caplog.text if warning else not caplog.text


def test_all_blocks_of_quads_number_their_sides_alike(read):
    blocks = [(1, "", "QUAD4", QUADS[:1]), (2, "", "QUAD4", QUADS[1:])]
    mesh = read("a.e", exodus(eb=blocks, ss=[(7, "", [1], [6]), (8, "", [2], [4])]))
    assert (ends(mesh, 7), ends(mesh, 8)) == (LEFT, [[(2, 0), (2, 1)]])


def test_cubit_numbers_the_faces_of_triangles(read, caplog):
    records = {"qa_records": np.frombuffer(b"CUBIT", "S1")}
    data = exodus(eb=block("TRI3", TRIANGLES), ss=[(1, "", [1, 3], [1, 1])], extras=records)
    assert read("a.e", data).select(1).elements.tolist() == [0, 2]
    assert not caplog.text


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("BAR2", [1, 4]),
        ("beam", [1, 4]),
        ("TRUSS3", [1, 4, 1]),
        ("SHELL2", [1, 4]),
        ("SPHERE", [1]),
    ],
)
def test_other_elements_stay_out_of_the_plate_and_keep_their_place(kind, row, read, caplog):
    blocks = [(1, "", kind, [row]), (2, "", "SHELL", QUADS)]
    mesh = read("a.e", exodus(eb=blocks, ss=[(7, "", [2], [6])]))
    assert mesh.element_count == 2
    assert ends(mesh, 7) == LEFT
    assert not len(mesh.select(1).elements)
    assert f"1 {kind.upper()}" in caplog.text


def test_polygons(read, areas):
    data = exodus(
        eb=block("nsided", [2, 3, 6, 1, 2, 5, 4, 2, 6, 5]),
        ss=[(1, "", [2], [4])],
        sizes={"num_elem": 3},
        extras={"ebepecnt1": [3, 4, 3]},
    )
    mesh = read("a.e", data)
    assert areas(mesh).tolist() == [1, 0.5, 0.5]
    assert ends(mesh, 1) == LEFT


def test_a_name_or_number_of_several_sets(read, places, caplog):
    nodes = [(10, "same", [1, 4]), (2, "other", [3, 6])]
    sides = [(10, "same", [1], [6]), (2, "other", [1], [3])]
    mesh = read("a.e", exodus(eb=block("SHELL", QUADS), ns=nodes, ss=sides))
    assert ends(mesh, "same") == ends(mesh, 10) == LEFT
    assert len(mesh.select(10).elements) == 2
    assert places(mesh, "nodeset 2") == [(2, 0), (2, 1)]
    assert ends(mesh, "sideset 2") == BOTTOM[:1]
    assert "'nodeset 2' or 'sideset 2'" in caplog.text
    for on, message in ((2, "no set"), ("other", "contains no part")):
        with pytest.raises(InputError, match=message):
            mesh.select(on)


def test_edge_sets_are_reported(read, caplog):
    read("a.e", exodus(eb=block("SHELL", QUADS), sizes={"num_edge_sets": 1}))
    assert "edge sets are not read" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eb": block("TETRA4", QUADS), "extras": {"elem_num_map": [70, 80]}}, "70 is a solid"),
        ({"eb": block("HEXSHELL", QUADS)}, "element 1 is a solid"),
        ({"eb": block("SUPER4", QUADS)}, "'SUPER4'.* not read"),
        ({"eb": block("QUAD", [[1, 2, 9, 4]])}, "uses node 9"),
        ({"sizes": {"num_elems_global": 4}}, "one piece.*epu"),
        ({"sizes": {"num_elem": 3}}, "3 elements declared"),
        ({"ss": [(4, "", [1], [7])]}, "sideset 4 lists side 7"),
        ({"ns": [(4, "", [0])]}, "nodeset 4 lists items"),
    ],
)
def test_refusals(changes, message, read):
    with pytest.raises(InputError, match=message):
        read("a.e", exodus(**{"eb": block("SHELL", QUADS)} | changes))


def test_damage(fuzz, sample):
    fuzz("a.exo", exodus(**FULL), 80)
    fuzz("b.exo", exodus(eb=block("TRI", TRIANGLES), ss=[(1, "", [1, 3], [1, 1])]), 40)
    fuzz("cdf5.exo", sample("cdf5.exo"), 40)
    fuzz("netcdf4.exo", sample("netcdf4.exo"), 12)
