"""The voxel meshes that TexGen exports for Abaqus and VTK."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ...toolkit import FloatArray, InputError, IntArray, VtkXml
from ...toolkit.decks import Card, deck_text
from ..grid import Mask
from .files import checked_size, read_whole, reading
from .hexahedra import NOT_VOXELS, BrickGrid, brick_grid
from .periodicity import stagger
from .texgen_decks import UNSUPPORTED, beside, data_words, named_sets, numbers, read_voxel_cards

logger = logging.getLogger(__name__)

_BRICK = re.compile(r"(?i)[ADE]?C3D8[A-Z]*")
_VTK_BRICKS = (11, 12)  # VTK_VOXEL and VTK_HEXAHEDRON
# A comment, or the row of default values, which has no element number.
_DEFAULT_ROW = re.compile(r"^[ \t]*[*,].*$", re.MULTILINE)
_DEFAULT_AXES = (1, 0, 0, 0, 1, 0)
_ANOTHER_MESH = "belongs to another mesh. Export the files again, together."


@dataclass(frozen=True)
class TexGenMesh:
    """The elements of an export, which may leave out the matrix."""

    grid: BrickGrid
    in_yarn: Mask  # (bricks,)
    fibres: FloatArray  # (bricks, 3)
    fibre_fractions: FloatArray  # (bricks,): positive where the file gives one
    distances: FloatArray  # (bricks,): from the centre to the yarn's surface; negative if given
    stagger: int = 0  # the offset along x, in voxels, of the next box along y
    has_moduli: bool = False


def read_vtu(path: Path) -> TexGenMesh:
    with reading(path, "a VTK unstructured grid"):
        file = VtkXml(read_whole(path))
        pieces = [_piece(file, piece) for piece in file.root.iterfind("UnstructuredGrid/Piece")]
        points, bricks, yarns, fibres, *optional = zip(*pieces, strict=True)
        starts = np.cumsum([0, *map(len, points)])
        bricks = tuple(each + start for each, start in zip(bricks, starts, strict=False))
        grid = brick_grid(np.vstack(points).astype(float), np.vstack(bricks))
        fractions, distances = map(np.concatenate, optional)
        return TexGenMesh(
            grid, _is_yarn(np.concatenate(yarns)), np.vstack(fibres), fractions, distances
        )


def _piece(file: VtkXml, piece: Element) -> tuple[NDArray[Any], ...]:
    count = int(piece.attrib["NumberOfCells"])
    cells, data = VtkXml.arrays(piece, "Cells"), VtkXml.arrays(piece, "CellData")
    if not np.isin(file.values(cells["types"], count), _VTK_BRICKS).all():
        raise InputError(f"its cells are not all hexahedra, or 8-node bricks. {NOT_VOXELS}")
    for name in ("YarnIndex", "Orientation"):
        if name not in data:
            raise InputError(f"it has no cell array {name}. Export a voxel mesh from TexGen.")
    points = file.values(piece.findall("Points/DataArray")[0], int(piece.attrib["NumberOfPoints"]))
    return (
        points.reshape(len(points), 3),
        file.values(cells["connectivity"], 8 * count).reshape(count, 8).astype(np.intp),
        file.values(data["YarnIndex"], count).reshape(count),
        file.values(data["Orientation"], count).reshape(count, 3),
        *(
            file.values(data[name], count).reshape(count) if name in data else np.zeros(count)
            for name in ("VolumeFraction", "SurfaceDistance")
        ),
    )


def read_inp(path: Path) -> TexGenMesh:
    """Read an Abaqus export, with the yarns from its `.eld` file and the fibres from its `.ori`."""
    with reading(path, "an Abaqus voxel mesh from TexGen"):
        cards = read_voxel_cards(path)
        elements = _elements(cards)
        _check_keywords(cards)
        nodes = _nodes(cards, elements)
        ids, grid = elements[:, 0], brick_grid(nodes[:, 1:], _find(elements[:, 1:], nodes, "node"))
        shift = _stagger(cards, nodes, grid)
        sets = named_sets(cards, "ELSET", len(ids))
        _check_sections(cards, path.name)
        orientations = beside(path.parent, _orientation_file(cards), f"{path.stem}.ori")
        data = beside(path.parent, *(f"{file.stem}.eld" for file in (path, orientations)))
    with reading(data, "TexGen's table of elements"):
        # The two skipped columns are the position in the yarn's cross-section.
        yarns, _, _, fractions, distances = np.pad(_columns(data, ids, 1), ((0, 0), (0, 4))).T[:5]
        _check_yarns(yarns, ids, sets)
        in_yarn = _is_yarn(yarns)
    with reading(orientations, "TexGen's table of orientations"):
        axes = _columns(orientations, ids, 3)
        _check_axes(axes, in_yarn, orientations.name)
    has_moduli = any(card.keyword == "ELASTIC" for card in cards)
    return TexGenMesh(grid, in_yarn, axes[:, :3], fractions, distances, shift, has_moduli)


def _check_keywords(cards: list[Card]) -> None:
    keywords = [card.keyword for card in cards]
    for card in cards:
        lines = data_words(card) if card.keyword in ("INSTANCE", "ORIENTATION", "SYSTEM") else []
        what = ""
        if card.keyword in UNSUPPORTED and (lines or card.keyword != "SYSTEM"):
            what = f"*{card.keyword}"
        elif card.keyword == "NODE" and card.value("SYSTEM") not in ("", "R"):
            what = "*NODE in a curved SYSTEM"
        elif card.keyword == "INSTANCE" and (len(lines) > 1 or keywords.count("INSTANCE") > 1):
            what = "a rotated or second *INSTANCE"
        elif card.keyword == "PART" and keywords.count("PART") > 1:
            what = "a second *PART"
        elif card.keyword == "ORIENTATION" and _rotates_fibres(card, lines):
            what = "an *ORIENTATION that is not simply TexGen's vectors"
        if what:
            raise InputError(
                f"it has {what}, which changes the mesh or its fibres and is not read. Give the "
                "file as TexGen exported it."
            )


def _rotates_fibres(card: Card, lines: list[list[str]]) -> bool:
    """Return whether an *ORIENTATION does more than name a distribution, such as rotating it."""
    axis, angle = [*lines[1], "0"][:2] if len(lines) > 1 else ("1", "0")
    system = card.value("SYSTEM")
    is_rotated = axis not in ("", "1") and not re.fullmatch(r"[-+]?[0.]*", angle)
    return is_rotated or not "RECTANGULAR".startswith(system) or any(len(x) > 2 for x in lines)


def _elements(cards: list[Card]) -> FloatArray:
    """Return the bricks as rows (bricks, 9) of an id and eight nodes."""
    if not {"NODE", "ELEMENT"} <= {card.keyword for card in cards}:
        raise InputError("it has no *Node and *Element blocks. Export a voxel mesh from TexGen.")
    tables = []
    for card in cards:
        if card.keyword == "ELEMENT":
            kind = card.options.get("TYPE") or "C3D8"
            tables.append(numbers(card.text, 9) if _BRICK.fullmatch(kind) else np.zeros((0, 0)))
            if tables[-1].shape[1] != 9:
                raise InputError(f"its {kind} elements are not 8-node bricks. {NOT_VOXELS}")
    elements = np.vstack(tables)
    _check_distinct(elements[:, 0], "element")
    return elements


def _nodes(cards: list[Card], elements: FloatArray) -> FloatArray:
    """Return rows (nodes, 4) of an id and coordinates, without the constraints' driver nodes."""
    tables = [numbers(card.text) for card in cards if card.keyword == "NODE"]
    _check_distinct(np.concatenate([table[:, 0] for table in tables]), "node")
    used = np.unique(elements[:, 1:])
    # A table of unused nodes is taken as driver nodes if it has at most six, one for each strain.
    kept = [table[:, :4] for table in tables if len(table) > 6 or np.isin(table[:, 0], used).any()]
    if not kept or min(table.shape[1] for table in kept) < 4:
        raise InputError(f"its nodes do not have three coordinates. {NOT_VOXELS}")
    return np.vstack(kept)


