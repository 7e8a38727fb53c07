"""Recognising a voxel file by its first bytes, limiting its size, and reporting its faults."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...toolkit import InputError, require_memory

MAX_FILE_BYTES = 2**31  # bounds the time and memory that a wrong file can take
NPY, HDF5, PNG, TIFF, VTI, VTU, INP = ".npy", "HDF5", "PNG", "TIFF", ".vti", ".vtu", ".inp"

SUFFIXES = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".dream3d", ".vtkhdf", ".mat", ".nc"), HDF5),
    **{".npy": NPY, ".png": PNG, ".tif": TIFF, ".tiff": TIFF},
    **{".vti": VTI, ".vtu": VTU, ".inp": INP},
}
_VTK = rb"(?s).*<VTKFile[^>]*\stype\s*=\s*.%b"
_SIGNATURES = {
    NPY: rb"\x93NUMPY",
    # A header of another program, such as MATLAB, may come first.
    HDF5: rb"(?s)(.{512})*\x89HDF\r\n\x1a\n",
    PNG: rb"\x89PNG",
    TIFF: rb"II[*+]\0|MM\0[*+]",
    VTI: _VTK % b"ImageData",
    VTU: _VTK % b"UnstructuredGrid",
    INP: rb"(?i)(\xef\xbb\xbf)?\s*\*(\*|\s*(heading|node|include|preprint|part)\b)",
    # The remaining formats are not read, and are listed so that an error can name them.
    "a JPEG image": rb"\xff\xd8\xff",
    "a GIF image": rb"GIF8[79]a",
    "a BMP image": rb"(?s)BM.{4}\0{4}",
    "a WebP image": rb"(?s)RIFF.{4}WEBP",
    "a DICOM image": rb"(?s).{128}DICM",
    "an NRRD grid": rb"NRRD000",
    "a zip or .npz archive": rb"PK\x03\x04",
    "a gzip archive": rb"\x1f\x8b\x08",
    "a pickle": rb"\x80[\x02-\x05]",
    "a MATLAB file saved without -v7.3, which would make it HDF5": rb"MATLAB 5",
    "an HDF4 file": rb"\x0e\x03\x13\x01",
    "a netCDF 3 file": rb"CDF[\x01\x02\x05]",
    "a legacy VTK file": rb"# vtk DataFile",
    "a VTK index of pieces in other files": _VTK % b"(P[IURS]|Collection|vtk)",
    "a VTK file of another type": _VTK % b"",
    "a model of TexGen, without voxels": rb"(?s).*<TexGenModel",
    "a Git LFS pointer, whose data `git lfs pull` fetches": rb"version https://git-lfs",
    "a web page": rb"(?i)\s*<(!doctype )?html",
}


@contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Turn any failure in the block into an `InputError` that names `path` and its format."""
    try:
        if path.stat().st_size == 0:
            raise InputError("the file is empty. Export or copy it again.")
        # Readers check what they compute, so NumPy need not warn of a damaged number.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error.problem}", error.key) from None
    except Exception as error:  # Decoders raise all kinds of exception for a damaged file.
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")[:200]
        raise InputError(
            f"{path} cannot be read as {form} ({cause}). It is cut short, damaged or of another "
            "kind. Export or copy it again."
        ) from error


def checked_size(path: Path) -> int:
    """Return the size of a file that will be read whole, after checking it against the limits."""
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_FILE_BYTES // 2**30} GiB. Export fewer voxels."
        )
    require_memory(8 * size, "reading it", "Export fewer voxels.")  # parsing makes copies
    return size


def read_whole(path: Path) -> bytes:
    checked_size(path)
    return path.read_bytes()


def format_of(path: Path, accepted: Collection[str], fix: str = "") -> str:
    """Return the file's format by content, or else by suffix. Raise unless it is `accepted`."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its name.") from None
    matches = (form for form, start in _SIGNATURES.items() if re.match(start, head))
    form = next(matches, SUFFIXES.get(path.suffix.lower()))
    if form is None or form not in accepted:
        what = f"in the {form} format" if form in SUFFIXES.values() else form or "of another kind"
        fix = fix or f"Save it as one of: {', '.join(accepted)}."
        raise InputError(f"{path} is {what}. {fix}")
    return form
