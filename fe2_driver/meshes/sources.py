"""Plate meshes from files, and from the mesh objects of other libraries."""

import os
import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import skfem

from sca_plate.toolkit import InputError, existing_file

from .build import build_mesh
from .formats.abaqus.reader import read_abaqus
from .formats.exodus.reader import read_exodus
from .formats.gmsh import read_gmsh
from .formats.kratos import read_kratos
from .formats.limits import check_size
from .formats.med import read_med
from .formats.meshio_reader import from_meshio, read_with_meshio
from .formats.nastran.reader import read_nastran
from .formats.netgen import read_netgen
from .formats.polygon_files import read_obj, read_off
from .formats.recognition import OPENERS, format_of, unpacked
from .formats.vtk.legacy import read_vtk_legacy
from .formats.vtk.xml import read_vtk_xml
from .formats.xdmf import read_xdmf
from .listing import Listing, solid_element
from .mesh import PlateMesh
from .orientation import as_shell

_READERS: dict[str, Callable[[Path], Listing]] = {
    "abaqus": read_abaqus,
    "exodus": read_exodus,
    "gmsh": read_gmsh,
    "mdpa": read_kratos,
    "med": read_med,
    "nastran": read_nastran,
    "netgen": read_netgen,
    "obj": read_obj,
    "off": read_off,
    "vtk": read_vtk_legacy,
    "vtu": read_vtk_xml,
    "xdmf": read_xdmf,
}


def read_mesh(path: str | os.PathLike[str], *, shell: bool | None = None) -> PlateMesh:
    """Read the nodes, elements and sets of a plate or a shell from a mesh file.

    Args:
        path: A Gmsh, Abaqus, Nastran, Exodus, MED, VTK or XDMF file, or another that meshio reads.
            The format is recognised from the contents. Units of length are not converted.
        shell: Whether the mesh is a shell. With None, it is a shell if it is not flat.

    Raises:
        InputError: If the file is missing or unreadable, or is not a valid mesh of a surface.
    """
    file = existing_file(path)
    try:
        check_size(file.stat().st_size)
        return build_mesh(_listing(file), shell)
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
        shell: Whether the mesh is a shell. With None, it is a shell if it is not flat.

    Raises:
        InputError: If `source` is none of these, or is not a valid mesh of a surface.
    """
    if isinstance(source, PlateMesh):
        if shell is None or shell == source.is_shell:
            return source
        if not shell:
            raise InputError("this mesh has been read as a shell. Remove `shell = false`.")
        return as_shell(source)
    if isinstance(source, str | os.PathLike):
        return read_mesh(source, shell=shell)
    if isinstance(source, skfem.Mesh):
        return build_mesh(_from_skfem(source), shell)
    if isinstance(source, meshio.Mesh):
        return build_mesh(from_meshio(source), shell)
    raise InputError(
        f"expected a file name, a scikit-fem mesh or a meshio mesh, got {reprlib.repr(source)}."
    )


def _listing(path: Path, *, is_unpacked: bool = False) -> Listing:
    found = format_of(path)
    if found not in OPENERS:
        return _READERS[found](path) if found in _READERS else read_with_meshio(path, found)
    if is_unpacked:
        raise InputError("it is compressed twice. Unpack it.")
    with unpacked(path, found) as copy:
        return _listing(copy, is_unpacked=True)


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
