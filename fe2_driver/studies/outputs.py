"""The outputs of a study: named values, or ratios of them, from each variant's summary."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sca_plate import EngineeringConstants
from sca_plate.toolkit import RESULTANTS, STRAINS, InputError, suggest, under

from ..fem.crack_bands import CRACK_ENERGIES
from ..fem.unknowns import ALL_NAMES
from ..results.increments import MODE_VALUES, REACTIONS
from ..results.margins import MEASURES, SAFETY_FACTORS
from ..results.motion import ENERGIES
from ..results.summaries import SOURCES
from .values import is_number, scalar
from .variants import Summary

Output = str | Callable[[Summary], Any]

_REDUCTIONS: dict[str, Callable[[list[Any]], Any]] = {
    "last": lambda values: values[-1],
    "max": max,
    "min": min,
    "peak": lambda values: max(values, key=abs),
}
_TERM = re.compile(r"(\w+)\s*\((.*)\)", re.DOTALL)
_STIFFNESS = {
    f"{block}{names[i]}{names[j]}": (row + i, column + j)
    for block, names, row, column in (
        ("A", "126", 0, 0),
        ("B", "126", 0, 3),
        ("D", "126", 3, 3),
        ("S", "12", 6, 6),
    )
    for i, j in itertools.product(range(len(names)), repeat=2)
}
_CHECK_KEYS = {"answer_error": "answer_error", "check_error": "error"}
_ERRORS = tuple(f"error.{name}" for name in ("total", *SOURCES, "stress", "within_target"))
_CELL_KEYS = ("thickness", "mass_per_area", "void_fraction", "yarn_fraction")
_FAILURE_KEYS = ("peak_load", "peak_load_factor", "peak_displacement", *CRACK_ENERGIES)
_FIRSTS = ("first_crack", "first_fibre_failure")
_FIRST_LOADS = tuple(f"{key}.{name}" for key in _FIRSTS for name in ("load", "load_factor"))
_PLATE_KEYS = (
    *("elements", "gauss_points", "load_factor", "last_load_factor", "time", "iterations"),
    *("driving_force", "largest_displacement", "mass", *SAFETY_FACTORS, *_FAILURE_KEYS),
)
_EXPANSIONS = tuple(f"expansion_{name}" for name in STRAINS[:6])
_MARGINS = tuple(f"max_{name}" for name in MEASURES)
_WORST = tuple(f"worst_{name}" for name in MEASURES)
_LIMITS = ("first_failure", "fibre_failure")
_TABLES = ("loads", "energy", "error", "coupons", *_FIRSTS)
_COUPONS = tuple(f"coupons.{name}" for name in ("Xt", "Xc", "Yt", "Yc", "S12_offset", "S12"))
_REACTIONS = ("reaction_x", "reaction_y", "reaction_z")


def check_outputs(outputs: Mapping[str, Output], known: list[str] | None) -> None:
    """Refuse outputs that are not `known`. Pass None if the names cannot be known in advance."""
    for label, output in outputs.items():
        with under("study", "outputs", label):
            for reduction, name in _terms(output, known or ()) if isinstance(output, str) else ():
                if reduction not in _REDUCTIONS:
                    problem = f"{reduction!r} is not known."
                    raise InputError(f"{problem} {suggest(reduction, _REDUCTIONS)}")
                # Accept any mode number, and any `max_` name, since a law may define its own.
                generic = re.sub(r"_[1-9]\d*$", "_1", name)
                generic = re.sub(r"(^|\.)max_[^.]*$", r"\1max_damage", generic)
                if known and generic not in known and _number(name) is None:
                    raise InputError(f"this case has no output {name!r}. {suggest(name, known)}")


def needs_coupons(outputs: Mapping[str, Output]) -> bool:
    """Return whether any output names a result of the coupon tests."""
    terms = (term for x in outputs.values() if isinstance(x, str) for term in _terms(x, ()))
    return any(name in _COUPONS for _, name in terms)


def evaluate(output: Output, summary: Summary, parameters: Summary | None = None) -> Any:
    """Return an output's value, or None if the summary and the varied `parameters` lack it."""
    if not isinstance(output, str):
        return scalar(output(summary))
    known = {**(parameters or {}), **quantities(summary)}
    terms = ((known.get(name, _number(name)), how) for how, name in _terms(output, known))
    first, *divisors = itertools.starmap(_reduced, terms)
    for divisor in divisors:
        first = first / divisor if is_number(first) and is_number(divisor) and divisor else None
    return scalar(first)


