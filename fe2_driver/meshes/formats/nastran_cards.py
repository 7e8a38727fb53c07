"""The syntax of Nastran bulk data: cards in small, large and free fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..listing import cut_short
from .deck import (
    DeckLines,
    Line,
)


@dataclass(frozen=True)
class Card:
    name: str
    fields: list[str]
    line: Line

    def __getitem__(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""


def _included(text: str) -> str | None:
    found = re.match(r"(?i)\s*INCLUDE\b[\s,]*(?:['\"]([^'\"]+)|([^\s$]+))", text)
    return (found[1] or found[2]).strip() if found else None


def bulk_data(path: Path) -> tuple[list[Line], bool]:
    """The lines after any BEGIN BULK, without comments, and whether ENDDATA closes them."""
    lines: list[Line] = []
    begun = False
    for line in DeckLines(path, _included):
        text = line.text.partition("$")[0].upper().rstrip()
        if text.lstrip().startswith("ENDDATA"):
            return lines, True
        if not begun and re.match(r"\s*BEGIN\s+BULK", text):
            lines, begun = [], True
        elif text and not _included(text):
            lines.append(line._replace(text=text))
    if begun:
        raise cut_short("BEGIN BULK has no ENDDATA")
    return lines, False


def read_cards(lines: list[Line]) -> Iterator[Card]:
    card = None
    for line in lines:
        name, fields = _split(line.text)
        if name and name[0] not in "+*":
            card = Card(name.rstrip("* "), fields, line)
            yield card
        elif card:
            card.fields.extend(fields)


def _split(text: str) -> tuple[str, list[str]]:
    """A line's first field and its data fields, without the continuation mark."""
    if "," in text[:72]:
        name, *fields = (word.strip() for word in text.split(","))
        count = 4 if "*" in name else 8
        # Some programs write a whole card on one line.
        if len(fields) > count + 1 or re.match(r"[+-]?\d*\.|\d", "".join(fields[count:])):
            return name, fields
        return name, (fields + [""] * count)[:count]
    text = text.expandtabs(8)
    width = 16 if "*" in text[:8] else 8
    return text[:8].strip(), [text[start : start + width].strip() for start in range(8, 72, width)]
