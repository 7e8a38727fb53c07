"""Nastran's grid points and coordinate systems."""

import re

import numpy as np

from sca_plate.toolkit import FloatArray, InputError

from .deck import (
    integer,
    located,
    real,
)
from .nastran_cards import Card

_MAX_NESTED_SYSTEMS = 50


class Grids:
    """Positions in the basic system, through any chain of coordinate systems."""

    def __init__(self, cards: list[Card]) -> None:
        self.cards: dict[int, Card] = {}
        self.systems: dict[int, Card] = {}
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
                        second = Card(card.name, card.fields[4:], card.line)
                        self.systems[integer(card[4])] = second

    def position(self, grid: Card, depth: int = 0) -> list[float]:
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

    def _frame(self, card: Card, depth: int) -> tuple[FloatArray, FloatArray]:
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
