"""The check that a Dask worker has the same code as the client, which runs before any task.

This file is sent as text and needs only Dask's own libraries, so that it also runs on a worker with
no sca-plate, another version of it, or another Python.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from typing import Any

PACKAGES = ("sca_plate", "fe2_driver")
REFUSAL = "sca-plate worker"
"""The `name` of the `ImportError` with which a worker refuses a task."""

_HASH_ATTRIBUTE = "_imported_code"
_INSTALL = "Install the same sca-plate there as on this machine, and restart the worker."
_CHANGED = "imported sca-plate before its files were changed. Restart the worker."


def source_files() -> dict[str, Path]:
    """Return the source files of both packages by module name, in the same order on any system."""
    files = {}
    for package in PACKAGES:
        spec = find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for file in Path(folder).rglob("*.py"):
                parts = package, *file.relative_to(folder).with_suffix("").parts
                # Skip the examples, which only a wheel has here, and editors' backup files.
                if parts[1] != "examples" and all(part.isidentifier() for part in parts):
                    files[".".join(parts).removesuffix(".__init__")] = file
    return dict(sorted(files.items()))


def code_on_disk() -> str:
    """Return a hash of the source of both packages, which does not depend on line endings."""
    digest = hashlib.sha256()
    for name, file in source_files().items():
        digest.update(b"\0".join([name.encode(), file.read_bytes().replace(b"\r\n", b"\n"), b""]))
    return digest.hexdigest()


def imported_code() -> str | None:
    """Return the hash that the code had when this process imported it, or None if unknown."""
    package = sys.modules.get("fe2_driver")
    return vars(package).get(_HASH_ATTRIBUTE) if package else None


def record_imported_code(code: str) -> None:
    vars(sys.modules["fe2_driver"])[_HASH_ATTRIBUTE] = code


def python_version() -> str:
    return "{}.{}".format(*sys.version_info)


def mismatch(python: str, code: str) -> str | None:
    """Return how this worker differs from the client's `python` and `code` hash, or None."""
    if python_version() != python:
        return (
            f"runs Python {python_version()}, and this machine {python}. Start it with Python "
            f"{python}, in an environment with the same sca-plate."
        )
    invalidate_caches()
    files, imported = source_files(), imported_code()
    if not files.keys() >= set(PACKAGES):
        return f"does not have sca-plate. {_INSTALL}"
    if code_on_disk() != code:
        return f"has another version of sca-plate, in {files['sca_plate'].parent}. {_INSTALL}"
    if imported is not None:
        return None if imported == code else _CHANGED
    if _may_have_changed([file for name, file in files.items() if name in sys.modules]):
        return _CHANGED
    try:
        # Import every module now, so that files that change later cannot be mixed in.
        for name in files:
            if not name.startswith("fe2_driver.cli") and not name.endswith("__main__"):
                import_module(name)
    except Exception as error:
        return f"cannot import sca-plate ({type(error).__name__}: {error}). {_INSTALL}"
    record_imported_code(code)
    return None


def _may_have_changed(files: list[Path]) -> bool:
    """Return whether a file changed after this process started, which is known to a second.

    This tests `st_ctime`, since a copied file may keep its `st_mtime`.
    """
    import psutil

    start = psutil.Process().create_time() + 1
    return any(file.stat().st_ctime > start for file in files)


def perform(python: str, code: str, work: bytes, inputs: list[Any]) -> Any:
    """Unpickle and call `work`, but only if this worker has the client's Python and code."""
    from distributed import get_worker

    is_checked = (python_version(), imported_code()) == (python, code)
    problem = None if is_checked else mismatch(python, code)
    if problem is None:
        try:
            return pickle.loads(work)(*inputs)
        except ImportError as error:
            problem = missing_module(error)
    raise ImportError(f"the Dask worker {get_worker().address} {problem}", name=REFUSAL)


def missing_module(error: ImportError) -> str:
    return f"cannot import a module that the work needs ({error}). Install it there."
