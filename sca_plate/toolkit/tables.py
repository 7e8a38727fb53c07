"""Rows of numbers, given in place or as a CSV file the way a spreadsheet saves it."""

import csv
import logging
import os
import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from itertools import repeat, takewhile
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from .errors import InputError
from .files import existing_file, read_text
from .headings import (
    TopLine,
    column_headings,
    divisor_of,
    is_scale,
    names_strain,
    rejoined,
    spaced_headings,
    unit_divisor,
)
from .spec import Number

logger = logging.getLogger(__name__)

# The pattern of a number, by decimal mark. The other mark or a space may separate thousands.
_NUMBER = {
    decimal: re.compile(
        rf"""[-+]?(
            (\d+([{decimal}]\d*)? | [{decimal}]\d+) ([eEdD][-+]?\d+)?
            | [1-9]\d?\d? ([{group}' ]\d\d\d)+ ([{decimal}]\d*)?
        )[ ]?%?""",
        re.ASCII | re.VERBOSE,
    )
    for decimal, group in ((".", ","), (",", "."))
}
# Replaces typographic minus signs, apostrophes and spaces, Ctrl-Z, and full-width signs.
_PLAIN = str.maketrans(
    "\u2212\u2019\u00a0\u202f\u2009\x1a\uff08\uff09\uff3b\uff3d\uff05", "-'    ()[]%"
)
# Matches the start of a number, even a mistyped one, or a missing value like NaN, but not 1/mm.
_LIKE_A_VALUE = re.compile(
    r"[-+(='\"\s]*((?!1/[a-z])[.,]?\d|(nan|inf|#N/?[AV]|#\S+[!?])$)", re.IGNORECASE
)
_COMMENT = re.compile(r"\s*#+(\s|$)")
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?\W*', re.IGNORECASE)
# The specimen's number, which Instron writes left of the headings, above the row of units.
_SPECIMEN_NUMBER = re.compile(r'^"?\d+"?(?=([,;\t])"?[^\W\d]{2}.*\n(?:"")?\1"?\()', re.MULTILINE)
_SPACE = " "


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def number_count(self) -> int:
        return sum(map(_is_number, self.cells))


def read_csv(path: Path) -> tuple[list[str], list[list[float]]]:
    """Return the heading of each column, which may be empty, and the rows of numbers."""
    text = _SPECIMEN_NUMBER.sub("", read_text(path).translate(_PLAIN))
    if re.search(r"(?im)^\*DEFINE_CURVE", text):
        logger.warning("%s: the scale factors and offsets of *DEFINE_CURVE are not applied.", path)
    lines = text.split("\n")
    try:
        separator, rows = _split(lines)
        rows = _without_headings(_without_remarks(_without_preamble(rows, path), path), path)
        columns = _columns(rows)
        rows = [_Row(row.line, row.filled) for row in rows]
        decimal = _decimal_mark(rows, separator)
        above = list(_top_lines(lines, rows, separator, columns))
    except InputError as error:
        raise InputError(f"{path}: {error.problem}") from None
    headings = column_headings(above, len(columns), path)
    divisors = [
        divisor_of(path, heading, (_value(x.cells[index], decimal, 1) for x in rows), index == 0)
        for index, heading in enumerate(headings)
    ]
    names = [" ".join(parts) for parts in headings]
    return names, [list(map(_value, row.cells, repeat(decimal), divisors)) for row in rows]


def _split(lines: list[str]) -> tuple[str, list[_Row]]:
    """Return the separator, and the cells of the lines that are neither empty nor comments."""
    kept = {number: line for number, line in enumerate(lines, 1) if not _COMMENT.match(line)}
    if declared := _SEPARATOR_LINE.fullmatch(lines[0]):
        separator = declared[1]
        del kept[1]
    else:
        numeric = (line for line in reversed(lines) if _LIKE_A_VALUE.match(line.lstrip(";,|")))
        votes = Counter(map(_separator, numeric))
        separator = max(votes, key=votes.__getitem__, default=",")
    rows = [_Row(number, _cells(line, separator, number)) for number, line in kept.items()]
    return separator, [row for row in rows if row.filled]


