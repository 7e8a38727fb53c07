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
            "*Node\n9999, 0, 0, 0\n*NSet, NSet=Driver\n9999\n*Node\n10000, 0, 0, 0\n",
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


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    return path


def appended(export, text):
    return edit(export.inp(), "*Node\n9999,", f"{text}\n*Node\n9999,")


def tie(first, second):
    """An equation between two lists of nodes, given by their indices along x, y and z."""
    ids = (np.ravel_multi_index(np.transpose(x), np.add(SHAPE, 1)) + 1 for x in (first, second))
    sets = "".join(
        f"*NSet, NSet={name}, Unsorted\n{', '.join(map(str, each))}\n"
        for name, each in zip("AB", ids, strict=True)
    )
    return f"{sets}*Equation\n3\nA, 1, 1.0, B, 1, -1.0,\nDriver, 1, -<BX>"


STAGGERED_BY_ONE = tie([(2, 3, 1), (3, 3, 1)], [(1, 0, 1), (2, 0, 1)])


@pytest.mark.parametrize("text", ["*parameter\nBX=2\nOFF1=0.5", STAGGERED_BY_ONE])
def test_a_staggered_domain_is_repeated_with_its_offset(export, read, text):
    cell = read(appended(export, text))
    assert cell.size == pytest.approx((2.0, 2.8))
    for x, y, z in np.ndindex(4, 12, 3):
        own = (x - y // 3) % 4, y % 3, z
        assert cell.phases[x, y, z] == export.in_yarn[own]
        assert not export.in_yarn[own] or np.allclose(
            cell.fibres[x, y, z], export.fibres[own], atol=1e-6
        )


def test_a_strip_of_twill_is_the_whole_twill_or_is_doubted(
    export, read, woven, caplog, monkeypatch
):
    twill = woven.replace(weave="twill", resolution=(32, 32, 8)).build()
    in_yarn = twill.phases == twill.materials.index(woven.yarn)
    (shift,) = (x for x in range(32) if (np.roll(in_yarn[:, :8], x, 0) == in_yarn[:, 8:16]).all())
    monkeypatch.setitem(globals(), "SHAPE", (32, 8, 8))
    strip = Export(export.folder)
    strip.in_yarn, strip.fibres = in_yarn[:, :8], twill.fibres[:, :8]
    caplog.clear()
    cell = read(appended(strip, f"*parameter\nOFF1={shift / 16}"))
    assert np.array_equal(cell.phases, in_yarn)
    assert np.allclose(cell.fibres[in_yarn], twill.fibres[in_yarn], atol=1e-5)
    assert not caplog.records
    read(strip.vtu())
    assert "two faces across y" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*NSet, NSet=FaceG\n1", "does not give its offset"),
        ("*parameter\nOFF1=0.7", "1.4 voxels"),
        (f"*parameter\nOFF1=1\n{STAGGERED_BY_ONE}", "different offsets"),
        (tie([(1, 3, 1), (2, 3, 1)], [(3, 0, 1), (2, 0, 1)]), "mirrored or sheared"),
        (tie([(4, 1, 1)], [(0, 2, 1)]), "mirrored or sheared"),
        ("*Element, type=C3D6\n99, 1, 2, 3, 4, 5, 6", "C3D6 elements are not 8-node bricks"),
        ("*Elem, ty=S8R\n99, 1, 2, 3, 4, 5, 6, 7, 8", "S8R elements are not 8-node bricks"),
        ("*Element, type=C3D8\n99, 1, 2, 6, 6, 17, 18, 22, 22", "collapsed into wedges"),
        ("*Node\n5, 0, 0, 0", "node 5 twice"),
        ("*System\n0, 0, 0, 0, 1, 0", r"\*SYSTEM"),
        ("*NMap, nset=A, type=scale", r"\*NMAP"),
        ("*Node, system=C\n2000, 1, 0, 0", "curved SYSTEM"),
        ("*Instance, name=a, part=b\n0, 0, 0\n0, 0, 0, 0, 0, 1, 90", "rotated or second"),
        ("*Orientation, name=a\nT\n3, 90", r"\*ORIENTATION"),
        ("*Include, input=my weave.inp", "includes itself"),
        ("*ElSet, ElSet=Yarn0, Gen\n1, 36", "weave.eld: it contradicts the set Yarn0"),
    ],
)
def test_what_would_change_the_voxels_is_refused(export, read, text, message):
    with pytest.raises(InputError, match=message):
        read(appended(export, text))


