"""The offset between neighbouring unit cells, from a TexGen export's periodic constraints."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from ...toolkit import FloatArray, InputError
from ...toolkit.decks import Card
from .hexahedra import BrickGrid
from .texgen_decks import data_words, members

_FIX = "Export a whole unit cell, with plain periodic conditions or none."


def stagger(
    cards: list[Card],
    sets: dict[str, FloatArray],
    positions: Callable[[FloatArray], FloatArray],
    grid: BrickGrid,
) -> int:
    """Return the offset along x, in voxels, of the next box along y.

    `positions` returns the coordinates (n, 3) of node numbers, with NaN for nodes outside the mesh.
    """
    voxel, shifts = np.divide(grid.size, grid.shape), set()
    for first, second in _tied_nodes(cards, sets):
        moves = (positions(first) - positions(second)) / voxel
        if moves.size and not np.isnan(moves).any():
            shifts |= _shifts(
                moves, grid.shape, " and ".join(f"{x[0]:.0f}" for x in (first, second))
            )
    for card in cards:
        if card.keyword == "PARAMETER" and (found := re.search(r"(?im)^ *OFF1 *=(.*)", card.text)):
            shifts.add(_whole_voxels(float(found[1]) / voxel[0]) % grid.shape[0])
    if len(shifts) > 1:
        raise InputError(f"its periodic conditions move the next box by different offsets. {_FIX}")
    if "FACEG" in sets and not shifts:
        raise InputError(f"it is a staggered domain, but does not give its offset. {_FIX}")
    return shifts.pop() if shifts else 0


def _tied_nodes(
    cards: list[Card], sets: dict[str, FloatArray]
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the first two sets of nodes of each constraint. Any others only apply the strain."""
    pairs = set()
    for card in cards:
        if card.keyword == "MPC":
            pairs |= {(words[1], words[2]) for words in data_words(card) if len(words) > 2}
        elif card.keyword == "EQUATION":
            pairs |= set(_equated(card))
    for pair in sorted(pairs):
        first, second = (members(word, sets) for word in pair)
        if len(first) == len(second):
            yield first, second


def _equated(card: Card) -> Iterator[tuple[str, str]]:
    """Yield each equation's first two nodes. It lists a count, then node, direction and factor."""
    words, start = [word for line in data_words(card) for word in line], 0
    while start < len(words):
        count = abs(int(words[start]))
        if count > 1:
            yield words[start + 1], words[start + 4]
        start += 1 + 3 * count


def _shifts(moves: FloatArray, shape: tuple[int, ...], nodes: str) -> set[int]:
    """Return the offset along x if the `moves` lead to the next box along y, or else no offset."""
    x, y, z = np.rint(moves[0]).astype(int).tolist()
    is_uniform = np.abs(moves - (x, y, z)).max() < 0.2  # voxels; chosen to allow for rounding
    if not is_uniform or y % shape[1] or z % shape[2] or (x % shape[0] and not y):
        raise InputError(
            f"its constraints tie the nodes {nodes}, and more, in a way that does not repeat the "
            f"box along x and y, as those of a mirrored or sheared cell do. {_FIX}"
        )
    return {x * (y // shape[1]) % shape[0]} if y else set()


def _whole_voxels(voxels: float) -> int:
    if abs(voxels - round(voxels)) > 0.05:  # chosen to allow for a rounded offset
        raise InputError(
            f"it is staggered by {voxels:.3g} voxels, which is not a whole number. {_FIX}"
        )
    return round(voxels)
