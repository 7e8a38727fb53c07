"""Reading the points of a load path from a CSV file, whose headings may name the components."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..toolkit import RESULTANTS, STRAINS, FloatArray, InputError, suggest
from ..toolkit.tables import by_position, read_csv

logger = logging.getLogger(__name__)

_COMPONENT = {name: index % 8 for index, name in enumerate((*STRAINS, *RESULTANTS))}
_COUNTERS = ("increment", "time")
_SPELLINGS = {name.replace("_", "").casefold(): name for name in (*_COMPONENT, *_COUNTERS)}


def read_points(file: Path, control: Sequence[str]) -> FloatArray:
    """Read the points (rows, 6 or 8), and match the columns to components by their headings.

    They are matched by position instead if a heading is unknown and no known one is out of order.
    """
    headings, rows = read_csv(file)
    names = [_name(heading) for heading in headings]
    if None in names and all(_COMPONENT.get(x) == i for i, x in enumerate(names) if x):
        by_position(file, headings, rows)
        if len(names) not in (6, 8):
            return np.array(rows)
        names = [name or _controlled(index, control) for index, name in enumerate(names)]
    columns: dict[str, FloatArray] = {}
    for name, heading, column in zip(names, headings, np.transpose(rows), strict=True):
        if name is None or name in columns:
            problem = f"is not known. {suggest(heading, _SPELLINGS.values())}"
            problem = "repeats another. Remove one." if name else problem
            raise InputError(f"{file}: the heading {heading!r} {problem}")
        columns[name] = column
    if "time" in columns:
        logger.warning("%s: its times are not read. `duration` is divided equally.", file)
    given = {_COMPONENT.get(name) for name in columns}
    if absent := [_controlled(index, control) for index in range(6) if index not in given]:
        logger.warning("%s: there is no column for %s, so zero is used.", file, ", ".join(absent))
    return _arranged(file, columns, control)


def _name(heading: str) -> str | None:
    """Return the strain, resultant or counter that a heading names, in its standard spelling."""
    words = (word.replace("_", "") for word in re.findall(r"\w+", heading.casefold()))
    return next((_SPELLINGS[word] for word in words if word in _SPELLINGS), None)


def _controlled(index: int, control: Sequence[str]) -> str:
    """Return the name of the strain or resultant that `control` prescribes for a component."""
    return (RESULTANTS if "stress" in control[index : index + 1] else STRAINS)[index]


def _arranged(file: Path, columns: dict[str, FloatArray], control: Sequence[str]) -> FloatArray:
    """Take each component's strain or resultant, as `control` says, or else zeros."""
    points = np.zeros((len(next(iter(columns.values()))), 8))
    for index, (strain, resultant) in enumerate(zip(STRAINS, RESULTANTS, strict=True)):
        wanted = _controlled(index, control)
        if wanted in columns:
            points[:, index] = columns[wanted]
        elif resultant in columns:
            raise InputError(
                f"{file}: the column {resultant} holds a resultant, but this component is under "
                f'strain control. Write "stress" as entry {index + 1} of `control`.'
            )
        elif strain in columns and columns[strain].any():
            logger.warning("%s: %s is read as %s, since `control` says so.", file, strain, wanted)
            points[:, index] = columns[strain]
    return points if len(control) == 8 or points[:, 6:].any() else points[:, :6]
