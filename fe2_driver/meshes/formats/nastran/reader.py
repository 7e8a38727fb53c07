"""The reader of Nastran bulk data. meshio ignores coordinate systems and misreads some fields."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import Line, located

from ...listing import CORNERS, ElementType, Listing, solid_element
from ..deck import (
    Deck,
    DeckElement,
    Label,
    LocalSystem,
    Role,
    axes_through,
    cartesian,
    note_unused,
    warn_of_unread,
)
from ..numbers import integer, is_integer, is_zero, real
from .cards import BulkCard, BulkData, bulk_data
from .sets import SET_CARDS, NastranSets, set_name

logger = logging.getLogger(__name__)

# The role, shape and largest node count of each card.
_ELEMENTS: dict[str, tuple[Role, ElementType, int]] = {
    **dict.fromkeys(("CQUAD4", "CQUAD4K", "CQUADR"), ("shell", "quad", 4)),
    **dict.fromkeys(("CTRIA3", "CTRIA3K", "CTRIAR"), ("shell", "triangle", 3)),
    "CTRIA6": ("shell", "triangle", 6),
    "CQUAD8": ("shell", "quad", 8),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("shell", "quad", 9)),
    **{f"CPLSTS{n}": ("plane stress", "quad" if n % 3 else "triangle", n) for n in (3, 4, 6, 8)},
    **{f"CPLSTN{n}": ("substitute", "quad" if n % 3 else "triangle", n) for n in (3, 4, 6, 8)},
    "CSHEAR": ("substitute", "quad", 4),
    **dict.fromkeys(("CBAR", "CBEAM", "CBEAM3", "CBEND", "CROD", "CTUBE"), ("other", "line", 2)),
}
# The index of the field that offsets a shell from its grid points, for each card.
_OFFSET_FIELDS = {"CQUAD4": 7, "CQUADR": 7, "CTRIA3": 6, "CTRIAR": 6, "CQUAD8": 15, "CTRIA6": 9}
_OFFSET_FIELDS |= {"CQUAD4K": 7, "CTRIA3K": 6, "PSHELL": 12}
_SOLID = re.compile(r"CI?HEX|CTETRA|CPENTA|CPYRA|CWEDGE")
_REFUSED = re.compile(
    r"=|CQUAD|CQDM|CTRIA|CTRAX|CTRMEM|EGRID|GRIDG|CGEN|BEGIN|(GRID|CORD|SET|SPC)\w*\W"
)
_OTHER_ELEMENT = re.compile(
    r"CELAS|CDAMP|CMASS|CONM|CONROD|CBUSH|CGAP|CVISC|CWELD|CFAST|CSEAM|CHBDY|CAABSF|PLOTEL"
    r"|RBE|RBAR|RROD|RSPLINE|RTRPLT|RJOINT"
)
# Prefixes of the cards that cannot change the mesh: properties, materials, loads, supports,
# aerodynamics, design and the solver's settings.
_HARMLESS = re.compile(
    r"P|MAT|CREEP|NSM|FORCE|MOMENT|LOAD|LSEQ|GRAV|ACCEL|RFORCE|[RT]LOAD|TEMP|TIC|RAND|Q[A-Z]|CONV"
    r"|RAD|SPC|SUPORT|[ABCQU]SET|OMIT|[SE]POINT|SEQGP|GRDSET|CORD|BAROR|BEAMOR|SNORM|TAB|EIG|NL"
    r"|TSTEP|FREQ|ITER|MDLPRM|D(?!MIG|VGRID)|AE|CAERO|SPLINE|FL[FU]|MKAERO|TRIM|GUST|MONPNT|ECHO"
)
_MODEL_DATA = re.compile(r"PSHELL|PCOMP|MAT|NSM|SPC|FORCE|MOMENT|PLOAD|GRAV|ACCEL|RFORCE|TEMP")
_MAX_NESTED_SYSTEMS = 50  # stops a cycle well before Python's recursion limit


def read_nastran(path: Path) -> Listing:
    bulk = bulk_data(path)
    deck = Deck()
    grids = _Grids(bulk.cards)
    # BAROR and BEAMOR give the property of a CBAR or CBEAM that has none.
    properties = {f"C{x.name[:-2]}": x[1] for x in bulk.cards if x.name in ("BAROR", "BEAMOR")}
    other_roles = dict(_other_properties(bulk.cards))
    # A mass or a rigid element may have the number of a shell, so the shells are read first.
    for card in sorted(bulk.cards, key=lambda card: bool(_OTHER_ELEMENT.match(card.name))):
        with located(card.line):
            if card.name == "GRID":
                deck.add_node(integer(card[0]), grids.position(card))
            else:
                _add_element(deck, card, properties, other_roles)
    if not grids.cards:
        raise InputError("the file has no GRID cards. Export the mesh as Nastran bulk data.")
    property_sets = {found.name for found in deck.sets.values()}
    NastranSets(deck, bulk.cards).read(bulk.set_names)
    listing = deck.listing()
    # Gmsh writes the numbers of its curves and of its surfaces as properties.
    listing.single_sets.update(listing.cell_sets.keys() - property_sets)
    warn_of_unread(_unread(bulk.cards))
    note_unused(card.name for card in bulk.cards if _MODEL_DATA.match(card.name))
    _check_end(deck, bulk)
    return listing


def _other_properties(cards: list[BulkCard]) -> Iterator[tuple[str, tuple[str, Role]]]:
    """Yield each property whose elements are not shells, with a description and their role."""
    rigid = {card[0] for card in cards if card.name == "MATRIG"}
    for card in cards:
        if card.name in ("PLPLANE", "PLCOMP") or (card.name == "PSHELL" and card[3] == "-1"):
            meaning: tuple[str, Role] = "in plane strain", "substitute"
        elif card.name == "PSHELL" and card[1] in rigid:
            meaning = "of a rigid material", "other"
        else:
            continue
        with located(card.line):
            yield set_name(card[0]), meaning


def _add_element(
    deck: Deck,
    card: BulkCard,
    default_properties: dict[str, str],
    other_roles: dict[str, tuple[str, Role]],
) -> None:
    label: Label
    if card.name in _ELEMENTS:
        role, shape, node_count = _ELEMENTS[card.name]
        label, corner_count = integer(card[0]), CORNERS[shape]
        nodes: list[Label] = [integer(card[2 + i]) for i in range(corner_count)]
        middles = card.fields[2 + corner_count : 2 + node_count]
        if any(word.strip("0") for word in middles):
            # A side whose node is omitted is straight, and repeats its first corner instead.
            words = [*middles, *[""] * corner_count][: max(corner_count, len(middles))]
            nodes += [integer(x) if x.strip("0") else nodes[i % 4] for i, x in enumerate(words)]
        if indented := next((word for word in card.fields if word in _ELEMENTS), None):
            raise InputError(f"a {indented} is indented, so it continues this card. Move it left.")
        kind, name = card.name, set_name(card[1] or default_properties.get(card.name) or card[0])
        if role == "shell" and name in other_roles:
            what, role = other_roles[name]
            kind = f"{kind} {what}"
        deck.add_element(label, DeckElement(kind, role, shape, nodes))
        deck.extend(name, "elements", [label])
    elif _OTHER_ELEMENT.match(card.name):
        nodes = [int(word) for word in card.fields[1:] if is_integer(word)]
        is_unused = is_integer(card[0]) and int(card[0]) not in deck.elements
        label = int(card[0]) if is_unused else f"{card.name} {len(deck.elements)}"
        deck.add_element(label, DeckElement(card.name, "other", None, nodes))
    elif _SOLID.match(card.name):
        raise solid_element(card[0], card.name)
    elif _REFUSED.match(card.name):
        raise InputError(
            f"the card {card.line.text[:24].strip()!r} is not read. Write the mesh out in one bulk "
            "data section as GRID, CQUAD4 and CTRIA3 cards, with fields of 8 columns or between "
            "commas."
        )


def _unread(cards: list[BulkCard]) -> Iterator[tuple[str, Line]]:
    """Yield the skipped cards and offsets that may affect the mesh, with their lines."""
    for card in cards:
        if card.name in _OFFSET_FIELDS:
            if not is_zero(card[_OFFSET_FIELDS[card.name]]):
                yield f"ZOFFS of {card.name}", card.line
        elif card.name in ("PCOMP", "PCOMPG", "PCOMPP") and _is_offset(card):
            yield f"Z0 of {card.name}", card.line
        elif not (
            card.name in ("GRID", *SET_CARDS, *_ELEMENTS)
            or _HARMLESS.match(card.name)
            or _OTHER_ELEMENT.match(card.name)
        ):
            yield card.name, card.line


def _is_offset(laminate: BulkCard) -> bool:
    """Return whether a laminate's bottom, Z0, is not half its thickness below the mesh."""
    if laminate.name == "PCOMPP":  # its plies are on other cards
        return bool(laminate[1])
    width, column = (4, 1) if laminate.name == "PCOMP" else (8, 2)
    total = thickness = 0.0
    try:
        for start in range(8, len(laminate.fields), width):
            if any(laminate.fields[start : start + width]):
                thickness = real(laminate[start + column]) or thickness
                total += thickness * (2 if laminate[7].startswith("SYM") else 1)
        # 1 % of the thickness is chosen to allow for rounded fields.
        return bool(laminate[1]) and abs(real(laminate[1]) + total / 2) > 0.01 * total
    except InputError:  # Z0 may be a word, such as TOP
        return True


