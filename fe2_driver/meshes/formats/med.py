"""MED, from Salome, Code_Aster or Gmsh. meshio fails on families that are in no group."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import InputError, IntArray

from ..listing import ElementType, Listing, grouped, solid_element
from .limits import check_size

_SHAPES: dict[str, ElementType] = {"PO": "point", "SE": "line", "TR": "triangle", "QU": "quad"}


def read_med(path: Path) -> Listing:
    try:
        with h5py.File(path, "r") as file:
            return _listing(file)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"the file is truncated, damaged or not in MED format ({error}). Export it again."
        ) from None


def _listing(file: h5py.File) -> Listing:
    names = list(file["ENS_MAA"])
    if len(names) != 1:
        raise InputError(f"the file holds the meshes {names}. Export the plate's mesh alone.")
    mesh = file["ENS_MAA"][names[0]]
    step = mesh if "NOE" in mesh else mesh[min(mesh)]
    families = step["FAS"] if "FAS" in step else file.get(f"FAS/{names[0]}", {})
    listing = Listing(_array(step["NOE/COO"]).reshape(mesh.attrs["ESP"], -1).T)
    nodes = np.arange(len(listing.points))
    for name, members in _groups(step["NOE"], _families(families.get("NOEUD", {})), nodes):
        listing.node_sets[name].append(members)
    cell_families = _families(families.get("ELEME", {}))
    for kind, cells in step.get("MAI", {}).items():
        for name, members in _groups(cells, cell_families, _add_cells(listing, kind, cells)):
            listing.cell_sets[name].append(members)
    return listing


def _add_cells(listing: Listing, kind: str, cells: h5py.Group) -> IntArray:
    labels = _array(cells["NUM"]) if "NUM" in cells else None
    if kind.startswith("POG"):
        raise InputError("the mesh holds polygons. Mesh with triangles and quads.")
    if not re.fullmatch(r"PO1|(SE|TR|QU)\d", kind):
        raise solid_element(listing.cell_count if labels is None else labels[0], kind)
    nodes = _array(cells["NOD"]).astype(np.int64).reshape(int(kind[2]), -1).T - 1
    return listing.add(_SHAPES[kind[:2]], nodes, labels)


def _families(families: h5py.Group) -> dict[int, list[str]]:
    """The names of the groups that each family is in, by the family's number."""
    return {
        int(family.attrs["NUM"]): [
            row.tobytes().split(b"\0")[0].decode(errors="replace").strip()
            for row in _array(family["GRO/NOM"])
        ]
        for family in families.values()
        if "GRO" in family
    }


def _groups(
    items: h5py.Group, families: dict[int, list[str]], indices: IntArray
) -> Iterator[tuple[str, IntArray]]:
    if "FAM" not in items:
        return
    for number, members in grouped(_array(items["FAM"]), indices):
        for name in families.get(number, []):
            yield name, members
            # Gmsh's name for a physical group that has only a number.
            if numbered := re.fullmatch(r"G_\dD_(\d+)", name):
                yield numbered[1], members


def _array(dataset: h5py.Dataset) -> NDArray[Any]:
    check_size(dataset.nbytes)  # a small file can declare a huge array
    return dataset[()]
