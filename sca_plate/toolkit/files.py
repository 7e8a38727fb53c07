"""Reading the text files that people save, and writing files that are never left half done."""

import codecs
import os
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from .errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

_folder: ContextVar[Path] = ContextVar("folder", default=Path())


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Specs made inside this block take their relative file names from `folder`."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def existing_file(name: Any) -> Path:
    """The absolute path of a file, as named on any system."""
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


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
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
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    head = data[:256]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return (encoding,)
    # Windows-1252 decodes nearly anything, and would garble UTF-8 that has one stray byte.
    loose = data.decode("utf-8", "replace")
    accents = len(loose) - len(loose.encode("ascii", "ignore")) - loose.count("\ufffd")
    return ("utf-8",) if accents >= loose.count("\ufffd") else ("utf-8", "cp1252")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path, `.partial-*` beside `path`, which replaces `path` once complete."""
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
