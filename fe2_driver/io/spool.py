"""Increments whose large arrays wait in a temporary file, and are read when they are asked for."""

import io
import tempfile
import weakref
from dataclasses import fields
from pathlib import Path
from threading import Lock
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..analyses import Increment, Substep
from ..results.margins import CAUSES
from .folder import write_all

# The first increments stay in memory, up to this many bytes.
IN_MEMORY = 32_000_000
_LARGE = ("displacements", "strains", "resultants", "maxima", *CAUSES)


class Spool:
    """The file has no name, and lasts as long as any increment that needs it."""

    def __init__(self, folder: Path | None = None) -> None:
        """`folder` holds the file. None means the system's temporary folder."""
        self._folder, self._lock, self._room = folder, Lock(), IN_MEMORY
        self._file: IO[bytes] | None = None

    def kept(self, increment: Increment) -> Increment:
        """An equal increment with its large arrays in the file, unless the disk is full."""
        self._room -= (1 + len(increment.steps)) * 2 * increment.strains.nbytes
        if self._room >= 0:
            return increment
        # The last step shares its arrays with the increment, unless the cells are rotated.
        written: dict[int, _Stored] = {}

        def stored(value: Any) -> Any:
            if not isinstance(value, np.ndarray | dict):
                return value
            if id(value) not in written:
                written[id(value)] = self._write(value)
            return written[id(value)]

        own, of_steps = _values(increment), list(map(_values, increment.steps))
        try:
            steps = tuple(_SpooledStep(*map(stored, each.values())) for each in of_steps)
            large: dict[str, Any] = {name: stored(own[name]) for name in _LARGE} | {"steps": steps}
            return _SpooledIncrement(**own | large)
        except OSError:
            return increment

    def _write(self, value: NDArray[Any] | dict[str, NDArray[Any]]) -> "_Stored":
        # In a real file, NumPy can lose an array's last bytes to a full disk without an error.
        content = io.BytesIO()
        for values in value.values() if isinstance(value, dict) else [value]:
            np.save(content, values, allow_pickle=False)
        with self._lock:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            place = self._file.seek(0, io.SEEK_END)
            write_all(self._file.write, content.getbuffer())
        return _Stored(self, place, list(value) if isinstance(value, dict) else None)

    def read(self, place: int, count: int) -> list[NDArray[Any]]:
        assert self._file
        with self._lock:
            self._file.seek(place)
            return [np.lib.format.read_array(self._file) for _ in range(count)]


class _Stored:
    def __init__(self, spool: Spool, place: int, names: list[str] | None) -> None:
        self._spool, self._place, self._names = spool, place, names

    def read(self) -> Any:
        if self._names is None:
            return self._spool.read(self._place, 1)[0]
        return dict(zip(self._names, self._spool.read(self._place, len(self._names)), strict=True))


class _Spooled:
    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return value.read() if isinstance(value, _Stored) else value

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle has the plain class, with its arrays in memory."""
        return type(self).__bases__[1], tuple(_values(self).values())


class _SpooledIncrement(_Spooled, Increment):
    pass


class _SpooledStep(_Spooled, Substep):
    pass


def _values(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}
