"""Joining the pieces, blocks or grids of a file, each of which numbers its own nodes."""

import logging
from dataclasses import replace

import numpy as np

from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..listing import SURFACES, Listing

logger = logging.getLogger(__name__)

# The names of a piece and of the groups that it is in.
Titles = tuple[str, ...]


def joined(pieces: list[tuple[Titles, Listing]]) -> Listing:
    """Join pieces into one listing. If there are several, their titles become sets of cells."""
    if not pieces:
        raise InputError("the file holds no mesh. Export it with the plate's elements.")
    if len(pieces) == 1:
        return pieces[0][1]
    points, numberings = _common_nodes([piece.points for _, piece in pieces])
    listing = Listing(points, repeats_cells=True)
    for (titles, piece), nodes in zip(pieces, numberings, strict=True):
        cells = listing.cell_count + np.arange(piece.cell_count)
        listing.cell_count += piece.cell_count
        for block in piece.blocks:
            block.require_nodes(len(nodes))
            listing.blocks.append(
                replace(block, nodes=nodes[block.nodes], indices=cells[block.indices])
            )
        for name, parts in piece.node_sets.items():
            listing.node_sets[name] += [nodes[part] for part in parts]
        for name, parts in piece.cell_sets.items():
            listing.cell_sets[name] += [cells[part] for part in parts]
        for title in filter(None, titles):
            listing.cell_sets[title].append(cells)
            listing.single_sets.add(title)
    _add_numbered_sets(listing, [piece for _, piece in pieces if piece.numbered_by])
    return listing


def _add_numbered_sets(listing: Listing, numbered: list[Listing]) -> None:
    """Name the set `array=3` also `3` in all pieces, if any piece does so for that array."""
    arrays = {piece.numbered_by for piece in numbered}
    for name, parts in list(listing.cell_sets.items()):
        array, _, number = name.rpartition("=")
        if array in arrays:
            listing.cell_sets[number] += parts
    of_faces = {x.numbered_by for x in numbered if any(b.shape in SURFACES for b in x.blocks)}
    if len(of_faces) > 1:
        logger.warning(
            'A plain number selects cells from each of the arrays %s. Name one, as in "%s=1".',
            *(", ".join(sorted(of_faces)), min(of_faces)),
        )


def _common_nodes(pieces: list[FloatArray]) -> tuple[FloatArray, list[IntArray]]:
    """Return the points of all pieces, and the index among them of each piece's points.

    Exactly equal points become one node, unless a piece has that point twice, as along a crack.
    Pieces with identical lists of points share all their nodes.
    """
    pieces = [np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) for points in pieces]
    distinct = {points.tobytes(): points for points in pieces}
    points = np.concatenate(list(distinct.values()))
    counts = [len(part) for part in distinct.values()]
    _, first, unique_index = np.unique(points, axis=0, return_index=True, return_inverse=True)
    unique_index = unique_index.ravel()
    owners = np.repeat(np.arange(len(counts)), counts)
    pairs, repeats = np.unique(owners * len(first) + unique_index, return_counts=True)
    is_cracked = np.isin(unique_index, pairs[repeats > 1] % max(len(first), 1))
    nodes = np.where(is_cracked, np.arange(len(points)), first[unique_index])
    if len(distinct) > 1:
        logger.warning(
            "The file's %d pieces make one mesh, joined at the %d nodes where they coincide.",
            len(distinct),
            len(np.unique(nodes[nodes != np.arange(len(points))])),
        )
    numberings = dict(zip(distinct, np.split(nodes, np.cumsum(counts)[:-1]), strict=True))
    return points, [numberings[part.tobytes()] for part in pieces]
