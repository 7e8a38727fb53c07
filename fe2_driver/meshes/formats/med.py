"""The reader of MED, from Salome, Code_Aster or Gmsh. meshio fails on families in no group.

MED gives each node and cell one family, and lists the groups to which each family belongs.
"""

import logging
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from sca_plate.toolkit import InputError, IntArray

from ..listing import (
    ElementType,
    Listing,
    cut_short,
    grouped,
    one_piece,
    parsing,
    solid_element,
    whole,
)
from .cell_lists import add_polygons, grid_points, grid_quads
from .hdf5_items import StoredItem, copy_hdf5, padded_text

logger = logging.getLogger(__name__)

_SHAPES: dict[str, ElementType] = {"PO": "point", "SE": "line", "TR": "triangle", "QU": "quad"}
_SOLIDS = r"(TE|PY|PE|HE)\d|[TPHO]\d\d|POE"
_POLYGON_ORDERS = {"POG": 1, "PO2": 2}
# MED's groups for cells, and for the faces and edges that older files store separately.
_ENTITIES = ("MAI", "FAC", "ARE")
_NAME_LENGTH = 80  # MED's fixed width for the name of a group

# A listing, and each of the file's blocks of cells with the cells' indices in the listing.
_Mesh = tuple[Listing, list[tuple[StoredItem, IntArray]]]


@parsing("MED")
def read_med(path: Path) -> Listing:
    attributes = ("ESP", "DIM", "REP", "TYP", "GTY", "NUM", "PFL")
    file = copy_hdf5(path, "/", r"(ENS_MAA|FAS|JNT)(/.*)?", attributes)
    if "ENS_MAA" not in file:
        raise InputError("the file holds no MED mesh. Export the mesh with its fields, or alone.")
    names = list(file["ENS_MAA"].members)
    if len(names) != 1:
        raise InputError(f"the file holds the meshes {names}. Export the plate's mesh alone.")
    mesh = file["ENS_MAA"][names[0]]
    if file.get("JNT").get(names[0]).members or mesh.get("JNT").members:
        raise one_piece("Export the mesh as it was before it was split.")
    if "NOE" not in mesh and len(mesh.members) > 1:
        logger.warning("The mesh has %d steps, and the first is used.", len(mesh.members))
    step = mesh if "NOE" in mesh else mesh[min(mesh.members)]
    _check_coordinates(mesh, step["NOE"])
    families = step["FAS"] if "FAS" in step else file.get("FAS").get(names[0])
    listing, blocks = (_structured if mesh.number("TYP") else _unstructured)(mesh, step)
    nodes = np.arange(len(listing.points))
    node_families, cell_families = (_families(families.get(x)) for x in ("NOEUD", "ELEME"))
    for name, members in _groups(step["NOE"], node_families, nodes):
        listing.node_sets[name].append(members)
    for cells, indices in blocks:
        for name, members in _groups(cells, cell_families, indices):
            listing.cell_sets[name].append(members)
    for name in chain(*node_families.values(), *cell_families.values()):
        listing.reserve(name)
    return listing


def _check_coordinates(mesh: StoredItem, nodes: StoredItem) -> None:
    if (
        mesh.number("REP") in (1, 2)
        or nodes.get("COO").number("REP") in (1, 2)
        or (mesh.number("TYP") and mesh.number("GTY") == 1)
    ):
        raise InputError(
            "its coordinates are cylindrical or spherical. Export Cartesian ones, as MEDCoupling's "
            "`cartesianize` gives."
        )
    if "TRF" in nodes or nodes.text("PFL") not in ("", "MED_NO_PROFILE_INTERNAL"):
        raise InputError(
            "its nodes have a transformation or a profile, which is not read. Export the mesh "
            "with the final coordinates of all its nodes."
        )


def _listed_nodes(mesh: StoredItem, step: StoredItem) -> Listing:
    dimension = mesh.number("ESP", mesh.number("DIM"))
    return Listing(step["NOE"]["COO"].values.astype(float).reshape(dimension, -1).T)


def _unstructured(mesh: StoredItem, step: StoredItem) -> _Mesh:
    listing = _listed_nodes(mesh, step)
    blocks = [block for entity in _ENTITIES for block in step.get(entity).members.items()]
    if others := sorted(set(step.members) - {*_ENTITIES, "NOE", "FAS", "EQS", "JNT"}):
        logger.warning("These kinds of MED entity are not read: %s.", ", ".join(others))
    return listing, [(cells, _add_cells(listing, kind, cells)) for kind, cells in blocks]


def _structured(mesh: StoredItem, step: StoredItem) -> _Mesh:
    """Read a grid. A curvilinear one lists its nodes, and gives only a count for each axis."""
    axes = [step["NOE"][f"IN{axis + 1}"].values for axis in range(min(mesh.number("DIM"), 3))]
    if "COO" in step["NOE"]:
        listing, counts = _listed_nodes(mesh, step), [int(axis.item()) for axis in axes]
    else:
        listing, counts = Listing(grid_points(axes)), [len(axis) for axis in axes]
    if any("FAM" in step.get(entity).get("SE2") for entity in _ENTITIES):
        logger.warning("Groups of a structured grid's edges are not read. Use groups of nodes.")
    return listing, [(step.get("MAI").get("QU4"), listing.add("quad", grid_quads(counts)))]


def _add_cells(listing: Listing, kind: str, cells: StoredItem) -> IntArray:
    labels = whole(cells["NUM"].values) if "NUM" in cells else None
    if re.fullmatch(_SOLIDS, kind):
        raise solid_element(listing.cell_count if labels is None else labels[0], kind)
    if kind not in _POLYGON_ORDERS and not re.fullmatch(r"PO1|SE[234]|TR[367]|QU[489]", kind):
        raise InputError(f"MED cells of the type {kind!r} are not read. Remove those cells.")
    if "NOD" not in cells and "DES" in cells:
        raise InputError(
            "its cells are given by their edges (descending connectivity), which is not read. "
            "Export it with nodal connectivity."
        )
    nodes = whole(cells["NOD"].values) - 1
    if kind in _POLYGON_ORDERS:
        sizes = np.diff(whole(cells["INN"].values))
        return add_polygons(listing, nodes, sizes, labels, _POLYGON_ORDERS[kind])
    nodes = nodes.reshape(int(kind[2]), -1).T
    if labels is not None and labels.shape != (len(nodes),):
        raise cut_short(f"its {kind} cells do not have one number each")
    return listing.add(_SHAPES[kind[:2]], nodes, labels)


def _families(families: StoredItem) -> dict[int, list[str]]:
    """Return the names of each family's groups, by the family's number."""
    names = {}
    for family in families.members.values():
        raw = family["GRO"]["NOM"].values.tobytes() if "NOM" in family.get("GRO") else b""
        rows = (raw[start : start + _NAME_LENGTH] for start in range(0, len(raw), _NAME_LENGTH))
        names[family.number("NUM")] = list(filter(None, map(padded_text, rows)))
    return names


def _groups(
    items: StoredItem, families: dict[int, list[str]], indices: IntArray
) -> Iterator[tuple[str, IntArray]]:
    """Yield each group's name with the `indices` of its members, family by family."""
    if "FAM" not in items:
        return
    if items["FAM"].shape != indices.shape:
        raise cut_short("its nodes or cells do not have one family each")
    for number, members in grouped(whole(items["FAM"].values), indices):
        for name in families.get(number, []):
            yield name, members
            # Gmsh's name for a physical group that has only a number.
            if numbered := re.fullmatch(r"G_\dD_(\d+)", name):
                yield numbered[1], members
