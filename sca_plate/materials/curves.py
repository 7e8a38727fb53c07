"""Reading and checking stress-strain curves, and finding the hardening curve in a tensile test.

All thresholds in this file are chosen, not fitted. Each comment says what its threshold decides.
"""

import logging
import os
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from ..toolkit import FloatArray, InputError, existing_file
from ..toolkit.headings import STRAIN
from ..toolkit.tables import by_position, read_csv

logger = logging.getLogger(__name__)

Rows = tuple[tuple[float, ...], ...]

USE_TOTAL = "Give a test's curve, in total strain, as `stress_strain_curve`."
# If a test's elastic slope differs from E by these factors, it gets a warning, or an error.
_LOOSE_FIT, _NO_FIT = 1.15, 3.0
# A curve that starts above this elastic strain is not taken for a preloaded test. Most metals have
# yielded by then, and resins yield at 1 % or more.
_MOST_PRELOAD = 0.004
# A curve of more rows is thinned until it has that many, or errs by this fraction of its peak.
_MOST_ROWS, _THINNING = 100, 5e-4

_STRESS = re.compile(
    r"(?i)stress|spannung|contrainte|\bsig|\N{GREEK SMALL LETTER SIGMA}|应力"
    r"|[kMG]Pa\b|[kp]si\b|N/mm\^?[2²]"
)
_NOT_AXIAL = re.compile(r"(?i)(?<![a-z])rate|geschwindigkeit|transverse|lateral|quer")
_PLASTIC = re.compile(r"(?i)plast|(?<![a-z])(pl?|peeq)\b")
_LENGTH_OR_FORCE = re.compile(r"(^|[(\[_]|(?<![/\d]) )([mcµu]m|k?N|lbf|kgf|(?<=[(\[])in)[)\]]?$")
_TOTAL = re.compile(r"(?i)total|gesamt|engineering|nominal|\beng\b")


def read_curve(value: Any, is_total: bool) -> Any:
    """If `value` is a path, read that CSV file's strains and stresses, by heading or position."""
    if not isinstance(value, str | os.PathLike):
        return value
    path = existing_file(value)
    headings, rows = read_csv(path)
    raw = [name for name in headings if _LENGTH_OR_FORCE.search(name)]
    if raw and len(headings) - len(raw) < 2:
        raise InputError(
            f"{path} has the column {raw[0]!r:.40}, which is a length or a force. Divide lengths "
            "by the gauge length, and forces by the cross-section."
        )
    named = {i: x for i, x in enumerate(headings) if x not in raw and not _NOT_AXIAL.search(x)}
    strains = [i for i, name in named.items() if STRAIN.search(name)]
    stresses = [i for i, name in named.items() if _STRESS.search(name) and i not in strains]
    if len(strains) > 1:
        strains = [i for i in strains if bool(_PLASTIC.search(named[i])) != is_total] or strains
    for candidates in (strains, stresses):
        if len(candidates) > 1 and len(headings) > 2:
            listed = " and ".join(f"{named[i]!r:.40}" for i in candidates[:4])
            raise InputError(f"{path} has the columns {listed}. Keep only one of them.")
    if len(strains) != 1 or len(stresses) != 1:
        return by_position(path, headings, rows)
    (strain,), (stress,) = strains, stresses
    # A title such as "stress strain" names no columns, and a yield stress is never zero.
    if not is_total and (stress, len(headings)) == (0, 2) and rows[0][0] == 0 < rows[0][1]:
        return by_position(path, headings, rows)
    _check_heading(path, headings[strain], is_total)
    if (strain, stress, len(headings)) != (0, 1, 2):
        message = "%s: the curve is read from the columns %.40r and %.40r."
        logger.info(message, path, headings[strain], headings[stress])
    return [[row[strain], row[stress]] for row in rows]


def _check_heading(path: Path, heading: str, is_total: bool) -> None:
    is_plastic = bool(_PLASTIC.search(heading))
    if is_total and is_plastic:
        raise InputError(f"{path} has the column {heading!r}. Give it as `hardening_curve`.")
    if not (is_total or is_plastic) and _TOTAL.search(heading):
        logger.warning("%s: %.40r is read as the plastic strain. %s", path, heading, USE_TOTAL)


