"""Abaqus and CalculiX input files. meshio does not follow parts, instances or most sets."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sca_plate.toolkit import FloatArray, InputError

from ..listing import ElementType, Listing, cut_short, solid_element
from .abaqus_cards import Card, read_cards, records, scopes, split
from .deck import (
    Deck,
    Label,
    Line,
    integer,
    located,
    real,
    warn_of_other_elements,
    within,
)

logger = logging.getLogger(__name__)

# The digit after each family is its node count.
_FACE = re.compile(r"(?:D?S|STRI|CPS|CPEG?|D?CG?AX|(?:M|R|SFM)3D|[AD]C2D|COH2D)([34689])")
_LINE = re.compile(r"(?:T|RB?)[23]D[23]|(?:B|PIPE)[23][123]")
_SOLID = re.compile(r"[A-Z]*C3D|SC[68]|CSS8|COH3D|GK3D|CCL")
_SHAPELESS = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT|HEATCAP")
_UNREAD = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_SETS = ("NSET", "ELSET", "SURFACE")


def read_abaqus(path: Path) -> Listing:
    cards = list(read_cards(path))
    if not any(card.keyword == "NODE" for card in cards):
        raise InputError("the file has no *Node block. Export the mesh as an Abaqus input file.")
    outside, parts, instances = scopes(cards)
    assembly = _Assembly()
    if not instances:
        for part in parts.values():
            assembly.place(part[0]["NAME"] if len(parts) > 1 else "", _Assembly().read(part))
    for instance in instances:
        name = instance[0]["PART"]
        if name.casefold() not in parts:
            raise InputError(f"an instance uses the part {name!r}, which is not defined. Add it.")
        placed = _Assembly().read(parts[name.casefold()] + instance)
        placed.move(instance[0].rows)
        assembly.place(instance[0]["NAME"], placed)
    unused = parts.keys() - {instance[0]["PART"].casefold() for instance in instances}
    if instances and unused:
        logger.warning("Parts with no instance are left out: %s.", ", ".join(sorted(unused)))
    assembly.read(outside)
    warn_of_other_elements(assembly.others)
    return assembly.finished().listing(may_be_cut=cards[-1].keyword == "ELEMENT")


class _Assembly:
    """A part, or the whole assembly. Sets are kept under case-folded names while reading."""

    def __init__(self) -> None:
        self.deck = Deck()
        self.spellings: dict[str, str] = {}
        self.others: Counter[str] = Counter()
        # The sets of instances, by the names they have in their parts.
        self.short_names: dict[str, list[str]] = {}

    def read(self, cards: list[Card]) -> "_Assembly":
        # Sets come last, because their ranges hold only what is defined.
        for card in sorted(cards, key=lambda card: card.keyword in _SETS):
            if card.keyword == "NODE":
                self._read_nodes(card)
            elif card.keyword == "ELEMENT":
                self._read_elements(card)
            elif card.keyword == "SURFACE":
                self._read_surface(card)
            elif card.keyword in _SETS:
                self._read_set(card)
            elif card.keyword in _UNREAD and (card.rows or card.keyword != "SYSTEM"):
                with located(card.line):
                    raise _unread(f"*{card.keyword}")
        return self

    def move(self, rows: list[Line]) -> None:
        """An instance's translation, then its rotation about the axis through two points."""
        points = np.array(list(self.deck.nodes.values())).reshape(-1, 3)
        for index, row in enumerate(rows[:2]):
            with located(row):
                values = np.array([real(word) for word in (split(row.text) + [""] * 7)[:7]])
                rotates = index == 1 or values[6] != 0
                points = _rotated(points, values) if rotates else points + values[:3]
        self.deck.nodes = dict(zip(self.deck.nodes, points.tolist(), strict=True))

    def place(self, instance: str, part: "_Assembly") -> None:
        """Add a part, with the instance's name in front of its numbers and the names of sets."""
        prefix = f"{instance}." if instance else ""
        self.spellings[prefix.casefold()] = prefix

        def labels(members: Iterable[Label]) -> list[Label]:
            return [f"{prefix}{member}" if prefix else member for member in members]

        for label, point in zip(labels(part.deck.nodes), part.deck.nodes.values(), strict=True):
            self.deck.add_node(label, point)
        elements = part.deck.elements
        for label, element in zip(labels(elements), elements.values(), strict=True):
            self.deck.add_element(label, element and (element[0], labels(element[1])))
        for sets, theirs in zip(self._both_sets(), part._both_sets(), strict=True):
            for key, members in theirs.items():
                name = part.spellings[key]
                self._extend(sets, prefix + name, labels(members))
                self.short_names.setdefault(name, []).append((prefix + name).casefold())
        self.others += part.others

    def finished(self) -> Deck:
        """The deck, its sets spelt as in the file. A part's set also goes by its short name."""
        free = {
            n: keys for n, keys in self.short_names.items() if n.casefold() not in self.spellings
        }
        for sets in self._both_sets():
            for name, keys in free.items():
                for key in sets.keys() & keys:
                    self._extend(sets, name, sets[key])
        nodes, elements = (
            {self.spellings[key]: members for key, members in sets.items()}
            for sets in self._both_sets()
        )
        return Deck(self.deck.nodes, self.deck.elements, nodes, elements)

    def _both_sets(self) -> tuple[dict[str, list[Label]], dict[str, list[Label]]]:
        return self.deck.node_sets, self.deck.element_sets

    def _extend(self, sets: dict[str, list[Label]], name: str, members: list[Label]) -> None:
        self.spellings.setdefault(name.casefold(), name)
        sets[name.casefold()] = list(dict.fromkeys([*sets.get(name.casefold(), []), *members]))

    def _label(self, word: str) -> Label:
        instance, dot, number = word.replace('"', "").rpartition(".")
        prefix = self.spellings.get(instance.casefold() + dot, instance + dot)
        return f"{prefix}{integer(number)}" if prefix else integer(number)

    def _read_nodes(self, card: Card) -> None:
        labels: list[Label] = []
        for row in card.rows:
            with located(row):
                if card.options.get("SYSTEM", "R").upper() != "R":
                    raise _unread("*NODE with SYSTEM=")
                number, *words = split(row.text)
                labels.append(integer(number))
                self.deck.add_node(labels[-1], [real(word) for word in [*words, "", "", ""][:3]])
        if "NSET" in card.options:
            self._extend(self.deck.node_sets, card["NSET"], labels)

    def _read_elements(self, card: Card) -> None:
        kind = card["TYPE"].upper()
        face = _FACE.match(kind)
        labels: list[Label] = []
        for row, (number, *words) in records(card.rows, int(face[1]) if face else 0):
            with located(row):
                labels.append(integer(number))
                shape = _shape(kind, number, len(words))
                self.deck.add_element(labels[-1], shape and (shape, list(map(self._label, words))))
        if labels and not face:
            self.others[kind] += len(labels)
        if "ELSET" in card.options:
            self._extend(self.deck.element_sets, card["ELSET"], labels)

    def _read_set(self, card: Card) -> None:
        of_nodes = card.keyword == "NSET"
        sets = self.deck.node_sets if of_nodes else self.deck.element_sets
        defined = self.deck.nodes if of_nodes else self.deck.elements
        prefix = f"{card['INSTANCE']}." if "INSTANCE" in card.options else ""
        members: list[Label] = []
        if of_nodes and "ELSET" in card.options:
            labels = self._members(prefix + card["ELSET"], self.deck.element_sets)
            elements = filter(None, map(self.deck.elements.get, labels))
            members += [node for _, nodes in elements for node in nodes]
        for row in card.rows:
            words = [word for word in split(row.text) if word]
            with located(row):
                if "GENERATE" in card.options:
                    members += self._generated(words, prefix, defined)
                else:
                    members += [x for word in words for x in self._members(prefix + word, sets)]
        self._extend(sets, card[card.keyword], members)

    def _members(self, word: str, sets: dict[str, list[Label]]) -> list[Label]:
        """What an entry of a set stands for: an earlier set, or one number."""
        key = word.replace('"', "").casefold()
        if key in sets:
            return sets[key]
        if not key.rpartition(".")[2].isdecimal():
            raise InputError(f"the set {word!r} is not defined before its use. Define it earlier.")
        return [self._label(word)]

    def _generated(self, words: list[str], prefix: str, defined: Collection[Label]) -> list[Label]:
        first, last, step = map(integer, [*words, "1"][:3] if len(words) > 1 else words * 3)
        if step < 1:
            raise InputError(f"the step of a generated set is {step}. Make it 1 or more.")
        span = range(first, last + 1, step)
        prefix = self.spellings.get(prefix.casefold(), prefix)
        if not prefix:
            return within(span, defined)
        numbers = span if len(span) < len(defined) else within(span, _numbers(defined))
        return [label for number in numbers if (label := f"{prefix}{number}") in defined]

    def _read_surface(self, card: Card) -> None:
        """A surface is a set of nodes, of elements, or of lines along sides such as S1 or E1."""
        kind = card.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("NODE", "ELEMENT") or card.options.keys() & {"COMBINE", "CROP"}:
            logger.warning("The surface %r lists no nodes or sides, and is not read.", card["NAME"])
            return
        sets = self.deck.node_sets if kind == "NODE" else self.deck.element_sets
        members: list[Label] = []
        for row in card.rows:
            word, side, *_ = [*split(row.text), ""]
            with located(row):
                labels = self._members(word, sets)
            is_side = kind == "ELEMENT" and re.fullmatch(r"[SE][1-4]", side.upper())
            members += self._add_sides(labels, int(side[1])) if is_side else labels
        # Surfaces have names of their own, which a set may also have.
        taken = card["NAME"].casefold() in self.spellings
        self._extend(sets, f"surface {card['NAME']}" if taken else card["NAME"], members)

    def _add_sides(self, labels: list[Label], side: int) -> list[Label]:
        lines: list[Label] = []
        for label in labels:
            lines.append(f"{label} side {side}")
            shape, nodes = self.deck.elements.get(label) or ("point", [])
            corners = nodes[: {"quad": 4, "triangle": 3}.get(shape, 0)]
            if side <= len(corners):
                ends = [corners[side - 1], corners[side % len(corners)]]
                self.deck.add_element(lines[-1], ("line", ends))
        return lines


