"""The nodes, edges or elements that the key `on` names, where only one of those will do."""

from typing import Literal

from sca_plate.toolkit import InputError, under

from ..meshes import On, PlateMesh, Selection
from ..meshes.mesh import check_box, union
from ..meshes.on import Box

_FIXES = {
    "nodes": "Widen it to take in a node.",
    "edges": "Name a line of the mesh, or give a box that holds both ends of an edge.",
    "elements": "Name a surface of the mesh, or give a box that holds an element's centre.",
}


def selected(mesh: PlateMesh, on: On, needed: Literal["nodes", "edges", "elements"]) -> Selection:
    """Every place in a list must hold some of what is `needed`, so that none is ignored."""
    with under("on"):
        parts = {place: mesh.select(place) for place in (on if isinstance(on, tuple) else (on,))}
        for place, part in parts.items():
            if not len(getattr(part, needed)):
                raise InputError(f"{place!r} holds no {needed}. {_FIXES[needed]}")
            if isinstance(place, Box) and needed != "nodes":
                check_box(mesh, place, part, needed)
    return union(list(parts.values()))
