"""The connection to a Dask scheduler. Dask is an extra, so it is imported only on use."""

import logging
import reprlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

from sca_plate.toolkit import InputError

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

Scheduler: TypeAlias = "str | Client"
"""An address such as `tcp://10.0.0.5:8786`, or a client."""

CONNECT_SECONDS = 10
POLL_SECONDS = 0.5


@contextmanager
def connected(scheduler: Scheduler) -> Iterator["Client"]:
    """A client, which is closed afterwards unless it is the user's."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'this needs Dask, which is not installed. Run: pip install "sca-plate[dask]", or '
            'pip install ".[dask]" in the source folder.',
            "scheduler",
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    fix = "Give the address that `dask scheduler` prints, such as tcp://10.0.0.5:8786."
    if not (isinstance(scheduler, str) and scheduler.strip()):
        problem = f"{reprlib.repr(scheduler)} is neither an address nor a Dask client."
        raise InputError(f"{problem} {fix}", "scheduler")
    try:
        client = Client(scheduler.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        problem = f"no Dask scheduler answers at {scheduler!r} ({error})."
        raise InputError(f"{problem} {fix}", "scheduler") from None
    with client:
        yield client


def live_workers(client: "Client") -> dict[str, int]:
    """The threads of each worker, by its address."""
    try:
        if client.status == "running":
            return dict(client.nthreads())
    except OSError:
        pass
    raise InputError(
        "the Dask scheduler no longer answers. Start it again and repeat the command, with "
        "--resume for a run: finished work is kept.",
        "scheduler",
    )


def awaited_workers(client: "Client") -> dict[str, int]:
    """`live_workers`, once there is one. They may stand in a batch system's queue for hours."""
    workers = live_workers(client)
    if not workers:
        logger.info("The Dask scheduler has no workers. Waiting for one.")
    while not workers:
        time.sleep(POLL_SECONDS)
        workers = live_workers(client)
    return workers
