"""Reading through meshio, guarded so that it cannot print, exit, hang or drop elements."""

import codecs
import io
import logging
import re
import shutil
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np
from meshio._helpers import reader_map  # meshio.read prints, and exits on a bad file

from sca_plate.toolkit import InputError, IntArray, read_text

from ..listing import CORNERS, ElementType, Listing, cut_short, solid_element
from .array_sets import add_array_sets, picked, tagged
from .limits import MAX_BYTES
from .numbers import is_integer

logger = logging.getLogger(__name__)

# meshio's readers of these formats loop for ever on a truncated file.
_ENDLESS = ("ansys", "ply", "tecplot")
# meshio accepts truncated files of these formats. A complete file matches the pattern.
_ENDINGS = {
    "medit": rb"\bEnd\b|\0",
    "permas": rb"\$END|\0",
    "stl": rb"(?i)endsolid|\0",
    "su2": rb"(?s)NELEM.*NPOIN|NELEM.*NMARK",
}
# Content that meshio would silently misread or drop, by format: a pattern, and the message.
_REFUSED = {
    "tetgen": (rb"", "TetGen files hold a solid mesh. Mesh the plate's mid-surface instead."),
    "tecplot": (
        rb"(?ims)^[ \t]*ZONE\b.*^[ \t]*ZONE\b",
        "it has several zones, and meshio keeps only the first. Open it in ParaView, and save it "
        "as .vtu or .vtm.",
    ),
    "su2": (
        rb"NZONE\s*=\s*(?!1\b)\d",
        "it has several zones, which meshio mixes up. Save the plate's zone alone.",
    ),
    "permas": (
        rb"(?i)\$ELEMENT[^\n]*=\s*(LOAD|PLOT)A|\$COOR[ \t]+\w",
        "it has load or plot elements, or local coordinates, which meshio misreads. Remove them.",
    ),
}
# Sets that meshio drops, which need only a warning, by format: a pattern, and what is lost.
_UNREAD = {
    "permas": (rb"(?i)\$[NE]SET", "sets"),
    "h5m": (rb"(MATERIAL|DIRICHLET|NEUMANN)_SET", "sets"),
    "stl": (rb"(?s)\A[^\0]*?endsolid[^\n]*\s+solid", "names of solids"),
}
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# For each shape, a pattern that matches meshio's names for it.
_SHAPES: dict[ElementType, str] = {
    "point": "vertex",
    "line": "line|curve",
    "triangle": "triangle",
    "quad": "quad",
}


class _EndlessReadGuard(io.FileIO):
    """A file that raises `EOFError` when a reader keeps reading at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += not count
        if self._empty_reads > 100:  # far more than a complete file causes
            raise EOFError("the file ends too soon")
        return count


def meshio_format(path: Path) -> str | None:
    """Return the first format that meshio can read under the file's suffix, or None."""
    formats = meshio.extension_to_filetypes.get(path.suffix.lower(), [])
    return next((name for name in formats if name in reader_map), None)


def read_with_meshio(path: Path, file_format: str) -> Listing:
    data = path.read_bytes()
    _check_content(data, file_format)
    try:
        listing = from_meshio(_read_quietly(path, file_format, data.startswith(_BYTE_ORDER_MARKS)))
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # meshio's readers raise all kinds of error
        cause = f"{type(error).__name__}: {error}"[:200].rstrip(": ")
        raise InputError(
            f"meshio cannot read it as {file_format} ({cause}). It is cut short, or is not in the "
            "part of that format that meshio knows. Export it again, as .msh, .inp or .vtu."
        ) from None
    if file_format == "su2":
        _name_markers(listing, data.decode(errors="replace"))
    count = re.search(rb"element face (\d+)", data) if file_format == "ply" else None
    if count and listing.cell_count < int(count[1]):
        raise cut_short("it holds fewer cells than it declares")
    return listing


def _name_markers(listing: Listing, text: str) -> None:
    """Restore the names of SU2's markers, which meshio replaces by the previous number plus 1."""
    names: dict[int, str] = {}
    number = 0
    for name in re.findall(r"(?m)^[ \t]*MARKER_TAG=[ \t]*(.*\S)", text):
        number = int(name) if is_integer(name) else number + 1
        if names.setdefault(number, name) != name:
            raise InputError(f"meshio merges the markers {names[number]} and {name}. Name both.")
        if not is_integer(name):
            listing.cell_sets[name] += listing.cell_sets.get(f"su2:tag={number}", [])


def _check_content(data: bytes, file_format: str) -> None:
    if file_format == "ansys":
        _check_fluent(data)
    if (refused := _REFUSED.get(file_format)) and re.search(refused[0], data):
        raise InputError(refused[1])
    if not re.search(_ENDINGS.get(file_format, b""), data):
        raise cut_short(f"it lacks the ending of a {file_format} file")
    if (unread := _UNREAD.get(file_format)) and re.search(unread[0], data):
        logger.warning("The file's %s are not read. Select with boxes instead.", unread[1])


def _check_fluent(data: bytes) -> None:
    """Refuse Fluent cells that are defined by their faces, which meshio mistakes for the cells."""
    section = rb"\(\s*(?:20|30)?%d\s*\(\s*\w+\s+\w+\s+0*[1-9a-fA-F]"
    if not re.search(section % 12, data) or not re.search(section % 13, data):
        return
    if not re.search(rb"\(\s*2\s+2\s*\)", data):
        raise solid_element(1, "a cell of Fluent")
    raise InputError(
        "this Fluent mesh gives its cells only by their sides, which is not read. Export it from "
        "the mesher as Abaqus (.inp) or Nastran (.bdf) input."
    )