def _stagger(cards: list[Card], nodes: FloatArray, grid: BrickGrid) -> int:
    ordered = nodes[np.argsort(nodes[:, 0])]
    ids = ordered[:, 0].copy()

    def positions(wanted: FloatArray) -> FloatArray:
        rows = ordered[np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)]
        return np.where(rows[:, :1] == wanted[:, None], rows[:, 1:], math.nan)

    # The 64 is a chosen allowance for the driver nodes, which `nodes` leaves out.
    return stagger(cards, named_sets(cards, "NSET", len(nodes) + 64), positions, grid)


def _check_sections(cards: list[Card], name: str) -> None:
    materials = {
        card.options.get("MATERIAL")
        for card in cards
        if card.keyword == "SOLIDSECTION" and card.value("ELSET").startswith("YARN")
    }
    if len(materials) > 1:
        said = "%s gives its yarns %d materials. All of them get `yarn`."
        logger.warning(said, name, len(materials))


def _orientation_file(cards: list[Card]) -> str:
    names = {card.options.get("INPUT") for card in cards if card.keyword == "DISTRIBUTION"}
    names = {name for name in names if name and name.lower().endswith(".ori")} or names
    if len(names) != 1 or not (name := names.pop()):
        raise InputError(
            "it should name one .ori file on a *Distribution line. It is cut short, has no yarns, "
            "or is not as TexGen wrote it. Export it again, with the yarns."
        )
    return name


