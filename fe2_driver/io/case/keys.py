"""Translation of the keys in error messages, from a script's arguments to a case file's keys."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sca_plate.toolkit import InputError

from ...analyses.analysis import analysis_keys
from ...problem.plate import Plate

PLATE_TABLES = ("regions", "supports", "loads", "probes")
"""The fields of a `Plate` that are tables of their own in a case file."""


@contextmanager
def case_keys() -> Iterator[None]:
    """Report the input errors of a plate or an analysis under the keys of the case file."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, case_key(error.key)) from None


def case_key(key: str) -> str:
    """Return the case file's dotted key for a field of a `Plate` or an `Analysis`."""
    key = re.sub(r"^(regions\.\d+\.)?section$", r"\1cell", key)
    field = key.partition(".")[0]
    if field in Plate.model_fields and field not in (*PLATE_TABLES, "section"):
        return f"plate.{key}"
    if field in analysis_keys() and field not in PLATE_TABLES:
        return f"analysis.{key}"
    return key