def _read_quietly(path: Path, file_format: str, has_bom: bool) -> meshio.Mesh:
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = _read(path, file_format, has_bom)
    remarks = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
    remarks = re.sub(r"Warning: meshio does not support tags of .*? by -?\d+ ?", "", remarks)
    if re.search(r"know Gmf\w*(Tri|Quad|Tet|Hex|Pri|Pyr|Pol)|before GmfEnd|not parse", remarks):
        raise InputError(f"meshio reads only part of it ({remarks}) Export triangles and quads.")
    if remarks:
        logger.warning("meshio, on reading %s: %s", path.name, remarks)
    return mesh


def _read(path: Path, file_format: str, has_bom: bool) -> meshio.Mesh:
    if file_format == "wkt":
        return _read_wkt(read_text(path, MAX_BYTES))
    with ExitStack() as stack:
        # meshio knows no byte-order marks outside XML, and takes a format's variant from the name.
        is_named = meshio_format(path) == file_format
        is_tecplot = file_format == "tecplot"
        needs_copy = has_bom or is_tecplot or not is_named or not path.suffix.islower()
        if needs_copy and file_format != "dolfin-xml":
            name = path.name.lower() if is_named else "copy"
            copy = Path(stack.enter_context(TemporaryDirectory()), name)
            if is_tecplot or has_bom:
                text = read_text(path, MAX_BYTES)
                copy.write_text(_with_plain_axes(text) if is_tecplot else text, "utf-8")
            else:
                shutil.copyfile(path, copy)
            path = copy
        if file_format not in _ENDLESS:
            return reader_map[file_format](str(path))
        file = stack.enter_context(io.BufferedReader(_EndlessReadGuard(path)))
        return reader_map[file_format](io.TextIOWrapper(file, "latin-1") if is_tecplot else file)


def _with_plain_axes(text: str) -> str:
    """Rename Tecplot's coordinate variables to X, Y and Z, the only names that meshio knows."""
    axis = (
        r'(?i)"(?:Coordinate ?)?([XYZ])(?:[ _-]?coord\w*)?(?: ?[\[(][^"\n]{0,20})?"'
        r"|\b(?:Coordinate)?([XYZ])[\[(]\w{1,9}[\])]"
    )
    return re.sub(axis, lambda found: f'"{found[1] or found[2]}"', text)


def _read_wkt(text: str) -> meshio.Mesh:
    """Parse a WKT triangulation. meshio's regex takes exponential time on an invalid file."""
    rings = re.findall(r"\(\s*\(([^()]*)\)\s*\)", text)
    if text.count("(") != 2 * len(rings) + 1 or text.count(")") != text.count("("):
        raise cut_short("its brackets are not those of a TIN")
    loops = np.array([[point.split()[:3] for point in ring.split(",")] for ring in rings], float)
    corners = loops.reshape(len(rings), 4, -1)[:, :3].reshape(3 * len(rings), -1)
    points, nodes = np.unique(corners, axis=0, return_inverse=True)
    return meshio.Mesh(points, [("triangle", nodes.reshape(-1, 3))])


def from_meshio(mesh: meshio.Mesh) -> Listing:
    """Convert a meshio mesh, with its point and cell sets, integer arrays and MED families."""
    listing = Listing(np.asarray(mesh.points))
    blocks = [_add_block(listing, block) for block in mesh.cells]
    nodes = np.arange(len(listing.points))
    for name, members in mesh.point_sets.items():
        listing.node_sets[str(name)].append(picked(nodes, members, name))
    for name, parts in mesh.cell_sets.items():
        if not str(name).startswith("gmsh:"):
            pairs = zip(blocks, parts, strict=False)
            listing.cell_sets[str(name)] += [picked(*pair, name) for pair in pairs]
    _add_arrays(listing, mesh)
    return listing


def _add_arrays(listing: Listing, mesh: meshio.Mesh) -> None:
    on_nodes, on_cells = dict(mesh.point_data), {}
    for name, parts in mesh.cell_data.items():
        if filled := [np.ravel(part) for part in parts if len(part)]:
            on_cells[name] = np.concatenate(filled)
    for array, arrays, sets, count in (
        ("point_tags", on_nodes, listing.node_sets, len(listing.points)),
        ("cell_tags", on_cells, listing.cell_sets, listing.cell_count),
    ):
        families = getattr(mesh, array, {})  # the groups of each of MED's families
        for tag, members in tagged(arrays.get(array, []), count).items():
            for name in families.get(tag, []):
                sets[name].append(members)
    # Gmsh and Netgen list a tag and a dimension under each name.
    names = {tuple(pair): name for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    add_array_sets(listing, on_nodes, on_cells, names)


def _add_block(listing: Listing, block: meshio.CellBlock) -> IntArray:
    if not len(block):
        return np.empty(0, int)
    if block.dim == 3:
        raise solid_element(listing.cell_count, block.type)
    nodes = np.asarray(block.data).astype(np.int64).reshape(len(block), -1)
    kind, count = block.type.lower(), nodes.shape[1]
    if kind.startswith("polygon"):
        kind = {3: "triangle", 4: "quad"}.get(count, kind)
    if kind == "pixel":  # VTK lists its corners row by row
        kind, nodes = "quad", nodes[:, [0, 1, 3, 2]]
    for shape, pattern in _SHAPES.items():
        if re.search(pattern, kind) and count >= CORNERS[shape]:
            return listing.add(shape, nodes)
    raise InputError(
        f"element {listing.cell_count} is a {block.type} of {count} nodes. "
        "Mesh with triangles and quads."
    )
