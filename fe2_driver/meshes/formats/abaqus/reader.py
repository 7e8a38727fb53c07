"""The reader of Abaqus and CalculiX input. meshio ignores parts, instances and most sets."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sca_plate.toolkit import FloatArray, InputError
from sca_plate.toolkit.decks import Card, Line, located, split

from ...listing import Listing
from ..deck import Deck, Label, LocalSystem, axes_through, cartesian, note_unused, warn_of_unread
from ..numbers import integer, real
from .elements import read_elements
from .keywords import model_keywords, read_mesh_cards, scopes, unread_keywords
from .sets import AbaqusSets

logger = logging.getLogger(__name__)


def read_abaqus(path: Path) -> Listing:
    cards = read_mesh_cards(path)
    unread = list(unread_keywords(cards))
    if not any(card.keyword == "NODE" for card in cards):
        raise InputError("the file has no *Node block. Export the mesh as an Abaqus input file.")
    outside, parts, instances = scopes(cards)
    assembly = _Assembly(cards)
    if not instances:
        for part in parts.values():
            assembly.add_instance(part[0]["NAME"] if len(parts) > 1 else "", part)
    for instance in instances:
        name = instance[0]["PART"]
        if name.casefold() not in parts:
            raise InputError(f"an instance uses the part {name!r}, which is not defined. Add it.")
        part = parts[name.casefold()]
        assembly.add_instance(instance[0]["NAME"], part + instance, instance[0].rows)
    unused = parts.keys() - {instance[0]["PART"].casefold() for instance in instances}
    if instances and unused:
        logger.warning("Parts with no instance are left out: %s.", ", ".join(sorted(unused)))
    deck = assembly.finished(outside)
    warn_of_unread(unread)
    note_unused(model_keywords(cards))
    if cards[-1].keyword == "ELEMENT":
        deck.warn_if_cut()
    listing = deck.listing()
    listing.single_sets.update(listing.cell_sets)
    return listing


class _Assembly:
    """Collects the positioned instances, and the cards outside them, in one deck."""

    def __init__(self, cards: list[Card]) -> None:
        self.deck = Deck()
        self.sets = AbaqusSets(self.deck)
        # For each name of a set in a part, its full names "Instance.Set".
        self.short_names: dict[str, list[str]] = {}
        self.names = [card.options.get("NAME", "") for card in cards if card.keyword == "ASSEMBLY"]
        heading = (row.text for card in cards if card.keyword == "HEADING" for row in card.rows)
        self.by_meshio = any("written by meshio" in text for text in heading)

    def add_instance(self, instance: str, cards: list[Card], moves: Iterable[Line] = ()) -> None:
        """Add a part, with the instance's name before its numbers and the names of its sets."""
        part = Deck()
        self._read(cards, AbaqusSets(part))
        prefix = f"{instance}." if instance else ""
        for spelling in (prefix, *(f"{name}.{prefix}" for name in self.names)):
            self.sets.prefixes[spelling.casefold()] = prefix

        def labels(members: Iterable[Label]) -> list[Label]:
            return [f"{prefix}{member}" if prefix else member for member in members]

        points = _moved(np.array(list(part.nodes.values())).reshape(-1, 3), moves)
        for label, point in zip(labels(part.nodes), points.tolist(), strict=True):
            self.deck.add_node(label, point)
        for label, element in zip(labels(part.elements), part.elements.values(), strict=True):
            self.deck.add_element(label, element._replace(nodes=labels(element.nodes)))
        for part_set in part.sets.values():
            self.deck.set_named(prefix + part_set.name).problem = part_set.problem
            for of, members in part_set.members.items():
                self.deck.count_entries(len(members))
                self.deck.extend(prefix + part_set.name, of, labels(members))
            self.short_names.setdefault(part_set.name, []).append(prefix + part_set.name)

    def finished(self, cards: list[Card]) -> Deck:
        """Read the cards outside the parts, and give each "Instance.Set" the name "Set" too."""
        self._read(cards, self.sets)
        taken = set(self.deck.sets)
        for name, long_names in self.short_names.items():
            if name.casefold() not in taken:
                union = self.deck.set_named(name)
                for part_set in map(self.deck.set_named, long_names):
                    union.problem = union.problem or part_set.problem
                    for of, members in part_set.members.items():
                        self.deck.extend(name, of, members)
        return self.deck

    def _read(self, cards: list[Card], sets: AbaqusSets) -> None:
        system = None
        for card in cards:
            if card.keyword == "NODE":
                _read_nodes(card, sets.deck, system)
            elif card.keyword == "ELEMENT":
                labels = []
                for row, label, element in read_elements(card, sets.label, self.by_meshio):
                    with located(row):
                        sets.deck.add_element(label, element)
                    labels.append(label)
                if card.options.get("ELSET"):
                    sets.deck.extend(card["ELSET"], "elements", labels)
            elif card.keyword in ("SYSTEM", "INSTANCE"):  # a part's system ends with the part
                with located(card.line):
                    system = _system(card.rows) if card.keyword == "SYSTEM" and card.rows else None
        sets.read(cards)


