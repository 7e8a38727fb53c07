"""The connection to a Dask scheduler. Dask is optional, so it is imported only on use."""

import logging
import reprlib
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Lock
from typing import TYPE_CHECKING, TypeAlias

from sca_plate.toolkit import InputError

from .tasks import cancel, check_workers, task_key

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)

Scheduler: TypeAlias = "str | Client"
"""The address of a Dask scheduler, such as `tcp://10.0.0.5:8786`, or a Dask client."""

CONNECT_SECONDS = 10
POLL_SECONDS = 0.5
# By default Dask assumes that a new task lasts 0.5 s, and asks for a thread for each 5 s of tasks.
_TASKS_PER_THREAD = 10
_NO_WORKERS = "The Dask scheduler has no workers. Waiting for one."
_ALL_PAUSED = "The Dask workers are closing, or have paused for lack of memory. Waiting for one."


@contextmanager
def connected(scheduler: Scheduler) -> Iterator["Client"]:
    """Connect to a scheduler, check its workers' code, and keep it from timing out as idle."""
    with _client(scheduler) as client:
        workers = live_workers(client)
        with requesting_threads(client, 1):
            check_workers(client, workers)
            yield client


@contextmanager
def requesting_threads(client: "Client", threads: int) -> Iterator[None]:
    """Keep the scheduler from counting as idle, and make an adaptive cluster grow to `threads`.

    This submits placeholder tasks that wait for a resource which no worker has. The scheduler
    removes them if the client is killed.
    """
    futures: list[Future] = []
    lock, is_open = Lock(), True

    def renew(_: "Future | None" = None) -> None:
        # The scheduler drops the tasks at its `no-workers-timeout`, and when it is restarted.
        with lock, suppress(OSError):
            if is_open and client.status == "running":
                keys = [task_key("demand") for _ in range(_TASKS_PER_THREAD * (threads - 1) + 1)]
                resources = {"sca-plate-demand": 1}
                futures[:] = client.map(abs, range(len(keys)), key=keys, resources=resources)
                futures[0].add_done_callback(renew)

    renew()
    try:
        yield
    finally:
        with lock:
            is_open = False
            cancel(client, futures)


@contextmanager
def _client(scheduler: Scheduler) -> Iterator["Client"]:
    """Yield the user's own client, or connect a new one and close it afterwards."""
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
    try:
        yield client
    finally:
        _close(client)


def _close(client: "Client") -> None:
    """Close a client, without Dask's tracebacks about the communication that this interrupts."""

    def silence(_: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for each in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            each.addFilter(silence)
            stack.callback(each.removeFilter, silence)
        client.close()


def live_workers(client: "Client") -> dict[str, int]:
    """Return each worker's number of threads, by address. Raise if the scheduler has gone."""
    with suppress(OSError):
        if client.status == "running":
            return dict(client.nthreads())
    raise InputError(
        "the Dask scheduler no longer answers. Start it again and repeat the command, with "
        "--resume for a run: finished work is kept.",
        "scheduler",
    )


def awaited_workers(client: "Client") -> list[str]:
    """Wait until a worker accepts tasks, and return the addresses of all that do.

    There is no time limit, since workers may wait in a batch queue for hours.
    """
    logged = None
    while True:
        listed = client.scheduler_info(n_workers=-1)["workers"] if live_workers(client) else {}
        if running := [name for name, each in listed.items() if each["status"] == "running"]:
            return sorted(running)
        if logged != (notice := _ALL_PAUSED if listed else _NO_WORKERS):
            logger.info(logged := notice)
        time.sleep(POLL_SECONDS)
