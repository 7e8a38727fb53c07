"""A plate's Gauss points, spread over Dask workers behind the interface of a `Microstate`."""

import logging
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from sca_plate import Microstate, Response, Section
from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..fem.microstates import MicrostateFactory
from ..io.messages import MessageLists, collecting_messages
from .allocator import reuse_freed_memory
from .demand import Demand
from .scheduler import POLL_SECONDS, awaited_workers, live_workers
from .tasks import cancel, check_workers, raise_if_refused, submit
from .worker_entry import missing_module

if TYPE_CHECKING:
    from distributed import Client, Future

logger = logging.getLogger(__name__)

MAX_LOSSES_IN_A_ROW = 5
_YIELDING_STRAIN = 0.01
# What an adaptive cluster is asked for. With more, the sparse solve takes most of the time.
POINTS_PER_THREAD, MOST_THREADS = 1000, 64

Trial = tuple[FloatArray, float, FloatArray | None]
"""A strain, its time step and any temperatures."""
Request = tuple[Any, ...]
"""The name of a method of `Shard`, and its arguments."""


@contextmanager
def sharding(client: "Client", sections: Iterable[Section | None]) -> Iterator[MicrostateFactory]:
    """Makes microstates of these sections on the client's workers, and frees them afterwards."""
    inelastic = {section for section in sections if section and not section.is_linear}
    if not inelastic:
        logger.info("An elastic plate has no history, so the scheduler's workers are not used.")
    for section in inelastic:
        _warm_up(client, section)
    with ExitStack() as stack:

        def microstate(section: Section, count: int) -> ShardedMicrostate:
            if threads := min(count // POINTS_PER_THREAD, MOST_THREADS):
                stack.enter_context(closing(Demand(client, threads)))
            return stack.enter_context(closing(ShardedMicrostate(client, section, count)))

        yield microstate


def _warm_up(client: "Client", section: Section) -> None:
    """Have each worker import and compile now, which a run's online time is to leave out."""
    strain = np.zeros((len(awaited_workers(client)), len(section.stiffness)))
    strain[:, 0] = _YIELDING_STRAIN
    with closing(ShardedMicrostate(client, section, len(strain))) as microstate:
        microstate.trial(strain)


def spread(count: int, parts: int) -> list[IntArray]:
    """Share out points so that any zone of the plate, and so the yielding one, is split evenly.

    Multiples of the golden ratio fall into step with no mesh's rows, as dealing in turn would.
    """
    order = np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)
    return [np.sort(rows) for rows in np.array_split(order, min(parts, count))]


class Shard:
    """The points of one worker, where it lives as a Dask actor."""

    _microstate: Microstate

    def answer(self, name: str, *arguments: Any) -> tuple[Any, MessageLists]:
        """A method's result or its error, on which Dask would hang; and the messages it logged."""
        with collecting_messages() as messages:
            try:
                if name != "load" and not hasattr(self, "_microstate"):
                    raise ConnectionError("the worker has been restarted")
                result = getattr(self, name)(*arguments)
            except Exception as error:
                result = error
        return result, messages.summary()

    def load(self, section: bytes, count: int, snapshot: FloatArray | None) -> None:
        """Dask would hang on a section that it cannot unpickle, for lack of a user's own law."""
        reuse_freed_memory()
        self._microstate = pickle.loads(section).microstate(count)
        if snapshot is not None:
            self._microstate.restore(snapshot)

    def trial(
        self, strain: FloatArray, dt: float, temperature: FloatArray | None
    ) -> dict[str, Any]:
        return vars(self._microstate.trial(strain, dt, temperature))

    def iterate(
        self, strain: FloatArray, dt: float, temperature: FloatArray | None, tolerance: float
    ) -> dict[str, Any]:
        response, is_final = self._microstate.iterate(strain, dt, temperature, tolerance)
        return vars(response) | {"is_final": np.full(len(strain), is_final)}

    def commit(self) -> None:
        self._microstate.commit()

    def maxima(self) -> dict[str, FloatArray]:
        return self._microstate.maxima()

    def peaks(self) -> dict[str, Any]:
        return self._microstate.peaks()

    def snapshot(self) -> dict[str, FloatArray]:
        return {"history": self._microstate.snapshot()}


