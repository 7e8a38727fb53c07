"""Plate meshes from files, and from the mesh objects of other libraries."""

import os
import re
import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import skfem

from sca_plate.toolkit import InputError, existing_file

from .build import build_mesh
from .formats.abaqus import read_abaqus
from .formats.gmsh import read_gmsh
from .formats.limits import check_size
from .formats.med import read_med
from .formats.meshio_files import read_with_meshio
from .formats.meshio_meshes import from_meshio
from .formats.nastran import read_nastran
from .listing import Listing, solid_element
from .mesh import PlateMesh
from .orientation import as_shell

_NASTRAN = (".bdf", ".nas", ".fem", ".dat", ".blk", ".bulk")


def read_mesh(path: str | os.PathLike[str], *, shell: bool | None = None) -> PlateMesh:
    """Read the nodes, elements and sets of a plate or a shell from a mesh file.

    Args:
        path: A Gmsh, Abaqus, Nastran or MED file, or any other that meshio reads. Its lengths are
            taken as they are, without converting units.
        shell: As in `Plate.shell`. With None, a mesh is a shell if it is not flat.

    Raises:
        InputError: If the file is missing or unreadable, or is not a valid mesh of a surface.
    """
    file = existing_file(path)
    try:
        check_size(file.stat().st_size)
        return build_mesh(_reader(file)(file), shell)
    except InputError as error:
        named = error.problem.startswith(str(file))
        raise InputError(error.problem if named else f"{file}: {error.problem}") from None
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}. Check the file.") from None


def as_plate_mesh(source: Any, shell: bool | None = None) -> PlateMesh:
    """Convert a file or another library's mesh to a plate mesh.

    Args:
        source: A file name, a `meshio.Mesh`, or a scikit-fem mesh, whose `boundaries` and
            `subdomains` become sets. A `PlateMesh` is returned as it is, unless it is to become a
            shell.
        shell: As in `read_mesh`.

    Raises:
        InputError: If `source` is none of these, or is not a valid mesh of a surface.
    """
    if isinstance(source, PlateMesh):
        if source.is_shell and shell is False:
            raise InputError("this mesh has been read as a shell. Remove `shell = false`.")
        return as_shell(source) if shell else source
    if isinstance(source, str | os.PathLike):
        return read_mesh(source, shell=shell)
    if isinstance(source, skfem.Mesh):
        return build_mesh(_from_skfem(source), shell)
    if isinstance(source, meshio.Mesh):
        return build_mesh(from_meshio(source), shell)
    raise InputError(
        f"expected a file name, a scikit-fem mesh or a meshio mesh, got {reprlib.repr(source)}."
    )


def _reader(path: Path) -> Callable[[Path], Listing]:
    """Chosen by suffix, and by content where two formats share one."""
    with path.open("rb") as file:
        head = file.read(2**16).replace(b"\0", b"")
    if not head.strip():
        raise InputError("the file is empty. Export the mesh again.")
    suffix = path.suffix.lower()
    if suffix.startswith(".msh") and re.search(rb"\$MeshFormat\s+(?!4\.0|\s)", head):
        return read_gmsh
    if suffix in _NASTRAN and not re.search(rb"(?im)^\s*VARIABLES\s*=", head):  # not Tecplot
        return read_nastran
    return {".inp": read_abaqus, ".med": read_med, ".rmed": read_med}.get(suffix, read_with_meshio)


def _from_skfem(mesh: skfem.Mesh) -> Listing:
    if isinstance(mesh, skfem.Mesh3D):
        raise solid_element(0, type(mesh).__name__)
    listing = Listing(mesh.doflocs.T)
    if isinstance(mesh, skfem.Mesh2D):
        elements = listing.add("quad" if len(mesh.t) == 4 else "triangle", mesh.dofs.element_dofs.T)
        for name, members in (mesh.subdomains or {}).items():
            listing.cell_sets[str(name)].append(elements[members])
        for name, facets in (mesh.boundaries or {}).items():
            lines = mesh.facets[:, np.asarray(facets)].T
            listing.cell_sets[str(name)].append(listing.add("line", lines))
    return listing
