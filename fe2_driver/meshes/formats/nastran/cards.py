"""The syntax of Nastran bulk data: cards in small, large and free fields."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import Line, deck_text, located

from ..deck import find_include
from ..limits import MAX_REPLICATIONS
from ..numbers import integer, is_integer, real

logger = logging.getLogger(__name__)

# BEGIN BULK of the main model, and not of a superelement or a module.
_BEGIN_BULK = re.compile(r"\s*BEGIN?[\s,]*BULK(?!.*(=|SUPER|MODEL|MODULE))")
_INCLUDE = re.compile(r"(?i)\s*INCLUDE\b[\s,]*(.*)")
_MESH_CARD = re.compile(r"(GRID|CQUAD\w|CTRIA\w)[*,\s]+\d")
_OUTPUT_SET = re.compile(r"\s*SET\s*(\d+)\s*=")
# HyperMesh's comment on a set: its number, 1 for grids or 2 for elements, and its name.
_SET_COMMENT = re.compile(r'\$HMSET\s+0*(\d+)\s+(\d+)\s*"([^"]+)"')
_NUMBER_FIRST = re.compile(r"\s*-?[\d.][^,\s]*\s*(,|$)")


@dataclass(frozen=True)
class BulkCard:
    name: str
    fields: list[str]
    line: Line

    def __getitem__(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""


class BulkData(NamedTuple):
    cards: list[BulkCard]
    begun: bool  # whether the file has BEGIN BULK
    ended: bool  # whether it has ENDDATA
    set_names: dict[str, str]  # HyperMesh's names, by the number of the set


class _BulkLine(NamedTuple):
    """A line's first field, its data fields, and the label of the line that continues it."""

    head: str
    fields: list[str]
    next_label: str
    line: Line

    @property
    def continues(self) -> bool:
        return self.head[:1] in "+*"

    @property
    def label(self) -> str:
        return self.head[1:].strip() if self.continues else ""


def bulk_data(path: Path) -> BulkData:
    lines: list[Line] = []
    begun = ended = False
    sets, comments = list[BulkCard](), dict[str, tuple[str, str]]()
    deck = _without_output_sets(_statements([path], [path.stat().st_size]), sets, comments)
    for line in deck:
        if ended := _is_end(line):
            if line.source and (following := next(deck, None)) and not _is_end(following):
                logger.warning(
                    "ENDDATA on %s ends the bulk data, so nothing from %s on is read.",
                    *(line.location, following.location),
                )
            break
        if _BEGIN_BULK.match(line.text):
            # Earlier lines control the solver, unless an included mesh has its own BEGIN BULK.
            if not begun and not any(_MESH_CARD.match(earlier.text) for earlier in lines):
                lines = []
            begun = True
        elif not _INCLUDE.match(line.text):
            lines.append(line)
    cards = list(_cards(list(_rows(lines))))
    # A set of the case control is read if its number is unique, and a comment says what it lists.
    counts = Counter(card[0] for card in (*sets, *cards) if card.name.startswith("SET"))
    usable, names = [], {number: name for number, (_, name) in comments.items()}
    for card in sets:
        number, *words = card.fields
        kind = {"1": "GRID", "2": "ELEM"}.get(comments.get(number, ("", ""))[0])
        if kind and counts[number] == 1:
            usable.append(BulkCard("SET3", [number, kind, *words], card.line))
        else:
            logger.info("SET %s of the case control is not read. To use it, write a SET3.", number)
            names.pop(number, None)
    return BulkData([*usable, *cards], begun, ended, names)