def _read_nodes(card: Card, deck: Deck, system: LocalSystem | None) -> None:
    kind = card.value("SYSTEM") or "R"
    if kind not in ("R", "C"):
        raise InputError(
            f"{card.line.location}: *NODE with SYSTEM={kind[:40]} is not read. Give rectangular or "
            "cylindrical coordinates."
        )
    labels = []
    for row in card.rows:
        with located(row):
            number, *words = split(row.text)
            # Entries after the coordinates give a normal.
            point = cartesian(kind, [real(word) for word in [*words, "", "", ""][:3]])
            labels.append(integer(number))
            deck.add_node(labels[-1], system.position(point) if system else point)
    if card.options.get("NSET"):
        deck.extend(card["NSET"], "nodes", labels)


def _reals(row: Line, most: int) -> FloatArray:
    """Return the line's numbers (most,), with zeros for blank and missing entries."""
    words = split(row.text.rstrip(", \t"))
    if len(words) > most:
        raise InputError(f"expected {most} numbers at most, got {len(words)}. Correct the line.")
    return np.array([real(word) for word in words] + [0.0] * (most - len(words)))


def _system(rows: list[Line]) -> LocalSystem:
    """Read *SYSTEM: the origin and a point on x, then optionally a point in the x-y plane."""
    if len(rows) > 2:
        raise InputError(f"*SYSTEM has {len(rows)} data lines. Give two at most.")
    origin, on_x = _reals(rows[0], 6).reshape(2, 3)
    if len(rows) == 2:
        return LocalSystem(origin, axes_through(on_x - origin, _reals(rows[1], 3) - origin))
    if not any(split(rows[0].text)[3:]) or (on_x == origin).all():
        return LocalSystem(origin, np.eye(3))
    # The local z is the global z, and x is projected onto the plane normal to it.
    return LocalSystem(origin, axes_through(np.eye(3)[2], on_x - origin)[[1, 2, 0]])


def _moved(points: FloatArray, rows: Iterable[Line]) -> FloatArray:
    """Apply an instance's translation, then its rotation about the axis through two points."""
    for index, row in enumerate(rows):
        with located(row):
            values = _reals(row, 7)
            if index > 1:
                raise InputError("*INSTANCE has more than two data lines. Remove this one.")
            # The first line is the rotation if the translation was a blank line, which is dropped.
            if index == 0 and not values[3:].any():
                points = points + values[:3]
            elif angle := values[6]:
                origin, axis = values[:3], values[3:6] - values[:3]
                if not (length := np.linalg.norm(axis)):
                    raise InputError(
                        "the instance's axis of rotation has no length. Give two points on it."
                    )
                rotation = Rotation.from_rotvec(angle % 360 * axis / length, degrees=True)
                points = origin + (points - origin) @ rotation.as_matrix().T
    return points
