import itertools

import meshio
import numpy as np
import pytest

from sca_plate import InputError, TexGen

SHAPE = (4, 3, 3)
SIZE = (2.0, 0.7, 0.22)


class Export:
    """A small textile, written in the forms of TexGen. The box's last slice is all matrix."""

    def __init__(self, folder):
        rng = np.random.default_rng(0)
        self.folder = folder
        self.in_yarn = rng.random(SHAPE) < 0.6
        self.in_yarn[-1] = False
        fibres = rng.normal(size=(*SHAPE, 3))
        self.fibres = fibres / np.linalg.norm(fibres, axis=-1, keepdims=True)
        corners = np.add(SHAPE, 1)
        self.points = np.indices(corners).reshape(3, -1).T / SHAPE * SIZE - (0.5, 0.5, 0.01)
        self.voxels = rng.permutation(np.indices(SHAPE).reshape(3, -1).T)
        nodes = self.voxels[:, None] + list(itertools.product((0, 1), repeat=3))
        self.bricks = np.ravel_multi_index(nodes.T, corners).T[:, [0, 1, 3, 2, 4, 5, 7, 6]]

    def inp(self, yarns_only=False):
        def table(rows):
            lines = (", ".join(f"{x:g}" for x in (i, *row)) for i, row in enumerate(rows, 1))
            return "\n".join(lines) + "\n"

        keep = self.in_yarn[tuple(self.voxels.T)] | (not yarns_only)
        place = tuple(self.voxels[keep].T)
        texts = {
            "my weave.inp": f"*Heading\nA weave\n** Nodes\n*Node\n{table(self.points)}"
            f"*Element, Type=C3D8R\n{table(self.bricks[keep] + 1)}*****\n** Fibres\n"
            "*Distribution Table, Name=T\nCOORD3D,COORD3D\n"
            "*Distribution, Location=Element, Table=T, Input=fibres.ori\n"
            "*Node\n999, 0, 0, 0\n*NSet, NSet=Driver\n999\n*Node\n1000, 0, 0, 0\n",
            "fibres.ori": "** Vectors\n, 1.0, 0.0, 0.0,   0.0, 1.0, 0.0\n"
            + table(np.hstack([self.fibres[place], np.cross(self.fibres[place], (0, 0, 1))])),
            "my weave.eld": "***\n" + table([(3 * y - 1, 0, 0, 0, 0) for y in self.in_yarn[place]]),
        }
        for name, text in texts.items():
            (self.folder / name).write_text(text)
        return self.folder / "my weave.inp"

    def vtu(self, binary=False, names=("YarnIndex", "Orientation")):
        place = tuple(self.voxels.T)
        data = [self.in_yarn[place] - 1], [self.fibres[place] * self.in_yarn[place][:, None]]
        cells = [("hexahedron", self.bricks)]
        arrays = dict(zip(names, data, strict=True))
        mesh = meshio.Mesh(self.points.astype(np.float32), cells, cell_data=arrays)
        meshio.vtu.write(self.folder / "weave.vtu", mesh, binary=binary)
        return self.folder / "weave.vtu"


@pytest.fixture
def export(tmp_path):
    return Export(tmp_path)


@pytest.fixture
def read(yarn, resin):
    return lambda file: TexGen(file=file, yarn=yarn, matrix=resin).build()


@pytest.mark.parametrize("variant", [False, True])
@pytest.mark.parametrize("form", [Export.inp, Export.vtu])
def test_every_form_gives_the_textile(export, read, yarn, form, variant):
    cell = read(form(export, variant))
    assert (*cell.size, cell.thickness) == pytest.approx(SIZE, rel=1e-12)
    assert np.array_equal(cell.phases == cell.materials.index(yarn), export.in_yarn)
    assert np.allclose(cell.fibres[export.in_yarn], export.fibres[export.in_yarn], atol=1e-6)
    assert cell.yarn_fraction == export.in_yarn.mean()


