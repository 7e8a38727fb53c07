"""The sources of an answer's error, how their measured errors add up, and a missed target."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, cast

from ..results.summaries import SOURCES, ErrorSummary
from .records import SolveRecord

# The factor on an error that is extrapolated from the change between two solves. It is the one that
# Roache recommends for his grid convergence index, where the order has been observed.
SAFETY_FACTOR = 1.25
# The largest ratio of successive errors that an extrapolation allows for. Chosen above the 0.76 of
# the obtuse corner in Morley's skew plate. It bounds the extrapolation at 4 times the change.
SLOWEST_RATIO = 0.8


def combined(errors: Iterable[float]) -> float:
    """Add independent errors of unknown sign, as the root of the sum of their squares."""
    return math.hypot(*errors)


def remaining_error(change: float, ratio: float) -> float:
    """Return the error left after a refinement that has multiplied it by `ratio` (Richardson)."""
    ratio = min(ratio, SLOWEST_RATIO)
    return SAFETY_FACTOR * change * ratio / (1 - ratio)


def step_ratio(record: SolveRecord) -> float:
    """Return the usual ratio of the errors after and before the time steps are halved.

    Plastic flow is integrated to first order. Motion is to second, but a sudden load lowers that.
    """
    return 1 / 3 if record.has_inertia else 1 / 2


def error_summary(
    errors: Mapping[str, float | None], of_cells: float | None = None
) -> ErrorSummary:
    """Total the errors of all `SOURCES`. One that is None or absent has not been measured.

    `of_cells` is the error of the plate cell and the reduction together, if it has been measured.
    """
    known = {name: float(x) for name in SOURCES if (x := errors.get(name)) is not None}
    parts = known if of_cells is None else known | {"cell_model": of_cells, "reduction": 0.0}
    summary = cast(ErrorSummary, {"total": combined(parts.values()), **known})
    if unmeasured := [name for name in SOURCES if name not in parts]:
        summary["unmeasured"] = unmeasured
    return summary


def shortfall(errors: Mapping[str, Any], reasons: Mapping[str, str]) -> list[str]:
    """Say in sentences what a run has reached, if its summary's `error` is not within the target.

    The `reasons` say, by source, why an error has not been lowered.
    """
    is_missed = errors["total"] > errors["target"]
    outcome = "reached" if is_missed else "confirmed"
    texts = [f"The target of {100 * errors['target']:g} % is not {outcome}."]
    if is_missed:
        source, size = max(SOURCES, key=lambda name: errors.get(name, 0.0)), 100 * errors["total"]
        texts.append(f"The error is about {size:.1f} %, most of it from {SOURCES[source]}.")
        texts += [reasons[source]] if source in reasons else []
    if unmeasured := errors.get("unmeasured", ()):
        names = "; ".join(SOURCES[name] for name in unmeasured)
        texts.append(f"The error has not been measured for: {names}.")
    return texts + ["The figure for the mesh is only an estimate."] * ("mesh" in unmeasured)
