"""Recognising a mesh file's format by its content, or else by its suffix, and unpacking it."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sca_plate.toolkit import InputError

from ..listing import cut_short
from .hdf5_items import hdf5_names
from .limits import check_size
from .meshio_reader import meshio_format

_HEAD_BYTES = 2**20  # how much is searched, enough to reach past long opening comments
# The first bytes that identify each binary format.
_MAGIC = {
    "exodus": rb"CDF[\x01\x02\x05]",
    "hdf5": rb"\x89HDF\r\n\x1a\n",
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "archive": rb"(?s)PK\x03\x04|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar",
    "binary tecplot": rb"#!TDV|#!SZPLT",
    "cgns": rb"(?s).{4}ADF Database",
}
# The names in the root group of an HDF5 file that identify each format.
_HDF5_NAMES = {
    "med": "ENS_MAA|INFOS_GENERALES",
    "exodus": "num_dim|num_nodes|coordx?",
    "h5m": "tstt",
    "vtkhdf": "VTKHDF",
    "cgns": "CGNSLibraryVersion|Base",
}
# The patterns that identify text formats. If several match, the first one wins.
_TEXTS = {
    "git-lfs": r"\Aversion \S*git-lfs",
    "gmsh": r"^\$MeshFormat\s+\d|\A\s*\$NO[DE]\s+\d+\s",
    "vtk": r"\A\s*# *vtk DataFile",
    "vtu": r"<VTKFile\b",
    "xdmf": r"<Xdmf\b",
    "dolfin-xml": r"<dolfin\b",
    "ply": r"\Aply\s+(format|comment)",
    "off": r"\A(#.*\s+)*+(ST)?C?N?OFF\s*[\d#]",
    "stl": r"\A\s*solid.*+\s+facet\s+normal",
    "medit": r"^[ \t]*MeshVersionFormatted\s",
    "netgen": r"^mesh3d\s+dimension",
    "su2": r"^NDIME[ \t]*=",
    "mdpa": r"^Begin +(ModelPartData|Properties|Nodes)\b",
    "cad": r"\A\s*(ISO-10303-21|DBRep_Draw|CASCADE Topology|\*\*ABCDEFGHIJ|0\s+SECTION\s+2\s)"
    r"|\A.{72}S[ 0]{6}1\s*$",
    "unv": r"\A\s*-1\s+\d+b?[ \t]*$",
    "ls-dyna": r"^\*(KEYWORD\b|ELEMENT_(SHELL|SOLID|BEAM))",
    "cdb": r"^[ \t]*(/PREP7\b|[NE]BLOCK,)",
    "frd": r"\A +1C.*+\s+1U",
    "gid": r"^[ \t]*MESH\b.*\bdimension +\d +ElemType",
    "mfem": r"\AMFEM [\w ]*mesh v",
    "gambit": r"\*\* GAMBIT NEUTRAL FILE",
    "abaqus": r"^[ \t]*\*(node|element|heading|part|include)[ \t]*(,|$)",
    "nastran": r"^[ \t]*(BEGIN +BULK|CEND[ \t]*$)|^(GRID|CQUAD[48R]|CTRIA[36R])\*?[ \t,]+\d",
    "tecplot": r"^[ \t]*(VARIABLES[ \t]*=|ZONE\b.*=)",
    "permas": r"^[ \t]*\$ENTER +COMPONENT",
    "ansys": r"\A\s*\(\d+[ \t]*[(\"\d]",
    "avsucd": r"\A(#.*\s+)*+[ \t]*(\d+[ \t]+){4}\d+[ \t]*\n\s*\d+([ \t]+\S+){3}[ \t]*$",
    "obj": r"^v([ \t]+[-+.\de]+){3}",
    "freefem": r"\A\s*(\d+[ \t]+){2}\d+[ \t]*\n\s*\S+([ \t]+\S+){2,3}[ \t]*$",
}
_SUFFIXES = {
    "gmsh": ".msh .msh1 .msh2 .msh22 .msh4 .msh41",
    "abaqus": ".inp",
    "nastran": ".bdf .nas .fem .dat .blk .bulk",
    "med": ".med .rmed .mmed",
    "exodus": ".e .exo .ex2 .exii .exoii .ex .g .gen .exodus",
    "vtu": ".vtu .vtp .vts .vtr .vti .vtm .pvtu .pvtp .pvts .pvtr .pvd",
    "unv": ".unv .uff",
    "ls-dyna": ".k .key .dyn",
    "cdb": ".cdb",
    "cad": ".step .stp .iges .igs .brep .x_t .x_b .sat .dxf .dwg .sldprt .catpart .ipt .fcstd .3dm",
    "geo": ".geo .geo_unrolled",
    "database": ".cae .odb .op2 .xdb .db .rst .mechdb .cub .cub5 .hm .sim",
}
_EXPORT = "Export the mesh as Abaqus (.inp), Nastran (.bdf), Gmsh (.msh) or .vtu."
_BY_GMSH = "Gmsh converts it: gmsh {name} -save -o plate.msh"
# The formats that are not read: a description, and the suggested fix.
_OTHERS = {
    "unv": ("an I-DEAS universal file", _BY_GMSH),
    "cgns": ("a CGNS file", _BY_GMSH),
    "gambit": ("a Gambit neutral file", _EXPORT),
    "ls-dyna": (
        "an LS-DYNA keyword file",
        "Export it from the pre-processor as Nastran or Abaqus input, or convert it with `abaqus "
        "fromdyna`. If it has fixed columns, the Python package lsdyna-mesh-reader converts it: "
        'Deck("{name}").to_grid().save("plate.vtu")',
    ),
    "cdb": (
        "Ansys APDL input or an archive",
        "Write an archive with CDWRITE, which the Python package mapdl-archive converts: "
        'Archive("plate.cdb").grid.save("plate.vtu")',
    ),
    "cad": (
        "CAD geometry, with no mesh,",
        "Mesh the plate's mid-surface. Gmsh does that for STEP, IGES and BREP: "
        "gmsh -2 {name} -o plate.msh",
    ),
    "geo": ("a Gmsh script, with no mesh,", "Mesh it: gmsh -2 {name} -o plate.msh"),
    "frd": ("a CalculiX result", "Give the input deck (.inp) instead."),
    "gid": ("a GiD mesh", _EXPORT),
    "mfem": ("an MFEM mesh", "Save it from MFEM with Mesh::PrintVTK."),
    "freefem": ("a FreeFEM mesh", 'Save it from FreeFEM with savemesh(Th, "plate.mesh").'),
    "database": ("a program's own database", _EXPORT),
    "binary tecplot": ("a binary Tecplot file", "Write it from Tecplot as text (.dat)."),
    "vtkhdf": ("a VTKHDF file", "Open it in ParaView, and save it as .vtu."),
    "hdf5": ("an HDF5 file of no known layout", "If an .xdmf file describes it, give that."),
    "archive": ("an archive", "Unpack it, and give the mesh file."),
    "git-lfs": ("a Git LFS pointer in place of the mesh,", "Fetch the mesh: git lfs pull"),
}
# A format with a loose pattern overrides only a suffix that many formats share.
_WEAK = ("avsucd", "obj", "freefem")
OPENERS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}


def format_of(path: Path) -> str:
    """Return the name of the file's format, as meshio calls it, or of its compression."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    # With its zero bytes removed, UTF-16 text matches the same patterns.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError("the file is empty. Export the mesh again.")
    suffix = path.suffix.lower()
    named = next((name for name, known in _SUFFIXES.items() if suffix in known.split()), None)
    named = named or meshio_format(path)
    found = next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)
    if found == "hdf5":
        found = _hdf5_format(path, named)
    elif found == "archive" and named in ("cad", "database"):
        found = named
    elif not found and path.stat().st_size == 84 + 50 * int.from_bytes(head[80:84], "little"):
        found = "stl"  # binary STL has no signature: 84 bytes of header, and 50 for each triangle
    found = found or _text_format(text, named)
    if found in _OTHERS:
        what, fix = _OTHERS[found]
        raise InputError(f"this is {what} and is not read. {fix.format(name=path.name)}")
    if not found:
        raise InputError(
            f"neither its content nor the suffix {path.suffix!r} is that of a known mesh format. "
            + _EXPORT
        )
    return found