def check_hardening(rows: Rows) -> None:
    if len(rows[0]) != 2:
        raise InputError("each row must be [plastic strain, stress].")
    if rows[0][0] != 0 or rows[0][1] <= 0:
        fix = f"The first column is the plastic strain, not the total strain. {USE_TOTAL}"
        if rows[0][0] > 0 == rows[0][1]:
            fix = "Swap the columns."
        raise InputError(f"the first row is {list(rows[0])}, and must be [0, yield stress]. {fix}")
    for number, (before, row) in enumerate(pairwise(rows), start=1):
        if row[0] <= before[0] or row[1] < before[1]:
            raise InputError(
                f"{list(row)} follows {list(before)}. The plastic strain must rise from row to "
                f"row, and the stress must not fall. {USE_TOTAL}",
                str(number),
            )


def looks_total(rows: Rows, modulus: float) -> bool:
    """Check whether a curve that is given in plastic strain looks like one in total strain.

    Such a curve starts below 6 % of its last stress and rises at less than twice E. Or it starts
    from a preload of up to half its last stress, and follows the elastic line.
    """
    strain, stress = np.transpose(rows)
    start = stress[0] / stress[-1]
    if start > 0.5:
        return False
    # In plastic strain, a material without a sharp yield point starts far more steeply.
    steepest = np.max(((stress[1:] - stress[0]) / strain[1:])[stress[1:] > 0.2 * stress[-1]])
    if start < 0.06:
        return bool(steepest < 2 * modulus)
    # A test that starts from a preload follows the elastic line, and never passes it.
    slopes = np.append(np.diff(stress) / np.diff(strain), stress[1:] / strain[1:]) / modulus
    is_elastic = ((slopes > 1 / _LOOSE_FIT) & (slopes < _LOOSE_FIT)).any()
    is_preload = stress[0] < _MOST_PRELOAD * modulus
    return bool(is_preload and is_elastic and steepest < _LOOSE_FIT * modulus)


def plastic_part(
    rows: Rows, modulus: float, kinematic: float, key: str = "E"
) -> tuple[Rows, list[str]]:
    """Return the `hardening_curve` that reproduces a test's curve, and any warnings about it.
    Messages call the `modulus` by its `key`."""
    points = _in_tension(rows)
    strain, stress = _loading(points)
    slope, offset, scatter = _elastic_line(strain, stress, modulus, key)
    plastic = strain - offset - stress / slope
    # Yield starts at the last point on the elastic line. A toe (initial slack) lies before it.
    first = np.flatnonzero(plastic <= scatter)[-1]
    plastic, stress = np.append(0.0, plastic[first + 1 :]), stress[first:]
    is_new = _is_new_maximum(plastic)
    plastic, stress = plastic[is_new], stress[is_new] - kinematic * plastic[is_new]
    # A fall of up to 1 % is taken for noise, and is levelled below.
    if stress[0] <= 0 or (stress < 0.99 * np.maximum.accumulate(stress)).any():
        raise InputError(
            "the curve is flatter than `kinematic_hardening` alone would make it. Lower that value."
        )
    warnings = list(_left_out(points, slope))
    if not 1 / _LOOSE_FIT < slope / modulus < _LOOSE_FIT:
        warnings.append(
            f"has an elastic slope of {slope:.4g}, and {key} is {modulus:g}. Plastic strains are "
            f"measured from that slope, and {key} gives the elastic ones."
        )
    curve = np.column_stack([plastic, np.maximum.accumulate(stress)])
    return tuple(map(tuple, _thinned(curve).tolist())), warnings


def _in_tension(rows: Rows) -> FloatArray:
    """Return the rows as an array that starts unloaded, with a compression test made positive."""
    if len(rows[0]) != 2:
        raise InputError(
            "each row must be [strain, stress]. In a wider file, give two columns those headings."
        )
    points = np.array(rows)
    points *= np.where(-points.min(axis=0) > points.max(axis=0), -1, 1)
    return np.vstack([[0, 0], points]) if points[0].min() > 0 else points


