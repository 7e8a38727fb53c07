"""Finding and reading users' text and HDF5 files, and writing files atomically."""

import codecs
import mmap
import os
import re
import struct
import time
import unicodedata
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import h5py
from pydantic import BeforeValidator

from .errors import InputError

MAX_TEXT_BYTES = 16 * 2**20  # ample for case files and tables
# Seconds between attempts, about 1 s in all, while a virus scanner or indexer has a file open.
RETRY_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.1, 0.2, 0.2, 0.3)

_folder: ContextVar[Path] = ContextVar("folder", default=Path())
# The signature of a global heap, where HDF5 keeps text attributes, and the bytes to search for it.
_HEAP, _SEARCHED_BYTES = re.compile(rb"GCOL\x01\0\0\0"), 2**28


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """A context manager that sets where `existing_file`, `FilePath` and `Table` look for files.

    Args:
        folder: The folder that relative file names start from, in place of the working directory.
    """
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def existing_file(name: Any) -> Path:
    """Find a file, whichever operating system its name was written on.

    Args:
        name: A string or a path. It may have backslashes, and `~` for the home folder. A relative
            name starts from the folder of `relative_to`, or else the working directory.

    Returns:
        The absolute path.

    Raises:
        InputError: If there is no such file.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected a file name in quotes, got {name!r}.")
    typed = os.fspath(name)
    forward = typed.replace("\\", "/")
    # macOS and Windows store accents in different Unicode forms.
    spellings = [typed, forward, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    paths = [(_folder.get() / os.path.expanduser(text)).absolute() for text in spellings]  # noqa: PTH111
    for path in paths:
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on impossible names)
            return path
    raise InputError(f"there is no file {str(paths[1])!r}. Check its name and folder.")


FilePath = Annotated[Path, BeforeValidator(existing_file)]
"""A field type for the name of a file that must exist. It holds the absolute path."""


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Args:
        path: The file.
        max_bytes: The largest size to accept, in bytes. The default is 16 MiB.

    Returns:
        The text, with Unix line endings and without a byte-order mark.

    Raises:
        InputError: If the file is unreadable, too large or not text.
    """
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise InputError(f"{path} is larger than the limit of {max_bytes // 2**20} MiB.")
            data = file.read(max_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its name.") from None
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file, or mixes encodings. Save it as UTF-8 text.")


def _encodings(data: bytes) -> tuple[str, ...]:
    """Return the encodings to try, in order."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    head = data[:256]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):  # over 80 % ASCII, a chosen threshold
            return (encoding,)
    # Windows-1252 decodes nearly anything, and would garble UTF-8 that has one stray byte.
    loose = data.decode("utf-8", "replace")
    accents = len(loose) - len(loose.encode("ascii", "ignore")) - loose.count("\ufffd")
    return ("utf-8",) if accents >= loose.count("\ufffd") else ("utf-8", "cp1252")


def retry_while_held(action: Callable[[], object]) -> None:
    """Replace or remove a file, which Windows refuses while another program has it open.

    Args:
        action: Replaces or removes the file. On `PermissionError` it is retried for about a second.

    Raises:
        PermissionError: If the last attempt is refused too.
    """
    for pause in RETRY_PAUSES:
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    action()


def is_scratch(path: Path) -> bool:
    """Return whether `path` is named like an unfinished file of `atomic_write`."""
    return bool(re.fullmatch(r"\.partial-[0-9a-f]{12}", path.stem))


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A context manager that writes a file completely or not at all.

    Args:
        path: The file to create or replace. It is left as it was if the block raises an error.

    Yields:
        A temporary path beside `path`, named `.partial-*`. Write to it, and it is renamed to `path`
        when the block ends.
    """
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        retry_while_held(lambda: scratch.replace(path))
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def read_hdf5(path: Path, *, is_foreign: bool = False) -> Iterator[h5py.File]:
    """A context manager that opens an HDF5 file for reading, on any file system.

    HDF5's own locks would fail on NFS without a lock daemon, and clash with those of another
    reader. Links to other files are not followed.

    Args:
        path: The file.
        is_foreign: Whether to first check for damage that would make HDF5 hang, as is wise for a
            file from another program. The check reads up to 256 MiB.

    Raises:
        InputError: If the system refuses to open the file. The message does not name it.
        OSError: If it is not HDF5, or is damaged.
    """
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    try:
        with stream, h5py.File(stream, "r") as file:
            if is_foreign and file.id.get_create_plist().get_sizes()[1] == 8:
                _check_heaps(path)
            yield file
    except OverflowError as error:
        raise OSError("an address lies beyond the end of the file") from error


def _check_heaps(path: Path) -> None:
    """Refuse a global heap with an object of no size, on which HDF5 would loop for ever."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for start in [heap.start() for heap in _HEAP.finditer(data, 0, _SEARCHED_BYTES)]:
            offset, end = start + 16, start + struct.unpack_from("<8xQ", data, start)[0]
            while offset + 16 <= min(end, len(data)):
                index, size = struct.unpack_from("<H6xq", data, offset)
                if size < 0 or not (index or size):
                    raise OSError("a heap of attributes is broken")
                offset += 16 + (size + 7) // 8 * 8 if index else size
