"""The cache folder, where results are kept from one run to the next."""

import hashlib
import os
import re
import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import platformdirs

from .errors import InputError
from .files import is_scratch

SETTING, GIGABYTES = "SCA_PLATE_CACHE_GB", 2  # a chosen default: disk space against repeated work
_NAME, _RESULTS = re.compile("[0-9a-f]{32}-[0-9a-f]{12}"), (".h5", ".npz")
_ABANDONED_SECONDS = 24 * 3600  # a scratch file of this age was left by a killed process


def cache_file(key: str, package: str) -> Path:
    """Return the cache's path for a result, without a suffix. Its folder may not exist yet.

    The folder is `SCA_PLATE_CACHE`, or else the user's cache folder. An existing result is
    marked as just used. For a new one, the least recently used results are removed until the rest
    fit in `SCA_PLATE_CACHE_GB` gigabytes, which is 2 by default.

    Args:
        key: A hash of the inputs, in hexadecimal digits.
        package: The name of the package that computes the result. A change in its code, or in
            `sca_plate`, gives another path.

    Raises:
        InputError: If `SCA_PLATE_CACHE_GB` is not a number of 0 or more.
    """
    folder = Path(os.environ.get("SCA_PLATE_CACHE") or platformdirs.user_cache_dir("sca-plate"))
    path, limit = folder / f"{key[:32]}-{_code_hash(package)[:12]}", _size_limit()
    # A cache that cannot be read or changed is reported when the caller writes to it.
    with suppress(OSError):
        existing = [file for suffix in _RESULTS if (file := path.with_suffix(suffix)).is_file()]
        for file in existing:
            os.utime(file)
        if not existing:
            _prune(folder, limit)
    return path


def _size_limit() -> float:
    text = os.environ.get(SETTING, "").strip() or str(GIGABYTES)
    with suppress(ValueError):
        if float(text) >= 0:
            return 1e9 * float(text)
    raise InputError(f"{text!r} is not a size. Give a number of gigabytes, such as 0.5.", SETTING)


def _prune(folder: Path, limit: float) -> None:
    """Remove the oldest results beyond `limit` bytes. Files not named like ours are left alone."""
    found, abandoned = [], time.time() - _ABANDONED_SECONDS
    for file in folder.iterdir():
        if file.suffix not in _RESULTS:
            continue
        with suppress(OSError):
            status = file.stat()
            if _NAME.fullmatch(file.stem):
                found.append((status.st_mtime, status.st_size, file))
            elif is_scratch(file) and status.st_mtime < abandoned:
                file.unlink()
    for _, size, file in sorted(found, reverse=True):
        if (limit := limit - size) < 0:
            with suppress(OSError):
                file.unlink()
                file.with_suffix(".lock").unlink()


@cache
def _code_hash(package: str) -> str:
    folders = (Path(import_module(name).__path__[0]) for name in sorted({package, "sca_plate"}))
    sources = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