def default_outputs(summary: Summary) -> list[str]:
    """Return the outputs for a study that lists none, which depend on the kind of summary."""
    known = quantities(summary)
    if _is_cell(summary):
        wanted = ["A11", "A22", "A66", "D11", "D22", "D66", "S11", "S22", "mass_per_area"]
        peaks = [f"peak({name})" for name in _loaded_resultants(summary)]
    elif _is_plate(summary):
        deflections = [
            f"{name}.{unknown}"
            for name, probe in summary.get("probes", {}).items()
            for unknown in ("uvw" if "rz" in probe else "w")
        ]
        modes = [f"{name}_{number}" for name in MODE_VALUES.values() for number in (1, 2, 3)]
        maxima = [name for name in known if name.startswith("max_")]
        wanted = [*_FAILURE_KEYS[:4], *SAFETY_FACTORS]
        wanted += [*_WORST, *deflections, *modes, *maxima, "last_load_factor"]
        wanted += (
            ["error.total", "error.within_target"] if "error.total" in known else ["error.mesh"]
        )
        force = "driving_force" if "driving_force" in known else "reaction_z"
        force = "" if "peak_increment" in summary else force
        peaks = [f"peak({name})" for name in (force, *deflections) if name in known]
    else:
        return list(known)
    return [*peaks, *(name for name in (*wanted, *_CHECK_KEYS) if name in known)]


def quantities(summary: Summary) -> dict[str, Any]:
    """Return a summary's numbers and histories, named as the columns of the CSV files are."""
    if not (_is_cell(summary) or _is_plate(summary)):
        return dict(_flattened(summary, ""))
    known = _named_values(summary)
    for step in summary.get("steps", ()):
        known |= {f"{step['name']}.{name}": values for name, values in _named_values(step).items()}
    return known


def _named_values(summary: Summary) -> dict[str, Any]:
    known = {name: summary[name] for name in (*_CELL_KEYS, *_PLATE_KEYS) if name in summary}
    stiffness = summary.get("stiffness", ())
    known |= {name: stiffness[i][j] for name, (i, j) in _STIFFNESS.items() if i < len(stiffness)}
    for key, names in (("strain", STRAINS), ("resultants", RESULTANTS), ("reaction", _REACTIONS)):
        known |= zip(names, map(list, zip(*summary.get(key, ()), strict=True)), strict=False)
    for key, name in MODE_VALUES.items():
        known |= {f"{name}_{number}": value for number, value in enumerate(summary.get(key, ()), 1)}
    known |= _flattened(summary.get("probes", {}), "")
    known |= _flattened(summary.get("maxima", {}), "max_")
    for name, worst in summary.get("worst", {}).items():
        known[f"worst_{name}"] = worst.get("edge_value", worst["value"])
    for name, rows in summary.get("reactions", {}).items():
        known |= {f"{name}.{x}": [row[i] for row in rows] for i, x in enumerate(REACTIONS) if rows}
    known |= _flattened({key: summary.get(key, {}) for key in _TABLES}, "")
    known |= summary.get("constants", {})
    known |= zip(_EXPANSIONS, summary.get("expansion", ()), strict=False)
    for key in _LIMITS:
        known |= {f"{key}_{name}": min(map(abs, x)) for name, x in summary.get(key, {}).items()}
    check = summary.get("check", {})
    return known | {name: check[key] for name, key in _CHECK_KEYS.items() if key in check}


