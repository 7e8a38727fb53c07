"""The reader of TexGen's Abaqus export: its mesh, sets, tables and periodic constraints."""

import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from ...toolkit import FloatArray, InputError, IntArray
from ...toolkit.decks import Card, deck_text, read_cards
from ..grid import Mask
from .files import MAX_FILE_BYTES, checked_size, reading
from .texgen_meshes import NOT_VOXELS, BrickGrid, TexGenMesh, brick_grid, is_yarn

logger = logging.getLogger(__name__)

_BRICK = re.compile(r"(?i)[ADE]?C3D8[A-Z]*")
# A comment, or the row of default values, which has no element number.
_DEFAULT_ROW = re.compile(r"^[ \t]*[*,].*$", re.MULTILINE)
_DEFAULT_AXES = (1, 0, 0, 0, 1, 0)
_ANOTHER_MESH = "belongs to another mesh. Export the files again, together."
_MAX_FILES = 100  # stops a cycle of includes
# Keywords that make, move, remove or join nodes and elements.
_UNSUPPORTED = (
    *("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"),
    *("IMPERFECTION", "IMPORT", "MODELCHANGE", "TIE"),
)
# The keywords that are read, each with the parameters that are used.
_VOCABULARY = {
    **{"NODE": "INPUT SYSTEM", "ELEMENT": "INPUT TYPE"},
    **{name: f"{name} GENERATE UNSORTED" for name in ("NSET", "ELSET")},
    **{"ORIENTATION": "SYSTEM", "SOLIDSECTION": "ELSET MATERIAL"},
    **dict.fromkeys(("INCLUDE", "DISTRIBUTION", "EQUATION", "MPC"), "INPUT"),
    **dict.fromkeys(("PART", "PARAMETER", "INSTANCE", *_UNSUPPORTED), ""),
}
_CELL_FIX = "Export a whole unit cell, with plain periodic conditions or none."


def read_inp(path: Path) -> TexGenMesh:
    """Read an Abaqus export, with the yarns from its `.eld` file and the fibres from its `.ori`."""
    with reading(path, "an Abaqus voxel mesh from TexGen"):
        cards = _read_cards(path)
        elements = _elements(cards)
        _check_keywords(cards)
        nodes = _nodes(cards, elements)
        ids, grid = elements[:, 0], brick_grid(nodes[:, 1:], _find(elements[:, 1:], nodes, "node"))
        shift = _stagger(cards, nodes, grid)
        sets = _named_sets(cards, "ELSET", len(ids))
        _check_sections(cards, path.name)
        orientations = _beside(path.parent, _orientation_file(cards), f"{path.stem}.ori")
        data = _beside(path.parent, *(f"{file.stem}.eld" for file in (path, orientations)))
    with reading(data, "TexGen's table of elements"):
        # The two skipped columns are the position in the yarn's cross-section.
        yarns, _, _, fractions, distances = np.pad(_columns(data, ids, 1), ((0, 0), (0, 4))).T[:5]
        _check_yarns(yarns, ids, sets)
        in_yarn = is_yarn(yarns)
    with reading(orientations, "TexGen's table of orientations"):
        axes = _columns(orientations, ids, 3)
        _check_axes(axes, in_yarn, orientations.name)
    has_moduli = any(card.keyword == "ELASTIC" for card in cards)
    return TexGenMesh(grid, in_yarn, axes[:, :3], fractions, distances, shift, has_moduli)


def _check_keywords(cards: list[Card]) -> None:
    keywords = [card.keyword for card in cards]
    for card in cards:
        lines = _data_words(card) if card.keyword in ("INSTANCE", "ORIENTATION", "SYSTEM") else []
        what = ""
        if card.keyword in _UNSUPPORTED and (lines or card.keyword != "SYSTEM"):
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
            tables.append(_table(card.text, 9) if _BRICK.fullmatch(kind) else np.zeros((0, 0)))
            if tables[-1].shape[1] != 9:
                raise InputError(f"its {kind} elements are not 8-node bricks. {NOT_VOXELS}")
    elements = np.vstack(tables)
    _check_distinct(elements[:, 0], "element")
    return elements


def _nodes(cards: list[Card], elements: FloatArray) -> FloatArray:
    """Return rows (nodes, 4) of an id and coordinates, without the constraints' dummy nodes."""
    tables = [_table(card.text) for card in cards if card.keyword == "NODE"]
    _check_distinct(np.concatenate([table[:, 0] for table in tables]), "node")
    used = np.unique(elements[:, 1:])
    # A table of unused nodes is taken as dummy nodes if it has at most six, one for each strain.
    kept = [table[:, :4] for table in tables if len(table) > 6 or np.isin(table[:, 0], used).any()]
    if not kept or min(table.shape[1] for table in kept) < 4:
        raise InputError(f"its nodes do not have three coordinates. {NOT_VOXELS}")
    return np.vstack(kept)


