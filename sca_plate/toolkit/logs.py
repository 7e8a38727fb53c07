"""Filters that apply only to the log records of the current thread or task."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

RecordFilter = Callable[[logging.LogRecord], bool]

# The active filters, innermost first, each with the packages that it applies to.
_filters: ContextVar[tuple[tuple[RecordFilter, tuple[str, ...]], ...]] = ContextVar(
    "filters", default=()
)


@contextmanager
def filtering_logs(accept: RecordFilter, *packages: str) -> Iterator[None]:
    """Call `accept` on each record that this thread logs from `packages`.

    A record that it rejects reaches no handler, and no filter of an enclosing block.
    """
    # A logger's filter does not see the records of its children, so every logger needs one.
    for name in (*packages, *logging.root.manager.loggerDict):
        if name.partition(".")[0] in packages:
            logging.getLogger(name).addFilter(_is_accepted)
    token = _filters.set(((accept, packages), *_filters.get()))
    try:
        yield
    finally:
        _filters.reset(token)


def _is_accepted(record: logging.LogRecord) -> bool:
    package = record.name.partition(".")[0]
    return all(accept(record) for accept, packages in _filters.get() if package in packages)


@contextmanager
def each_message_once() -> Iterator[None]:
    """Drop every message of `sca_plate` that this thread has already logged inside the block."""
    logged: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        was_logged = record.getMessage() in logged
        logged.add(record.getMessage())
        return not was_logged

    with filtering_logs(is_new, "sca_plate"):
        yield


@contextmanager
def listing_warnings(package: str, *, is_silent: bool = False) -> Iterator[list[str]]:
    """List the warnings that this thread logs from `package`. `is_silent` hides all its records."""
    texts: list[str] = []

    def add(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            texts.append(record.getMessage())
        return not is_silent

    with filtering_logs(add, package):
        yield texts
