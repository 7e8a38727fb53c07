"""The column headings above a table's numbers, and the units that they give."""

import logging
import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

logger = logging.getLogger(__name__)

STRAIN = re.compile(r"(?i)strain|dehnung|stauchung|verformung|d[eé]forma|\beps|ε|应变")
# A larger strain is taken to be in per cent. Chosen, not fitted: a higher value admits more ductile
# materials, but misses more curves that are given in per cent.
LARGEST_STRAIN = 1.5
# The units of a ratio such as strain, by the divisor that converts them to a fraction.
_FRACTIONS = {
    # Matches `strain (%)`, but not `rolled to 5 %`. £¥ is GBK's per cent sign read as Windows-1252.
    100: re.compile(
        r"(?i)^%$|(?<=[^%\d])(?<!\d )%|£¥"
        r"|(?<![a-z])(?<!\d )(p[eo]u?r ?cent|pct|pro[cz]ent)"
    ),
    1000: re.compile(r"‰|(^|[(\[ _])mm ?/ ?m\b|(?i:milli-?strain|promille)"),
    10**6: re.compile(
        r"[µ\N{GREEK SMALL LETTER MU}u](ε|m ?/ ?m\b|in ?/ ?in\b|[sS]train)"
        r"|(?i:micro-? ?strain)|[(\[]ppm[)\]]|^ppm$"
        r"|(?<![A-Za-z])[µ\N{GREEK SMALL LETTER MU}u][eE]\b"
    ),
}
_FACTOR = re.compile(r"10 ?(\^|\*\*|[⁻²³⁶])|\b1[eE][-+]?\d|[x*\N{MULTIPLICATION SIGN}] ?10+\b")
_OTHER_UNIT = re.compile(r"[kMG]?Pa|[kp]si|k?N(/mm?\S*)?|mm(/mm)?|s|-")
# A leading % may be a unit, or the sign with which MATLAB and COMSOL start a comment.
_PER_CENT_OR_COMMENT = re.compile(r"(?i)%[^:]*strain")
# The separators to try between headings: wide gaps, any spaces, the ends of units, or commas.
_GAPS = (r"\s{2,}|\t", r"\s+", r"(?<=.[)\]%])\s+", r"\s*[,;]\s*")


class TopLine(NamedTuple):
    """A line above the numbers, or a comment among them."""

    number: int
    cells: list[str]  # the text above each column
    title: str = ""  # any text that belongs to no column


def names_strain(cells: Iterable[str]) -> bool:
    """Return whether a cell names a strain, other than in a unit such as microstrain."""
    without_units = (_FRACTIONS[1000].sub("", _FRACTIONS[10**6].sub("", x)) for x in cells)
    return any(map(STRAIN.search, without_units))


def spaced_headings(line: str, count: int) -> list[str] | None:
    """Split a line into `count` headings of space-separated columns, or return None."""
    text = re.sub(r" +(?=[(\[])", "", line.replace('"', "").strip())
    if len(text.split()) > count:
        # With too many words, a leading % is not the heading of a column of its own.
        text = re.sub(r"^%\s+", "%", text)
    divisions = (re.split(gap, text) for gap in _GAPS)
    return next((cells for cells in divisions if len(cells) == count), None)


def rejoined(cells: list[str]) -> list[str]:
    """Rejoin headings that a comma has split, as in `Stress, MPa` or `Stress (true, MPa)`."""
    whole: list[str] = []
    for cell in cells:
        last = whole[-1] if whole else ""
        is_open = sum(map(last.count, "([")) > sum(map(last.count, ")]"))
        if is_open or (last and _is_unit(cell) and not _is_unit(last)):
            whole[-1] += f", {cell}"
        else:
            whole.append(cell)
    return whole


def _is_unit(cell: str) -> bool:
    return is_scale(cell) or bool(_OTHER_UNIT.fullmatch(cell.strip("()[] ")))


def column_headings(lines: Sequence[TopLine], count: int, path: Path) -> list[list[str]]:
    """Return the parts of each column's heading, and warn of any unit outside the headings.

    The headings start at the last line that names a strain. The lines above that are titles.
    """
    first = max((line.number for line in lines if names_strain(line.cells)), default=0)
    rows = (line.cells[:count] for line in lines if line.number >= first)
    headings = [list(filter(None, parts)) for parts in zip_longest([""] * count, *rows)]
    applied = {1, *map(unit_divisor, list(filter(names_strain, headings)) or headings)}
    for number, cells, title in lines:
        above = zip(cells if number < first else (), headings, strict=False)
        for text in (title, *(x for x, below in above if names_strain(below) or is_scale(x))):
            is_scaled = _FACTOR.search(text) and names_strain([text]) and "rate" not in text.lower()
            if is_scaled or unit_divisor([text]) not in applied:
                message = "%s: the unit in line %d, %.60r, is not applied. Put it in a heading."
                logger.warning(message, path, number, text)
    return headings


def is_scale(cell: str) -> bool:
    """Return whether a cell holds only the unit of a ratio, or a factor such as 10^-3."""
    bare = re.sub(r"^(in|en) ", "", cell.strip("()[] "))
    rests = (unit.sub("", bare) for unit in (*_FRACTIONS.values(), _FACTOR) if unit.search(bare))
    return any(not re.search(r"[^\W\d]{2}", rest) for rest in rests)


def unit_divisor(heading: list[str]) -> int:
    """Return the divisor of the unit in a heading, such as 100 for per cent, or else 1."""
    return next((x for x, unit in _FRACTIONS.items() if any(map(unit.search, heading))), 1)


def divisor_of(path: Path, heading: list[str], values: Iterable[float], is_first: bool) -> int:
    """Return the divisor that converts a column's `values` to fractions, from its heading."""
    name, divisor = " ".join(heading), unit_divisor(heading)
    if divisor == 1 and any(map(_PER_CENT_OR_COMMENT.match, heading)):
        if not is_first or max(map(abs, values)) > LARGEST_STRAIN:
            divisor = 100
        else:
            logger.warning(
                "%s: the %% of %.40r is taken to start a comment, and the column is read as "
                "fractions. If it is in per cent, head it 'strain (%%)'.",
                *(path, name),
            )
    if divisor > 1:
        logger.info("%s: the column %.40r is divided by %d for its unit.", path, name, divisor)
    if _FACTOR.search(name):
        logger.warning("%s: the factor in %.40r is not applied. Scale the numbers.", path, name)
    return divisor
