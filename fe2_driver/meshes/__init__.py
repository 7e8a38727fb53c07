"""Plate meshes: generated, read from files or taken from scripts, with their named sets."""

from .mesh import PlateMesh, Selection
from .on import On
from .rectangle import rectangle_mesh
from .sources import as_plate_mesh, read_mesh

__all__ = ["On", "PlateMesh", "Selection", "as_plate_mesh", "read_mesh", "rectangle_mesh"]
