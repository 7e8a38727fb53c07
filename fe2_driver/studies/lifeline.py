"""What a local worker does first. This file imports little, so that it takes effect at once."""

import logging
import os
import signal
import threading
import time
from pathlib import Path

import psutil


def serve(parent: int, stop_file: Path) -> None:
    """Leave Ctrl-C and messages to the parent, and end with it, even if it is killed.

    The parent asks the worker to stop by creating `stop_file`. It cannot send SIGTERM on Windows,
    where that kills a process at once, so the worker raises the signal itself.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.root.addHandler(logging.NullHandler())
    threading.Thread(target=_end_with, args=(parent, stop_file), daemon=True).start()


def _end_with(parent: int, stop_file: Path) -> None:
    try:
        process, is_stopping = psutil.Process(parent), False
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            if not is_stopping and (is_stopping := stop_file.exists()):
                signal.raise_signal(signal.SIGTERM)
            time.sleep(0.2)
    finally:
        os._exit(1)
