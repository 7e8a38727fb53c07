"""Meshes of plates and shells, with their named sets: generated, read from files or converted."""

from .mesh import PlateMesh, Selection
from .on import On
from .sources import as_plate_mesh, read_mesh
from .structured import rectangle_mesh

__all__ = ["On", "PlateMesh", "Selection", "as_plate_mesh", "read_mesh", "rectangle_mesh"]