def _separator(line: str) -> str:
    """Guess a line's separator. A comma may be a decimal mark, so it is the last choice."""
    bare = re.sub(r'"[^"]*"', "0", line.strip())
    for separator in ";|":
        if separator in bare:
            return separator
    if re.search(r"[^\s,]\s+[^\s,]", re.sub(r"\s%", "", bare)):
        return "\t" if "\t" in bare else _SPACE
    return ","


def _cells(line: str, separator: str, number: int) -> list[str]:
    # One line at a time, so that a stray quote in a title cannot swallow the rows below it.
    text = " ".join(line.split()) if separator == _SPACE else line
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=separator != _SPACE))
    except (csv.Error, ValueError) as error:
        raise InputError(f"line {number} is not CSV ({error}). Save the sheet as CSV.") from None
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _NUMBER.values())


def _without_preamble(rows: list[_Row], path: Path) -> list[_Row]:
    """Drop the dimensions and results that a testing machine writes above the headings."""
    width = next(filter(None, (row.number_count for row in reversed(rows))), 0)
    above = list(takewhile(lambda row: row.number_count != width, rows)) if width > 1 else []
    for start, row in reversed(list(enumerate(above))):
        if not row.number_count and len(row.filled) >= width and names_strain(row.cells):
            if any(_LIKE_A_VALUE.match(cell) for each in above[:start] for cell in each.cells):
                logger.info("%s: the table is read from its headings in line %d.", path, row.line)
                return rows[start:]
            break
    return rows


def _without_remarks(rows: list[_Row], path: Path) -> list[_Row]:
    """Drop the columns of text to the right of all numbers."""
    data = [row for row in rows if _is_number(row.filled[0])]
    if not data:
        last = f" Line {rows[-1].line} has {reprlib.repr(rows[-1].filled)}." if rows else ""
        raise InputError(f"it has no rows of numbers.{last} Give plain numbers, without units.")
    end = 1 + max(
        i for row in data for i, cell in enumerate(row.cells) if _LIKE_A_VALUE.match(cell)
    )
    if remark := next((cell for row in data for cell in row.cells[end:] if cell), None):
        logger.warning("%s: text after column %d, such as %.40r, is not read.", path, end, remark)
    return [_Row(row.line, row.cells[:end]) for row in rows if any(row.cells[:end])]


def _without_headings(rows: list[_Row], path: Path) -> list[_Row]:
    """Drop titles and headers, but never what could be a first row of data with a typing error."""
    width = next(len(row.filled) for row in reversed(rows) if _is_number(row.filled[0]))
    start = 0
    for row in rows:
        if any(map(_LIKE_A_VALUE.match, row.filled)):
            if not _is_title(row.filled, width):
                break
            logger.warning("%s: line %d, %.80s, is taken as a title.", path, row.line, row.filled)
        start += 1
    return rows[start:]


def _is_title(cells: list[str], width: int) -> bool:
    """Return whether a row that has digits starts with a word, and does not fit the table."""
    fits = len(cells) == width and (_LIKE_A_VALUE.match(cells[0]) or any(map(_is_number, cells)))
    return bool(re.search(r"[^\W\d]{2}", cells[0])) and not fits


def _columns(rows: list[_Row]) -> range:
    """Return the columns between the empty margins, after checking that each cell is a number."""
    start = min(row.cells.index(row.filled[0]) for row in rows)
    width = Counter(len(row.filled) for row in rows).most_common(1)[0][0]
    for row in rows:
        for cell in row.filled:
            if not _is_number(cell):
                raise InputError(
                    f"line {row.line}: {reprlib.repr(cell)} is not a number. Write it without "
                    "units, and keep text above the numbers."
                )
        if len(row.filled) != width or not all(row.cells[start : start + width]):
            raise InputError(
                f"line {row.line}: expected {width} numbers side by side, as in the other rows; "
                f"got {reprlib.repr(row.cells[start:])}. Fill the empty cells, or remove the extra."
            )
    return range(start, start + width)


