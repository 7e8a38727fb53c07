"""The sets and surfaces of an Abaqus part or assembly."""

import logging
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import Card, split

from ..deck import Deck, DeckElement, ItemKind, Label
from ..numbers import integer, is_integer
from .elements import corners, is_plane, side_number
from .keywords import require_known_options

logger = logging.getLogger(__name__)

# The keywords that add to a set: the parameter that names it, and what it holds.
_SET_OPTIONS: dict[str, tuple[str, ItemKind]] = {
    **dict.fromkeys(("NODE", "NSET"), ("NSET", "nodes")),
    **dict.fromkeys(("ELEMENT", "ELSET"), ("ELSET", "elements")),
}


class AbaqusSets:
    """Reads sets and surfaces into a deck that already has all its nodes and elements."""

    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        # The prefix "Instance." of each instance's labels, by its case-folded spellings.
        self.prefixes: dict[str, str] = {"": ""}
        self._used: set[tuple[str, ItemKind]] = set()

    def label(self, word: str) -> Label:
        instance, dot, number = word.rpartition(".")
        prefix = self.prefixes.get(instance.casefold() + dot, instance + dot)
        return f"{prefix}{integer(number)}" if prefix else integer(number)

    def read(self, cards: list[Card]) -> None:
        begun: set[tuple[str, ItemKind]] = set()
        for card in cards:
            if card.keyword in ("NSET", "ELSET"):
                with self.deck.defining(name := card[card.keyword], card.line):
                    self._read_set(card, name)
            if card.keyword in _SET_OPTIONS:
                option, of = _SET_OPTIONS[card.keyword]
                key = card.options.get(option, "").casefold(), of
                if card.keyword != option and key in begun and key in self._used:
                    logger.warning(
                        "The set %r grows on %s, after another set has used it. The other set gets "
                        "all its members, though Abaqus gives it only the earlier ones.",
                        *(card[option], card.line.location),
                    )
                begun.add(key)
        # A surface may have the same name as a set, and is then called "surface Name".
        taken = set(self.deck.sets)
        for card in cards:
            if card.keyword == "SURFACE":
                name = "surface " * (card["NAME"].casefold() in taken) + card["NAME"]
                with self.deck.defining(name, card.line):
                    self._read_surface(card, name)

    def _read_set(self, card: Card, name: str) -> None:
        require_known_options(card)
        _, of = _SET_OPTIONS[card.keyword]
        prefix = f"{card.options['INSTANCE']}." if "INSTANCE" in card.options else ""
        if prefix.casefold() not in self.prefixes:
            raise InputError(f"there is no instance {prefix[:-1]!r}. Correct its name.")
        members: set[Label] = set()
        if of == "nodes" and "ELSET" in card.options:
            labels = self._use(prefix + card.options["ELSET"], "elements")
            elements = filter(None, map(self.deck.elements.get, labels))
            members.update(node for element in elements for node in element.nodes)
        for row in card.rows:
            words = [word for word in split(row.text) if word]
            if "GENERATE" in card.options:
                members.update(self.deck.within(_span(words), of, self.prefixes[prefix.casefold()]))
            else:
                members.update(*(self._members(word, of, prefix) for word in words))
        self.deck.extend(name, of, members)

    def _members(self, word: str, of: ItemKind, prefix: str = "") -> set[Label]:
        """Return the labels that an entry of a set means: one number, or an earlier set."""
        if prefix and not is_integer(word) and (prefix + word).casefold() not in self.deck.sets:
            prefix = ""  # a set of the assembly
        instance, dot, last = (prefix + word).rpartition(".")
        known = self.prefixes.get(instance.casefold() + dot)
        if known is not None and is_integer(last):
            return {self.label(prefix + word)}
        return self._use(prefix + word if known is None else known + last, of)

    def _use(self, name: str, of: ItemKind) -> set[Label]:
        members = self.deck.members(name, of)
        self._used.add((name.casefold(), of))
        return members

    def _read_surface(self, card: Card, name: str) -> None:
        """Read a surface as a set of nodes, of elements, or of lines along elements' sides."""
        require_known_options(card)
        kind = card.value("TYPE") or "ELEMENT"
        if not "NODE".startswith(kind) and not "ELEMENT".startswith(kind):
            raise InputError(f"a surface of the type {kind[:40]} has no nodes or elements.")
        of: ItemKind = "nodes" if kind[0] == "N" else "elements"
        members: set[Label] = set()
        for row in card.rows:
            word, face, *_ = [*split(row.text), ""]
            if not word:
                raise InputError("a line of the surface names no set. Give one.")
            labels = self._members(word, of)
            members.update(labels if of == "nodes" else self._faces(labels, face.upper()))
        self.deck.extend(name, of, members)

    def _faces(self, labels: set[Label], face: str) -> Iterator[Label]:
        for label in labels:
            element = self.deck.elements.get(label)
            if not element or (element.role == "other" and element.shape != "line"):
                yield label
            elif face == "EDGE" or (not face and is_plane(element)):
                free = (side for side in _sides(element) if self._side_counts[frozenset(side)] == 1)
                yield from map(self._line, free)
            elif (number := side_number(element, face)) is not None:
                yield self._line(_sides(element)[number])
            else:
                yield label

    def _line(self, ends: list[Label]) -> Label:
        label = f"side from {ends[0]} to {ends[1]}"
        self.deck.add_element(label, DeckElement("", "other", "line", ends))
        return label

    @cached_property
    def _side_counts(self) -> Counter[frozenset[Label]]:
        """The number of elements at each side. Elements on the same corners count once."""
        faces = {frozenset(corners(element)): element for element in self.deck.elements.values()}
        return Counter(frozenset(side) for element in faces.values() for side in _sides(element))


def _sides(element: DeckElement) -> list[list[Label]]:
    nodes = corners(element)
    return [list(ends) for ends in zip(nodes, nodes[1:] + nodes[:1], strict=True)]


def _span(words: list[str]) -> range:
    numbers = list(map(integer, words))
    if not 1 <= len(numbers) <= 3 or min(numbers[2:], default=1) < 0:
        raise InputError(
            f"a generated set has the line {', '.join(words[:8])}. Give the first number, the last "
            "and a positive step."
        )
    first, last, step = [*numbers, 1][:3] if len(numbers) > 1 else [*numbers * 2, 1]
    return range(first, last + 1, step or 1)