def _hdf5_format(path: Path, named: str | None) -> str:
    names = hdf5_names(path)
    for found, pattern in _HDF5_NAMES.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return found
    return named if named in ("hmf", "exodus", "database") else "hdf5"


def _text_format(text: str, named: str | None) -> str | None:
    def fits(name: str) -> bool:
        return name in _TEXTS and bool(re.search(_TEXTS[name], text, re.I | re.M))

    if named and fits(named) and not (named == "abaqus" and fits("ls-dyna")):
        return named
    matches = list(filter(fits, _TEXTS))
    if named not in (None, "gmsh", "abaqus", "nastran"):
        matches = [name for name in matches if name not in _WEAK]
    if not matches and named in ("exodus", "med", "gmsh", "vtk", "vtu", "xdmf"):
        raise InputError(
            f"it does not start as a file of the format {named!r} does, nor as any other known "
            f"mesh. {_EXPORT}"
        )
    return matches[0] if matches else named


@contextmanager
def unpacked(path: Path, compression: str) -> Iterator[Path]:
    """Yield a temporary unpacked copy of the file, named without the compression's suffix."""
    name = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
    with TemporaryDirectory() as folder:
        copy = Path(folder, name)
        with OPENERS[compression](path) as source, copy.open("wb") as target:
            while chunk := _next_chunk(source, compression):
                check_size(target.tell() + len(chunk))
                target.write(chunk)
        try:
            yield copy
        except InputError as error:
            problem = error.problem.replace(str(copy), str(path))
            if Path(folder).name in problem:
                problem = "it is compressed, and refers to other files. Unpack it beside them."
            raise InputError(problem) from None


def _next_chunk(source: Any, compression: str) -> bytes:
    try:
        return source.read(2**20)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise cut_short(f"{compression} cannot unpack it ({error})") from None
