"""Writers for VTK's XML formats. meshio writes no rectilinear grids, series or component names."""

import base64
import zlib
from collections.abc import Iterable, Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from sca_plate import Cell

from ..meshes import PlateMesh
from ..results.frames import Frame, drawn_size

Fields = Mapping[str, NDArray[Any]]

_QUAD, _TRIANGLE, _VOXEL = 9, 5, 11  # VTK's numbers for these cell types.
# ParaView first colours a cell by the first of these fields that is not uniform.
_SHOWN = ("peak_von_mises", "von_mises", "phase")
_HIDDEN_CELL = 32  # The value of vtkGhostType that hides a cell.
_IN_PLANE = ("xx", "yy", "xy")
_COMPONENTS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("strain", "curvature", "N", "M", "stress"), _IN_PLANE),
    **dict.fromkeys(("rotation", "Q"), ("x", "y")),
    "shear_strain": ("xz", "yz"),
}
# ParaView takes six components for a symmetric tensor, in this order.
_TENSOR = {"xx": 0, "yy": 1, "zz": 2, "xy": 5, "yz": 3, "xz": 4}


def component_names(name: str, values: NDArray[Any]) -> tuple[str, ...]:
    """Return the names of a field's components. A scalar or a 3-D vector has none."""
    names = _COMPONENTS.get(name, ())
    return names if values.shape[1:] == (len(names),) else ()


def plate_vtu(mesh: PlateMesh, frame: Frame) -> bytes:
    """Return a frame as a `.vtu` file: the undeformed mesh, ready for Warp By Vector."""
    is_quad = np.arange(mesh.element_count) < len(mesh.quads)
    cells = {
        "connectivity": np.concatenate([mesh.quads.ravel(), mesh.triangles.ravel()]),
        "offsets": np.cumsum(np.where(is_quad, 4, 3)),
        "types": np.where(is_quad, _QUAD, _TRIANGLE).astype(np.uint8),
    }
    root, grid, piece = _unstructured(mesh.points_in_space, cells)
    _add_arrays(piece, "PointData", frame.nodal).set("Vectors", "displacement")
    _add_arrays(piece, "CellData", frame.elemental)
    scalars = {name: np.array([value], float) for name, value in frame.scalars.items()}
    for array in _add_arrays(grid, "FieldData", scalars):
        array.set("NumberOfTuples", "1")
    return xml_bytes(root)


def cell_vtu(cell: Cell, fields: Fields) -> bytes:
    """Return a `.vtu` file of a cell's solid voxels, with `fields` (nx, ny, nz, ...)."""
    is_solid, shape = cell.phases >= 0, np.add(cell.phases.shape, 1)
    # VTK's voxel has x running fastest.
    steps = np.ravel_multi_index(tuple(np.indices((2, 2, 2)).reshape(3, -1)[::-1]), shape)
    first_corners = np.ravel_multi_index(np.nonzero(is_solid), shape).astype(np.int32)
    corners = first_corners[:, None] + steps.astype(np.int32)
    is_used = np.zeros(shape, bool)
    is_used.ravel()[corners] = True
    coordinates = zip(_faces(cell).values(), np.nonzero(is_used), strict=True)
    points = np.column_stack([faces.astype(np.float32)[index] for faces, index in coordinates])
    cells = {
        "connectivity": (np.cumsum(is_used, dtype=np.int32) - 1)[corners.ravel()],
        "offsets": 8 * np.arange(1, len(corners) + 1, dtype=np.int32),
        "types": np.full(len(corners), _VOXEL, np.uint8),
    }
    root, _, piece = _unstructured(points, cells)
    rows = {name: _single(values[is_solid]) for name, values in _voxel_fields(cell, fields).items()}
    shown = (name for name in _SHOWN if name in rows and (name == "phase" or np.ptp(rows[name])))
    _add_arrays(piece, "CellData", rows).set("Scalars", next(shown))
    return xml_bytes(root)


def _unstructured(points: NDArray[Any], cells: Fields) -> tuple[Element, Element, Element]:
    """Return the root, the grid and the one piece of a new `.vtu` document."""
    root, grid = _file("UnstructuredGrid")
    counts = {"NumberOfPoints": str(len(points)), "NumberOfCells": str(len(cells["types"]))}
    piece = SubElement(grid, "Piece", counts)
    _add_arrays(piece, "Points", {"points": points})
    _add_arrays(piece, "Cells", cells)
    return root, grid, piece


def _voxel_fields(cell: Cell, fields: Fields) -> dict[str, NDArray[Any]]:
    own = {"phase": cell.phases, "fibre": cell.fibres, "fill": cell.fill}
    return {name: values for name, values in own.items() if values is not None} | dict(fields)


def _faces(cell: Cell) -> dict[str, NDArray[Any]]:
    (nx, ny, _), (width, depth) = cell.phases.shape, drawn_size(cell)
    x, y = np.linspace(0, width, nx + 1), np.linspace(0, depth, ny + 1)
    return {"x": x, "y": y, "z": cell.heights}


def cell_vtr(cell: Cell, fields: Fields) -> bytes:
    """Return a `.vtr` file of a cell's whole grid, with `fields` and with its voids hidden."""
    nx, ny, nz = cell.phases.shape
    hidden = (cell.phases < 0).astype(np.uint8) * np.uint8(_HIDDEN_CELL)
    voxels = _voxel_fields(cell, fields) | {"vtkGhostType": hidden}
    root, grid = _file("RectilinearGrid")
    extent = f"0 {nx} 0 {ny} 0 {nz}"
    grid.set("WholeExtent", extent)
    piece = SubElement(grid, "Piece", Extent=extent)
    _add_arrays(piece, "Coordinates", _faces(cell))
    # VTK takes one row for each voxel, with x running fastest.
    rows = {name: _single(x.swapaxes(0, 2)).reshape(-1, *x.shape[3:]) for name, x in voxels.items()}
    _add_arrays(piece, "CellData", rows).set("Scalars", "phase")
    return xml_bytes(root)


def series_pvd(files: Iterable[tuple[float, str]]) -> bytes:
    """Return the `.pvd` index of a series, from pairs of time and file name."""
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


def _single(values: NDArray[Any]) -> NDArray[Any]:
    """Convert floats to single precision, which halves the file."""
    return values.astype(np.float32 if values.dtype.kind == "f" else values.dtype, order="C")


def _add_arrays(piece: Element, tag: str, fields: Fields) -> Element:
    group = SubElement(piece, tag)
    for name, values in fields.items():
        kind = values.dtype.name.title().replace("Uint", "UInt")
        array = SubElement(group, "DataArray", type=kind, Name=name, format="binary")
        components = component_names(name, values)
        if name == "stress" and values.shape[1] == len(_TENSOR):
            components, values = tuple(_TENSOR), values[:, list(_TENSOR.values())]
        if values.ndim == 2:
            array.set("NumberOfComponents", str(values.shape[1]))
            for index, component in enumerate(components):
                array.set(f"ComponentName{index}", component)
        array.text = _encode(values)
    return group


def _encode(values: NDArray[Any]) -> str:
    """Compress as one block. VTK's header is: blocks, block size, last size, compressed size."""
    packed = zlib.compress(values.astype(values.dtype.newbyteorder("<")).tobytes(), level=1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], "<u8")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()
