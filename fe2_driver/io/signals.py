"""Turning the signals that stop a job into exceptions, so that it can save its work first."""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# The signals that a batch system sends at or before a time limit, or a terminal when it closes.
_NAMES = ("SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGHUP", "SIGBREAK")
TERMINATING = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))
STOPPING = (signal.SIGINT, *TERMINATING)
# The exception is raised again if the job still runs after this time. Chosen to let it unwind.
SECONDS_TO_STOP = 3.0


class Stopped(KeyboardInterrupt):
    """Raised in the main thread when a signal asks the job to stop."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.signal = signal.Signals(number)


@contextmanager
def stopping_on(numbers: Iterable[int], *, is_last: bool = False) -> Iterator[None]:
    """Raise `Stopped` on these signals, except those that are ignored or have a handler.

    `is_last` says that the process ends with the block. After a stop the signals are then left
    ignored, so that a second one cannot change the exit status.
    """
    defaults = (signal.SIG_DFL, signal.default_int_handler)
    own = [number for number in numbers if signal.getsignal(number) in defaults]
    stop = _StopHandler()
    try:
        with _handling(own, stop.receive, lambda: is_last and bool(stop.number)), stop.repeating():
            yield
    finally:
        # Compiled code and imports may have turned the exception into another.
        if stop.number:
            raise Stopped(stop.number) from None


@contextmanager
def unwinding_before_termination() -> Iterator[None]:
    """Let the block clean up before a terminating signal kills a user's script."""
    try:
        with stopping_on(TERMINATING):
            yield
    except Stopped as stop:
        if signal.getsignal(stop.signal) == signal.SIG_DFL:
            signal.raise_signal(stop.signal)
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Defer the handlers of all stopping signals until the block has ended."""
    handled = [number for number in STOPPING if callable(signal.getsignal(number))]
    received: list[int] = []
    try:
        with _handling(handled, lambda number, _: received.append(number)):
            yield
    finally:
        for number in dict.fromkeys(received):
            signal.raise_signal(number)


@contextmanager
def _handling(
    numbers: Iterable[int],
    handler: Callable[[int, Any], None],
    then_ignored: Callable[[], bool] = bool,
) -> Iterator[None]:
    def restore(number: int, before: Any) -> None:
        signal.signal(number, signal.SIG_IGN if then_ignored() else before)

    with ExitStack() as stack:
        # Only the main thread may set signal handlers, and only it is interrupted by them.
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                stack.callback(restore, number, signal.getsignal(number))
                signal.signal(number, handler)
        yield


class _StopHandler:
    """A signal handler that raises `Stopped` at intervals, until the job has ended.

    A signal often arrives twice, from the batch system and from a shell, and then raises only once.
    The exception may be lost in a destructor or delayed by busy threads, so it is repeated.
    """

    def __init__(self) -> None:
        self.number = 0
        self._next = 0.0
        self._ended = threading.Event()
        self._repeater = threading.Thread(target=self._repeat, daemon=True)

    def receive(self, number: int, _: Any) -> None:
        self.number = self.number or number
        if time.monotonic() >= self._next and not self._ended.is_set():
            self._next = time.monotonic() + SECONDS_TO_STOP
            if self._repeater.ident is None:
                self._repeater.start()
            raise Stopped(self.number)

    @contextmanager
    def repeating(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._ended.set()
            if self._repeater.is_alive():
                self._repeater.join()

    def _repeat(self) -> None:
        while not self._ended.wait(SECONDS_TO_STOP / 4):
            if sys.platform == "win32":
                _thread.interrupt_main(signal.Signals(self.number))
            else:
                signal.pthread_kill(threading.main_thread().ident or 0, self.number)
