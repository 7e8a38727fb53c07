"""Nastran's grid points and coordinate systems."""

import re

import numpy as np

from sca_plate.toolkit import InputError
from sca_plate.toolkit.decks import located

from ..deck import LocalSystem, axes_through, cartesian
from ..numbers import integer, is_integer, is_zero, real
from .cards import BulkCard

_MAX_NESTED_SYSTEMS = 50  # chosen to stop a cycle well before Python's recursion limit


class Grids:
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
            if len(kinds) > 1 or not all(
                np.allclose(np.vstack(x), np.vstack(first)) for x in others
            ):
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
