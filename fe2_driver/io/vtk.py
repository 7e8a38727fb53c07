"""VTK's XML formats. meshio writes no rectilinear grids, series or component names."""

import base64
import zlib
from collections.abc import Iterable, Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from sca_plate import Cell

from ..meshes import PlateMesh
from .cell_results import drawn_size
from .frames import Frame

Fields = Mapping[str, NDArray[Any]]

_QUAD, _TRIANGLE = 9, 5
_HIDDEN_CELL = 32
_IN_PLANE = ("xx", "yy", "xy")
COMPONENTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("strain", "curvature", "N", "M", "stress"), _IN_PLANE),
    **dict.fromkeys(("rotation", "Q"), ("x", "y")),
    "shear_strain": ("xz", "yz"),
}
# ParaView takes six components for a symmetric tensor, in this order.
_TENSOR = {"xx": 0, "yy": 1, "zz": 2, "xy": 5, "yz": 3, "xz": 4}


def plate_vtu(mesh: PlateMesh, frame: Frame) -> bytes:
    """The flat plate. `displacement` is the active vector, which Warp By Vector picks."""
    root, grid = _file("UnstructuredGrid")
    counts = {"NumberOfPoints": str(len(mesh.points)), "NumberOfCells": str(mesh.element_count)}
    piece = SubElement(grid, "Piece", counts)
    is_quad = np.arange(mesh.element_count) < len(mesh.quads)
    cells = {
        "connectivity": np.concatenate([mesh.quads.ravel(), mesh.triangles.ravel()]),
        "offsets": np.cumsum(np.where(is_quad, 4, 3)),
        "types": np.where(is_quad, _QUAD, _TRIANGLE).astype(np.uint8),
    }
    _add_arrays(piece, "Points", {"points": np.pad(mesh.points, ((0, 0), (0, 1)))})
    _add_arrays(piece, "Cells", cells)
    _add_arrays(piece, "PointData", frame.nodal).set("Vectors", "displacement")
    _add_arrays(piece, "CellData", frame.elemental)
    scalars = {name: np.array([value], float) for name, value in frame.scalars.items()}
    for array in _add_arrays(grid, "FieldData", scalars):
        array.set("NumberOfTuples", "1")
    return xml_bytes(root)


def cell_vtr(cell: Cell, fields: Fields) -> bytes:
    """The voxels of a cell, with `fields` of shape (nx, ny, nz, ...). Voids are hidden."""
    nx, ny, nz = cell.phases.shape
    width, depth = drawn_size(cell)
    fibres = {} if cell.fibres is None else {"fibre": cell.fibres}
    hidden = (cell.phases < 0).astype(np.uint8) * np.uint8(_HIDDEN_CELL)
    fill = {} if cell.fill is None else {"fill": cell.fill}
    voxels = {"phase": cell.phases, **fibres, **fill, **fields, "vtkGhostType": hidden}
    faces = {"x": np.linspace(0, width, nx + 1), "y": np.linspace(0, depth, ny + 1)}

    root, grid = _file("RectilinearGrid")
    extent = f"0 {nx} 0 {ny} 0 {nz}"
    grid.set("WholeExtent", extent)
    piece = SubElement(grid, "Piece", Extent=extent)
    _add_arrays(piece, "Coordinates", faces | {"z": cell.heights})
    rows = {name: _voxel_rows(values) for name, values in voxels.items()}
    _add_arrays(piece, "CellData", rows).set("Scalars", "phase")
    return xml_bytes(root)


def series_pvd(files: Iterable[tuple[float, str]]) -> bytes:
    """The index of a series, from pairs of time and file name."""
    root = Element("VTKFile", type="Collection", version="1.0")
    collection = SubElement(root, "Collection")
    for time, name in files:
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=name)
    return xml_bytes(root)


def xml_bytes(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True)


def _file(kind: str) -> tuple[Element, Element]:
    root = Element(
        "VTKFile",
        type=kind,
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    return root, SubElement(root, kind)


def _voxel_rows(values: NDArray[Any]) -> NDArray[Any]:
    """A row per voxel with x running fastest, in single precision to halve the file."""
    kind = np.float32 if values.dtype.kind == "f" else values.dtype
    return values.swapaxes(0, 2).astype(kind, order="C").reshape(-1, *values.shape[3:])


def _add_arrays(piece: Element, tag: str, fields: Fields) -> Element:
    group = SubElement(piece, tag)
    for name, values in fields.items():
        kind = values.dtype.name.title().replace("Uint", "UInt")
        array = SubElement(group, "DataArray", type=kind, Name=name, format="binary")
        components = COMPONENTS.get(name, ())
        if name == "stress" and values.shape[1] == len(_TENSOR):
            components, values = tuple(_TENSOR), values[:, list(_TENSOR.values())]
        if values.ndim == 2:
            array.set("NumberOfComponents", str(values.shape[1]))
            for index, component in enumerate(components):
                array.set(f"ComponentName{index}", component)
        array.text = _encode(values)
    return group


def _encode(values: NDArray[Any]) -> str:
    """One compressed block, after a header: block count, size, size of the last, packed size."""
    packed = zlib.compress(values.astype(values.dtype.newbyteorder("<")).tobytes(), level=1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], "<u8")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()