def _is_cell(summary: Summary) -> bool:
    return {"converged", "stiffness", "volume_fractions"} <= summary.keys()


def _is_plate(summary: Summary) -> bool:
    return {"converged", "gauss_points", "seconds"} <= summary.keys()


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _loaded_resultants(summary: Summary) -> list[str]:
    """Return the resultants whose peak reaches 5 % (a chosen value) of the largest, by energy."""
    if not summary.get("resultants"):
        return []
    sizes = np.abs(summary["resultants"]).max(axis=0) / np.sqrt(np.diag(summary["stiffness"]))
    return [RESULTANTS[index] for index in np.flatnonzero(sizes > sizes.max() / 20)]


def known_outputs(tables: Mapping[str, Any], keys: list[str]) -> list[str]:
    """Return the output names that a case's variants may have, given its tables and varied keys."""
    titles = {*tables, *(key.partition(".")[0] for key in keys)}
    maxima = ("max_plastic_strain", "max_damage", *_MARGINS)
    if "plate" not in titles:
        path = ("time", *STRAINS, *RESULTANTS, *maxima) if "path" in titles else ()
        constants = (*EngineeringConstants.__annotations__, *_EXPANSIONS)
        limits = (f"{key}_{name}" for key in _LIMITS for name in RESULTANTS)
        return [*_CELL_KEYS, *path, *_CHECK_KEYS, *_STIFFNESS, *constants, *limits, *_COUPONS]
    given = tables.get("probes", {})
    probes = [
        *(given if isinstance(given, Mapping) else ()),
        *(key.split(".")[1] for key in keys if key.startswith("probes.")),
    ]
    supports, loads, steps = (_entry_names(tables, x) for x in ("supports", "loads", "steps"))
    per_step = [
        *(f"{name}.{component}" for name in supports for component in REACTIONS),
        *(f"loads.{name}" for name in (*loads, *supports)),
        *(f"energy.{name}" for name in ENERGIES),
        *(f"{probe}.{unknown}" for probe in probes for unknown in ALL_NAMES),
        *(*_PLATE_KEYS, *_REACTIONS, *maxima, *_WORST, *_CHECK_KEYS, *_FIRST_LOADS),
        *(f"{name}_1" for name in MODE_VALUES.values()),
    ]
    return [*per_step, *_ERRORS, *(f"{step}.{name}" for step in steps for name in per_step)]


def _entry_names(tables: Mapping[str, Any], title: str) -> list[str]:
    """Return the names of the entries in `[[title]]`. An unnamed step is `step_N`."""
    entries = tables.get(title, ())
    names = []
    for number, each in enumerate(entries if isinstance(entries, list | tuple) else (), 1):
        name = each.get("name") if isinstance(each, Mapping) else getattr(each, "name", None)
        if name or title == "steps":
            names.append(str(name or f"step_{number}"))
    return names


def _terms(output: str, known: Iterable[str]) -> list[tuple[str, str]]:
    """Split an output such as `peak(a) / b` into pairs of a reduction and a name.

    A `known` name is not split, since a user's names may contain brackets and slashes.
    """
    if output in known:
        return [("last", output)]
    whole = _TERM.fullmatch(output.strip())
    if whole and whole[2] in known:
        return [(whole[1], whole[2])]
    matches = ((part, _TERM.fullmatch(part)) for part in map(str.strip, output.split("/")))
    return [(match[1], match[2].strip()) if match else ("last", part) for part, match in matches]


def _number(term: str) -> float | None:
    return float(term) if re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", term) else None


def _reduced(value: Any, reduction: str) -> Any:
    if not isinstance(value, list):
        return value
    numbers = list(filter(is_number, value))
    return _REDUCTIONS[reduction](numbers) if numbers else None
