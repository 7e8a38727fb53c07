"""Where results are kept from one run to the next."""

import hashlib
import os
from functools import cache
from importlib import import_module
from pathlib import Path

import platformdirs


def cache_file(key: str, package: str) -> Path:
    """The place in the cache for a result, without a suffix. Its folder may not exist yet.

    The folder is `SCA_PLATE_CACHE`, or else the user's cache folder.

    Args:
        key: A hash of the inputs, in hexadecimal digits.
        package: The name of the package that computes it. A change in its code, or in that of
            `sca_plate`, gives another place.
    """
    folder = Path(os.environ.get("SCA_PLATE_CACHE") or platformdirs.user_cache_dir("sca-plate"))
    return folder / f"{key[:32]}-{_code_hash(package)[:12]}"


@cache
def _code_hash(package: str) -> str:
    folders = (Path(import_module(name).__path__[0]) for name in sorted({package, "sca_plate"}))
    sources = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
