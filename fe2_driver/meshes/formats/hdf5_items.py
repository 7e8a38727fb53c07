"""The groups and datasets of an HDF5 file, copied out of it as plain arrays."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from sca_plate.toolkit import InputError, read_hdf5

from ..listing import cut_short
from .limits import RunningSize

_MAX_DEPTH = 10  # the deepest nesting of groups, which stops a cycle of links
_ITEM_BYTES = 2000  # added to the mesh's size for each item, to limit the number of items


@dataclass
class StoredItem:
    """An HDF5 group with `members`, or an array. `written` is None if it has no stored data."""

    attributes: dict[str, NDArray[Any]] = field(default_factory=dict)
    members: dict[str, "StoredItem"] = field(default_factory=dict)
    shape: tuple[int, ...] = ()
    written: NDArray[Any] | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.members

    def __getitem__(self, name: str) -> "StoredItem":
        return self.members[name]

    def get(self, name: str) -> "StoredItem":
        return self.members.get(name, StoredItem())

    @property
    def values(self) -> NDArray[Any]:
        if self.written is None and 0 not in self.shape:
            raise cut_short("one of its arrays was never written")
        return np.empty(self.shape, int) if self.written is None else self.written

    def number(self, attribute: str, default: int = 0) -> int:
        return int(self.attributes[attribute].item()) if attribute in self.attributes else default

    def text(self, attribute: str) -> str:
        return padded_text(self.attributes.get(attribute, np.empty(0)).tobytes())


def padded_text(raw: bytes) -> str:
    """Decode a name from a field of fixed width, as UTF-8 or else as Windows-1252."""
    raw = raw.split(b"\0")[0].strip()
    try:
        return raw.decode()
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")


def hdf5_names(path: Path) -> list[str]:
    """Return the names in the file's root group."""
    with _opened(path) as file:
        return list(map(str, file))


def copy_hdf5(
    path: Path, root: str, wanted: str = "", attributes: Collection[str] = ()
) -> StoredItem:
    """Copy the item at `root`, and those below it whose relative paths match the regex `wanted`."""
    size = RunningSize()

    def copy(item: h5py.HLObject, prefix: str) -> StoredItem:
        size.add(_ITEM_BYTES + getattr(item, "nbytes", 0))
        if prefix.count("/") > _MAX_DEPTH:
            raise cut_short("its groups contain each other")
        stored = StoredItem({x: _as_array(item.attrs[x]) for x in attributes if x in item.attrs})
        if isinstance(item, h5py.Group):
            # h5py gives bytes for a name that is not UTF-8.
            names = {key if isinstance(key, str) else padded_text(key): key for key in item}
            for name, key in names.items():
                if re.fullmatch(wanted, prefix + name, re.DOTALL):
                    stored.members[name] = copy(item[key], f"{prefix}{name}/")
        elif item.dtype.base.kind in "iufSb":
            stored.shape = item.shape
            if item.is_virtual or item.external:
                raise InputError(f"{path.name} keeps {item.name} in other files. Export it whole.")
            if item.id.get_storage_size():
                stored.written = np.asarray(item[()])
        return stored

    with _opened(path) as file:
        if root not in file:
            raise InputError(f"{path.name} has no {root!r}. Export the mesh again.")
        return copy(file[root], "")


def _as_array(value: Any) -> NDArray[Any]:
    value = np.asarray(value).item() if np.asarray(value).dtype == object else value
    return np.asarray(value.encode() if isinstance(value, str) else value)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with read_hdf5(path, is_foreign=True) as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # h5py raises many classes of error for a damaged file
        if "filter" in str(error) or "plugin" in str(error):
            raise InputError(
                f"{path.name} needs an HDF5 compression filter that is missing, or its compressed "
                "data are damaged. Export it without compression."
            ) from None
        raise cut_short(f"HDF5 cannot read {path.name} ({str(error)[:120]})") from None
