"""A plate's Gauss points, spread over Dask workers behind the interface of a `Microstate`."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sca_plate import Microstate, Response, Section
from sca_plate.toolkit import FloatArray, InputError, IntArray

from ..analyses.microstates import MicrostateFactory
from ..io.messages import collecting_messages
from .allocator import reuse_freed_memory
from .scheduler import POLL_SECONDS, awaited_workers, live_workers

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

MAX_LOSSES_IN_A_ROW = 5
_YIELDING_STRAIN = 0.01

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
        yield lambda section, n: stack.enter_context(closing(ShardedMicrostate(client, section, n)))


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

    def answer(self, name: str, *arguments: Any) -> tuple[Any, list[str]]:
        """A method's result or its error, on which Dask would hang; and the warnings it logged."""
        with collecting_messages() as messages:
            try:
                if name != "load" and not hasattr(self, "_microstate"):
                    raise ConnectionError("the worker has been restarted")
                result = getattr(self, name)(*arguments)
            except Exception as error:
                result = error
        return result, messages.summary()["warnings"]

    def load(self, section: Section, count: int, snapshot: FloatArray | None) -> None:
        reuse_freed_memory()
        self._microstate = section.microstate(count)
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


class _Shards:
    """A shard on each of some workers. The loss of any of them is a `ConnectionError`."""

    def __init__(self, client: "Client", workers: Sequence[str], count: int) -> None:
        self._client, self.workers = client, set(workers)
        self._rows = spread(count, len(workers))
        self._places = np.argsort(np.concatenate(self._rows))
        futures = [
            client.submit(Shard, actor=True, workers=[worker], pure=False)
            for worker in workers[: len(self._rows)]
        ]
        with client.as_current():
            self._actors = [self._awaited(future) for future in futures]

    def ask(self, request: Callable[[IntArray], Request]) -> dict[str, Any]:
        """Send each shard the request for its rows, and join the arrays that they answer."""
        try:
            with self._client.as_current():
                methods = [actor.answer for actor in self._actors]
        except (RuntimeError, ValueError) as error:  # Which one depends on the version of Dask.
            raise ConnectionError(error) from None
        calls = [method(*request(rows)) for method, rows in zip(methods, self._rows, strict=True)]
        parts = []
        for part, warnings in [self._awaited(call) for call in calls]:
            for warning in warnings:
                logger.warning("%s", warning)
            if isinstance(part, Exception):
                raise part
            parts.append(part or {})
        return {key: np.concatenate([p[key] for p in parts])[self._places] for key in parts[0]}

    def _awaited(self, future: Any) -> Any:
        """Dask would wait for ever for a worker that has left."""
        from distributed import KilledWorker

        while True:
            try:
                with suppress(TimeoutError):
                    return future.result(POLL_SECONDS)
            except (OSError, CancelledError, KilledWorker) as error:
                raise ConnectionError(error) from None
            except (ImportError, RuntimeError) as error:
                fix = "Install this version of sca-plate beside the scheduler and every worker."
                raise InputError(
                    f"Dask cannot start a shard: {error} {fix}", "scheduler"
                ) from error
            if not self.workers <= live_workers(self._client).keys():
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

    def maxima(self) -> dict[str, FloatArray]:
        return self._ask(lambda _: ("maxima",))

    def peaks(self) -> dict[str, Any]:
        return self._ask(lambda _: ("peaks",))

    def snapshot(self) -> FloatArray:
        snapshot = self._ask(lambda _: ("snapshot",))["history"]
        self._snapshot, self._committed = snapshot, []
        # With nothing to replay, this is the moment to take in workers that have joined.
        if self._shards and self._shards.workers != live_workers(self._client).keys():
            self.close()
        return snapshot

    def restore(self, snapshot: ArrayLike) -> None:
        self._snapshot, self._committed, self._pending = np.array(snapshot, dtype=float), [], None
        self.close()

    def close(self) -> None:
        """Dask frees an actor that nothing refers to."""
        self._shards = None

    def _ask(self, request: Callable[[IntArray], Request]) -> dict[str, Any]:
        for _ in range(MAX_LOSSES_IN_A_ROW):
            try:
                self._shards = self._shards or self._rebuilt()
                return self._shards.ask(request)
            except ConnectionError:
                self.close()
                live_workers(self._client)  # Raises if it is the scheduler that has gone.
                logger.warning("A Dask worker was lost. Its Gauss points go to the others.")
        raise InputError(
            f"Dask lost a worker {MAX_LOSSES_IN_A_ROW} times in a row. See the workers' logs: they "
            "may need more memory. Then go on with --resume.",
            "scheduler",
        )

    def _rebuilt(self) -> _Shards:
        shards = _Shards(self._client, sorted(awaited_workers(self._client)), self._count)
        section, saved = self._section, self._snapshot
        shards.ask(
            lambda rows: ("load", section, len(rows), None if saved is None else saved[rows])
        )
        for trial in self._committed:
            shards.ask(partial(_trial, trial))
            shards.ask(lambda _: ("commit",))
        if self._pending:
            shards.ask(partial(_trial, self._pending))
        return shards


def _trial(
    trial: Trial, rows: IntArray, name: str = "trial", more: tuple[float, ...] = ()
) -> Request:
    strain, dt, heat = trial
    return name, strain[rows], dt, None if heat is None else heat[rows], *more
