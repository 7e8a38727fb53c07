"""Locks between processes, on the file systems that have them."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

logger = logging.getLogger(__name__)

_has_warned: ContextVar[bool] = ContextVar("has_warned", default=False)


@contextmanager
def file_lock(path: Path, waiting_for: str | None = None) -> Iterator[None]:
    """A context manager that holds a lock, which ends with the process even if that is killed.

    On a file system without locks, the block runs unlocked. A warning is then logged, unless an
    enclosing `file_lock` has already logged it.

    Args:
        path: The lock's file, in a folder that exists. It is created, and may be left behind.
        waiting_for: What another holder is doing, as in `"builds the same section"`, for the
            notice that this process waits for it. With None it does not wait.

    Raises:
        BlockingIOError: If another process holds the lock, and `waiting_for` is None.
        OSError: If the file cannot be opened.
    """
    with ExitStack() as stack:
        if (refusal := _locking_error(path)) is None:
            stack.callback(_acquired(path, waiting_for).release)
        elif not _has_warned.get():
            stack.callback(_has_warned.reset, _has_warned.set(True))
            logger.warning(
                "The file system at %s gives no locks (%s), so the job goes on without them. Do "
                "not let two jobs write to one output folder.",
                next(filter(os.path.ismount, path.resolve().parents), path.parent),
                refusal.strerror,
            )
        yield


def _locking_error(path: Path) -> OSError | None:
    """Return the error with which the file system refuses locks, or None if it supports them.

    Without this check, filelock would take such an error, or the file itself, as a sign that
    another process holds the lock, and would wait for ever.
    """
    if sys.platform != "win32":
        import fcntl

        with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)) as file:
            try:
                with suppress(BlockingIOError):
                    fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                    fcntl.flock(file.fileno(), fcntl.LOCK_UN)
            except OSError as error:
                return error
    return None


def _acquired(path: Path, waiting_for: str | None) -> FileLock:
    lock = FileLock(path)
    try:
        # The short wait is for another process that holds the lock only in `_locking_error`.
        lock.acquire(timeout=0.1)
    except Timeout:
        if waiting_for is None:
            raise BlockingIOError(f"{path} is locked") from None
        logger.info("Waiting for another process, which %s and holds %s.", waiting_for, path)
        lock.acquire()
    return lock
