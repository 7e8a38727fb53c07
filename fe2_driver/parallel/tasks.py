"""Dask tasks that run only on workers with the same code, and need none on the scheduler."""

import inspect
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import cloudpickle

from sca_plate.toolkit import InputError

from . import worker_entry

if TYPE_CHECKING:
    from distributed import Client, Future

# The code is hashed on import, since its files may change during a long Python session.
_CODE = worker_entry.code_on_disk()


def check_workers(client: "Client", workers: Collection[str]) -> None:
    """Raise an `InputError` if a worker's code differs from ours. Skip workers that have left."""
    worker_entry.record_imported_code(_CODE)  # Workers may be threads of this process.
    if not workers:
        return
    answers = {}
    with suppress(OSError):
        answers = client.run(*_entry("mismatch"), workers=list(workers), on_error="return")
    for worker, answer in sorted(answers.items()):
        if isinstance(answer, str):
            raise _refusal(f"the Dask worker {worker} {answer}")
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            fix = "Give it the same Python, Dask and sca-plate as this machine."
            raise _refusal(f"the Dask worker {worker} cannot be checked ({answer!r}). {fix}")


def submit(
    client: "Client",
    name: str,
    work: Callable[..., Any],
    inputs: Sequence["Future"] = (),
    **options: Any,
) -> "Future":
    """Submit a task that calls `work` with the results of `inputs`.

    The task checks its worker's code again: Dask may give it to a worker that has only just joined,
    or that has been restarted at the address of a checked one.
    """
    call = _entry("perform", cloudpickle.dumps(work), list(inputs))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, key=task_key(name), **options)


def raise_if_refused(error: BaseException | None) -> None:
    """Raise an `InputError` if a task's `error` says that its worker failed the code check."""
    if isinstance(error, ImportError) and error.name == worker_entry.REFUSAL:
        raise _refusal(str(error)) from None


def cancel(client: "Client", futures: Sequence["Future"]) -> None:
    """Remove tasks and their results from the cluster, even if something still refers to them."""
    if futures and client.status == "running":
        with suppress(OSError):
            client.cancel(list(futures), force=True)
    for future in futures:
        future.release()


def task_key(name: str) -> str:
    return f"sca-plate-{name}-{uuid4().hex}"


def _entry(function: str, *arguments: Any) -> tuple[Any, ...]:
    """Return a call of a function in `worker_entry` as source text, which any Python can run."""
    known = [worker_entry.python_version(), _CODE, *arguments]
    call = f"exec(source, globals()) or {function}(*arguments)"
    return eval, call, {"source": _entry_source(), "arguments": known}


@cache
def _entry_source() -> str:
    return inspect.getsource(worker_entry)


def _refusal(message: str) -> InputError:
    if worker_entry.code_on_disk() != _CODE:
        message += " The files of sca-plate have also changed here: start this program again."
    return InputError(message, "scheduler")
