"""The notices and warnings that a job logs, kept for its summary."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import ClassVar, TypedDict

from sca_plate.toolkit.logs import filtering_logs

_LOGGERS = (logging.getLogger("sca_plate"), logging.getLogger("fe2_driver"))
# It lets notices through, and is not a level that a user would have set.
_COLLECTING = logging.INFO - 1

_active: ContextVar["Messages | None"] = ContextVar("messages", default=None)


class MessageLists(TypedDict):
    warnings: list[str]
    notices: list[str]


class Messages:
    """Each message of one job, once."""

    def __init__(self) -> None:
        self._warnings: dict[str, None] = {}
        self._notices: dict[str, None] = {}

    def add(self, record: logging.LogRecord) -> None:
        kept = self._warnings if record.levelno >= logging.WARNING else self._notices
        ending = getattr(record, "once", None)
        if not (ending and any(text.endswith(ending) for text in kept)):
            kept[record.getMessage()] = None

    def extend(self, earlier: MessageLists) -> None:
        """Take over the messages of an earlier part of the same run."""
        self._warnings = dict.fromkeys([*earlier["warnings"], *self._warnings])
        self._notices = dict.fromkeys([*earlier["notices"], *self._notices])

    def drop_advice(self, advice: str) -> None:
        """Forget the warnings whose advice the job has already followed."""
        self._warnings = {text: None for text in self._warnings if advice not in text}

    def summary(self) -> MessageLists:
        return {"warnings": list(self._warnings), "notices": list(self._notices)}

    def log(self) -> None:
        """Log what has been held back."""
        for level, texts in ((logging.WARNING, self._warnings), (logging.INFO, self._notices)):
            for text in texts:
                _LOGGERS[1].log(level, "%s", text)

    def write_to(self, summary: MessageLists) -> None:
        """Bring a summary's lists up to date."""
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
def holding_messages() -> Iterator[Messages]:
    """Keep what this thread logs from every handler, for work whose result may be thrown away."""
    messages = Messages()

    def withhold(record: logging.LogRecord) -> bool:
        messages.add(record)
        return False

    with filtering_logs(withhold, "sca_plate", "fe2_driver"):
        yield messages


@contextmanager
def passing_notices(level: int = logging.INFO) -> Iterator[None]:
    """Let notices through those of our loggers whose level the user has not set."""
    with ExitStack() as stack:
        for logger in _LOGGERS:
            if logger.level == logging.NOTSET and not logger.isEnabledFor(logging.INFO):
                logger.setLevel(level)
                stack.callback(logger.setLevel, logging.NOTSET)
        yield


class _Collector(logging.Handler):
    """Gives each record to the job of its own thread. One serves all jobs that run at a time."""

    _lock: ClassVar = Lock()
    _jobs: ClassVar[int] = 0
    _undo: ClassVar = ExitStack()

    def emit(self, record: logging.LogRecord) -> None:
        if messages := _active.get():
            messages.add(record)
        # Python shows warnings by itself only while no handler is attached, and now one is.
        if record.levelno >= logging.WARNING and logging.lastResort and not _users_handlers():
            logging.lastResort.handle(record)

    @classmethod
    @contextmanager
    def installed(cls) -> Iterator[None]:
        with cls._lock:
            if not cls._jobs:
                cls._install()
            cls._jobs += 1
        try:
            yield
        finally:
            with cls._lock:
                cls._jobs -= 1
                if not cls._jobs:
                    cls._undo.close()

    @classmethod
    def _install(cls) -> None:
        for handler in _users_handlers():
            handler.addFilter(_was_asked_for)
            cls._undo.callback(handler.removeFilter, _was_asked_for)
        cls._undo.enter_context(passing_notices(_COLLECTING))
        for logger in _LOGGERS:
            logger.addHandler(collector := cls(logging.INFO))
            cls._undo.callback(logger.removeHandler, collector)


def _users_handlers() -> list[logging.Handler]:
    handlers = (each for logger in (logging.root, *_LOGGERS) for each in logger.handlers)
    return [each for each in handlers if not isinstance(each, _Collector)]


def _was_asked_for(record: logging.LogRecord) -> bool:
    is_ours = logging.getLogger(record.name).getEffectiveLevel() == _COLLECTING
    return not is_ours or record.levelno >= logging.root.level