def _columns(path: Path, ids: FloatArray, count: int) -> FloatArray:
    """Read the rows of the elements `ids` from a table of an id and `count` or more columns."""
    checked_size(path)
    rows = numbers(_DEFAULT_ROW.sub("", deck_text(path)))
    if rows.shape[1] <= count or not np.isfinite(rows[:, : count + 1]).all():
        raise InputError(f"its rows do not start with {count + 1} numbers. Export it again.")
    if len(rows) > len(ids):
        raise InputError(
            f"it has {len(rows):,} rows for {len(ids):,} elements, so it {_ANOTHER_MESH}"
        )
    return rows[_find(ids, rows, "element"), 1:]


def _is_yarn(yarns: FloatArray) -> Mask:
    if not ((yarns >= -1) & (yarns % 1 == 0)).all():
        raise InputError("a yarn's index is not a whole number from -1 up. Export it again.")
    return yarns >= 0


def _check_yarns(yarns: FloatArray, ids: FloatArray, sets: dict[str, FloatArray]) -> None:
    """Check that the mesh's sets Matrix, Yarn0, ... agree with the yarn indices of its table."""
    for name in sets:
        if re.fullmatch(r"MATRIX|YARN\d+", name):
            is_matrix = yarns[np.isin(ids, sets[name])] < 0
            if (is_matrix != (name == "MATRIX")).any():
                raise InputError(f"it contradicts the set {name.title()}, so it {_ANOTHER_MESH}")


def _check_axes(axes: FloatArray, in_yarn: Mask, name: str) -> None:
    """Warn unless the default axes fit the matrix, the only elements that TexGen gives them."""
    if axes.shape[1] == len(_DEFAULT_AXES):
        is_default = (axes == _DEFAULT_AXES).all(axis=1)
        if is_default[in_yarn].any() and not is_default[~in_yarn].all():
            logger.warning(
                "%s has its matrix in other elements, so it perhaps %s", name, _ANOTHER_MESH
            )


def _check_distinct(ids: FloatArray, what: str) -> None:
    ordered = np.sort(ids)
    if (twice := ordered[1:][np.diff(ordered) == 0]).size:
        raise InputError(f"it defines {what} {twice[0]:.0f} twice. Export it again.")


def _find(wanted: FloatArray, rows: FloatArray, what: str) -> IntArray:
    """Return the index of the row that starts with each of the `wanted` ids."""
    ids = rows[:, 0]
    order = np.argsort(ids)
    found = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    missing = wanted[ids[found] != wanted]
    if missing.size:
        raise InputError(
            f"it has no row for {what} {missing[0]:.0f}, so it is cut short or {_ANOTHER_MESH}"
        )
    return found
