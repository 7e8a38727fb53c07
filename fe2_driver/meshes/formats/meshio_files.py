"""Files read through meshio, guarded so that it cannot print, exit, hang or drop elements."""

import codecs
import io
import logging
import re
import shutil
import warnings
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np
from meshio._helpers import reader_map  # meshio.read prints, and exits on a bad file

from sca_plate.toolkit import InputError, read_text

from ..listing import Listing, cut_short
from .limits import MAX_BYTES
from .meshio_meshes import from_meshio

logger = logging.getLogger(__name__)

# These readers wait for ever for the rest of a truncated file.
_ENDLESS = ("ansys", "mdpa", "off", "ply", "tecplot")
# These accept a truncated file, though a whole one holds this pattern.
_ENDINGS = {
    "mdpa": rb"End\s+\w+\s*\Z",
    "medit": rb"\bEnd\b|\0",
    "permas": rb"\$END|\0",
    "stl": rb"(?i)endsolid|\0",
    "su2": rb"(?s)NELEM.*NPOIN|NELEM.*NMARK",
}
# These accept fewer cells than the file announces here.
_COUNTS = {"ply": rb"element face (\d+)", "vtk": rb"CELL_TYPES (\d+)"}
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class _FiniteFile(io.FileIO):
    """Raises once a reader has kept on asking for more at the end of the file."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += not count
        if self._empty_reads > 100:
            raise EOFError("the file ends too soon")
        return count


def read_with_meshio(path: Path) -> Listing:
    formats = _formats(path)
    data = path.read_bytes()
    for file_format in formats:
        _check_content(data, file_format)
        try:
            listing = from_meshio(_read_quietly(path, file_format, data.startswith(_MARKS)))
        except InputError:
            raise
        except ImportError as error:
            raise InputError(
                f"this format needs a package. Run: pip install {error.name}"
            ) from None
        except (Exception, SystemExit) as error:  # its readers fail in every way
            cause = f"{type(error).__name__}: {error}"[:200].rstrip(": ")
            continue
        count = re.search(_COUNTS[file_format], data) if file_format in _COUNTS else None
        if count and listing.cell_count < int(count[1]):
            raise cut_short("it holds fewer cells than it announces")
        return listing
    raise InputError(
        f"the file is truncated, damaged or not in {' or '.join(formats)} format ({cause}). "
        "Export it again."
    )


def _formats(path: Path) -> list[str]:
    formats = [
        name
        for suffix, names in meshio.extension_to_filetypes.items()
        for name in names
        if path.name.lower().endswith(suffix) and name in reader_map
    ]
    if not formats:
        raise InputError(
            f"the suffix {path.suffix!r} is not that of a known mesh format. Export the mesh as "
            ".msh, .inp, .bdf, .med or .vtu, or in another format that meshio reads."
        )
    return formats


def _check_content(data: bytes, file_format: str) -> None:
    if file_format == "tetgen":
        raise InputError("TetGen files hold a solid mesh. Mesh the plate's mid-surface instead.")
    if file_format == "vtu" and data.count(b"<Piece ") > 1:
        raise InputError("meshio keeps only one of its pieces. Merge them, and save it again.")
    if not re.search(_ENDINGS.get(file_format, b""), data):
        raise cut_short(f"it does not end as a {file_format} file does")


def _read_quietly(path: Path, file_format: str, marked: bool) -> meshio.Mesh:
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = _read(path, file_format, marked)
    remarks = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
    if "cannot handle" in remarks or "not closed" in remarks:
        raise InputError(f"meshio reads only part of it ({remarks}) Export triangles and quads.")
    if remarks:
        logger.warning("meshio, on reading %s: %s", path.name, remarks)
    return mesh


def _read(path: Path, file_format: str, marked: bool) -> meshio.Mesh:
    if file_format == "wkt":
        return _read_wkt(read_text(path, MAX_BYTES))
    with ExitStack() as stack:
        # meshio knows neither byte-order marks nor capitals in a suffix, outside XML.
        is_xml = file_format in ("vtu", "xdmf", "dolfin-xml")
        if not is_xml and (marked or not path.suffix.islower()):
            copy = Path(stack.enter_context(TemporaryDirectory()), path.name.lower())
            if marked:
                copy.write_text(read_text(path, MAX_BYTES), "utf-8")
            else:
                shutil.copyfile(path, copy)
            path = copy
        if file_format not in _ENDLESS:
            return reader_map[file_format](str(path))
        file = stack.enter_context(io.BufferedReader(_FiniteFile(path)))
        is_text = file_format in ("off", "tecplot")
        return reader_map[file_format](io.TextIOWrapper(file, "latin-1") if is_text else file)


def _read_wkt(text: str) -> meshio.Mesh:
    """meshio's pattern for this format takes exponential time on a file that it does not fit."""
    rings = re.findall(r"\(\s*\(([^()]*)\)\s*\)", text)
    if text.count("(") != 2 * len(rings) + 1 or text.count(")") != text.count("("):
        raise cut_short("its brackets are not those of a TIN")
    loops = np.array([[point.split()[:3] for point in ring.split(",")] for ring in rings], float)
    corners = loops.reshape(len(rings), 4, -1)[:, :3].reshape(3 * len(rings), -1)
    points, nodes = np.unique(corners, axis=0, return_inverse=True)
    return meshio.Mesh(points, [("triangle", nodes.reshape(-1, 3))])
