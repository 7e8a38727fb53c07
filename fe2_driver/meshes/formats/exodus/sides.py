"""The meaning of side numbers in Exodus II.

A plane element numbers its edges from 1. A shell numbers its two faces first, and its edges from 3.
"""

import logging

import numpy as np

from sca_plate.toolkit import InputError, IntArray

from ...listing import CORNERS, Listing
from ...topology import edge_keys

logger = logging.getLogger(__name__)

_FACES = 2


class Sides:
    """Converts side sets to cells. Each set is an array (2, n) of elements and side numbers.

    `types` has the Exodus element type of each block. For each element, `faces` is how many side
    numbers come before its first edge: 2 for a shell, and 0 for a plane element.
    """

    def __init__(
        self, listing: Listing, types: list[str], sets: list[IntArray], from_cubit: bool
    ) -> None:
        self.listing = listing
        self.corners = np.zeros((listing.cell_count, 4), int)
        self.counts, self.block, self.faces = np.zeros((3, listing.cell_count), int)
        in_space = listing.points.shape[1] == 3
        is_ambiguous = np.zeros(listing.cell_count, bool)
        # Some writers give shells the type QUAD, and only a side number of 5 or 6 reveals that.
        highest = np.zeros(listing.cell_count, int)
        for elements, sides in sets:
            np.maximum.at(highest, elements, sides)
        quads = [x for x, kind in zip(listing.blocks, types, strict=True) if kind.startswith("QUA")]
        hfits_shell_quads = in_space and any(highest[x.indices].max() > 4 for x in quads)
        for number, (block, kind) in enumerate(zip(listing.blocks, types, strict=True)):
            if (count := CORNERS[block.shape]) > 2:
                cells, is_shell_type = block.indices, "SHE" in kind
                self.corners[cells, :count] = block.nodes[:, :count]
                self.counts[cells], self.block[cells] = count, number
                if is_shell_type or (in_space and kind.startswith("TRI")):
                    self.faces[cells] = _FACES
                    is_ambiguous[cells] = is_shell_type != in_space
                elif hfits_shell_quads and kind.startswith("QUA"):
                    self.faces[cells] = _FACES
        sets = [found[:, is_ambiguous[found[0]]] for found in sets if is_ambiguous[found[0]].any()]
        if sets and not from_cubit and (highest <= self.counts)[is_ambiguous].all():
            self.faces[is_ambiguous] = self._likely_faces(sets, int(is_ambiguous.sum()))

    def cells(self, elements: IntArray, sides: IntArray, name: str) -> IntArray:
        """Return a side set's cells: a new line for an edge, and the element for a face or beam."""
        counts, edges = self.counts[elements], sides - self.faces[elements]
        if (wrong := (counts > 0) & ((sides < 1) | (edges > counts))).any():
            raise InputError(
                f"{name} lists side {sides[wrong][0]} of an element that has no such side. "
                "Correct the set."
            )
        is_edge = (counts > 0) & (edges > 0)
        lines = self.listing.add("line", self._ends(elements[is_edge], edges[is_edge]))
        return np.concatenate([elements[~is_edge], lines])

    def _ends(self, elements: IntArray, edges: IntArray) -> IntArray:
        steps = np.column_stack([edges - 1, edges % self.counts[elements]])
        return self.corners[elements[:, None], steps]

    def _likely_faces(self, sets: list[IntArray], element_count: int) -> int:
        """Guess `faces`. In Exodus a TRI in 3-D is a shell, but not in libMesh and MOOSE."""
        outline = self._outline()
        elements, sides = np.concatenate(sets, axis=1)
        is_edge = sides > _FACES
        fits_plane = np.isin(edge_keys(self._ends(elements, sides.clip(1))), outline).all()
        shell_edges = self._ends(elements[is_edge], sides[is_edge] - _FACES)
        fits_shell = np.isin(edge_keys(shell_edges), outline).all()
        fits_shell &= len(np.unique(elements[~is_edge])) in (0, element_count)
        is_mixed = any(found[1].min() <= _FACES < found[1].max() for found in sets)
        is_plane = is_mixed or (fits_plane and not fits_shell)
        logger.warning(
            "The file does not show how it numbers the sides of its elements. Going by where its "
            "side sets lie, %s. Check them, or export SHELL and TRISHELL elements in 3-D.",
            "side 1 is taken as the first edge" if is_plane else "sides 1 and 2 are taken as faces",
        )
        return 0 if is_plane else _FACES

    def _outline(self) -> IntArray:
        """Return the keys of the edges on the boundary of a block."""
        elements, edges = np.nonzero(np.arange(4) < self.counts[:, None])
        keys = np.column_stack([edge_keys(self._ends(elements, edges + 1)), self.block[elements]])
        distinct, counts = np.unique(keys, axis=0, return_counts=True)
        return distinct[counts == 1, 0]
