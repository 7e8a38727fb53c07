"""meshio's meshes, with every way it has of holding a set."""

import re
from typing import Any

import meshio
import numpy as np

from sca_plate.toolkit import InputError, IntArray

from ..listing import ElementType, Listing, Members, grouped, solid_element

# For each shape, the words in meshio's names for it, and its least node count.
_SHAPES: dict[ElementType, tuple[str, int]] = {
    "point": ("vertex", 1),
    "line": ("line|curve", 2),
    "triangle": ("triangle", 3),
    "quad": ("quad", 4),
}
# An array with more values than this numbers its items and does not group them.
_MAX_TAGS = 1000
_GROUP_ARRAY = re.compile(r"gmsh:physical|CellEntityIds|\w+:(ref|tag|index|material)")


def from_meshio(mesh: meshio.Mesh) -> Listing:
    listing = Listing(np.asarray(mesh.points))
    blocks = [_add_block(listing, block) for block in mesh.cells]
    nodes = np.arange(len(listing.points))
    for name, members in mesh.point_sets.items():
        listing.node_sets[str(name)].append(_picked(nodes, members, name))
    for name, parts in mesh.cell_sets.items():
        if not str(name).startswith("gmsh:"):
            pairs = zip(blocks, parts, strict=False)
            listing.cell_sets[str(name)] += [_picked(*pair, name) for pair in pairs]
    for name, tags in mesh.point_data.items():
        _add_tagged(listing.node_sets, name, tags, nodes, getattr(mesh, "point_tags", {}))
    for name, parts in mesh.cell_data.items():
        for tags, indices in zip(parts, blocks, strict=False):
            _add_tagged(listing.cell_sets, name, tags, indices, getattr(mesh, "cell_tags", {}))
    _add_numbered(listing, mesh, blocks)
    return listing


def _add_block(listing: Listing, block: meshio.CellBlock) -> IntArray:
    if not len(block):
        return np.empty(0, int)
    if block.dim == 3:
        raise solid_element(listing.cell_count, block.type)
    nodes = np.asarray(block.data).astype(np.int64).reshape(len(block), -1)
    kind, count = block.type.lower(), nodes.shape[1]
    if kind.startswith("polygon"):
        kind = {3: "triangle", 4: "quad"}.get(count, kind)
    if kind == "pixel":  # VTK lists its corners row by row
        kind, nodes = "quad", nodes[:, [0, 1, 3, 2]]
    for shape, (pattern, least) in _SHAPES.items():
        if re.search(pattern, kind) and count >= least:
            return listing.add(shape, nodes)
    raise InputError(
        f"element {listing.cell_count} is a {block.type} of {count} nodes. "
        "Mesh with triangles and quads."
    )


def _picked(indices: IntArray, members: Any, name: str) -> IntArray:
    members = np.asarray([] if members is None else members).ravel()
    chosen = np.flatnonzero(members) if members.dtype == bool else members.astype(np.int64)
    if ((chosen < 0) | (chosen >= len(indices))).any():
        raise InputError(
            f"the set {name!r} lists items that the mesh does not have. Correct the set."
        )
    return indices[chosen]


def _groups(tags: Any, indices: IntArray) -> dict[int, IntArray]:
    """The items with each value of an array, if it is one of whole numbers that groups them."""
    tags = np.ravel(tags)
    if tags.dtype.kind not in "iu" or len(tags) != len(indices) or len(np.unique(tags)) > _MAX_TAGS:
        return {}
    return dict(grouped(tags, indices))


def _add_tagged(
    sets: Members, array: str, tags: Any, indices: IntArray, families: dict[int, list[str]]
) -> None:
    """Sets named `array=value`, or after the groups of MED's families."""
    if array.startswith("gmsh:"):
        return
    is_med = array in ("point_tags", "cell_tags") and families
    for tag, members in _groups(tags, indices).items():
        for name in families.get(tag, []) if is_med else [f"{array}={tag}"]:
            sets[name].append(members)


def _add_numbered(listing: Listing, mesh: meshio.Mesh, blocks: list[IntArray]) -> None:
    """Sets by plain number, from the format's own group array or the only array of numbers."""
    arrays = [name for name in mesh.cell_data if _GROUP_ARRAY.fullmatch(name)] or [
        name for name, parts in mesh.cell_data.items() if _groups(parts[0], blocks[0])
    ]
    if len(arrays) != 1:
        return
    # Gmsh and Netgen list a tag and a dimension under each name.
    names = {tuple(pair): name for name, pair in mesh.field_data.items() if np.shape(pair) == (2,)}
    for block, tags, indices in zip(mesh.cells, mesh.cell_data[arrays[0]], blocks, strict=False):
        for tag, members in _groups(tags, indices).items():
            for name in {str(tag), names.get((tag, block.dim), str(tag))}:
                listing.cell_sets[name].append(members)
