"""The notices and warnings that a job logs, kept for its summary."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

LOGGERS = ("sca_plate", "fe2_driver")

_active: ContextVar["Messages | None"] = ContextVar("messages", default=None)


class Messages(logging.Handler):
    """Keeps each message of its own thread's job once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.kept: dict[str, dict[str, None]] = {"warnings": {}, "notices": {}}

    def emit(self, record: logging.LogRecord) -> None:
        if _active.get() is not self:
            return
        is_warning = record.levelno >= logging.WARNING
        self.kept["warnings" if is_warning else "notices"][record.getMessage()] = None
        # Python shows warnings by itself only while no handler is attached, and now one is.
        if is_warning and logging.lastResort and not logging.root.handlers:
            logging.lastResort.handle(record)

    def extend(self, summary: Mapping[str, Any]) -> None:
        """Take over the messages of an earlier part of the same run."""
        self.kept = {kind: dict.fromkeys([*summary[kind], *own]) for kind, own in self.kept.items()}

    def summary(self) -> dict[str, list[str]]:
        return {kind: list(texts) for kind, texts in self.kept.items()}


@contextmanager
def collecting_messages() -> Iterator[Messages]:
    """Collect what both packages log. An inner block shares the messages of the outer one."""
    if messages := _active.get():
        yield messages
        return
    messages = Messages()
    token = _active.set(messages)
    loggers = [logging.getLogger(name) for name in LOGGERS]
    for logger in loggers:
        logger.addHandler(messages)
        if logger.level == logging.NOTSET and not logger.isEnabledFor(logging.INFO):
            logger.setLevel(logging.INFO)
    try:
        yield messages
    finally:
        _active.reset(token)
        for logger in loggers:
            logger.removeHandler(messages)
