"""The voxel meshes that TexGen exports for Abaqus and VTK."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ...toolkit import FloatArray, InputError, IntArray, read_text, require_memory
from ..grid import Mask
from .guard import reading
from .hexahedra import BrickGrid, brick_grid

MAX_FILE_BYTES = 2**31

_KEYWORD = re.compile(r"^\*([^*\n].*)$", re.MULTILINE)
_NOT_DATA = re.compile(r"^[ \t]*[*,].*$", re.MULTILINE)
"""Comments, and the row of defaults that has no id."""
_INPUT = re.compile(r'\binput\s*=\s*(?:"([^"]+)"|(.+?\.ori)\b|([^,]+))', re.IGNORECASE)


@dataclass(frozen=True)
class TexGenMesh:
    """The elements of an export, which may leave out the matrix."""

    grid: BrickGrid
    in_yarn: Mask
    """(bricks,)"""
    fibres: FloatArray
    """(bricks, 3)"""


def read_vtu(path: Path) -> TexGenMesh:
    import meshio.vtu

    with reading(path, "a VTK unstructured grid"):
        _checked_size(path)
        mesh = meshio.vtu.read(path)
        if [block.type for block in mesh.cells] != ["hexahedron"]:
            raise InputError("its cells are not all hexahedra. Export a voxel mesh from TexGen.")
        for name in ("YarnIndex", "Orientation"):
            if name not in mesh.cell_data:
                raise InputError(f"it has no cell array {name}. Export a voxel mesh from TexGen.")
        bricks = mesh.cells[0].data
        return TexGenMesh(
            brick_grid(mesh.points.astype(float), bricks),
            mesh.cell_data["YarnIndex"][0].reshape(len(bricks)) >= 0,
            mesh.cell_data["Orientation"][0].reshape(len(bricks), 3),
        )


def read_inp(path: Path) -> TexGenMesh:
    """An Abaqus export, with the yarns from its `.eld` file and the fibres from its `.ori`."""
    with reading(path, "an Abaqus voxel mesh from TexGen"):
        blocks = list(_blocks(read_text(path, _checked_size(path))))
        ids, grid = _elements(blocks)
        orientations = _beside(path, _orientation_file(blocks), path.with_suffix(".ori").name)
        data = _beside(path, *(file.with_suffix(".eld").name for file in (path, orientations)))
    return TexGenMesh(grid, _columns(data, ids, 1)[:, 0] >= 0, _columns(orientations, ids, 3))


def _checked_size(path: Path) -> int:
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_FILE_BYTES // 2**30} GiB. Export fewer voxels."
        )
    require_memory(8 * size, "reading it", "Export fewer voxels.")
    return size


def _blocks(text: str) -> Iterator[tuple[str, str, str]]:
    """Each keyword in lower case, its parameters, and the lines under it."""
    parts = _KEYWORD.split(text)
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, _, parameters = line.partition(",")
        yield keyword.strip().lower(), parameters, body


def _rows(text: str) -> FloatArray:
    data = _NOT_DATA.sub("", text).replace(",", " ")
    if not data or data.isspace():
        raise InputError("a table in it has no rows, so it is cut short. Export it again.")
    return np.loadtxt(io.BytesIO(data.encode()), ndmin=2, comments=None)


def _elements(blocks: list[tuple[str, str, str]]) -> tuple[FloatArray, BrickGrid]:
    """The elements' ids and places."""
    keywords = [keyword for keyword, _, _ in blocks]
    if "element" not in keywords or "node" not in keywords[: keywords.index("element")]:
        raise InputError("it has no *Node and *Element blocks. Export a voxel mesh from TexGen.")
    # The nodes that follow the elements are the dummies that drive periodic conditions.
    leading = blocks[: keywords.index("element")]
    nodes = np.vstack([_rows(body) for keyword, _, body in leading if keyword == "node"])
    elements = np.vstack([_rows(body) for keyword, _, body in blocks if keyword == "element"])
    if nodes.shape[1] != 4 or elements.shape[1] != 9:
        raise InputError("its elements are not 8-node bricks. Export a voxel mesh from TexGen.")
    bricks = _find(elements[:, 1:], nodes[:, 0], "node")
    return elements[:, 0], brick_grid(nodes[:, 1:], bricks)


def _orientation_file(blocks: list[tuple[str, str, str]]) -> str:
    for keyword, parameters, _ in blocks:
        if keyword == "distribution" and (found := _INPUT.search(parameters)):
            return PureWindowsPath("".join(found.groups("")).strip()).name
    raise InputError(
        "no *Distribution line names its orientations, so it is cut short or not from TexGen. "
        "Export it again."
    )


def _beside(path: Path, *names: str) -> Path:
    for name in names:
        if (path.parent / name).is_file():
            return path.parent / name
    raise InputError(f"it needs {names[0]}, which TexGen writes with it. Copy that to its folder.")


def _columns(path: Path, ids: FloatArray, count: int) -> FloatArray:
    """The `count` columns after the id, in the rows of these elements."""
    with reading(path, "TexGen's table of elements"):
        rows = _rows(read_text(path, _checked_size(path)))
        if rows.shape[1] <= count or not np.isfinite(rows[:, : count + 1]).all():
            raise InputError(f"its rows do not start with {count + 1} numbers. Export it again.")
        if len(rows) > len(ids):
            raise InputError(
                f"it has {len(rows):,} rows for {len(ids):,} elements, so it belongs to another "
                "mesh. Export the files again, together."
            )
        return rows[_find(ids, rows[:, 0], "element"), 1 : count + 1]


def _find(wanted: FloatArray, ids: FloatArray, what: str) -> IntArray:
    order = np.argsort(ids)
    found = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    missing = wanted[ids[found] != wanted]
    if missing.size:
        raise InputError(
            f"it has no row for {what} {missing[0]:.0f}, so it is cut short or belongs to another "
            "mesh. Export the files again, together."
        )
    return found