def _without_output_sets(
    lines: Iterable[Line], sets: list[BulkCard], comments: dict[str, tuple[str, str]]
) -> Iterator[Line]:
    """Move the case control's sets to `sets`, and HyperMesh's set comments to `comments`."""
    is_continued = False
    for line in lines:
        if comment := _SET_COMMENT.match(line.text):
            comments[comment[1]] = comment[2], comment[3].strip()
            continue
        if found := _OUTPUT_SET.match(line.text):
            sets.append(BulkCard("SET3", [], line))
        is_part = bool(found or (is_continued and re.match(r"\s*(\d|THRU|EXCEPT)", line.text)))
        is_continued = is_part and line.text.endswith(",")
        if is_part:
            sets[-1].fields.extend(re.findall(r"[^\s,=]+", line.text.replace("SET", "")))
        else:
            yield line


def _is_end(line: Line) -> bool:
    return line.text.lstrip().startswith("ENDDATA")


def _statements(chain: list[Path], sizes: list[int]) -> Iterator[Line]:
    """Yield the last file's lines in capitals, without comments, and with includes followed."""
    source = chain[-1].name if len(chain) > 1 else ""
    lines = (Line(text, n, source) for n, text in enumerate(deck_text(chain[-1]).split("\n"), 1))
    for line in lines:
        if found := _INCLUDE.match(line.text):
            with located(line):
                name = _file_name(found[1], lines)
            yield line
            yield from _statements([*chain, find_include(name, line, chain, sizes)], sizes)
        elif _SET_COMMENT.match(line.text):
            yield line
        # OptiStruct also starts a comment line with # or //.
        elif text := re.sub(r"\$.*|^\s*(#|//).*", "", line.text).upper().rstrip():
            yield line._replace(text=text)


def _file_name(text: str, lines: Iterator[Line]) -> str:
    """Return the name after INCLUDE. A quoted name may continue over `lines`, each stripped."""
    quote = text[:1]
    if quote not in ("'", '"'):
        pieces = text.partition("$")[0].split()[:1]
    else:
        pieces = [text[1:]]
        while quote not in pieces[-1]:
            # The bound on the lines keeps a missing quote from consuming the whole mesh.
            if len(pieces) > 20 or not (line := next(lines, None)):
                raise InputError("the name after INCLUDE has no closing quote. Add it.")
            pieces.append(line.text)
        pieces[-1] = pieces[-1].partition(quote)[0]
    if not (name := "".join(piece.strip() for piece in pieces)):
        raise InputError("INCLUDE names no file. Give its name in quotes on the same line.")
    return name


def _rows(lines: list[Line]) -> Iterator[_BulkLine]:
    """Split the lines, and expand replication: "=" copies, "*2" adds 2, "=3" repeats 3 times."""
    previous = pattern = _BulkLine("=", [], "", Line("", 0, ""))
    repeats = 0
    for line in _joined_lines(lines):
        if repeat := re.match(r"\s*=\(?(\d{1,18})\)?", line.text):
            count = int(repeat[1])
            if (repeats := repeats + count) > MAX_REPLICATIONS:
                problem = f"replication exceeds the limit of {MAX_REPLICATIONS:,} cards."
                raise InputError(f"{line.location}: {problem} Write them out.")
            if (rest := line.text[repeat.end() :]).strip(", "):
                pattern = _split(line._replace(text="=".ljust(repeat.end()) + rest))
        else:
            pattern, count = _split(line), 1
        replicates = "=" in pattern.line.text or "*" in pattern.line.text[1:]
        for _ in range(count):
            previous = _replicated(pattern, previous) if replicates else pattern
            yield previous


def _joined_lines(lines: list[Line]) -> Iterator[Line]:
    """Join a free-field line that ends in a comma to a next line that starts with a number."""
    parts: list[Line] = []
    for line, following in zip(lines, [*lines[1:], None], strict=False):
        parts.append(line)
        if not (line.text.endswith(",") and following and _NUMBER_FIRST.match(following.text)):
            yield parts[0]._replace(text="".join(x.text for x in parts)) if parts[1:] else line
            parts = []


