"""Failure envelopes: the resultants at which a cell first yields or fails."""

from dataclasses import dataclass

import numpy as np

from ..toolkit import RESULTANTS, FloatArray, InputError, IntArray, suggest
from .section import Section

# The number of load directions on an envelope: one for each degree.
DIRECTIONS = 360


@dataclass(frozen=True)
class Envelope:
    """A closed curve of n points in the plane of two resultants, from `failure_envelope`."""

    names: tuple[str, str]
    """The names of the two resultants, from `RESULTANTS`. All other resultants are zero."""
    resultants: FloatArray
    """(n, 2): the two resultants at first yield or failure. The last point repeats the first."""
    modes: IntArray
    """(n,): the mode of failure, as an index into `FAILURE_MODES`."""
    materials: IntArray
    """(n,): the material that fails, as an index into `Section.material_names`."""
    caveats: tuple[str, ...] = ()
    """Sentences that say why the curve may be wrong."""


def failure_envelope(section: Section, first: str, second: str) -> Envelope:
    """Find where the utilisation of an elastic cell is 1, under two resultants together.

    Args:
        section: A section in which some material has a strength or a yield stress.
        first: The name of a resultant, such as `"Nxx"`.
        second: The name of a different resultant.

    Raises:
        InputError: If a name is unknown or repeated, or if the section has no such limit.
    """
    pair, size = [_column(first), _column(second)], section.options.components
    if pair[0] == pair[1]:
        raise InputError(f"{first!r} is given twice. Name two different resultants.")
    if max(pair) >= size:
        raise InputError('a Kirchhoff section has no shear forces. Set theory = "mindlin".')
    alone = section.peaks(np.kron(np.eye(size)[pair], [[1], [-1]]))
    if "utilisation" not in alone:
        raise InputError("no material has a strength. Give `strength`, `yield_stress` or `Xt`.")
    # Each axis is scaled by its own limit, so equal angles give about equal steps along the curve.
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS + 1)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    on_axes = alone["utilisation"].reshape(2, 2)
    if not on_axes.all():
        raise InputError("one of these resultants stresses no material that has a strength.")
    loads = np.zeros((len(angles), size))
    loads[:, pair] = directions / np.where(directions >= 0, *on_axes.T)
    peaks = section.peaks(loads)
    # Where nothing fails, a chosen floor ends the curve at a million times the limits on the axes.
    loads /= np.maximum(peaks["utilisation"], 1e-6)[:, None]
    limits = loads[:, pair] + 0.0
    names = RESULTANTS[pair[0]], RESULTANTS[pair[1]]
    caveats = *section.caveats, *section.caveats_under(loads, at_limits=True)
    return Envelope(names, limits, peaks["failure_mode"], peaks["failure_material"], caveats)


def _column(name: str) -> int:
    for column, known in enumerate(RESULTANTS):
        if known.casefold() == str(name).strip().casefold():
            return column
    raise InputError(f"{name!r} is not a resultant. {suggest(name, RESULTANTS)}")