def test_the_syntax_of_abaqus(export, read, tmp_path):
    path = appended(export, tie([(1, 3, 1)], [(1, 0, 1)]) + "\n*Orientation, name=a\nT\n1, 30")
    whole = read(path)
    head, rest = path.read_text().split("*Node\n", 1)
    nodes, rest = rest.split("*Element, Type=C3D8R\n")
    elements, rest = rest.split("*****\n")
    nodes = nodes.replace(" 0,", ",").replace("-0.01", "-1.D-2").splitlines(keepends=True)
    (tmp_path / "some nodes.inp").write_text("".join(nodes[:40]))
    (tmp_path / "more.inp").write_text("*NODE\n" + "".join(nodes[40:]))
    rows = (line.split(",") for line in elements.splitlines())
    elements = "".join(f"{','.join(x[:5])},\n** on\n{','.join(x[5:])},\n" for x in rows)
    rest = rest.replace("Input=", "\nInput=")
    path = tmp_path / "my weave.txt"
    path.write_text(
        f'{head}*node, inp="some nodes.inp"\n * Elem,\n type = c3d8i\n{elements}'
        f"*Include, Input=MORE.inp\n*Element Output\nS\n{rest}"
    )
    cell = read(path)
    for field in ("size", "heights", "phases", "fibres"):
        assert np.array_equal(getattr(cell, field), getattr(whole, field))


def test_distorted_bricks_are_not_called_turned(export, read):
    export.points[:, 2] += 0.05 * np.sin(3 * export.points[:, 0])
    with pytest.raises(InputError, match=r"distorted.*dry-fibre"):
        read(export.inp(yarns_only=True))


def test_doubts_are_told(export, read, tmp_path, caplog):
    sections = (f"*Solid Section, ElSet=Yarn{i}, Material=Mat{i}" for i in (0, 1))
    read(appended(export, "\n".join(sections)))
    assert "its yarns 2 materials" in caplog.text
    rows = (f"{i}, 1, 0, 0, 0, {1 if i % 2 else -1}, 0\n" for i in range(1, 37))
    (tmp_path / "fibres.ori").write_text("".join(rows))
    read(tmp_path / "my weave.inp")
    assert "fibres.ori has its matrix in other elements" in caplog.text


@pytest.mark.parametrize("name", ["my weave.inp", "fibres.ori", "my weave.eld", "weave.vtu"])
def test_any_damage_gives_an_error_or_a_cell(export, read, fuzz, tmp_path, name):
    sets = "*NSet, NSet=All, Generate\n1, 80, 1\n*parameter\nOFF1=0.5\n"
    main = export.vtu() if name.endswith("vtu") else appended(export, sets + STAGGERED_BY_ONE)
    fuzz(tmp_path / name, lambda: read(main), 50)


@pytest.mark.parametrize("form", [Export.inp, Export.vtu])
def test_a_margin_of_matrix_is_told(export, read, caplog, form):
    read(form(export))
    assert "margin" not in caplog.text
    export.in_yarn[:, :, 0] = False
    read(form(export))
    assert caplog.text.count("span about 0.147 of the domain's height of 0.22") == 1


@pytest.mark.parametrize(("margin", "is_said"), [(0.01, True), (0.002, False)])
def test_a_margin_thinner_than_a_voxel_is_told(export, read, caplog, margin, is_said):
    path = export.inp()
    table = path.with_suffix(".eld")
    table.write_text(table.read_text().replace(", 0\n", f", {margin - 0.22 / 6}\n"))
    read(path)
    assert ("span about 0.2 of" in caplog.text) == ("margin" in caplog.text) == is_said


def test_the_constants_of_a_file_are_said_to_be_unread(export, read, caplog):
    read(export.inp()), read(export.vtu())
    assert "not read" not in caplog.text
    path = appended(export, "*Material, Name=Mat0\n*Elastic\n3e9, 0.2")
    read(path)
    assert "The moduli in my weave.inp are not read" in caplog.text
    edit(path.with_suffix(".eld"), ", 2, 0, 0, 0,", ", 2, 0, 0, 0.7,")
    read(path)
    assert "The moduli and fibre volume fractions in" in caplog.text