def _check_sections(cards: list[Card], name: str) -> None:
    materials = {
        card.options.get("MATERIAL")
        for card in cards
        if card.keyword == "SOLIDSECTION" and card.value("ELSET").startswith("YARN")
    }
    if len(materials) > 1:
        message = "%s gives its yarns %d materials. All yarns get the one material `yarn`."
        logger.warning(message, name, len(materials))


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
    rows = _table(_DEFAULT_ROW.sub("", deck_text(path)))
    if rows.shape[1] <= count or not np.isfinite(rows[:, : count + 1]).all():
        raise InputError(f"its rows do not start with {count + 1} numbers. Export it again.")
    if len(rows) > len(ids):
        raise InputError(
            f"it has {len(rows):,} rows for {len(ids):,} elements, so it {_ANOTHER_MESH}"
        )
    return rows[_find(ids, rows, "element"), 1:]


def _check_yarns(yarns: FloatArray, ids: FloatArray, sets: dict[str, FloatArray]) -> None:
    """Check that the mesh's sets Matrix, Yarn0, ... agree with the yarn indices of its table."""
    for name in sets:
        if re.fullmatch(r"MATRIX|YARN\d+", name):
            is_matrix = yarns[np.isin(ids, sets[name])] < 0
            if (is_matrix != (name == "MATRIX")).any():
                raise InputError(f"it contradicts the set {name.title()}, so it {_ANOTHER_MESH}")


def _check_axes(axes: FloatArray, in_yarn: Mask, name: str) -> None:
    """Warn if the default axes, which TexGen gives to the matrix, fall on yarns instead."""
    if axes.shape[1] == len(_DEFAULT_AXES):
        is_default = (axes == _DEFAULT_AXES).all(axis=1)
        if is_default[in_yarn].any() and not is_default[~in_yarn].all():
            message = "%s has its matrix in other elements than the mesh has, so perhaps it %s"
            logger.warning(message, name, _ANOTHER_MESH)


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


def _read_cards(path: Path) -> list[Card]:
    """Tokenize an export, following its includes and the INPUT files of its tables."""
    sizes = [checked_size(path)]

    def included_file(card: Card, _: list[Path]) -> Path | None:
        if card.keyword == "INCLUDE" and card.options:
            name = card.options[next(reversed(card.options))]
        elif card.keyword in ("NODE", "ELEMENT", "EQUATION", "MPC") and card.options.get("INPUT"):
            name = card["INPUT"]
        else:
            return None
        sizes.append(checked_size(file := _beside(path.parent, name)))
        if len(sizes) > _MAX_FILES or sum(sizes) > MAX_FILE_BYTES:
            raise InputError("it includes itself, or too many other files. Export it as one file.")
        return file

    return read_cards(path, _VOCABULARY, included_file)


def _beside(folder: Path, *names: str) -> Path:
    """Find the first of `names` in `folder`, by its path or else its file name in either case."""
    for name in map(PureWindowsPath, names):
        near = (x for x in folder.iterdir() if x.name.casefold() == name.name.casefold())
        for path in (folder / name.as_posix(), folder / name.name, *near):
            if path.is_file():
                return path
    raise InputError(
        f"it needs {PureWindowsPath(names[0]).name}, which was written with it. Copy that to its "
        "folder."
    )


def _data_words(card: Card) -> list[list[str]]:
    """Return the words of each data line, in capitals and without spaces or quotes."""
    lines = re.sub(r'[ \t"]', "", card.text).upper().split()
    return [line.rstrip(",").split(",") for line in lines]


def _table(text: str, width: int = 0) -> FloatArray:
    """Parse a table (rows, columns). A row shorter than `width` continues after a final comma."""
    if not text or text.isspace():
        raise InputError("a table in it has no rows, so it is cut short. Export it again.")
    try:
        return np.loadtxt(io.BytesIO(text.encode()), delimiter=",", ndmin=2, comments=None)
    except ValueError:
        rows = list(_rows(text, width))
    if len({len(row) for row in rows}) > 1:
        raise ValueError("the rows of a table differ in length")
    return np.array(rows)


def _rows(text: str, width: int) -> Iterator[list[float]]:
    """Parse line by line, for Fortran exponents, empty fields (zeros) and continued lines."""
    row: list[float] = []
    for line in filter(None, map(str.strip, text.upper().replace("D", "E").split("\n"))):
        words = line.removesuffix(",").split("," if "," in line else None)
        row += [float(word.strip() or 0) for word in words]
        if len(row) >= width or not line.endswith(","):
            yield row
            row = []
    if row:
        yield row


