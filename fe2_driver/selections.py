"""The nodes, edges or elements that the key `on` names, where only one of those will do."""

from typing import Literal

from sca_plate.toolkit import InputError, IntArray

from .fields import under
from .meshes import On, PlateMesh

_MENDS = {
    "nodes": "Widen it to take in a node.",
    "edges": "Name a line of the mesh, or give a box that holds both ends of an edge.",
    "elements": "Name a surface of the mesh, or give a box that holds an element's centre.",
}


def selected(mesh: PlateMesh, on: On, part: Literal["nodes", "edges", "elements"]) -> IntArray:
    """One part of a selection. Every place in a list must add to it, so that none is ignored."""
    with under("on"):
        places = on if isinstance(on, tuple) else (on,)
        for place in places:
            found: IntArray = getattr(mesh.select(place), part)
            if not len(found):
                raise InputError(f"{place!r} holds no {part}. {_MENDS[part]}")
        return getattr(mesh.select(on), part) if len(places) > 1 else found