def _check_end(deck: Deck, bulk: BulkData) -> None:
    if not bulk.begun and not bulk.ended:
        deck.warn_if_cut()
    elif not bulk.ended:
        last = bulk.cards[-1]
        is_cut = not any(last.fields) and not "ENDDATA".startswith(last.name)
        if is_cut or (last.name in _ELEMENTS and deck.unused_nodes()):
            raise InputError(
                f"the file seems truncated: it ends in {last.name[:8]} without ENDDATA, and has "
                f"{deck.unused_nodes()} grids in no element. Export it again, or add ENDDATA if it "
                "is whole."
            )
        logger.warning("The file has no ENDDATA. Check that it is not truncated.")


class _Grids:
    """Converts grid points to the basic system, through any chain of coordinate systems."""

    def __init__(self, cards: list[BulkCard]) -> None:
        self.cards: dict[int, BulkCard] = {}
        self.definitions: dict[int, list[BulkCard]] = {}
        self.systems: dict[int, LocalSystem] = {}
        self.default_system = ""
        for card in cards:
            with located(card.line):
                if card.name == "GRID":
                    self.cards[integer(card[0])] = card
                elif card.name == "GRDSET":
                    self.default_system = card[1]
                elif re.fullmatch(r"CORD[12][RCS]", card.name):
                    self.definitions.setdefault(integer(card[0]), []).append(card)
                    if card.name[4] == "1" and card[4]:
                        second = BulkCard(card.name, card.fields[4:], card.line)
                        self.definitions.setdefault(integer(card[4]), []).append(second)

    def position(self, grid: BulkCard, depth: int = 0) -> list[float]:
        if any(grid.fields[8:]):
            raise InputError(
                f"GRID {grid[0]} has too many fields. Start the next card in the first column."
            )
        if not (is_integer(grid[5]) or is_zero(grid[5])):
            raise InputError(
                f"GRID {grid[0]} has {grid[5][:20]!r} in the field after z, which takes a whole "
                "number. Move the coordinates into their columns, or put commas between them."
            )
        local = [real(grid[i]) for i in (2, 3, 4)]
        return self._basic(grid[1] or self.default_system, local, depth)

    def _basic(self, system: str, local: list[float], depth: int) -> list[float]:
        number = integer(system or "0")
        if number == 0:
            return local
        if number not in self.definitions or depth > _MAX_NESTED_SYSTEMS:
            raise InputError(
                f"coordinate system {number} is undefined, defined through itself, or on a card "
                "that is not read. Give it a CORD1 or CORD2 card."
            )
        card = self.definitions[number][0]
        if number not in self.systems:
            first, *others = (self._system(x, depth + 1) for x in self.definitions[number])
            kinds = {other.name[-1] for other in self.definitions[number]}
            is_same = all(np.allclose(np.vstack(x), np.vstack(first)) for x in others)
            if len(kinds) > 1 or not is_same:
                raise InputError(f"coordinate system {number} is defined twice. Renumber one.")
            self.systems[number] = first
        return self.systems[number].position(cartesian(card.name[-1], local))

    def _system(self, card: BulkCard, depth: int) -> LocalSystem:
        """Build a system from three points: the origin, one on z, and one in the x-z plane."""
        if card.name[4] == "2":
            starts = (2, 5, 8) if len(card.fields) > 8 else (2, 5)
            rows = [[real(card[start + i]) for i in range(3)] for start in starts]
            points = [self._basic(card[1], row, depth) for row in rows]
        else:
            grids = [self.cards.get(integer(card[i])) for i in (1, 2, 3)]
            points = [self.position(grid, depth) for grid in grids if grid]
        if len(points) < 3:
            raise InputError(f"coordinate system {card[0]} has no axes. Give it three points.")
        origin, on_z, in_xz = np.array(points)
        with located(card.line):
            return LocalSystem(origin, axes_through(on_z - origin, in_xz - origin)[[1, 2, 0]])
