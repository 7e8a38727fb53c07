"""The notices and warnings that a job logs, kept for its summary."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import ClassVar, TypedDict

from sca_plate.toolkit.logs import filtering_logs

_LOGGERS = (logging.getLogger("sca_plate"), logging.getLogger("fe2_driver"))
# A logging level that lets notices through, and that cannot be mistaken for one set by the user.
_COLLECTING = logging.INFO - 1

_active: ContextVar["Messages | None"] = ContextVar("messages", default=None)


class MessageLists(TypedDict):
    warnings: list[str]
    notices: list[str]


class Messages:
    """The warnings and notices of one job, in order and without repeats."""

    def __init__(self) -> None:
        self._warnings: dict[str, None] = {}
        self._notices: dict[str, None] = {}

    def add(self, record: logging.LogRecord) -> None:
        kept = self._warnings if record.levelno >= logging.WARNING else self._notices
        # A record with `once` is a repeat if an earlier message ends in that text.
        ending = getattr(record, "once", None)
        if not (ending and any(text.endswith(ending) for text in kept)):
            kept[record.getMessage()] = None

    def extend(self, earlier: MessageLists) -> None:
        """Take over the messages of an earlier part of the same run."""
        self._warnings = dict.fromkeys([*earlier["warnings"], *self._warnings])
        self._notices = dict.fromkeys([*earlier["notices"], *self._notices])

    def drop_warnings_about(self, key: str) -> None:
        """Forget the warnings that name a case key, whatever their wording."""
        self._warnings = {text: None for text in self._warnings if key not in text}

    def summary(self) -> MessageLists:
        return {"warnings": list(self._warnings), "notices": list(self._notices)}

    def log(self) -> None:
        """Log the messages, after `withholding_messages` has kept them from the handlers."""
        for level, texts in ((logging.WARNING, self._warnings), (logging.INFO, self._notices)):
            for text in texts:
                _LOGGERS[1].log(level, "%s", text)

    def write_to(self, summary: MessageLists) -> None:
        summary.update(self.summary())


@contextmanager
def collecting_messages() -> Iterator[Messages]:
    """Collect what both packages log. An inner block shares the messages of the outer one.

    The user's own handlers see what they would without it, and the loggers are left as they were.
    """
    if messages := _active.get():
        yield messages
        return
    token = _active.set(messages := Messages())
    try:
        with _Collector.installed():
            yield messages
    finally:
        _active.reset(token)


@contextmanager
def withholding_messages() -> Iterator[Messages]:
    """Collect this thread's messages without logging them, for work that may be thrown away."""
    messages = Messages()

    def withhold(record: logging.LogRecord) -> bool:
        messages.add(record)
        return False

    with filtering_logs(withhold, "sca_plate", "fe2_driver"):
        yield messages


@contextmanager
def passing_notices(level: int = logging.INFO) -> Iterator[None]:
    """Enable notices on both packages' loggers, except where the user has set a level."""
    with ExitStack() as stack:
        for logger in _LOGGERS:
            if logger.level == logging.NOTSET and not logger.isEnabledFor(logging.INFO):
                logger.setLevel(level)
                stack.callback(logger.setLevel, logging.NOTSET)
        yield


class _Collector(logging.Handler):
    """Adds each record to the messages of its thread's job. Concurrent jobs share one handler."""

    _lock: ClassVar = Lock()
    _jobs: ClassVar[int] = 0
    _undo: ClassVar = ExitStack()

    def emit(self, record: logging.LogRecord) -> None:
        if messages := _active.get():
            messages.add(record)
        # Python prints warnings by default only if there is no handler, and this one counts.
        if record.levelno >= logging.WARNING and logging.lastResort and not _users_handlers():
            logging.lastResort.handle(record)

    @classmethod
    @contextmanager
    def installed(cls) -> Iterator[None]:
        with cls._lock:
            if not cls._jobs:
                for handler in _users_handlers():
                    handler.addFilter(_was_asked_for)
                    cls._undo.callback(handler.removeFilter, _was_asked_for)
                cls._undo.enter_context(passing_notices(_COLLECTING))
                for logger in _LOGGERS:
                    logger.addHandler(collector := cls(logging.INFO))
                    cls._undo.callback(logger.removeHandler, collector)
            cls._jobs += 1
        try:
            yield
        finally:
            with cls._lock:
                cls._jobs -= 1
                if not cls._jobs:
                    cls._undo.close()


def _users_handlers() -> list[logging.Handler]:
    handlers = (each for logger in (logging.root, *_LOGGERS) for each in logger.handlers)
    return [each for each in handlers if not isinstance(each, _Collector)]


def _was_asked_for(record: logging.LogRecord) -> bool:
    """Keep from the user's handlers the notices that were enabled only to be collected."""
    is_ours = logging.getLogger(record.name).getEffectiveLevel() == _COLLECTING
    return not is_ours or record.levelno >= logging.root.level
