"""The variants of a user's function."""

import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from sca_plate.toolkit import InputError, suggest

from ..io.csv_json import SUMMARY, json_text
from ..results.cell import CellResults
from ..results.plate import Results
from .values import Parameters, digest, json_value
from .variants import Outcome, Variant


class FunctionVariant(Variant):
    """One call of a pickled function. The workers need not have the function's module."""

    def __init__(self, code: bytes, code_digest: str, parameters: Parameters) -> None:
        self._code, self._parameters = code, cloudpickle.dumps(parameters)
        self.fingerprint = digest((code_digest, sorted(parameters.items())))

    def run(self, folder: Path | None) -> Outcome:
        value = cloudpickle.loads(self._code)(**cloudpickle.loads(self._parameters))
        cause = None
        if isinstance(value, Results | CellResults):
            cause, value = value.summary.get("failure"), value.summary
        summary = json_value(value if isinstance(value, Mapping) else {"value": value})
        return Outcome(summary, cause, files={SUMMARY: json_text(summary).encode()})


def pickled_function(function: Callable[..., Any], keys: Sequence[str]) -> tuple[bytes, str]:
    """Check that a function takes `keys` as its arguments, and return its pickle and its hash."""
    _check_arguments(function, keys)
    try:
        with _by_value(function):
            return cloudpickle.dumps(function), digest(function)
    except (pickle.PicklingError, TypeError) as error:
        problem = f"the function cannot be sent to a worker: {error}."
        raise InputError(f"{problem} Create that object inside the function.") from None


def _check_arguments(function: Callable[..., Any], keys: Sequence[str]) -> None:
    try:
        signature = inspect.signature(function)
        signature.bind(**dict.fromkeys(keys))
    except ValueError:  # Some built-in functions have no signature.
        return
    except TypeError as error:
        names = signature.parameters
        unknown = [key for key in keys if key not in names]
        fix = suggest(unknown[0], names) if unknown else "Vary it, or give a default."
        problem = f"the function cannot be called with just {', '.join(keys)}: {error}. {fix}"
        raise InputError(problem, "study") from None


@contextmanager
def _by_value(function: Callable[..., Any]) -> Iterator[None]:
    """Have cloudpickle include what a function uses of its module, unless that is a library."""
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", ""))
    file = getattr(module, "__file__", None)
    libraries = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib")]
    if (
        module is None
        or file is None
        or any(map(Path(file).is_relative_to, [*libraries, Path(__file__).parents[1]]))
        or module.__name__ in cloudpickle.list_registry_pickle_by_value()
    ):
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