def test_files_renamed_and_saved_on_windows(export, read, tmp_path):
    export.inp()
    for path in list(tmp_path.iterdir()):
        text = path.read_text().upper().replace("=FIBRES.ORI", '="C:\\old\\fibres.ori"')
        path.with_stem("tissé").write_text(text, encoding="utf-8-sig", newline="\r\n")
        path.unlink()
    assert np.array_equal(read(tmp_path / "tissé.inp").phases, export.in_yarn)


@pytest.mark.parametrize("form", [Export.inp, Export.vtu])
@pytest.mark.parametrize("degrees", [1, 45])
def test_a_turned_grid_is_refused(export, read, form, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    export.points = export.points @ [[c, s, 0], [-s, c, 0], [0, 0, 1]]
    with pytest.raises(InputError, match="the grid is turned"):
        read(form(export))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda e: {"points": np.exp(e.points)}, "not equal voxels"),
        (lambda e: {"points": np.vstack([e.points, [1e6, 0, 0]])}, "beyond the limits"),
        (lambda e: {"points": e.points[:-1]}, "no row for node 80"),
        (lambda e: {"bricks": e.bricks[:, :4]}, "not 8-node bricks"),
        (lambda e: {"bricks": e.bricks[[0] * 36]}, "same voxel"),
        (lambda e: {"bricks": e.bricks[1:], "voxels": e.voxels[1:]}, "only 35 of"),
        (lambda e: {"in_yarn": e.in_yarn & False}, "no yarn elements"),
        (lambda e: {"fibres": e.fibres * 0}, "not a unit vector"),
    ],
)
def test_meshes_that_are_not_textiles(export, read, changes, message):
    vars(export).update(changes(export))
    with pytest.raises(InputError, match=f"^file: .*my weave.inp: .*{message}"):
        read(export.inp())


@pytest.mark.parametrize("name", ["fibres.ori", "my weave.eld"])
def test_a_companion_that_is_missing_or_of_another_export(export, read, tmp_path, name):
    export.inp()
    full = (tmp_path / name).read_text()
    path = export.inp(yarns_only=True)
    (tmp_path / name).write_text(full)
    with pytest.raises(InputError, match=f"{name}: .*another mesh"):
        read(path)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=f"it needs {name}"):
        read(path)


def test_foreign_and_huge_files(export, read, tmp_path):
    with pytest.raises(InputError, match="no cell array YarnIndex"):
        read(export.vtu(names=("phase", "Orientation")))
    for name, message in [("a.inp", "no .Node"), ("a.vtu", "cannot be read"), ("a.tg3", "neither")]:
        (tmp_path / name).write_text("some words")
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read(tmp_path / name)
    with (tmp_path / "a.inp").open("wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(InputError, match="limit of 2 GiB"):
        read(tmp_path / "a.inp")


@pytest.mark.parametrize("name", ["my weave.inp", "fibres.ori", "my weave.eld", "weave.vtu"])
def test_a_file_cut_short_is_refused_or_still_whole(export, read, tmp_path, name):
    main = export.vtu() if name.endswith("vtu") else export.inp(yarns_only=True)
    whole, data = read(main), (tmp_path / name).read_bytes()
    for end in (0, *np.random.default_rng(0).integers(len(data), size=60)):
        (tmp_path / name).write_bytes(data[:end])
        try:
            cell = read(main)
        except InputError as error:
            assert name in str(error) or "it needs" in str(error)
        else:
            assert np.array_equal(cell.phases, whole.phases)
            assert np.array_equal(cell.fibres, whole.fibres)


def test_texgens_own_files(read, foreign_files):
    folder = foreign_files / "texgen"
    full = read(folder / "plain_20x16x8.inp")
    assert (*full.size, full.thickness) == pytest.approx((2, 2, 0.22))
    for name in ("plain_20x16x8_yarns_only.inp", "plain_20x16x8.vtu"):
        cell = read(folder / name)
        for field in ("size", "heights", "phases", "fibres"):
            assert np.array_equal(getattr(cell, field), getattr(full, field))
    assert read(folder / "VoxelContinuumTest.inp").yarn_fraction == 0.76
    with pytest.raises(InputError, match="the grid is turned"):
        read(folder / "RotatedVoxelMeshTest.inp")
