"""The sets of Nastran and OptiStruct, and the nodes of their constraints."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import located

from ...listing import SURFACES
from ..deck import Deck, ItemKind, Label
from ..numbers import integer, is_integer
from .cards import BulkCard

logger = logging.getLogger(__name__)

SET_CARDS = ("SET", "SET1", "SET3", "SPC", "SPC1", "SPCADD")
_TYPES: dict[str, ItemKind] = {"GRID": "nodes", "ELEM": "elements", "ELEMENT": "elements"}
_MAX_NESTED_SETS = 50  # well below Python's recursion limit


def set_name(word: str) -> str:
    """Return a set's name from its number, without leading zeros, or from an OptiStruct label."""
    return str(integer(word)) if is_integer(word) or not word[:1].isalpha() else word


class NastranSets:
    """Reads sets into a deck that already has all its nodes, elements and properties."""

    def __init__(self, deck: Deck, cards: list[BulkCard]) -> None:
        self.deck = deck
        self.unread: dict[str, list[BulkCard]] = defaultdict(list)
        self.open: list[str] = []  # the sets being read, each of which uses the next
        self.ambiguous: list[str] = []
        for card in cards:
            if card.name in SET_CARDS:
                with located(card.line):
                    self.unread[f"{card.name[:3].lower()} {set_name(card[0])}"].append(card)

    def read(self, names: dict[str, str]) -> None:
        """Read all sets. Each is also named by its label, or by its number's entry in `names`."""
        words = [name.removeprefix("set ") for name in self.unread if name.startswith("set ")]
        for name in list(self.unread):
            self._read(name)
        for word in words:
            if not is_integer(name := names.get(word, word)):
                same = replace(self.deck.set_named(f"set {word}"), name=name)
                self.deck.sets.setdefault(name.casefold(), same)
        if self.ambiguous:
            logger.info(
                "The numbers of SET1 %.200s fit both grids and elements. Supports and line loads "
                "use the grids, and other loads and regions the shells. Write a SET3 to choose.",
                ", ".join(self.ambiguous),
            )

    def _read(self, name: str) -> None:
        self.open.append(name)
        for card in self.unread.pop(name, []):
            with self.deck.defining(name, card.line):
                for of, members in self._contents(card).items():
                    self.deck.extend(name, of, members)
        self.open.pop()

    def _referenced_sets(self, kind: str, words: list[str], of: ItemKind) -> Iterator[set[Label]]:
        """Yield the members of other sets, which may be defined later in the file."""
        for name in (f"{kind} {set_name(word)}" for word in words):
            if name in self.open or len(self.open) > _MAX_NESTED_SETS:
                raise InputError(f"it uses {name}, which is defined through itself. Fix the cycle.")
            self._read(name)
            if name.casefold() not in self.deck.sets:
                raise InputError(f"it uses {name}, which no card that is read defines. Remove it.")
            yield self.deck.members(name, of)

    def _contents(self, card: BulkCard) -> dict[ItemKind, set[Label]]:
        def words(start: int) -> list[str]:
            return [word for word in card.fields[start:] if word not in ("", "SKIN")]

        if card.name == "SPCADD":
            return {"nodes": set().union(*self._referenced_sets("spc", words(1), "nodes"))}
        if card.name in ("SPC", "SPC1"):
            grids = words(2) if card.name == "SPC1" else [x for x in (card[1], card[4]) if x]
            if card.name == "SPC" and words(8) == ["GSET"]:
                return {"nodes": set().union(*self._referenced_sets("set", grids, "nodes"))}
            return {"nodes": self._listed(grids + words(8) * (card.name == "SPC"), "nodes")}
        if card.name == "SET1":
            return self._untyped_set(card[0], words(1))
        if card[1] == "PROP" and card.name == "SET3":
            return {"elements": self._of_properties(words(2))}
        if card[1] not in _TYPES:
            raise InputError(f"its type is {card[1]!r}, and not grids or elements.")
        of = _TYPES[card[1]]
        if card.name == "SET3":
            return {of: self._listed(words(2), of)}
        if any(card.fields[3:8]):
            raise InputError("its first line has options. List its members from the second line.")
        return {of: self._by_rule(card[2] or "LIST", words(8), of)}

    def _untyped_set(self, number: str, words: list[str]) -> dict[ItemKind, set[Label]]:
        """Read a SET1, which has no type, as grids, elements or both, whichever its numbers fit."""
        nodes, elements = self._listed(words, "nodes"), self._listed(words, "elements")
        if not all(label in self.deck.elements for label in elements):
            return {"nodes": nodes}
        if not nodes or not all(label in self.deck.nodes for label in nodes):
            return {"elements": elements, "nodes": set()}
        if elements:
            self.ambiguous.append(number)
        # Keep only the shells, since a bar would add its end nodes to the set.
        shells = {label for label in elements if self.deck.elements[label].shape in SURFACES}
        return {"elements": shells, "nodes": nodes}

    def _by_rule(self, rule: str, words: list[str], of: ItemKind) -> set[Label]:
        if rule == "LIST":
            return self._listed(words, of)
        if rule == "PROP" and of == "elements":
            return self._of_properties(words)
        if rule not in ("OR", "AND", "MINUS", "NOT") or not words:
            raise InputError(f"it chooses its members by {rule}. List them instead.")
        first, *others = self._referenced_sets("set", words, of)
        if rule == "NOT":
            self.deck.count_entries(len(self.deck.defined(of)))
            return set(self.deck.defined(of)).difference(first, *others)
        if rule == "AND":
            return first.intersection(*others)
        return first.union(*others) if rule == "OR" else first.difference(*others)

    def _of_properties(self, words: list[str]) -> set[Label]:
        if "THRU" in words:
            raise InputError("it gives a range of properties. List them instead.")
        return set().union(*(self.deck.members(str(integer(word)), "elements") for word in words))

    def _listed(self, words: list[str], of: ItemKind) -> set[Label]:
        """Read numbers, ALL, and ranges such as 1 THRU 9, with optional BY 2 and EXCEPT 3 5."""
        members: set[Label] = set()
        left = words[::-1]

        def takes(keyword: str) -> bool:
            return left[-1:] == [keyword] and bool(left.pop())

        def number() -> int:
            return integer(left.pop() if left else "")

        while left:
            if takes("ALL"):
                span = range(10**18)
            elif left[-2:-1] == ["THRU"]:
                first, _, last = number(), left.pop(), number()
                span = range(first, last + 1, max(number(), 1) if takes("BY") else 1)
            else:
                members.add(number())
                continue
            inside = set(self.deck.within(span, of))
            if takes("EXCEPT"):
                # The exceptions are in ascending order, and end at ENDTHRU or beyond the range.
                least = span.start
                while left and is_integer(left[-1]) and least <= int(left[-1]) < span.stop:
                    inside.discard(least := number())
                if left and left[-1] != "ENDTHRU" and integer(left[-1]) in span:
                    raise InputError("its exceptions are not in ascending order. Sort them.")
            takes("ENDTHRU")
            members |= inside
        return members