def _loading(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the rising strains up to the peak, and a monotonic fit to their stresses."""
    points = points[: points[:, 1].argmax() + 1]
    strain, stress = points[_is_new_maximum(points[:, 0])].T
    if len(strain) < 2 or stress[-1] <= max(stress[0], 0):
        raise InputError("its stress does not rise with its strain. Give the test from its start.")
    return strain, isotonic_regression(stress).x


def _left_out(points: FloatArray, slope: float) -> Iterator[str]:
    """Yield warnings if `_loading` drops more than elastic unloading and necking.

    The cases are a strain that runs back by twice the elastic strain, a peak cut by 2 %, a peak in
    the first quarter of the strain, and a rise of 3 % after the peak.
    """
    strain, stress = points.T
    peak = stress.argmax()
    start, loading = strain[0], strain[: peak + 1]
    if (np.maximum.accumulate(loading) - loading).max() > 2 * stress[peak] / slope:
        yield (
            "runs back further in strain than unloading would, as in a cyclic test or a second "
            "specimen. Only the rows that exceed all earlier strains are used."
        )
    if (kept := stress[: peak + 1][_is_new_maximum(loading)].max()) < 0.98 * stress[peak]:
        yield (
            f"ends at a stress of {kept:.4g}. The rows up to {stress[peak]:.4g} have no more "
            "strain, as when an extensometer is taken off, and are left out."
        )
    later = stress[strain - start > 4 * (strain[peak] - start)]
    is_early = later.size and later.max() < 0.98 * stress[peak] < 2 * later.max()
    # In a neck the stress only falls.
    neck = stress[peak:][_is_new_maximum(strain[peak:])]
    if is_early or (neck - np.minimum.accumulate(neck)).max() > 0.03 * stress[peak]:
        yield (
            f"has its largest stress, {stress[peak]:.4g}, at a strain of {strain[peak]:.3g}, and "
            "is taken as level after it. If it is an upper yield point or a spike, remove its rows."
        )


def _is_new_maximum(values: FloatArray) -> Any:
    return np.append(True, values[1:] > np.maximum.accumulate(values)[:-1])


def _elastic_line(
    strain: FloatArray, stress: FloatArray, modulus: float, key: str
) -> tuple[float, ...]:
    """Fit a test's elastic line. Return its slope, strain at zero stress and scatter in strain."""
    # The knee is where the slope has fallen to a fifth of E.
    excess = stress - 0.2 * modulus * strain
    knee = int(np.argmax(excess - np.minimum.accumulate(excess))) or len(stress) - 1
    levels = np.linspace(stress[0], stress[knee], 21)
    strains = np.interp(levels, stress, strain)
    # The steepest chord over three tenths of that rise lies above any toe.
    low = int(np.argmin(strains[6:] - strains[:-6]))
    inside = (stress > levels[low]) & (stress < levels[low + 6])
    x = np.append(levels[[low, low + 6]], stress[inside])
    y = np.append(strains[[low, low + 6]], strain[inside])
    with np.errstate(all="ignore"):
        compliance = np.cov(x, y)[0, 1] / np.var(x, ddof=1)
        slope, offset = 1 / compliance, y.mean() - compliance * x.mean()
    if not 1 / _NO_FIT < slope / modulus < _NO_FIT:
        other_key = " A curve in plastic strain is a `hardening_curve`." * (key == "E")
        raise InputError(
            f"its steepest part has a slope of {slope:.3g}, and {key} is {modulus:g}. Give the "
            "strain first, as a fraction (5 % is 0.05) from an extensometer, and the stress in the "
            f"units of {key}.{other_key}"
        )
    scatter = np.abs(y - offset - compliance * x).max()
    # Twice the fit's scatter, plus 0.5 % of the strain at the knee, still counts as elastic. A
    # wider band ignores more noise, and raises the first yield stress.
    return slope, offset, 2 * scatter + 0.005 * stress[knee] / slope


def _thinned(curve: FloatArray) -> FloatArray:
    if len(curve) <= _MOST_ROWS:
        return curve
    kept = [0, len(curve) - 1]
    while len(kept) < _MOST_ROWS:
        error = np.abs(np.interp(curve[:, 0], *curve[kept].T) - curve[:, 1])
        if error.max() <= _THINNING * curve[-1, 1]:
            break
        kept = sorted([*kept, int(error.argmax())])
    return curve[kept]
