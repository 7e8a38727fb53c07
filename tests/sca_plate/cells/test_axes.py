"""The order of an array's axes, by the key `axes` and by what its file states; and thresholds."""

import json
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat

from sca_plate import Elastic, InputError, Voxels, build_section

GRID = np.random.default_rng(0).integers(0, 4, (5, 4, 3))
ROWS = GRID[:, ::-1].T
"""As pictures store it, with the first row at the top."""
VECTORS = np.random.default_rng(1).normal(size=(5, 4, 3, 3))
VECTORS /= np.linalg.norm(VECTORS, axis=-1, keepdims=True)


def h5(data=GRID.T, name="phases", group=(), mode="w", **attributes):
    with h5py.File("a.h5", mode) as file:
        stored = file.create_dataset(name, data=data)
        stored.attrs.update(attributes)
        stored.parent.parent.attrs.update(group)
    return "a.h5"


def labelled(*labels):
    with h5py.File(h5(), "a") as file:
        for axis, label in zip(file["phases"].dims, labels, strict=True):
            axis.label = label
    return "a.h5"


def with_scales(y=(3, 2, 1, 0)):
    with h5py.File(h5(GRID[:, ::-1].T), "a") as file:
        scales = {"z": range(3), "y": y, "x": range(5)}
        for axis, (name, values) in zip(file["phases"].dims, scales.items(), strict=True):
            file.create_dataset(name, data=values).make_scale()
            axis.attach_scale(file[name])
    return "a.h5"


def nexus():
    with h5py.File(h5(GRID[:, ::-1].T, "entry/data"), "a") as file:
        file["entry"].attrs["axes"] = ["z", "y", "x"]
        file["entry/y"] = [3, 2, 1, 0]
    return "a.h5"


def linked(link):
    """NeXus keeps the data with the instrument, and names the axes beside a link to it."""
    with h5py.File(h5(name="entry/instrument/data"), "a") as file:
        file["entry/volume/data"] = link(file, "/entry/instrument/data")
        file["entry/volume"].attrs["axes"] = ["z", "y", "x"]
    return "a.h5"


def beside(name, *others, data=GRID.T):
    """Each of the others is a name, with a value or the attributes of a group."""
    with h5py.File(h5(data, name), "a") as file:
        for other, value in others:
            if isinstance(value, dict):
                file[name].parent.require_group(other).attrs.update(value)
            else:
                file[name].parent[other] = value
    return "a.h5"


