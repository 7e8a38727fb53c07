"""Nastran bulk data. meshio ignores its coordinate systems and misreads some field formats."""

import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from sca_plate.toolkit import InputError

from ..listing import ElementType, Listing, solid_element
from .deck import (
    Deck,
    Label,
    integer,
    located,
    warn_of_other_elements,
    within,
)
from .nastran_cards import Card, bulk_data, read_cards
from .nastran_grids import Grids

# The shape, corner count and largest node count of each card.
_ELEMENTS: dict[str, tuple[ElementType, int, int]] = {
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


def read_nastran(path: Path) -> Listing:
    lines, closed = bulk_data(path)
    cards = list(read_cards(lines))
    deck = Deck()
    grids = Grids(cards)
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


def _add_element(deck: Deck, card: Card) -> None:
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


def _add_set(deck: Deck, card: Card) -> None:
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
