"""Image data as VTK itself writes it."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkBitArray, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

from sca_plate import InputError, Voxels

GRID = np.random.default_rng(0).integers(0, 4, (5, 4, 3), dtype=np.int32)
VECTORS = np.random.default_rng(1).normal(size=(5, 4, 3, 3))
MODES = [
    "SetDataModeToAscii",
    "SetDataModeToBinary",
    "SetDataModeToAppended",
    "EncodeAppendedDataOff",
]
COMPRESSORS = [f"SetCompressorTypeTo{name}" for name in ("None", "ZLib", "LZ4", "LZMA")]


def image(on_points=False, **arrays):
    data = vtkImageData()
    shape = np.array(next(iter(arrays.values())).shape[:3])
    first = np.array([-2, 0, 7])
    data.SetExtent(*np.column_stack([first, first + shape - on_points]).ravel())
    for name, values in arrays.items():
        array = numpy_to_vtk(values.swapaxes(0, 2).reshape(shape.prod(), -1), deep=True)
        array.SetName(name)
        (data.GetPointData() if on_points else data.GetCellData()).AddArray(array)
    return data


def write(data, *settings, pieces=1, name="a.vti"):
    writer = vtkXMLImageDataWriter()
    writer.SetInputData(data)
    writer.SetFileName(name)
    writer.SetBlockSize(64)
    writer.SetNumberOfPieces(pieces)
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write()
    return name


def edited(file, old, new):
    data = Path(file).read_bytes()
    assert old in data
    Path(file).write_bytes(data.replace(old, new))
    return file


@pytest.mark.parametrize("mode", MODES)
def test_every_encoding(values_in, caplog, mode):
    headers = ("SetHeaderTypeToUInt32", "SetHeaderTypeToUInt64")
    orders = ("SetByteOrderToBigEndian", "SetByteOrderToLittleEndian")
    data = image(before=VECTORS, id=GRID, after=VECTORS)
    for settings in product(COMPRESSORS, headers, orders):
        assert np.array_equal(values_in(write(data, mode, *settings)), GRID)
    assert not caplog.records


@pytest.mark.parametrize("mode", MODES[:2])
def test_bits(values_in, mode):
    data, bits = image(other=GRID), vtkBitArray()
    bits.SetName("phases")
    for value in GRID.ravel(order="F"):
        bits.InsertNextValue(value % 2)
    data.GetCellData().AddArray(bits)
    assert np.array_equal(values_in(write(data, mode)), GRID % 2)


def test_points_and_flat_grids(values_in):
    assert np.array_equal(values_in(write(image(True, id=GRID.astype("f4")))), GRID)
    assert np.array_equal(values_in(write(image(True, id=GRID[:, :1]))), GRID[:, :1])
    flat = image(id=GRID[..., :1])
    flat.SetDimensions(6, 5, 1)
    assert np.array_equal(values_in(write(flat, name="a.h5")), GRID[..., :1])


def test_pieces(values_in):
    pieces = (
        f'<Piece Extent="{low} {high} 0 4 0 3"><CellData><DataArray type="Int8" format="ascii">'
        f"{' '.join(map(str, GRID[low:high].ravel(order='F')))}</DataArray></CellData></Piece>"
        for low, high in ((2, 5), (0, 2))
    )
    grid = f'<ImageData WholeExtent="0 5 0 4 0 3">{"".join(pieces)}</ImageData>'
    Path("a.vti").write_text(f'<VTKFile type="ImageData">{grid}</VTKFile>')
    assert np.array_equal(values_in("a.vti"), GRID)
    with pytest.raises(InputError, match="only a part"):
        values_in(edited("a.vti", b'WholeExtent="0 5', b'WholeExtent="0 6'))


def test_an_active_array_that_is_passed_over_is_told(values_in, caplog):
    data = image(**{"/phase/id": GRID, "material": GRID * 0})
    data.GetCellData().SetActiveScalars("/phase/id")
    assert np.array_equal(values_in(write(data), dataset="/phase/id"), GRID)
    assert not caplog.records
    assert not values_in(write(data)).any()
    assert "set dataset = '/phase/id'" in caplog.text


def test_the_choice_of_array(values_in):
    damask, comments = image(T=GRID * 0, material=GRID), vtkStringArray()
    comments.SetName("comments")
    comments.InsertNextValue("<made by a script>")
    damask.GetFieldData().AddArray(comments)
    assert np.array_equal(values_in(write(damask)), GRID)
    assert np.array_equal(values_in(write(image(a=GRID * 0, b=GRID)), dataset="b"), GRID)
    with pytest.raises(InputError, match=r"`dataset`. It holds: a, b"):
        values_in("a.vti")
    with pytest.raises(InputError, match=r"axes: a .vti file has axes of its own"):
        values_in("a.vti", axes="zyx")


def test_orientations(values_in, yarn, caplog):
    file = write(image(data=GRID, data_orient=VECTORS))
    spec = Voxels(file=file, size=(5, 4, 3), phases=dict.fromkeys(range(4), yarn))
    assert spec.build().fibres is None
    assert "If 'data_orient'" in caplog.text
    for source in ("data_orient", file):
        fibres = spec.replace(orientations=source).build().fibres
        assert np.allclose(fibres, VECTORS / np.linalg.norm(VECTORS, axis=-1, keepdims=True))


def test_each_voxel_lies_where_vtk_places_it(values_in, caplog):
    data = image(True, id=GRID)
    data.SetDirectionMatrix(0, 0, -1, 1, 0, 0, 0, 1, 0)
    data.SetSpacing(1, -2, 3)
    points = np.array([data.GetPoint(index) for index in range(GRID.size)])
    places = ((points - points.min(axis=0)) / (3, 1, 2)).astype(int)
    values = values_in(write(data), size=(9, 5, 8))
    assert np.array_equal(values[tuple(places.T)], GRID.ravel(order="F"))
    assert not caplog.records
    values_in("a.vti", size=(3, 5, 4))
    assert "the ratio 9 : 5 : 8" in caplog.text
    data.SetDirectionMatrix(0.8, -0.6, 0, 0.6, 0.8, 0, 0, 0, 1)
    with pytest.raises(InputError, match="Direction"):
        values_in(write(data))


@pytest.mark.parametrize(("name", "blank"), [("vtkGhostType", 32), ("vtkValidPointMask", 1)])
def test_blanked_voxels_are_told(values_in, caplog, name, blank):
    values_in(write(image(id=GRID, **{name: (GRID > 0).astype("u1") * blank})))
    assert "hidden or invalid" in caplog.text


@pytest.mark.parametrize(("mode", "compressor"), list(zip(MODES, COMPRESSORS, strict=True)))
def test_any_damage_gives_an_error_or_a_cell(values_in, fuzz, mode, compressor):
    fuzz(Path(write(image(id=GRID), mode, compressor)), lambda: values_in("a.vti"), 60)