def _split(line: Line) -> _BulkLine:
    """Split a line at its commas, or into fixed fields of 8 or 16 columns between 9 and 72."""
    # An equation's text may have commas.
    is_free = "," in line.text[:72] and not re.match(r" {8}[^,]*\w *[=(]", line.text)
    text = line.text.expandtabs(8)
    head = (text.partition(",")[0] if is_free else text[:8]).strip()
    count = 4 if head.startswith("*") or (head.endswith("*") and head[0] != "+") else 8
    if is_free:
        fields = [word.strip() for word in text.rstrip(", ").split(",")[1:]]
        next_label = "".join(fields[count:])
        # Some programs write a whole card on one line.
        if len(fields) > count + 1 or re.match(r"[+-]?\d*\.|\d", next_label):
            return _BulkLine(head, fields, "", line)
        fields = (fields + [""] * count)[:count]
    else:
        width, next_label = 64 // count, text[72:80]
        fields = [text[start : start + width].strip() for start in range(8, 72, width)]
    # The first character of a label does not count.
    return _BulkLine(head, fields, re.sub(r"^\s*[+*]|^.", "", next_label).strip(), line)


def _replicated(pattern: _BulkLine, previous: _BulkLine) -> _BulkLine:
    """Apply a line of replication to the previous line. An invalid field is left unchanged."""
    old = [previous.head, *previous.fields]
    new = [pattern.head, *pattern.fields]
    if pattern.continues or previous.continues:
        return pattern
    for index, (word, before) in enumerate(zip(new, old, strict=False)):
        if word == "==":
            new[index:] = old[index:]
            break
        if word == "=":
            new[index] = before
        elif step := re.fullmatch(r"\*\(?([^()]+)\)?", word):
            whole = is_integer(before) and is_integer(step[1])
            with suppress(InputError):
                number = integer if whole else real
                new[index] = str(number(before) + number(step[1]))
    return pattern._replace(head=new[0], fields=new[1:])


def _cards(rows: list[_BulkLine]) -> Iterator[BulkCard]:
    following = _continuations(rows)
    for start, first in enumerate(rows):
        if first.continues:
            continue
        card = BulkCard(first.head.rstrip("* "), list(first.fields), first.line)
        index = start
        while index in following:
            next_label, index = rows[index].next_label, following.pop(index)
            row = rows[index]
            if row.label not in ("", next_label) and card.name.startswith(("SET", "SPC")):
                logger.warning(
                    "No card ends in the label of the continuation on %s, so that line is joined "
                    "to the %s before it.",
                    *(row.line.location, card.name),
                )
            # In large fields, each 8 fields take two lines, of which the second may be left out.
            # A GRID has only 8 fields, so any continuation of its first 4 holds the other 4.
            width = 4 if len(row.fields) == 4 or card.name == "GRID" else 8
            card.fields.extend([""] * (-len(card.fields) % width))
            card.fields.extend(row.fields)
        yield card
    if following:
        raise _no_parent(rows[min(following.values())])


def _continuations(rows: list[_BulkLine]) -> dict[int, int]:
    """Map each row's index to that of its continuation, which may be anywhere if labelled."""
    waiting = defaultdict(list)
    for index, (row, after) in enumerate(zip(rows, [*rows[1:], None], strict=False)):
        if row.next_label not in ("", row.label, after and after.label):
            waiting[row.next_label].append(index)
    following: dict[int, int] = {}
    # A line before the first card, such as an indented title, continues nothing.
    first = next((index for index, row in enumerate(rows) if not row.continues), len(rows))
    for index, row in enumerate(rows):
        if row.continues:
            is_adjacent = index > 0 and rows[index - 1].next_label == row.label
            parents = [] if is_adjacent else waiting.get(row.label, [])
            if parents or index > first:
                parent = parents[0] if parents else index - 1
                if len(parents) > 1 or following.setdefault(parent, index) != index:
                    raise _no_parent(row)
    return following


def _no_parent(row: _BulkLine) -> InputError:
    return InputError(
        f"{row.line.location}: it is not clear which card this line continues. Put it after that "
        "card, or give it a label of its own."
    )