def itk():
    """Its first index runs along y, and its second against x."""
    turn = ("Directions", [[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    stored = GRID[::-1].transpose(2, 0, 1)
    return beside("ITKImage/0/VoxelData", ("Spacing", [2, 2, 2]), turn, data=stored)


def depths():
    with h5py.File(with_scales(), "a") as file:
        file["phases"][...] = file["phases"][()][::-1]
        file["z"][...] = [0, 1000, 2000]
        file["z"].attrs.update(positive="down", units="nm")
    return "a.h5"


def imaris(padding=3, extents=(2.5, 2, 1.5)):
    """With a thumbnail and a coarser level, and numbers as arrays of characters."""
    name = "DataSet/ResolutionLevel {}/TimePoint 0/Channel 0/Data"
    with h5py.File(h5(np.pad(GRID.T, (0, padding)), name.format(0)), "a") as file:
        file[name.format(1)], file["Thumbnail/Data"] = GRID.T[::2, ::2, ::2], np.ones((4, 16))
        channel, image = file[name.format(0)].parent, file.create_group("DataSetInfo/Image")
        for axis, (count, length) in enumerate(zip(GRID.shape, extents, strict=True)):
            channel.attrs[f"ImageSize{'XYZ'[axis]}"] = np.array(list(str(count)), "S1")
            for end, x in (("Min", -0.75), ("Max", length - 0.75)):
                image.attrs[f"Ext{end}{axis}"] = np.array(list(str(x)), "S1")
    return "a.h5"


def big_data_viewer(data=ROWS, **setup):
    with h5py.File(h5(data, "t00000/s00/0/cells"), "a") as file:
        file["t00000/s00/1/cells"] = data[::2, ::2, ::2]
        file["s00/resolutions"] = file["s00/subdivisions"] = np.ones((2, 3))
        file["s00"].attrs.update(setup)
    return "a.h5"


def copied_without_its_scales():
    with h5py.File(with_scales(), "a") as source, h5py.File("b.h5", "w") as file:
        scaled = source.create_dataset("scaled", data=GRID)
        scaled.dims[0].attach_scale(source["x"])
        source.copy(scaled, file)
    return "b.h5"


def matlab():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, data in (("phases", GRID), ("orientations", VECTORS)):
            file.create_dataset(name, data=data.T).attrs["MATLAB_class"] = np.bytes_("double")
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return "a.mat"


def vtkhdf(data, extent=(0, 5, 0, 4, 0, 3), **image):
    image |= {"Type": "ImageData", "WholeExtent": extent}
    return h5(data, "VTKHDF/CellData/id", image)


AXISTAGS = json.dumps({"axes": [{"key": key, "typeFlags": 2} for key in "tzyxc"]})
DREAM3D = {"TupleDimensions": [5, 4, 3], "Tuple Axis Dimensions": "x=5,y=4,z=3"}
STATED = {
    "FANS": lambda: h5(name="a/b/ms", permute_order="zyx"),
    "bytes": lambda: h5(GRID.transpose(1, 2, 0), permute_order=np.bytes_("YZX")),
    "on the group": lambda: h5(name="a/b/image", group={"permute_order": "zyx"}),
    "its own before its group's": lambda: h5(GRID, group={"axes": "zyx"}, permute_order="xyz"),
    "xarray": lambda: h5(_ARRAY_DIMENSIONS=["z", "y", "x"]),
    "beside other axes": lambda: h5(axisOrder="zyx", periodic_axes="xy"),
    "beside a name in Latin-1": lambda: h5(name=b"Gr\xf6\xdfe", group={b"\xb5": 1, "axes": "zyx"}),
    "NeXus": lambda: h5(axes="z:y:x"),
    "NeXus with falling coordinates": nexus,
    "NeXus with a hard link": lambda: linked(h5py.File.get),
    "NeXus with a soft link": lambda: linked(lambda _, name: h5py.SoftLink(name)),
    "ITK": itk,
    "Octave": lambda: beside("A/value", (".", {"OCTAVE_NEW_FORMAT": 1})),
    "HyperSpy": lambda: beside("s/data", *((f"axis-{i}", {"name": "zyx"[i]}) for i in range(3))),
    "depths in another unit": depths,
    "Imaris": imaris,
    "Imaris without padding": lambda: imaris(0),
    "BigDataViewer": big_data_viewer,
    "labels": lambda: labelled("Z (mm)", "y", "x"),
    "scales": with_scales,
    "ilastik": lambda: h5(GRID.T[None, ..., None], axistags=AXISTAGS),
    "ImageJ": lambda: h5(ROWS, element_size_um=[2.0, 2.0, 2.0]),
    "MATLAB": matlab,
    "DREAM.3D": lambda: h5(GRID.T[..., None], "Box/CellData/Phases", **DREAM3D),
    "VTKHDF": lambda: vtkhdf(GRID.T),
    "VTKHDF mirrored": lambda: vtkhdf(GRID[::-1].T, Direction=np.diag([-1, 1, 1]).ravel()),
}


@pytest.mark.parametrize("form", STATED)
def test_a_stated_order_is_followed(values_in, caplog, form):
    assert np.array_equal(values_in(STATED[form]()), GRID)
    assert not caplog.records


@pytest.mark.parametrize(
    ("dtype", "write"),
    [
        ("u2", lambda x: h5(x, "t0/channel0", element_size_um=[1, 1, 1])),
        ("u2", lambda x: h5(x.view("i2"), "t00000/s00/0/cells")),
        ("u2", lambda x: big_data_viewer(x.view("i2").astype(">i2"))),
        ("u2", lambda x: big_data_viewer(x, dataType="uint16")),
        ("i2", lambda x: big_data_viewer(x, dataType="int16")),
    ],
)
def test_a_stack_from_imagej_equals_its_tiff(values_in, dtype, write):
    levels = np.linspace(np.iinfo(dtype).min, np.iinfo(dtype).max, 4).astype(dtype)
    tifffile.imwrite("a.tif", levels[ROWS], photometric="minisblack")
    for file in ("a.tif", write(levels[ROWS])):
        assert np.array_equal(values_in(file, thresholds=levels[1:].tolist()), GRID)


COLOURS = ("white", "#ff8000", "black", "#0000ff")
RGB = np.array([[255, 255, 255], [255, 128, 0], [0, 0, 0], [0, 0, 255]], np.uint8)


def image(data, kind, **attributes):
    return h5(data, "image", CLASS="IMAGE", IMAGE_SUBCLASS=f"IMAGE_{kind}", **attributes)


def with_a_palette():
    with h5py.File(image(ROWS[0], "INDEXED"), "a") as file:
        file.create_dataset("palette", data=RGB).attrs["CLASS"] = "PALETTE"
        file["image"].attrs["PALETTE"] = np.array([file["palette"].ref], h5py.ref_dtype)
    return "a.h5"


@pytest.mark.parametrize(
    "write",
    [
        lambda: h5(RGB[ROWS[0]], element_size_um=[1, 1]),
        lambda: h5(RGB[ROWS[0]], element_size_um=[1, 1, 1]),
        lambda: h5(RGB[ROWS[:1]], element_size_um=[1, 1, 1]),
        lambda: image(RGB[ROWS[0]], "TRUECOLOR"),
        lambda: image(RGB[ROWS[0]].astype("u2") * 257, "TRUECOLOR"),
        lambda: image(RGB.T[:, ROWS[0]], "TRUECOLOR", INTERLACE_MODE="INTERLACE_PLANE"),
        with_a_palette,
    ],
)
def test_a_slice_in_colour_equals_its_png(values_in, write):
    Image.fromarray(RGB[ROWS[0]]).save("a.png")
    assert np.array_equal(values_in(write(), COLOURS), values_in("a.png", COLOURS))


def test_colours_are_no_levels_and_a_palette_keeps_its_indices(values_in):
    with pytest.raises(InputError, match="the image has the colour"):
        values_in(h5(RGB[ROWS], element_size_um=[1, 1, 1]), thresholds=[100])
    for thresholds in (None, [1, 2, 3]):
        assert np.array_equal(values_in(with_a_palette(), thresholds=thresholds), GRID[..., :1])


@pytest.mark.parametrize("keys", [(0, 1), ("black", "white")])
@pytest.mark.parametrize("is_inverted", [0, 1])
def test_a_bitmap_is_read_as_on_screen(values_in, caplog, keys, is_inverted):
    stored = (ROWS[0] % 2 ^ is_inverted).astype("u1")
    file = image(stored, "BITMAP", IMAGE_WHITE_IS_ZERO=np.uint8(is_inverted))
    assert np.array_equal(values_in(file, keys) == keys[1], GRID[..., :1] % 2)
    assert ("white-is-zero" in caplog.text) == is_inverted


def test_an_inverted_grey_image_is_read_as_on_screen(values_in):
    file = image((255 - 80 * ROWS[0]).astype("u1"), "GRAYSCALE", IMAGE_WHITE_IS_ZERO=1)
    assert np.array_equal(values_in(file, thresholds=[40, 120, 200]), GRID[..., :1])


@pytest.mark.parametrize("mode", ["INTERLACE_PLANE", "INTERLACE_PIXEL"])
@pytest.mark.parametrize("data", [ROWS[:1], ROWS[0, ..., None]])
def test_a_single_component_may_come_first_or_last(values_in, data, mode):
    assert np.array_equal(values_in(image(data, "GRAYSCALE", INTERLACE_MODE=mode)), GRID[..., :1])


def test_orientations_beside_a_picture_stay_with_their_voxels(values_in, yarn, caplog):
    np.save("a.npy", VECTORS[:, ::-1].swapaxes(0, 2))
    keys = dict(size=(5, 4, 3), phases=dict.fromkeys(range(4), yarn), orientations="a.npy")
    assert np.allclose(Voxels(file=big_data_viewer(), **keys).build().fibres, VECTORS)
    assert "y must point up" in caplog.text


def test_a_sandwich_from_fans_has_its_faces_in_the_plane(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    core = np.zeros((8, 8, 8), np.uint8)
    core[2:6] = 1
    phases = {0: Elastic(E=200e3, nu=0), 1: Elastic(E=2e3, nu=0)}
    cell = Voxels(file=h5(core, permute_order="zyx"), size=(8, 8, 8), phases=phases)
    stiffness = build_section(cell, method="fft", theory="kirchhoff").stiffness
    assert stiffness[0, 0] == pytest.approx(4 * 200e3 + 4 * 2e3)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_key_orders_phases_and_orientations(values_in, yarn, order):
    axes = "".join("xyz"[axis] for axis in order)
    np.save("a.npy", GRID.transpose(order))
    assert np.array_equal(values_in("a.npy", axes=axes.upper()), GRID)
    keys = dict(size=(5, 4, 3), phases=dict.fromkeys(range(4), yarn), axes=axes)
    cell = Voxels(file="a.npy", orientations=VECTORS.transpose(*order, 3), **keys).build()
    assert np.allclose(cell.fibres, VECTORS)


def test_flat_grids(values_in):
    assert np.array_equal(values_in(h5(GRID[:, ::-1, 0].T, CLASS="IMAGE")), GRID[..., :1])
    from_lower_right = h5(GRID[::-1, :, 0].T, CLASS="IMAGE", DISPLAY_ORIGIN="LR")
    assert np.array_equal(values_in(from_lower_right), GRID[..., :1])
    for axes in ("yx", "zyx"):
        assert np.array_equal(values_in(GRID[..., 0].T, axes=axes), GRID[..., :1])
    assert np.array_equal(values_in(GRID[:, 0], axes="xz"), GRID[:, :1])
    assert np.array_equal(values_in(vtkhdf(GRID[:, 0].T, (0, 5, 0, 0, 0, 3))), GRID[:, :1])


@pytest.mark.parametrize(
    "write",
    [
        matlab,
        lambda: h5(permute_order="zyx") and h5(VECTORS.swapaxes(0, 2), "orientations", mode="a"),
        lambda: h5(GRID) and h5(VECTORS.T, "orientations", mode="a", axes="czyx"),
    ],
)
def test_orientations_follow_their_own_order_or_the_grids(values_in, yarn, write):
    cell = Voxels(file=write(), size=(5, 4, 3), phases=dict.fromkeys(range(4), yarn)).build()
    assert np.allclose(cell.fibres, VECTORS)


@pytest.mark.parametrize(
    ("write", "axes", "words"),
    [
        (lambda: h5(GRID, permute_order="zyx"), "xyz", "states the order zyx"),
        (lambda: h5(GRID, order="F"), None, "order = 'F' is not understood"),
        (lambda: h5(GRID, rotation_order="zyx"), None, "rotation_order = 'z y x' is not"),
        (lambda: h5(GRID, group={"axes": "xy"}), None, "axes = 'x y' is not understood"),
        (lambda: h5(GRID, DIMENSION_LIST="no"), None, "dimension scales are missing"),
        (copied_without_its_scales, None, "dimension scales are missing"),
        (lambda: h5(GRID, "a/ms"), None, "FANS"),
        (lambda: h5(ROWS, element_size_um=[2, 1, 1]), None, "the ratio 5 : 4 : 6"),
        (lambda: imaris(extents=(2.5, 2, 7.5)), None, "the ratio 2.5 : 2 : 7.5"),
        (lambda: h5(GRID, _FillValue=3), None, f"{np.sum(GRID == 3)} voxels of a.h5:/phases are"),
        (lambda: np.ma.masked_equal(GRID, 3), None, "mask is not applied"),
        (lambda: beside("a", ("vtkGhostType", [32]), data=GRID), None, "vtkGhostType hides"),
        (lambda: beside("a", ("axis-0", {"name": "width"}), data=GRID), None, "HyperSpy's names"),
        (lambda: h5(GRID, scale_factor=[1, 2]), None, "without its scale_factor"),
    ],
)
def test_doubts_are_told(values_in, caplog, write, axes, words):
    assert np.array_equal(values_in(write(), axes=axes), GRID)
    (record,) = caplog.records
    assert words in record.getMessage()


@pytest.mark.parametrize("written", [2, 3])
def test_chunks_that_were_never_written_are_told(values_in, caplog, written):
    with h5py.File("a.h5", "w") as file:
        stored = file.create_dataset("a", GRID.shape, "u1", chunks=(4, 4, 1), compression="gzip")
        stored[..., :written] = GRID[..., :written]
    values_in("a.h5")
    assert ("never written, and are read as 0" in caplog.text) == (written == 2)


def test_a_link_in_the_file_names_its_dataset(values_in):
    file = beside("a", ("mask", 0 * GRID), ("phases", h5py.SoftLink("a")), data=GRID)
    assert np.array_equal(values_in(file), GRID)


def with_a_link_out(name):
    return beside("a", (name, h5py.ExternalLink("b.h5", "a")), data=GRID)


def with_a_plug_in():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (2, 2), "u1", compression=32001, allow_unknown_filter=True)
    return "a.h5"


def with_a_broken_heap():
    data = Path(h5(permute_order="zyx")).read_bytes()
    start = data.index(b"GCOL") + 16
    return renamed(lambda file: file.write(data[:start] + bytes(16) + data[start + 16 :]))


def renamed(write):
    with Path("a.h5").open("wb") as file:
        write(file)
    return "a.h5"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (lambda: {"file": h5(permute_order="zyx", axes="xyz")}, "Give the true order in `axes`"),
        (lambda: {"file": h5([GRID.T] * 2, axes="tzyx")}, "2 grids along its axis t"),
        (lambda: {"file": image(RGB[ROWS[0]], "TRUECOLOR", IMAGE_COLORMODEL="HSV")}, "3 comp"),
        (lambda: {"file": h5(VECTORS, axes="xyzc")}, "3 components"),
        (lambda: {"file": with_scales((0, 1, 2, 4))}, "not evenly spaced"),
        (lambda: {"file": with_a_link_out("phases")}, "phases is a link that leads out"),
        (lambda: {"file": with_a_link_out("orientations")}, "orientations is a link"),
        (lambda: {"file": h5(GRID), "orientations": "Cells/EulerAngles"}, "holds angles"),
        (lambda: {"file": renamed(lambda x: [np.save(x, y) for y in GRID])}, "several arrays"),
        (lambda: {"file": with_a_plug_in()}, "filter 32001"),
        (lambda: {"file": with_a_broken_heap()}, "heap of attributes is broken"),
        (lambda: {"file": renamed(lambda file: savemat(file, {"a": GRID}))}, "without -v7.3"),
        (lambda: {"file": renamed(lambda file: np.savez(file, GRID))}, ".npz archive"),
        (lambda: {"file": GRID, "axes": "xy"}, "indexed x, y; got"),
        (lambda: {"file": GRID, "axes": "xyy"}, "axes: expected"),
        (lambda: {"file": GRID, "axes": 3}, "axes: expected"),
        (lambda: {"file": GRID * 50}, "phases: .*with `thresholds`"),
        (lambda: {"file": GRID / 7}, "file: .*with `thresholds`"),
        (lambda: {"file": GRID, "thresholds": [2, 2]}, "thresholds: .*each above"),
        (lambda: {"file": GRID, "thresholds": []}, "thresholds: expected 1 to"),
        (lambda: {"file": GRID, "thresholds": [2], "keys": [0, 255]}, "from 0.*not listed: 1"),
        (lambda: {"file": GRID * np.nan, "thresholds": 2}, "holds nan"),
    ],
)
def test_mistakes(values_in, keys, message):
    with pytest.raises(InputError, match=message):
        values_in(**keys())


@pytest.mark.parametrize("dtype", ["u1", "i2", ">f4"])
def test_a_threshold_is_the_lowest_level_of_the_phase_above(values_in, caplog, dtype):
    scan = np.array([[0, 99, 100, 101], [199, 200, 255, 0]], dtype)
    phases = values_in(scan, thresholds=[100, 199.5])[..., 0]
    assert phases.tolist() == [[0, 0, 1, 1], [1, 2, 2, 0]]
    assert not caplog.records
    assert not values_in(scan, thresholds=30000).any()
    assert "phase 1 empty. The levels of the array run from 0 to 255" in caplog.text


def test_any_damage_to_an_array_gives_an_error_or_a_cell(values_in, fuzz):
    np.save("a.npy", GRID.astype(np.uint8))
    fuzz(Path("a.npy"), lambda: values_in("a.npy"), 60)
    file = h5(GRID.T.astype(np.uint8), permute_order=np.bytes_("zyx"))
    fuzz(Path(file), lambda: values_in(file), 40)
