"""Nastran bulk data in small, large and free fields. meshio ignores coordinate systems."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sca_plate.toolkit import FloatArray, InputError

from ..listing import Listing, Shape, cut_short, solid_element
from .deck import (
    Deck,
    DeckLines,
    Label,
    Line,
    integer,
    located,
    real,
    warn_of_other_elements,
    within,
)

# The shape, corner count and largest node count of each card.
_ELEMENTS: dict[str, tuple[Shape, int, int]] = {
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTS4", "CPLSTN4"), ("quad", 4, 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTS8", "CPLSTN8"), ("quad", 4, 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quad", 4, 9)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTS3", "CPLSTN3"), ("triangle", 3, 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTS6", "CPLSTN6"), ("triangle", 3, 6)),
    **dict.fromkeys(("CBAR", "CBEAM", "CBEAM3", "CBEND", "CROD", "CTUBE"), ("line", 2, 2)),
}
_SOLID = re.compile(r"CHEX|CTETRA|CPENTA|CPYRA")
_UNREAD = re.compile(r"=|CQUAD|CQDM|CTRIA|CTRAX|CTRMEM|EGRID|GRIDG|CGEN|BEGIN")
_OTHER_ELEMENT = re.compile(
    r"CELAS|CDAMP|CMASS|CONM|CONROD|CBUSH|CGAP|CVISC|CWELD|CFAST|CSEAM|RBE|RBAR|RROD|RSPLINE|RTRPLT"
)
_MAX_NESTED_SYSTEMS = 50


@dataclass(frozen=True)
class _Card:
    name: str
    fields: list[str]
    line: Line

    def __getitem__(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""


def read_nastran(path: Path) -> Listing:
    lines, closed = _bulk_data(path)
    cards = list(_cards(lines))
    deck = Deck()
    grids = _Grids(cards)
    if not grids.cards:
        raise InputError("the file has no GRID cards. Export the mesh as Nastran bulk data.")
    # Sets come last, because their ranges hold only what is defined.
    for card in sorted(cards, key=lambda card: card.name.startswith(("SET", "SPC"))):
        with located(card.line):
            if card.name == "GRID":
                deck.add_node(integer(card[0]), grids.position(card))
            elif card.name in ("SET1", "SET3", "SPC", "SPC1"):
                _add_set(deck, card)
            else:
                _add_element(deck, card)
    warn_of_other_elements(Counter(card.name for card in cards if _is_not_plate(card.name)))
    return deck.listing(may_be_cut=not closed)


def _is_not_plate(name: str) -> bool:
    return _ELEMENTS[name][0] == "line" if name in _ELEMENTS else bool(_OTHER_ELEMENT.match(name))


def _included(text: str) -> str | None:
    found = re.match(r"(?i)\s*INCLUDE\b[\s,]*(?:['\"]([^'\"]+)|([^\s$]+))", text)
    return (found[1] or found[2]).strip() if found else None


def _bulk_data(path: Path) -> tuple[list[Line], bool]:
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


def _cards(lines: list[Line]) -> Iterator[_Card]:
    card = None
    for line in lines:
        name, fields = _split(line.text)
        if name and name[0] not in "+*":
            card = _Card(name.rstrip("* "), fields, line)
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


def _add_element(deck: Deck, card: _Card) -> None:
    if card.name in _ELEMENTS:
        shape, corner_count, node_count = _ELEMENTS[card.name]
        label = integer(card[0])
        nodes: list[Label] = [integer(card[2 + i]) for i in range(corner_count)]
        middles = card.fields[2 + corner_count : 2 + node_count]
        nodes += [integer(word) for word in middles if word.strip("0")]
        deck.add_element(label, (shape, nodes))
        if card[1]:
            deck.element_sets.setdefault(str(integer(card[1])), []).append(label)
    elif _SOLID.match(card.name):
        raise solid_element(card[0], card.name)
    elif _UNREAD.match(card.name) or re.match(r"GRID\s", card.name):
        raise InputError(
            f"the card {card.name!r} is not read. Write the mesh out as GRID, CQUAD4 and CTRIA3 "
            "cards, with fields of 8 columns or between commas."
        )


def _add_set(deck: Deck, card: _Card) -> None:
    name = f"{card.name[:3].lower()} {integer(card[0])}"
    words = {"SPC": [card[1], card[4]], "SET1": card.fields[1:]}.get(card.name, card.fields[2:])
    words = [word for word in words if word not in ("", "SKIN")]
    nodes, elements = _members(words, deck.nodes), _members(words, deck.elements)
    kind = card[1] if card.name == "SET3" else "GRID"
    # A SET1 does not say what it lists, so it is whatever its numbers can be.
    either = card.name == "SET1" and all(label in deck.elements for label in elements)
    if kind == "ELEM" or either:
        deck.element_sets.setdefault(name, []).extend(elements)
    if kind == "GRID" and (not either or all(label in deck.nodes for label in nodes)):
        deck.node_sets.setdefault(name, []).extend(nodes)


def _members(words: list[str], defined: Collection[Label]) -> list[Label]:
    members: list[Label] = []
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if word == "THRU":
            members += within(range(integer(before), integer(after) + 1), defined)
        elif "THRU" not in (before, after):
            members.append(integer(word))
    return members


class _Grids:
    """Positions in the basic system, through any chain of coordinate systems."""

    def __init__(self, cards: list[_Card]) -> None:
        self.cards: dict[int, _Card] = {}
        self.systems: dict[int, _Card] = {}
        self.frames: dict[int, tuple[FloatArray, FloatArray]] = {}
        self.default_system = ""
        for card in cards:
            with located(card.line):
                if card.name == "GRID":
                    self.cards[integer(card[0])] = card
                elif card.name == "GRDSET":
                    self.default_system = card[1]
                elif re.fullmatch(r"CORD[12][RCS]", card.name):
                    self.systems[integer(card[0])] = card
                    if card.name[4] == "1" and card[4]:
                        second = _Card(card.name, card.fields[4:], card.line)
                        self.systems[integer(card[4])] = second

    def position(self, grid: _Card, depth: int = 0) -> list[float]:
        local = [real(grid[i]) for i in (2, 3, 4)]
        return self._basic(grid[1] or self.default_system, local, depth)

    def _basic(self, system: str, local: list[float], depth: int) -> list[float]:
        number = integer(system or "0")
        if number == 0:
            return local
        if number not in self.systems or depth > _MAX_NESTED_SYSTEMS:
            raise InputError(
                f"coordinate system {number} is undefined, or defined through itself. "
                "Give it a CORD1 or CORD2 card."
            )
        card = self.systems[number]
        if number not in self.frames:
            self.frames[number] = self._frame(card, depth + 1)
        origin, axes = self.frames[number]
        return (origin + _cartesian(card.name[-1], *local) @ axes).tolist()

    def _frame(self, card: _Card, depth: int) -> tuple[FloatArray, FloatArray]:
        """The origin and axes (rows) from three points: the origin, one on z and one in x-z."""
        if card.name[4] == "2":
            rows = [[real(card[start + i]) for i in range(3)] for start in (2, 5, 8)]
            points = [self._basic(card[1], row, depth) for row in rows]
        else:
            grids = [self.cards.get(integer(card[i])) for i in (1, 2, 3)]
            points = [self.position(grid, depth) for grid in grids if grid]
        if len(points) == 3:
            z, in_xz = np.subtract(points[1:], points[0])
            y = np.cross(z, in_xz)
            if y.any():
                axes = np.array([np.cross(y, z), y, z])
                return np.array(points[0]), axes / np.linalg.norm(axes, axis=1, keepdims=True)
        raise InputError(
            f"coordinate system {card[0]} has no axes. Give it three points that are not in a line."
        )


def _cartesian(kind: str, first: float, second: float, third: float) -> FloatArray:
    theta, phi = np.radians([second, third])
    if kind == "C":
        return np.array([first * np.cos(theta), first * np.sin(theta), third])
    if kind == "S":
        ring = np.sin(theta)
        return first * np.array([ring * np.cos(phi), ring * np.sin(phi), np.cos(theta)])
    return np.array([first, second, third])
