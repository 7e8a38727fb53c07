"""Progress, notices, warnings and errors on standard error, and the exit status."""

import io
import logging
import re
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar

import typer
from rich import progress
from rich.console import Console
from rich.text import Text

from ..io.signals import STOPPING, Stopped, stopping_on

BAD_INPUT, NOT_CONVERGED = 2, 3
SIGNALLED = 128
"""After a signal, the exit status is 128 plus the signal's number, as in a POSIX shell."""
_SECONDS_BETWEEN_LINES = 5

owns_process: ContextVar[bool] = ContextVar("owns_process", default=False)
"""Whether the process exits when the command ends. It is false if a script calls the command."""


class Terminal(logging.Handler):
    """Prints each logged message once, and shows progress as bars or, in a log file, as lines."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._console = Console(stderr=True, soft_wrap=True)
        self.bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=self._console,
            redirect_stdout=False,
            disable=not self._console.is_interactive,
        )
        self._tasks: dict[str, progress.TaskID] = {}
        self._shown: set[str] = set()
        self._last_line = 0.0

    def progress(self, stage: str, done: int, total: int) -> None:
        is_new = stage not in self._tasks
        if is_new:
            self._tasks[stage] = self.bars.add_task(printable(stage))
        self.bars.update(self._tasks[stage], completed=done, total=total)
        is_late = time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES
        if self.bars.disable and (is_new or done == total or is_late):
            self._last_line = time.monotonic()
            self._console.print(Text(printable(f"{stage} {done}/{total}")))

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._shown:
            self._shown.add(message)
            is_warning = record.levelno >= logging.WARNING
            self.say(*(("Warning", "yellow") if is_warning else ("Notice", "cyan")), message)

    def say(self, heading: str, colour: str, message: str) -> None:
        self._console.print(Text.assemble((f"{heading}: ", colour), printable(message)))


@contextmanager
def terminal(how_to_continue: str = "run the command again.") -> Iterator[Terminal]:
    """Show a command's messages, and turn its errors and signals into an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown = Terminal()
    logging.root.addHandler(shown)
    try:
        with (
            stopping_on(STOPPING, is_last=owns_process.get()),
            _reporting(shown),
            nullcontext() if shown.bars.disable else shown.bars,
        ):
            yield shown
    except KeyboardInterrupt as stop:
        cause = stop.signal if isinstance(stop, Stopped) else signal.SIGINT
        heading = "Interrupted" if cause == signal.SIGINT else f"Stopped by {cause.name}"
        # The terminal or the pipe may have been closed by the same signal.
        with suppress(OSError, SystemExit):
            shown.say(heading, "red", how_to_continue)
        raise typer.Exit(SIGNALLED + cause) from None
    except EOFError as error:
        # Typer would take an EOFError for the end of keyboard input, and print only "Aborted!".
        raise RuntimeError("a file has ended too soon, and is probably damaged") from error
    finally:
        logging.root.removeHandler(shown)


@contextmanager
def _reporting(shown: Terminal) -> Iterator[None]:
    """Show notices, and turn the errors that a user can fix into a message and an exit status."""
    from sca_plate import ConvergenceError, InputError

    from ..io.messages import passing_notices

    try:
        with passing_notices():
            yield
    except (InputError, ConvergenceError) as error:
        shown.say("Error", "red", str(error))
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_CONVERGED) from None
    except MemoryError:
        shown.say("Error", "red", "out of memory. Use fewer elements, clusters or voxels.")
        raise typer.Exit(BAD_INPUT) from None


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot control the terminal."""
    return re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
