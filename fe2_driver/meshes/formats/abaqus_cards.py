"""The syntax of Abaqus input: keywords, their data lines, and the parts they belong to."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sca_plate.toolkit import InputError

from ..listing import cut_short
from .deck import (
    DeckLines,
    Line,
    located,
)
from .limits import MAX_ITEMS


@dataclass
class Card:
    """A keyword, its options by upper-case name, and its data lines."""

    keyword: str
    options: dict[str, str]
    line: Line
    rows: list[Line] = field(default_factory=list)

    def __getitem__(self, option: str) -> str:
        if not self.options.get(option):
            with located(self.line):
                raise InputError(f"*{self.keyword} has no {option}=. Add it.")
        return self.options[option]


def split(text: str) -> list[str]:
    words = re.findall(r'((?:"[^"]*"|[^,])*),', text + ",") if '"' in text else text.split(",")
    return [word.strip() for word in words]


def _keyword(line: Line) -> Card:
    keyword, *words = split(line.text.strip()[1:])
    pairs = (word.partition("=") for word in words)
    options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
    return Card("".join(keyword.upper().split()), options, line)


def _included(text: str) -> str | None:
    if not re.match(r"(?i)\s*\*\s*(INCLUDE|NODE|ELEMENT|NSET|ELSET)\s*,", text):
        return None
    return _keyword(Line(text, 0, "")).options.get("INPUT")


def read_cards(path: Path) -> Iterator[Card]:
    card = None
    for line in DeckLines(path, _included):
        text = line.text.strip()
        if text.startswith("*"):
            if not text.startswith("**") and (new := _keyword(line)).keyword != "INCLUDE":
                card = new
                yield card
        elif card and text.strip(", \t"):
            # Options go on after a keyword line that ends in a comma.
            if not card.rows and card.line.text.rstrip().endswith(",") and _is_options(text):
                card.line = card.line._replace(text=card.line.text + text)
                card.options = _keyword(card.line).options
            else:
                card.rows.append(line)


def _is_options(text: str) -> bool:
    return "=" in text or text.upper().rstrip(", ") == "GENERATE"


def scopes(cards: list[Card]) -> tuple[list[Card], dict[str, list[Card]], list[list[Card]]]:
    """The cards outside parts and instances, and those of each part and each instance."""
    outside: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    scope = outside
    for card in cards:
        if card.keyword == "PART":
            scope = parts.setdefault(card["NAME"].casefold(), [])
        elif card.keyword == "INSTANCE":
            instances.append(scope := [])
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope = outside
        scope.append(card)
    counts = Counter(card.keyword for card in cards)
    for keyword in ("Part", "Instance", "Assembly"):
        if counts[keyword.upper()] > counts[f"END{keyword.upper()}"]:
            raise cut_short(f"*{keyword} has no *End {keyword}")
    # Instances repeat their parts, so a small file can describe a huge mesh.
    sizes = {name: sum(len(card.rows) for card in part) for name, part in parts.items()}
    if sum(sizes.get(scope[0]["PART"].casefold(), 0) for scope in instances) > MAX_ITEMS:
        raise InputError(f"the instances pass the limit of {MAX_ITEMS:,} lines. Use fewer.")
    return outside, parts, instances


def records(rows: list[Line], node_count: int) -> Iterator[tuple[Line, list[str]]]:
    """Each element's number and nodes, which go on after a comma until there are enough."""
    words: list[str] = []
    for row in rows:
        words += [word for word in split(row.text) if word]
        if len(words) > node_count or not row.text.rstrip().endswith(",") or row is rows[-1]:
            yield row, words
            words = []