def _numbers(labels: Iterable[Label]) -> set[Label]:
    tails = (str(label).rpartition(".")[2] for label in labels)
    return {int(tail) for tail in tails if tail.isdecimal()}


def _shape(kind: str, label: str, node_count: int) -> ElementType | None:
    if face := _FACE.match(kind):
        if node_count != int(face[1]):
            raise cut_short(f"element {label} of type {kind} has {node_count} nodes")
        return "triangle" if node_count in (3, 6) else "quad"
    if _LINE.match(kind):
        if node_count < 2:
            raise cut_short(f"element {label} of type {kind} has {node_count} nodes")
        return "line"
    if _SOLID.match(kind):
        raise solid_element(label, kind)
    if _SHAPELESS.match(kind):
        return None
    raise InputError(f"element {label} has the unknown type {kind}. Use shells such as S4 and S3.")


def _rotated(points: FloatArray, values: FloatArray) -> FloatArray:
    origin, axis, angle = values[:3], values[3:6] - values[:3], values[6]
    if not angle:
        return points
    if not axis.any():
        raise InputError("the instance's axis of rotation has no length. Give two points on it.")
    rotation = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis), degrees=True)
    return origin + (points - origin) @ rotation.as_matrix().T


def _unread(what: str) -> InputError:
    return InputError(
        f"{what} is not read. Write every node and element out in global Cartesian coordinates, "
        "as Abaqus/CAE does on export."
    )
