"""The files, tables of numbers and sets of TexGen's Abaqus export."""

import io
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

from ...toolkit import FloatArray, InputError
from ...toolkit.decks import Card, read_cards
from .files import MAX_FILE_BYTES, checked_size

_MAX_FILES = 100  # chosen to stop a cycle of includes; TexGen itself writes none
# Keywords that make, move, remove or join nodes and elements.
UNSUPPORTED = (
    *("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"),
    *("IMPERFECTION", "IMPORT", "MODELCHANGE", "TIE"),
)
# The keywords that are read, each with the parameters that are used.
_VOCABULARY = {
    **{"NODE": "INPUT SYSTEM", "ELEMENT": "INPUT TYPE"},
    **{name: f"{name} GENERATE UNSORTED" for name in ("NSET", "ELSET")},
    **{"ORIENTATION": "SYSTEM", "SOLIDSECTION": "ELSET MATERIAL"},
    **dict.fromkeys(("INCLUDE", "DISTRIBUTION", "EQUATION", "MPC"), "INPUT"),
    **dict.fromkeys(("PART", "PARAMETER", "INSTANCE", *UNSUPPORTED), ""),
}


def read_voxel_cards(path: Path) -> list[Card]:
    """Tokenize an export, following its includes and the INPUT files of its tables."""
    sizes = [checked_size(path)]

    def included_file(card: Card, _: list[Path]) -> Path | None:
        if card.keyword == "INCLUDE" and card.options:
            name = card.options[next(reversed(card.options))]
        elif card.keyword in ("NODE", "ELEMENT", "EQUATION", "MPC") and card.options.get("INPUT"):
            name = card["INPUT"]
        else:
            return None
        sizes.append(checked_size(file := beside(path.parent, name)))
        if len(sizes) > _MAX_FILES or sum(sizes) > MAX_FILE_BYTES:
            raise InputError("it includes itself, or too many other files. Export it as one file.")
        return file

    return read_cards(path, _VOCABULARY, included_file)


def beside(folder: Path, *names: str) -> Path:
    """Find the first of `names` in `folder`: by its whole path, or by its last part in any case."""
    for name in map(PureWindowsPath, names):
        near = (x for x in folder.iterdir() if x.name.casefold() == name.name.casefold())
        for path in (folder / name.as_posix(), folder / name.name, *near):
            if path.is_file():
                return path
    raise InputError(
        f"it needs {PureWindowsPath(names[0]).name}, which was written with it. Copy that to its "
        "folder."
    )


def data_words(card: Card) -> list[list[str]]:
    """Return the words of each data line, in capitals and without spaces or quotes."""
    lines = re.sub(r'[ \t"]', "", card.text).upper().split()
    return [line.rstrip(",").split(",") for line in lines]


def numbers(text: str, width: int = 0) -> FloatArray:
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


def named_sets(cards: list[Card], keyword: str, most: int) -> dict[str, FloatArray]:
    """Return the ids of each NSET or ELSET in Abaqus's order. The mesh has `most` such ids."""
    sets: dict[str, FloatArray] = {}
    for card in cards:
        if card.keyword != keyword:
            continue
        name = card.value(keyword)
        parts, count = [sets.get(name, np.zeros(0))], 0
        for words in data_words(card):
            start = len(parts)
            if "GENERATE" in card.options:
                first, last, step = map(int, [*words, "1"][:3])
                parts.append(np.array(range(first, last + 1, step)[: most + 1], dtype=float))
            elif all(map(str.isdigit, words)):
                parts.append(np.array(words, dtype=float))
            else:
                parts += [members(word, sets) for word in words if word]
            if (count := count + sum(map(len, parts[start:]))) > 8 * most:  # chosen; ids repeat
                raise ValueError(f"the set {name} is larger than the mesh")
        ids = np.concatenate(parts)
        sets[name] = ids if "UNSORTED" in card.options else np.unique(ids)
    return sets


def members(word: str, sets: dict[str, FloatArray]) -> FloatArray:
    """Return the ids that a number or a set's name means, ignoring an instance's prefix."""
    word = word if word in sets else word.rpartition(".")[2]
    return np.array([float(word)]) if word.isdigit() else sets.get(word, np.zeros(0))