def _top_lines(
    lines: list[str], rows: list[_Row], separator: str, columns: range
) -> Iterator[TopLine]:
    """Yield the lines above the `rows` that hold no numbers, and then any later comments."""
    count = len(columns)
    # R and pandas may number the rows in a first column that has no heading.
    numbered = enumerate(rows, int(rows[0].cells[0] == "1"))
    is_numbered = count > 2 and all(row.cells[0] == str(n) for n, row in numbered)
    for number, line in enumerate(lines[: rows[0].line - 1], 1):
        row = _Row(number, _cells(text := line.lstrip("# "), separator, number))
        if is_numbered and len(row.cells) == len(row.filled) == count - 1:
            yield TopLine(number, ["", *row.cells])
        elif separator == _SPACE and (cells := spaced_headings(text, count)):
            if not any(map(_is_number, cells)):
                yield TopLine(number, cells)
        elif row.number_count:
            continue
        elif separator == _SPACE:
            # With spaces as separators, only the first word is sure to belong to its column.
            first, _, rest = re.sub(r" +(?=[(\[%])", "", text).partition(" ")
            is_unit = unit_divisor([first]) > 1 and not (first.startswith("%") and rest)
            yield TopLine(number, [first] * is_unit, rest)
        elif len(row.filled) > count / 2 or any(map(is_scale, row.cells)):
            cells = row.filled if len(row.filled) == count else row.cells[columns.start :]
            yield TopLine(number, rejoined(cells) if len(row.filled) > count else cells)
        else:
            yield TopLine(number, [], " ".join(row.filled))
    for number, line in enumerate(lines[rows[0].line :], rows[0].line + 1):
        if _COMMENT.match(line):
            yield TopLine(number, [], line.lstrip("# "))


def _decimal_mark(rows: list[_Row], separator: str) -> str:
    """Return the decimal mark that the numbers show. 1,234 and 1.234 are ambiguous."""
    evidence: dict[str, str] = {}
    ambiguous: list[tuple[int, str]] = []
    for row in rows:
        for cell in row.cells:
            marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                evidence.setdefault(marks[0], f"line {row.line} has {cell!r}")
            elif "," in cell or ("." in cell and separator != ","):
                ambiguous.append((row.line, cell))
    if len(evidence) == 2:
        raise InputError(
            f"{evidence['.']} with a decimal point, and {evidence[',']} with a decimal comma. "
            "Use one of them throughout."
        )
    if ambiguous and not evidence:
        line, cell = ambiguous[0]
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, as its point or comma may mark decimals or "
            f"thousands. Write {re.sub('[.,]', '', cell)} for thousands, or give it a fourth "
            "decimal."
        )
    return next(iter(evidence), ".")


def _value(cell: str, decimal: str, divisor: int) -> float:
    digits = re.sub(rf"[^-+\dE{decimal}]", "", cell.upper().replace("D", "E"))
    number = float(digits.replace(decimal, "."))
    return number / (100 if cell.endswith("%") else divisor)


def by_position(path: Path, headings: list[str], rows: list[list[float]]) -> list[list[float]]:
    """Return the rows unchanged, and log that any headings are ignored."""
    if any(headings):
        logger.info("%s: columns are read by position, not by name: %.200s.", path, headings)
    return rows


def _rows(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        path = existing_file(value)
        return by_position(path, *read_csv(path))
    if isinstance(value, list | tuple) and value and not any(map(np.iterable, value)):
        raise InputError(
            f"expected rows of numbers, got {reprlib.repr(value)}. Put each row in brackets of "
            "its own, as in [[0, 1], [2, 3]]."
        )
    return value.tolist() if isinstance(value, np.ndarray) else value


def _rectangular(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if not any(rows):
        raise InputError("the table is empty. Give rows of numbers, or the name of a CSV file.")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"this row has {len(row)} numbers, and the first has {len(rows[0])}. "
                "Make all rows equally long.",
                str(index),
            )
    return rows


Table = Annotated[
    tuple[tuple[Number, ...], ...], BeforeValidator(_rows), AfterValidator(_rectangular)
]
"""A field type for equally long rows of numbers, held as a tuple of tuples.

It accepts nested lists, an array (rows, columns), or the name of a CSV file.
"""