def _named_sets(cards: list[Card], keyword: str, most: int) -> dict[str, FloatArray]:
    """Return the ids of each NSET or ELSET in Abaqus's order. The mesh has `most` such ids."""
    sets: dict[str, FloatArray] = {}
    for card in cards:
        if card.keyword != keyword:
            continue
        name = card.value(keyword)
        parts, count = [sets.get(name, np.zeros(0))], 0
        for words in _data_words(card):
            start = len(parts)
            if "GENERATE" in card.options:
                first, last, step = map(int, [*words, "1"][:3])
                parts.append(np.array(range(first, last + 1, step)[: most + 1], dtype=float))
            elif all(map(str.isdigit, words)):
                parts.append(np.array(words, dtype=float))
            else:
                parts += [_members(word, sets) for word in words if word]
            if (count := count + sum(map(len, parts[start:]))) > 8 * most:  # ids may repeat
                raise ValueError(f"the set {name} is larger than the mesh")
        ids = np.concatenate(parts)
        sets[name] = ids if "UNSORTED" in card.options else np.unique(ids)
    return sets


def _members(word: str, sets: dict[str, FloatArray]) -> FloatArray:
    """Return the ids that a number or a set's name means, ignoring an instance's prefix."""
    word = word if word in sets else word.rpartition(".")[2]
    return np.array([float(word)]) if word.isdigit() else sets.get(word, np.zeros(0))


def _stagger(cards: list[Card], nodes: FloatArray, grid: BrickGrid) -> int:
    """Return how many voxels each periodic copy of the cell along y is shifted along x."""
    # The 64 allows for the dummy nodes that apply the strain, which `nodes` leaves out.
    sets = _named_sets(cards, "NSET", len(nodes) + 64)
    ordered = nodes[np.argsort(nodes[:, 0])]
    ids, voxel, shifts = ordered[:, 0].copy(), np.divide(grid.size, grid.shape), set()
    for pair in _tied_nodes(cards, sets):
        found = np.minimum(np.searchsorted(ids, pair), len(ids) - 1)
        if pair.size and (ids[found] == pair).all():  # dummy nodes are not in the mesh
            moves = (ordered[found[0], 1:] - ordered[found[1], 1:]) / voxel
            shifts |= _shifts(moves, grid.shape, f"{pair[0, 0]:.0f} and {pair[1, 0]:.0f}")
    for card in cards:
        if card.keyword == "PARAMETER" and (line := re.search(r"(?im)^ *OFF1 *=(.*)", card.text)):
            offset = float(line[1]) / voxel[0]
            if abs(offset - round(offset)) > 0.05:  # voxels; chosen to allow for rounding
                problem = f"its offset of {offset:.3g} voxels is not a whole number."
                raise InputError(f"{problem} {_CELL_FIX}")
            shifts.add(round(offset) % grid.shape[0])
    if len(shifts) > 1:
        raise InputError(f"its constraints give different offsets for the next box. {_CELL_FIX}")
    if "FACEG" in sets and not shifts:
        raise InputError(f"it is a staggered domain, but does not give its offset. {_CELL_FIX}")
    return shifts.pop() if shifts else 0


def _tied_nodes(cards: list[Card], sets: dict[str, FloatArray]) -> Iterator[FloatArray]:
    """Yield the first two sets of nodes (2, n) of each constraint. Later terms apply strain."""
    pairs = set()
    for card in cards:
        if card.keyword == "MPC":
            pairs |= {(words[1], words[2]) for words in _data_words(card) if len(words) > 2}
        elif card.keyword == "EQUATION":
            # Each equation is its count of terms, then a node, a direction and a factor for each.
            words, start = [word for line in _data_words(card) for word in line], 0
            while start < len(words):
                if (count := abs(int(words[start]))) > 1:
                    pairs.add((words[start + 1], words[start + 4]))
                start += 1 + 3 * count
    for pair in sorted(pairs):
        first, second = (_members(word, sets) for word in pair)
        if len(first) == len(second):
            yield np.array([first, second])


def _shifts(moves: FloatArray, shape: tuple[int, ...], nodes: str) -> set[int]:
    """Return the shift along x, if the vectors (n, 3) between tied nodes cross the cell in y."""
    x, y, z = np.rint(moves[0]).astype(int).tolist()
    is_uniform = np.abs(moves - (x, y, z)).max() < 0.2  # voxels; chosen to allow for rounding
    if not is_uniform or y % shape[1] or z % shape[2] or (x % shape[0] and not y):
        raise InputError(
            f"its constraints tie the nodes {nodes}, and more, in a way that does not repeat the "
            f"box along x and y, as those of a mirrored or sheared cell do. {_CELL_FIX}"
        )
    return {x * (y // shape[1]) % shape[0]} if y else set()
