"""The warnings of constructing a plate, kept for the summary of a run that starts later."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """List the warnings that this thread logs. They reach the handlers as usual."""
    # A logger's filter does not see the records of its children.
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("fe2_driver."):
            logging.getLogger(name).addFilter(_keep)
    texts: list[str] = []
    token = _kept.set(texts)
    try:
        yield texts
    finally:
        _kept.reset(token)


def _keep(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.WARNING and (texts := _kept.get()) is not None:
        texts.append(record.getMessage())
    return True
