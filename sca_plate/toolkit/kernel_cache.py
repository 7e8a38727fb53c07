"""numba's disk cache with checksums, without which numba would run damaged machine code."""

import io
import logging
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from numba.core.caching import FunctionCache, IndexDataCacheFile

logger = logging.getLogger(__name__)

_CHECKSUM_BYTES = 4


class KernelCache(FunctionCache):
    """A cache that recompiles what it cannot read, and only warns when it cannot write."""

    _has_warned: ClassVar[bool] = False

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # The files get names of their own, since numba's standard cache could not read them.
        name, stamp = f"{self._impl.filename_base}.crc", self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            if not KernelCache._has_warned:
                KernelCache._has_warned = True
                logger.warning(
                    "Cannot keep compiled kernels in %s (%s), so each run compiles them again. "
                    "Set NUMBA_CACHE_DIR to another folder.",
                    self.cache_path,
                    error.strerror,
                )


class _CheckedFiles(IndexDataCacheFile):
    """Cache files that end in a checksum, which pickle ignores.

    A file of code also records what it was compiled for. After a failed write, or when two
    processes compile at once, the index can point to the code of another signature or source.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._origin(key), data))

    def load(self, key: Any) -> Any:
        origin, data = super().load(key) or (None, None)
        return data if origin == self._origin(key) else None

    def _origin(self, key: Any) -> tuple[Any, ...]:
        return self._version, self._source_stamp, key

    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (stream := io.BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(stream.getvalue() + _checksum(stream.getvalue()))


def _checksum(content: bytes) -> bytes:
    # The checksum starts from 1, so that a file of four zero bytes is not valid.
    return zlib.crc32(content, 1).to_bytes(_CHECKSUM_BYTES)


def _is_intact(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return content[-_CHECKSUM_BYTES:] == _checksum(content[:-_CHECKSUM_BYTES])
