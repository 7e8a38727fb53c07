"""An output folder in which we replace only what we wrote, and leave no file half done."""

import errno
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from sca_plate.toolkit import InputError, atomic_write


class OutputFolder:
    """Keeps a ledger of the name and checksum of every file that it writes.

    A file is entered before it takes its name, so a kill at any moment leaves it known as ours.
    A file that the user has since changed is theirs.
    """

    def __init__(self, path: Path, patterns: Iterable[str]) -> None:
        self.path = path
        self.private = path / ".sca-plate"
        """Holds the ledger, the lock, the checkpoint and files that are being written."""
        self._patterns = tuple(patterns)
        self._ledger = self.private / "ledger"
        self._entries = set(self._ledger.read_bytes().split(b"\n") if self._ledger.exists() else ())
        for scratch in self.private.glob(".partial-*"):
            scratch.unlink()
        for file in self._files():
            self._refuse_foreign(file)

    def clear(self) -> None:
        """Remove what an earlier job of this kind wrote, in the order of the patterns."""
        for file in self._files():
            self._refuse_foreign(file)
            file.unlink()

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, without a suffix, which becomes the file `name` once complete."""
        staged = self.private / "staged"
        with atomic_write(staged) as scratch:
            yield scratch
        self._enter(_entry(name, staged))
        self._refuse_foreign(self.path / name)
        staged.replace(self.path / name)

    def write(self, name: str, content: bytes | memoryview) -> None:
        with self.writing(name) as scratch:
            scratch.write_bytes(content)

    def _files(self) -> list[Path]:
        return [file for pattern in self._patterns for file in self.path.glob(pattern)]

    def _enter(self, entry: bytes) -> None:
        # The line break comes first, to close a line that a full disk cut short.
        with self._ledger.open("ab") as ledger:
            ledger.write(b"\n" + entry)
            ledger.flush()
            os.fsync(ledger.fileno())
        self._entries.add(entry)

    def _refuse_foreign(self, file: Path) -> None:
        is_plain = file.is_file() and not file.is_symlink()
        if os.path.lexists(file) and not (is_plain and _entry(file.name, file) in self._entries):
            raise InputError(
                f"{file} was not written by sca-plate, or has changed since, and is never "
                "overwritten. Move it away, or choose another output folder (--out)."
            )


@contextmanager
def output_folder(path: str | Path, patterns: Iterable[str]) -> Iterator[OutputFolder]:
    """Make and lock a folder for a job that writes files matching the glob `patterns`."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (the method raises on a name such as "~old")
    with explaining_write_errors(path):
        (path / ".sca-plate").mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(path / ".sca-plate" / "lock").acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"another run is writing to {path}. Wait for it, or choose another folder (--out)."
            ) from None
        with lock:
            yield OutputFolder(path, patterns)


@contextmanager
def explaining_write_errors(place: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an `InputError`."""
    try:
        yield
    except (ConnectionError, TimeoutError):
        raise
    except OSError as error:
        if error.errno is None:
            raise
        fix = "Choose a place that you may write to."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "Free some space; `run --resume` then goes on from what was saved."
        raise InputError(f"cannot write to {place}: {os.strerror(error.errno)}. {fix}") from error


def _entry(name: str, file: Path) -> bytes:
    checksum = 0
    with file.open("rb") as stream:
        while block := stream.read(2**20):
            checksum = zlib.crc32(block, checksum)
        return f"{checksum:08x} {stream.tell()} {name}".encode()
