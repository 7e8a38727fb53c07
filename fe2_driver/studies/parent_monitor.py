"""Ties a local worker to its parent process. This file imports little, so that it acts at once."""

import logging
import os
import signal
import threading
import time
from pathlib import Path

import psutil


def follow_parent(parent: int, stop_file: Path) -> None:
    """Leave Ctrl-C and logging to the parent, and exit when the parent does, even if it is killed.

    The parent asks the worker to stop by creating `stop_file`, and the worker then raises SIGTERM
    itself. On Windows, a SIGTERM from the parent would kill it before it could save.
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
