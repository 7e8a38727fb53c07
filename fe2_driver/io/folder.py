"""An output folder in which only our own files are replaced, and no file is left half written."""

import errno
import logging
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sca_plate.toolkit import InputError, atomic_write, file_lock, retry_while_held

logger = logging.getLogger(__name__)

_PENDING = ".pending"
# Tables and indexes repeat the data of other files, so a job goes on if one cannot be written.
_DISPENSABLE = (".csv", ".pvd", ".xdmf")


class OutputFolder:
    """Keeps a ledger of the name and checksum of every file that it writes.

    A file enters the ledger before it gets its final name, so it is recognised as ours whenever the
    process is killed. A file that the user has changed since is never overwritten.

    Windows cannot replace a file that another program has open. The new contents then go to
    `a.pending.csv` in place of `a.csv`. The last of a file's `_versions` that exists is the newest.
    """

    def __init__(self, path: Path, patterns: Iterable[str]) -> None:
        self.path = path
        self.private = path / ".sca-plate"
        """The folder for the ledger, the lock, the checkpoint and files that are being written."""
        self._patterns = tuple(patterns)
        self._ledger = self.private / "ledger"
        self._entries = set(self._ledger.read_bytes().split(b"\n") if self._ledger.exists() else ())
        for scratch in self.private.glob(".partial-*"):
            remove(scratch)
        for file in self._files():
            with suppress(PermissionError):
                self._require_ours(file)

    def clear(self) -> None:
        """Remove what an earlier job of this kind wrote, in the order of the patterns."""
        for file in self._files():
            if self._is_blocked(file) or not remove(file):
                logger.warning(
                    "%s is open in another program or has been changed, so it is not removed.", file
                )

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path, without a suffix, which becomes the file `name` once complete."""
        staged = self.private / "staged"
        with atomic_write(staged) as scratch:
            yield scratch
        self._add_to_ledger(_entry(name, staged))
        wanted = self.path / name
        if (file := self._publish(staged, _versions(wanted))) is None:
            logger.warning("%s cannot be written. Close any program that has it open.", wanted)
        elif file != wanted:
            logger.warning(
                "%s is open in another program or has been changed. While it is, its new contents "
                "go to %s.",
                wanted,
                file.name,
            )

    def write(self, name: str, content: bytes | memoryview) -> Path:
        """Write a file and return its path, which is that of a pending version if it is open."""
        with self.writing(name) as scratch:
            scratch.write_bytes(content)
        return newest(self.path / name)

    def restore_name(self, name: str) -> Path:
        """Give a file's newest version its own name, or the nearest possible. Return its path."""
        versions = _versions(self.path / name)
        index = versions.index(newest(versions[0]))
        while index and self._move(versions[index], versions[index - 1]):
            index -= 1
        return versions[index]

    def _publish(self, staged: Path, versions: list[Path]) -> Path | None:
        """Move `staged` onto the newest version or, if that is open, a later one. Return where."""
        for index in range(versions.index(newest(versions[0])), len(versions)):
            if self._move(staged, versions[index]):
                return self.restore_name(versions[0].name)
        if versions[0].suffix not in _DISPENSABLE:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        remove(staged)
        return None

    def _move(self, source: Path, target: Path) -> bool:
        if self._is_blocked(target):
            return False
        with suppress(PermissionError):
            retry_while_held(lambda: source.replace(target))
            return True
        return False

    def _is_blocked(self, file: Path) -> bool:
        """Return whether another program has locked the file, or it is a table the user edited."""
        try:
            retry_while_held(lambda: self._require_ours(file))
        except PermissionError:
            return True
        except InputError:
            if file.suffix not in _DISPENSABLE:
                raise
            return True
        return False

    def _files(self) -> list[Path]:
        patterns = (each.name for pattern in self._patterns for each in _versions(Path(pattern)))
        return list(dict.fromkeys(file for each in patterns for file in self.path.glob(each)))

    def _add_to_ledger(self, entry: bytes) -> None:
        # The line break comes first, to end any line that a full disk has cut short.
        with self._ledger.open("ab") as ledger:
            ledger.write(b"\n" + entry)
            ledger.flush()
            os.fsync(ledger.fileno())
        self._entries.add(entry)

    def _require_ours(self, file: Path) -> None:
        is_plain, name = file.is_file() and not file.is_symlink(), file.name.replace(_PENDING, "")
        if os.path.lexists(file) and not (is_plain and _entry(name, file) in self._entries):
            raise InputError(
                f"{file} was not written by sca-plate, or has changed since, and is never "
                "overwritten. Move it away, or choose another output folder (--out)."
            )


def newest(file: Path) -> Path:
    """Return a file's newest version: itself, unless it was open when it was last written."""
    return next(filter(os.path.lexists, reversed(_versions(file))), file)


def _versions(file: Path) -> list[Path]:
    """Return `a.csv`, `a.pending.csv`, and a third name in case the user has opened both."""
    return [file.with_stem(file.stem + _PENDING * count) for count in range(3)]


def remove(file: Path) -> bool:
    """Delete a file. Return False if another program has it open, so that it stays."""
    with suppress(PermissionError):
        retry_while_held(lambda: file.unlink(missing_ok=True))
        return True
    return False


def write_all(write: Callable[[memoryview], int], content: memoryview) -> None:
    """Write all bytes. An unbuffered file may take only some, and report a full disk later."""
    while content:
        content = content[write(content) :]


@contextmanager
def output_folder(path: str | Path, patterns: Iterable[str]) -> Iterator[OutputFolder]:
    """Make and lock a folder for a job that writes files matching the glob `patterns`."""
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (the method raises on a name such as "~old")
    with explaining_write_errors(path), ExitStack() as stack:
        (path / ".sca-plate").mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(file_lock(path / ".sca-plate" / "lock"))
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {path}. Wait for it, or choose another folder (--out)."
            ) from None
        yield OutputFolder(path, patterns)


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an operating-system error in writing into an `InputError` that suggests a fix."""
    try:
        yield
    except (ConnectionError, TimeoutError):
        raise
    except OSError as error:
        if error.errno is None:
            raise
        fix = "Choose a place that you may write to."
        if isinstance(error, PermissionError):
            fix += " On Windows, close any program that has a file there open."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "Free some space; `run --resume` then goes on from what was saved."
        raise InputError(f"cannot write to {path}: {os.strerror(error.errno)}. {fix}") from error


def _entry(name: str, file: Path) -> bytes:
    checksum = 0
    with file.open("rb") as stream:
        while block := stream.read(2**20):
            checksum = zlib.crc32(block, checksum)
        return f"{checksum:08x} {stream.tell()} {name}".encode()