def hold_worker(shard: str) -> None:
    """A task that lasts as long as a shard. To an adaptive cluster, an actor's worker is idle."""
    from distributed import Status, get_worker, secede

    worker = get_worker()
    secede()
    while shard in worker.state.actors and worker.status not in (Status.closing, Status.closed):
        time.sleep(POLL_SECONDS / 2)


class _Shards:
    """A shard on each of some workers. The loss of any of them is a `ConnectionError`."""

    def __init__(self, client: "Client", count: int) -> None:
        self._client, workers = client, awaited_workers(client)
        self.known_workers = set(live_workers(client))
        check_workers(client, self.known_workers)
        self._rows = spread(count, len(workers))
        self._places = np.argsort(np.concatenate(self._rows))
        self._hosts = workers[: len(self._rows)]
        self._shards: list[Future] = []
        self._holds: list[Future] = []
        self._actors: list[Any] = []
        self._told: set[str] = set()

    def start(self) -> None:
        from distributed import Actor, wait

        client = self._client
        for host in self._hosts:
            self._shards.append(submit(client, "shard", Shard, actor=True, workers=[host]))
        while not all(shard.status == "finished" for shard in self._shards):
            with suppress(TimeoutError, CancelledError), client.as_current():
                wait(self._shards, POLL_SECONDS)
            self._require_shards()
            if not set(self._hosts) <= set(awaited_workers(client)):
                raise ConnectionError("a worker takes no more tasks")
        for host, shard in zip(self._hosts, self._shards, strict=True):
            hold = partial(hold_worker, str(shard.key))
            self._holds.append(submit(client, "hold", hold, workers=[host]))
            # The handle that the task returns would belong to the process's default client.
            with client.as_current():
                self._actors.append(Actor(Shard, host, shard.key))

    def close(self) -> None:
        cancel(self._client, [*self._shards, *self._holds])

    def ask(self, request: Callable[[IntArray], Request]) -> dict[str, Any]:
        """Send each shard the request for its rows, and join the arrays that they answer."""
        try:
            methods = [actor.answer for actor in self._actors]
        except (RuntimeError, ValueError) as error:  # Which one depends on the version of Dask.
            raise ConnectionError(error) from None
        calls = [method(*request(rows)) for method, rows in zip(methods, self._rows, strict=True)]
        answers, parts = [self._awaited(call) for call in calls], []
        for host, (part, messages) in zip(self._hosts, answers, strict=True):
            for level, key in ((logging.WARNING, "warnings"), (logging.INFO, "notices")):
                for text in messages[key]:
                    if text not in self._told:
                        self._told.add(text)
                        logger.log(level, "%s", text)
            if isinstance(part, ImportError):
                raise InputError(f"the Dask worker {host} {missing_module(part)}", "scheduler")
            if isinstance(part, Exception):
                raise part
            parts.append(part or {})
        return {key: np.concatenate([p[key] for p in parts])[self._places] for key in parts[0]}

    def _awaited(self, call: Any) -> Any:
        """Dask would wait for ever for a worker that has left, or has been restarted."""
        while True:
            try:
                with suppress(TimeoutError):
                    return call.result(POLL_SECONDS)
            except (OSError, CancelledError) as error:
                raise ConnectionError(error) from None
            self._require_shards()

    def _require_shards(self) -> None:
        for shard in self._shards:
            if shard.status == "error":
                raise_if_refused(error := shard.exception())
                raise ConnectionError(error)
            if shard.status not in ("pending", "finished"):
                raise ConnectionError("a shard is lost")
        if not set(self._hosts) <= live_workers(self._client).keys():
            raise ConnectionError("a worker has left")


