"""How long work reports its progress."""

from collections.abc import Callable, Iterable
from threading import Lock

from .machine import Item, Result, threaded_map

Progress = Callable[[str, int, int], None]
"""A callback `progress(stage, done, total)`, which may be called from another thread.

`stage` names the work under way, and `done` of its `total` tasks are finished.
"""


def tracked_map(
    function: Callable[[Item], Result], items: Iterable[Item], progress: Progress | None, stage: str
) -> list[Result]:
    """Run `threaded_map`, and report progress at the start and after each item."""
    if progress is None:
        return threaded_map(function, items)
    items, lock, done = list(items), Lock(), 0

    def tracked(item: Item) -> Result:
        nonlocal done
        result = function(item)
        with lock:
            done += 1
            progress(stage, done, len(items))
        return result

    progress(stage, 0, len(items))
    return threaded_map(tracked, items)
