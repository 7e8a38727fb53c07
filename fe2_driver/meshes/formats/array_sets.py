"""Sets from lists of indices, and from the values of integer arrays on nodes or cells."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sca_plate.toolkit import InputError, IntArray

from ..listing import DIMENSIONS, Listing, grouped

# An array with more distinct values is taken as a numbering, and gives no sets. Chosen, not fitted.
_MAX_TAGS = 1000
# The arrays in which Gmsh and other meshers store the group of each cell.
_GROUP_ARRAY = re.compile(r"gmsh:physical|CellEntityIds|\w+:(ref|tag|index|material)")


def picked(indices: IntArray, members: Any, name: str) -> IntArray:
    """Return the `indices` that the set `name` selects, by their positions or by a mask."""
    members = np.asarray([] if members is None else members).ravel()
    chosen = np.flatnonzero(members) if members.dtype == bool else members.astype(np.int64)
    if ((chosen < 0) | (chosen >= len(indices))).any():
        raise InputError(
            f"the set {name!r} lists items that the mesh does not have. Correct the set."
        )
    return indices[chosen]


def tagged(tags: Any, count: int) -> dict[int, IntArray]:
    """Group `count` items by their values in `tags`. An array that is no grouping gives {}."""
    tags = np.ravel(tags)
    if tags.dtype.kind not in "iu" or len(tags) != count or len(np.unique(tags)) > _MAX_TAGS:
        return {}
    return dict(grouped(tags, np.arange(count)))


def add_array_sets(
    listing: Listing,
    on_nodes: Mapping[str, Any],
    on_cells: Mapping[str, Any],
    names: Mapping[tuple[int, ...], str] | None = None,
) -> None:
    """Add a set named `array=value` for each value of each integer array.

    The format's own group array, or else the only array on the cells, also gives sets named by the
    plain value. `names` maps a value and a dimension of cells to a further name.
    """
    dimensions, blocks = np.zeros((2, listing.cell_count), int)
    for number, block in enumerate(listing.blocks):
        dimensions[block.indices], blocks[block.indices] = DIMENSIONS[block.shape], number
    # Resuming a job compares the sets in order, so this order must not change: the cells form
    # stretches that lie in one block, and the sets are sorted by the stretch of their first cell.
    stretches = np.cumsum(np.diff(blocks, prepend=0) != 0)
    groups = {
        array: dict(sorted(tagged(tags, len(stretches)).items(), key=lambda x: stretches[x[1][0]]))
        for array, tags in on_cells.items()
    }
    node_groups = {array: tagged(tags, len(listing.points)) for array, tags in on_nodes.items()}
    for sets, arrays in ((listing.node_sets, node_groups), (listing.cell_sets, groups)):
        for array in (array for array in arrays if not array.startswith("gmsh:")):
            for tag, members in arrays[array].items():
                sets[f"{array}={tag}"].append(members)
    main = list(filter(_GROUP_ARRAY.fullmatch, groups)) or list(filter(groups.get, groups))
    if len(main) != 1:
        return
    listing.numbered_by = main[0]
    for tag, members in groups[main[0]].items():
        listing.cell_sets[str(tag)].append(members)
        for dimension, cells in grouped(dimensions[members], members):
            if name := (names or {}).get((tag, dimension)):
                listing.cell_sets[name].append(cells)