class ShardedMicrostate:
    """History stays on the workers. From the last snapshot and the strains committed since, which
    are kept here, it is made again when a worker is lost."""

    def __init__(self, client: "Client", section: Section, count: int) -> None:
        self._client, self._section, self._count = client, section, count
        self._snapshot: FloatArray | None = None
        self._committed: list[Trial] = []
        self._most_committed = section.bytes_per_point / section.stiffness[0].nbytes
        self._pending: Trial | None = None
        self._shards: _Shards | None = None

    def trial(
        self, strain: ArrayLike, dt: float = 1.0, temperature: ArrayLike | None = None
    ) -> Response:
        return Response(**self._respond("trial", strain, dt, temperature))

    def iterate(
        self,
        strain: ArrayLike,
        dt: float = 1.0,
        temperature: ArrayLike | None = None,
        tolerance: float = 0.0,
    ) -> tuple[Response, bool]:
        answer = self._respond("iterate", strain, dt, temperature, tolerance)
        is_final = bool(answer.pop("is_final").all())
        return Response(**answer), is_final

    def _respond(
        self, name: str, strain: ArrayLike, dt: float, temperature: ArrayLike | None, *more: float
    ) -> dict[str, Any]:
        heat = None if temperature is None else np.array(temperature, dtype=float)
        trial = np.array(strain, dtype=float), dt, heat
        self._pending = None
        answer = self._ask(partial(_trial, trial, name=name, more=more))
        self._pending = trial
        return answer

    def commit(self) -> None:
        self._ask(lambda _: ("commit",))
        self._committed += [self._pending] if self._pending else []
        self._pending = None
        # Past the size of a snapshot, the strains would only grow with the increments.
        if len(self._committed) > self._most_committed:
            self.snapshot()
        if self._shards and live_workers(self._client).keys() - self._shards.known_workers:
            # From a snapshot, workers that have joined take their share with nothing to repeat.
            self.snapshot()
            self.close()

    def maxima(self) -> dict[str, FloatArray]:
        return self._ask(lambda _: ("maxima",))

    def peaks(self) -> dict[str, Any]:
        return self._ask(lambda _: ("peaks",))

    def snapshot(self) -> FloatArray:
        snapshot = self._ask(lambda _: ("snapshot",))["history"]
        self._snapshot, self._committed = snapshot, []
        return snapshot

    def restore(self, snapshot: ArrayLike) -> None:
        self._snapshot, self._committed, self._pending = np.array(snapshot, dtype=float), [], None
        self.close()

    def close(self) -> None:
        """Take the points off the workers. The next request puts them there again."""
        shards, self._shards = self._shards, None
        if shards:
            shards.close()

    def _ask(self, request: Callable[[IntArray], Request]) -> dict[str, Any]:
        for _ in range(MAX_LOSSES_IN_A_ROW):
            try:
                return (self._shards or self._rebuilt()).ask(request)
            except ConnectionError as error:
                cause = str(error)
                self.close()
                live_workers(self._client)  # Raises if it is the scheduler that has gone.
                logger.warning(
                    "A Dask worker was lost. Its Gauss points go to the others, or wait for one."
                )
        raise InputError(
            f"Dask lost a worker {MAX_LOSSES_IN_A_ROW} times in a row ({cause}). See the workers' "
            "logs: they may need more memory. Then go on with --resume.",
            "scheduler",
        )

    def _rebuilt(self) -> _Shards:
        with ExitStack() as on_failure:
            shards = on_failure.enter_context(closing(_Shards(self._client, self._count)))
            shards.start()
            self._replay(shards)
            self._shards = shards
            on_failure.pop_all()
        return shards

    def _replay(self, shards: _Shards) -> None:
        section, saved = cloudpickle.dumps(self._section), self._snapshot
        shards.ask(
            lambda rows: ("load", section, len(rows), None if saved is None else saved[rows])
        )
        for trial in self._committed:
            shards.ask(partial(_trial, trial))
            shards.ask(lambda _: ("commit",))
        if self._pending:
            shards.ask(partial(_trial, self._pending))


def _trial(
    trial: Trial, rows: IntArray, name: str = "trial", more: tuple[float, ...] = ()
) -> Request:
    strain, dt, heat = trial
    return name, strain[rows], dt, None if heat is None else heat[rows], *more
